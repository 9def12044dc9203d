"""The Cholesky root L of I + c (XXᵀ) ∘ min(s, t), for several factors c at once.

That is the covariance of a regression's rows, if its coefficients are random walks with steps of variance c: two dates
share the steps up to the earlier. The two forms give the same L, to within rounding.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jvar.distributions.dense import cholesky, solve_lower
from jvar.distributions.recurrences import small_scan

# With up to so many regressors a step of the filter is so short that it pays to compile the loop whole.
_FEW = 16


class Whitened(NamedTuple):
    """L⁻¹ times some columns, the diagonal of L, and a function from a factor's place and a vector v to L⁻ᵀv."""

    columns: Float[Array, "factor time column"]
    diagonal: Float[Array, "factor time"]
    solve_transposed: Callable[[Array, Array], Array]


def whiten_densely(
    x: Float[Array, "time regressor"], factors: Float[Array, " factor"], columns: Float[Array, "time column"]
) -> Whitened:
    """In O(T²K + T³), as a few matrix operations."""
    age = jnp.arange(1.0, len(x) + 1)
    shared = (x @ x.T) * jnp.minimum(age[:, None], age)
    roots = [cholesky(factor * shared + jnp.eye(len(x))) for factor in factors]

    def solve_transposed(place: Array, vector: Array) -> Array:
        return solve_lower(jax.lax.select_n(place, *roots), vector[:, None], transposed=True)[:, 0]

    return Whitened(
        jnp.stack([solve_lower(root, columns) for root in roots]),
        jnp.stack([jnp.diagonal(root) for root in roots]),
        solve_transposed,
    )


def whiten_in_turn(
    x: Float[Array, "time regressor"], factors: Float[Array, " factor"], columns: Float[Array, "time column"]
) -> Whitened:
    """In O(TK²), by Kalman's filter. Under the diagonal, Lₜₛ is xₜ times the gain of date s."""
    width = x.shape[1]
    scan, inner = (small_scan, _spelled_out) if width <= _FEW else (_plain_scan, _summed)
    steps = factors[:, None, None] * np.eye(width, width + columns.shape[1])

    def forward(moments: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        """`moments` are the walks' covariance, and beside it their mean given each column."""
        x, values = row
        predicted = inner(x, moments)
        sd = jnp.sqrt(1 + inner(x, predicted[:, :width, None])[:, 0])
        white = (predicted - values) / sd[:, None]
        return moments - white[:, :width, None] * white[:, None] + steps, (white, sd)

    white, sd = scan(forward, steps, (x, jnp.pad(columns, ((0, 0), (width, 0)))))

    def backward(later: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        x, gain, sd, value = row
        solved = (value - inner(gain, later[:, None])[0]) / sd
        return later + x * solved, solved

    def solve_transposed(place: Array, vector: Array) -> Array:
        rows = x, white[:, place, :width], sd[:, place], vector
        return scan(backward, jnp.zeros(width), rows, reverse=True)

    return Whitened(-white[..., width:].swapaxes(0, 1), sd.T, solve_transposed)


def _spelled_out(x: Float[Array, " regressor"], matrix: Float[Array, "*batch regressor column"]) -> Array:
    return reduce(jnp.add, (x[row] * matrix[..., row, :] for row in range(len(x))))


def _summed(x: Float[Array, " regressor"], matrix: Float[Array, "*batch regressor column"]) -> Array:
    return jnp.sum(matrix * x[:, None], axis=-2)


def _plain_scan(visit: Callable[..., Any], start: Array, rows: Any, reverse: bool = False) -> Any:
    return jax.lax.scan(visit, start, rows, reverse=reverse)[1]
