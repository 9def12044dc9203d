"""The density |x|ⁿ exp(-n(x - c)²/2), which a determinant leaves on a row of a matrix."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random

_TRIES = 8


def draw_power_normal(
    key: PRNGKeyArray, centre: Float[Array, ""], power: Float[Array, ""]
) -> Float[Array, ""]:
    """Draw x exactly, by rejection from a normal of variance 1/n at each of the density's two modes.

    On each side of zero the log density curves more than the normal's, so the normals are an envelope.
    """
    modes = (centre + jnp.array([-1.0, 1.0]) * jnp.sqrt(centre**2 + 4)) / 2
    heights = power * (jnp.log(jnp.abs(modes)) - jnp.square(modes - centre) / 2)
    positive = jax.nn.sigmoid(heights[1] - heights[0])

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, attempt_key = random.split(carry[0])
        side, place, level = random.uniform(attempt_key, (3, _TRIES))
        mode = jnp.where(side < positive, modes[1], modes[0])
        ratio = 1 + jax.scipy.special.ndtri(place) / (jnp.sqrt(power) * mode)
        # Across zero the ratio is negative, its log is NaN, and the comparison fails as it should.
        accepted = jnp.log(level) < power * (jnp.log(ratio) - ratio + 1)
        return key, jnp.where(accepted.any(), (mode * ratio)[jnp.argmax(accepted)], jnp.nan)

    def pending(carry: tuple[Array, Array]) -> Array:
        return jnp.isnan(carry[1]) & jnp.isfinite(positive)

    return jax.lax.while_loop(pending, attempt, (key, centre * jnp.nan))[1]
