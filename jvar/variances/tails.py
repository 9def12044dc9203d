"""One-off multipliers of a shock's variance, which keep an extreme date out of its persistent volatility."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.gamma import draw_log_gamma, draw_logit_beta
from jvar.distributions.grid import pick_by_weight, pick_category
from jvar.variances.base import DrawRandom, Draws, Record, Shocks

LOG_SIZES = 2 * np.log(np.arange(1.0, 21.0))
"""The log variance multipliers of outliers: the standard deviation times 1, or 2 to 20."""

FREEDOMS = np.array([3.0, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 60, 100])
"""The Student-t degrees of freedom, which are equally likely beforehand."""


def sizes_like(values: Any) -> np.ndarray:
    """`LOG_SIZES` along a first axis, before those of `values`."""
    return LOG_SIZES.reshape(-1, *[1] * values.ndim)


def size_chances(rate: Any) -> Any:
    """The prior probability of each size, along a new first axis, in NumPy or JAX."""
    return rate.__array_namespace__().where(sizes_like(rate) == 0, 1 - rate, rate / (len(LOG_SIZES) - 1))


def size_log_likelihood(standard: Any, count: int = 1) -> Any:
    """The log likelihood of each size, likewise. `standard` is the sum of `count` squared shocks, over exp h."""
    sizes = sizes_like(standard)
    return -(standard * np.exp(-sizes) + count * sizes) / 2


class Outliers:
    """With probability π a shock is 2 to 20 times its usual size (Carriero, Clark, Marcellino and Mertens 2024).

    The beta prior of π has a mean of one outlier in four years, and the weight of ten years of data.
    """

    parameter = "outlier_rate"

    def start(self, shocks: Shocks) -> Array:
        return jnp.full(shocks.start.shape, 0.25 / shocks.periods_per_year)

    def update(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        square: Float[Array, "time shock"],
    ) -> Record:
        return self.draw(key, state, shocks, rows, size_log_likelihood(square))

    def chances(self, state: Record) -> Float[Array, "size 1 shock"]:
        """The prior probability of each size."""
        return size_chances(jnp.asarray(state[self.parameter])[None])

    def draw(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        log_likelihood: Float[Array | np.ndarray, "size time shock"],
    ) -> Record:
        """The sizes, and then their rate."""
        size_key, rate_key = random.split(key)
        uniform = random.uniform(size_key, log_likelihood.shape[1:])
        # No size is over 20 times as likely as the widest.
        size = pick_by_weight(uniform, self.chances(state) * exp(log_likelihood - log_likelihood[-1]))
        count = rows @ (size > 0)
        logit = draw_logit_beta(
            rate_key, 2.5 + count, rows.sum() - count + 10 * shocks.periods_per_year - 2.5
        )
        return {"log_multiplier": jnp.asarray(LOG_SIZES)[size], self.parameter: jax.nn.sigmoid(logit)}

    def simulate(self, rng: DrawRandom, draws: Draws, shape: tuple[int, ...]) -> np.ndarray:
        return np.where(
            rng.random(shape) < draws[self.parameter][:, None], rng.choice(LOG_SIZES[1:], shape), 0.0
        )

    def draw_given(self, rng: DrawRandom, draws: Draws, square: np.ndarray) -> np.ndarray:
        """The log multipliers given standardised squared shocks (draw, time, shock), in NumPy."""
        rate = np.broadcast_to(draws[self.parameter][:, None], square.shape)
        uniform, multiplier = rng.random(square.shape), np.zeros(square.shape)
        # The weight of size s is at most its chance over s, which settles most cells without the other weights.
        usual = (1 - rate) * np.exp(-square / 2)
        open_ = uniform * (usual + rate * np.exp(-LOG_SIZES[1:] / 2).mean()) >= usual
        log_weight = size_log_likelihood(square[open_])
        total = np.cumsum(size_chances(rate[open_]) * np.exp(log_weight - log_weight[-1]), axis=0)
        multiplier[open_] = LOG_SIZES[np.sum(total < uniform[open_] * total[-1], axis=0)]
        return multiplier


class StudentT:
    """Inverse-gamma(ν/2, ν/2 - 1) multipliers. Their mean is 1, so exp(h) is still the shock's variance."""

    parameter = "degrees_of_freedom"

    def start(self, shocks: Shocks) -> Array:
        return jnp.full(shocks.start.shape, 10.0)

    def update(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        square: Float[Array, "time shock"],
    ) -> Record:
        freedom_key, multiplier_key = random.split(key)
        # ν is drawn with the multipliers integrated out, so they must be drawn after it.
        grid = FREEDOMS[:, None]
        normaliser = gammaln((grid + 1) / 2) - gammaln(grid / 2) - np.log(grid - 2) / 2
        log_weight = rows.sum() * normaliser - (grid + 1) / 2 * (rows @ log(1 + square / (grid[:, None] - 2)))
        freedom = jnp.asarray(FREEDOMS)[
            pick_category(random.uniform(freedom_key, square.shape[1:]), log_weight)
        ]
        log_gamma = draw_log_gamma(multiplier_key, (freedom + rows[:, None]) / 2)
        return {"log_multiplier": log((freedom - 2 + square) / 2) - log_gamma, self.parameter: freedom}

    def simulate(self, rng: DrawRandom, draws: Draws, shape: tuple[int, ...]) -> np.ndarray:
        freedom = draws[self.parameter][:, None]
        return np.log((freedom - 2) / rng.chisquare(freedom, shape))

    def draw_given(self, rng: DrawRandom, draws: Draws, square: np.ndarray) -> np.ndarray:
        """The log multipliers given standardised squared shocks (draw, time, shock), in NumPy."""
        freedom = draws[self.parameter][:, None]
        return np.log((freedom - 2 + square) / rng.chisquare(freedom + 1, square.shape))
