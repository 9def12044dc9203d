"""Conditions in any units, as linear conditions on the model's series."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.date_text import parse_dates
from jvar.data.dates import align_dates, frequency_name, label, listing, periods_per_year, span
from jvar.data.panel import Panel
from jvar.forecasting.combinations import weights_by_name
from jvar.forecasting.conditions import Condition, Conditions, date_fault, listed
from jvar.forecasting.units import UnitChoice, UnitConverter, named_units
from jvar.settings import SettingError, require_number, setting


class Term(NamedTuple):
    """One series' part in a condition: `weights` times the base path of `converter`."""

    converter: UnitConverter
    weights: Float[np.ndarray, " date"]

    def model_weights(self, count: int) -> Float[np.ndarray, " count"]:
        """The weights that this puts on the model's last `count` values, whose sums the base is."""
        weights = self.weights[-count:]
        for _ in range(self.converter.order):
            weights = np.cumsum(weights[::-1])[::-1]
        return weights


@dataclass(frozen=True, eq=False)
class LinearCondition:
    """The sum of `terms` lies from `lower` to `upper`, or is both, up to an error of standard deviation `sd`.

    `first` and `last` are the positions of its dates among those that conditions can move.
    """

    condition: Condition
    terms: list[Term]
    lower: float
    upper: float
    sd: float
    first: int
    last: int

    def addends(self, data: np.ndarray, future: np.ndarray) -> Float[np.ndarray, "path addend"]:
        """What adds up to the conditioned quantity."""
        return np.hstack(
            [one.base(data, future)[:, weights != 0] * weights[weights != 0] for one, weights in self.terms]
        )


class Timeline:
    """The `dates` that conditions can move, which here follow the data. A counterfactual has its own."""

    def __init__(self, panel: Panel, dates: pd.Index) -> None:
        self.panel, self.dates = panel, dates

    @property
    def every(self) -> pd.Index:
        """The dates that a condition can name. They end with `dates`."""
        return self.panel.data.index.append(self.dates)

    def term(self, name: str, unit: str, first: int) -> Term:
        """A series' term without any weight yet, for a condition that starts at the position `first`."""
        converter = UnitConverter(self.panel, name, unit, back=max(-first, 0))
        return Term(converter, np.zeros(converter.past + len(self.dates)))

    def misplaced(self, condition: Condition, early: bool) -> str:
        """The refusal of a condition that ends too `early`, or has a date that is unknown."""
        if early:
            return (
                f"The condition on {condition} lies in the sample, and the forecast runs from {span(self.dates)}; "
                "drop it, or put the value in the data and fit again. To rewrite the past, use jvar.counterfactual."
            )
        return (
            f"The condition on {condition} is not on the dates of the forecast, {span(self.dates)}; correct the "
            "date or lengthen the horizon."
        )


def linear_conditions(
    timeline: Timeline, conditions: Conditions | None, units: UnitChoice
) -> list[LinearCondition]:
    """A table of conditions, a `Condition`, or a list of either, as linear ones on the dates of `timeline`."""
    stated = named_units(timeline.panel, units, "condition_units")
    if conditions is None:
        if units is not None:
            raise SettingError(
                "condition_units",
                f"condition_units was given without conditions; the result's units are {setting('units')}.",
            )
        return []
    linear = [_linearize(timeline, one, stated) for one in listed(conditions, timeline.panel.data.index)]
    summed = [one for one in linear if len(one.terms) > 1]
    if growing := sorted({term.converter.name for one in summed for term in one.terms if term.converter.lag}):
        warnings.warn(
            f"In a sum of series, the growth of {listing(growing)} is that of the logarithm, so the sum of the "
            "compounded rates in a table will be near the condition, and not at it: 4% in logarithms is 4.08%.",
            stacklevel=3,
        )
    return linear


