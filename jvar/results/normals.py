"""Normal densities, and the density, moments and mean distances of a normal number that is censored from below."""

import numpy as np
from jaxtyping import Bool, Float

from jvar.results.streams import Streams

# The simulations behind the probability that several series are at their bounds at once.
_SIMULATIONS = 16


def log_normal_density(error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """log N(error; 0, covariance), over any leading axes."""
    root = np.linalg.cholesky(covariance)
    return _log_density(_standardised(error, root), root)


def log_censored_density(
    error: Float[np.ndarray, "draw series"],
    covariance: Float[np.ndarray, "draw series series"],
    censored: Bool[np.ndarray, " series"],
    streams: Streams,
) -> Float[np.ndarray, " draw"]:
    """The log density of the other errors, plus the log probability given those that the `censored` are at most theirs.

    For one censored series that is exact. For several, the probability is simulated without bias, by drawing each in
    turn under its bound (the method of Geweke, Hajivassiliou and Keane).
    """
    if not censored.any():
        return log_normal_density(error, covariance)
    from scipy.special import log_ndtr, ndtri_exp

    order, seen, count = np.argsort(censored, kind="stable"), int(np.sum(~censored)), int(censored.sum())
    error, root = error[:, order], np.linalg.cholesky(covariance[:, order][:, :, order])
    standard = _standardised(error[:, :seen], root[:, :seen, :seen])
    room, own = error[:, seen:] - (root[:, seen:, :seen] @ standard[..., None])[..., 0], root[:, seen:, seen:]
    shares = streams.random((len(error), count, _SIMULATIONS if count > 1 else 1))
    drawn, log_mass = np.zeros_like(shares), np.zeros_like(shares)
    for row in range(count):
        upper = (room[:, row, None] - (own[:, row, None] @ drawn)[:, 0]) / own[:, row, row, None]
        log_mass[:, row] = log_ndtr(upper)
        drawn[:, row] = ndtri_exp(log_mass[:, row] + np.log(shares[:, row]))
    log_probability = np.logaddexp.reduce(log_mass.sum(axis=1), axis=1) - np.log(shares.shape[2])
    return _log_density(standard, root[:, :seen, :seen]) + log_probability


def mean_excess(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E max(S, 0) for S ~ N(mean, variance)."""
    from scipy.special import ndtr

    sd = np.sqrt(variance)
    return mean * ndtr(mean / sd) + sd * _density(mean / sd)


def excess_variance(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The variance of max(S, 0)."""
    from scipy.special import ndtr

    return variance * ndtr(mean / np.sqrt(variance)) - mean_excess(mean, variance) * mean_excess(
        -mean, variance
    )


def excess_distance(
    mean: np.ndarray, variance: np.ndarray, other_mean: np.ndarray, other_variance: np.ndarray
) -> np.ndarray:
    """E|X - X'| = E X + E X' - 2 E min(X, X'), for X = max(S, 0) and an independent X' likewise."""
    one, other = (mean, variance), (other_mean, other_variance)
    return mean_excess(*one) + mean_excess(*other) - 2 * (_if_least(*one, *other) + _if_least(*other, *one))


def _if_least(
    mean: np.ndarray, variance: np.ndarray, other_mean: np.ndarray, other_variance: np.ndarray
) -> np.ndarray:
    """E[S; 0 < S < S'], with the probability of that event from Owen's (1956) T function."""
    from scipy.special import ndtr, owens_t

    sd, both = np.sqrt(variance), np.sqrt(variance + other_variance)
    h, k = (np.where(np.abs(z) < 1e-12, 1e-12, z) for z in (mean / sd, (other_mean - mean) / both))
    rho, rest = -sd / both, np.sqrt(other_variance) / both
    given_h, given_k = (k - rho * h) / rest, (h - rho * k) / rest
    event = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - owens_t(h, given_h / h) - owens_t(k, given_k / k)
    return sd * (h * event + _density(h) * ndtr(given_h) + rho * _density(k) * ndtr(given_k))


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _standardised(error: np.ndarray, root: np.ndarray) -> np.ndarray:
    standard = np.zeros(np.broadcast_shapes(error.shape, root.shape[:-1]))
    # NumPy has no batched triangular solve, and a general one would pivot across the series' units.
    for row in range(error.shape[-1]):
        known = np.einsum("...k,...k->...", root[..., row, :row], standard[..., :row])
        standard[..., row] = (error[..., row] - known) / root[..., row, row]
    return standard


def _log_density(standard: np.ndarray, root: np.ndarray) -> np.ndarray:
    log_diagonal = np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return -np.sum(log_diagonal + standard**2 / 2 + np.log(2 * np.pi) / 2, axis=-1)
