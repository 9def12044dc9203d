"""The posterior of the conjugate prior's hyperparameters: its density, its mode and its spread."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jvar.conjugate.hyperpriors import Vector
from jvar.conjugate.posterior import log_marginal_likelihood
from jvar.conjugate.regression import SHRINKAGE, Regression, Stated
from jvar.sampling.program import compiled

_MOST_ITERATIONS = 500

# A mode on a bound is infinitely far in the vector, so a search that may meet one also ends at this slope.
_FLAT = 1e-5


class Hyper(NamedTuple):
    """The hyperparameters, fixed or at their mode, and for those that are sampled a root of their covariance."""

    centre: Float[np.ndarray, " hyper"]
    learned: Bool[np.ndarray, " hyper"]
    spread: Float[np.ndarray, "hyper sampled"]


class _Objective(NamedTuple):
    """The density of the `learned` hyperparameters, in the vector's terms for those that are `transformed`."""

    learned: Bool[Any, " hyper"]
    transformed: Bool[Any, " hyper"]
    regression: Regression


def _log_posterior(vector: Vector, objective: _Objective) -> Float[Array, ""]:
    priors = objective.regression.hyperpriors
    prior = (
        priors.log_density(vector) * objective.learned + priors.log_jacobian(vector) * objective.transformed
    )
    return log_marginal_likelihood(vector, objective.regression) + prior.sum()


def log_density(position: Float[Any, " sampled"], hyper: Hyper, regression: Regression) -> Float[Array, ""]:
    """The joint log density of the data and of coordinates in which the learned hyperparameters are roughly normal.

    It leaves out the determinant of `spread`.
    """
    vector = jnp.dot(hyper.spread, position) + hyper.centre
    return _log_posterior(vector, _Objective(hyper.learned, hyper.learned, regression))


@compiled
def _slope(vector: Vector, objective: _Objective) -> tuple[Array, Array]:
    return jax.value_and_grad(_log_posterior)(vector, objective)


def find_hyperparameters(stated: Stated, regression: Regression) -> Hyper:
    """Find the hyperparameters that are learned, and their spread if they are to be sampled."""
    priors = regression.hyperpriors
    own_date = priors.pandemic == np.arange(len(priors.pandemic))
    centre, learned = priors.start, priors.filled(True, True, own_date, own_date.any(), True)
    for place, name in enumerate(SHRINKAGE):
        if (fixed := stated.shrinkage.get(name, 1.0)) is not None:
            centre[place], learned[place] = np.log(fixed), False
    # A sampler needs a centre within the bounds, which the density of the vector has.
    bounded = priors.filled(False, True, True, True, False)
    objective = _Objective(learned, learned & bounded & stated.sample, regression)
    if learned.any():
        centre = _maximise(_best_start(centre, objective), objective)
    sampled = learned.any() and stated.sample
    return Hyper(centre, learned, _spread(centre, objective) if sampled else np.zeros((len(centre), 0)))


def _best_start(centre: np.ndarray, objective: _Objective) -> np.ndarray:
    """A coarse search along each axis, because the dummies' weights can have a second, lower mode."""
    for place, values in objective.regression.hyperpriors.trials:
        if objective.learned[place]:
            points = np.where(np.arange(len(centre)) == place, values[:, None], centre)
            centre = points[
                np.argmax(np.nan_to_num([_slope(one, objective)[0] for one in points], nan=-np.inf))
            ]
    return centre


def _maximise(start: np.ndarray, objective: _Objective) -> np.ndarray:
    mode = np.where(objective.learned, _climb(start, objective), start)
    slope = np.asarray(_slope(mode, objective)[1])[objective.learned]
    # Curvature in the logarithms is at least of order one, so this bounds the distance from the mode.
    if not np.all(np.abs(slope) < 0.05):
        raise ValueError(
            "The search for the hyperparameters of ConjugateMinnesota did not find a maximum. Drop any series "
            "that its lags or the others determine exactly, or fix the hyperparameters, as in tightness=0.2."
        )
    return mode


@compiled
def _climb(start: Array, objective: _Objective) -> Array:
    with jax.ensure_compile_time_eval():
        import optax

    def loss(position: Array) -> Array:
        return -_log_posterior(jnp.where(objective.learned, position, start), objective)

    optimiser, flat = optax.lbfgs(), _FLAT if len(start) > len(SHRINKAGE) else -1.0

    def step(carry: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
        position, state, _ = carry
        value, slope = optax.value_and_grad_from_state(loss)(position, state=state)
        change, state = optimiser.update(slope, state, position, value=value, grad=slope, value_fn=loss)
        moved = position + change
        return (
            moved,
            state,
            (jnp.abs(moved - position).max() > 1e-7) & (jnp.abs(jnp.asarray(slope)).max() > flat),
        )

    def moving(carry: tuple[Any, Any, Array]) -> Array:
        return carry[2] & (optax.tree_utils.tree_get(carry[1], "count") < _MOST_ITERATIONS)

    return jax.lax.while_loop(moving, step, (start, optimiser.init(start), jnp.ones((), bool)))[0]


def _spread(mode: np.ndarray, objective: _Objective) -> np.ndarray:
    """Laplace's approximation. It only sets scales, so differences of the gradient are accurate enough."""
    axes, step = np.eye(len(mode))[objective.learned], 0.01
    below, above = (
        np.array([_slope(mode + sign * step * axis, objective)[1] for axis in axes]) for sign in (-1, 1)
    )
    curvature = (below - above)[:, objective.learned] / (2 * step)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return axes.T @ vectors / np.sqrt(np.maximum(values, 1.0))
