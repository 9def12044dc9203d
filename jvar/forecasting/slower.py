"""A series under `aggregate=` by quarter or year, so that its own periods reproduce what was published."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.aggregation import own_frequency, period_rows
from jvar.data.panel import Panel
from jvar.data.transforms import forward


class Slower(NamedTuple):
    """A series whose `published` values are the "mean", "sum" or "last" of so many `rows`, a quarter or a year."""

    how: str
    transform: str
    rows: int
    frequency: str
    published: pd.Series

    def covers(self, frequency: str) -> bool:
        """Whether each period of that frequency is made of whole periods of the series."""
        return frequency in (self.frequency, "Y")

    def is_transformed(self, frequency: str, unit: str) -> bool:
        """Whether the unit is the series' transformation from one of its own periods to the next."""
        return unit == "model" and self.transform != "level" and self.covers(frequency)

    def takes_levels(self, frequency: str, unit: str) -> bool:
        """Whether the unit is found from the levels. Otherwise it is the average of the model's values."""
        return unit != "model" or self.transform == "level" or self.covers(frequency)

    def known_levels(self, frequency: str) -> Float[np.ndarray, " date"]:
        """Levels that give the published values, and NaN in every period of `frequency` that those do not settle."""
        if self.how == "last":
            return self.published.to_numpy()
        even = self.published.bfill(limit=self.rows - 1).to_numpy() / (self.rows if self.how == "sum" else 1)
        return even if self.covers(frequency) else even * np.nan

    def by_period(
        self, levels: Float[np.ndarray, "... date"], dates: pd.Index, frequency: str, unit: str
    ) -> Float[np.ndarray, "... date"]:
        """Values whose plain average over each period of `frequency` is the series' value for it.

        Only its own periods are geometric. A year is then the mean, sum or last of the quarters.
        """
        if not self.covers(frequency):
            values, counts = _reduced(levels, dates, frequency, self.how)
            return values.repeat(counts, axis=-1)
        geometric = self.transform.startswith("log") and self.how != "last"
        if geometric:
            values, counts = _reduced(forward(levels, "log"), dates, self.frequency, "mean")
            values = np.exp(values) * (self.rows if self.how == "sum" else 1)
        else:
            values, counts = _reduced(levels, dates, self.frequency, self.how)
        values[..., counts < self.rows] = np.nan
        if self.is_transformed(frequency, unit):
            return forward(values, self.transform).repeat(counts, axis=-1)
        even = values.repeat(counts, axis=-1) / (self.rows if self.how == "sum" else 1)
        values, counts = _reduced(even, dates, frequency, self.how)
        return values.repeat(counts, axis=-1)


def slower(panel: Panel, name: str) -> Slower | None:
    """What is published of a series, if it has a lower frequency than the rows."""
    if panel.published is None or panel.aggregate is None or name not in panel.aggregate:
        return None
    published = panel.published.loc[:, name]
    rows, transform = period_rows(published), (panel.transforms or {}).get(name, "level")
    return Slower(panel.aggregate[name], transform, rows, own_frequency(published), published)


def _reduced(values: np.ndarray, dates: pd.Index, frequency: str, how: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean, sum or last of each period that the dates touch, and how many of them it has."""
    periods = pd.PeriodIndex(dates).asfreq(frequency, "end").asi8
    _, starts, counts = np.unique(periods, return_index=True, return_counts=True)
    if how == "last":
        return values[..., starts + counts - 1], counts
    return np.add.reduceat(values, starts, axis=-1) / (counts if how == "mean" else 1), counts
