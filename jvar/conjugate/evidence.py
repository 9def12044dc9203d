"""The marginal likelihood, with any sampled hyperparameters integrated out."""

import warnings

import jax
import numpy as np

from jvar.conjugate.hyperparameters import Hyper, log_density
from jvar.conjugate.posterior import log_marginal_likelihood
from jvar.conjugate.regression import Regression
from jvar.sampling.program import compiled

# The lattice's spacing in standard deviations, and how far the log density falls before it ends.
_SPACING, _DEPTH = 0.8, 14.0

# Each further dimension multiplies a lattice's points by about seven.
_MOST_ON_LATTICE = 3

_POINTS, _FREEDOM, _MOST_ERROR = 2048, 5, 0.1

_height = compiled(log_density)
_likelihood = compiled(log_marginal_likelihood)


def log_evidence(hyper: Hyper, regression: Regression) -> float:
    """The log marginal likelihood."""
    size = hyper.spread.shape[1]
    if not size:
        return float(_likelihood(hyper.centre, regression))
    integrate = _on_lattice if size <= _MOST_ON_LATTICE else _by_importance
    log_volume = np.linalg.slogdet(hyper.spread[hyper.learned])[1]
    return float(integrate(size, *jax.device_put((hyper, regression))) + log_volume)


def _on_lattice(size: int, hyper: Hyper, regression: Regression) -> float:
    """The trapezoid rule, which converges geometrically for a smooth density.

    Its lattice grows outward from the mode for as long as there is mass, so that it follows a skewed posterior.
    """
    heights: dict[tuple[int, ...], float] = {}
    pending, top = [(0,) * size], -np.inf
    while pending:
        if (point := pending.pop()) not in heights:
            heights[point] = height = float(_height(_SPACING * np.array(point), hyper, regression))
            top = max(top, height)
            if height > top - _DEPTH:
                pending += [
                    tuple(point + sign * axis) for axis in np.eye(size, dtype=int) for sign in (-1, 1)
                ]
    return np.logaddexp.reduce(list(heights.values())) + size * np.log(_SPACING)


def _by_importance(size: int, hyper: Hyper, regression: Regression) -> float:
    """Importance sampling from Student's t, twice: the first round only finds the second its mean and covariance."""
    from scipy import stats

    rng, mean, shape = np.random.default_rng(0), np.zeros(size), np.eye(size)
    for count in (_POINTS, 2 * _POINTS):
        proposal = stats.multivariate_t(mean, shape, df=_FREEDOM, seed=rng)  # pyright: ignore[reportArgumentType]
        points = proposal.rvs(count)
        heights = np.nan_to_num([_height(point, hyper, regression) for point in points], nan=-np.inf)
        logs = heights - proposal.logpdf(points)
        total = np.logaddexp.reduce(logs)
        weight = np.exp(logs - total)
        # Few effective points say little of a covariance, so the new proposal stays near the old in that case.
        trust = 1 / (1 + 5 * size * np.sum(weight**2))
        mean = trust * weight @ points
        shape = trust * (points - mean).T * weight @ (points - mean) + (1 - trust) * shape
    if (error := np.sqrt(np.sum(weight**2) - 1 / count)) > _MOST_ERROR:  # pyright: ignore[reportPossiblyUnboundVariable]
        warnings.warn(
            f"The log marginal likelihood integrates {size} hyperparameters by simulation, with an error of "
            f"{error:.2f} or more. Do not rely on small differences, or learn fewer.",
            stacklevel=2,
        )
    return total - np.log(count)  # pyright: ignore[reportPossiblyUnboundVariable]
