"""Cut a window of dates out of a table of levels, counted after the series' transformations."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jvar.data.date_text import parse_dates
from jvar.data.dates import Date, label, listing, locate, periods_per_year, span
from jvar.data.transforms import canonical, lost_rows, transform_frame, undefined, undefined_rows
from jvar.settings import SettingError, setting

# Warnings point at the caller of `read_levels` or `read_fred`, past `choose` and the functions here.
_CALLER = 5


class Selection(NamedTuple):
    """Levels and their transformations, as the `data` and `transforms` of `jvar.fit`.

    Attributes:
        data: The levels. They start before the window, by the rows that differencing uses up.
        transforms: The name of each series' transformation, or None if none was given for any series.
    """

    data: pd.DataFrame
    transforms: dict[str, str] | None

    @property
    def transformed(self) -> pd.DataFrame:
        """The series in the window, as a model sees them."""
        if self.transforms is None:
            return self.data
        return transform_frame(self.data, self.transforms).iloc[_lost(self.transforms) :]


def select(
    levels: pd.DataFrame,
    transforms: Mapping[str, str | int],
    start: Date | None,
    end: Date | None,
    balanced: bool,
    lenient: Collection[str] = (),
    slow: Collection[str] = (),
) -> Selection:
    """The levels that give the dates from `start` to `end` once they are transformed.

    In the series that `lenient` names, a value that cannot be transformed becomes missing. In the others it
    stays, and `fit` refuses it. `balanced` keeps the `slow` series, whose gaps are their frequency.
    """
    names = {name: canonical(transforms.get(name, "level")) for name in levels.columns}
    lost = _lost(names)
    first, last = _window_rows(levels.index, start, end, lost)
    levels = levels.iloc[first - lost : last + 1].copy()
    for name in (name for name in names if name in lenient):
        values, transform = levels.loc[:, name], names[name]
        # A series that is differenced less than the others does not use its first rows.
        if reason := undefined(values.iloc[lost - lost_rows(transform) :], transform):
            warnings.warn(f"{reason}; such values are treated as missing.", stacklevel=_CALLER - 1)
        levels[name] = values.mask(undefined_rows(values.to_numpy(), transform))
    selection = Selection(levels, names if transforms else None)
    return _without_gaps(selection, slow) if balanced else selection


def _lost(transforms: Mapping[str, str]) -> int:
    return max(map(lost_rows, transforms.values()))


def _window_rows(index: pd.Index, start: Date | None, end: Date | None, lost: int) -> tuple[int, int]:
    """The first and last row from `start` to `end`, leaving out the `lost` rows that differencing uses up."""
    first = 0 if start is None else _edge(index, start, 0)
    last = len(index) - 1 if end is None else _edge(index, end, -1)
    if first > last:
        raise SettingError("start", f"start ({label(start)}) is after end ({label(end)}); swap them.")
    if last < lost:
        raise SettingError("end", f"The first {lost} rows are lost to differencing; choose a later end.")
    if start is not None and first < lost:
        warnings.warn(
            f"The data start at {index[lost]}, because differencing uses up the rows before it.",
            stacklevel=_CALLER,
        )
    return max(first, lost), last


def _edge(index: pd.Index, date: Date, side: int) -> int:
    """The position of a date, or of the first (side 0) or last (side −1) row in a year or a quarter."""
    if isinstance(index, pd.PeriodIndex) and isinstance(date, str | int | pd.Period):
        text = str(date).strip().upper()
        if (len(text) == 4 and text.isdigit()) or ("Q" in text and periods_per_year(index) == 12):
            longer: Any = parse_dates([text])[0]
            if len(rows := np.flatnonzero(index.asfreq(longer.freq) == longer)):
                return int(rows[side])
            raise ValueError(f"{date} is not among the dates, which run from {span(index)}.")
    return locate(index, date)


def _without_gaps(selection: Selection, slow: Collection[str]) -> Selection:
    """The series that are complete in the window, with a warning that names the others."""
    window = selection.transformed
    gaps = np.isnan(window.to_numpy()).any(axis=0) & ~window.columns.isin(list(slow))
    dates, unbalanced = span(window.index), setting("balanced", False)
    if gaps.all():
        raise ValueError(f"Every series has gaps from {dates}; choose another window, or pass {unbalanced}.")
    if dropped := [str(window.columns[column]) for column in np.flatnonzero(gaps)]:
        warnings.warn(
            f"Dropped {len(dropped)} series with gaps from {dates} ({unbalanced} keeps them): "
            f"{listing(dropped, len(dropped))}.",
            stacklevel=_CALLER,
        )
    levels = selection.data.loc[:, ~gaps]
    if selection.transforms is None:
        return Selection(levels.copy(), None)
    transforms = {name: selection.transforms[name] for name in levels.columns}
    # If the dropped series needed the most differencing, the rest need fewer rows before the window.
    spare = _lost(selection.transforms) - _lost(transforms)
    return Selection(levels.iloc[spare:].copy(), transforms)
