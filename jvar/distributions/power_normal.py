"""The density |x|ⁿ exp(-n(x - c)²/2), which a determinant leaves on a row of a matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random

_TRIES = 8

# A try succeeds with a chance of at least 0.65, so this many rounds all fail less than once in 10²¹ draws.
_ROUNDS = 6


class Tries(NamedTuple):
    """The random numbers of some proposals: a uniform for the side, a standard normal, and the log of a uniform."""

    side: Float[Array, " try"]
    place: Float[Array, " try"]
    level: Float[Array, " try"]


def draw_power_normal(
    key: PRNGKeyArray, centre: Float[Array, ""], power: Float[Array, ""]
) -> Float[Array, ""]:
    """Draw x exactly, by rejection from a normal of variance 1/n at each of the density's two modes.

    On each side of zero the log density curves more than the normal's, so the normals are an envelope.
    """
    modes, positive = _envelope(centre, power)

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, attempt_key = random.split(carry[0])
        return key, _first_accepted(_tries(random.uniform(attempt_key, (3, _TRIES))), modes, positive, power)

    def pending(carry: tuple[Array, Array]) -> Array:
        return jnp.isnan(carry[1]) & jnp.isfinite(positive)

    return jax.lax.while_loop(pending, attempt, (key, centre * jnp.nan))[1]


def draw_tries(key: PRNGKeyArray) -> Tries:
    """All the random numbers that `draw_power_normal` could need."""
    rounds = []
    for _ in range(_ROUNDS):
        key, attempt_key = random.split(key)
        rounds.append(random.uniform(attempt_key, (3, _TRIES)))
    return _tries(jnp.hstack(rounds))


def pick_power_normal(tries: Tries, centre: Float[Array, ""], power: Float[Array, ""]) -> Float[Array, ""]:
    """The same draw without a loop, at each trip of which a GPU would wait for the host."""
    return _first_accepted(tries, *_envelope(centre, power), power)


def _envelope(centre: Array, power: Array) -> tuple[Array, Array]:
    """The two modes, and the chance of proposing at the positive one."""
    modes = (centre + jnp.array([-1.0, 1.0]) * jnp.sqrt(centre**2 + 4)) / 2
    heights = power * (jnp.log(jnp.abs(modes)) - jnp.square(modes - centre) / 2)
    return modes, jax.nn.sigmoid(heights[1] - heights[0])


def _tries(uniform: Float[Array, "3 try"]) -> Tries:
    return Tries(uniform[0], jax.scipy.special.ndtri(uniform[1]), jnp.log(uniform[2]))


def _first_accepted(tries: Tries, modes: Array, positive: Array, power: Array) -> Array:
    mode = jnp.where(tries.side < positive, modes[1], modes[0])
    ratio = 1 + tries.place / (jnp.sqrt(power) * mode)
    # Across zero the ratio is negative, its log is NaN, and the comparison fails as it should.
    accepted = tries.level < power * (jnp.log(ratio) - ratio + 1)
    return jnp.where(accepted.any(), (mode * ratio)[jnp.argmax(accepted)], jnp.nan)
