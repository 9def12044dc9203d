"""A digest of jvar's code as it is in memory, which tells without tracing that a function will trace as it did before.

The files alone would not do: they may have been edited since the import, and a function may have been replaced.
"""

import collections
import dataclasses
import functools
import hashlib
import sys
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

NUMERICAL = "blackjax", "equinox", "jax", "jaxlib", "numpy", "optax", "scipy"
"""The libraries that take part in a trace. Their versions stand for their code."""

_LIBRARIES = {
    *NUMERICAL,
    *sys.stdlib_module_names,
    *("jaxtyping", "pandas", "platformdirs", "psutil", "threadpoolctl", "typing_extensions", "xarray"),
}
_PLAIN = type(None), type(...), bool, int, float, complex, str, bytes, range, slice

# Objects from these modules are annotations, or the machinery of classes and threads.
_INERT = "_abc", "_contextvars", "_thread", "collections.abc", "dataclasses", "re", "typing"
_INERT_TYPES = (
    *(types.GenericAlias, types.UnionType, types.GetSetDescriptorType, types.MemberDescriptorType),
    type(vars(collections.namedtuple("Any", "field"))["field"]),
)

# These keep programs and take no part in them. Their variables change as they work.
_KEEPERS = __name__, "jvar.sampling.program"

_first_digests: dict[str, str] = {}
_changed: set[str] = set()


class ForeignError(Exception):
    """Something is neither jvar's nor a plain value, so only a trace can tell what it does."""


def digest(*parts: object) -> str:
    """A digest of values that `repr` states in full."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def describe_value(value: Any, classes: list[type]) -> object:
    """Plain values, and objects of jvar's own classes that hold such. Those classes are added to `classes`."""
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if kind in (tuple, list, dict):
        return kind.__name__, [
            describe_value(one, classes) for one in (value.items() if kind is dict else value)
        ]
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return kind.__name__, value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if not _is_own(kind.__module__):
        raise ForeignError(kind)
    if isinstance(value, tuple):
        held = list(value)
    elif dataclasses.is_dataclass(value):
        held = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        raise ForeignError(kind)
    classes.append(kind)
    return kind.__module__, kind.__qualname__, describe_value(held, classes)


def digest_code(roots: Iterable[object]) -> str:
    """A digest of some functions and classes, and of everything in each module of jvar that they can reach."""
    walk = _Walk()
    try:
        described, modules = [walk.describe(root) for root in roots], {}
        while walk.pending:
            name, namespace = walk.pending.popitem()
            if name not in modules and name not in _KEEPERS:
                modules[name] = one = digest(walk.module(name, namespace))
                if _first_digests.setdefault(name, one) != one:
                    _changed.add(name)
    except ForeignError:
        # Something of jvar's has been replaced, and any module's traces may hold the replacement.
        _changed.add("*")
        raise
    # JAX may still hold traces of what a module was before.
    if not _changed.isdisjoint({"*", *modules}):
        raise ForeignError(_changed)
    return digest(described, sorted(modules.items()), _digest_files())


