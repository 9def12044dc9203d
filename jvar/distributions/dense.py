"""Dense factorisations and solves that are safe to run from several chains at once.

On a CPU, JAX splits a batched LAPACK call among the threads of its pool and blocks until they finish. When
as many such calls meet as there are threads, none is left to do the work, and the process hangs. So on a
CPU these functions hand LAPACK one matrix at a time, also under `vmap`. Tiny matrices do not go to LAPACK
at all, which is faster too. On other devices the calls stay batched.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.lax import linalg
from jaxtyping import Array, Float

from jvar.distributions.platforms import by_platform

_TINY = 5


def cholesky(matrix: Float[Array, "*batch k k"]) -> Float[Array, "*batch k k"]:
    """The lower Cholesky factor, or NaN where there is none."""
    size = matrix.shape[-1]
    if size > _TINY:
        return _each(lambda one: linalg.cholesky(one, symmetrize_input=False), matrix)
    columns: list[Array] = []
    for index in range(size):
        column = matrix[..., index] - sum(done * done[..., index, None] for done in columns)
        columns.append(
            jnp.where(jnp.arange(size) >= index, column * jax.lax.rsqrt(column[..., index, None]), 0.0)
        )
    return jnp.stack(columns, axis=-1)


def solve_factored(
    root: Float[Array, "*batch k k"], vector: Float[Array, "*batch k"], noise: Array | float = 0.0
) -> Float[Array, "*batch k"]:
    """L⁻ᵀ(L⁻¹ vector + noise): a solve with LLᵀ, or with standard normal `noise` a draw of that precision."""
    size, noise = root.shape[-1], jnp.broadcast_to(noise, vector.shape)
    if size > _TINY:
        return _each(_solve_one, root, vector, noise)
    half: list[Array] = []
    for row in range(size):
        known = sum(root[..., row, column] * half[column] for column in range(row))
        half.append((vector[..., row] - known) / root[..., row, row])
    solution: dict[int, Array] = {}
    for row in reversed(range(size)):
        known = sum(root[..., column, row] * value for column, value in solution.items())
        solution[row] = (half[row] + noise[..., row] - known) / root[..., row, row]
    return jnp.stack([solution[row] for row in range(size)], axis=-1)


def solve_each_row(
    root: Float[Array, "*batch k k"], rows: Float[Array, "*batch n k"]
) -> Float[Array, "*batch n k"]:
    """Each row solved with LLᵀ."""
    if root.shape[-1] <= _TINY:
        return solve_factored(root[..., None, :, :], rows)
    return _each(lambda one, right: jax.scipy.linalg.cho_solve((one, True), right.T).T, root, rows)


def solve_lower(
    root: Float[Array, "*batch k k"], columns: Float[Array, "*batch k n"], transposed: bool = False
) -> Float[Array, "*batch k n"]:
    """L⁻¹ columns, or L⁻ᵀ columns."""
    options = {"left_side": True, "lower": True, "transpose_a": transposed}
    return _each(lambda one, right: linalg.triangular_solve(one, right, **options), root, columns)


def inverse(matrix: Float[Array, "*batch k k"]) -> Float[Array, "*batch k k"]:
    """The inverse of any square matrix."""
    return _each(jnp.linalg.inv, matrix)


def inverse_root(root: Float[Array, "*batch k k"]) -> Float[Array, "*batch k k"]:
    """The inverse of a lower triangle."""
    return _each(
        lambda one: linalg.triangular_solve(one, jnp.eye(len(one)), left_side=True, lower=True), root
    )


def eigenvectors(matrix: Float[Array, "*batch k k"]) -> Float[Array, "*batch k k"]:
    """Those of a symmetric matrix, as columns, in rising order of their eigenvalues."""
    return _each(lambda one: jnp.linalg.eigh(one)[1], matrix)


def _solve_one(root: Array, vector: Array, noise: Array) -> Array:
    half = linalg.triangular_solve(root, vector[:, None], left_side=True, lower=True) + noise[:, None]
    return linalg.triangular_solve(root, half, left_side=True, lower=True, transpose_a=True)[:, 0]


def _each(function: Callable[..., Array], matrix: Array, *vectors: Array) -> Array:
    batched, in_turn = function, sequential_vmap(function)
    for _ in matrix.shape[:-2]:
        batched, in_turn = jax.vmap(batched), jax.vmap(in_turn)
    return by_platform(matrix, *vectors, cpu=in_turn, gpu=batched)
