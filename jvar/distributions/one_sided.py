"""Gibbs steps for a normal vector that may not be negative, along given directions."""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import log

# Beyond so many standard deviations, the normal distribution function is about to underflow.
_FAR = 25.0


def update_nonnegative(
    key: PRNGKeyArray,
    current: Float[Array, " element"],
    precision: Float[Array, "element element"],
    slope: Float[Array, " element"],
    directions: Float[Array, "direction element"],
) -> Float[Array, " element"]:
    """Move x ≥ 0 along each direction in turn. The normal's log density has the gradient `slope` at `current`.

    No element of a direction is negative, so each step is a normal cut on one side. A direction of zeros does nothing.
    """
    bent = directions @ precision
    curvature = jnp.sum(bent * directions, axis=1)
    sd = jax.lax.rsqrt(jnp.where(curvature > 0, curvature, 1.0))[:, None]
    # In these units a step has variance 1, and the mean `pull` - `bent` @ x.
    directions, bent = directions * sd, bent * sd
    pull = directions @ slope + bent @ current
    inverse = jnp.where(directions > 0, 1 / directions, 0.0)
    share, level = random.uniform(key, (2, len(directions)))

    def step(x: Array, given: tuple[Array, ...]) -> tuple[Array, None]:
        direction, inverse, bent, pull, *numbers = given
        mean, room = pull - jnp.sum(bent * x), jnp.min(jnp.where(inverse > 0, x * inverse, jnp.inf))
        return jnp.maximum(x + (mean - _update_below(mean, mean + room, *numbers)) * direction, 0.0), None

    return jax.lax.scan(step, current, (directions, inverse, bent, pull, share, -2 * log(share), level))[0]


def _update_below(current: Array, end: Array, share: Array, excess: Array, level: Array) -> Array:
    """A standard normal number under `end`, by inversion. `excess` is -2 log `share`.

    Far in the tail it is a Metropolis step instead, whose proposal has the density |z| exp(-z²/2).
    """
    inverted = ndtri(share * erfc(-jnp.maximum(end, -_FAR) / 2**0.5) / 2)
    offered = -jnp.sqrt(end**2 + excess)
    return jnp.where(end > -_FAR, inverted, jnp.where(level * offered > current, offered, current))
