"""Stochastic search variable selection."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar import blocks
from jvar.blocks.groups import Groups
from jvar.distributions import random
from jvar.distributions.gamma import draw_logit_beta
from jvar.priors.base import Layout, PriorState, Proposal
from jvar.priors.groups import GroupedPrior, Grouping
from jvar.regression.autoregression import autoregression_variance
from jvar.settings import freeze, require_choice, require_number, require_pair


class _Context(NamedTuple):
    groups: Groups
    unit: Float[np.ndarray, "row column"]


class SSVS(GroupedPrior):
    """d ~ N(0, slab²) if the coefficient is included, and N(0, spike²) if not (George, Sun and Ni 2008).

    The posterior holds the indicators as `included`; their mean is the posterior inclusion probability.

    Args:
        spike, slab: The two standard deviations.
        inclusion: The prior probability of the slab; or a pair (α, β), which learns one for each group
            under a Beta(α, β) prior and records it as `inclusion`.
        relative: Multiply both by the coefficient's least-squares standard error. Where least squares
            leaves fewer than ten degrees of freedom, and on the Cholesky triangle, the error is the one
            that the regressor would have on its own, with the residual variance of an AR(4).
        groups: Which coefficients share a learned inclusion probability, as in `Horseshoe`.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.SSVS(inclusion=(1, 9)), errors=jvar.FactorSV())
        >>> absolute = jvar.SSVS(spike=0.001, slab=0.5, relative=False)
    """

    has_spike = True

    spike: float = 0.01
    slab: float = 100.0
    inclusion: float | tuple[float, float] = eqx.field(default=0.5, converter=freeze)
    relative: bool = True
    groups: Grouping = eqx.field(default=None, converter=freeze)

    def __check_init__(self) -> None:
        require_number("spike", self.spike)
        require_number("slab", self.slab, above=self.spike, subject="slab, which is wider than the spike,")
        require_choice("relative", self.relative, (True, False))
        if isinstance(self.inclusion, tuple):
            require_pair("inclusion", self.inclusion, "α, β")
        else:
            require_number("inclusion", self.inclusion, below=1)

    def prepare(self, layout: Layout) -> _Context:  # pyright: ignore[reportIncompatibleMethodOverride]
        unit = _standard_errors(layout) if self.relative else np.ones(layout.mask.shape)
        return _Context(super().prepare(layout), unit)

    def init(self, key: PRNGKeyArray, context: _Context) -> PriorState:
        inclusion = 0.5 if isinstance(self.inclusion, tuple) else self.inclusion
        log_odds = jnp.full(context.groups.size.shape, math.log(inclusion / (1 - inclusion)))
        return PriorState({"included": random.uniform(key, context.unit.shape) < 0.5}, {"log_odds": log_odds})

    def variance(self, state: PriorState, context: _Context) -> Array:
        return jnp.square(context.unit * jnp.where(state.local["included"], self.slab, self.spike))

    def update(self, key: PRNGKeyArray, state: PriorState, context: _Context, deviation: Array) -> PriorState:
        include_key, odds_key = random.split(key)
        log_odds = context.groups.spread(state.shared["log_odds"])
        included = blocks.draw_inclusion(
            include_key, deviation / context.unit, self.spike, self.slab, log_odds
        )
        return self._update_given_variances(odds_key, state._replace(local={"included": included}), context)

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: _Context) -> PriorState:
        if not isinstance(self.inclusion, tuple):
            return state
        (hits, misses), count = self.inclusion, context.groups.total(state.local["included"])
        log_odds = draw_logit_beta(key, hits + count, misses + context.groups.size - count)
        return state._replace(shared={"log_odds": log_odds})

    def propose(
        self, key: PRNGKeyArray, state: PriorState, context: _Context, information: Array
    ) -> Proposal:
        included, log_odds = state.local["included"], context.groups.spread(state.shared["log_odds"])
        return Proposal({"included": ~included}, jnp.where(included, -log_odds, log_odds))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"included": ("equation", "lagged"), "inclusion": ("group",)}

    def record(self, state: PriorState, context: _Context) -> dict[str, Array]:
        learned = (
            {"inclusion": jax.nn.sigmoid(state.shared["log_odds"])}
            if isinstance(self.inclusion, tuple)
            else {}
        )
        return {"included": state.local["included"] & context.groups.mask, **learned}


def _standard_errors(layout: Layout) -> np.ndarray:
    innovation = np.sqrt(autoregression_variance(layout.series))
    if layout.regressors is None:
        return innovation[:, None] / (innovation[layout.source] * np.sqrt(len(layout.series)))
    responses, errors = layout.series[-len(layout.regressors) :], np.ones(layout.mask.shape)
    # Each equation's least squares has its own free regressors, and most equations share them.
    masks, kind = np.unique(layout.mask, axis=0, return_inverse=True)
    for number, mask in enumerate(masks):
        rows = np.flatnonzero(kind == number)
        used = np.append(mask, np.ones(layout.regressors.shape[1] - len(mask), bool))
        if mask.any():
            found = _least_squares_errors(layout.regressors[:, used], responses[:, rows], innovation[rows])
            errors[np.ix_(rows, mask)] = found[:, : mask.sum()]
    return errors


def _least_squares_errors(
    regressors: np.ndarray, responses: np.ndarray, innovation: np.ndarray
) -> np.ndarray:
    complete = np.isfinite(regressors).all(axis=1) & np.isfinite(responses).all(axis=1)
    norms = np.sqrt(np.nansum(regressors**2, axis=0)) + 1e-300
    regressors, responses = regressors[complete] / norms, responses[complete]
    freedom = len(regressors) - regressors.shape[1]
    if freedom < 10 or np.linalg.cond(regressors) > 1e10:
        return innovation[:, None] / norms
    inverse = np.linalg.pinv(regressors)
    variance = np.sum((responses - regressors @ (inverse @ responses)) ** 2, axis=0) / freedom
    variance = np.maximum(variance, 1e-8 * innovation**2)
    return np.sqrt(variance)[:, None] * (np.linalg.norm(inverse, axis=1) / norms)
