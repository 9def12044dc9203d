"""Calendar quarters and years, as averages of the rows that fall in them."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.aggregation import covered_rows
from jvar.data.calendars import PERIOD_NAMES
from jvar.data.date_text import parse_dates
from jvar.data.dates import frequency_name, future_dates, label, periods_per_year
from jvar.data.panel import Panel
from jvar.data.transforms import forward
from jvar.forecasting.slower import Slower
from jvar.settings import SettingError, require_choice, setting

PER_YEAR = {"Q": 4, "Y": 1}


def divides(dates: pd.Index, frequency: str) -> bool:
    """Whether every calendar quarter ("Q") or year ("Y") is made of whole rows. A week counts where it ends."""
    per_year = periods_per_year(dates)
    if per_year is None or per_year < PER_YEAR[frequency]:
        return False
    if per_year > 12 or not isinstance(dates, pd.PeriodIndex):
        return True
    return dates.asfreq(frequency, "start").equals(dates.asfreq(frequency, "end"))


def periods_of(dates: Any, frequency: str) -> pd.PeriodIndex:
    """The calendar period of each date."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq(frequency, "end")
    return dates.tz_localize(None).to_period(frequency)


def longer_period(date: Any, sample: pd.Index) -> Any:
    """The date as an index of one quarter or year, if that is longer than a row; and otherwise None."""
    try:
        period = pd.PeriodIndex([date]) if isinstance(date, pd.Period) else parse_dates([label(date)])
    except ValueError:
        return None
    if not isinstance(period, pd.PeriodIndex) or period.freqstr not in ("Q-DEC", "Y-DEC"):
        return None
    return period if (periods_per_year(sample) or 0) > PER_YEAR[period.freqstr[0]] else None


def unpublished(panel: Panel) -> pd.DataFrame:
    """Which cells of the data's rows have no published level, of their own or of their quarter or year."""
    gaps = (panel.data if panel.levels is None else panel.levels).isna()
    for name, values in () if panel.published is None else panel.published.items():
        gaps[name] = ~covered_rows(values, "mean")
    return gaps.iloc[-len(panel.data) :]


def first_open(panel: Panel, frequency: str) -> pd.Period:
    """The first period that is not wholly published, for some series. Holes in earlier periods do not count."""
    require_choice("frequency", frequency, (None, *PER_YEAR))
    dates = panel.data.index
    if not divides(dates, frequency):
        raise SettingError(
            "frequency",
            f"Calendar {PERIOD_NAMES[frequency]}s cannot be made of whole rows of these {frequency_name(dates)} "
            f"data, which end at {label(dates[-1])}; leave out {setting('frequency')}.",
        )
    periods: Any = periods_of(dates.append(future_dates(dates, 1)), frequency)
    gaps = unpublished(panel).to_numpy()
    if (ragged := gaps[::-1].cumprod(axis=0).sum(axis=0).max()) or gaps[periods[:-1] == periods[-2]].any():
        return periods[-1 - max(ragged, 1)]
    return periods[-1]


class Periods:
    """The calendar periods that a forecast completes, and the rows that their values need.

    Attributes:
        index: The periods, from `first`, or the first that is not wholly published, to the last that `future` completes.
        rows: The dates from a year before those periods, if the data reach so far, to the last of `future`. A series
            of a lower frequency may be differenced twice by year, so with such there are two years.
        back: How many of `rows` come before `future`.
    """

    def __init__(self, panel: Panel, future: pd.Index, frequency: str, first: Any = None) -> None:
        first, sample = first_open(panel, frequency) if first is None else first, panel.data.index
        beyond: Any = periods_of(future_dates(sample, len(future) + 1), frequency)[-1]
        if beyond == first:
            needed = np.sum(periods_of(future_dates(sample, 366), frequency) == first)
            raise SettingError(
                "horizon",
                f"The forecast ends at {label(future[-1])}, before the end of {first}. The horizon counts rows "
                f"of the data; give at least {setting('horizon', needed)}.",
            )
        self.frequency, self.index = frequency, pd.period_range(first, beyond - 1)
        known = sample if panel.levels is None else panel.levels.index
        # One row more shows that the earliest period is whole, even if it starts after a holiday.
        self.back = min(
            int(
                np.sum(
                    periods_of(known, frequency) >= first - PER_YEAR[frequency] * (1 + bool(panel.aggregate))
                )
            )
            + 1,
            len(known),
        )
        self.rows = known[len(known) - self.back :].append(future)


class Averages:
    """Turns values on consecutive `dates` into a unit of the calendar `periods`.

    A value is NaN if it needs a period that the dates do not cover. The levels of a `slow` series follow its own rule.
    """

    def __init__(
        self, dates: pd.Index, periods: pd.PeriodIndex, frequency: str, unit: str, slow: Slower | None = None
    ) -> None:
        self._unit, self._dates, self._slow = unit, dates, slow
        if unit == "q4q4":
            if not divides(dates, "Q"):
                raise SettingError(
                    "units", f'"q4q4" needs quarters, but the data are {frequency_name(dates)}; use "yoy".'
                )
            frequency, periods = "Q", periods.asfreq("Q", "end")
        self._frequency = frequency
        lag = PER_YEAR[frequency] if unit in ("yoy", "q4q4") else 1
        self._power = PER_YEAR[frequency] if unit == "annualized" else 1
        own = periods_of(_with_neighbours(dates), frequency).asi8
        self._starts = np.flatnonzero(np.diff(own[1:-1], prepend=own[1] - 1))
        self._counts = np.diff(self._starts, append=len(dates))
        covered = own[1:-1][self._starts]
        whole = np.where(np.isin(covered, own[[0, -1]]), np.nan, covered)
        self._now, self._before = _places(whole, periods.asi8), _places(whole, periods.asi8 - lag)

    def __call__(self, values: Float[np.ndarray, "... date"]) -> Float[np.ndarray, "... period"]:
        with np.errstate(over="ignore", invalid="ignore"):
            if self._slow is not None and self._slow.takes_levels(self._frequency, self._unit):
                values = self._slow.by_period(values, self._dates, self._frequency, self._unit)
            means = np.add.reduceat(values, self._starts, axis=-1) / self._counts
            means = np.concatenate([means, np.full_like(means[..., :1], np.nan)], axis=-1)
            now, before = means[..., self._now], means[..., self._before]
            if self._unit in ("model", "level"):
                return now
            if self._unit == "change":
                return now - before
            return 100 * np.expm1(self._power * (forward(now, "log") - forward(before, "log")))


def _with_neighbours(dates: Any) -> pd.Index:
    """The dates with one more at each end, which show whether the first and last periods are whole."""
    if isinstance(dates, pd.PeriodIndex):
        return dates[:1].shift(-1).append([dates, dates[-1:].shift(1)])
    earlier = pd.DatetimeIndex([dates[0] - (dates[1:] - dates[:-1]).min()])
    return earlier.append([dates, future_dates(dates, 1)])


def _places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Positions among the `known` ordinals, and -1 for those that are absent."""
    found = known == wanted[:, None]
    return np.where(found.any(axis=1), found.argmax(axis=1), -1)
