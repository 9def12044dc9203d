"""A full covariance, with one volatility for all series."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jvar import blocks
from jvar.blocks.log_variance import shift_moments
from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.grid import update_on_grid
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.error_models.wishart import Wishart, covariance_of
from jvar.settings import SettingError, require_number
from jvar.variances.base import DrawRandom, Draws, Record, Shocks
from jvar.variances.common import start_common, update_common, update_common_rows
from jvar.variances.stochastic import SV


class _Context(NamedTuple):
    scale: Float[np.ndarray, " series"]
    freedom: Float[np.ndarray, ""]
    shocks: Shocks


class _State(NamedTuple):
    """`root` is an A with AᵀA = Σ⁻¹, and `log_factor` is log c."""

    root: Float[Array, "series series"]
    log_factor: Float[Array, "1"]
    volatility: Record


class CommonSV(VolatileErrors):
    """εₜ ~ N(0, exp(hₜ) Σ): all variances rise and fall together (Carriero, Clark and Marcellino 2016).

    h is an AR(1) of mean zero, so Σ is the covariance of usual times. It has the prior of `Wishart`, with the scale
    multiplied by a learned factor c. The posterior holds Σ as `covariance`, c as `prior_factor`, and h as
    `log_variance`, with its `phi` and `sigma`. Only exp(hₜ) Σ is well determined, and `jvar.covariance` gives it.
    With `ConjugateMinnesota`, all coefficients and Σ are drawn at once.

    Args:
        volatility: The `SV` that h follows, whose outliers are common to all series too. Its `mu` is the normal prior
            of log c.
        strength: As in `Wishart`.

    Example:
        >>> errors = jvar.CommonSV(jvar.SV(outliers=True))
        >>> model = jvar.VAR(4, prior=jvar.ConjugateMinnesota(), errors=errors)
    """

    volatility: SV = SV()
    strength: float = 1.0

    def __check_init__(self) -> None:
        require_number("strength", self.strength)
        if type(self.volatility) is not SV:
            raise SettingError(
                "volatility",
                f"CommonSV has its own sampler for SV(), and takes no {type(self.volatility).__name__}. For a constant "
                "covariance, take Wishart() as the errors.",
            )
        if self.volatility.student_t:
            raise SettingError("volatility", "CommonSV has no Student-t tails; give it SV(outliers=True).")

    @property
    def _usual(self) -> Wishart:
        """The model of Σ, were h zero and c one."""
        return Wishart(self.strength)

    def prepare(self, sample: Sample) -> _Context:
        each = sample.shocks()
        offset = np.min(each.offset / each.start, keepdims=True)
        common = Shocks(np.zeros(1, bool), np.ones(1), offset, each.periods_per_year)
        return _Context(*self._usual.prepare(sample), common)

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> _State:
        root = jnp.diag(jnp.sqrt(self.strength / context.scale))
        size = jnp.mean(jnp.square(residual @ root), axis=1, keepdims=True)
        guess = rows[:, None] * log(size + 0.2)
        return _State(
            root,
            jnp.zeros(1) + self.volatility.mu[0],
            start_common(key, self.volatility, context.shocks, rows, guess),
        )

    def update(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        root_key, factor_key, level_key, path_key = random.split(key, 4)
        scaled = residual * jnp.sqrt(self.volatility.weight(state.volatility, rows))
        scale = jnp.diag(exp(state.log_factor) * context.scale)
        root = blocks.draw_precision_root(root_key, scaled, scale, context.freedom, rows=rows)
        state = self._update_factor(factor_key, state._replace(root=root), context)
        state = self._trade_level(level_key, state, rows)
        squares = jnp.sum(jnp.square(residual @ state.root.T), axis=1, keepdims=True)
        given = context.shocks, rows, squares, len(root)
        return state._replace(volatility=update_common(path_key, self.volatility, state.volatility, *given))

    def _update_factor(self, key: PRNGKeyArray, state: _State, context: _Context) -> _State:
        """Move c given Σ."""
        (mean, sd), power = self.volatility.mu, context.freedom * len(state.root)
        trace = jnp.sum(jnp.square(state.root) * context.scale)

        def log_density(point: Array) -> Array:
            return (power * point - trace * exp(point) - jnp.square((point - mean) / sd)) / 2

        width = (power / 2 + sd**-2) ** -0.5
        return state._replace(log_factor=update_on_grid(key, state.log_factor, log_density, width))

    def _trade_level(self, key: PRNGKeyArray, state: _State, rows: Array) -> _State:
        """Add a δ to h, and divide Σ and c by exp δ. Only the priors of h and c see that, and both are normal."""
        (mean, sd), (root, log_factor, volatility) = self.volatility.mu, state
        path = volatility["log_variance"]
        curvature, slope = shift_moments(path, volatility["phi"], volatility["sigma"], rows)
        precision, score = curvature + sd**-2, (log_factor - mean) / sd**2 - slope
        shift = (score + random.normal(key, (1,)) * jnp.sqrt(precision)) / precision
        return _State(root * exp(shift / 2), log_factor - shift, volatility | {"log_variance": path + shift})

    def carry_over(self, state: PyTree, change: Change) -> _State:
        return _State(state.root / change.scale, state.log_factor, self._follow(state.volatility, change))  # pyright: ignore[reportArgumentType]

    def whitening(self, state: _State, rows: Array) -> Whitening:
        weight = self.volatility.weight(state.volatility, rows)
        return Whitening(0.0, state.root, jnp.broadcast_to(weight, (len(rows), len(state.root))))

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        own = {"covariance": covariance_of(state.root, unit), "prior_factor": exp(state.log_factor[0])}
        return {name: one[..., 0] for name, one in state.volatility.items()} | own

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self._volatility_dims | self._usual.dims | {"prior_factor": ()}

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        return self._usual.coords(sample, series)

    def impact(self, draws: Draws) -> np.ndarray:
        return self._usual.impact(draws)

    def log_variance(self, draws: Draws) -> np.ndarray:
        return _for_each_series(draws["log_variance"][..., None], draws)

    def log_multiplier(self, draws: Draws) -> np.ndarray | None:
        return (
            _for_each_series(draws["log_multiplier"][..., None], draws) if self.volatility.outliers else None
        )

    def simulate_log_variance(
        self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int
    ) -> np.ndarray:
        path = self.volatility.simulate(rng, self._as_one_shock(draws), last[:, :1], horizon)
        return _for_each_series(path, draws)

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        later = self.volatility.extend_rows(rng, self._as_one_shock(draws), count)
        return {name: one[..., 0] for name, one in later.items()}

    def update_rows(
        self, rng: DrawRandom, draws: Draws, shocks: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        least = np.min(offset / np.diagonal(draws["covariance"], axis1=1, axis2=2), axis=1)
        squares = np.sum(np.square(shocks) + least[:, None, None], axis=2, keepdims=True)
        moved = update_common_rows(rng, self._as_one_shock(draws), squares, shocks.shape[2])
        return {name: one[..., 0] for name, one in moved.items()}

    def _slowness(self, seen: float) -> int:
        # A row's latent cells echo the current h, so a sweep takes it only the share `seen` of its way.
        return math.ceil(0.5 / seen)

    @property
    def _volatility_dims(self) -> dict[str, tuple[str, ...]]:
        return {name: dims[:-1] for name, dims in self.volatility.dims.items() if name != "mu"}

    def _follow(self, volatility: dict[str, np.ndarray], change: Change) -> dict[str, np.ndarray]:
        """The volatility of an earlier fit's chains, on the new rows. It has no units."""
        return {name: change.follow(one) if self.dims[name] else one for name, one in volatility.items()}

    def _as_one_shock(self, draws: Draws) -> dict[str, np.ndarray]:
        """The records as `SV` has them."""
        records = {name: draws[name][..., None] for name in self._volatility_dims}
        return records | {"mu": np.zeros_like(records["phi"])}


def _for_each_series(values: np.ndarray, draws: Draws) -> np.ndarray:
    return np.broadcast_to(values, (*values.shape[:-1], draws["covariance"].shape[-1]))
