"""The matrices Aᵀ diag(w) A of many equations, which share A and differ in w."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_PAIR_BYTES = 2**28


class GramDesign(NamedTuple):
    """A matrix, and the products of its pairs of columns where holding those pays."""

    matrix: Float[Array, "row column"]
    pairs: Float[Array, "row pair"] | None


def prepare_gram(matrix: Float[Array, "row column"], equations: int) -> GramDesign:
    """Form the pairwise products, unless they would be too large or serve too few equations."""
    rows, columns = matrix.shape
    if equations < 4 or 4 * rows * columns * (columns + 1) > _PAIR_BYTES:
        return GramDesign(matrix, None)
    first, second = np.tril_indices(columns)
    return GramDesign(matrix, matrix[:, first] * matrix[:, second])


def gram_matrices(
    design: GramDesign, weight: Float[Array, "equation row"]
) -> Float[Array, "equation column column"]:
    """All the matrices. With the pairs they are one product, which does half the arithmetic."""
    if design.pairs is None:
        return jnp.einsum("erk,rl->ekl", weight[:, :, None] * design.matrix, design.matrix)
    index = jnp.arange(design.matrix.shape[1], dtype=jnp.int32)
    high, low = jnp.maximum(index[:, None], index), jnp.minimum(index[:, None], index)
    return (weight @ design.pairs).at[:, high * (high + 1) // 2 + low].get(mode="promise_in_bounds")
