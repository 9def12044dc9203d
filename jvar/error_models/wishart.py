"""A constant, full covariance."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar import blocks
from jvar.change import Change
from jvar.distributions.dense import inverse
from jvar.error_models.base import ErrorModel, Sample, Whitening
from jvar.regression.autoregression import autoregression_variance
from jvar.settings import require_number
from jvar.variances.base import DrawRandom, Draws, Record


class _Context(NamedTuple):
    scale: Float[np.ndarray, " series"]
    freedom: Float[np.ndarray, ""]


class Wishart(ErrorModel):
    """εₜ ~ N(0, Σ), with an inverse-Wishart prior whose mean is diagonal, and holds the series' AR(4) variances.

    Σ is recorded as `covariance`.

    Args:
        strength: The prior's degrees of freedom are the number of series + 1 + `strength`, so that it
            weighs about as much as `strength` rows of data.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.Minnesota(), errors=jvar.Wishart())
    """

    strength: float = 1.0

    def __check_init__(self) -> None:
        require_number("strength", self.strength)

    def prepare(self, sample: Sample) -> _Context:
        scale = self.strength * autoregression_variance(sample.series)
        return _Context(scale, np.asarray(len(scale) + 1.0 + self.strength))

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> Array:
        return jnp.diag(jnp.sqrt(self.strength / context.scale))

    def update(
        self, key: PRNGKeyArray, state: Array, context: _Context, rows: Array, residual: Array
    ) -> Array:
        return blocks.draw_precision_root(key, residual, jnp.diag(context.scale), context.freedom, rows=rows)

    def carry_over(self, state: np.ndarray, change: Change) -> np.ndarray:
        return state / change.scale

    @property
    def _correlated(self) -> bool:
        return True

    @property
    def _iterative(self) -> bool:
        return False

    def whitening(self, state: Array, rows: Array) -> Whitening:
        return Whitening(0.0, state, jnp.broadcast_to(rows[:, None], (len(rows), len(state))))

    def record(self, state: Array, context: _Context, unit: Array) -> Record:
        return {"covariance": covariance_of(state, unit)}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"covariance": ("row", "column")}

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        return {"shock": series, "row": series, "column": series}

    def impact(self, draws: Draws) -> np.ndarray:
        return np.linalg.cholesky(draws["covariance"])

    def log_variance(self, draws: Draws) -> np.ndarray:
        return np.zeros(draws["covariance"].shape[:2])

    def simulate_log_variance(
        self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int
    ) -> np.ndarray:
        return np.zeros((len(last), horizon, last.shape[1]))


def covariance_of(root: Float[Array, "series series"], unit: Float[Array, " series"]) -> Array:
    """Σ in the data's units, from an A with AᵀA = Σ⁻¹ in the sampler's."""
    impact = unit[:, None] * inverse(root)
    return impact @ impact.T
