"""Series that are published less often than the rows: quarterly among monthly ones, or annual among either."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import frequency_name, label, listing, periods_per_year, regular_index
from jvar.data.frames import as_frame
from jvar.data.names import keyed_by_series
from jvar.data.transforms import forward
from jvar.settings import SettingError, require_choice, setting

AGGREGATES = ("mean", "sum", "last")

Aggregates = Mapping[str, str] | pd.Series
"""By the name of each series of a lower frequency, whether it is the "mean", "sum" or "last" of its period."""

# So many steps in a row of half a year, or of a year, are no accident of missing values.
_REGULAR_STEPS = 3


def is_frame_list(data: Any) -> bool:
    """Whether the data are several dated tables, and not one table given by its rows."""
    return (
        isinstance(data, list | tuple)
        and all(isinstance(part, pd.DataFrame | pd.Series) for part in data)
        and any(part.ndim == 2 or isinstance(part.index, pd.PeriodIndex | pd.DatetimeIndex) for part in data)
    )


def join_frames(parts: Any, aggregate: Aggregates | None) -> pd.DataFrame:
    """Tables of different frequencies as one, at the highest, with each slower value in its period's last row.

    The rows start with the earliest table of the highest frequency, and end with the latest value of any.
    """
    frames = [as_frame(part, what=f"Table {place + 1} of the data") for place, part in enumerate(parts)]
    frames = [frame.set_axis(_periods(frame), axis=0) for frame in frames]
    names = pd.Index([name for frame in frames for name in frame.columns])
    if names.has_duplicates:
        repeated = listing(list(names[names.duplicated()].unique()))
        raise ValueError(f"Several tables of the data have a series named {repeated}; drop or rename one.")
    fastest = max(frames, key=lambda frame: periods_per_year(frame.index) or 0)
    rows: Any = fastest.index
    named = aggregates_by_name(aggregate, list(names))
    moved = [frame if _same_kind(frame.index, rows) else _on_rows(frame, fastest, named) for frame in frames]
    first = min(frame.index[0] for frame in frames if _same_kind(frame.index, rows))
    joined = pd.concat(moved, axis=1).sort_index()
    if isinstance(rows, pd.PeriodIndex):
        joined = joined.reindex(pd.period_range(first, joined.index[-1], name=rows.name))
    return joined


def _periods(frame: pd.DataFrame) -> pd.Index:
    """The frame's dates. Whole numbers that can be years are taken for them."""
    try:
        index = regular_index(frame.index)
    except ValueError as error:
        raise ValueError(f"In the table of {listing(list(frame.columns), 3)}: {error}") from None
    if index.dtype.kind == "i" and 1000 <= index[0] <= index[-1] <= 3000:
        return pd.PeriodIndex([str(year) for year in index], freq="Y", name=index.name)
    return index


def _same_kind(index: pd.Index, rows: pd.Index) -> bool:
    periods = isinstance(index, pd.PeriodIndex) or isinstance(rows, pd.PeriodIndex)
    return index.dtype == rows.dtype if periods else frequency_name(index) == frequency_name(rows)


def _on_rows(frame: pd.DataFrame, fastest: pd.DataFrame, named: Mapping[str, str]) -> pd.DataFrame:
    """A slower table, dated by its periods' last rows."""
    names, own, rows = list(frame.columns), _months(frame.index), _months(fastest.index)
    if own is None or rows is None or own <= rows:
        raise ValueError(
            f"The table of {listing(names, 3)} is {_described(frame.index)}, and that of "
            f"{listing(list(fastest.columns), 3)} is {_described(fastest.index)}. Only calendar months, quarters "
            "and years can be mixed; bring the tables to those, and average days or weeks by month."
        )
    if unnamed := [name for name in names if name not in named]:
        raise SettingError(
            "aggregate",
            f"{listing(unnamed)} {'is' if len(unnamed) == 1 else 'are'} {frequency_name(frame.index)} among "
            f'{frequency_name(fastest.index)} series. Say whether a value is the "mean", "sum" or "last" of its '
            f"period, as in {setting('aggregate', {unnamed[0]: 'mean'})}.",
        )
    moved = frame.set_axis(frame.index.asfreq(fastest.index.freq, "end"), axis=0)  # pyright: ignore
    for name in names:
        if moved.loc[:, name].count() and period_rows(moved.loc[:, name]) * rows != own:
            raise ValueError(
                f"{name} is in a quarterly table, but has values only in last quarters. If they are those of whole "
                "years, give them in an annual table."
            )
    return moved


