"""The Dirichlet-Laplace prior."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jvar import blocks
from jvar.blocks.groups import Groups
from jvar.blocks.scales import trade_mixing
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.priors.base import PriorState, Proposal
from jvar.priors.concentration import LEARN, START, require_concentration, update_log_concentration
from jvar.priors.groups import GroupedPrior, Grouping
from jvar.settings import freeze, require_number

_LOG_RATE = math.log(0.5)


class DirichletLaplace(GroupedPrior):
    """d ~ N(0, ψλ²), with ψ ~ Exp(rate ½) and λ ~ Gamma(a, rate ½) truncated to λ ≥ `floor`.

    Independent gamma scales are the same prior as Dirichlet shares of a gamma total (Bhattacharya, Pati,
    Pillai and Dunson 2015). That total is recorded as `global_scale`.

    Args:
        a: Smaller is sparser. None is one over the number of lagged regressors in an equation. "learn"
            gives each group its own, log-uniform on [0.001, 1].
        floor: The smallest λ. With a small `a` it is a real part of the prior: a higher floor leaves more
            of the mass on scales that matter.
        groups: Which coefficients share a learned `a`. With a fixed one, it only splits `global_scale`.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV())
        >>> learned = jvar.DirichletLaplace("learn", groups="own-cross-lag")
    """

    has_spike = True

    a: float | str | None = eqx.field(default=None, converter=freeze)
    floor: float = 1e-18
    groups: Grouping = eqx.field(default=None, converter=freeze)

    def __check_init__(self) -> None:
        if self.a is not None:
            require_concentration(self.a)
        require_number("floor", self.floor, above=1e-101, below=1.001e-3)

    def init(self, key: PRNGKeyArray, context: Groups) -> PriorState:
        log_scale = math.log(0.02) + 4 * random.uniform(key, context.mask.shape) - 2
        shared = {"log_a": jnp.full(context.size.shape, START)} if self.a == LEARN else {}
        return PriorState({"log_scale": log_scale, "log_mixing": jnp.zeros_like(log_scale)}, shared)

    def variance(self, state: PriorState, context: Groups) -> Array:
        return exp(state.local["log_mixing"] + 2 * state.local["log_scale"])

    def update(self, key: PRNGKeyArray, state: PriorState, context: Groups, deviation: Array) -> PriorState:
        scale_key, a_key = random.split(key)
        log_scale, log_mixing = blocks.update_dirichlet_laplace(
            scale_key,
            state.local["log_scale"],
            # Outside the mask d is zero, and the unused scales would fall to their bound.
            jnp.where(context.mask, deviation, 1.0),
            self._concentration(state, context),
            floor=self.floor,
        )
        local = {"log_scale": log_scale, "log_mixing": log_mixing}
        return self._update_concentration(a_key, state._replace(local=local), context)

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: Groups) -> PriorState:
        trade_key, a_key = random.split(key)
        gamma = self._concentration(state, context), _LOG_RATE, math.log(self.floor)
        local = trade_mixing(trade_key, state.local, 2.0, *gamma)
        return self._update_concentration(a_key, state._replace(local=local), context)

    def _update_concentration(self, key: PRNGKeyArray, state: PriorState, context: Groups) -> PriorState:
        if self.a != LEARN:
            return state
        total = context.total(state.local["log_scale"])
        log_a = update_log_concentration(
            key, state.shared["log_a"], context.size, total, _LOG_RATE, math.log(self.floor)
        )
        return state._replace(shared={"log_a": log_a})

    def propose(self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array) -> Proposal:
        log_scale, log_ratio = blocks.propose_gamma_scale(
            key,
            state.local["log_scale"],
            log(information) + state.local["log_mixing"],
            self._concentration(state, context),
            _LOG_RATE,
            power=2.0,
            lower=jnp.log(self.floor),
        )
        return Proposal({**state.local, "log_scale": log_scale}, log_ratio)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"global_scale": ("group",), "a": ("group",)}

    def record(self, state: PriorState, context: Groups) -> dict[str, Array]:
        learned = {"a": exp(state.shared["log_a"])} if self.a == LEARN else {}
        return {"global_scale": context.total(exp(state.local["log_scale"])), **learned}

    def _concentration(self, state: PriorState, context: Groups) -> Array:
        if self.a == LEARN:
            return context.spread(exp(state.shared["log_a"]))
        return (
            1 / jnp.maximum(context.mask.sum(axis=1).max(), 1)
            if self.a is None
            else jnp.asarray(float(self.a))
        )
