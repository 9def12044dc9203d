"""A gradient move of the log variances together with μ, φ and σ, under any likelihood.

Given a path, σ is known to within a few percent, and given the standardised path it is hardly freer. So the path is
written as its mean plus standard noise under a rough Gaussian likelihood, which depends on the shocks alone
(Kleppe 2019). That noise is nearly independent of the parameters, and has a spread of about 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.log_variance import Path
from jvar.blocks.volatility import Priors, Process, log_phi_prior
from jvar.distributions.elementary import exp, log
from jvar.distributions.hamiltonian import update_hamiltonian
from jvar.distributions.recurrences import lagged, pivots, recur

_STEPS, _STEP_SIZES = 6, (0.2, 0.5)

# The dates on either side that give a shock's local size.
_NEAR = 6


class _Rough(NamedTuple):
    """h is observed as `centre`, with noise of `precision`."""

    centre: Path
    precision: Path


class _Gaussian(NamedTuple):
    """The rough posterior given φ and σ: h - μ = x, with xₜ = `pull` - μ `level` + `sd` uₜ + `carry` xₜ₊₁."""

    pull: Path
    level: Path
    sd: Path
    carry: Path
    pivot: Path
    mu: Float[Array, " series"]
    mu_sd: Float[Array, " series"]


def update_process(
    key: PRNGKeyArray,
    process: Process,
    priors: Priors,
    log_likelihood: Callable[[Path], tuple[Path, Path]],
    shocks: Path,
    floor: Float[Array, " series"] | float,
    rows: Float[Array, " time"],
    observed: tuple[Path, Path] | None = None,
    narrower: float = 1.0,
) -> Process:
    """Move h, μ, φ and σ of each series.

    `log_likelihood` gives the value and the derivative at each date. `shocks` and `floor` only shape the proposal.
    So do, where several shocks share a path, a value of h that is `observed` with a precision, in their place, and
    the factor by which the posterior of φ and σ is then `narrower`.
    """
    fitted = rows[:, None] > 0
    rough = _rough_likelihood(shocks, floor, rows) if observed is None else _Rough(*observed)
    # About the posterior standard deviations of artanh φ and log σ.
    unit = jnp.asarray(narrower * np.array([[0.3], [0.2]])) * jnp.sqrt(300 / (rows.sum() + 50))

    def place(point: Array) -> tuple[Process, Array]:
        arc, log_sigma = point[:2] * unit
        phi, sigma = jnp.tanh(arc), exp(log_sigma)
        normal = _rough_posterior(rough, phi, sigma, priors, rows)
        mu = jnp.where(priors.free_level, normal.mu + normal.mu_sd * point[2], process.mu)
        gap = recur(normal.pull - mu * normal.level + normal.sd * point[3:], normal.carry, True)
        held = jax.lax.stop_gradient(mu + gap)
        fit, slope = log_likelihood(held)
        each = fit + slope * (mu + gap - held) - log(normal.pivot) / 2
        each -= jnp.square(gap - phi * lagged(gap)) * (0.5 / sigma**2)
        level = log(normal.mu_sd) - jnp.square((mu - priors.mu[0]) / priors.mu[1]) / 2
        # One power of 1 - φ² is the Jacobian, and a half is the stationary start.
        height = log_phi_prior(phi, priors) + 1.5 * log(1 - phi**2) + _log_sigma_prior(sigma, priors)
        height += jnp.square(phi * gap[0] / sigma) / 2
        height += jnp.where(priors.free_level, level, 0.0) + jnp.where(fitted, each, 0.0).sum(axis=0)
        return Process(mu + gap, mu, phi, sigma), height

    path, mu, phi, sigma = process
    normal, gap = _rough_posterior(rough, phi, sigma, priors, rows), jnp.where(fitted, path - mu, 0.0)
    noise = (gap - normal.carry * lagged(gap, reverse=True) - normal.pull + mu * normal.level) / normal.sd
    start = jnp.vstack(
        [jnp.stack([jnp.arctanh(phi), log(sigma)]) / unit, (mu - normal.mu) / normal.mu_sd, noise]
    )
    moved, accepted = update_hamiltonian(key, start, place, process, _STEPS, _STEP_SIZES)
    moved = moved._replace(log_variance=jnp.where(fitted, moved.log_variance, path))
    return Process(*(jnp.where(accepted, new, old) for new, old in zip(moved, process, strict=True)))


def local_variance(shocks: Path, rows: Array) -> Path:
    """The variance that the mean size of the shocks around each date suggests."""

    def moving_sum(values: Array) -> Array:
        padded = jnp.pad(values, ((_NEAR, _NEAR), (0, 0)))
        return sum(
            (padded[shift : shift + len(rows)] for shift in range(1, 2 * _NEAR + 1)), padded[: len(rows)]
        )

    size = moving_sum(jnp.where(rows[:, None] > 0, jnp.abs(shocks), 0.0))
    return jnp.pi / 2 * jnp.square(size / jnp.maximum(moving_sum(rows[:, None]), 1)) + 1e-100


def factor_path(precision: Path, phi: Array, sigma: Array, rows: Array) -> tuple[Path, Path, Path]:
    """The LDLᵀ factors of the precision of an AR(1) path that is observed with noise of this `precision`.

    They are the pivots times σ², and, given the next date, that date's weight in each date's mean and each date's
    variance. Rows of padding are cut off from the others.
    """
    link = phi * lagged(rows[:, None], reverse=True)
    first = np.arange(len(rows))[:, None] == 0
    pivot = pivots(1 + link**2 - first * phi**2 + sigma**2 * precision, lagged(link**2))
    return pivot, link / pivot, sigma**2 / pivot


def _rough_likelihood(shocks: Path, floor: Array | float, rows: Array) -> _Rough:
    """The local size of the shocks above the floor, and Fisher's information about h at that size."""
    above = jnp.maximum(local_variance(shocks, rows) - floor, floor / 8)
    return _Rough(log(above), rows[:, None] * jnp.square(above / (above + floor)) / 2)


def _rough_posterior(rough: _Rough, phi: Array, sigma: Array, priors: Priors, rows: Array) -> _Gaussian:
    pivot, carry, variance = factor_path(rough.precision, phi, sigma, rows)
    shift, before = rough.precision * rough.centre, lagged(carry)
    level, pull = recur(rough.precision, before), recur(shift, before)
    precision = jnp.sum(rough.precision - variance * level**2, axis=0) + priors.mu[1] ** -2
    score = jnp.sum(shift - variance * level * pull, axis=0) + priors.mu[0] / priors.mu[1] ** 2
    return _Gaussian(
        variance * pull,
        variance * level,
        jnp.sqrt(variance),
        carry,
        pivot,
        score / precision,
        precision**-0.5,
    )


def _log_sigma_prior(sigma: Array, priors: Priors) -> Array:
    """The log density of log σ."""
    if priors.sigma_inverse_gamma is None:
        return log(sigma) - sigma**2 / (2 * priors.sigma)
    shape, scale = priors.sigma_inverse_gamma
    return -2 * shape * log(sigma) - scale / sigma**2
