"""History as it would have been, had some shocks given another path."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import Date, label, listing, locate, span
from jvar.data.panel import Panel
from jvar.forecasting.alterations import with_first_values
from jvar.forecasting.conditioning import FAR, MOST_STRAINED, WILD, report_rounding
from jvar.forecasting.conditions import Condition, Conditions
from jvar.forecasting.least_shifts import NEGLIGIBLE, Unmet, factor, shift_into_ranges, stuck_text
from jvar.forecasting.linearizing import LinearCondition, Term, Timeline, linear_conditions
from jvar.forecasting.shock_sizes import shock_record
from jvar.forecasting.targets import Targets
from jvar.forecasting.units import UnitChoice, UnitConverter, named_units, warn_of_rates
from jvar.results.batches import DrawChoice, SeriesChoice, first_draw, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, fitted_position, panel_of
from jvar.results.recursion import propagate
from jvar.sampling.lower_bounds import shadow_panel
from jvar.settings import SettingError, setting
from jvar.structural.base import Identification, Structure, gather, keep_date_if_used, require_scheme
from jvar.structural.overflow import quiet_overflow

_AFTERMATH = 12


def counterfactual(
    fit: Fit,
    conditions: Conditions,
    *,
    identify: Identification,
    shocks: SeriesChoice,
    units: UnitChoice = None,
    condition_units: UnitChoice = None,
    start: Date | None = None,
    at: Date | None = None,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """The fitted dates, had the chosen shocks met some conditions, as (chain, draw, time, series).

    In each draw those shocks change as little as possible: by the least sum of squares, in standard deviations
    of their own dates. They change from the first condition's date to the last one's. Every other shock stays as
    it was, and so do the coefficients and the volatility. So imposing what happened returns the data.
    `jvar.scenario_shocks` says how large the changes had to be.

    For a series with a lower bound, both the conditions and the result are of its shadow. So holding it at the bound asks
    what would have happened had the shadow not gone under.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        conditions: As in `forecast`, on fitted dates. A range moves history just as far as its nearer end, and a
            value with an `sd` counts each `sd` by which it is missed as much as one of a shock.
        identify: How the shocks are identified.
        shocks: The shocks that change. None means all that the scheme identifies.
        units, condition_units: As in `forecast`.
        start: An earlier date from which the shocks may change, as they must for a series that responds late.
        at: Matters only to schemes that are applied at one date, such as `Signs`; by default the last.
        series: The series to return. Conditions can be on others.
        draws: The number of draws to use from each chain, or their positions.
        seed: For the schemes that draw random numbers, such as `Signs` and `Proxy`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> higher = fit.data.loc["1975Q1":"1976Q4", ["y3"]] + 1
        >>> jvar.counterfactual(fit, higher, identify=jvar.Recursive(), shocks="y3").shape
        (2, 100, 79, 3)
    """
    fit = judged_draws(fit, draws)
    require_scheme(identify)
    chosen, columns = identify.movable(fit, shocks)
    panel = shadow_panel(fit.model.lower_bound, panel_of(fit))
    dates, (names, _) = fitted_dates(fit), select_series(fit, series)
    stated = named_units(panel, units, "units")
    shown = {name: stated.get(name, "model") for name in names}
    warn_of_rates(panel, shown)
    converters = [_Rewriter(panel, name, unit) for name, unit in shown.items()]
    wanted = linear_conditions(_Past(panel, dates), [] if conditions is None else conditions, condition_units)
    first = _first_change(fit, wanted, start)
    revision = _Revision(Targets(wanted, len(dates) - first), first, chosen, columns)

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        data, change = structure.view.data, revision.change(structure)
        return np.stack([one.rewritten(data, change)[:, -len(dates) :] for one in converters], axis=-1)

    coords, count = {"time": dates.rename("time"), "series": names}, first_draw(fit).count
    work = 32 * count * (count + len(dates) + len(wanted) * revision.targets.steps)
    result = gather(fit, identify, fitted_position(fit, at), seed, compute, "counterfactual", coords, work)
    sizes = revision.report()
    record = shock_record(
        sizes, np.linalg.norm(sizes, axis=(1, 2)), dates[first:], chosen, type(identify).__name__
    )
    return with_first_values(keep_date_if_used(result, identify).assign_attrs(units=shown, shocks=record))


def changed_rows(paths: xr.DataArray, end: Date | None) -> slice:
    """The positions among a counterfactual's dates from the first change to `end`, or to a while after the last."""
    dates = paths.get_index("time")
    changed = np.flatnonzero(dates.isin(paths.attrs.get("shocks", {}).get("dates", [])))
    if paths.name != "counterfactual" or not len(changed):
        raise ValueError(
            "This needs what jvar.counterfactual returned, with the dates on which its shocks change."
        )
    last = changed[-1] + max(len(changed), _AFTERMATH) if end is None else locate(dates, end)
    if last < changed[0]:
        raise SettingError(
            "end",
            f"Nothing changes before {label(dates[changed[0]])}; give a later {setting('end')}, or none.",
        )
    return slice(int(changed[0]), int(last) + 1)


