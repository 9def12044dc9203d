"""A Hamiltonian move of many independent problems at once, each accepted or rejected on its own."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.distributions.elementary import log

Points = Float[Array, "coordinate problem"]


def update_hamiltonian(
    key: PRNGKeyArray,
    current: Points,
    place: Callable[[Points], tuple[PyTree, Float[Array, " problem"]]],
    like: PyTree,
    steps: int,
    step_sizes: tuple[float, float],
) -> tuple[PyTree, Array]:
    """Take `steps` leapfrog steps with unit mass, and return the end and whether each problem accepts it.

    `place` gives what a point stands for, which is what is returned, and its log density. `like` has the form
    of the first.

    The coordinates should have a spread of about 1. Each problem draws its step size log-uniformly from the
    range `step_sizes`, so that nothing is tuned, and a problem that is stiffer than expected still moves.
    """
    momentum_key, size_key = random.split(key)
    share, level = random.uniform(size_key, (2, current.shape[1]))
    size = step_sizes[0] * (step_sizes[1] / step_sizes[0]) ** share

    def total(point: Array) -> tuple[Array, tuple[PyTree, Array]]:
        meaning, height = place(point)
        return height.sum(), (meaning, height)

    # The ends are half steps of the same loop, so that the gradient is compiled once.
    def leap(carry: tuple[Array, Array, PyTree], shares: Array) -> tuple[tuple[Array, Array, PyTree], Array]:
        point, momentum, _ = carry
        slope, (meaning, height) = jax.grad(total, has_aux=True)(point)
        momentum += shares * size * slope
        return (point + size * momentum, momentum, meaning), height

    start = random.normal(momentum_key, current.shape)
    (_, momentum, end), heights = jax.lax.scan(
        leap, (current, start, like), jnp.array([0.5] + [1.0] * (steps - 1) + [0.5])
    )
    gain = heights[-1] - heights[0] - jnp.sum(momentum**2 - start**2, axis=0) / 2
    return end, (log(level) < gain) & jnp.isfinite(gain)
