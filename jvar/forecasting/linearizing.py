"""Conditions in any units, as linear conditions on the model's series."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.calendars import PERIOD_NAMES
from jvar.data.date_text import parse_dates
from jvar.data.dates import align_dates, frequency_name, label, listing, periods_per_year, span
from jvar.data.panel import Panel
from jvar.forecasting.combinations import weights_by_name
from jvar.forecasting.conditions import Condition, Conditions, date_fault, listed
from jvar.forecasting.periods import longer_period
from jvar.forecasting.slower import Slower, slower
from jvar.forecasting.units import UnitChoice, UnitConverter, named_units
from jvar.results.edge import published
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

    def past_weights(self, rows: int, count: int) -> Float[np.ndarray, " rows"]:
        """The weights on the model's values in the sample, found by raising each in turn.

        Known levels stand whatever those values are, so the base is not simply their sum.
        """
        near, used = min(self.converter.past, rows), self.weights != 0
        future = np.zeros((near + 1, len(self.weights) - self.converter.past, count))

        def base(size: float) -> np.ndarray:
            data = np.broadcast_to(size * np.eye(near + 1, near)[..., None], (near + 1, near, count))
            return np.nan_to_num(self.converter.base(data, future)[:, used])

        size = float(np.abs(base(0.0)).max()) or 1.0
        moved = base(size)
        weights = (moved[:-1] - moved[-1]) @ self.weights[used] / size
        return np.pad(weights * (np.abs(weights) > 1e-9 * np.abs(self.weights).max()), (rows - near, 0))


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

    def past_weights(self, rows: int, count: int) -> Float[np.ndarray, "rows count"]:
        """The condition's weights on a sample of this shape."""
        weights = np.zeros((rows, count))
        for term in self.terms:
            weights[:, term.converter.column] = term.past_weights(rows, count)
        return weights


