"""Binding a model to data: the kernel, its arguments, and the labels of what it records."""

import abc
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jvar.data.constraints import Constraint, constraints
from jvar.data.dates import future_dates, label
from jvar.data.panel import Panel
from jvar.error_models.base import ErrorModel, Sample
from jvar.priors.base import Layout, Prior
from jvar.priors.normal import Normal
from jvar.regression import Solver
from jvar.regression.autoregression import autoregression_variance, own_lags
from jvar.sampling.anchors import Anchors
from jvar.sampling.assembly import Assembly
from jvar.sampling.choice import choose_plan
from jvar.sampling.coefficients import ConstantCoefficients, MeanContext
from jvar.sampling.constrained import ConstrainedValues, constrain
from jvar.sampling.drift import Drift, with_drift
from jvar.sampling.dummy_prior import plan_with_dummies, with_dummies
from jvar.sampling.joint import AllEquations
from jvar.sampling.kernel import Kernel
from jvar.sampling.lower_bounds import LowerBounds, censored_cells, floors
from jvar.sampling.missing import MissingValues, observe
from jvar.sampling.parts import ErrorsBlock, PriorBlock
from jvar.sampling.problem import ERRORS, MEAN, OBSERVATION, PRIOR, Problem
from jvar.sampling.shadow import with_shadow
from jvar.sampling.stand_in import stand_in
from jvar.sampling.steady_state import about_steady_state
from jvar.sampling.sweep import FIELDS, Sweep
from jvar.sampling.units import Units, lag_matrix, measure_units
from jvar.variances.base import Draws

if TYPE_CHECKING:
    from jvar.sampling.dummy_observations import DummyObservations

EXOGENOUS_SD = 10.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """Checked data, with what the model says of them apart from its prior.

    `free` says whether each series' lags enter each equation. None means that all do.
    """

    panel: Panel
    lags: int
    errors: ErrorModel
    intercept: float | bool
    standardize: bool
    own_mean: Float[np.ndarray, " series"]
    periods_per_year: float
    free: Bool[np.ndarray, "equation series"] | None = None
    anchors: Anchors | None = None
    dummies: "DummyObservations | None" = None
    bounds: LowerBounds | None = None
    drift: Drift | None = None

    @cached_property
    def values(self) -> Float[np.ndarray, "date series"]:
        """The series, in the data's units. A value under its lower bound counts as at it."""
        values = self.panel.data.to_numpy()
        return np.maximum(values, floors(self.bounds, self.series_names)) if self.bounds else values

    @cached_property
    def censored(self) -> Bool[np.ndarray, "date series"]:
        """The cells that are at or under their lower bounds."""
        return censored_cells(self.bounds, self.panel)

    @cached_property
    def constraints(self) -> list[Constraint]:
        """What published values say of the missing cells."""
        return constraints(self.panel)

    @cached_property
    def with_stand_ins(self) -> Float[np.ndarray, "date series"]:
        """`values`, with a stand-in for each series of a lower frequency. Priors take their scales from these."""
        if self.panel.aggregate is None:
            return self.values
        values = self.values.copy()
        for column in self.panel.data.columns.get_indexer(list(self.panel.aggregate)):
            seen = np.flatnonzero(~np.isnan(values[:, column]))
            known = [one for one in self.constraints if one.column == column]
            known = known or [Constraint(column, int(row), np.ones(1), values[row, column]) for row in seen]
            values[:, column] = stand_in(known, len(values), seed=column)
        return values

    @cached_property
    def exog(self) -> Float[np.ndarray, "time exog"]:
        """The exogenous series on the fitted rows."""
        exog = self.panel.exog
        return (np.zeros((len(self.values), 0)) if exog is None else exog.to_numpy())[self.lags :]

    @cached_property
    def units(self) -> Units:
        """The way to the sampler's units."""
        return measure_units(self.with_stand_ins, self.exog, self.standardize, bool(self.intercept))

    @cached_property
    def standardised(self) -> tuple[Sample, Float[np.ndarray, "time deterministic"]]:
        """The series and the deterministic regressors in the sampler's units."""
        series, deterministic = self.units.standardise(self.with_stand_ins, self.exog)
        return Sample(series, self.standardize, self.periods_per_year), deterministic

    def row_dates(self, padding: int) -> np.ndarray:
        """The dates of the fitted rows and of the padding after them, as `Sample` has them."""
        index = self.panel.data.index
        dates = index[self.lags :].append(future_dates(index, padding))
        return np.asarray(dates) if dates.dtype.kind == "i" else np.array([label(date) for date in dates])

    @property
    def deterministic_sd(self) -> Float[np.ndarray, " deterministic"]:
        """The prior standard deviations of the deterministic regressors' coefficients."""
        return np.array([EXOGENOUS_SD] * self.exog.shape[1] + [float(self.intercept)] * bool(self.intercept))

    @property
    def lag_mask(self) -> Bool[np.ndarray, "equation lagged"]:
        """The lag coefficients that are not held at zero."""
        count = len(self.own_mean)
        return np.tile(np.ones((count, count), bool) if self.free is None else self.free, self.lags)

    @property
    def series_names(self) -> list[str]:
        """The names of the series."""
        return list(self.panel.data.columns)

    @property
    def lagged_names(self) -> list[str]:
        """A.L1, B.L1, …, A.L2, …"""
        return [f"{name}.L{lag + 1}" for lag in range(self.lags) for name in self.series_names]


class Options(NamedTuple):
    """How to sample. `pad_to` adds unused rows up to that many dates, so that samplers share a compilation.

    `free_holes` lets the changes in a hole ignore the change across it, as the runs in some stores do.
    """

    solver: str | Solver = "auto"
    sweep: Sweep | None = None
    single_precision: bool = False
    keep_local: bool = False
    pad_to: int = 0
    free_holes: bool = False


