"""Checks of the settings that users pass, and the way that messages name them.

A message never writes `skip=[3]` itself. It calls `setting("skip", [3])`, which gives those words in Python
and `--skip 3` under the command line. The result is ordinary text, so a message can be pickled, stored, noted
on an error or quoted in another, and nothing in it is ever edited afterwards.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, TypeVar

Spelling = Callable[[str, Any], str | None]
"""Words for a setting's name and value (`...` if there is none), or None to leave it as Python writes it."""

_Result = TypeVar("_Result")

# Threads do not inherit a context variable, so a program's spelling is global, and a task's overrides it.
_of_program: Spelling | None = None
_of_task: ContextVar[Spelling | None] = ContextVar("spelling")

ADDED = {"added": True}
"""The metadata of a model's field that the first release lacked. At its default it is left out of a store, so that
the model's JSON and its fingerprint stay those of the stores that users have."""


class SettingError(ValueError):
    """The refusal of a setting.

    Args:
        setting: The name of the argument at fault, such as "draws". It is kept as the attribute `setting`.
        message: The cause and the cure.

    Example:
        >>> try:
        ...     jvar.VAR(lags=-1, errors=jvar.Wishart())
        ... except jvar.SettingError as error:
        ...     print(error.setting)
        lags
    """

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.setting, *self.args), self.__dict__


class Code(str):
    """A value that a message shows as written, without quotes: `setting("errors", Code("Wishart()"))`."""

    def __repr__(self) -> str:
        return str(self)


def setting(name: str, value: Any = ..., *, to: str | None = None) -> str:
    """A setting as the reader of a message would type it.

    Args:
        name: The keyword argument.
        value: Its value, if the message gives one.
        to: The function that takes it, where a Python user may have called another.

    Example:
        >>> from jvar.settings import setting
        >>> f"Pass {setting('skip', [3], to='read_data')}, or check {setting('sep')}."
        'Pass skip=[3] to read_data, or check sep=.'
    """
    value, spelling = _plain(value), current_spelling()
    if spelling and (words := spelling(name, value)):
        return words
    return f"{name}={'' if value is ... else repr(value)}" + (f" to {to}" if to else "")


def current_spelling() -> Spelling | None:
    """The spelling that `setting` uses here and now. None is Python's."""
    return _of_task.get(_of_program)


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Spell settings this way in every thread. It is for a program that owns the process."""
    global _of_program
    before, _of_program = _of_program, spelling
    try:
        yield
    finally:
        _of_program = before


def call_spelled(spelling: Spelling | None, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call a function with the `current_spelling()` of the process that sent it here, as to a Dask worker."""
    token = _of_task.set(spelling)
    try:
        return function(*arguments)
    finally:
        _of_task.reset(token)


def require_count(name: str, value: Any, minimum: int = 1, *, subject: str | None = None) -> None:
    """Refuse anything but a whole number of at least `minimum`.

    Here and below, `name` is the argument, and `subject` any other words that the message should start with.
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SettingError(
            name, f"{subject or name} must be a whole number of at least {minimum}, not {value!r}."
        )


def require_seed(seed: Any) -> None:
    """Refuse anything but a whole number that fits a 64-bit key."""
    require_count("seed", seed, minimum=0)
    if seed >= 2**63:
        raise SettingError("seed", f"seed must be below 2**63, not {seed}.")


def require_number(
    name: str, value: Any, above: float = 0.0, below: float = math.inf, *, subject: str | None = None
) -> None:
    """Refuse anything but a finite number strictly between the bounds; by default, a positive one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [
            f"{word} {bound:g}"
            for word, bound in (("above", above), ("below", below))
            if math.isfinite(bound)
        ]
        demand = f"{subject or name} must be a finite number {' and '.join(limits)}".rstrip()
        raise SettingError(name, f"{demand}, not {value!r}.")


def require_pair(name: str, value: Any, meaning: str, first_above: float = 0.0) -> None:
    """Refuse anything but two numbers, of which the second is positive."""
    if not isinstance(value, tuple) or len(value) != 2:
        raise SettingError(name, f"{name} must be a pair, ({meaning}), not {value!r}.")
    require_number(name, value[0], above=first_above, subject=f"The first of {name}=({meaning})")
    require_number(name, value[1], subject=f"The second of {name}=({meaning})")


def require_choice(name: str, value: Any, choices: tuple[Any, ...], *, subject: str | None = None) -> None:
    """Refuse anything but one of `choices`."""
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise SettingError(
            name, f"{subject or name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        )


class ByName(Mapping[str, Any]):
    """A mapping that cannot change, so that a model that holds one is a value."""

    def __init__(self, items: Any) -> None:
        self._items = {str(name): value for name, value in items.items()}

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def freeze(value: Any) -> Any:
    """Turn arrays and lists into nested tuples, so that a model that holds them is a hashable value."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(freeze(item) for item in value) if isinstance(value, list | tuple) else value


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, which print as a user would type them."""
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value