def _months(index: pd.Index) -> int | None:
    """The months in a row, if the rows are calendar months, quarters or years."""
    per_year = periods_per_year(index)
    if not isinstance(index, pd.PeriodIndex) or per_year not in (1, 4, 12):
        return None
    return None if _last_months(index)[0] % (12 // per_year) else 12 // per_year


def _last_months(index: Any) -> np.ndarray:
    return np.asarray(index.asfreq("M", "end").month)


def _described(index: pd.Index) -> str:
    shifted = isinstance(index, pd.PeriodIndex) and periods_per_year(index) in (1, 4) and not _months(index)
    return frequency_name(index) + (f" ({index.freqstr})" if shifted else "")  # pyright: ignore


def aggregates_by_name(aggregate: Aggregates | None, series: list[str]) -> dict[str, str]:
    """The argument of `fit`, in the order of the series."""
    if aggregate is None:
        return {}
    if not isinstance(aggregate, Mapping | pd.Series):
        raise SettingError(
            "aggregate",
            f'aggregate must map names of series to "mean", "sum" or "last", like {{"GDP": "mean"}}, not {aggregate!r}.',
        )
    given = keyed_by_series("aggregate", aggregate, series)
    for name, how in given.items():
        require_choice("aggregate", how, AGGREGATES, subject=f"aggregate of {name}")
    return {name: given[name] for name in series if name in given}


def checked_aggregates(aggregate: Aggregates | None, frame: pd.DataFrame) -> dict[str, str]:
    """The argument of `fit` in the order of the series, if each value stands in the last row of its period."""
    named = aggregates_by_name(aggregate, list(frame.columns))
    if named and _months(frame.index) not in (1, 3):
        raise SettingError(
            "aggregate",
            f"{listing(list(named))} cannot be aggregated, because the rows are {_described(frame.index)}; "
            f"{setting('aggregate')} needs rows that are calendar months or quarters.",
        )
    for name in named:
        _require_period_ends(frame.loc[:, name].dropna(), monthly=_months(frame.index) == 1)
    return named


def _require_period_ends(values: pd.Series, monthly: bool) -> None:
    dates, months = values.index, _last_months(values.index)
    name, row = values.name, "month" if monthly else "quarter"
    steps = np.diff(pd.PeriodIndex(dates).asi8) * (1 if monthly else 3)
    annual = not monthly or (len(steps) > 0 and not (steps % 12).any())
    length, period = (12, "year") if annual else (3, "quarter")
    if len(wrong := np.flatnonzero(months % length)):
        cure = (
            f"If it is published every {row}, leave it out of {setting('aggregate')}. If its values are repeated "
            f"through the {period}, keep only the last."
            if (steps < length).any()
            else f"If its values are those of calendar {period}s, move them there, or give them as a table of their "
            f"own, with a row for each {period}."
        )
        raise SettingError(
            "aggregate",
            f"{name} has a value at {label(dates[wrong[0]])}, which is not the last {row} of a {period}. {cure}",
        )
    for step, often in ((6, "twice"), (12, "once")):
        if annual or len(steps) < _REGULAR_STEPS:
            break
        runs = np.lib.stride_tricks.sliding_window_view(steps == step, _REGULAR_STEPS).all(axis=1)
        if runs.any():
            raise SettingError(
                "aggregate",
                f"{name} has a value only {often} a year from {label(dates[int(runs.argmax())])}, and each would be "
                "taken for one quarter's. A series must be quarterly or annual throughout; drop those values.",
            )


def period_rows(published: pd.Series) -> int:
    """The rows in one period of a checked series: 3 or 12 months, or 4 quarters."""
    if published.index.dtype != pd.PeriodDtype("M"):
        return 4
    return 3 if (_last_months(published.dropna().index) % 12).any() else 12


def own_frequency(published: pd.Series) -> str:
    """Whether a checked series is quarterly, "Q", or annual, "Y"."""
    return "Q" if period_rows(published) == 3 else "Y"


def at_own_frequency(published: pd.Series, transform: str) -> pd.Series:
    """A series transformed from one of its own periods to the next, in those periods' last rows."""
    rows, values = period_rows(published), published.to_numpy()
    ends = slice(int(np.flatnonzero(~np.isnan(values))[0]) % rows, None, rows)
    transformed = np.full(len(values), np.nan)
    transformed[ends] = forward(values[ends], transform)
    return pd.Series(transformed, published.index, name=published.name)


def covered_rows(published: pd.Series, how: str) -> np.ndarray:
    """A mask of the rows that some published value speaks of."""
    seen = published.notna().to_numpy()
    rows = 1 if how == "last" else period_rows(published)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(seen, (0, rows - 1)), rows)
    return np.asarray(windows.any(axis=1))
