"""The sampler of the conjugate Minnesota prior."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jvar.sampling.conjugate_hyper import Hyper, log_density
from jvar.sampling.conjugate_posterior import (
    HYPERPARAMETERS,
    Posterior,
    Regression,
    condition,
    draw_posterior,
)
from jvar.sampling.sweep import BLOCKS
from jvar.variances.base import Record

# Coordinates are roughly standard normal, so NUTS needs no tuning. Random steps keep it moving where they are not.
_STEP_SIZES, _MOST_DOUBLINGS = (0.3, 1.2), 5


class ConjugateProblem(NamedTuple):
    """The kernel's arguments."""

    regression: Regression
    hyper: Hyper


class ConjugateState(NamedTuple):
    """One chain's position, in the sampler's units. `position` and `fault` are as in `log_density` and `State`."""

    deviation: Float[Array, "equation regressor"]
    covariance: Float[Array, "series series"]
    position: Float[Array, " sampled"]
    fault: Int[Array, ""]


class Conjugate(eqx.Module):
    """Move the hyperparameters with B and Σ integrated out, and then draw B and Σ exactly.

    Attributes:
        recorded: The hyperparameters that the model uses.
        independent: Whether none is sampled, so that a draw does not depend on the one before.
    """

    recorded: tuple[str, ...]
    independent: bool
    keep_local: bool = False

    def init(self, key: PRNGKeyArray, problem: ConjugateProblem) -> ConjugateState:
        """The prior mean of B and Σ, with hyperparameters scattered about their mode."""
        regression, count = problem.regression, len(problem.regression.scale)
        return ConjugateState(
            deviation=jnp.zeros((count, len(regression.sd))),
            covariance=jnp.diag(regression.scale / (regression.freedom - count - 1)),
            position=jax.random.uniform(key, problem.hyper.spread.shape[1:], minval=-2, maxval=2),
            fault=jnp.int32(0),
        )

    def prepare(self, problem: ConjugateProblem) -> Posterior | None:
        """The posterior, if it is the same in every sweep."""
        return condition(jnp.asarray(problem.hyper.centre), problem.regression) if self.independent else None

    def step(
        self, key: PRNGKeyArray, state: ConjugateState, problem: ConjugateProblem, design: Posterior | None
    ) -> ConjugateState:
        """One sweep. Under `vmap` chains take turns, for the reason that `distributions.dense` gives."""
        return sequential_vmap(_sweep)(key, state, problem, design)

    def record(self, state: ConjugateState, problem: ConjugateProblem) -> Record:
        """What the posterior keeps. All but the prior's own quantities are in the data's units."""
        regression, units = problem.regression, problem.regression.units
        count, width = state.deviation.shape
        coef = state.deviation + jnp.eye(count, width) * regression.own_mean[:, None]
        values = dict(zip(HYPERPARAMETERS, jnp.exp(_log_hyper(state.position, problem.hyper)), strict=True))
        record = {
            "coef": units.restore_coefficients(coef),
            "covariance": state.covariance * units.scale[:, None] * units.scale,
        }
        if self.keep_local:
            lagged = width - len(units.deterministic_scale)
            variance = jnp.square(values["tightness"] * regression.sd[:lagged])
            record["prior_variance"] = jnp.outer(jnp.diagonal(state.covariance), variance)
        return record | {name: values[name] for name in self.recorded}


def _log_hyper(position: Array, hyper: Hyper) -> Array:
    return jnp.dot(hyper.spread, position) + hyper.centre


def _sweep(
    key: PRNGKeyArray, state: ConjugateState, problem: ConjugateProblem, posterior: Posterior | None
) -> ConjugateState:
    move_key, draw_key = jax.random.split(key)
    position = state.position
    if posterior is None:
        position = _update_position(move_key, position, problem)
        posterior = condition(_log_hyper(position, problem.hyper), problem.regression)
    deviation, covariance = draw_posterior(draw_key, posterior)
    failed = (state.fault == 0) & ~jnp.isfinite(deviation.sum() + covariance.sum())
    fault = jnp.where(failed, jnp.int32(BLOCKS.index("coefficients") + 1), state.fault)
    return ConjugateState(deviation, covariance, position, fault)


def _update_position(key: PRNGKeyArray, position: Array, problem: ConjugateProblem) -> Array:
    # BlackJAX makes arrays as it is imported, which must not become part of the trace that is under way.
    with jax.ensure_compile_time_eval():
        from blackjax.mcmc import nuts

    size_key, move_key = jax.random.split(key)
    algorithm = nuts.as_top_level_api(
        lambda position: log_density(position, problem.hyper, problem.regression),
        jax.random.uniform(size_key, minval=_STEP_SIZES[0], maxval=_STEP_SIZES[1]),  # pyright: ignore[reportArgumentType]
        jnp.ones_like(position),
        max_num_doublings=_MOST_DOUBLINGS,
    )
    return algorithm.step(move_key, algorithm.init(position))[0].position  # pyright: ignore
