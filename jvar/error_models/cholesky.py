"""Cholesky stochastic volatility."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.distributions.gaussian import draw_regression
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.priors.base import Layout, Prior, PriorState
from jvar.priors.horseshoe import Horseshoe
from jvar.variances.base import Draws, Record, Shocks, Volatility
from jvar.variances.stochastic import SV

# Rows are drawn in bands of this many, so that the early ones do not pay for the later ones' regressors.
_BAND = 32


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
        count = residual.shape[1]
        sd = jnp.where(context.free, jnp.sqrt(self.prior.variance(state.prior, context.prior)), 0.0)
        weight = self.volatility.weight(state.volatility, rows).T
        noise = random.normal(triangle_key, sd.shape)
        below = jnp.zeros_like(sd)
        for start in range(0, count, _BAND):
            band, known = slice(start, start + _BAND), slice(start + _BAND)
            below = below.at[band, known].set(
                draw_regression(
                    noise[band, known], -residual[:, known], residual.T[band], weight[band], sd[band, known]
                )
            )
        triangle = jnp.eye(count) + below
        prior = self.prior.update(prior_key, state.prior, context.prior, below)
        shocks = residual @ triangle.T
        return _State(
            triangle,
            prior,
            self.volatility.update(volatility_key, state.volatility, context.shocks, rows, shocks),
        )

    def whitening(self, state: _State, rows: Array) -> Whitening:
        return Whitening(0.0, state.triangle, self.volatility.weight(state.volatility, rows))

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        triangle = state.triangle * (unit[:, None] / unit)
        return self.volatility.record(state.volatility, 2 * jnp.log(unit)) | {"triangle": triangle}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.volatility.dims | {"triangle": ("shock", "series")}

    def impact(self, draws: Draws) -> np.ndarray:
        # The transpose is upper triangular, so it is inverted without pivoting, and its zeros stay exact.
        return np.linalg.inv(draws["triangle"].transpose(0, 2, 1)).transpose(0, 2, 1)
