"""Recurrences over dates, with derivatives that are recurrences of the same kind.

JAX's own derivative of a scan carries several arrays, and XLA runs a loop that large step by step.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float

Rows = Float[Array, "time path"]


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def recur(terms: Rows, factors: Rows, reverse: bool = False) -> Rows:
    """xₜ = termₜ + factorₜ xₜ₋₁ from x = 0, or the same from the last date back."""
    return _in_turn(lambda previous, term, factor: term + factor * previous, 0.0, terms, factors, reverse=reverse)


@jax.custom_vjp
def pivots(diagonal: Rows, squares: Rows) -> Rows:
    """pₜ = diagonalₜ - squareₜ/pₜ₋₁: the pivots of a tridiagonal matrix. The first square must be zero."""
    return _in_turn(lambda previous, own, square: own - square / previous, 1.0, diagonal, squares)


def lagged(rows: Array, reverse: bool = False, fill: float = 0.0) -> Array:
    """Each date's previous row, or its next in `reverse`."""
    lag = -1 if reverse else 1
    return jax.lax.pad(rows, jnp.asarray(fill, rows.dtype), ((lag, -lag, 0), (0, 0, 0)))


def _in_turn(step: Callable[..., Array], start: float, *rows: Array, reverse: bool = False) -> Array:
    def visit(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        value = step(value, *row)
        return value, value

    @jax.jit
    def loop(*rows: Array) -> Array:
        return jax.lax.scan(visit, jnp.full(rows[0].shape[1:], start), rows, reverse=reverse)[1]

    # XLA compiles a loop whole only if it is tiny or bears this mark. Step by step, it takes four times as long.
    return set_xla_metadata(loop(*rows), xla_cpu_small_call="true", inlineable="false")


def _recur_forward(terms: Rows, factors: Rows, reverse: bool) -> tuple[Rows, tuple[Rows, Rows]]:
    values = recur(terms, factors, reverse)
    return values, (values, factors)


def _recur_backward(reverse: bool, kept: tuple[Rows, Rows], change: Rows) -> tuple[Rows, Rows]:
    values, factors = kept
    total = recur(change, lagged(factors, not reverse), not reverse)
    return total, total * lagged(values, reverse)


def _pivots_forward(diagonal: Rows, squares: Rows) -> tuple[Rows, tuple[Rows, Rows]]:
    values = pivots(diagonal, squares)
    return values, (values, squares)


def _pivots_backward(kept: tuple[Rows, Rows], change: Rows) -> tuple[Rows, Rows]:
    values, squares = kept
    total = recur(change, lagged(squares, reverse=True) / values**2, True)
    return total, -total / lagged(values, fill=1.0)


recur.defvjp(_recur_forward, _recur_backward)
pivots.defvjp(_pivots_forward, _pivots_backward)
