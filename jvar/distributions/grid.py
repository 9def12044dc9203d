"""Draws from a few categories, and a move for any scalar density that is built on them."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp

_POINTS = 32


def pick_category(
    uniform: Float[Array, "*batch"], log_weight: Float[Array, "category *batch"]
) -> Int[Array, "*batch"]:
    """Invert the distribution function of unnormalised log weights at `uniform`."""
    return pick_by_weight(uniform, exp(log_weight - log_weight.max(axis=0)))


def pick_by_weight(
    uniform: Float[Array, "*batch"], weight: Float[Array, "category *batch"]
) -> Int[Array, "*batch"]:
    """The same for the weights themselves."""
    # A product with a triangle is a cumulative sum that compiles and runs faster than `cumsum` on a CPU.
    cumulative = jnp.tensordot(np.tri(len(weight)), weight, axes=1)
    return jnp.sum(cumulative[:-1] <= uniform * cumulative[-1], axis=0)


def update_on_grid(
    key: PRNGKeyArray, current: Array, log_density: Callable[[Array], Array], width: ArrayLike
) -> Array:
    """Move independent scalars by a Gibbs draw among 32 equally spaced points, one of which is `current`.

    The place of `current` on the grid is uniform, so every point would have laid the same grid with the
    same chance, and the move is exact for any density. The spacing is random, so no lattice is kept.
    `width` is a rough standard deviation. It affects only the mixing, but must not depend on `current`.
    `log_density` receives the points along a new first axis.
    """
    place, spacing, choice = random.uniform(key, (3, *current.shape))
    place = jnp.floor(place * _POINTS)
    step = width * (0.3 + 0.5 * spacing)
    points = current + (np.arange(_POINTS).reshape(-1, *[1] * current.ndim) - place) * step
    height = log_density(points)
    height = jnp.where(jnp.isnan(height), -jnp.inf, height)
    # Where no point has a density the arguments are broken, and a finite result would hide that.
    return jnp.where(
        height.max(axis=0) > -jnp.inf, current + (pick_category(choice, height) - place) * step, jnp.nan
    )
