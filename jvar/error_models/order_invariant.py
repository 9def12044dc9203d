"""Order-invariant stochastic volatility."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import inverse, solve_factored
from jvar.distributions.gaussian import factor_posterior, weighted_gram
from jvar.distributions.grid import update_on_grid
from jvar.distributions.power_normal import draw_power_normal
from jvar.error_models.alignment import best_orders, match
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.variances.base import Draws, Record, Shocks, Volatility
from jvar.variances.stochastic import SV

# Under constant variances, the posterior mean of h has a standard deviation over time of about 0.1 to 0.2.
_FLAT = 0.25


class _Context(NamedTuple):
    shocks: Shocks
    unit: Float[np.ndarray, " series"]


class _State(NamedTuple):
    b0: Float[Array, "shock series"]
    volatility: Record


class OrderInvariantSV(VolatileErrors):
    """B₀εₜ ~ N(0, diag(exp hₜ)), with B₀ full and h of mean zero (Chan, Koop and Yu 2024).

    Changes in volatility identify B₀, up to the signs and order of its rows, so the order of the series
    does not matter. Row i has the prior N(eᵢ, I). Under `standardize`, that is for residuals divided by
    the residual standard deviation of each series' AR(4). B₀ is recorded as `b0`.

    Args:
        volatility: The variances of the shocks B₀εₜ; by default with the authors' priors.
    """

    volatility: Volatility = SV(phi_normal=(0.95, 0.05), sigma_inverse_gamma=(3.0, 0.1))

    def __check_init__(self) -> None:
        if "time" not in self.volatility.dims["log_variance"]:
            raise ValueError(
                "OrderInvariantSV needs volatility that changes, which is what identifies B₀. "
                "For a constant covariance that ignores the order of the series, use Wishart()."
            )

    def prepare(self, sample: Sample) -> _Context:
        shocks = sample.shocks()
        unit = np.sqrt(shocks.start) if sample.standardized else np.ones_like(shocks.start)
        return _Context(shocks._replace(free_level=~shocks.free_level), unit)

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> _State:
        b0_key, volatility_key = random.split(key)
        count = len(context.unit)
        b0 = jnp.eye(count) + 0.2 * random.normal(b0_key, (count, count)) / np.sqrt(count)
        b0 /= jnp.sqrt(context.shocks.start)
        return _State(
            b0, self.volatility.init(volatility_key, _mixed(context.shocks, b0), rows, residual @ b0.T)
        )

    def update(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        b0_key, scale_key, volatility_key = random.split(key, 3)
        weight = self.volatility.weight(state.volatility, rows)
        # The series' offsets act as further rows of residuals, each with the weight of all dates.
        # An outlier's multiplier scales the shock, but not the offset.
        persistent = self.volatility.weight(state.volatility | {"log_multiplier": jnp.zeros(())}, rows)
        scaled = jnp.vstack([residual, jnp.diag(jnp.sqrt(context.shocks.offset))]) / context.unit
        weight = jnp.vstack([weight, jnp.broadcast_to(persistent.sum(axis=0), state.b0.shape)])
        b0 = self._draw_rows(b0_key, state.b0 * context.unit, scaled, weight, rows.sum())
        b0, volatility = self._rescale(scale_key, b0, state.volatility, rows)
        b0 /= context.unit
        return _State(
            b0,
            self.volatility.update(
                volatility_key, volatility, _mixed(context.shocks, b0), rows, residual @ b0.T
            ),
        )

    def _draw_rows(self, key: PRNGKeyArray, b0: Array, residual: Array, weight: Array, power: Array) -> Array:
        """Draw each row b exactly from |det B₀|^power N(b; P⁻¹eᵢ, P⁻¹), with P = I + Σ wₜεₜεₜᵀ.

        The determinant is proportional to cᵀb, where c is column i of B₀⁻¹. So cᵀb is drawn first, and the
        rest of b is Gaussian (Waggoner and Zha 2003; Villani 2009).
        """
        noise_key, projection_key = random.split(key)
        count = len(b0)
        identity = jnp.eye(count)
        root = factor_posterior(weighted_gram(residual, weight.T), jnp.ones(count))
        free = solve_factored(root, identity, random.normal(noise_key, b0.shape))

        def draw_row(impact: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            key, index, root, free, old = row
            column = impact[:, index]
            direction = solve_factored(root, column)
            variance = column @ direction
            scale = jnp.sqrt(variance * power)
            projection = scale * draw_power_normal(key, direction[index] / scale, power)
            new = free + direction * (projection - column @ free) / variance
            return impact - jnp.outer(column, (new - old) @ impact) / projection, new

        rows = random.split(projection_key, count), jnp.arange(count), root, free, b0
        return jax.lax.scan(draw_row, inverse(b0), rows)[1]

    def _rescale(self, key: PRNGKeyArray, b0: Array, volatility: Record, rows: Array) -> tuple[Array, Record]:
        """Move along (b e^(δ/2), h + δ), which the likelihood cannot see."""
        shift_prior = self.volatility.shift_prior(volatility, rows)
        assert shift_prior is not None
        curvature, slope = shift_prior
        count, size, diagonal = len(b0), jnp.square(b0).sum(axis=1), jnp.diagonal(b0)
        shift = update_on_grid(
            key,
            jnp.zeros(count),
            lambda x: (
                (count * x - curvature * x**2 - jnp.exp(x) * size) / 2 - slope * x + jnp.exp(x / 2) * diagonal
            ),
            jax.lax.rsqrt(curvature + count / 2),
        )
        return b0 * jnp.exp(shift / 2)[:, None], volatility | {
            "log_variance": volatility["log_variance"] + shift
        }

    def whitening(self, state: _State, rows: Array) -> Whitening:
        return Whitening(0.0, state.b0, self.volatility.weight(state.volatility, rows))

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        return self.volatility.record(state.volatility, jnp.zeros_like(unit)) | {"b0": state.b0 / unit}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.volatility.dims | {"b0": ("shock", "series")}

    def impact(self, draws: Draws) -> np.ndarray:
        return np.linalg.inv(draws["b0"])

    @property
    def identifies_shocks(self) -> bool:
        return True

    def align(self, draws: Draws, reference: Draws | None) -> dict[str, np.ndarray]:
        b0 = draws["b0"]
        if reference is None:
            order, sign = _dominant_diagonal(b0)
        else:
            # Row i of B₀ B_ref⁻¹ holds the weights of shock i on the reference's shocks.
            weights = b0 @ np.linalg.inv(reference["b0"][0])
            order, sign = match(weights / np.linalg.norm(weights, axis=2, keepdims=True), np.eye(b0.shape[1]))
        aligned = self._reorder_shocks(draws, order)
        return aligned | {"b0": np.take_along_axis(b0, order[..., None], axis=1) * sign[..., None]}

    def standard_form(self, mean: Callable[[str], np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        # A single draw is too noisy to say which shock belongs to which series.
        order, sign = _dominant_diagonal(mean("b0")[None])
        return order[0], {"b0": sign[0, :, None]}

    def concerns(self, mean_log_variance: Callable[[], np.ndarray]) -> list[str]:
        movement = mean_log_variance().std(axis=0)
        flat = int(np.sum(movement < _FLAT))
        if flat < 2:
            return []
        return [
            f"{flat} of the {len(movement)} shocks show too little heteroskedasticity to identify B₀, "
            "which allows at most one constant variance. Covariances and forecasts are unaffected, but do not "
            "interpret those rows of B₀ or their shocks."
        ]


def _mixed(shocks: Shocks, b0: Array) -> Shocks:
    """The shocks' offsets, from those of the series that B₀ mixes."""
    return shocks._replace(offset=jnp.square(b0) @ shocks.offset)


def _dominant_diagonal(b0: Float[np.ndarray, "draw shock series"]) -> tuple[np.ndarray, np.ndarray]:
    """The order of rows with the largest product on the diagonal, which no units change, and their signs."""
    order = best_orders(np.log(np.abs(b0.transpose(0, 2, 1)) + 1e-300))
    return order, np.sign(np.take_along_axis(b0, order[:, None], axis=1)[:, 0])
