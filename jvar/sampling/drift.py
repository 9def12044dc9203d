"""Coefficients that follow random walks: the setting, and its blocks of the sweep.

The model's own moves see the series less what the drift explains, and so a VAR with the constant coefficients b. One
more block, the last of any sweep, then draws b, the walks and their sizes together.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.drift import Equation, Scales, Walks, update_drift, walk_on
from jvar.change import Change
from jvar.distributions import random
from jvar.regression.equations import equation_weights
from jvar.sampling.assembly import Assembly
from jvar.sampling.block import Block
from jvar.sampling.coefficients import ConstantCoefficients
from jvar.sampling.dummy_prior import CoefficientsWithDummies
from jvar.sampling.problem import MEAN, Problem
from jvar.sampling.state import State
from jvar.settings import SettingError, require_choice, require_number, setting
from jvar.variances.base import Record

DRIFT = "drift"

RECIPE = "drift_pull", "drift_seed", "drift_centre", "drift_effect"
"""The records from which `results/drift_paths.py` rebuilds a draw's paths. They mean nothing by themselves."""


class Drift(eqx.Module):
    """Coefficients that follow random walks: bₜ = b + w rₜ, where each r is a standard random walk from 0.

    The model's prior governs b, the coefficients just before the first fitted date. Each w is shrunk toward 0 by the
    double gamma prior of Bitto and Frühwirth-Schnatter (2019), with a scale that each equation learns. So a
    coefficient stays all but constant unless the data ask otherwise.

    `posterior.coef` then holds the last date's coefficients, and `drift_sd` holds w. `jvar.coefficient_paths` gives
    every date's.

    Args:
        scale: The step that all of an equation's coefficients together are expected to add to its mean in a quarter,
            as a share of the errors' standard deviation. It is a root mean square: the prior's median is a third of it.
        lags: Whether the lag coefficients drift.
        intercept: Whether the intercept does. Under `standardize` that is the mean of a series when all regressors
            are at their own means.
        exog: Whether the coefficients of exogenous series do. The data cannot tell that for a dummy of a few dates.

    Example:
        >>> model = jvar.VAR(2, errors=jvar.CholeskySV(), drift=jvar.Drift())
        >>> moving_means = jvar.VAR(2, errors=jvar.CholeskySV(), drift=jvar.Drift(lags=False))
    """

    scale: float = 0.1
    lags: bool = True
    intercept: bool = True
    exog: bool = False

    def __check_init__(self) -> None:
        require_number("scale", self.scale)
        for name in ("lags", "intercept", "exog"):
            require_choice(name, getattr(self, name), (True, False))


class DriftState(NamedTuple):
    """Every equation's scales and walks."""

    scales: Scales
    walks: Walks


def _moved(state: State, problem: Problem) -> Float[Array, "equation time regressor"]:
    """wr."""
    return state.drift.walks.walk * state.drift.scales.sd(problem.contexts[DRIFT])[:, None]


class DriftingCoefficients(ConstantCoefficients):
    """b given the drift. `coef` holds the last date's coefficients."""

    def regression(self, state: State, problem: Problem) -> tuple[Array, Array]:
        regressors, response = super().regression(state, problem)
        return regressors, response - jnp.sum(_moved(state, problem) * regressors, axis=2).T

    def record(self, state: State, problem: Problem) -> Record:
        last = self.coefficients(state, problem) + _moved(state, problem)[:, -1]
        return {"coef": problem.units.restore_coefficients(last)}

    def _dated_coefficients(self, state: State, problem: Problem) -> Array:
        return self.coefficients(state, problem) + _moved(state, problem).swapaxes(0, 1)


class DriftingWithDummies(DriftingCoefficients, CoefficientsWithDummies):
    """The same with dummy observations, which speak of b."""