def is_unpublished(panel: Panel, linear: LinearCondition) -> bool:
    """Whether the condition's part in the sample depends on values that the data leave open."""
    known = published(panel)
    weights = linear.past_weights(*panel.data.shape)[known.latent]
    sums = known.sums_of(known.latent)
    sums = sums[np.isin(known.column, [term.converter.column for term in linear.terms])]
    left = weights - np.linalg.lstsq(sums.T, weights)[0] @ sums if len(sums) else weights
    return bool(np.linalg.norm(left) > 1e-7 * np.linalg.norm(weights))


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

    def is_open(self, linear: LinearCondition) -> bool:
        """Whether a condition that ends before `dates` can be met."""
        return is_unpublished(self.panel, linear)

    def misplaced(self, condition: Condition, early: bool) -> str:
        """The refusal of a condition on `early` dates that are published, or has a date that is unknown."""
        if early:
            return (
                f"The condition on {condition} lies in the sample and is published, and the forecast runs from "
                f"{span(self.dates)}; drop it, or revise the data. To rewrite the past, use jvar.counterfactual."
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
    linear = [_linearize(timeline, one, stated) for one in listed(conditions, timeline.panel)]
    for one in linear:
        if one.last < 0 and not timeline.is_open(one):
            raise ValueError(timeline.misplaced(one.condition, early=True))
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
    if (own := _own_periods(timeline.panel, condition, list(shares))) is not None:
        return _of_own_periods(
            timeline, condition, *own, *next(zip(units.values(), shares.values(), strict=True))
        )
    first, last = _steps(timeline, condition, _ends(condition))
    terms = [timeline.term(name, unit, first) for name, unit in units.items()]
    for converter, weights in terms:
        _require_linear(condition, converter, average=first < last, summed=len(terms) > 1)
        start = len(weights) - len(timeline.dates)
        weights[start + first : start + last + 1] = 1 / (last + 1 - first)
        if converter.logged and converter.lag:
            weights -= np.roll(weights, -converter.lag)
        elif converter.change:
            weights -= np.roll(weights, -1)
    ends = _range(condition)
    if len(terms) > 1:
        for (converter, weights), share in zip(terms, shares.values(), strict=True):
            weights *= share * (100 * converter.power if converter.lag else 1)
        return LinearCondition(condition, terms, ends[0], ends[1], condition.sd, first, last)
    (share,) = shares.values()
    (lower, slope), (upper, _) = (
        _on_base(condition, terms[0].converter, end) for end in sorted(end / share for end in ends)
    )
    return LinearCondition(condition, terms, lower, upper, condition.sd * slope / abs(share), first, last)


def _range(condition: Condition) -> list[float]:
    ends = {"above": -math.inf, "below": math.inf}
    return [condition.numbers.get("value", condition.numbers.get(end, open_)) for end, open_ in ends.items()]


def _ends(condition: Condition) -> tuple:
    return condition.dates if isinstance(condition.dates, tuple) else (condition.dates,) * 2


def _own_periods(panel: Panel, condition: Condition, names: list[str]) -> tuple[Slower, tuple] | None:
    """For a condition on quarters or years of an aggregated series, that series and the first and last rows."""
    slow = [found for name in names if (found := slower(panel, name)) is not None]
    periods: list[Any] = (
        [longer_period(date, panel.data.index) for date in _ends(condition)] if slow else [None]
    )
    if any(period is None for period in periods):
        return None
    if len(names) > 1 or any(period.freqstr[0] != slow[0].frequency for period in periods):
        raise ValueError(
            f"The condition on {condition} must be on {slow[0].published.name} alone, and on the "
            f"{PERIOD_NAMES[slow[0].frequency]}s in which it is published: give one, or a pair (first, last) for "
            "their average."
        )
    frequency = pd.PeriodIndex(panel.data.index).freq
    return slow[0], (periods[0].asfreq(frequency, "start")[0], periods[1].asfreq(frequency, "end")[0])


def _of_own_periods(
    timeline: Timeline, condition: Condition, slow: Slower, ends: tuple, unit: str, share: float
) -> LinearCondition:
    """A condition on an aggregated series as it is published: its changes are from one of its periods to the next."""
    (first, last), name = _steps(timeline, condition, ends), str(slow.published.name)
    shown = UnitConverter(timeline.panel, name, unit)
    _require_linear(condition, shown, average=False, summed=False)
    # In the last period of a year, a second difference of years reaches back two more.
    converter, weights = term = timeline.term(
        name, "model" if slow.transform == "level" else "level", first - 24
    )
    start = len(weights) - len(timeline.dates) + first
    period = np.eye(slow.rows)[-1] if slow.how == "last" else np.full(slow.rows, 1 / slow.rows)
    count, summed = (last + 1 - first) // slow.rows, slow.how == "sum"
    lags = {"model": [slow.rows] * converter.order, "level": [], "yoy": [shown.lag]}.get(unit, [slow.rows])
    if start < sum(lags):
        raise ValueError(f"The condition on {condition} reaches back before the data; give a later date.")
    weights[start : start + count * slow.rows] = np.tile(period, count) / count
    weights *= slow.rows if summed and not converter.logged else 1
    for lag in lags:
        weights -= np.roll(weights, -lag)
    # A sum in logarithms is the geometric mean times the number of rows.
    offset = math.log(slow.rows) if summed and converter.logged and not lags else 0.0
    rows = slow.rows if unit == "annualized" else 1
    (lower, slope), (upper, _) = (
        _on_base(condition, shown, end) for end in sorted(end / share for end in _range(condition))
    )
    sd = condition.sd * rows * slope / abs(share)
    return LinearCondition(condition, [term], rows * lower - offset, rows * upper - offset, sd, first, last)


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


def _steps(timeline: Timeline, condition: Condition, ends: tuple) -> tuple[int, int]:
    """The positions of the first and last dates, where 0 is the first that can move."""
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
