"""A VAR about a steady state: yₜ - Ψdₜ = Σₗ Bₗ(yₜ₋ₗ - Ψdₜ₋ₗ) + Γxₜ + εₜ (Villani 2009).

dₜ holds the shifts and the constant, and xₜ the other exogenous series. Given Ψ this is a VAR without an intercept.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.steady_state import draw_steady_state
from jvar.change import Change
from jvar.data.panel import Panel
from jvar.distributions import random
from jvar.inheritance import keeps_up
from jvar.sampling.anchors import Anchors, shift_columns, steady_prior
from jvar.sampling.assembly import Assembly
from jvar.sampling.block import Block
from jvar.sampling.coefficients import ConstantCoefficients, MeanContext
from jvar.sampling.problem import MEAN, Problem
from jvar.sampling.state import State
from jvar.sampling.units import Units, lag_matrix
from jvar.variances.base import Record

STEADY_STATE = "steady_state"


class SteadyState(Block):
    """Owns Ψ, as (term, series), and draws it exactly. If `marginal`, it does so with the factors integrated out."""

    name = STEADY_STATE

    lags: int
    marginal: bool = False

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> Array:
        prior = problem.contexts[STEADY_STATE]
        return prior.start + prior.start_sd * random.normal(key, prior.start.shape)

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        draw_key, latent_key = random.split(key)
        prior, rows, residual = (
            problem.contexts[STEADY_STATE],
            jnp.asarray(problem.rows),
            problem.residual(state),
        )
        terms, polynomial = self._lagged(state, problem)
        if self.marginal:
            (offset, precision), rotation = problem.errors._marginal(state.errors, rows), None
        else:
            offset, rotation, precision = problem.whitening(state)
        shocks = residual - offset
        if rotation is not None:
            polynomial, shocks = rotation @ polynomial, shocks @ rotation.T
        current = state.steady_state - prior.mean
        drawn = draw_steady_state(draw_key, current, prior.sd, terms, polynomial, shocks, precision)
        state = state._replace(steady_state=prior.mean + drawn)
        if not self.marginal:
            return state
        return state._replace(
            errors=problem.errors._redraw(latent_key, state.errors, rows, problem.residual(state))
        )

    def record(self, state: State, problem: Problem) -> Record:
        shifts, value = _in_data_units(state, problem.units)
        return {"steady_state": value} | ({"steady_state_shift": shifts} if shifts.size else {})

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"steady_state": ("series",), "steady_state_shift": ("series", "shift")}

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        carried = own * change.scale
        carried[:, -1] += change.shift
        return carried

    @property
    def _title(self) -> str:
        return "the steady state"

    def _lagged(
        self, state: State, problem: Problem
    ) -> tuple[Float[Array, "time term lag"], Float[Array, "lag equation series"]]:
        """dₜ₋ₗ and Aₗ, from l = 0."""
        terms, count = jnp.asarray(problem.contexts[STEADY_STATE].terms), len(state.deviation)
        polynomial = jnp.hstack([jnp.eye(count), -problem.coefficients(state)[:, : self.lags * count]])
        polynomial = polynomial.reshape(count, -1, count).transpose(1, 0, 2)
        if terms.shape[1] == 1:
            # The constant is its own lag.
            return terms[self.lags :, :, None], polynomial.sum(axis=0, keepdims=True)
        return terms[np.arange(self.lags, len(terms))[:, None] - np.arange(self.lags + 1)].mT, polynomial


class AboutSteadyState(ConstantCoefficients):
    """The coefficients given Ψ. `shifts` are the places of dₜ among the exogenous series.

    The shifts and the constant keep their columns of `deviation`, at zero. `coef` holds what Ψ implies for them and
    for the shifts' lags, so that analyses see an ordinary VAR.
    """

    shifts: tuple[int, ...] = ()

    def regression(self, state: State, problem: Problem) -> tuple[Array, Array]:
        regressors, response = super().regression(state, problem)
        path = problem.contexts[STEADY_STATE].terms @ state.steady_state
        lagged = lag_matrix(path, self.lags)
        lagged = jnp.pad(lagged, ((0, 0), (0, regressors.shape[1] - lagged.shape[1])))
        return regressors - lagged, response - self._response(path, lagged, problem)

    def precompute(self, problem: Problem) -> None:
        """Nothing, since the regressors move with Ψ."""

    def record(self, state: State, problem: Problem) -> Record:
        units, count, lagged = problem.units, len(state.deviation), self._lagged(problem)
        scale = jnp.concatenate([jnp.tile(units.scale, self.lags), units.deterministic_scale])
        coef = self.coefficients(state, problem) * (units.scale[:, None] / scale)
        by_lag, (shifts, value) = (
            coef[:, :lagged].reshape(count, self.lags, count),
            _in_data_units(state, units),
        )
        coef = coef.at[:, lagged + np.array(self.shifts, int)].set(shifts)
        earlier, intercept = -(by_lag @ shifts).reshape(count, -1), value - by_lag.sum(axis=1) @ value
        return {"coef": jnp.hstack([coef[:, :-1], earlier, intercept[:, None]])}

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        return super().carry_over(own, change, problem) * problem.contexts[MEAN].free


def about_steady_state(
    parts: Assembly,
    anchors: Anchors,
    panel: Panel,
    series: Float[np.ndarray, "date series"],
    units: Units,
    padding: int,
) -> Assembly:
    """The blocks of a VAR about a steady state, from those of the plain one."""
    shifts, errors = tuple(shift_columns(anchors, panel)), parts.errors.errors
    contexts = {
        MEAN: _without_steady_terms(parts.contexts[MEAN], units, shifts),
        STEADY_STATE: steady_prior(anchors, panel, series, units, padding),
    }
    labels = {} if panel.exog is None else {"shift": [str(panel.exog.columns[column]) for column in shifts]}
    # Where the coefficients need the factors integrated out, so does the steady state.
    marginal = (
        parts.joint.rank and errors.factor_count and keeps_up(errors, "_marginal", "whitening", "update")
    )
    return parts._replace(
        mean=AboutSteadyState(parts.mean.lags, parts.mean.solver, shifts),
        further=(*parts.further, SteadyState(parts.mean.lags, bool(marginal))),
        contexts=parts.contexts | contexts,
        labels=(labels if shifts else {}) | parts.labels,
    )


def _without_steady_terms(context: MeanContext, units: Units, shifts: tuple[int, ...]) -> MeanContext:
    """The context of `AboutSteadyState`, from that of the plain VAR."""
    count, width = len(context.own_mean), context.regressors.shape[1]
    first = width - len(units.deterministic_scale)
    kept = ~np.isin(np.arange(width) - first, [*shifts, width - first - 1])
    # The steady state is that of Γx = 0. Centred, x would move it to the sample's mean of x.
    uncentred = context.regressors + np.pad(
        units.deterministic_centre / units.deterministic_scale, (first, 0)
    )
    free = np.ones((count, width), bool) if context.free is None else context.free
    return context._replace(regressors=uncentred * kept, free=free & kept)


def _in_data_units(
    state: State, units: Units
) -> tuple[Float[Array, "series shift"], Float[Array, " series"]]:
    scaled = state.steady_state * units.scale
    return scaled[:-1].T, units.centre + scaled[-1]
