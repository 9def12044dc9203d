"""Find the calendar that a set of dates follows, and where the dates leave it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

MONTHS = {"M": 1, "Q": 3, "Y": 12}
"""The months in a period of each frequency."""

FREQUENCIES = {months: frequency for frequency, months in MONTHS.items()}
ADJECTIVES = {"M": "monthly", "Q": "quarterly", "Y": "annual"}
PERIOD_NAMES = {"M": "month", "Q": "quarter", "Y": "year"}

# Exchanges close for up to two weeks (the Lunar New Year, September 2001); a longer gap is missing data.
LONGEST_CLOSURE = 10
# A day of the week with rows less than this often, beside the fullest, holds extra sessions.
_RARE_WEEKDAY = 0.25
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    """Rows are `step` units apart. `weekdays` (Monday is 0) are the days on which rows fall.

    Stata's weeks start on 1 January, and its 52nd takes the days that are left.
    """

    unit: Literal["month", "week", "Stata week", "business day", "day", "second"]
    step: int = 1
    weekdays: tuple[int, ...] = ()

    @property
    def weekmask(self) -> list[bool]:
        return [day in self.weekdays for day in range(7)]

    @property
    def name(self) -> str:
        names = {
            ("month", 1): "monthly",
            ("month", 3): "quarterly",
            ("month", 6): "half-yearly",
            ("month", 12): "annual",
            ("week", 1): "weekly",
            ("Stata week", 1): "weekly",
            ("business day", 1): "business-day",
            ("day", 1): "daily",
        }
        return names.get((self.unit, self.step), f"{self.step}-{self.unit}")

    def count(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Number the dates in this calendar's unit, from an arbitrary origin."""
        days = dates.to_numpy().astype("datetime64[D]")
        if self.unit == "month":
            return days.astype("datetime64[M]").astype(np.int64)
        if self.unit == "week":
            # To the nearest usual weekday, because a holiday moves a weekly figure by a day or two.
            return (days.astype(np.int64) + 6 - self.weekdays[0]) // 7
        if self.unit == "Stata week":
            return 52 * days.astype("datetime64[Y]").astype(np.int64) + np.minimum(
                _day_of_year(days) // 7, 51
            )
        if self.unit == "business day":
            return np.busday_count(days[0], days, weekmask=self.weekmask)
        if self.unit == "day":
            return days.astype(np.int64)
        return dates.to_numpy().astype("datetime64[s]").astype(np.int64)

    def faults(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The positions of the sorted dates whose successor is not the next date of the calendar."""
        gaps = np.diff(self.count(dates))
        if self.unit == "business day":
            return np.flatnonzero(gaps > LONGEST_CLOSURE + 1)
        return np.flatnonzero(gaps != self.step)

    def following(self, dates: pd.DatetimeIndex, horizon: int) -> pd.DatetimeIndex:
        """The `horizon` dates after the last of `dates`."""
        last: Any = dates[-1]
        ahead = np.arange(1, horizon + 1) * self.step
        if self.unit == "month":
            at_end = all(date.is_month_end for date in dates)
            offsets = [pd.offsets.MonthEnd(int(n)) if at_end else pd.DateOffset(months=int(n)) for n in ahead]
            future = [last + offset for offset in offsets]
        elif self.unit == "week":
            usual = last + ((self.weekdays[0] - last.weekday() + 3) % 7 - 3) * _DAY
            future = [usual + 7 * int(n) * _DAY for n in ahead]
        elif self.unit == "Stata week":
            years, weeks = np.divmod(self.count(dates)[-1] + ahead, 52)
            future = years.astype("datetime64[Y]").astype("datetime64[D]") + 7 * weeks
        elif self.unit == "business day":
            future = np.busday_offset(last.date(), ahead, roll="backward", weekmask=self.weekmask)
        else:
            future = last + pd.to_timedelta(ahead, unit="D" if self.unit == "day" else "s")
        stamps = pd.DatetimeIndex(future).to_numpy().astype(dates.to_numpy().dtype)
        return pd.DatetimeIndex(stamps, name=dates.name)


def find_calendar(dates: pd.DatetimeIndex) -> Calendar:
    """The calendar that most of these sorted, distinct dates follow. It takes at least two."""
    days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    day_gaps = np.diff(days)
    gap = commonest(day_gaps)
    if gap == 0:
        return Calendar("second", max(commonest(np.diff(Calendar("second").count(dates))), 1))
    weekdays = (days + 3) % 7
    month_gaps = np.diff(Calendar("month").count(dates))
    in_whole_weeks = gap % 7 == 0 and np.mean(day_gaps == gap) > 0.5
    four_weekly = gap == 28 and len(days) > 3 and np.mean(day_gaps == gap) > 0.9
    if gap >= 25 and not four_weekly:
        return Calendar("month", max(commonest(month_gaps), 1))
    into_year = _day_of_year(dates.to_numpy().astype("datetime64[D]"))
    if gap == 7 and (day_gaps % 7).any() and not (into_year % 7).any() and into_year.max() < 364:
        return Calendar("Stata week")
    if in_whole_weeks:
        return Calendar("week", gap // 7, (commonest(weekdays),))
    if gap > 1:
        return Calendar("day", gap)
    if dates.freqstr == "D":
        return Calendar("day")
    seen = np.bincount(weekdays, minlength=7)
    usual = seen > _RARE_WEEKDAY * seen.max()
    if not usual[5:].any():
        return Calendar("business day", 1, (0, 1, 2, 3, 4))
    if usual.all() or (day_gaps == 1).all():
        return Calendar("day")
    return Calendar("business day", 1, tuple(int(day) for day in np.flatnonzero(usual)))


def _day_of_year(days: np.ndarray) -> np.ndarray:
    """Counted from 0."""
    return (days - days.astype("datetime64[Y]")).astype(np.int64)


def extra_sessions(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Those of these sorted, distinct business days that fall outside the usual week."""
    if len(dates) < 2 or (calendar := find_calendar(dates)).unit != "business day":
        return pd.DatetimeIndex([])
    return pd.DatetimeIndex([date for date in dates if date.weekday() not in calendar.weekdays])


def are_events(dates: pd.DatetimeIndex) -> bool:
    """Whether these sorted, distinct days follow no calendar, even with gaps, as those of meetings do not."""
    if len(dates) < 4 or (calendar := find_calendar(dates)).unit in ("business day", "second"):
        return False
    gaps = np.diff(calendar.count(dates))
    days = np.array([date.day for date in dates])
    # Monthly rows keep to about one day of the month, even where some are skipped.
    if calendar.unit == "month" and np.mean(np.abs(days - np.median(days)) > 3) > 0.25:
        return bool((gaps == 0).any() or (gaps != calendar.step).sum() > max(2, len(gaps) // 10))
    stray = (gaps == 0) | (gaps % calendar.step != 0)
    return calendar.unit != "month" and bool(stray.sum() > max(2, len(gaps) // 10))


def commonest(numbers: np.ndarray) -> int:
    """The commonest of some integers, and the smallest of those that tie."""
    values, counts = np.unique(numbers, return_counts=True)
    return int(values[counts.argmax()])


def to_periods(index: pd.Index) -> pd.Index:
    """Monthly, quarterly and annual dates as a PeriodIndex, in the same order; other dates as plain days."""
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr == "M" or index.freqstr.startswith("Q-DEC"):
            dates = index.to_timestamp()
            found = to_periods(dates)
            return found if isinstance(found, pd.PeriodIndex) and _evenly_spaced(dates) else index
        return index
    if not isinstance(index, pd.DatetimeIndex):
        return index
    dates = index if index.tz is None else index.tz_localize(None)
    distinct = pd.DatetimeIndex(dates.unique().sort_values())
    if len(distinct) < 2:
        return dates
    calendar = find_calendar(distinct)
    if calendar.unit == "month" and calendar.step in FREQUENCIES and not are_events(distinct):
        return pd.PeriodIndex(dates, freq=FREQUENCIES[calendar.step])
    if calendar.unit == "second":
        return dates
    stamps = dates.to_numpy()
    days = pd.DatetimeIndex(stamps.astype("datetime64[D]").astype(stamps.dtype), name=dates.name)
    return dates if days.equals(dates) else days


def _evenly_spaced(dates: pd.DatetimeIndex) -> bool:
    """Whether all gaps are multiples of the commonest, so that a longer period can label every date."""
    gaps = np.diff(np.unique(Calendar("month").count(dates)))
    return len(gaps) > 0 and not (gaps % commonest(gaps)).any()


def breaks(index: pd.Index) -> np.ndarray:
    """The positions in a sorted index of distinct dates after which the next date is not the one due."""
    if len(index) < 2:
        return np.empty(0, dtype=int)
    if isinstance(index, pd.DatetimeIndex):
        return find_calendar(index).faults(index)
    if isinstance(index, pd.PeriodIndex):
        return np.flatnonzero(np.asarray(index[:-1] + 1 != index[1:]))
    gaps = np.diff(index.to_numpy())
    return np.flatnonzero(gaps != commonest(gaps))
