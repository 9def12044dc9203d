"""Real-time data: what was known of each series on each day."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jvar.data.calendars import ADJECTIVES, FREQUENCIES, MONTHS
from jvar.data.date_text import parse_dates
from jvar.data.dates import Date, label, listing, span
from jvar.data.names import select_names


class Release(NamedTuple):
    """What one day's vintage says of one series.

    Attributes:
        months: The first month of each value's period, as an ordinal.
        length: The months in a period, as far as the dates' spelling shows. A day shows only its month.
        values: NaN withdraws a value.
        complete: Whether every value that it leaves out is withdrawn too.
    """

    series: str
    day: np.datetime64
    months: Int[np.ndarray, " value"]
    length: int
    values: Float[np.ndarray, " value"]
    complete: bool


class Changes(NamedTuple):
    """One series' log, oldest vintage first. `periods` are ordinals at the series' own `frequency`."""

    frequency: str
    days: np.ndarray
    periods: Int[np.ndarray, " change"]
    values: Float[np.ndarray, " change"]

    def until(self, day: np.datetime64) -> "Changes":
        """The changes up to a day, and on it."""
        end = np.searchsorted(self.days, day, side="right")
        return Changes(self.frequency, self.days[:end], self.periods[:end], self.values[:end])

    def standing(self) -> pd.Series:
        """The values after all the changes, at the series' own frequency, from the first to the last."""
        periods, last = np.unique(self.periods[::-1], return_index=True)
        values = pd.Series(self.values[::-1][last], periods).dropna()
        known = values.index.to_numpy()
        every = np.arange(known[0], known[-1] + 1) if len(known) else periods[:0]
        dates = pd.PeriodIndex.from_ordinals(every, freq=self.frequency, name="date")
        return pd.Series(values.reindex(every).to_numpy(), dates)


