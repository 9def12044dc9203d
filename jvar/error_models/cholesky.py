"""Cholesky stochastic volatility."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar import blocks
from jvar.change import Change
from jvar.distributions import random
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.priors.base import Layout, Prior, PriorState
from jvar.priors.horseshoe import Horseshoe
from jvar.variances.base import Draws, Record, Shocks, Volatility
from jvar.variances.stochastic import SV


class _Context(NamedTuple):
    shocks: Shocks
    free: Bool[np.ndarray, "series series"]
    prior: PyTree


class _State(NamedTuple):
    triangle: Float[Array, "series series"]
    prior: PriorState
    volatility: Record


class CholeskySV(VolatileErrors):
    """Aεₜ ~ N(0, diag(exp hₜ)), with A unit lower triangular (Cogley and Sargent 2005).

    The posterior depends on the order of the series. A is recorded as `triangle`.

    Args:
        prior: The prior of the elements of A below its diagonal.
        volatility: The variances of the shocks Aεₜ.

    Example:
        >>> model = jvar.VAR(4, errors=jvar.CholeskySV(prior=jvar.Normal(1), volatility=jvar.SV(outliers=True)))
    """

    prior: Prior = Horseshoe()
    volatility: Volatility = SV()

    def __check_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise ValueError(
                f"The triangle's prior must be one such as Horseshoe() or Normal(), not {self.prior!r}."
            )

    def prepare(self, sample: Sample) -> _Context:
        count = sample.series.shape[1]
        free = np.tri(count, k=-1, dtype=bool)
        layout = Layout(free, np.ones(count, int), np.arange(count), sample.series)
        return _Context(sample.shocks(), free, self.prior.prepare(layout))

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> _State:
        prior_key, volatility_key = random.split(key)
        prior = self.prior.init(prior_key, context.prior)
        return _State(
            jnp.eye(len(context.free)),
            prior,
            self.volatility.init(volatility_key, context.shocks, rows, residual),
        )

    def update(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        triangle_key, prior_key, volatility_key = random.split(key, 3)
        weight = self.volatility.weight(state.volatility, rows)
        variance = self.prior.variance(state.prior, context.prior)
        triangle = blocks.draw_triangle(triangle_key, residual, weight, variance)
        prior = self.prior.update(prior_key, state.prior, context.prior, jnp.tril(triangle, -1))
        shocks = residual @ triangle.T
        return _State(
            triangle,
            prior,
            self.volatility.update(volatility_key, state.volatility, context.shocks, rows, shocks),
        )

    def _update_further(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        given = state.volatility, context.shocks, rows, residual @ state.triangle.T
        return state._replace(volatility=self.volatility._update_by_gradient(key, *given, None))

    def carry_over(self, state: PyTree, change: Change) -> _State | None:
        volatility = self.volatility.carry_over(state.volatility, change, 2 * np.log(change.scale))
        triangle = state.triangle * (change.scale[:, None] / change.scale)
        return None if volatility is None else state._replace(triangle=triangle, volatility=volatility)

    def whitening(self, state: _State, rows: Array) -> Whitening:
        return Whitening(0.0, state.triangle, self.volatility.weight(state.volatility, rows))

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        triangle = state.triangle * (unit[:, None] / unit)
        return self.volatility.record(state.volatility, 2 * jnp.log(unit)) | {"triangle": triangle}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self._beside_volatility({"triangle": ("shock", "series")})

    def impact(self, draws: Draws) -> np.ndarray:
        # The transpose is upper triangular, so it is inverted without pivoting, and its zeros stay exact.
        return np.linalg.inv(draws["triangle"].transpose(0, 2, 1)).transpose(0, 2, 1)
