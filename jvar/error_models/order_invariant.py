"""Order-invariant stochastic volatility."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jvar import blocks
from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.elementary import log
from jvar.error_models.alignment import best_orders, match
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility, mixed_shocks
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

    Example:
        >>> model = jvar.VAR(4, prior=jvar.MinnesotaHorseshoe(), errors=jvar.OrderInvariantSV())
    """

    volatility: Volatility = SV(phi_normal=(0.95, 0.05), sigma_inverse_gamma=(3.0, 0.1))

    def __check_init__(self) -> None:
        if not self._volatility_changes:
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
            b0, self.volatility.init(volatility_key, mixed_shocks(context.shocks, b0), rows, residual @ b0.T)
        )

    def update(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        b0_key, scale_key, volatility_key = random.split(key, 3)
        volatility = state.volatility
        # The series' offsets act as further rows of residuals, each with the weight of all dates.
        # An outlier's multiplier scales the shock, but not the offset.
        persistent = self.volatility.weight(volatility | {"log_multiplier": jnp.zeros(())}, rows)
        b0 = blocks.update_b0(
            b0_key,
            state.b0 * context.unit,
            residual / context.unit,
            -log(self.volatility.weight(volatility, rows)),
            ridge=persistent.sum(axis=0)[:, None] * (context.shocks.offset / context.unit**2),
            rows=rows,
        )
        if (shift_prior := self.volatility.shift_prior(volatility, rows)) is not None:
            shift = blocks.update_b0_scale(scale_key, b0, *shift_prior)
            b0 *= jnp.exp(shift / 2)[:, None]
            volatility = volatility | {"log_variance": volatility["log_variance"] + shift}
        b0 /= context.unit
        return _State(
            b0,
            self.volatility.update(
                volatility_key, volatility, mixed_shocks(context.shocks, b0), rows, residual @ b0.T
            ),
        )

    def _update_further(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        def log_prior(b0: Array) -> Array:
            return -jnp.square(b0 * context.unit - jnp.eye(len(b0))).sum(axis=1) / 2

        given = state.volatility, context.shocks, rows, residual, state.b0
        return _State(*self.volatility._turn_and_update(key, *given, log_prior))

    def carry_over(self, state: PyTree, change: Change) -> _State | None:
        volatility = self.volatility.carry_over(state.volatility, change, np.zeros_like(change.scale))
        return (
            None if volatility is None else state._replace(b0=state.b0 / change.scale, volatility=volatility)
        )

    def whitening(self, state: _State, rows: Array) -> Whitening:
        return Whitening(0.0, state.b0, self.volatility.weight(state.volatility, rows))

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        return self.volatility.record(state.volatility, jnp.zeros_like(unit)) | {"b0": state.b0 / unit}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self._beside_volatility({"b0": ("shock", "series")})

    def impact(self, draws: Draws) -> np.ndarray:
        return np.linalg.inv(draws["b0"])

    def update_rows(
        self, rng: DrawRandom, draws: Draws, shocks: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        return super().update_rows(rng, draws, shocks, (np.square(draws["b0"]) @ offset)[:, None])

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


def _dominant_diagonal(b0: Float[np.ndarray, "draw shock series"]) -> tuple[np.ndarray, np.ndarray]:
    """The order of rows with the largest product on the diagonal, which no units change, and their signs."""
    order = best_orders(np.log(np.abs(b0.transpose(0, 2, 1)) + 1e-300))
    return order, np.sign(np.take_along_axis(b0, order[:, None], axis=1)[:, 0])
