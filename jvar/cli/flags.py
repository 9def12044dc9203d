"""The library's settings, in the words of the command line."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from cyclopts import App

_RENAMED = {"transforms": "transform"}


@dataclass(frozen=True)
class Flags:
    """The spelling of settings under one command. One that has no flag there keeps Python's words."""

    known: frozenset[str]

    @classmethod
    def of(cls, app: App, command: str) -> Self:
        """The flags that advice under a command can name: its own, and those of `jvar fit`.

        A backtest fits by itself, and its other settings are keys of its file.
        """
        commands = {command} if command == "backtest" else {command, "fit"}
        arguments = [one for name in commands for one in app[name].assemble_argument_collection()]
        return cls(frozenset(flag for one in arguments for flag in one.names if flag.startswith("--")))

    def __call__(self, name: str, value: Any) -> str | None:
        """`skip` and `[3]` become `--skip 3`."""
        flag = f"--{'no-' * (value is False)}{_RENAMED.get(name, name).replace('_', '-')}"
        if flag not in self.known or value is None:
            return None
        if value is ... or isinstance(value, bool):
            return flag
        if name == "scale" and isinstance(value, tuple):
            value = dict([value])
        if isinstance(value, Mapping):
            value = [f"{key}={one}" for key, one in value.items()]
        return " ".join([flag, *map(_word, value if isinstance(value, list | tuple) else [value])])


def _word(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    # Every shell reads double quotes, but some expand these characters within them.
    return shlex.quote(value) if set(value) & set('"$`\\!') else f'"{value}"'
