"""The conjugate prior's hyperparameters as one vector without bounds, and their priors."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Vector = Float[Any, " hyper"]
"""The hyperparameters, each on the whole real line, in the order of `Parts`."""

# Giannone, Lenza and Primiceri state their gamma priors by mode and standard deviation: of λ, and of a looseness.
_MODE, _SD = np.array([0.2, 1.0]), np.array([0.4, 1.0])
_SCALE = (np.sqrt(_MODE**2 + 4 * _SD**2) - _MODE) / 2
_SHAPE = 1 + _MODE / _SCALE
_LOG_NORMALISER = np.vectorize(math.lgamma)(_SHAPE) + _SHAPE * np.log(_SCALE)

# A learned scale is inverse-gamma with this shape and scale, within a factor of 100 of its AR(1) variance.
_VAGUE, _REACH = 0.02**2, math.log(100)

# The beta prior of the pandemic's decay has a mode of 0.8 and a standard deviation of 0.2.
_DECAY = 3.0357, 1.5089
_LOG_BETA = math.lgamma(_DECAY[0]) + math.lgamma(_DECAY[1]) - math.lgamma(sum(_DECAY))

# About how far the level of a common log variance can move. It only shapes proposals.
_LEVEL_SD = 0.3

_TRIED = np.log([0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0])


class Parts(NamedTuple):
    """A `Vector` in pieces. One that the model lacks is empty.

    Attributes:
        shrinkage: The logarithms of λ, μ, δ and then each φ of the long run. An unused μ or δ is ignored.
        scales: The u of each s² = AR(1) variance × 100^tanh(u/log 100).
        pandemic: The log(s - 1) of the three scales.
        decay: The logit of the pandemic's ρ.
        common: Under `CommonSV`, the log of the factor on the scale of Σ's prior, and what is added to h at all dates.
    """

    shrinkage: Any
    scales: Any
    pandemic: Any
    decay: Any
    common: Any


class Hyperpriors(NamedTuple):
    """Which hyperparameters a model has, by the lengths of its arrays, and what their priors take from the data.

    Attributes:
        kind: For each of `Parts.shrinkage`, 0 for λ and 1 for a looseness.
        variance: The AR(1) variances of the series whose scales are learned.
        log_mass: The logarithm of the integral of each one's kernel between its bounds.
        pandemic: Which scale each of the pandemic's first three dates takes, from `scale_sources`.
        normal: The mean and standard deviation of the normal prior of each of `Parts.common`.
    """

    kind: Int[np.ndarray, " shrinkage"]
    variance: Float[np.ndarray, " scale"]
    log_mass: Float[np.ndarray, " scale"]
    pandemic: Int[np.ndarray, " date"]
    normal: Float[np.ndarray, "common 2"]

    @property
    def sizes(self) -> Parts:
        """The length of each piece."""
        dates = len(self.pandemic)
        return Parts(len(self.kind), len(self.variance), dates, min(dates, 1), len(self.normal))

    def split(self, vector: Vector) -> Parts:
        """The pieces of a vector."""
        ends = np.cumsum(self.sizes)
        return Parts(*(vector[end - size : end] for size, end in zip(self.sizes, ends, strict=True)))

    def filled(self, *values: Any) -> np.ndarray:
        """A vector with one value, or one array, for each of the `Parts`."""
        return np.concatenate([np.broadcast_to(*pair) for pair in zip(values, self.sizes, strict=True)])

    @property
    def start(self) -> np.ndarray:
        """Where a search begins."""
        decay = math.log((_DECAY[0] - 1) / (_DECAY[1] - 1))
        return self.filled(np.log(_MODE)[self.kind], 0.0, math.log(10), decay, self.normal[:, 0])

    @property
    def trials(self) -> list[tuple[int, np.ndarray]]:
        """Places in the vector, each with values to try before the search. The pandemic's come first."""
        places = self.split(np.arange(sum(self.sizes)))
        return [(place, _TRIED + math.log(100)) for place in places.pandemic] + [
            (place, _TRIED) for place in places.shrinkage
        ]

    def log_scale_ratio(self, vector: Vector) -> Float[Array, " scale"]:
        """The logarithm of each learned s² over its AR(1) variance."""
        return _REACH * jnp.tanh(self.split(vector).scales / _REACH)

    def scaling(self, vector: Vector) -> tuple[Float[Array, "3"], Float[Array, ""]]:
        """The pandemic's three scales, and its decay."""
        parts = self.split(jnp.asarray(vector))
        scales = 1 + jnp.exp(parts.pandemic[self.pandemic]) * (self.pandemic >= 0)
        return scales, jax.nn.sigmoid(parts.decay[0])

    def log_density(self, vector: Vector) -> Vector:
        """The log prior density of each hyperparameter, in its own terms and not in those of the vector."""
        parts, log_scales = self.split(vector), jnp.log(self.variance) + self.log_scale_ratio(vector)
        shape, scale, normaliser = (jnp.asarray(one)[self.kind] for one in (_SHAPE, _SCALE, _LOG_NORMALISER))
        rise, fall = jax.nn.log_sigmoid(parts.decay), jax.nn.log_sigmoid(-parts.decay)
        return jnp.concatenate(
            [
                (shape - 1) * parts.shrinkage - jnp.exp(parts.shrinkage) / scale - normaliser,
                -(_VAGUE + 1) * log_scales - _VAGUE * jnp.exp(-log_scales) - self.log_mass,
                -2 * jax.nn.softplus(parts.pandemic),
                (_DECAY[0] - 1) * rise + (_DECAY[1] - 1) * fall - _LOG_BETA,
                -jnp.square((parts.common - self.normal[:, 0]) / self.normal[:, 1]) / 2,
            ]
        )

    def log_jacobian(self, vector: Vector) -> Vector:
        """The logarithm of each hyperparameter's derivative by its element of the vector."""
        parts, ratio = self.split(vector), self.log_scale_ratio(vector)
        return jnp.concatenate(
            [
                parts.shrinkage,
                jnp.log(self.variance) + ratio - 2 * jnp.log(jnp.cosh(parts.scales / _REACH)),
                parts.pandemic,
                jax.nn.log_sigmoid(parts.decay) + jax.nn.log_sigmoid(-parts.decay),
                jnp.zeros_like(parts.common),
            ]
        )


def make_hyperpriors(
    combinations: int,
    variance: Float[np.ndarray, " scale"],
    pandemic: Int[np.ndarray, " date"],
    factor: tuple[float, float] | None = None,
) -> Hyperpriors:
    """The priors of a model with so many combinations in the long run, and scales learned about `variance`.

    `factor` is the prior of the logarithm of `CommonSV`'s factor, if that is the error model.
    """
    normal = np.zeros((0, 2)) if factor is None else np.array([factor, (0.0, _LEVEL_SD)], float)
    edges = np.linspace(-_REACH, _REACH, 4001)
    logs = np.log(variance) + (edges[1:] + edges[:-1])[:, None] / 2
    log_mass = np.logaddexp.reduce(-_VAGUE * (logs + np.exp(-logs))) + np.log(edges[1] - edges[0])
    return Hyperpriors(np.minimum(np.arange(3 + combinations), 1), variance, log_mass, pandemic, normal)
