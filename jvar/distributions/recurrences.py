"""Recurrences over dates, with derivatives that are recurrences of the same kind.

A CPU takes T steps and a GPU log₂T. They give the same values, to within rounding.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float

from jvar.distributions.platforms import by_platform

Rows = Float[Array, "time path"]
Maps = tuple[Array, ...]
Found = TypeVar("Found")


def recur(terms: Rows, factors: Rows, reverse: bool = False) -> Rows:
    """xₜ = termₜ + factorₜ xₜ₋₁ from x = 0, or the same from the last date back."""
    return jax.lax.custom_linear_solve(
        lambda values: values - factors * lagged(values, reverse),
        terms,
        lambda _, terms: _substitute(terms, factors, reverse),
        lambda _, terms: _substitute(terms, lagged(factors, not reverse), not reverse),
    )


def _substitute(terms: Rows, factors: Rows, reverse: bool) -> Rows:
    def in_turn(*rows: Array) -> Array:
        return _in_turn(lambda previous, term, factor: term + factor * previous, 0.0, rows, reverse)

    def compose(first: Maps, then: Maps) -> Maps:
        return then[0] + then[1] * first[0], then[1] * first[1]

    return by_platform(terms, factors, cpu=in_turn, gpu=lambda *rows: _double(compose, 0.0, rows, reverse))


def running_sum(rows: Rows, reverse: bool = False) -> Rows:
    """The sums up to each date, or from each date on. XLA's own form is several times slower on a CPU."""
    return by_platform(
        rows,
        cpu=lambda rows: _in_turn(jnp.add, 0.0, (rows,), reverse),
        gpu=lambda rows: jax.lax.cumsum(rows, axis=0, reverse=reverse),
    )


@jax.custom_jvp
def pivots(diagonal: Rows, squares: Rows) -> Rows:
    """pₜ = diagonalₜ - squareₜ/pₜ₋₁: the pivots of a tridiagonal matrix. The first square does not count."""

    def in_turn(*rows: Array) -> Array:
        return _in_turn(lambda previous, own, square: own - square / previous, jnp.inf, rows, False)

    # A stretch of dates takes the pivot u before it to a - b/(u - c). Joining two is a step of Gaussian elimination,
    # so nothing grows with their length, as it would in a product of 2 × 2 matrices.
    def compose(first: Maps, then: Maps) -> Maps:
        inverse = 1 / (first[0] - then[2])
        left, right = first[1] * inverse, then[1] * inverse
        return then[0] - right, left * right, first[2] + left

    def by_doubling(*rows: Array) -> Array:
        return _double(compose, jnp.inf, (*rows, jnp.zeros_like(diagonal)), False)

    return by_platform(diagonal, squares, cpu=in_turn, gpu=by_doubling)


def lagged(rows: Array, reverse: bool = False) -> Array:
    """Each date's previous row, or its next in `reverse`."""
    lag = -1 if reverse else 1
    return jax.lax.pad(rows, jnp.zeros((), rows.dtype), ((lag, -lag, 0), (0, 0, 0)))


def small_scan(
    visit: Callable[[Array, Any], tuple[Array, Found]], start: Array, rows: Any, reverse: bool = False
) -> Found:
    """The outputs of `lax.scan`, for a CPU and steps of a little elementwise arithmetic.

    A step must have no `jnp.sum` and no matrix product. XLA hands large ones to a library, and then fails to compile the loop.
    """

    @jax.jit
    def loop(start: Array, rows: Any) -> Found:
        return jax.lax.scan(visit, start, rows, reverse=reverse)[1]

    # XLA compiles a loop whole only if it is tiny or bears this mark. Step by step, it takes four times as long.
    return cast(Found, set_xla_metadata(loop(start, rows), xla_cpu_small_call="true", inlineable="false"))


def _in_turn(step: Callable[..., Array], start: float, rows: Maps, reverse: bool) -> Array:
    def visit(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        value = step(value, *row)
        return value, value

    return small_scan(visit, jnp.full(rows[0].shape[1:], start), rows, reverse)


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


@pivots.defjvp
def _pivots_tangent(given: tuple[Rows, Rows], changes: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
    values = pivots(*given)
    inverse = lagged(1 / values)
    return values, recur(changes[0] - changes[1] * inverse, given[1] * inverse**2)
