"""Stochastic volatility: log variances that follow stationary AR(1) processes."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.gig import update_log_gig
from jvar.distributions.grid import update_on_grid
from jvar.distributions.tridiagonal import draw_tridiagonal
from jvar.settings import freeze, require_choice, require_number, require_pair
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility
from jvar.variances.mixture import draw_component, log_correction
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
        tail_key, component_key, path_key, centred_key, uncentred_key, accept_key = random.split(key, 6)
        square = jnp.square(values)
        if self._tails:
            standard = rows[:, None] * square * exp(-state["log_variance"])
            state = state | self._tails.update(tail_key, state, shocks, rows, standard)
            square *= exp(-state["log_multiplier"])
        # The components come after everything else and just before h (Del Negro and Primiceri 2015).
        log_square = log(square + shocks.offset)
        mean, precision = draw_component(component_key, log_square - state["log_variance"])
        signal, precision = log_square - mean, rows[:, None] * precision
        path_level, parameter_level = log(random.uniform(accept_key, (2, square.shape[1])))

        def correction(path: Array) -> Array:
            return jnp.where(rows[:, None] > 0, log_correction(log_square - path, mean), 0.0).sum(axis=0)

        path = _draw_path(path_key, state, signal, precision)
        old, new = correction(state["log_variance"]), correction(path)
        accepted = path_level < new - old
        state = state | {"log_variance": jnp.where(accepted, path, state["log_variance"])}
        state = self._update_centred(centred_key, state, shocks, rows)
        proposal, log_ratio = self._propose_uncentred(uncentred_key, state, shocks, signal, precision)
        accepted = parameter_level < log_ratio + correction(proposal["log_variance"]) - jnp.where(
            accepted, new, old
        )
        moved = {name: jnp.where(accepted, value, state[name]) for name, value in proposal.items()}
        # A rejection must not hide shocks that are not finite from the sweep's check.
        return state | moved | {"sigma": jnp.where(jnp.isnan(old), jnp.nan, moved["sigma"])}

    def _update_centred(self, key: PRNGKeyArray, state: Record, shocks: Shocks, rows: Array) -> Record:
        """Move σ, φ and μ given h on the fitted rows. On the padding, h is integrated out."""
        sigma_key, phi_key, mu_key = random.split(key, 3)
        gap, phi, count = state["log_variance"] - state["mu"], state["phi"], rows.sum()
        first, before, after = gap[0], gap[:-1], gap[1:]
        terms = before**2, before * after, after**2, before, after
        lagged, cross, current, before_sum, after_sum = (
            jnp.sum(term * rows[1:, None], axis=0) for term in terms
        )

        def squares(phi: Array) -> Array:
            return (1 - phi**2) * first**2 + current - 2 * phi * cross + phi**2 * lagged

        if self.sigma_inverse_gamma is None:
            order, chi, log_psi = 0.5, 0.0, -math.log(self.sigma)
        else:
            order, chi, log_psi = -self.sigma_inverse_gamma[0], 2 * self.sigma_inverse_gamma[1], -math.inf
        log_chi = log(chi + squares(phi))
        variance = exp(
            update_log_gig(sigma_key, 2 * log(state["sigma"]), order - count / 2, log_chi, log_psi)
        )

        def log_density(arc: Array) -> Array:
            phi = jnp.tanh(arc)
            # One power of 1 - φ² is the Jacobian, and a half is the stationary start.
            return self._log_phi_prior(phi) + 1.5 * log(1 - phi**2) - squares(phi) / (2 * variance)

        phi = jnp.tanh(update_on_grid(phi_key, jnp.arctanh(phi), log_density, 3 / jnp.sqrt(count)))

        precision = _level_precision(phi, count) / variance + self.mu[1] ** -2
        score = ((1 - phi**2) * first + (1 - phi) * (after_sum - phi * before_sum)) / variance
        score += (self.mu[0] - state["mu"]) / self.mu[1] ** 2
        mu = state["mu"] + score / precision + random.normal(mu_key, phi.shape) / jnp.sqrt(precision)
        return state | {"mu": jnp.where(shocks.free_level, mu, 0.0), "phi": phi, "sigma": jnp.sqrt(variance)}

    def _propose_uncentred(
        self, key: PRNGKeyArray, state: Record, shocks: Shocks, signal: Array, precision: Array
    ) -> tuple[Record, Array | float]:
        """Propose μ and σ given (h - μ)/σ, as a regression (Kastner and Frühwirth-Schnatter 2014).

        Also returns the log ratio that turns the regression's prior of σ into the model's.
        """
        path = (state["log_variance"] - state["mu"]) / state["sigma"]
        terms = 1.0, path, path**2, signal, path * signal
        total, cross, square, level_score, sigma_score = (jnp.sum(term * precision, axis=0) for term in terms)
        total, level_score = total + self.mu[1] ** -2, level_score + self.mu[0] / self.mu[1] ** 2
        slope = jnp.where(shocks.free_level, cross / total, 0.0)
        # σ² ~ s·χ²₁ is σ ~ N(0, s) with a sign that the model does not see.
        sigma_precision = square + 1 / self.sigma - slope * cross
        noise = random.normal(key, (2, len(total)))
        sigma = (sigma_score - slope * level_score) / sigma_precision + noise[0] / jnp.sqrt(sigma_precision)
        mu = jnp.where(
            shocks.free_level, (level_score - cross * sigma) / total + noise[1] / jnp.sqrt(total), 0.0
        )
        proposal = {"log_variance": mu + sigma * path, "mu": mu, "sigma": jnp.abs(sigma)}
        if self.sigma_inverse_gamma is None:
            return proposal, 0.0
        shape, scale = self.sigma_inverse_gamma

        def log_excess(sigma: Array) -> Array:
            return -(shape + 0.5) * log(sigma**2) - scale / sigma**2 + sigma**2 / (2 * self.sigma)

        return proposal, log_excess(sigma) - log_excess(state["sigma"])

    def _log_phi_prior(self, phi: Array) -> Array:
        if self.phi_normal is not None:
            return -jnp.square((phi - self.phi_normal[0]) / self.phi_normal[1]) / 2
        return (self.phi[0] - 1) * log(1 + phi) + (self.phi[1] - 1) * log(1 - phi)

    def weight(self, state: Record, rows: Array) -> Array:
        log_variance = state["log_variance"] + state.get("log_multiplier", 0.0)
        return jnp.where(rows[:, None] > 0, exp(-log_variance), 0.0)

    def shift_prior(self, state: Record, rows: Array) -> tuple[Array, Array]:
        path, phi, variance = state["log_variance"], state["phi"], state["sigma"] ** 2
        score = (1 - phi**2) * path[0] + (1 - phi) * (rows[1:] @ (path[1:] - phi * path[:-1]))
        return _level_precision(phi, rows.sum()) / variance, score / variance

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
        path = draws["sigma"][:, None] * rng.standard_normal((len(last), horizon, last.shape[1]))
        for step in range(horizon):
            path[:, step] += draws["mu"] + draws["phi"] * (last - draws["mu"])
            last = path[:, step]
        return path + self._tails.simulate(rng, draws, path.shape) if self._tails else path


def _moving_sum(values: Array) -> Array:
    """Sums over each date and the eight on either side."""
    return jax.lax.reduce_window(values, 0.0, jax.lax.add, (17, 1), (1, 1), "SAME")


def _level_precision(phi: Array, count: Array) -> Array:
    """σ² times the precision with which an AR(1) path of `count` dates measures its mean."""
    return 1 - phi**2 + (count - 1) * (1 - phi) ** 2


def _draw_path(key: PRNGKeyArray, state: Record, signal: Array, precision: Array) -> Array:
    """Draw h given signal = h + N(0, 1/precision)."""
    interior = np.ones((len(signal), 1))
    interior[[0, -1]] = 0
    phi, innovation = state["phi"], state["sigma"] ** -2
    diagonal = precision + innovation * (1 + interior * phi**2)
    noise = random.normal(key, signal.shape)
    return state["mu"] + draw_tridiagonal(
        noise, diagonal, -phi * innovation, precision * (signal - state["mu"])
    )