class DriftBlock(Block):
    """Owns the walks and their scales, and draws them with b, each equation given the others.

    Its context is the unit of each w, which is zero where a coefficient does not drift. Whole paths are too many to
    keep, so it records what they were made from. Hence no later move may change a regressor.
    """

    name = DRIFT

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> DriftState:
        """Little drift, of sizes that differ between chains."""
        unit, rows = problem.contexts[DRIFT], jnp.asarray(problem.rows)
        size, seed = random.uniform(key, (2, len(unit)))
        log_global, seed = -6 * size - 1, jnp.floor(seed * 2.0**52)
        walk = jax.vmap(lambda one: walk_on(random.normal_table(one, (len(rows), unit.shape[1])), rows))(seed)
        log_local = log_global[:, None] * (unit > 0)
        return DriftState(
            Scales(log_local, log_local, log_global), Walks(walk, jnp.zeros(walk.shape[:2]), seed)
        )

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        assert isinstance(problem._mean, DriftingCoefficients)
        (x, response, shock_weight, rotation), rows = (
            problem._mean._rows(state, problem),
            jnp.asarray(problem.rows),
        )
        count = len(response)
        columns = jnp.eye(count) if rotation is None else rotation.T

        def mean(coef: Array, scales: Scales, walk: Array, unit: Array) -> Array:
            drifted = jnp.sum(x[: len(rows)] * walk * scales.sd(unit), axis=1)
            return x @ coef + jnp.pad(drifted, (0, len(x) - len(rows)))

        def one(shocks: Array, own: tuple) -> tuple[Array, tuple[Array, DriftState]]:
            key, column, weight, variance, unit, coef, scales, walk = own
            before = mean(coef, scales, walk, unit)
            # The equation's error, less its mean given the other equations' errors.
            error = column @ (shock_weight * shocks) / jnp.where(weight > 0, weight, 1.0)
            coef, scales, walks = update_drift(
                key, scales, walk, Equation(x, before + error, weight, rows, variance, unit)
            )
            change = mean(coef, scales, walks.walk, unit) - before
            return shocks - jnp.outer(column, change), (coef, DriftState(scales, walks))

        given = (
            equation_weights(rotation, shock_weight),
            problem.prior_variance(state),
            problem.contexts[DRIFT],
        )
        current = state.deviation, state.drift.scales, state.drift.walks.walk
        _, (deviation, drift) = jax.lax.scan(
            one,
            columns.T @ (response - state.deviation @ x.T),
            (random.split(key, count), columns, *given, *current),
        )
        return state._replace(deviation=deviation, drift=drift)

    def record(self, state: State, problem: Problem) -> Record:
        units, (scales, walks), moved = problem.units, state.drift, _moved(state, problem)
        lags = (moved.shape[2] - len(units.deterministic_scale)) // len(moved)
        scale = jnp.concatenate([jnp.tile(units.scale, lags), units.deterministic_scale])
        effect = jnp.sum((moved - moved[:, -1:]) * problem.regressors(state), axis=2)
        return {
            "drift_sd": scales.sd(problem.contexts[DRIFT]) * units.scale[:, None] / scale,
            "drift_pull": walks.pull.T / units.scale,
            "drift_seed": walks.seed,
            "drift_centre": jnp.concatenate([jnp.tile(units.centre, lags), units.deterministic_centre]),
            "drift_effect": effect.T * units.scale,
        }

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {
            "drift_sd": ("equation", "regressor"),
            "drift_pull": ("time", "equation"),
            "drift_seed": ("equation",),
            "drift_centre": ("regressor",),
            "drift_effect": ("time", "equation"),
        }

    def carry_over(self, own: DriftState, change: Change, problem: Problem) -> DriftState:
        """The sizes are relative to the data's, and so keep their values in new units."""
        walk, pull, seed = own.walks
        return own._replace(walks=Walks(walk[:, :, change.source], pull[:, :, change.source], seed))

    @property
    def _title(self) -> str:
        return "the drift"


def with_drift(
    parts: Assembly,
    drift: Drift,
    regressors: Float[np.ndarray, "time regressor"],
    intercept: bool,
    periods_per_year: float,
) -> Assembly:
    """The blocks of a VAR whose coefficients drift, from those of one whose coefficients do not."""
    context, lags, width = parts.contexts[MEAN], parts.mean.lags, regressors.shape[1]
    lagged = lags * len(context.own_mean)
    chosen = np.repeat(
        [drift.lags, drift.exog, drift.intercept], [lagged, width - lagged - intercept, intercept]
    )
    spread = np.sqrt(
        np.square(np.nan_to_num(regressors)).sum(axis=0) / (~np.isnan(regressors)).sum(axis=0).clip(1)
    )
    free = np.tile(chosen & (spread > 0), (len(context.own_mean), 1))
    free &= True if context.free is None else context.free
    if not free.any():
        raise SettingError(
            "drift",
            f"This {setting('drift')} lets none of the model's coefficients drift; leave it out, or choose others.",
        )
    step = drift.scale * context.innovation_sd * np.sqrt(4 / periods_per_year / free.sum(axis=1).clip(1))
    kind = DriftingWithDummies if isinstance(parts.mean, CoefficientsWithDummies) else DriftingCoefficients
    return parts._replace(
        mean=kind(lags, parts.mean.solver),
        further=(*parts.further, DriftBlock()),
        contexts=parts.contexts | {DRIFT: free * step[:, None] / np.where(spread > 0, spread, 1.0)},
    )
