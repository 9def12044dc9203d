"""The mean equation with constant coefficients, and the move of those."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar import blocks
from jvar.change import Change
from jvar.distributions import random
from jvar.priors.base import Proposal, own_proposal
from jvar.regression import Alternative, Bhattacharya, Collapsed, Precision, Solver
from jvar.regression.equations import equation_weights
from jvar.sampling.problem import MEAN, PRIOR, MeanEquation, Problem
from jvar.sampling.state import State
from jvar.sampling.units import Units, lag_matrix
from jvar.variances.base import Record


class MeanContext(NamedTuple):
    """The regressors, with zeros in the gaps, and the prior mean of each own first lag.

    `own_start` and `innovation_sd` are the coefficients and the residual standard deviation of each series'
    autoregression on its first few lags. Coefficients outside `free` are held at zero; None means that none is.
    """

    regressors: Float[np.ndarray, "time regressor"]
    own_mean: Float[np.ndarray, " series"]
    own_start: Float[np.ndarray, "series lag"]
    innovation_sd: Float[np.ndarray, " series"]
    deterministic_variance: Float[np.ndarray, "series deterministic"]
    free: Bool[np.ndarray, "series regressor"] | None = None

    def restrict(self, values: Float[Array, "series column"]) -> Float[Array, "series column"]:
        """Values for the first regressors or for all, with zeros where a coefficient is held at zero."""
        return values if self.free is None else jnp.where(self.free[:, : values.shape[1]], values, 0.0)


class Rows(NamedTuple):
    """The regressions that a solver gets: `rotation` @ (`response` - B `regressors`ᵀ) has the precisions `weight`."""

    regressors: Float[Array, "row regressor"]
    response: Float[Array, "equation row"]
    weight: Float[Array, "shock row"]
    rotation: Float[Array, "shock equation"] | None


class ConstantCoefficients(MeanEquation):
    """yₜ = Bxₜ + εₜ. The block owns `deviation`, and records B as `coef`."""

    lags: int
    solver: Solver = Precision()

    def regression(self, state: State, problem: Problem) -> tuple[Array, Array]:
        context, series = problem.contexts[MEAN], problem.series(state)
        regressors = jnp.asarray(context.regressors)
        if problem._observation.has_latent(problem):
            regressors = jnp.hstack([lag_matrix(series, self.lags), regressors[:, self._lagged(problem) :]])
        return regressors, self._response(series, regressors, problem)

    def residual(self, state: State, problem: Problem) -> Array:
        (regressors, response), first = self.regression(state, problem), self._first_free(problem)
        return response - regressors[:, first:] @ state.deviation[:, first:].T

    def coefficients(self, state: State, problem: Problem) -> Array:
        return state.deviation + jnp.eye(*state.deviation.shape) * problem.contexts[MEAN].own_mean[:, None]

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> Array:
        """A random start, scattered about independent autoregressions by half their errors' size.

        In levels the errors are a hundredth of the series, so a scatter of the series' size would take long to undo.
        """
        context, first = problem.contexts[MEAN], self._first_free(problem)
        count, width = len(context.own_mean), context.regressors.shape[1]
        spread = jnp.sqrt(jnp.mean(jnp.square(context.regressors), axis=0))
        noise = random.normal(key, (count, width)) * 0.5 / width**0.5
        deviation = noise * context.innovation_sd[:, None] / jnp.maximum(spread, 1e-100) * (spread > 0)
        own = jnp.asarray(context.own_start).at[:, :1].add(-context.own_mean[:, None])
        own = (jnp.eye(count)[:, None] * own[:, :, None]).reshape(count, own.size)
        deviation = context.restrict(deviation.at[:, : own.shape[1]].add(own).at[:, :first].set(0.0))
        # Take the mean out of the residuals: with series in levels, a factor would absorb it and keep it.
        state, rows = state._replace(deviation=deviation), jnp.asarray(problem.rows)
        regressors = problem.regressors(state)
        mean = rows @ regressors / rows.sum() * (jnp.arange(width) >= first)
        size = jnp.sum(rows @ jnp.square(regressors[:, first:])) + 1e-100
        return deviation + context.restrict(jnp.outer(rows @ problem.residual(state), mean / size))

    def precompute(self, problem: Problem) -> PyTree:
        """The solver's design, unless latent values keep changing it."""
        if problem._observation.has_latent(problem):
            return None
        regressors = self._fixed_regressors(problem)
        return self.solver.prepare(regressors[:, self._first_free(problem) :], len(problem.units.scale))

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        proposal_key, solver_key = random.split(key)
        first, lagged = self._first_free(problem), self._lagged(problem)
        if first == state.deviation.shape[1]:
            return state
        regressors, response, weight, rotation = self._rows(state, problem)
        proposal = alternative = None
        if self.solver.uses_alternative and not first:
            information = self._information(Rows(regressors, response, weight, rotation), problem)
            proposal = self._propose(proposal_key, state, problem, information[:, :lagged])
            if proposal is not None:
                offered = problem.prior_variance(
                    state._replace(prior=state.prior._replace(local=proposal.local))
                )
                log_ratio = jnp.pad(proposal.log_ratio, ((0, 0), (0, regressors.shape[1] - lagged)))
                alternative = Alternative(offered, log_ratio, information)
        regression = regressors[:, first:], response, weight, problem.prior_variance(state)[:, first:]
        deviation, accepted = self._solve(
            solver_key,
            state.deviation[:, first:],
            regression,
            rotation,
            alternative,
            problem.precomputed.get(MEAN),
        )
        state = state._replace(deviation=jnp.hstack([state.deviation[:, :first], deviation]))
        if proposal is None or accepted is None:
            return state
        local = jax.tree.map(
            lambda new, old: jnp.where(accepted[:, :lagged], new, old), proposal.local, state.prior.local
        )
        return state._replace(prior=state.prior._replace(local=local))

    def record(self, state: State, problem: Problem) -> Record:
        return {"coef": problem.units.restore_coefficients(self.coefficients(state, problem))}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"coef": ("equation", "regressor")}

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        return carry_deviation(own, change, problem.contexts[MEAN].own_mean)

    @property
    def _field(self) -> str:
        return "deviation"

    @property
    def _title(self) -> str:
        return "the mean equation"

    def _fixed_regressors(self, problem: Problem) -> Array:
        """The regressors of `_rows`, if no value is latent."""
        return jnp.asarray(problem.contexts[MEAN].regressors)

    def _rows(self, state: State, problem: Problem) -> Rows:
        (regressors, response), (offset, rotation, weight) = (
            self.regression(state, problem),
            problem.whitening(state),
        )
        return Rows(regressors, (response - offset).T, weight.T, rotation)

    def _information(self, rows: Rows, problem: Problem) -> Float[Array, "equation regressor"]:
        """The precision with which the data measure each coefficient, at which the prior aims its proposals."""
        return equation_weights(rows.rotation, rows.weight) @ jnp.square(rows.regressors)

    def _propose(
        self, key: PRNGKeyArray, state: State, problem: Problem, information: Array
    ) -> Proposal | None:
        return own_proposal(problem.prior, key, state.prior, problem.contexts[PRIOR], information)

    def _response(self, series: Array, regressors: Array, problem: Problem) -> Array:
        """The series on the fitted rows, less what the prior mean explains."""
        if not self.lags:
            return series
        return series[self.lags :] - problem.contexts[MEAN].own_mean * regressors[:, : series.shape[1]]

    def _solve(
        self,
        key: PRNGKeyArray,
        current: Array,
        regression: tuple[Array, Array, Array, Array],
        rotation: Array | None,
        alternative: Alternative | None,
        design: PyTree,
    ) -> tuple[Array, Array | None]:
        solver, kind = self.solver, type(self.solver) if rotation is None else None
        if kind is Precision or kind is Bhattacharya:
            draw = blocks.draw_precision if kind is Precision else blocks.draw_bhattacharya
            return draw(key, *regression, design=design), None
        shared = {"alternative": alternative, "design": design}
        if kind is Collapsed:
            return blocks.update_collapsed(key, current, *regression, **vars(solver), **shared)
        return blocks.update_equations(key, current, *regression, rotation=rotation, solver=solver, **shared)

    def _lagged(self, problem: Problem) -> int:
        return self.lags * len(problem.units.scale)

    def _first_free(self, problem: Problem) -> int:
        return self._lagged(problem) if problem.prior.holds_fixed else 0


def carry_deviation(deviation: np.ndarray, change: Change, own_mean: np.ndarray) -> np.ndarray:
    """The same regressions in new units. Left in the old, a near-identity among the series would be lost."""
    relative = Units(change.shift, change.scale, change.deterministic_shift, change.deterministic_scale)
    # The prior mean is kept apart, because adding it would round small deviations away.
    converted = relative.restore_coefficients(deviation)
    converted[..., -1] -= own_mean * change.shift
    return converted
