"""The normal-gamma and R2D2 priors, whose local variances are gamma distributed with a gamma rate."""

import abc
import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar import blocks
from jvar.blocks.groups import Groups
from jvar.blocks.scales import LOWER, trade_mixing, update_gamma_rate
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.priors.base import PriorState, Proposal
from jvar.priors.concentration import (
    LEARN,
    START,
    require_concentration,
    update_log_concentration,
)
from jvar.priors.groups import GroupedPrior, Grouping
from jvar.settings import freeze, require_number

# The share of proposals that are random-walk steps of log λ in a sweep without `update`, and their size.
_WALK_SHARE, _WALK_SD = 0.25, 1.5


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
        scale_key, a_key = random.split(key)
        log_a = state.shared["log_a"]
        log_scale, log_rate = blocks.update_normal_gamma(
            scale_key,
            state.local["log_scale"],
            state.shared["log_rate"],
            deviation * exp(-0.5 * self._log_multiplier(state)),
            exp(log_a),
            rate_prior=(self.b, exp(self._log_hyper_rate(log_a))),
            groups=context,
        )
        local = {**state.local, "log_scale": log_scale}
        return PriorState(local, self._shared(a_key, log_scale, log_rate, log_a, context))

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: Groups) -> PriorState:
        rate_key, a_key = random.split(key)
        log_scale, log_rate, log_a = state.local["log_scale"], state.shared["log_rate"], state.shared["log_a"]
        hyperprior = self.b, exp(self._log_hyper_rate(log_a))
        log_rate = update_gamma_rate(rate_key, log_rate, log_scale, exp(log_a), *hyperprior, context)
        return state._replace(shared=self._shared(a_key, log_scale, log_rate, log_a, context))

    def _shared(
        self, key: PRNGKeyArray, log_scale: Array, log_rate: Array, log_a: Array, context: Groups
    ) -> dict[str, Array]:
        """The shared variables, with `a` moved if it is learned."""
        if self.a == LEARN:

            def log_rate_prior(log_a: Array) -> ArrayLike:
                log_hyper_rate = self._log_hyper_rate(log_a)
                return self.b * log_hyper_rate - exp(log_rate + log_hyper_rate)

            total = context.total(log_scale)
            log_a = update_log_concentration(key, log_a, context.size, total, log_rate, LOWER, log_rate_prior)
        return {"log_rate": log_rate, "log_a": log_a}

    def propose(self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array) -> Proposal:
        log_scale, log_ratio = blocks.propose_gamma_scale(
            key,
            state.local["log_scale"],
            log(information) + self._log_multiplier(state),
            context.spread(exp(state.shared["log_a"])),
            context.spread(state.shared["log_rate"]),
        )
        return Proposal({**state.local, "log_scale": log_scale}, log_ratio)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"global_scale": ("group",), "a": ("group",)}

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

    Example:
        >>> model = jvar.VAR(4, prior=jvar.NormalGamma(a="learn", groups="equation"), errors=jvar.FactorSV())
    """

    a: float | str = eqx.field(default=0.1, converter=freeze)
    b: float = 1.0
    c: float = 1.0
    groups: Grouping = eqx.field(default=None, converter=freeze)

    def __check_init__(self) -> None:
        require_number("c", self.c)

    def _log_hyper_rate(self, log_a: Array) -> Array:
        return math.log(2 * self.c) - log_a

    def _propose_without_update(
        self, key: PRNGKeyArray, state: PriorState, context: Groups, information: Array
    ) -> Proposal:
        # `propose` neither enters nor leaves the gamma's upper tail. R2D2 gets there by its trade with ψ.
        usual_key, kind_key, step_key = random.split(key, 3)
        usual, old = self.propose(usual_key, state, context, information), state.local["log_scale"]
        a, log_rate = context.spread(exp(state.shared["log_a"])), context.spread(state.shared["log_rate"])
        new = old + _WALK_SD * random.normal(step_key, old.shape)
        gain = jnp.where(new >= LOWER, (new - old) * a - exp(new + log_rate) + exp(old + log_rate), -jnp.inf)
        walks = random.uniform(kind_key, old.shape) < _WALK_SHARE
        return Proposal(
            {"log_scale": jnp.where(walks, new, usual.local["log_scale"])},
            jnp.where(walks, gain, usual.log_ratio),
        )


class R2D2(_GammaScales):
    """d ~ N(0, ψλ/2), with ψ ~ Exp(rate ½), λ ~ Gamma(a, rate ξ) and, for each group, ξ ~ Gamma(b, rate 1).

    Zhang, Naughton, Bondell and Reich (2022). √(a/ξ) is recorded as `global_scale`.

    Args:
        a: Smaller is sparser. "learn" gives each group its own, log-uniform on [0.001, 1].
        b: Smaller gives heavier tails.
        groups: Which coefficients share ξ, as in `Horseshoe`.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.R2D2(a=0.05), errors=jvar.FactorSV())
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
        standard = jnp.where(context.mask, deviation, 1.0) * exp((math.log(2) - local["log_scale"]) / 2)
        return PriorState({**local, "log_mixing": blocks.draw_laplace_mixing(mixing_key, standard)}, shared)

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: Groups) -> PriorState:
        trade_key, shared_key = random.split(key)
        gamma = context.spread(exp(state.shared["log_a"])), context.spread(state.shared["log_rate"]), LOWER
        local = trade_mixing(trade_key, state.local, 1.0, *gamma)
        return super()._update_given_variances(shared_key, state._replace(local=local), context)

    # It still holds, since λ has the same prior.
    propose = _GammaScales.propose
