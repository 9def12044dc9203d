"""Gaussian paths whose precision is tridiagonal."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jvar.distributions.recurrences import pivots, recur


def draw_tridiagonal(
    noise: Float[Array, "time path"],
    diagonal: Float[Array, "time path"],
    neighbour: Float[Array, " path"],
    shift: Float[Array, "time path"],
) -> Float[Array, "time path"]:
    """Draw from N(P⁻¹ shift, P⁻¹), where P has `diagonal`, and `neighbour` beside it."""
    pivot = pivots(diagonal, jnp.broadcast_to(neighbour**2, diagonal.shape))
    ratio = -neighbour / pivot
    return recur(recur(shift / pivot, ratio) + noise / jnp.sqrt(pivot), ratio, True)
