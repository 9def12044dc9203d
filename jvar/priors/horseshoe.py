"""The horseshoe prior."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jvar import blocks
from jvar.blocks.groups import Groups
from jvar.blocks.scales import log_half_cauchy, trade_scale
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.priors.base import PriorState, Proposal, global_step
from jvar.priors.groups import GroupedPrior, Grouping
from jvar.settings import freeze


class Horseshoe(GroupedPrior):
    """d ~ N(0, τ²λ²), with a half-Cauchy λ for each coefficient and a half-Cauchy τ for each group.

    Carvalho, Polson and Scott (2010). τ is recorded as `global_scale`.

    Args:
        groups: Which coefficients share a τ: None for all, "equation", "regressor", "own-cross-lag", or a
            matrix of integers with a row for each equation and a column for each lagged series.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.Horseshoe("own-cross-lag"), errors=jvar.FactorSV())
    """

    groups: Grouping = eqx.field(default=None, converter=freeze)

    def init(self, key: PRNGKeyArray, context: Groups) -> PriorState:
        log_global = 2 * random.uniform(key, context.size.shape) - 1
        log_global -= 1.5 * math.log(context.mask.shape[1] + 1) + 2
        return PriorState({"log_local": jnp.zeros(context.mask.shape)}, {"log_global": log_global})

    def variance(self, state: PriorState, context: Groups) -> Array:
        return exp(state.local["log_local"] + context.spread(state.shared["log_global"]))

    def update(self, key: PRNGKeyArray, state: PriorState, context: Groups, deviation: Array) -> PriorState:
        log_local, log_global = blocks.update_horseshoe(
            key, state.local["log_local"], state.shared["log_global"], deviation, groups=context
        )
        state = PriorState({"log_local": log_local}, {"log_global": log_global})
        # A subclass may keep only one of the two, and so hold the other fixed.
        if type(self).update is not Horseshoe.update:
            return state
        return self._update_given_variances(random.split(key, 3)[2], state, context)

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: Groups) -> PriorState:
        log_local, log_global = state.local["log_local"], state.shared["log_global"]
        shift = trade_scale(key, log_local, log_global, context)
        return PriorState(
            {"log_local": log_local - context.spread(shift) * context.mask},
            {"log_global": log_global + shift},
        )

    def propose(self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array) -> Proposal:
        log_signal = log(information) + context.spread(state.shared["log_global"])
        log_local, log_ratio = blocks.propose_horseshoe(key, state.local["log_local"], log_signal)
        return Proposal({"log_local": log_local}, log_ratio)

    def propose_global(
        self, key: PRNGKeyArray, state: PriorState, context: Groups
    ) -> tuple[PriorState, Array]:
        old = state.shared["log_global"]
        # A large group's scale is the one that `update` moves least.
        new = old + global_step(key, old.shape) * jnp.sqrt(context.size / jnp.maximum(context.size.max(), 1))
        return state._replace(shared={"log_global": new}), jnp.sum(
            log_half_cauchy(new) - log_half_cauchy(old)
        )

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"global_scale": ("group",)}

    def record(self, state: PriorState, context: Groups) -> dict[str, Array]:
        return {"global_scale": exp(state.shared["log_global"] / 2)}
