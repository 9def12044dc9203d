"""TOML tables whose keys are a command's flags, checked against the flags' types."""

import datetime
import tomllib
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from jvar.data.names import select_names

_WORDS = {
    dict: "a table",
    tuple: "a pair in brackets",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a file's name in quotes",
}

# A table under one of these keys holds lists or tables, which its option reads by itself.
_NESTED = ("zeros", "steady-state")


def read_toml(file: Path) -> dict[str, Any]:
    """The content of a TOML file."""
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(
            f"{file} is not valid TOML, which is UTF-8 text; save it in that encoding."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{file} is not valid TOML: {error}. Dates and other text need straight quotes, as do names with spaces or signs."
        ) from None


def as_table(value: Any, name: str) -> dict[str, Any]:
    """A copy of what must be a table."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a table; put its settings under a line [{name}].")
    return dict(value)


def flag_types(owner: Callable[..., Any], names: Collection[str] | None = None) -> dict[str, Any]:
    """The types of a command's arguments or of a dataclass's fields: all, or those named."""
    return {name: kind for name, kind in get_type_hints(owner).items() if names is None or name in names}


def settings_of(table: Mapping[str, Any], kinds: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A table's values as the arguments of these types. Paths are relative to `folder`."""
    given = {key.replace("-", "_"): value for key, value in table.items()}
    if given:
        select_names(
            [name.replace("_", "-") for name in kinds], [key.replace("_", "-") for key in table], "settings"
        )
    return {
        name: _conform(name.replace("_", "-"), value, kinds[name], folder) for name, value in given.items()
    }


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in a file a refusal lies."""
    try:
        yield
    except ValueError as error:
        error.add_note(f"That is in {place}.")
        raise


def _conform(name: str, value: Any, kind: Any, folder: Path) -> Any:
    choices = [one for one in _choices(kind) if one is not type(None)]
    for one in choices:
        if one is Any or type(value) is one or (one is float and type(value) is int):
            return value
        if one is Path and isinstance(value, str):
            return folder / Path(value).expanduser()
        if get_origin(one) is Literal and value in get_args(one):
            return value
    for one in choices:
        if one is str and type(value) in (int, float, datetime.date):
            return str(value)
        if get_origin(one) is tuple and isinstance(value, list) and len(value) == len(get_args(one)):
            return tuple(_conform(name, *pair, folder) for pair in zip(value, get_args(one), strict=True))
        if get_origin(one) is list:
            return _words(name, value, get_args(one)[0], folder)
    wanted = [
        _WORDS.get(get_origin(one) or one) or f"one of {', '.join(map(repr, get_args(one)))}"
        for one in choices
    ]
    raise ValueError(f"{name} must be {' or '.join(wanted)}, not {value!r}.")


def _words(name: str, value: Any, kind: Any, folder: Path) -> Any:
    """One value stands for a list of one, and a table for the words NAME=VALUE."""
    if isinstance(value, Mapping) and name in _NESTED:
        return value
    if isinstance(value, Mapping) and kind is str:
        return [f"{key}={_conform(f'{key} in {name}', one, str, folder)}" for key, one in value.items()]
    return [_conform(name, one, kind, folder) for one in (value if isinstance(value, list) else [value])]


def _choices(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, types.UnionType) else (kind,)
