"""The public interface of the jvar that is imported, described in JSON's types."""

import dataclasses
import inspect
from functools import cache
from importlib import import_module
from pathlib import Path

import jax

import jvar
from jvar.cli import _app

MODULES = "jvar", "jvar.data", "jvar.plot", "jvar.priors"
COMMANDS = "demo", "inspect", "fit", "diagnose", "forecast", "irf", "backtest", "report"

_application = cache(_app)


def public_names():
    """Each exported function and class, by its full name."""
    modules = [import_module(name) for name in MODULES]
    return {f"{one.__name__}.{name}": getattr(one, name) for one in modules for name in one.__all__}


def plain(value):
    """A default. A part of a model is given by its class and its settings."""
    if dataclasses.is_dataclass(value):
        settings = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__} | settings
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def parameters(function):
    """The arguments in order, each with its name, its kind, and its default if it has one."""
    return [
        {"name": one.name, "kind": one.kind.name}
        | ({} if one.default is one.empty else {"default": plain(one.default)})
        for one in inspect.signature(function).parameters.values()
    ]


def attributes(kind):
    """The public fields, properties and methods of a class."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*fields, *dir(kind)} if not name.startswith("_"))


def arguments(command):
    """A command's arguments by each of their names: `FILE`, `--output`, `-o`."""
    collection = _application()[command].assemble_argument_collection()
    return {name: one for one in collection if one.parse and not one.children for name in one.names}


def parse(words):
    """The function that a command line would run. Raises `CycloptsError` if the line is not accepted."""
    return _application().parse_args(words, exit_on_error=False, print_error=False)[0]


def state_fields(call):
    """The type and shape of every array in the state of `gibbs`, nested as the state is. Compiles no sampler."""
    given = {name: call[name] for name in ("model", "data", "transforms", "exog", "solver") if name in call}
    with jax.enable_x64(True):
        return _nested(jax.eval_shape(jvar.gibbs(**given).init, jax.random.key(0)))


def _nested(part):
    if hasattr(part, "_fields"):
        return [[name, _nested(getattr(part, name))] for name in part._fields]
    if isinstance(part, dict):
        return {name: _nested(item) for name, item in part.items()}
    return None if part is None else f"{part.dtype}{list(part.shape)}"
