"""Variances that do not change over time."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.gamma import draw_log_gamma
from jvar.settings import require_number
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility


class Constant(Volatility):
    """A constant variance for each shock, with an inverse-gamma(shape, scale) prior. Factors have variance 1.

    The default scale is tiny because the shocks of a standardised series in levels are tiny too.

    Args:
        shape, scale: The a and b in the variance's prior density, p(v) ∝ v^(-a-1) exp(-b/v).

    Example:
        >>> model = jvar.VAR(4, errors=jvar.CholeskySV(volatility=jvar.Constant()))
    """

    shape: float = 0.01
    scale: float = 1e-6

    def __check_init__(self) -> None:
        require_number("shape", self.shape)
        require_number("scale", self.scale)

    def init(self, key: PRNGKeyArray, shocks: Shocks, rows: Array, values: Array) -> Record:
        start = jnp.log(shocks.start) + 0.5 * random.normal(key, shocks.start.shape)
        return {"log_variance": jnp.where(shocks.free_level, start, 0.0)[None]}

    def update(self, key: PRNGKeyArray, state: Record, shocks: Shocks, rows: Array, values: Array) -> Record:
        shape = jnp.full(values.shape[1], self.shape + rows.sum() / 2)
        log_variance = jnp.log(self.scale + rows @ jnp.square(values) / 2) - draw_log_gamma(key, shape)
        return {"log_variance": jnp.where(shocks.free_level, log_variance, 0.0)[None]}

    def weight(self, state: Record, rows: Array) -> Array:
        return rows[:, None] * jnp.exp(-state["log_variance"])

    def carry_over(
        self, state: dict[str, np.ndarray], change: Change, log_scale: np.ndarray
    ) -> dict[str, np.ndarray]:
        return {"log_variance": state["log_variance"] + log_scale}

    def record(self, state: Record, log_unit: Array) -> Record:
        return {"log_variance": state["log_variance"][0] + log_unit}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"log_variance": ("shock",)}

    def simulate(self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int) -> np.ndarray:
        return np.repeat(last[:, None], horizon, axis=1)
