"""The normal-gamma and R2D2 priors, whose local variances are gamma distributed with a gamma rate."""

import abc
import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.gig import draw_log_gig_half, update_log_gig
from jvar.distributions.grid import update_on_grid
from jvar.priors.base import PriorState, Proposal, log_square
from jvar.priors.concentration import (
    LEARN,
    START,
    log_mass_above,
    require_concentration,
    update_log_concentration,
)
from jvar.priors.groups import GroupedPrior, Grouping, Groups
from jvar.priors.proposals import propose_log_gamma
from jvar.settings import freeze, require_number

LOWER = -400.0
"""The smallest log λ, which keeps d² from underflowing. It cuts off a share e^(-400a) of the prior."""


class _GammaScales(GroupedPrior):
    """Local scales λ ~ Gamma(a, rate ξ), with ξ ~ Gamma(b, ·) for each group."""

    has_spike = True

    a: eqx.AbstractVar[float | str]
    b: eqx.AbstractVar[float]

    def __check_init__(self) -> None:
        require_concentration(self.a)
        require_number("b", self.b)

    @abc.abstractmethod
    def _log_hyper_rate(self, log_a: Array) -> ArrayLike:
        """The log of the rate of ξ."""

    def _log_multiplier(self, state: PriorState) -> ArrayLike:
        """The log of the variance over λ."""
        return 0.0

    def init(self, key: PRNGKeyArray, context: Groups) -> PriorState:
        log_rate = 1 + 3 * random.uniform(key, context.size.shape)
        log_a = jnp.full(context.size.shape, START if self.a == LEARN else math.log(float(self.a)))
        log_scale = jnp.broadcast_to(context.spread(log_a - log_rate), context.mask.shape)
        return PriorState({"log_scale": log_scale}, {"log_rate": log_rate, "log_a": log_a})

    def variance(self, state: PriorState, context: Groups) -> Array:
        return exp(state.local["log_scale"] + self._log_multiplier(state))

    def update(self, key: PRNGKeyArray, state: PriorState, context: Groups, deviation: Array) -> PriorState:
        scale_key, rate_key, a_key = random.split(key, 3)
        log_a, log_rate = state.shared["log_a"], state.shared["log_rate"]
        a = exp(log_a)
        log_scale = update_log_gig(
            scale_key,
            state.local["log_scale"],
            context.spread(a) - 0.5,
            log_square(deviation, context.mask) - self._log_multiplier(state),
            context.spread(log_rate) + math.log(2),
            LOWER,
        )
        shape = self.b + context.size * a
        rate = exp(self._log_hyper_rate(log_a)) + context.total(exp(log_scale))
        log_rate = update_on_grid(
            rate_key,
            log_rate,
            lambda x: shape * x - rate * exp(x) - context.size * log_mass_above(a, LOWER + x),
            jnp.sqrt(1 / shape + 1 / shape**2),
        )
        if self.a == LEARN:

            def log_rate_prior(log_a: Array) -> ArrayLike:
                log_hyper_rate = self._log_hyper_rate(log_a)
                return self.b * log_hyper_rate - exp(log_rate + log_hyper_rate)

            total = context.total(log_scale)
            log_a = update_log_concentration(
                a_key, log_a, context.size, total, log_rate, LOWER, log_rate_prior
            )
        return PriorState({**state.local, "log_scale": log_scale}, {"log_rate": log_rate, "log_a": log_a})

    def propose(self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array) -> Proposal:
        log_scale, log_ratio = propose_log_gamma(
            key,
            state.local["log_scale"],
            context.spread(exp(state.shared["log_a"])),
            context.spread(state.shared["log_rate"]),
            LOWER,
            log_signal=log(information) + self._log_multiplier(state),
        )
        return Proposal({**state.local, "log_scale": log_scale}, log_ratio)

    def record(self, state: PriorState, context: Groups) -> dict[str, Array]:
        learned = {"a": exp(state.shared["log_a"])} if self.a == LEARN else {}
        return {"global_scale": exp((state.shared["log_a"] - state.shared["log_rate"]) / 2), **learned}


class NormalGamma(_GammaScales):
    """d ~ N(0, λ), with λ ~ Gamma(a, rate ξ) and, for each group, ξ ~ Gamma(b, rate 2c/a).

    Griffin and Brown (2010). The standard deviation of d given ξ, √(a/ξ), is recorded as `global_scale`.

    Args:
        a: Smaller is sparser. "learn" gives each group its own, log-uniform on [0.001, 1].
        b, c: The hyperprior of ξ.
        groups: Which coefficients share ξ, as in `Horseshoe`.
    """

    a: float | str = eqx.field(default=0.1, converter=freeze)
    b: float = 1.0
    c: float = 1.0
    groups: Grouping = eqx.field(default=None, converter=freeze)

    def __check_init__(self) -> None:
        require_number("c", self.c)

    def _log_hyper_rate(self, log_a: Array) -> Array:
        return math.log(2 * self.c) - log_a


class R2D2(_GammaScales):
    """d ~ N(0, ψλ/2), with ψ ~ Exp(rate ½), λ ~ Gamma(a, rate ξ) and, for each group, ξ ~ Gamma(b, rate 1).

    Zhang, Naughton, Bondell and Reich (2022). √(a/ξ) is recorded as `global_scale`.

    Args:
        a: Smaller is sparser. "learn" gives each group its own, log-uniform on [0.001, 1].
        b: Smaller gives heavier tails.
        groups: Which coefficients share ξ, as in `Horseshoe`.
    """

    a: float | str = eqx.field(default=0.1, converter=freeze)
    b: float = 0.5
    groups: Grouping = eqx.field(default=None, converter=freeze)

    def _log_hyper_rate(self, log_a: Array) -> float:
        return 0.0

    def _log_multiplier(self, state: PriorState) -> Array:
        return state.local["log_mixing"] - math.log(2)

    def init(self, key: PRNGKeyArray, context: Groups) -> PriorState:
        local, shared = super().init(key, context)
        return PriorState({**local, "log_mixing": jnp.zeros(context.mask.shape)}, shared)

    def update(self, key: PRNGKeyArray, state: PriorState, context: Groups, deviation: Array) -> PriorState:
        scale_key, mixing_key = random.split(key)
        local, shared = super().update(scale_key, state, context, deviation)
        log_chi = log_square(deviation, context.mask) + math.log(2) - local["log_scale"]
        return PriorState({**local, "log_mixing": draw_log_gig_half(mixing_key, exp(log_chi / 2))}, shared)
