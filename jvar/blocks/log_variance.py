"""Paths of log variances, by the mixture precision sampler."""

from typing import Literal, NamedTuple, overload

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.blocks.mixture import draw_component, log_correction
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.grid import update_on_grid
from jvar.distributions.tridiagonal import draw_tridiagonal

Path = Float[Array, "time series"]


class Mixture(NamedTuple):
    """Given the drawn components, `log_square` - `mean` is h plus normal noise of `precision`.

    `correction` is the log of the exact likelihood over the mixture's, at the current h.
    """

    log_square: Path
    mean: Path
    precision: Path
    rows: Float[Array, " time"]
    correction: Float[Array, " series"]

    def correction_at(self, path: Path) -> Float[Array, " series"]:
        """The correction at another h."""
        each = log_correction(self.log_square - path, self.mean)
        return jnp.where(self.rows[:, None] > 0, each, 0.0).sum(axis=0)


def draw_mixture(key: PRNGKeyArray, path: Path, shocks: Path, offset: Array | None, rows: Array) -> Mixture:
    """Draw the components. They must come after everything else, just before h (Del Negro and Primiceri 2015)."""
    square = jnp.where(rows[:, None] > 0, jnp.square(shocks), 1.0)
    if offset is None:
        log_square = log(jnp.where(square == 0, 1e-10 * (rows @ square) / rows.sum(), square))
    else:
        log_square = log(square + offset)
    mean, precision = draw_component(key, log_square - path)
    mixture = Mixture(log_square, mean, rows[:, None] * precision, rows, jnp.zeros(()))
    return mixture._replace(correction=mixture.correction_at(path))


@overload
def update_log_variance(
    key: PRNGKeyArray,
    log_variance: ArrayLike,
    shocks: ArrayLike,
    mu: ArrayLike,
    phi: ArrayLike,
    sigma: ArrayLike,
    *,
    offset: ArrayLike | None = None,
    rows: ArrayLike | None = None,
    move_level: bool = True,
    with_mixture: Literal[False] = False,
) -> Path: ...


@overload
def update_log_variance(
    key: PRNGKeyArray,
    log_variance: ArrayLike,
    shocks: ArrayLike,
    mu: ArrayLike,
    phi: ArrayLike,
    sigma: ArrayLike,
    *,
    offset: ArrayLike | None = None,
    rows: ArrayLike | None = None,
    move_level: bool = True,
    with_mixture: Literal[True],
) -> tuple[Path, Mixture]: ...


def update_log_variance(
    key: PRNGKeyArray,
    log_variance: Float[ArrayLike, "time series"],
    shocks: Float[ArrayLike, "time series"],
    mu: Float[ArrayLike, " series"],
    phi: Float[ArrayLike, " series"],
    sigma: Float[ArrayLike, " series"],
    *,
    offset: Float[ArrayLike, " series"] | None = None,
    rows: Float[ArrayLike, " time"] | None = None,
    move_level: bool = True,
    with_mixture: bool = False,
) -> Path | tuple[Path, Mixture]:
    """Move the paths h of all series at once, in O(T) each.

    The model is eₜ ~ N(0, exp hₜ) and hₜ = μ + φ(hₜ₋₁ - μ) + σηₜ, with a stationary start. A whole path is
    proposed under the normal mixture for log e² of Omori, Chib, Shephard and Nakajima (2007), and accepted by
    the exact likelihood, so the posterior is that of Gaussian shocks.

    Args:
        key: A random key.
        log_variance: The current h. Start it near the log of the shocks' variance, date by date if that varies much.
        shocks: e.
        mu, phi, sigma: μ, φ within ±1, and σ above 0: one of each for each series, or one for all.
        offset: What is added to each e². By default only exact zeros are raised, to 1e-10 of the mean square.
        rows: 1 on the rows that count, and 0 on any padding after them.
        move_level: First move each path up or down as a whole. From far above the shocks, where the mixture is
            a poor proposal, a path could otherwise stay for ever.
        with_mixture: Also return the drawn components, which spare `update_volatility_parameters` the work.

    Returns:
        The new h. It is NaN for a series whose shocks are not finite, or whose parameters are out of range.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 2))
        ...     print(jvar.blocks.update_log_variance(jax.random.key(1), 0 * e, e, 0.0, 0.95, 0.2).shape)
        (100, 2)
    """
    check = Arguments("update_log_variance", key)
    path = check.array("log_variance", log_variance, "time series")
    shocks = check.array("shocks", shocks, "time series")
    mu, phi, sigma = (
        check.number_or_array(name, value, "series")
        for name, value in (("mu", mu), ("phi", phi), ("sigma", sigma))
    )
    offset = None if offset is None else check.number_or_array("offset", offset, "series")
    level_key, mixture_key, path_key, accept_key = random.split(key, 4)
    rows = check.rows(rows)
    if move_level:
        square = jnp.square(shocks) + (0.0 if offset is None else offset)
        path += _level_shift(level_key, path, square, mu, phi, sigma, rows)
    mixture = draw_mixture(mixture_key, path, shocks, offset, rows)
    proposal = _draw_path(path_key, mixture, mu, phi, sigma)
    correction = mixture.correction_at(proposal)
    accepted = log(random.uniform(accept_key, mu.shape)) < correction - mixture.correction
    # A rejection must not hide shocks that are not finite, nor parameters that allow no stationary path.
    sound = ~jnp.isnan(mixture.correction) & (jnp.abs(phi) < 1) & (sigma > 0) & jnp.isfinite(mu)
    # XLA computes a division once, and would repeat a bare selection, with all its random numbers, for each use.
    path = jnp.where(accepted, proposal, path) / jnp.where(sound, 1.0, jnp.nan)
    mixture = mixture._replace(correction=jnp.where(accepted, correction, mixture.correction))
    return (path, mixture) if with_mixture else path


def _level_shift(
    key: PRNGKeyArray, path: Path, square: Path, mu: Array, phi: Array, sigma: Array, rows: Array
) -> Float[Array, " series"]:
    """A δ for h + δ, under the exact likelihood."""
    curvature, slope = shift_moments(path - mu, phi, sigma, rows)
    energy = jnp.where(rows[:, None] > 0, square * exp(-path), 0.0).sum(axis=0)
    return update_on_grid(
        key,
        jnp.zeros_like(mu),
        lambda x: -(curvature * x**2 + rows.sum() * x + energy * exp(-x)) / 2 - slope * x,
        (curvature + rows.sum() / 2) ** -0.5,
    )


def _draw_path(key: PRNGKeyArray, mixture: Mixture, mu: Array, phi: Array, sigma: Array) -> Path:
    interior = np.ones((len(mixture.mean), 1))
    interior[0] -= 1
    interior[-1] -= 1
    innovation = sigma**-2
    diagonal = mixture.precision + innovation * (1 + interior * phi**2)
    shift = mixture.precision * (mixture.log_square - mixture.mean - mu)
    return mu + draw_tridiagonal(random.normal(key, shift.shape), diagonal, -phi * innovation, shift)


def shift_moments(path: Path, phi: Array, sigma: Array, rows: Array) -> tuple[Array, Array]:
    """(a, b) such that log p(h + δ) = -aδ²/2 - bδ + constant, for AR(1) paths h of mean zero."""
    precision = 1 - phi**2 + (rows.sum() - 1) * (1 - phi) ** 2
    score = (1 - phi**2) * path[0] + (1 - phi) * (rows[1:] @ (path[1:] - phi * path[:-1]))
    return precision / sigma**2, score / sigma**2