class Vintages:
    """Real-time data, as `jvar.read_vintages` returns them. `jvar.backtest` takes them in place of a table.

    Attributes:
        days: The days on which any value was published, revised or withdrawn.
        frequencies: "M", "Q" or "Y", by series.

    Example:
        >>> log = b"series,date,vintage,value\\ngdp,2019Q4,2020-01-30,100\\ngdp,2019Q4,2020-02-27,101\\n"
        >>> jvar.read_vintages(log).as_of("2020-02-01")["gdp"].tolist()
        [100.0]
    """

    def __init__(self, logs: Mapping[str, Changes]) -> None:
        self._logs = dict(logs)
        days = np.unique(np.concatenate([log.days for log in logs.values()]))
        self.days: pd.DatetimeIndex = pd.DatetimeIndex(days.astype("datetime64[us]"), name="vintage")
        self.frequencies: dict[str, str] = {name: log.frequency for name, log in logs.items()}

    @property
    def series(self) -> list[str]:
        """The names of the series."""
        return list(self._logs)

    def as_of(self, date: Date | None = None, *, series: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The data as they stood at the end of a day, with NaN for what was not published by then.

        The rows have the highest frequency among the series. A series of lower frequency stands in the last row
        of each of its periods, as `fit(aggregate=)` takes it.

        Args:
            date: Any day from the first vintage on. A month, quarter or year stands for its last day. By default,
                the latest vintage.
            series: The series to return; by default all.
        """
        day = as_day(self.days[-1] if date is None else date)
        names, _ = select_names(self.series, series, "series")
        columns = {name: self._logs[name].until(day).standing() for name in names}
        if not any(map(len, columns.values())):
            first = min(self._logs[name].days[0] for name in names)
            raise ValueError(
                f"Nothing of {listing(names)} stood published on {day}; the first vintage is of {first}. "
                "Choose a later day."
            )
        return side_by_side(columns)

    def __repr__(self) -> str:
        groups = {
            word: [n for n in self.series if self.frequencies[n] == unit] for unit, word in ADJECTIVES.items()
        }
        lines = [f"{len(names)} {word}: {listing(names)}" for word, names in groups.items() if names]
        return "\n  ".join([f"Real-time data: {len(self.days):,} vintages from {span(self.days)}", *lines])


def log_of(vintages: Vintages, name: str) -> Changes:
    """The changes of one series."""
    return vintages._logs[name]


def side_by_side(columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Series of months, quarters or years on the rows of the most frequent, each in its periods' last rows."""
    indexes: list[Any] = [values.index for values in columns.values()]
    frequency = min((index.freqstr[0] for index in indexes), key=MONTHS.__getitem__)
    rows = [index.asfreq(frequency, "end").asi8 for index in indexes]
    first, last = np.concatenate(rows).min(), np.concatenate(rows).max()
    table = np.full((last + 1 - first, len(columns)), np.nan)
    for column, (own, values) in enumerate(zip(rows, columns.values(), strict=True)):
        table[own - first, column] = values
    dates = pd.PeriodIndex.from_ordinals(np.arange(first, last + 1), freq=frequency, name="date")
    return pd.DataFrame(table, dates, pd.Index(list(columns)))


def as_day(date: Any, how: str = "end") -> np.datetime64:
    """A day. A longer period stands for its last day, or with "start" for its first."""
    if not isinstance(date, pd.Period | datetime.date | np.datetime64):
        date = parse_dates([str(date)])[0]
    if np.any(pd.isna(date)):
        raise ValueError("The date is missing; give a day such as '2020-03-27'.")
    if isinstance(date, pd.Period):
        date = date.start_time if how == "start" else date.end_time
    return np.datetime64(str(pd.Timestamp(date).date()), "D")


def from_releases(releases: Iterable[Release], start: Date | None = None) -> Vintages:
    """The changes that some releases make, in whatever order they come, to the periods from `start` on."""
    by_series: dict[str, list[Release]] = {}
    for release in releases:
        by_series.setdefault(release.series, []).append(release)
    logs = {name: _changes(own) for name, own in by_series.items()}
    if start is not None:
        month = as_day(start, "start").astype("datetime64[M]").astype(int)
        for name, log in logs.items():
            kept = log.periods * MONTHS[log.frequency] >= month
            logs[name] = Changes(log.frequency, log.days[kept], log.periods[kept], log.values[kept])
    if not (logs := {name: log for name, log in logs.items() if len(log.days)}):
        raise ValueError(
            "The vintages hold no values"
            + ("; export them again." if start is None else f" from {start} on; start earlier.")
        )
    return Vintages(logs)


def _changes(releases: list[Release]) -> Changes:
    length = _period_length(releases)
    periods = np.unique(np.concatenate([release.months // length for release in releases]))
    by_day: dict[np.datetime64, list[Release]] = {}
    for release in releases:
        by_day.setdefault(release.day, []).append(release)
    before, found = np.full(len(periods), np.nan), []
    for day in sorted(by_day):
        own = by_day[day]
        places = np.searchsorted(periods, np.concatenate([release.months for release in own]) // length)
        values = np.concatenate([release.values for release in own])
        after = np.full(len(periods), np.nan) if any(one.complete for one in own) else before.copy()
        after[places] = values
        if len(clashes := np.flatnonzero(_differ(after[places], values))):
            place = places[clashes[0]]
            raise ValueError(
                f"{own[0].series} has two values for {label(pd.Period(ordinal=int(periods[place]), freq=FREQUENCIES[length]))} "
                f"in the vintage of {day}, {values[clashes[0]]:.10g} and {after[place]:.10g}; keep one, or give "
                "the series different names."
            )
        changed = _differ(before, after)
        found.append((np.full(changed.sum(), day), periods[changed], after[changed]))
        before = after
    return Changes(FREQUENCIES[length], *map(np.concatenate, zip(*found, strict=True)))


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))


def _period_length(releases: list[Release]) -> int:
    """The months in a series' periods. Publishers date a quarter or a year by its first month, or by its last."""
    stated = {release.length for release in releases}
    months = {
        length: np.concatenate([one.months for one in releases if one.length == length]) for length in stated
    }
    for length in (12, 3):
        at_one_end = all(set(own % length) in ({0}, {length - step}, set()) for step, own in months.items())
        several = len(np.unique(np.concatenate(list(months.values())) // length)) > 1
        if length >= max(stated) and at_one_end and (several or length in stated):
            return length
    if len(stated) > 1:
        raise ValueError(
            f"{releases[0].series} has different frequencies in different places; give each its own name."
        )
    return 1
