"""Moves of log variances on the last rows of a sample, with their parameters held. They are NumPy, for `update`."""

import numpy as np
from jaxtyping import Float

from jvar.variances.base import DrawRandom, Draws

Path = Float[np.ndarray, "draw time shock"]

# Newton's method stops where a step is this short. The Metropolis-Hastings test corrects for what is left.
_NEAR, _MOST_STEPS = 0.4, 50
# From above the mode it would overshoot, and it climbs back by only 1 a step.
_DEEPEST = 2.0


def continue_paths(
    rng: DrawRandom, draws: Draws, last: Float[np.ndarray, "draw shock"], horizon: int
) -> Path:
    """hₜ = μ + φ(hₜ₋₁ - μ) + σηₜ on the dates after `last`."""
    path = draws["sigma"][:, None] * rng.standard_normal((len(last), horizon, last.shape[1]))
    for step in range(horizon):
        path[:, step] += draws["mu"] + draws["phi"] * (last - draws["mu"])
        last = path[:, step]
    return path


def update_paths(rng: DrawRandom, draws: Draws, path: Path, square: Path, count: int = 1) -> Path:
    """A Metropolis-Hastings move of the dates of h after the first, given squared shocks of variance exp h on them.

    Each shock's proposal is the Gaussian at the mode of its posterior, and does not depend on the current path.
    So one move reaches the level that a shock of fifty standard deviations asks for. If `count` shocks share a
    path, `square` is the sum of their squares.
    """
    size, dates, shocks = square.shape

    def by_date(values: np.ndarray) -> Float[np.ndarray, "time path"]:
        return values.swapaxes(0, 1).reshape(dates, -1)

    mu, phi, sigma = (draws[name].ravel() for name in ("mu", "phi", "sigma"))
    mean = mu + np.cumprod(np.tile(phi, (dates, 1)), axis=0) * (path[:, 0].ravel() - mu)
    # In x = (h - mean)/σ the prior does not degenerate when σ is near zero.
    half = by_date(square) * np.exp(-mean) / 2
    point, mode, pivot = _find_mode(half, phi, sigma, count)
    noise = by_date(rng.standard_normal(square.shape))
    proposal = mode + _substitute_back(pivot, phi, noise / np.sqrt(pivot))
    current = by_date(path[:, 1:]) - mean
    curvature = half * np.exp(-point)

    def excess(deviation: np.ndarray) -> np.ndarray:
        """The log likelihood, less its expansion about `point`."""
        step = deviation - point
        return np.sum(curvature * (step * (step / 2 - 1) - np.exp(-step)), axis=0)

    proposal *= sigma
    accepted = np.log(rng.random((size, shocks)).ravel()) < excess(proposal) - excess(current)
    moved = (mean + np.where(accepted, proposal, current)).reshape(dates, size, shocks).swapaxes(0, 1)
    return np.concatenate([path[:, :1], moved], axis=1)


def _find_mode(half: np.ndarray, phi: np.ndarray, sigma: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The last point of expansion in h - mean, and the mode in x and the pivots of the Gaussian that it gives."""
    point = np.log(np.maximum(half / (2 * count), 1.0))
    mode, pivot, unsettled = _newton_step(point, half, phi, sigma, count)
    far = np.flatnonzero(unsettled)
    for _ in range(_MOST_STEPS):
        if not len(far):
            break
        point[:, far] = nearer = np.maximum(sigma[far] * mode[:, far], point[:, far] - _DEEPEST)
        mode[:, far], pivot[:, far], unsettled = _newton_step(
            nearer, half[:, far], phi[far], sigma[far], count
        )
        far = far[unsettled]
    return point, mode, pivot


def _newton_step(
    point: np.ndarray, half: np.ndarray, phi: np.ndarray, sigma: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """The mode and the pivots of the tridiagonal precision, with the likelihood expanded about `point`.

    Also which paths need another step. That one would be about half the square of this one, and the posterior's
    standard deviation is about the root of 1/curvature.
    """
    curvature = half * np.exp(-point)
    pivot, score = 1 + sigma**2 * curvature, sigma * (curvature * (1 + point) - count / 2)
    pivot[:-1] += phi**2
    for date in range(1, len(pivot)):
        ratio = phi / pivot[date - 1]
        pivot[date] -= ratio * phi
        score[date] += ratio * score[date - 1]
    mode = _substitute_back(pivot, phi, score / pivot)
    return (
        mode,
        pivot,
        np.max(np.square(np.square(sigma * mode - point)) * (1 + curvature), axis=0) > _NEAR**4,
    )


def _substitute_back(pivot: np.ndarray, phi: np.ndarray, values: np.ndarray) -> np.ndarray:
    for date in reversed(range(len(pivot) - 1)):
        values[date] += phi / pivot[date] * values[date + 1]
    return values
