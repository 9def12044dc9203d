"""Stochastic volatility: log variances that follow stationary AR(1) processes."""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar import blocks
from jvar.blocks.log_variance import shift_moments
from jvar.blocks.turning import turn_pairs
from jvar.blocks.volatility import Priors, Process
from jvar.blocks.volatility_gradient import update_process
from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.settings import freeze, require_choice, require_number, require_pair
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility, mixed_shocks
from jvar.variances.late_paths import continue_paths, update_paths
from jvar.variances.likelihood import Likelihood
from jvar.variances.tails import Outliers, StudentT


class SV(Volatility):
    """hₜ = μ + φ(hₜ₋₁ - μ) + σηₜ for each shock's log variance, with a stationary start.

    Args:
        mu: The mean and standard deviation of μ's normal prior.
        phi: The parameters of the beta prior of (φ + 1)/2.
        sigma: The s in σ² ~ s·χ²₁.
        outliers: Let a shock be 2 to 20 times its usual size, about once in four years.
        student_t: Give the shocks Student-t tails, with learned degrees of freedom.
        phi_normal: The mean and standard deviation of a normal prior of φ on (-1, 1), in place of `phi`.
        sigma_inverse_gamma: The shape and scale of an inverse-gamma prior of σ², in place of `sigma`.

    Example:
        >>> volatility = jvar.SV(phi=(10, 3), outliers=True)
        >>> model = jvar.VAR(4, errors=jvar.FactorSV(2, volatility))
    """

    mu: tuple[float, float] = eqx.field(default=(0.0, 10.0), converter=freeze)
    phi: tuple[float, float] = eqx.field(default=(20.0, 1.5), converter=freeze)
    sigma: float = 1.0
    outliers: bool = eqx.field(default=False, kw_only=True)
    student_t: bool = eqx.field(default=False, kw_only=True)
    phi_normal: tuple[float, float] | None = eqx.field(default=None, converter=freeze, kw_only=True)
    sigma_inverse_gamma: tuple[float, float] | None = eqx.field(default=None, converter=freeze, kw_only=True)

    def __check_init__(self) -> None:
        require_pair("mu", self.mu, "mean, sd", first_above=-math.inf)
        require_pair("phi", self.phi, "α, β")
        require_number("sigma", self.sigma)
        require_choice("outliers", self.outliers, (True, False))
        require_choice("student_t", self.student_t, (True, False))
        if self.phi_normal is not None:
            require_pair("phi_normal", self.phi_normal, "mean, sd", first_above=-1)
        if self.sigma_inverse_gamma is not None:
            require_pair("sigma_inverse_gamma", self.sigma_inverse_gamma, "shape, scale")
        if self.outliers and self.student_t:
            raise ValueError("outliers and student_t are two accounts of the same extreme dates; choose one.")

    @property
    def _tails(self) -> Outliers | StudentT | None:
        return Outliers() if self.outliers else StudentT() if self.student_t else None

    def _priors(self, free_level: ArrayLike) -> Priors:
        return Priors(self.mu, self.phi, self.sigma, self.phi_normal, self.sigma_inverse_gamma, free_level)

    def init(self, key: PRNGKeyArray, shocks: Shocks, rows: Array, values: Array) -> Record:
        """Start h near the shocks' local size. From a flat start, a factor can be trapped as one series' volatility."""
        uniform = random.uniform(key, (3 + len(rows), len(shocks.start)))
        level, persistence, spread = uniform[:3]
        square = rows[:, None] * jnp.square(values)
        local = _moving_sum(square) / jnp.maximum(_moving_sum(rows[:, None]), 1)
        path = log(jnp.maximum(local, square / 4) + shocks.offset) + level + uniform[3:] / 2 - 0.75
        mu = jnp.where(shocks.free_level, rows @ path / rows.sum(), 0.0)
        state = {"log_variance": path, "mu": mu, "phi": 0.8 + 0.18 * persistence, "sigma": 0.1 + 0.3 * spread}
        if self._tails:
            state |= {
                "log_multiplier": jnp.zeros_like(path),
                self._tails.parameter: self._tails.start(shocks),
            }
        return state

    def update(self, key: PRNGKeyArray, state: Record, shocks: Shocks, rows: Array, values: Array) -> Record:
        tail_key, path_key, parameter_key = random.split(key, 3)
        if self._tails:
            standard = rows[:, None] * jnp.square(values) * exp(-state["log_variance"])
            state = state | self._tails.update(tail_key, state, shocks, rows, standard)
            values *= exp(-state["log_multiplier"] / 2)
        given = values, state["mu"], state["phi"], state["sigma"]
        path, mixture = blocks.update_log_variance(
            path_key,
            state["log_variance"],
            *given,
            offset=shocks.offset,
            rows=rows,
            move_level=False,
            with_mixture=True,
        )
        moved = blocks.update_volatility_parameters(
            parameter_key,
            path,
            *given,
            mu_prior=self.mu,
            phi_prior=self.phi,
            sigma_prior=self.sigma,
            phi_normal=self.phi_normal,
            sigma_inverse_gamma=self.sigma_inverse_gamma,
            free_level=shocks.free_level,
            rows=rows,
            mixture=mixture,
        )
        return state | moved._asdict()

    def _update_by_gradient(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        values: Array,
        floor: Array | None,
    ) -> Record:
        """Outliers are integrated out, so that a run of large shocks can pass between them and the path."""
        if type(self).update is not SV.update:
            # A subclass that moves differently may have another prior.
            return state
        move_key, tail_key = random.split(key)
        likelihood = Likelihood(rows[:, None] * jnp.square(values), jnp.asarray(shocks.offset), floor)
        at = functools.partial(self._log_likelihood, state, likelihood)
        priors = self._priors(shocks.free_level)
        process = Process(*(state[name] for name in Process._fields))
        moved = update_process(move_key, process, priors, at, values, 0.0 if floor is None else floor, rows)
        state = state | moved._asdict()
        if not self.outliers:
            return state
        return state | Outliers().draw(tail_key, state, shocks, rows, likelihood.by_size(moved.log_variance))

    def _turn_and_update(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        residual: Array,
        b0: Array,
        log_prior: Callable[[Array], Array],
    ) -> tuple[Array, Record]:
        if type(self).update is not SV.update or len(b0) < 2:
            return super()._turn_and_update(key, state, shocks, rows, residual, b0, log_prior)

        def log_density(b0: Array, values: Array, path: Array) -> Array:
            likelihood = Likelihood(jnp.square(values), jnp.asarray(mixed_shocks(shocks, b0).offset), None)
            each = self._log_likelihood(state, likelihood, path)[0]
            return log_prior(b0) + rows @ jnp.where(rows[:, None] > 0, each, 0.0)

        turn_key, rest_key = random.split(key)
        process = Process(*(state[name] for name in Process._fields))
        b0, path = turn_pairs(turn_key, b0, process, residual, log_density, rows)
        # The outliers' sizes are stale now. The gradient move does not read them, and ends by drawing them.
        state = state | {"log_variance": path}
        return b0, SV._update_by_gradient(
            self, rest_key, state, mixed_shocks(shocks, b0), rows, residual @ b0.T, None
        )

    def _log_likelihood(self, state: Record, likelihood: Likelihood, path: Array) -> tuple[Array, Array]:
        """With its derivative, at each date. Outliers are integrated out, and Student-t multipliers held."""
        if self.outliers:
            return likelihood.with_outliers(path, Outliers().chances(state))
        return likelihood.given(path, state.get("log_multiplier", 0.0))

    def weight(self, state: Record, rows: Array) -> Array:
        log_variance = state["log_variance"] + state.get("log_multiplier", 0.0)
        return jnp.where(rows[:, None] > 0, exp(-log_variance), 0.0)

    def shift_prior(self, state: Record, rows: Array) -> tuple[Array, Array]:
        return shift_moments(state["log_variance"], state["phi"], state["sigma"], rows)

    def _log_level_ratio(self, state: Record, shift: Array) -> Array:
        gap = state["mu"] - self.mu[0]
        return (gap**2 - (gap + shift) ** 2) / (2 * self.mu[1] ** 2)

    def _move_level(self, state: Record, shift: Array) -> Record:
        return state | {name: state[name] + shift for name in ("log_variance", "mu")}

    def carry_over(
        self, state: dict[str, np.ndarray], change: Change, log_scale: np.ndarray
    ) -> dict[str, np.ndarray]:
        moved = {
            name: change.follow(one) if "time" in self.dims[name] else one for name, one in state.items()
        }
        return moved | {name: moved[name] + log_scale for name in ("log_variance", "mu")}

    def record(self, state: Record, log_unit: Array) -> Record:
        return state | {name: state[name] + log_unit for name in ("log_variance", "mu")}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims = {"log_variance": ("time", "shock"), "mu": ("shock",), "phi": ("shock",), "sigma": ("shock",)}
        return (
            dims | {"log_multiplier": ("time", "shock"), self._tails.parameter: ("shock",)}
            if self._tails
            else dims
        )

    def log_multiplier(self, draws: Draws) -> np.ndarray | None:
        return draws["log_multiplier"] if self._tails else None

    def simulate(self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int) -> np.ndarray:
        path = continue_paths(rng, draws, last, horizon)
        return path + self._tails.simulate(rng, draws, path.shape) if self._tails else path

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        if type(self).simulate is not SV.simulate and type(self).update_rows is SV.update_rows:
            # A subclass that forecasts differently has another process.
            return {}
        path = continue_paths(rng, draws, draws["log_variance"][:, -1], count)
        tails = {"log_multiplier": self._tails.simulate(rng, draws, path.shape)} if self._tails else {}
        return {"log_variance": path} | tails

    def update_rows(
        self, rng: DrawRandom, draws: Draws, values: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        path, square, tails = draws["log_variance"], np.square(values), {}
        if self._tails:
            multiplier = self._tails.draw_given(rng, draws, square * np.exp(-path[:, 1:]))
            square *= np.exp(-multiplier)
            tails = {"log_multiplier": np.concatenate([draws["log_multiplier"][:, :1], multiplier], axis=1)}
        return {"log_variance": update_paths(rng, draws, path, square + offset)} | tails


def _moving_sum(values: Array) -> Array:
    """Sums over each date and the eight on either side."""
    return jax.lax.reduce_window(values, 0.0, jax.lax.add, (17, 1), (1, 1), "SAME")
