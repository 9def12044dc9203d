"""The parameters of stochastic volatility."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.blocks.log_variance import Mixture, Path, draw_mixture
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.gamma import draw_log_gamma
from jvar.distributions.gig import update_log_gig
from jvar.distributions.grid import update_on_grid

Pair = tuple[ArrayLike, ArrayLike]
_Numbers = tuple[Array | float, Array | float]


class Process(NamedTuple):
    """Paths of log variances, and the parameters of their AR(1) processes."""

    log_variance: Path
    mu: Float[Array, " series"]
    phi: Float[Array, " series"]
    sigma: Float[Array, " series"]


class Priors(NamedTuple):
    """The hyperparameters of `update_volatility_parameters`."""

    mu: _Numbers
    phi: _Numbers
    sigma: Array | float
    phi_normal: _Numbers | None
    sigma_inverse_gamma: _Numbers | None
    free_level: ArrayLike


def update_volatility_parameters(
    key: PRNGKeyArray,
    log_variance: Float[ArrayLike, "time series"],
    shocks: Float[ArrayLike, "time series"],
    mu: Float[ArrayLike, " series"],
    phi: Float[ArrayLike, " series"],
    sigma: Float[ArrayLike, " series"],
    *,
    mu_prior: Pair = (0.0, 10.0),
    phi_prior: Pair = (20.0, 1.5),
    sigma_prior: ArrayLike = 1.0,
    phi_normal: Pair | None = None,
    sigma_inverse_gamma: Pair | None = None,
    free_level: Bool[ArrayLike, " series"] = True,
    offset: Float[ArrayLike, " series"] | None = None,
    rows: Float[ArrayLike, " time"] | None = None,
    mixture: Mixture | None = None,
) -> Process:
    """Move μ, φ and σ of all series, in the model of `update_log_variance`.

    They move given h, and then μ and σ move again given (h - μ)/σ, which carries h along (Kastner and
    Frühwirth-Schnatter 2014). So the result has new paths too. The first arguments, `offset` and `rows` are those
    of `update_log_variance`. Each hyperparameter is a number, or one for each series.

    Args:
        mu_prior: The mean and standard deviation of μ's normal prior.
        phi_prior: The parameters of the beta prior of (φ + 1)/2.
        sigma_prior: The s in σ² ~ s·χ²₁.
        phi_normal: The mean and standard deviation of a normal prior of φ on (-1, 1), in place of `phi_prior`.
        sigma_inverse_gamma: The shape and scale of an inverse-gamma prior of σ², in place of `sigma_prior`.
        free_level: Where μ is estimated. Elsewhere it keeps its value.
        mixture: What `update_log_variance(with_mixture=True)` returned with this very h and these shocks.
            Without it, μ and h first move together, which also rescues a start far from the shocks' scale.

    Returns:
        A named tuple of the new `log_variance`, `mu`, `phi` and `sigma`.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 2))
        ...     h = jvar.blocks.update_log_variance(jax.random.key(1), 0 * e, e, 0.0, 0.95, 0.2)
        ...     h, mu, phi, sigma = jvar.blocks.update_volatility_parameters(jax.random.key(2), h, e, 0.0, 0.95, 0.2)
    """
    check = Arguments("update_volatility_parameters", key)
    path = check.array("log_variance", log_variance, "time series")
    shocks, rows = check.array("shocks", shocks, "time series"), check.rows(rows)

    def each(name: str, value: ArrayLike) -> Array:
        return check.number_or_array(name, value, "series")

    def pair(name: str, values: Pair) -> tuple[Array, Array]:
        if not hasattr(values, "__len__") or len(values) != 2:
            raise ValueError(f"update_volatility_parameters: {name} must be a pair, not {values!r}.")
        return each(name, values[0]), each(name, values[1])

    priors = Priors(
        pair("mu_prior", mu_prior),
        pair("phi_prior", phi_prior),
        each("sigma_prior", sigma_prior),
        None if phi_normal is None else pair("phi_normal", phi_normal),
        None if sigma_inverse_gamma is None else pair("sigma_inverse_gamma", sigma_inverse_gamma),
        each("free_level", free_level) > 0,
    )
    level_key, mixture_key, centred_key, uncentred_key = random.split(key, 4)
    process = Process(path, each("mu", mu), each("phi", phi), each("sigma", sigma))
    if mixture is None:
        offset = None if offset is None else each("offset", offset)
        process = _update_level(
            level_key, process, priors, jnp.square(shocks) + (0 if offset is None else offset), rows
        )
        mixture = draw_mixture(mixture_key, process.log_variance, shocks, offset, rows)
    return _update_uncentred(
        uncentred_key, _update_centred(centred_key, process, priors, rows), priors, mixture
    )


def _update_level(key: PRNGKeyArray, process: Process, priors: Priors, square: Path, rows: Array) -> Process:
    """Move μ and h by one δ, proposed from its exact likelihood. It brings a start of any scale to the shocks'."""
    gamma_key, accept_key = random.split(key)
    energy = jnp.where(rows[:, None] > 0, square * exp(-process.log_variance), 0.0).sum(axis=0)
    shift = log(energy / 2) - draw_log_gamma(gamma_key, jnp.full(energy.shape, rows.sum() / 2))
    gap = process.mu - priors.mu[0]
    log_ratio = (gap**2 - (gap + shift) ** 2) / (2 * priors.mu[1] ** 2)
    shift = jnp.where(
        priors.free_level & (log(random.uniform(accept_key, energy.shape)) < log_ratio), shift, 0.0
    )
    return process._replace(log_variance=process.log_variance + shift, mu=process.mu + shift)


