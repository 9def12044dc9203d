"""Minnesota priors, which shrink distant lags and other series' lags harder."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar import blocks
from jvar.blocks.groups import Groups
from jvar.blocks.scales import LOWER
from jvar.distributions import random
from jvar.priors.base import Layout, Prior, PriorState, Proposal, global_step
from jvar.priors.horseshoe import Horseshoe
from jvar.regression.autoregression import autoregression_variance
from jvar.settings import freeze, require_number, require_pair


class _Context(NamedTuple):
    groups: Groups
    decay: Float[np.ndarray, "row column"]


def _prepare(layout: Layout, variance: np.ndarray) -> _Context:
    cross = ~layout.own
    size = np.array([np.sum(layout.mask & ~cross), np.sum(layout.mask & cross)], float)
    groups = Groups(layout.mask, cross.astype(np.int32), size)  # pyright: ignore[reportArgumentType]
    return _Context(groups, variance[:, None] / (variance[layout.source] * layout.lag**2))


class Minnesota(Prior):
    """d ~ N(0, κ₁/l²) at a series' own lag l, and N(0, κ₂ sᵢ²/(l² sⱼ²)) at lag l of series j in equation i.

    s² is the residual variance of an AR(6) without intercept. κ₁ and κ₂ are recorded as `kappa`. On the
    Cholesky triangle every element counts as another series' first lag.

    Args:
        own, cross: Numbers fix κ₁ and κ₂. None learns them.
        hyperprior: The shape and rate of the gamma prior of a κ that is learned.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.Minnesota(), errors=jvar.FactorSV())
        >>> fixed = jvar.Minnesota(own=0.04, cross=0.0016)
    """

    own: float | None = None
    cross: float | None = None
    hyperprior: tuple[float, float] = eqx.field(default=(0.01, 0.01), converter=freeze)

    def __check_init__(self) -> None:
        for name, value in (("own", self.own), ("cross", self.cross)):
            if value is not None:
                require_number(name, value)
        require_pair("hyperprior", self.hyperprior, "shape, rate")

    def prepare(self, layout: Layout) -> _Context:
        return _prepare(layout, autoregression_variance(layout.series, 6, intercept=False))

    def init(self, key: PRNGKeyArray, context: _Context) -> PriorState:
        start = np.log([self.own or 0.1, self.cross or 0.005])
        return PriorState({}, {"log_kappa": random.normal(key, (2,)) * self._learned + start})

    def variance(self, state: PriorState, context: _Context) -> Array:
        return context.groups.spread(jnp.exp(state.shared["log_kappa"])) * context.decay

    def update(self, key: PRNGKeyArray, state: PriorState, context: _Context, deviation: Array) -> PriorState:
        current = state.shared["log_kappa"]
        moved = blocks.update_minnesota(
            key, current, deviation, context.decay, hyperprior=self.hyperprior, groups=context.groups
        )
        return PriorState({}, {"log_kappa": jnp.where(self._learned, moved, current)})

    def propose_global(
        self, key: PRNGKeyArray, state: PriorState, context: _Context
    ) -> tuple[PriorState, Array] | None:
        # κ₁ governs few coefficients, which the data determine, so `update` moves it well.
        if self.cross is not None:
            return None
        (shape, rate), old = self.hyperprior, state.shared["log_kappa"]
        new = old.at[1].add(global_step(key, (1,))[0])
        log_ratio = shape * (new[1] - old[1]) - rate * (jnp.exp(new[1]) - jnp.exp(old[1]))
        return PriorState({}, {"log_kappa": new}), jnp.where(new[1] >= LOWER, log_ratio, -jnp.inf)

    def record(self, state: PriorState, context: _Context) -> dict[str, Array]:
        return {"kappa": jnp.exp(state.shared["log_kappa"])}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"kappa": ("group",)}

    def group_names(self, layout: Layout, rows: list[str], columns: list[str]) -> list[str]:
        return ["own", "cross"]

    @property
    def _learned(self) -> np.ndarray:
        return np.array([self.own is None, self.cross is None])


class MinnesotaHorseshoe(Prior):
    """The Minnesota variances, each times a local ψ, with √κ₁, √κ₂ and √ψ half-Cauchy (Chan 2021).

    d ~ N(0, ψκ₁/l²) at a series' own lag l, and N(0, ψκ₂ sᵢ²/(l² sⱼ²)) at lag l of series j in equation i.
    s² is the residual variance of an AR(4) with intercept, and the prior standard deviation of equation
    i's intercept is multiplied by sᵢ. κ₁ and κ₂ are recorded as `kappa`.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.MinnesotaHorseshoe(), errors=jvar.OrderInvariantSV())
    """

    def prepare(self, layout: Layout) -> _Context:
        return _prepare(layout, autoregression_variance(layout.series))

    def init(self, key: PRNGKeyArray, context: _Context) -> PriorState:
        local, shared = Horseshoe().init(key, context.groups)
        return PriorState(local, {"log_global": shared["log_global"].at[0].set(-3.0)})

    def variance(self, state: PriorState, context: _Context) -> Array:
        return Horseshoe().variance(state, context.groups) * context.decay

    def update(self, key: PRNGKeyArray, state: PriorState, context: _Context, deviation: Array) -> PriorState:
        return Horseshoe().update(key, state, context.groups, deviation / jnp.sqrt(context.decay))

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: _Context) -> PriorState:
        return Horseshoe()._update_given_variances(key, state, context.groups)

    def propose(
        self, key: PRNGKeyArray, state: PriorState, context: _Context, information: Array
    ) -> Proposal:
        return Horseshoe().propose(key, state, context.groups, information * context.decay)

    def propose_global(
        self, key: PRNGKeyArray, state: PriorState, context: _Context
    ) -> tuple[PriorState, Array]:
        return Horseshoe().propose_global(key, state, context.groups)

    def record(self, state: PriorState, context: _Context) -> dict[str, Array]:
        return {"kappa": jnp.exp(state.shared["log_global"])}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"kappa": ("group",)}

    def group_names(self, layout: Layout, rows: list[str], columns: list[str]) -> list[str]:
        return ["own", "cross"]

    def intercept_scale(self, layout: Layout) -> np.ndarray:
        return np.sqrt(autoregression_variance(layout.series))
