"""The posterior of the conjugate prior's hyperparameters: its density, its mode and its integral."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jvar.conjugate.posterior import HYPERPARAMETERS, LogHyper, Regression, log_marginal_likelihood
from jvar.sampling.program import compiled

# The gamma priors of Giannone, Lenza and Primiceri, who state them by mode and standard deviation.
_MODE, _SD = np.array([0.2, 1.0, 1.0]), np.array([0.4, 1.0, 1.0])
_SCALE = (np.sqrt(_MODE**2 + 4 * _SD**2) - _MODE) / 2
_SHAPE = 1 + _MODE / _SCALE
_LOG_NORMALISER = np.vectorize(math.lgamma)(_SHAPE) + _SHAPE * np.log(_SCALE)

_STARTS = np.log([0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
_MOST_ITERATIONS = 200

# The lattice's spacing in standard deviations, and how far the log density falls before it ends.
_SPACING, _DEPTH = 0.8, 14.0


class Hyper(NamedTuple):
    """The log hyperparameters, fixed or at their mode, and for those that are sampled a root of their covariance."""

    centre: Float[np.ndarray, "3"]
    learned: Bool[np.ndarray, "3"]
    spread: Float[np.ndarray, "3 sampled"]


def log_posterior(log_hyper: LogHyper, learned: Bool[Any, "3"], regression: Regression) -> Float[Array, ""]:
    """The joint log density of the data and the learned hyperparameters; not that of their logarithms."""
    prior = (_SHAPE - 1) * log_hyper - jnp.exp(log_hyper) / _SCALE - _LOG_NORMALISER
    return log_marginal_likelihood(log_hyper, regression) + jnp.sum(prior * learned)


def log_density(position: Float[Any, " sampled"], hyper: Hyper, regression: Regression) -> Float[Array, ""]:
    """The same, up to the determinant of `spread`, in coordinates in which it is roughly standard normal."""
    log_hyper = jnp.dot(hyper.spread, position) + hyper.centre
    return log_posterior(log_hyper, hyper.learned, regression) + jnp.sum(log_hyper * hyper.learned)


@compiled
def _slope(log_hyper: LogHyper, learned: Bool[Any, "3"], regression: Regression) -> tuple[Array, Array]:
    return jax.value_and_grad(log_posterior)(log_hyper, learned, regression)


_height = compiled(log_density)
_likelihood = compiled(log_marginal_likelihood)


def find_hyperparameters(stated: Mapping[str, float | None], sample: bool, regression: Regression) -> Hyper:
    """Find the hyperparameters that are `stated` as None, and their spread if they are to be sampled."""
    settings = [stated.get(name, 1.0) for name in HYPERPARAMETERS]
    learned = np.array([setting is None for setting in settings])
    centre = np.log(
        [mode if setting is None else setting for setting, mode in zip(settings, _MODE, strict=True)]
    )
    if learned.any():
        centre = _maximise(_best_start(centre, learned, regression), learned, regression)
    sampled = learned.any() and sample
    return Hyper(centre, learned, _spread(centre, learned, regression) if sampled else np.zeros((3, 0)))


def log_evidence(hyper: Hyper, regression: Regression) -> float:
    """The log marginal likelihood, with the sampled hyperparameters integrated out.

    The trapezoid rule converges geometrically for a smooth density. Its lattice grows outward from the mode
    for as long as there is mass, so that it follows a skewed posterior.
    """
    size = hyper.spread.shape[1]
    if not size:
        return float(_likelihood(hyper.centre, regression))
    arguments = jax.device_put((hyper, regression))
    heights: dict[tuple[int, ...], float] = {}
    pending, top = [(0,) * size], -np.inf
    while pending:
        if (point := pending.pop()) not in heights:
            heights[point] = height = float(_height(_SPACING * np.array(point), *arguments))
            top = max(top, height)
            if height > top - _DEPTH:
                pending += [
                    tuple(point + sign * axis) for axis in np.eye(size, dtype=int) for sign in (-1, 1)
                ]
    log_cell = np.linalg.slogdet(_SPACING * hyper.spread[hyper.learned])[1]
    return float(np.logaddexp.reduce(list(heights.values())) + log_cell)


def _best_start(centre: np.ndarray, learned: np.ndarray, regression: Regression) -> np.ndarray:
    """A coarse search along each axis, because the dummies' weights can have a second, lower mode."""
    for axis in np.eye(3, dtype=bool)[learned]:
        points = np.where(axis, _STARTS[:, None], centre)
        centre = points[
            np.argmax(np.nan_to_num([_slope(one, learned, regression)[0] for one in points], nan=-np.inf))
        ]
    return centre


def _maximise(start: np.ndarray, learned: np.ndarray, regression: Regression) -> np.ndarray:
    mode = np.where(learned, _climb(start, learned, regression), start)
    slope = np.asarray(_slope(mode, learned, regression)[1])[learned]
    # Curvature in the logarithms is at least of order one, so this bounds the distance from the mode.
    if not np.all(np.abs(slope) < 0.05):
        raise ValueError(
            "The search for the hyperparameters of ConjugateMinnesota did not find a maximum. Drop any series "
            "that its lags or the others determine exactly, or fix the hyperparameters, as in tightness=0.2."
        )
    return mode


@compiled
def _climb(start: Array, learned: Array, regression: Regression) -> Array:
    with jax.ensure_compile_time_eval():
        import optax

    def loss(position: Array) -> Array:
        return -log_posterior(jnp.where(learned, position, start), learned, regression)

    optimiser = optax.lbfgs()

    def step(carry: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        position, state, _ = carry
        value, slope = optax.value_and_grad_from_state(loss)(position, state=state)
        change, state = optimiser.update(slope, state, position, value=value, grad=slope, value_fn=loss)
        moved = position + change
        return moved, state, jnp.abs(moved - position).max()

    def moving(carry: tuple[Any, Any, Array]) -> Array:
        return (carry[2] > 1e-7) & (optax.tree_utils.tree_get(carry[1], "count") < _MOST_ITERATIONS)

    return jax.lax.while_loop(moving, step, (start, optimiser.init(start), jnp.ones(())))[0]


def _spread(mode: np.ndarray, learned: np.ndarray, regression: Regression) -> np.ndarray:
    """Laplace's approximation. It only sets scales, so differences of the gradient are accurate enough."""
    axes, step = np.eye(3)[learned], 0.01
    below, above = (
        np.array([_slope(mode + sign * step * axis, learned, regression)[1] for axis in axes])
        for sign in (-1, 1)
    )
    curvature = (below - above)[:, learned] / (2 * step)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return axes.T @ vectors / np.sqrt(np.maximum(values, 1.0))
