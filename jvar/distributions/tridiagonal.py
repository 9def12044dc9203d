"""Gaussian paths whose precision is tridiagonal."""

from collections.abc import Callable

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
    # Three loops of one array each: XLA compiles a loop that small whole, and runs a larger one step by step.
    pivot = _recur(lambda previous, row: row - neighbour**2 / previous, jnp.inf, diagonal)
    ratio = neighbour / pivot
    scaled = _recur(lambda previous, a, b: a - b * previous, 0.0, shift / pivot, ratio)
    return _recur(
        lambda later, a, b: a - b * later, 0.0, scaled + noise / jnp.sqrt(pivot), ratio, reverse=True
    )


def _recur(step: Callable[..., Array], start: float, *rows: Array, reverse: bool = False) -> Array:
    def visit(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        value = step(value, *row)
        return value, value

    return jax.lax.scan(visit, jnp.full(rows[0].shape[1:], start), rows, reverse=reverse)[1]
