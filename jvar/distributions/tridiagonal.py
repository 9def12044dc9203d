"""Gaussian paths whose precision is tridiagonal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jvar.distributions.platforms import by_platform

Maps = tuple[Array, ...]


def draw_tridiagonal(
    noise: Float[Array, "time path"],
    diagonal: Float[Array, "time path"],
    neighbour: Float[Array, " path"],
    shift: Float[Array, "time path"],
) -> Float[Array, "time path"]:
    """Draw from N(P⁻¹ shift, P⁻¹), where P has `diagonal`, and `neighbour` beside it.

    A CPU takes T steps and a GPU log₂T. They give the same draw, to within rounding.
    """
    pivot = by_platform(diagonal, neighbour, cpu=_pivots_in_turn, gpu=_pivots_by_doubling)
    ratio = neighbour / pivot
    scaled = _substitute(shift / pivot, ratio, reverse=False)
    return _substitute(scaled + noise / jnp.sqrt(pivot), ratio, reverse=True)


def _substitute(known: Array, ratio: Array, reverse: bool) -> Array:
    """xₜ = knownₜ - ratioₜ xₜ₋₁, or the same from the last date back."""

    def in_turn(*rows: Array) -> Array:
        return _recur(lambda previous, a, b: a - b * previous, 0.0, *rows, reverse=reverse)

    def compose(first: Maps, then: Maps) -> Maps:
        return then[0] - then[1] * first[0], -then[1] * first[1]

    return by_platform(known, ratio, cpu=in_turn, gpu=lambda *rows: _double(compose, 0.0, rows, reverse))


def _pivots_in_turn(diagonal: Array, neighbour: Array) -> Array:
    return _recur(lambda previous, row: row - neighbour**2 / previous, jnp.inf, diagonal)


def _pivots_by_doubling(diagonal: Array, neighbour: Array) -> Array:
    # A stretch of dates takes the pivot u before it to a - b/(u - c). Joining two is a step of Gaussian elimination,
    # so nothing grows with their length, as it would in a product of 2 × 2 matrices.
    def compose(first: Maps, then: Maps) -> Maps:
        inverse = 1 / (first[0] - then[2])
        left, right = first[1] * inverse, then[1] * inverse
        return then[0] - right, left * right, first[2] + left

    maps = diagonal, jnp.broadcast_to(neighbour**2, diagonal.shape), jnp.zeros_like(diagonal)
    return _double(compose, jnp.inf, maps, reverse=False)


def _recur(step: Callable[..., Array], start: float, *rows: Array, reverse: bool = False) -> Array:
    # Each loop carries one array: XLA compiles a loop that small whole, and runs a larger one step by step.
    def visit(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        value = step(value, *row)
        return value, value

    return jax.lax.scan(visit, jnp.full(rows[0].shape[1:], start), rows, reverse=reverse)[1]


def _double(compose: Callable[[Maps, Maps], Maps], start: float, maps: Maps, reverse: bool) -> Array:
    """Apply each date's map in turn to `start`, by composing stretches of 1, 2, 4, … dates (Hillis and Steele 1986).

    The map whose first coefficient is `start`, and whose others are zero, must be that constant.
    """
    constant = start, *[0.0] * (len(maps) - 1)
    for level in range(len(maps[0]).bit_length()):
        lag = -(2**level) if reverse else 2**level
        margins = (lag, -lag, 0), (0, 0, 0)
        earlier = (jax.lax.pad(part, fill, margins) for part, fill in zip(maps, constant, strict=True))
        maps = compose(tuple(earlier), maps)
    return maps[0]