class _Walk:
    """Describes objects, and collects in `pending` the modules whose names they use."""

    def __init__(self) -> None:
        self.pending: dict[str, Mapping[str, Any]] = {}
        self._known: dict[int, tuple[object, object]] = {}
        self._open: set[int] = set()

    def module(self, name: str, namespace: Mapping[str, Any]) -> object:
        # A package gains an attribute whenever one of its modules is imported.
        return [
            (key, self.describe(value))
            for key, value in sorted(namespace.items())
            if not key.startswith("__") and value is not sys.modules.get(f"{name}.{key}", self)
        ]

    def describe(self, value: Any) -> object:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) in self._open:
            return "itself"
        if id(value) in self._known:
            return self._known[id(value)][1]
        self._open.add(id(value))
        description = digest(self._parts(value))
        self._open.remove(id(value))
        # A description that was made inside another may hold "itself" for that one.
        if not self._open:
            self._known[id(value)] = value, description
        return description

    def _each(self, *values: object) -> list[object]:
        return [self.describe(value) for value in values]

    def _parts(self, value: Any) -> object:
        kind = type(value)
        if isinstance(value, types.ModuleType):
            if _is_own(value.__name__):
                self.pending[value.__name__] = vars(value)
                return value.__name__
            return _library_name(value.__name__, "")
        if isinstance(value, type):
            return self._class(value)
        if kind is types.FunctionType:
            return self._function(value)
        if kind in (tuple, list, dict):
            return kind.__name__, self._each(*(value.items() if kind is dict else value))
        if kind in (set, frozenset):
            return sorted(map(repr, self._each(*value)))
        if kind is np.ndarray or isinstance(value, np.generic):
            return describe_value(value, [])
        if _is_own(kind.__module__):
            held = sorted(getattr(value, "__dict__", {}).items())
            return self._each(kind, *(value if isinstance(value, tuple) else ()), *held)
        if kind in _INERT_TYPES or kind.__module__ in _INERT or kind is object:
            return kind.__qualname__
        if kind.__module__.partition(".")[0] in ("datetime", "pandas"):
            return repr(value)
        return kind.__qualname__, self._each(*_wrapped(value))

    def _class(self, kind: type) -> object:
        if not _is_own(kind.__module__):
            return _library_name(kind.__module__, kind.__qualname__)
        self.pending[kind.__module__] = vars(sys.modules[kind.__module__])
        # Python adds attributes such as __slotnames__ to a class as it is used.
        members = [
            (name, self.describe(member))
            for name, member in sorted(vars(kind).items())
            if not name.startswith("__") or (callable(member) and not name.startswith("__annotate"))
        ]
        return kind.__qualname__, self._each(*kind.__bases__), members

    def _function(self, function: types.FunctionType) -> object:
        home, (code, imported) = function.__globals__.get("__name__", ""), _read_code(function.__code__)
        if _is_own(home):
            self.pending[home] = function.__globals__
            self.pending |= {name: vars(sys.modules[name]) for name in imported if name in sys.modules}
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            return code, self._each(function.__defaults__, function.__kwdefaults__, *cells)
        # `namedtuple` and `dataclass` write methods in modules of their own making.
        if not home.startswith("namedtuple_"):
            _library_name(home, "")
        return home, code, self.describe(getattr(function, "__wrapped__", None))


def _wrapped(value: Any) -> tuple[object, ...]:
    """What a library's object holds that decides what it does."""
    kind = type(value)
    _library_name(kind.__module__, kind.__qualname__)
    if kind is property:
        return (value.fget,)
    if kind is functools.cached_property:
        return (value.func,)
    if kind is functools.partial:
        return value.func, value.args, value.keywords
    if kind is jax.custom_jvp:
        return value.fun, value.jvp
    if kind is types.MethodType:
        return value.__func__, value.__self__
    if kind in (types.BuiltinFunctionType, types.WrapperDescriptorType, np.ufunc, np.dtype):
        return getattr(value, "__module__", None), value.__name__
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    raise ForeignError(kind)


def _library_name(module: str, name: str) -> tuple[str, str]:
    if module.partition(".")[0] not in _LIBRARIES:
        raise ForeignError(module, name)
    return module, name


def _is_own(module: str) -> bool:
    return module.partition(".")[0] == "jvar"


@functools.lru_cache(maxsize=4096)
def _read_code(code: types.CodeType) -> tuple[str, frozenset[str]]:
    """A digest of a function's instructions, and the modules of jvar that it imports as it runs."""
    imported, constants = {name for name in code.co_names if name.startswith("jvar.")}, []
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            constant, inner = _read_code(constant)
            imported |= inner
        constants.append(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_flags
    parts = code.co_code, code.co_exceptiontable, code.co_names, constants, arguments
    return digest(parts), frozenset(imported)


@functools.cache
def _digest_files() -> str:
    """The package's files stand for the modules that are yet to be imported."""
    root = Path(__file__).parents[1]
    return digest([hashlib.sha256(path.read_bytes()).digest() for path in sorted(root.rglob("*.py"))])
