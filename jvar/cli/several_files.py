"""The series of one data file or of several, which may have different frequencies, as one table."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jvar.cli.options import by_name
from jvar.data.aggregation import join_frames
from jvar.data.dates import listing, periods_per_year
from jvar.data.frequencies import slower_series
from jvar.data.selection import Selection

Table = tuple[pd.DataFrame, dict[str, int]]
"""A file's values, and its transformation codes if it has any."""


@dataclass(frozen=True, eq=False)
class Chosen:
    """The `data`, `transforms` and `aggregate` of `jvar.fit`."""

    data: pd.DataFrame
    transforms: dict[str, str] | None
    aggregate: dict[str, str] | None

    @property
    def transformed(self) -> pd.DataFrame:
        """The series in the window, transformed from row to row."""
        return Selection(self.data, self.transforms).transformed


def only_once(tables: Sequence[Table], names: Collection[str] | None) -> list[Table]:
    """The tables with only these series. One that several frequencies have is taken at the highest."""
    kept, passed_over = [], []
    for frame, codes in tables:
        faster = {
            name for other, _ in tables if _per_year(other) > _per_year(frame) for name in other.columns
        }
        passed_over += [name for name in frame.columns if name in faster]
        own = [name for name in frame.columns if name not in faster and (names is None or name in names)]
        kept += [(frame.loc[:, own], {name: codes[name] for name in own if name in codes})] * bool(own)
    if passed_over and names is None:
        warnings.warn(
            f"Several files have {listing(passed_over)}; each is taken at its highest frequency.",
            stacklevel=2,
        )
    return kept


def joined(tables: Sequence[Table], words: Any, known: list[str]) -> tuple[Table, dict[str, str]]:
    """The tables as one, and what the `words` of --aggregate say of its series. They may name any that is `known`."""
    frames = [frame for frame, _ in tables]
    given, most = {}, max(map(_per_year, frames))
    if words:
        slow = [
            name for frame in frames for name in (frame if _per_year(frame) < most else slower_series(frame))
        ]
        if not (given := by_name(words, known, "--aggregate", [str(name) for name in slow])):
            raise ValueError(
                "--aggregate finds no series of a lower frequency than the others; name them, as in "
                "--aggregate GDP=mean, or leave it out."
            )
    given = {name: how for name, how in given.items() if any(name in frame for frame in frames)}
    frame = frames[0] if len(frames) == 1 else join_frames(frames, given)
    codes = {name: code for _, own in tables for name, code in own.items()}
    return (frame, codes), given


def _per_year(frame: pd.DataFrame) -> float:
    return periods_per_year(frame.index) or 0