def _linearize(timeline: Timeline, condition: Condition, stated: dict[str, str]) -> LinearCondition:
    shares = weights_by_name(condition.series, list(timeline.panel.data.columns))
    units = {name: _unit(timeline.panel, condition, name, stated) for name in shares}
    first, last = _steps(timeline, condition)
    terms = [timeline.term(name, unit, first) for name, unit in units.items()]
    for converter, weights in terms:
        _require_linear(condition, converter, average=first < last, summed=len(terms) > 1)
        start = len(weights) - len(timeline.dates)
        weights[start + first : start + last + 1] = 1 / (last + 1 - first)
        if converter.logged and converter.lag:
            weights -= np.roll(weights, -converter.lag)
        elif converter.change:
            weights -= np.roll(weights, -1)
    ends = [condition.numbers.get("value", condition.numbers.get(end, open_)) for end, open_ in _OPEN.items()]
    if len(terms) > 1:
        for (converter, weights), share in zip(terms, shares.values(), strict=True):
            weights *= share * (100 * converter.power if converter.lag else 1)
        return LinearCondition(condition, terms, ends[0], ends[1], condition.sd, first, last)
    (share,) = shares.values()
    (lower, slope), (upper, _) = (
        _on_base(condition, terms[0].converter, end) for end in sorted(end / share for end in ends)
    )
    return LinearCondition(condition, terms, lower, upper, condition.sd * slope / abs(share), first, last)


_OPEN = {"above": -math.inf, "below": math.inf}


def _unit(panel: Panel, condition: Condition, name: str, stated: dict[str, str]) -> str:
    unit, transform = condition.units or stated.get(name), (panel.transforms or {}).get(name, "level")
    if unit is None and transform != "level":
        raise ValueError(
            f"The fit transformed {name} by {transform}, so {next(iter(condition.numbers.values())):g} could be "
            f"a level or a change; say which with {setting('condition_units')}, as "
            f'{_linear_units(transform, panel.data.index)}"model" for the {transform}.'
        )
    return unit or "model"


def _linear_units(transform: str, dates: pd.Index) -> str:
    """The units besides "model" that a condition on a transformed series can have, to start a list."""
    dated = periods_per_year(dates) is not None
    if transform == "pctdiff":
        return '"annualized", or ' if dated else ""
    return '"level", "annualized", "yoy", or ' if dated and transform.startswith("log") else '"level", or '


def _steps(timeline: Timeline, condition: Condition) -> tuple[int, int]:
    """The positions of the first and last dates, where 0 is the first that can move."""
    ends = condition.dates if isinstance(condition.dates, tuple) else (condition.dates,) * 2
    every = timeline.every
    try:
        wanted = [align_dates(pd.DataFrame(index=pd.Index([date])), every).index[0] for date in ends]
    except (ValueError, TypeError) as error:
        cure = _average_cure(ends, every) or date_fault(error)
        raise ValueError(f"The condition on {condition} cannot be matched to one date. {cure}") from None
    if not all(date in every for date in wanted):
        raise ValueError(timeline.misplaced(condition, early=False))
    fixed = len(every) - len(timeline.dates)
    first, last = (int(np.flatnonzero(np.asarray(every == date))[0]) - fixed for date in wanted)
    if first > last:
        raise ValueError(f"The condition on {condition} ends before it starts; swap its dates.")
    if last < 0:
        raise ValueError(timeline.misplaced(condition, early=True))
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


def _require_linear(condition: Condition, converter: UnitConverter, average: bool, summed: bool) -> None:
    if converter.compounded:
        linear = converter.lag == 1 and not average and not summed
        cure = 'give it in "model" units' + ', or as "annualized" growth date by date' * (not summed)
    elif converter.logged and summed:
        linear, cure = bool(converter.lag), f'give {converter.name} in "model" units, or as a growth rate'
    else:
        linear = not converter.change if converter.logged else not converter.lag
        cure = 'give it in "level" units'
    if not linear:
        cure += "" if converter.logged else f", or fit {converter.name} in logarithms"
        raise ValueError(
            f'The condition on {condition} cannot be imposed in "{converter.unit}" units, which are not linear '
            f'in a series transformed by "{converter.transform}"; {cure}.'
        )


def _on_base(condition: Condition, converter: UnitConverter, value: float) -> tuple[float, float]:
    """A value in terms of the base, and its derivative, which carries a standard deviation across."""
    if math.isinf(value) or (not converter.lag and not converter.logged):
        return value, 1.0
    floor = -100 if converter.lag else 0
    require_number(
        "value", value, above=floor, subject=f'The value of {condition}, in "{converter.unit}" units,'
    )
    if not converter.lag:
        return math.log(value), 1 / value
    rate, slope = math.log1p(value / 100) / converter.power, 1 / (100 + value) / converter.power
    return (math.expm1(rate), slope * math.exp(rate)) if converter.compounded else (rate, slope)