def _first_change(fit: Fit, wanted: list[LinearCondition], start: Date | None) -> int:
    """The position of the first date whose shocks may change."""
    if not wanted:
        raise ValueError("The conditions hold no values; give the path that history should have taken.")
    earliest = min(wanted, key=lambda linear: linear.first)
    first = max(earliest.first, 0) if start is None else fitted_position(fit, start)
    if first > max(earliest.first, 0):
        raise SettingError(
            "start",
            f"The shocks would first change in {label(start)}, after the condition on {earliest.condition} "
            f"begins; give an earlier {setting('start')}, or none.",
        )
    return first


class _Rewriter(UnitConverter):
    """A converter for the whole sample. In place of a future it takes changes to the model's last values."""

    def __init__(self, panel: Panel, name: str, unit: str) -> None:
        super().__init__(panel, name, unit, back=len(panel.data))

    def base(self, data: np.ndarray, future: Float[np.ndarray, "draw last series"]) -> np.ndarray:
        base, change = super().base(data, data[:, :0]), future[..., self.column]
        for _ in range(self.order):
            change = np.cumsum(change, axis=1)
        base[:, base.shape[1] - change.shape[1] :] += change
        return base

    def rewritten(self, data: np.ndarray, change: Float[np.ndarray, "draw last series"]) -> np.ndarray:
        """The changed sample in this unit."""
        if not self.compounded:
            return self.whole_path(data, change)
        rates, count = self.base(data, data[:, :0]), change.shape[1]
        levels = self._compound(rates)
        levels[:, -count:] *= np.cumprod(((1 + self.base(data, change)) / (1 + rates))[:, -count:], axis=1)
        return self._of_levels(levels)


class _Past(Timeline):
    """The fitted dates."""

    @property
    def every(self) -> pd.Index:
        return self.panel.data.index

    def term(self, name: str, unit: str, first: int) -> Term:
        converter = _Rewriter(self.panel, name, unit)
        return Term(converter, np.zeros(converter.past))

    def is_open(self, linear: LinearCondition) -> bool:
        return False

    def misplaced(self, condition: Condition, early: bool) -> str:
        return (
            f"The condition on {condition} is not on the fitted dates, {span(self.dates)}; correct the date, or for "
            "the future use jvar.forecast."
        )


