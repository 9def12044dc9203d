"""Series whose frequency is not that of the rows: quarters among months, and days to be summed."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jvar.data.calendars import ADJECTIVES, MONTHS, PERIOD_NAMES, to_periods
from jvar.data.dates import as_dates, dates_like, frequency_name, label, listing, periods_per_year
from jvar.settings import SettingError, setting

_FEWEST_VALUES = 4
# A series that moves in any row rarely moves this often, and only ever as a period begins.
_FEWEST_MOVES = 6


def slower_series(frame: pd.DataFrame) -> dict[str, str]:
    """The series that have one value in a month, a quarter or a year of several rows, with "M", "Q" or "Y".

    The other rows are empty, or repeat the value.
    """
    per_year = periods_per_year(frame.index) or 0
    found = {}
    for unit in (unit for unit, months in MONTHS.items() if 2 * (12 // months) < per_year):
        periods = np.asarray(pd.PeriodIndex(frame.index, freq=unit).astype("int64"))
        for name, values in zip(frame.columns, frame.to_numpy(dtype=float).T, strict=True):
            seen = ~np.isnan(values)
            steps = np.diff(np.sort(periods[seen]))
            alone = len(steps) + 1 >= _FEWEST_VALUES and steps.min() > 0 and np.mean(steps == 1) >= 0.75
            if alone or _repeats(values[seen], periods[seen]):
                found[str(name)] = unit
    return found


def _repeats(values: np.ndarray, periods: np.ndarray) -> bool:
    """Whether a series, or the one that it is the difference of, moves as most periods begin and never within one."""
    begins = periods[1:] != periods[:-1]
    if begins.all() or len(np.unique(values)) < _FEWEST_VALUES:
        return False
    return any(
        not moves[~begins].any() and moves.sum() >= max(_FEWEST_MOVES, 0.75 * begins.sum())
        for moves in (values[1:] != values[:-1], values[1:] != 0)
    )


def frequency_advice(slower: Mapping[str, str], index: pd.Index) -> str:
    """What goes wrong if the `slower_series` are fitted as they are, and the cure. It is empty if there are none."""
    if not slower:
        return ""
    groups = {unit: [name for name in slower if slower[name] == unit] for unit in MONTHS}
    looks = [
        f"{listing(names)} look{'s' * (len(names) == 1)} {ADJECTIVES[unit]}"
        for unit, names in groups.items()
        if names
    ]
    slowest = [unit for unit, names in groups.items() if names][-1]
    period, rows = PERIOD_NAMES[slowest], frequency_name(index)
    cure = "Drop"
    if rows in ("monthly", "quarterly"):
        example = setting("aggregate", {next(iter(slower)): "mean"})
        cure = f'Say whether a value is the "mean", "sum" or "last" of its period, as in {example}. Or drop'
    return (
        f"{' and '.join(looks)}, but the rows are {rows}. A fit takes each value for one row's, and not for the whole "
        f"{period}'s, so it gets the timing and the variance wrong; and differences between rows are missing or zero. "
        f"{cure} {'it' if len(slower) == 1 else 'them'}, or average all series by {period}: "
        f'data.groupby(pd.PeriodIndex(data.index, freq="{slowest}")).mean().'
    )


def repeated_periods(dates: pd.Index, like: pd.Index) -> list[str]:
    """The dates of `like` on which several of `dates` fall. There are none if the two cannot be matched."""
    try:
        periods = dates_like(dates, like)
    except ValueError:
        return []
    summable = _can_hold_sums(like)
    return [label(date) for date in periods[periods.duplicated()].unique()] if summable else []


def sum_to_periods(events: pd.DataFrame, like: pd.Index) -> pd.DataFrame:
    """Sum rows to the dates of `like`. From the first event to the last, a date without any gets 0.

    Beside business days, an event on a day off counts toward the next session. A sum with a missing value is
    missing, with a warning.
    """
    if not isinstance(to_periods(as_dates(events.index)), pd.PeriodIndex | pd.DatetimeIndex):
        raise SettingError("summed", "Rows without dates cannot be summed by date; give a Series with dates.")
    if not _can_hold_sums(like):
        raise SettingError(
            "summed",
            f"The data are {frequency_name(like)}, and their dates do not say which days each row covers; "
            "sum the values yourself, and give one for each date of the data.",
        )
    periods = dates_like(events.index, like)
    rows = like.searchsorted(periods)
    inside = np.asarray((periods >= like[0]) & (periods <= like[-1]))
    sums = np.zeros((len(like), events.shape[1]))
    np.add.at(sums, rows[inside], events.to_numpy()[inside])
    observed = np.bincount(rows[inside], events.notna().any(axis=1).to_numpy()[inside], len(like))
    if partial := [label(date) for date in like[np.isnan(sums).any(axis=1) & (observed > 0)]]:
        warnings.warn(
            f"The sums for {listing(partial, 4)} lack a value, and count as missing; "
            "drop the rows of NaN if they are days without an event.",
            stacklevel=2,
        )
    first, last = like.searchsorted(periods.sort_values()[[0, -1]])
    before_all = periods.max() < like[0]
    return pd.DataFrame(sums, index=like, columns=events.columns).iloc[first : 0 if before_all else last + 1]


def _can_hold_sums(index: pd.Index) -> bool:
    """A week's date may be its first day or its last, so only periods and single days say what they cover."""
    return isinstance(index, pd.PeriodIndex) or periods_per_year(index) in (252, 365)
