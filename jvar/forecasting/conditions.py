"""What a user can say about the future, or about a past that might have been."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jvar.data.date_text import AmbiguousDates
from jvar.data.dates import Date, align_dates, label
from jvar.data.frames import as_frame
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.forecasting.combinations import Combination, as_text, require_weights
from jvar.forecasting.units import UNITS
from jvar.results.fitted_data import Table
from jvar.settings import SettingError, require_choice, require_number


@dataclass(frozen=True)
class Condition:
    """A value or a range for a series, or for a combination of series, on one date or on average over several.

    Args:
        series: Its name; or a weighted sum, as `{"long": 1, "short": -1}` or as the text `"long - short"`.
        dates: One date, or a pair (first, last) for the average from one to the other. They may lie in
            the sample, unless all is published there. A series under `aggregate=` also takes its own quarters or
            years, such as "2020Q2", and its units are then those of such periods. Where the fit took logarithms,
            averages of levels and growth rates are geometric: so the average of a year's "annualized" rates is
            exactly the "yoy" rate at its end.
        value: The value, in `units`.
        sd: With 0 the value holds in every path. Otherwise it is a reading with an error of this standard
            deviation, which the forecast weighs against its own view.
        units: "model", "level", "change", "annualized" or "yoy"; by default the forecast's `condition_units`,
            which can differ among the series of a sum.
        above, below: In place of a value, one or both ends of a range. Paths are drawn given that they lie
            in it, so they do not pile up at its ends.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> average = jvar.Condition("y1", ("1980Q1", "1980Q4"), 0.5)
        >>> reading = jvar.Condition("y2", "1980Q2", 1.0, sd=0.25)
        >>> spread = jvar.Condition("y3 - y2", "1980Q4", above=0, below=1)
        >>> scenario = jvar.forecast(fit, 8, conditions=[average, reading, spread])
    """

    series: Combination
    dates: Date | tuple[Date, Date]
    value: float | None = None
    _: dataclasses.KW_ONLY
    sd: float = 0.0
    units: str | None = None
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.series, Mapping | pd.Series):
            object.__setattr__(self, "series", weights := dict(self.series))
            require_weights(weights)
        if isinstance(self.dates, list) or (isinstance(self.dates, tuple) and len(self.dates) != 2):
            raise ValueError(
                f"The dates of a condition on {as_text(self.series)} must be one date, or a tuple (first, last) "
                f"for an average, not {self.dates!r}."
            )
        for name, number in self.numbers.items():
            require_number(name, number, above=-math.inf, subject=f"The {_NOUNS[name]} of {self}")
        if self.sd != 0:
            require_number("sd", self.sd, subject=f"The sd of {self}, unless it is 0,")
        require_choice("units", self.units, (None, *UNITS), subject=f"The units of {self}")
        self._require_one_kind()

    def __str__(self) -> str:
        if isinstance(self.dates, tuple):
            return f"{as_text(self.series)} from {label(self.dates[0])} to {label(self.dates[1])}"
        return f"{as_text(self.series)} at {label(self.dates)}"

    @property
    def numbers(self) -> dict[str, float]:
        """Those of `value`, `above` and `below` that were given."""
        return {name: number for name in _NOUNS if (number := getattr(self, name)) is not None}

    def _require_one_kind(self) -> None:
        if not self.numbers:
            raise SettingError(
                "value", f"The condition on {self} needs a value, or above= or below= for a range."
            )
        if self.value is not None and len(self.numbers) > 1:
            raise SettingError("value", f"The condition on {self} has both a value and a range; give one.")
        if self.value is None and self.sd:
            raise SettingError("sd", f"The range of {self} cannot have an sd; widen the range instead.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise SettingError(
                "above",
                f"Nothing is above {self.above:g} and below {self.below:g}, as the condition on {self} asks; "
                "swap the ends, or give one value.",
            )


_NOUNS = {"value": "value", "above": "lower end (above)", "below": "upper end (below)"}

Conditions = Condition | Table | Sequence[Condition | Table]
"""One condition, a table of them by date and series, or a list of either."""


def listed(conditions: Any, panel: Panel) -> Iterator[Condition]:
    """Each of `Conditions`, one by one. The dates of tables are made like the data's, but for aggregated series."""
    for item in conditions if isinstance(conditions, list | tuple) else [conditions]:
        if isinstance(item, Condition):
            yield item
            continue
        table = (
            item.to_frame() if isinstance(item, pd.Series) and item.name in (panel.aggregate or ()) else item
        )
        named = table if isinstance(table, pd.DataFrame | Mapping) else {}
        slow = [name for name in panel.aggregate or () if isinstance(named.get(name), Mapping | pd.Series)]
        for name in slow:
            yield from (Condition(name, *cell) for cell in pd.Series(named[name]).dropna().items())  # pyright: ignore
        if slow and not (table := {name: named[name] for name in named if name not in slow}):
            continue
        yield from (Condition(*cell) for cell in cells(table, panel.data.index, None, "conditions"))


def cells(table: Any, like: pd.Index, known: list[str] | None, what: str) -> Iterator[tuple[str, Any, float]]:
    """The name, date and value of each filled cell of a table by date. The names must be `known`, if any are."""
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
        raise ValueError(
            f"{what} must be a DataFrame with a row for each date and a column for each series, NaN where "
            f"free, not a {type(table).__name__}."
        )
    if isinstance(table, Mapping) and not all(isinstance(v, Mapping | pd.Series) for v in table.values()):
        raise ValueError(f"{what} must say the date of each value, as {{series: {{date: value}}}}.")
    frame = as_frame(table, what=what)
    if known is not None:
        select_names(known, list(frame.columns), "series")
    try:
        frame = align_dates(frame, like)
    except ValueError as error:
        raise ValueError(f"{what} cannot be matched to the forecast by date. {date_fault(error)}") from None
    for name, column in frame.items():
        for date, value in column.dropna().items():
            yield str(name), date, float(value)


def date_fault(error: Exception) -> str:
    """The reader's own cure for ambiguous dates is a keyword that scenarios do not have."""
    if isinstance(error, AmbiguousDates):
        return f"{str(error).partition(', and the other')[0]}; write dates like 2020Q2, 2020M4 or 2020-04-01."
    return str(error)
