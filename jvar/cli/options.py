"""How options give their values: as words on the command line, or in a TOML table."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Self, get_type_hints

from cyclopts import Parameter

from jvar.data.names import select_names

Words = Annotated[list[str] | None, Parameter(consume_multiple=True)]
"""An option that takes several values: `--series GDP CPI`."""


class OptionTable:
    """A dataclass of options. A command that takes one as an argument gets its fields as flags."""

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """The options from a TOML table, whose keys are the flags' names."""
        known = [field.name for field in dataclasses.fields(cls)]  # pyright: ignore[reportArgumentType]
        settings = {key.replace("-", "_"): value for key, value in table.items()}
        if settings:
            select_names(known, list(settings), "settings")
        for name, kind in get_type_hints(cls).items():
            # Any text, even "false", would count as true.
            if kind in (bool, bool | None) and isinstance(text := settings.get(name), str):
                if text.lower() not in ("true", "false"):
                    raise ValueError(f"{name.replace('_', '-')} must be true or false, not {text!r}.")
                settings[name] = text.lower() == "true"
        return cls(**settings)


def split_names(words: Sequence[str] | str | None, known: Collection[str]) -> list[str] | None:
    """Names given as separate words or joined by commas. A known name may itself hold a comma."""
    if not words:
        return None
    words = [words] if isinstance(words, str) else words
    parts = [[word] if word in known else str(word).split(",") for word in words]
    return [name if name in known else name.strip() for names in parts for name in names if name.strip()]


def by_name(words: Any, known: list[str], flag: str, usual: list[str] | None = None) -> dict[str, Any]:
    """A value for each series from words NAME=VALUE, or from a TOML table.

    A bare VALUE is for all the rest, or for the rest of the `usual` ones.
    """
    if words is None:
        return {}
    if isinstance(words, Mapping):
        pairs = list(words.items())
    else:
        words = [str(word) for word in (words if isinstance(words, list | tuple) else [words])]
        pieces = [[word] if word.rpartition("=")[0] in known else word.split(",") for word in words]
        pairs = [piece.rpartition("=")[::2] for word in pieces for piece in word]
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{flag} gives a series two values; write NAME=VALUE once for each series.")
    values = dict(pairs)
    rest = dict.fromkeys(known if usual is None else usual, values.pop("")) if "" in values else {}
    if values:
        select_names(known, list(values), f"series that {flag} can name")
    return rest | values