class _Revision:
    """The least change of the chosen shocks, from the position `first` on, that meets the `targets`."""

    def __init__(self, targets: Targets, first: int, names: list[str], columns: np.ndarray) -> None:
        self.targets, self._names, self._columns = targets, names, columns
        self._dates = slice(first, first + targets.steps)
        self._sizes: list[np.ndarray] = []
        self._far, self._missed, self._blocked = np.zeros((3, len(targets)), dtype=int)

    def change(self, structure: Structure) -> Float[np.ndarray, "draw last series"]:
        """What that adds to the series, up to the end of the sample."""
        view, targets, dates = structure.view, self.targets, self._dates
        positions = range(dates.start, dates.stop if view.changes_with_date else dates.start + 1)
        impact = np.stack([structure.impact(at)[..., self._columns] for at in positions], axis=1)
        of_errors = targets.effects(targets.responses(view, dates))
        # Each error on its own, which is enough to measure a condition's units.
        variance = np.einsum("dcts,dts->dc", of_errors**2, view.error_variance()[:, dates])
        spread = np.sqrt(variance + targets.sd**2)
        effects = (of_errors.swapaxes(1, 2) @ impact).swapaxes(1, 2).reshape(*spread.shape, -1)
        errors = np.zeros((view.size, view.rows - dates.start, view.count, 1))
        value, magnitude = targets.measure(view.data, errors[..., 0])
        shift = self._shift(effects / spread[..., None], value, magnitude, spread)
        self._sizes.append(sizes := shift[:, : effects.shape[2], 0].reshape(view.size, targets.steps, -1))
        errors[:, : targets.steps] = impact @ sizes[..., None]
        change = propagate(view.lag_coef_over(slice(dates.start, view.rows)), errors)[..., 0]
        self._missed += targets.missed(targets.measure(view.data, change)[0], magnitude, spread).sum(axis=0)
        self._far += np.sum(np.abs(targets.gap(value)) > FAR * spread, axis=0)
        return change

    def report(self) -> Float[np.ndarray, "draw step shock"]:
        """The changes of the shocks so far, with a warning if they are absurd."""
        sizes = np.concatenate(self._sizes)
        if blocked := np.flatnonzero(self._blocked > MOST_STRAINED * len(sizes)).tolist():
            raise ValueError(
                f"The range of {self.targets.names(blocked)} cannot be met by shocks to {listing(self._names)} "
                f"together with the other conditions; widen or drop it, or name more {setting('shocks')}."
            )
        if self._missed.any():
            report_rounding(self.targets, self._missed / len(sizes), self._names, "draws")
        if far := np.flatnonzero(self._far > len(sizes) / 2).tolist():
            warnings.warn(
                f"The counterfactual puts {self.targets.names(far)} over {FAR} standard deviations from the data; "
                "check the units. Growth rates are in percent, and model units are not multiplied by 100.",
                stacklevel=3,
            )
        elif (share := np.mean(np.abs(sizes).max(axis=(1, 2)) > WILD)) > MOST_STRAINED:
            warnings.warn(
                f"The counterfactual needs shocks to {listing(self._names)} of over {WILD} standard deviations in "
                f"{share:.0%} of the draws, and a linear model says little about such. Let more shocks change, or "
                "give the conditions a standard deviation, as in jvar.Condition(..., sd=).",
                stacklevel=3,
            )
        return sizes

    def _shift(
        self, effects: np.ndarray, value: np.ndarray, magnitude: np.ndarray, spread: np.ndarray
    ) -> np.ndarray:
        targets, equal, ranged = self.targets, self.targets.equal, self.targets.ranged
        if (idle := np.linalg.norm(effects, axis=2) <= NEGLIGIBLE).any():
            raise self._unmet(list(range(len(targets))), effects, idle)
        effects = targets.with_readings(effects, spread)
        # Shocks that undo each other can grow from date to date, and would make much of a rounding error.
        gap = np.where(np.abs(gap := targets.gap(value)) > 1e-13 * magnitude, gap, 0) / spread
        try:
            factored = factor(effects[:, equal])
        except Unmet as error:
            raise self._unmet(equal, effects[:, equal], error.stuck) from None
        shift = factored.shift(gap[:, equal, None])
        if not ranged:
            return shift
        value = value[:, ranged] / spread[:, ranged] + (effects[:, ranged] @ shift)[..., 0]
        lower, upper = (end[ranged] / spread[:, ranged] - value for end in (targets.lower, targets.upper))
        further, stuck = shift_into_ranges(factored.left_of(effects[:, ranged]), lower, upper)
        self._blocked[ranged] += stuck.sum(axis=0)
        return shift + further

    def _unmet(self, numbers: list[int], effects: np.ndarray, stuck: np.ndarray) -> ValueError:
        names = [self.targets.names([number]) for number in numbers]
        return ValueError(
            f"{stuck_text(names, effects, stuck, listing(self._names))}. Drop the condition, let the shocks change "
            f"earlier with {setting('start')}, or name more {setting('shocks')}."
        )
