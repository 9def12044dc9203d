"""Dates that are counts of days, from an origin that differs between programs."""

import datetime
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from jvar.settings import SettingError, setting


class Origin(NamedTuple):
    """The day that has the number 0, and who counts from it."""

    day: str
    program: str


# In the order in which they are preferred.
ORIGINS = {
    1900: Origin("1899-12-30", "Excel"),
    1960: Origin("1960-01-01", "Stata and SAS"),
    1970: Origin("1970-01-01", "R"),
    1904: Origin("1904-01-01", "Excel on older Macs"),
    0: Origin("-0001-12-31", "MATLAB"),
}
_MATLAB = 0
_YEARS_OF_PROJECTIONS = 10
# Numbers up to this may also be years, or the numbers of rows.
_LAST_YEAR = 2200
# The fewest and the most days in a month, a quarter and a year.
_LENGTHS = ((28, 31), (89, 92), (365, 366))


def steps_by_periods(values: np.ndarray) -> bool:
    """Whether whole numbers advance by the uneven lengths of months, quarters or years, but for a few gaps."""
    if (values % 1).any() or np.abs(values).max() >= 1e5:
        return False
    steps = np.diff(np.unique(values))
    fitting = (steps[(steps >= fewest) & (steps <= most)] for fewest, most in _LENGTHS)
    return any(len(some) >= max(2, 0.9 * len(steps)) and np.ptp(some) > 0 for some in fitting)


def doubt_of_years(values: np.ndarray) -> str | None:
    """A warning if whole numbers that are read as years skip as weeks do, or lie where few annual data do."""
    distinct = np.unique(values)
    by_weeks = len(distinct) >= 10 and len(set((distinct % 7).tolist())) in (1, 5)
    if (
        not by_weeks
        and distinct[0] >= 1600
        and distinct[0] <= datetime.date.today().year
        and distinct[-1] <= 2100
    ):
        return None
    return (
        f"The dates were read as the years {distinct[0]:g} to {distinct[-1]:g}. If they count days, pass the year "
        f"that they count from as {setting('origin', to='read_data')}; if they are years, write them like "
        f"{distinct[0]:g}Y to confirm that."
    )


def count_advice(values: np.ndarray) -> str:
    """A sentence on what numbers that were not read as dates may count. It is empty if they can count nothing."""
    if not len(values) or not np.isfinite(values).all() or (values % 1).any():
        return ""
    origin = f"pass the year that they count from as {setting('origin')}."
    if np.abs(values).max() < 1000 and set(np.diff(np.unique(values)).tolist()) == {1}:
        first = int(values[0])
        return (
            f" If these are Stata's counts of months (%tm) or quarters (%tq), {first} is "
            f"{1960 + first // 12}m{first % 12 + 1} or {1960 + first // 4}q{first % 4 + 1}: export them with "
            f"that format. Only if they count days, {origin}"
        )
    works = np.abs(values).max() < 1e6 and any(_are_dates(_counted_from(one, values)) for one in ORIGINS)
    return f" If they count days, {origin}" if works else ""


def could_be_day_counts(values: np.ndarray, likely: int | None = None) -> bool:
    """Whether numbers that are no other kind of date have the size of day counts."""
    if values.min() >= 6e5 and values.max() < 8e5:
        months, days = values // 100 % 100, values % 100
        # 730105 is also 5 January 1973.
        return likely == _MATLAB or not ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all()
    if steps_by_periods(values):
        return True
    if not (values.min() > -1e5 and _LAST_YEAR < values.max() < 1e5):
        return False
    # Days that are counted from 1960 or 1970 pass through small numbers, but so do years and the numbers of rows.
    steps = np.diff(np.unique(values))
    return bool(values.min() > _LAST_YEAR or (steps.mean() > 1.3 and 0 < np.ptp(steps) < 32))


def from_day_counts(
    counts: np.ndarray, origin: int | None = None, likely: int | None = None
) -> pd.DatetimeIndex:
    """The dates, with a warning if no `origin` is given and they do not settle it. `likely` then breaks the tie."""
    if origin is None:
        origin = _MATLAB if counts.min() > 1e5 else _guess_origin(counts, likely)
    dates = _counted_from(origin, counts)
    if not _are_dates(dates):
        raise SettingError(
            "origin",
            f"Numbers from {counts.min():g} to {counts.max():g} do not count days from {origin}; "
            f"change {setting('origin')} or leave it out.",
        )
    return pd.DatetimeIndex(dates.astype("datetime64[us]"))


def _are_dates(dates: np.ndarray) -> bool:
    return bool(np.datetime64("1000") < dates.min() <= dates.max() < np.datetime64("2201"))


def _counted_from(origin: int, counts: np.ndarray) -> np.ndarray:
    return np.datetime64(ORIGINS[origin].day) + np.round(counts * 86400).astype("timedelta64[s]")


def _guess_origin(counts: np.ndarray, likely: int | None) -> int:
    days = {
        origin: _counted_from(origin, np.unique(counts)).astype("datetime64[D]")
        for origin in ORIGINS
        # Excel has no dates before its origin.
        if origin != _MATLAB and (counts.min() > 0 or origin >= 1960)
    }
    today = np.datetime64(datetime.date.today())
    latest = today + 366 * _YEARS_OF_PROJECTIONS
    possible = [origin for origin, found in days.items() if found[0] <= today and found[-1] <= latest]
    # Long projections, under the origin that makes them shortest.
    possible = possible or [origin for origin in days if origin <= min(days) + 4]
    fitting = [one for one in possible if _on_month_edges(days[one]) or _on_weekdays(days[one])] or possible
    recent = [origin for origin in fitting if days[origin][-1] >= np.datetime64("1970")]
    small = counts.max() <= _LAST_YEAR
    # Small counts are likelier to be of the 1960s than of Excel's first years.
    preferred = [1960] if small and 1960 in fitting else recent or fitting
    chosen = likely if likely is not None and likely in fitting else preferred[0]
    doubtful = set(possible if small else fitting)
    # Weekdays from 1960 and from 1970 differ by one, and some markets open from Sunday or until Saturday.
    if chosen in (1960, 1970) and not _on_month_edges(days[chosen]):
        doubtful |= {1960, 1970} & set(possible)
    # Files from 1904 are too rare for one to be assumed without a word.
    if others := [
        origin for origin in days if origin != chosen and (origin in doubtful or origin + 4 == chosen)
    ]:
        starts = ", ".join(f"{one} ({ORIGINS[one].program}) gives {days[one][0]}" for one in others)
        warnings.warn(
            f"The dates count days, and their origin is a guess. Counted from {chosen} ({ORIGINS[chosen].program}) "
            f"they start on {days[chosen][0]}; pass {setting('origin', chosen, to='read_data')} to confirm that, "
            f"or another: {starts}.",
            stacklevel=2,
        )
    return chosen


def _on_month_edges(days: np.ndarray) -> bool:
    """Whether all days begin a month, or all end one."""
    return any((edge == edge.astype("datetime64[M]")).all() for edge in (days, days + 1))


def _on_weekdays(days: np.ndarray) -> bool:
    """Whether the days fill the working week and no more."""
    return set(((days.astype(np.int64) + 3) % 7).tolist()) == {0, 1, 2, 3, 4}
