"""What a scenario says about the future, as linear conditions on the model's series."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.date_text import AmbiguousDates, parse_dates
from jvar.data.dates import align_dates, frequency_name, label, periods_per_year, span
from jvar.data.frames import as_frame
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.forecasting.units import UNITS, UnitChoice, UnitConverter, named_units
from jvar.results.fitted_data import Date, Table
from jvar.settings import SettingError, require_choice, require_number, setting


@dataclass(frozen=True)
class Condition:
    """A value for one series on a future date, or for its average over several.

    Args:
        series: Its name.
        dates: One date, or a pair (first, last) for the average from one to the other. The first may lie in
            the sample. Where the fit took logarithms, averages of levels and growth rates are geometric: so
            the average of a year's "annualized" rates is exactly the "yoy" rate at its end.
        value: The value, in `units`.
        sd: With 0 the value holds in every path. Otherwise it is a reading with an error of this standard
            deviation, which the forecast weighs against its own view.
        units: "model", "level", "change", "annualized" or "yoy"; by default the forecast's `condition_units`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> average = jvar.Condition("y1", ("1980Q1", "1980Q4"), 0.5)
        >>> reading = jvar.Condition("y2", "1980Q2", 1.0, sd=0.25)
        >>> scenario = jvar.forecast(fit, 8, conditions=[average, reading])
    """

    series: str
    dates: Date | tuple[Date, Date]
    value: float
    _: dataclasses.KW_ONLY
    sd: float = 0.0
    units: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.dates, list) or (isinstance(self.dates, tuple) and len(self.dates) != 2):
            raise ValueError(
                f"The dates of a condition on {self.series} must be one date, or a tuple (first, last) "
                f"for an average, not {self.dates!r}."
            )
        require_number("value", self.value, above=-math.inf, subject=f"The value of {self}")
        if self.sd != 0:
            require_number("sd", self.sd, subject=f"The sd of {self}, unless it is 0,")
        require_choice("units", self.units, (None, *UNITS), subject=f"The units of {self}")

    def __str__(self) -> str:
        if isinstance(self.dates, tuple):
            return f"{self.series} from {label(self.dates[0])} to {label(self.dates[1])}"
        return f"{self.series} at {label(self.dates)}"


Conditions = Condition | Table | Sequence[Condition | Table]
"""One condition, a table of them by date and series, or a list of either."""


@dataclass(frozen=True, eq=False)
class LinearCondition:
    """`weights` times the base path of `converter` is `target`, up to an error of standard deviation `sd`."""

    condition: Condition
    converter: UnitConverter
    weights: Float[np.ndarray, " past+horizon"]
    target: float
    sd: float

    @property
    def future_weights(self) -> Float[np.ndarray, " horizon"]:
        """The weights that this puts on the model's future values, whose sums the base is."""
        weights = self.weights[self.converter.past :]
        for _ in range(self.converter.order):
            weights = np.cumsum(weights[::-1])[::-1]
        return weights

    def terms(self, data: np.ndarray, future: np.ndarray) -> Float[np.ndarray, "path term"]:
        """What must add up to the target."""
        used = self.weights != 0
        return self.converter.base(data, future)[:, used] * self.weights[used]


def linear_conditions(
    panel: Panel, dates: pd.Index, conditions: Conditions | None, units: UnitChoice
) -> list[LinearCondition]:
    """A table of conditions, a `Condition`, or a list of either, as linear ones on the future `dates`."""
    stated = named_units(panel, units, "condition_units")
    if conditions is None:
        if units is not None:
            raise SettingError(
                "condition_units",
                f"condition_units was given without conditions; the result's units are {setting('units')}.",
            )
        return []
    return [_linearize(panel, dates, condition, stated) for condition in _listed(panel, conditions)]


def cells(table: Any, like: pd.Index, known: list[str], what: str) -> Iterator[tuple[str, Any, float]]:
    """The name, date and value of each filled cell of a table by date."""
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
        raise ValueError(
            f"{what} must be a DataFrame with a row for each date and a column for each series, NaN where "
            f"free, not a {type(table).__name__}."
        )
    if isinstance(table, Mapping) and not all(isinstance(v, Mapping | pd.Series) for v in table.values()):
        raise ValueError(f"{what} must say the date of each value, as {{series: {{date: value}}}}.")
    frame = as_frame(table, what=what)
    select_names(known, list(frame.columns), "series")
    try:
        frame = align_dates(frame, like)
    except ValueError as error:
        raise ValueError(f"{what} cannot be matched to the forecast by date. {_date_fault(error)}") from None
    for name, column in frame.items():
        for date, value in column.dropna().items():
            yield str(name), date, float(value)


def _listed(panel: Panel, conditions: Any) -> Iterator[Condition]:
    for item in conditions if isinstance(conditions, list | tuple) else [conditions]:
        if isinstance(item, Condition):
            yield item
        else:
            filled = cells(item, panel.data.index, list(panel.data.columns), "conditions")
            yield from (Condition(*cell) for cell in filled)