def _update_centred(key: PRNGKeyArray, process: Process, priors: Priors, rows: Array) -> Process:
    """Move σ, φ and μ given h on the fitted rows. On the padding, h is integrated out."""
    sigma_key, phi_key, mu_key = random.split(key, 3)
    gap, phi, count = process.log_variance - process.mu, process.phi, rows.sum()
    first, before, after = gap[0], gap[:-1], gap[1:]
    terms = before**2, before * after, after**2, before, after
    lagged, cross, current, before_sum, after_sum = (jnp.sum(term * rows[1:, None], axis=0) for term in terms)

    def squares(phi: Array) -> Array:
        return (1 - phi**2) * first**2 + current - 2 * phi * cross + phi**2 * lagged

    if priors.sigma_inverse_gamma is None:
        order, chi, log_psi = 0.5, 0.0, -jnp.log(priors.sigma)
    else:
        order, chi, log_psi = -priors.sigma_inverse_gamma[0], 2 * priors.sigma_inverse_gamma[1], -jnp.inf
    log_chi = log(chi + squares(phi))
    # A start with h = μ throughout would give σ = 0. The bound keeps the current σ then.
    variance = exp(
        update_log_gig(sigma_key, 2 * log(process.sigma), order - count / 2, log_chi, log_psi, -600.0)
    )

    def log_density(arc: Array) -> Array:
        phi = jnp.tanh(arc)
        # One power of 1 - φ² is the Jacobian, and a half is the stationary start.
        return log_phi_prior(phi, priors) + 1.5 * log(1 - phi**2) - squares(phi) / (2 * variance)

    phi = jnp.tanh(update_on_grid(phi_key, jnp.arctanh(phi), log_density, 3 / jnp.sqrt(count)))

    precision = (1 - phi**2 + (count - 1) * (1 - phi) ** 2) / variance + priors.mu[1] ** -2
    score = ((1 - phi**2) * first + (1 - phi) * (after_sum - phi * before_sum)) / variance
    score += (priors.mu[0] - process.mu) / priors.mu[1] ** 2
    mu = _draw_normal(process.mu, score, precision, random.normal(mu_key, phi.shape), priors.free_level)
    return Process(process.log_variance, mu, phi, jnp.sqrt(variance))


def _update_uncentred(key: PRNGKeyArray, process: Process, priors: Priors, mixture: Mixture) -> Process:
    """Propose μ and σ given (h - μ)/σ, as a regression under the mixture, and accept by the exact likelihood."""
    noise_key, accept_key = random.split(key)
    path = (process.log_variance - process.mu) / process.sigma
    signal = mixture.log_square - mixture.mean - process.mu
    terms = 1.0, path, path**2, signal, path * signal
    total, cross, square, level_score, sigma_score = (
        jnp.sum(term * mixture.precision, axis=0) for term in terms
    )
    total, level_score = (
        total + priors.mu[1] ** -2,
        level_score + (priors.mu[0] - process.mu) / priors.mu[1] ** 2,
    )
    slope = jnp.where(priors.free_level, cross / total, 0.0)
    # σ² ~ s·χ²₁ is σ ~ N(0, s) with a sign that the model does not see.
    sigma_precision = square + 1 / priors.sigma - slope * cross
    noise = random.normal(noise_key, (2, len(total)))
    sigma = _draw_normal(0.0, sigma_score - slope * level_score, sigma_precision, noise[0])
    mu = _draw_normal(process.mu, level_score - cross * sigma, total, noise[1], priors.free_level)
    proposal = Process(mu + sigma * path, mu, process.phi, jnp.abs(sigma))

    log_ratio = mixture.correction_at(proposal.log_variance) - mixture.correction
    if priors.sigma_inverse_gamma is not None:
        shape, scale = priors.sigma_inverse_gamma

        def log_excess(sigma: Array) -> Array:
            """The model's prior of σ over the regression's."""
            return -(shape + 0.5) * log(sigma**2) - scale / sigma**2 + sigma**2 / (2 * priors.sigma)

        log_ratio += log_excess(sigma) - log_excess(process.sigma)
    accepted = log(random.uniform(accept_key, mu.shape)) < log_ratio
    return Process(*(jnp.where(accepted, new, old) for new, old in zip(proposal, process, strict=True)))


def _draw_normal(
    centre: Array | float, score: Array, precision: Array, noise: Array, free: ArrayLike = True
) -> Array:
    """Where `free`, a draw from N(centre + score/precision, 1/precision); elsewhere `centre`."""
    # The division comes last because XLA computes one only once, but repeats other steps for each date of a path.
    return (centre * precision + jnp.where(free, score + noise * jnp.sqrt(precision), 0.0)) / precision


def log_phi_prior(phi: Array, priors: Priors) -> Array:
    """The log density of φ, up to a constant."""
    if priors.phi_normal is not None:
        return -jnp.square((phi - priors.phi_normal[0]) / priors.phi_normal[1]) / 2
    return (priors.phi[0] - 1) * log(1 + phi) + (priors.phi[1] - 1) * log(1 - phi)
