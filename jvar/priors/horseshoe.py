"""The horseshoe prior."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.grid import update_on_grid
from jvar.priors.base import PriorState, Proposal
from jvar.priors.groups import GroupedPrior, Grouping, Groups
from jvar.priors.proposals import propose_log_scale
from jvar.settings import freeze


class Horseshoe(GroupedPrior):
    """d ~ N(0, τ²λ²), with a half-Cauchy λ for each coefficient and a half-Cauchy τ for each group.

    Carvalho, Polson and Scott (2010). τ is recorded as `global_scale`.

    Args:
        groups: Which coefficients share a τ: None for all, "equation", "regressor", "own-cross-lag", or a
            matrix of integers with a row for each equation and a column for each lagged series.
    """

    groups: Grouping = eqx.field(default=None, converter=freeze)

    def init(self, key: PRNGKeyArray, context: Groups) -> PriorState:
        log_global = 2 * random.uniform(key, context.size.shape) - 1
        log_global -= 1.5 * math.log(context.mask.shape[1] + 1) + 2
        return PriorState({"log_local": jnp.zeros(context.mask.shape)}, {"log_global": log_global})

    def variance(self, state: PriorState, context: Groups) -> Array:
        return exp(state.local["log_local"] + context.spread(state.shared["log_global"]))

    def update(self, key: PRNGKeyArray, state: PriorState, context: Groups, deviation: Array) -> PriorState:
        local_key, global_key = random.split(key)
        half_square = jnp.square(deviation) / 2
        # Given an auxiliary exponential variable, 1/λ² is exponential too (Makalic and Schmidt 2016).
        first, second = -log(random.uniform(local_key, (2, *deviation.shape)))
        auxiliary = first / (1 + exp(-state.local["log_local"]))
        local = (auxiliary + half_square * context.spread(exp(-state.shared["log_global"]))) / second
        # Outside the mask d is zero, and log λ would walk down until it underflows.
        local = jnp.where(context.mask, local, 1.0)
        total = context.total(half_square / local)
        log_global = update_on_grid(
            global_key,
            state.shared["log_global"],
            lambda x: _log_prior(x) - context.size * x / 2 - total * exp(-x),
            jnp.sqrt(2 / (context.size + 1)),
        )
        return PriorState({"log_local": log(local)}, {"log_global": log_global})

    def propose(self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array) -> Proposal:
        log_local, log_ratio = propose_log_scale(
            key,
            state.local["log_local"],
            # The logistic distribution of scale 2 has the tails of log λ², and needs no trigonometry.
            quantile=lambda uniform: 2 * log(uniform / (1 - uniform)),
            density=lambda x: 0.5 / (2 + exp(x / 2) + 1 / exp(x / 2)),
            log_prior=_log_prior,
            log_signal=log(information) + context.spread(state.shared["log_global"]),
        )
        return Proposal({"log_local": log_local}, log_ratio)

    def record(self, state: PriorState, context: Groups) -> dict[str, Array]:
        return {"global_scale": exp(state.shared["log_global"] / 2)}


def _log_prior(x: Array) -> Array:
    """The log density of the log of a squared half-Cauchy variable, up to a constant."""
    root = exp(x / 2)
    return -log(root + 1 / root)