def _linearize(
    panel: Panel, dates: pd.Index, condition: Condition, stated: dict[str, str]
) -> LinearCondition:
    (name,), _ = select_names(list(panel.data.columns), str(condition.series), "series")
    unit, transform = condition.units or stated.get(name), (panel.transforms or {}).get(name, "level")
    if unit is None and transform != "level":
        raise ValueError(
            f"The fit transformed {name} by {transform}, so {condition.value:g} could be a level or a change; "
            f"say which with {setting('condition_units')}, as "
            f'{_linear_units(transform, panel.data.index)}"model" for the {transform}.'
        )
    first, last = _steps(panel.data.index, dates, condition)
    converter = UnitConverter(panel, name, unit or "model", back=max(-first, 0))
    _require_linear(condition, converter, average=first < last)
    weights = np.zeros(converter.past + len(dates))
    weights[converter.past + first : converter.past + last + 1] = 1 / (last + 1 - first)
    if converter.logged and converter.lag:
        weights -= np.roll(weights, -converter.lag)
    elif converter.change:
        weights -= np.roll(weights, -1)
    target, slope = _on_base(condition, converter)
    return LinearCondition(condition, converter, weights, target, condition.sd * slope)


def _linear_units(transform: str, dates: pd.Index) -> str:
    """The units besides "model" that a condition on a transformed series can have, to start a list."""
    dated = periods_per_year(dates) is not None
    if transform == "pctdiff":
        return '"annualized", or ' if dated else ""
    return '"level", "annualized", "yoy", or ' if dated and transform.startswith("log") else '"level", or '


def _steps(sample: pd.Index, dates: pd.Index, condition: Condition) -> tuple[int, int]:
    """The positions of the first and last dates, where 0 is the first forecast."""
    ends = condition.dates if isinstance(condition.dates, tuple) else (condition.dates,) * 2
    every = sample.append(dates)
    try:
        wanted = [align_dates(pd.DataFrame(index=pd.Index([date])), every).index[0] for date in ends]
    except (ValueError, TypeError) as error:
        cure = _average_cure(ends, every) or _date_fault(error)
        raise ValueError(f"The condition on {condition} cannot be matched to one date. {cure}") from None
    if not all(date in every for date in wanted):
        raise ValueError(
            f"The condition on {condition} is not on the dates of the forecast, {span(dates)}; correct the "
            "date or lengthen the horizon."
        )
    first, last = (int(np.flatnonzero(np.asarray(every == date))[0]) - len(sample) for date in wanted)
    if first > last:
        raise ValueError(f"The condition on {condition} ends before it starts; swap its dates.")
    if last < 0:
        raise ValueError(
            f"The condition on {condition} lies in the sample, and the forecast runs from {span(dates)}; "
            "drop it, or put the value in the data and fit again."
        )
    return first, last


def _average_cure(ends: tuple, dates: pd.Index) -> str | None:
    """What to write for periods that are longer than the data's, such as years beside quarters."""
    try:
        start, end = (parse_dates([label(date)]) for date in ends)
    except ValueError:
        return None
    if not (
        isinstance(dates, pd.PeriodIndex)
        and isinstance(start, pd.PeriodIndex)
        and isinstance(end, pd.PeriodIndex)
    ):
        return None
    first, last = label(start.asfreq(dates.freq, "start")[0]), label(end.asfreq(dates.freq, "end")[0])
    return (
        f"The data are {frequency_name(dates)}: for the average, give jvar.Condition the dates {(first, last)}, "
        f"or in a file with the columns series, date, until and value, put {first} under date and {last} under until."
    )


def _date_fault(error: Exception) -> str:
    """The reader's own cure for ambiguous dates is a keyword that scenarios do not have."""
    if isinstance(error, AmbiguousDates):
        return f"{str(error).partition(', and the other')[0]}; write dates like 2020Q2, 2020M4 or 2020-04-01."
    return str(error)


def _require_linear(condition: Condition, converter: UnitConverter, average: bool) -> None:
    if converter.compounded:
        linear = converter.lag == 1 and not average
        cure = 'give it in "model" units, or as "annualized" growth date by date'
    else:
        linear = not converter.change if converter.logged else not converter.lag
        cure = 'give it in "level" units'
    if not linear:
        cure += "" if converter.logged else f", or fit {converter.name} in logarithms"
        raise ValueError(
            f'The condition on {condition} cannot be imposed in "{converter.unit}" units, which are not linear '
            f'in a series transformed by "{converter.transform}"; {cure}.'
        )


def _on_base(condition: Condition, converter: UnitConverter) -> tuple[float, float]:
    """The value in terms of the base, and its derivative, which carries a standard deviation across."""
    value = float(condition.value)
    if not converter.lag and not converter.logged:
        return value, 1.0
    floor = -100 if converter.lag else 0
    require_number(
        "value", value, above=floor, subject=f'The value of {condition}, in "{converter.unit}" units,'
    )
    if not converter.lag:
        return math.log(value), 1 / value
    rate, slope = math.log1p(value / 100) / converter.power, 1 / (100 + value) / converter.power
    return (math.expm1(rate), slope * math.exp(rate)) if converter.compounded else (rate, slope)
