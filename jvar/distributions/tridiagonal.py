"""Gaussian paths whose precision is tridiagonal."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def draw_tridiagonal(
    noise: Float[Array, "time path"],
    diagonal: Float[Array, "time path"],
    neighbour: Float[Array, " path"],
    shift: Float[Array, "time path"],
) -> Float[Array, "time path"]:
    """Draw from N(P⁻¹ shift, P⁻¹) in O(T), where P has `diagonal`, and `neighbour` beside it."""

    def eliminate(previous: Array, row: Array) -> tuple[Array, Array]:
        ratio = neighbour / previous[0]
        reduced = row - ratio * jnp.stack([neighbour, previous[1]])
        return reduced, reduced

    def substitute(following: Array, row: Array) -> tuple[Array, Array]:
        value = row[0] - row[1] * following
        return value, value

    zero = jnp.zeros_like(neighbour)
    _, reduced = jax.lax.scan(
        eliminate, jnp.stack([zero + jnp.inf, zero]), jnp.stack([diagonal, shift], axis=1)
    )
    pivot, shift = reduced[:, 0], reduced[:, 1]
    rows = jnp.stack([shift / pivot + noise / jnp.sqrt(pivot), neighbour / pivot], axis=1)
    return jax.lax.scan(substitute, zero, rows, reverse=True)[1]
