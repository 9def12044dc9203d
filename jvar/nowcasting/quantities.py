"""One series in some units on some dates or calendar periods, as a function of its path in the model's units."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import Date, dates_like, future_dates, label, span
from jvar.data.panel import Panel
from jvar.forecasting.periods import Periods, first_open, longer_period, periods_of
from jvar.forecasting.units import PeriodConverter, UnitConverter
from jvar.settings import SettingError

_MOST_AHEAD = 1000


class Calendar(NamedTuple):
    """Consecutive `dates` of the data, or calendar periods of a `frequency`, which end within the first `rows` rows."""

    dates: pd.Index
    frequency: str | None
    rows: int


def calendar_of(panel: Panel, date: Date) -> Calendar:
    """The calendar of one date, which may be a quarter or a year of several rows."""
    sample = panel.data.index
    every = sample.append(future_dates(sample, _MOST_AHEAD))
    if (period := longer_period(date, sample)) is not None:
        frequency = period.freqstr[0]
        first_open(panel, frequency)
        dates, found = period, np.flatnonzero(periods_of(every, frequency) == period[0])
    else:
        try:
            dates = dates_like(pd.Index([date]), sample)
        except (ValueError, TypeError) as error:
            raise SettingError("date", f"{date!r} is not one date, quarter or year. {error}") from None
        frequency, found = None, np.flatnonzero(np.asarray(every == dates[0]))
    if not len(found) or found[-1] == len(every) - 1:
        raise SettingError(
            "date",
            f"{label(date)} is neither in the data, which run from {span(sample)}, nor among the {_MOST_AHEAD} dates "
            "after them; correct it.",
        )
    return Calendar(dates, frequency, int(found[-1]) + 1)


class Quantity:
    """What `forecast` and `imputed` would report of a path, given what the `panel` knows of the series' levels."""

    def __init__(self, panel: Panel, name: str, unit: str, calendar: Calendar) -> None:
        self.name, self.unit, self._calendar, self._shape = name, unit, calendar, panel.data.shape
        # A forecast has at least one row, which here may be a placeholder.
        self._ahead = max(calendar.rows - len(panel.data), 1)
        if calendar.frequency is None:
            back = max(len(panel.data) - calendar.rows + len(calendar.dates), 0)
            self._converter = UnitConverter(panel, name, unit, back)
        else:
            future = future_dates(panel.data.index, self._ahead)
            periods = Periods(panel, future, calendar.frequency, first=calendar.dates[0])
            self._converter = PeriodConverter(panel, name, unit, periods)
        self.column, self.dates = self._converter.column, calendar.dates

    def __call__(self, paths: Float[np.ndarray, "path row"]) -> Float[np.ndarray, "path date"]:
        """The values, from paths that start with the data and reach at least to the calendar's end."""
        (rows, count), dates = self._shape, len(self._calendar.dates)
        paths = np.hstack([paths, paths[:, -1:]])[:, : rows + self._ahead, None]
        data, future = np.split(np.broadcast_to(paths, (*paths.shape[:2], count)), [rows], axis=1)
        if self._calendar.frequency is not None:
            return self._converter.convert(data, future)[:, :dates]
        values = self._converter.whole_path(data, future)
        stop = values.shape[1] - (rows + self._ahead - self._calendar.rows)
        return values[:, stop - dates : stop]

    def slopes(
        self,
        start: Float[np.ndarray, " row"],
        move: Float[np.ndarray, " row"],
        directions: Float[np.ndarray, "direction row"],
    ) -> Float[np.ndarray, "direction date"]:
        """The derivatives in some directions, averaged along the line from `start` to `start` + `move`.

        Those of directions that add up to the move add up to the change in the quantity, also in compounded units.
        """
        size = np.abs(directions).max(axis=1, keepdims=True, initial=0) / (1e-3 * np.std(np.diff(start)))
        steps = directions / np.where(size > 0, size, 1)
        total = np.zeros((len(directions), len(self._calendar.dates)))
        for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True) if len(directions) else ():
            point = start + (1 + node) / 2 * move
            total += weight * (self(point + steps) - self(point - steps)) / 4
        return total * size