class Binding(NamedTuple):
    """A kernel and its argument. `log_evidence` computes the marginal likelihood, where that has a closed form."""

    kernel: Kernel
    problem: Any
    solver: str | Solver
    labels: dict[str, list[str]]
    log_evidence: Callable[[], float] | None = None


class JointPrior(eqx.Module):
    """A prior of the coefficients and the errors together, which brings its own sampler."""

    @abc.abstractmethod
    def _require_errors(self, errors: ErrorModel) -> None:
        """Refuse an error model that the prior does not go with."""

    @abc.abstractmethod
    def _bind(self, inputs: Inputs, options: Options) -> Binding:
        """The sampler. Needs double precision."""

    def _log_scaling(
        self, panel: Panel, lags: int, draws: Draws, steps: np.ndarray
    ) -> Float[np.ndarray, "draw step"] | None:
        """For analyses: what the prior adds to constant log variances so many `steps` after the last row, if anything."""
        return None

    def _concerns(self, panel: Panel, lags: int) -> list[str]:
        """What a user should know before fitting these data."""
        return []


def bind_sweep(prior: Prior, inputs: Inputs, options: Options) -> Binding:
    """The Gibbs sampler of a prior on the coefficients and an error model. Needs double precision."""
    (sample, deterministic), lags, names = inputs.standardised, inputs.lags, inputs.series_names
    if not lags:
        # The prior governs nothing, so it has no scales to draw or to record.
        prior, options = Normal(), options._replace(keep_local=False)
    padding = max(options.pad_to - len(sample.series), 0)
    sample = dataclasses.replace(sample, dates=inputs.row_dates(padding))
    series, count, sweep = sample.series, len(names), options.sweep or Sweep()
    regressors = np.hstack([lag_matrix(series, lags), deterministic])
    layout = Layout(
        mask=inputs.lag_mask,
        lag=np.repeat(np.arange(1, lags + 1), count),
        source=np.tile(np.arange(count), lags),
        series=series,
        regressors=regressors,
    )
    mean_context = MeanContext(
        regressors=np.pad(np.nan_to_num(regressors), ((0, padding), (0, 0))),
        own_mean=inputs.own_mean,
        own_start=own_lags(series, min(lags, 4)),
        innovation_sd=np.sqrt(autoregression_variance(series, min(lags, 4))),
        deterministic_variance=np.outer(prior.intercept_scale(layout), inputs.deterministic_sd) ** 2,
        free=None
        if layout.mask.all()
        else np.hstack([layout.mask, np.ones((count, deterministic.shape[1]), bool)]),
    )
    observation, observed = _observation(inputs, series, padding, options.free_holes)
    contexts = {
        MEAN: mean_context,
        OBSERVATION: observed,
        PRIOR: prior.prepare(layout),
        ERRORS: inputs.errors.prepare(sample),
    } | {block.name: block.prepare(sample) for block in sweep.added}
    complete = set(Sweep().names) <= set(sweep.names)
    plan = choose_plan(
        options.solver,
        options.single_precision,
        prior,
        contexts[PRIOR],
        inputs.errors,
        layout,
        padding,
        complete,
    )
    if inputs.dummies:
        plan = plan_with_dummies(plan, prior, options.solver, options.single_precision)
    parts = Assembly(
        observation,
        PriorBlock(prior, lags, options.keep_local),
        ConstantCoefficients(lags, plan.solver),
        ErrorsBlock(inputs.errors, plan.passes, plan.further),
        AllEquations(plan.rank, complete),
        contexts,
        {"group": prior.group_names(layout, names, inputs.lagged_names)}
        | inputs.errors.coords(sample, names),
    )
    if inputs.anchors:
        parts = about_steady_state(parts, inputs.anchors, inputs.panel, series, inputs.units, padding)
    if inputs.dummies:
        parts = with_dummies(parts, *inputs.dummies._rows(inputs), sweep)
    if inputs.censored.any():
        parts = with_shadow(
            parts, floors(inputs.bounds, names), inputs.censored, series, inputs.units, padding
        )
    # This comes last, since the drift's block must end the sweep.
    if inputs.drift:
        parts = with_drift(parts, inputs.drift, regressors, bool(inputs.intercept), inputs.periods_per_year)
    rows, labels = np.pad(np.ones(len(regressors)), (0, padding)), parts.labels
    model = prior, inputs.errors, parts.mean, parts.observation
    problem = Problem(rows, inputs.units, parts.contexts, {}, *model)  # pyright: ignore[reportArgumentType]
    by_name = {block.name: block for block in (*parts.owners, parts.joint)}
    kernel = Kernel(
        fields=(*FIELDS, *(block.name for block in (*parts.further, *sweep.added))),
        owners=(*parts.owners, *sweep.added),
        moves=(*(by_name[move] if isinstance(move, str) else move for move in sweep.moves), *parts.further),
    )
    for block in sweep.added:
        for dim, own in block.coords(sample, names).items():
            if list(labels.setdefault(dim, own)) != list(own):
                raise ValueError(
                    f"{block._title} labels the dimension {dim!r}, which another part has; rename it."
                )
    return Binding(kernel, problem, "joint" if plan.rank else plan.solver, labels)


def _observation(
    inputs: Inputs, series: np.ndarray, padding: int, free_holes: bool
) -> tuple[MissingValues, Any]:
    """The block of the latent values, and its context."""
    if inputs.panel.aggregate is None and (free_holes or not inputs.constraints):
        return MissingValues(inputs.lags), observe(series, padding)
    return ConstrainedValues(inputs.lags), constrain(
        inputs.panel, inputs.constraints, inputs.units, series, padding
    )
