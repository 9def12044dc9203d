"""Gaussian paths whose precision is banded. The band is cut into dense blocks, which makes it block tridiagonal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jvar.distributions.dense import cholesky, inverse_root

# Smaller blocks save less arithmetic than their number costs.
_LEAST_BLOCK = 16


class BandedRoot(NamedTuple):
    """The L in P = LLᵀ: the inverse of each block on its diagonal, and the block to the left of that."""

    inverse: Float[Array, "block row row"]
    left: Float[Array, "block row row"]

    @property
    def log_determinant(self) -> Float[Array, ""]:
        """That of L."""
        return -jnp.sum(jnp.log(jnp.diagonal(self.inverse, axis1=1, axis2=2)))

    def whiten(self, vector: Float[Array, " time"]) -> Float[Array, " time"]:
        """L⁻¹ vector."""

        def step(before: Array, block: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            inverse, left, own = block
            solved = inverse @ (own - left @ before)
            return solved, solved

        parts = self._cut(vector)
        _, solved = jax.lax.scan(step, jnp.zeros_like(parts[0]), (self.inverse, self.left, parts))
        return solved.ravel()[: len(vector)]

    def colour(self, vector: Float[Array, " time"]) -> Float[Array, " time"]:
        """L⁻ᵀ vector. Of `whiten(shift)` plus standard normals, it is a draw from N(P⁻¹ shift, P⁻¹)."""

        def step(after: Array, block: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            inverse, left, own = block
            solved = (own - after) @ inverse
            return solved @ left, solved

        parts = self._cut(vector)
        _, solved = jax.lax.scan(
            step, jnp.zeros_like(parts[0]), (self.inverse, self.left, parts), reverse=True
        )
        return solved.ravel()[: len(vector)]

    def _cut(self, vector: Array) -> Array:
        blocks, size, _ = self.inverse.shape
        return jnp.pad(vector, (0, blocks * size - len(vector))).reshape(blocks, size)


def factor_banded(band: Float[Array, "time offset"]) -> BandedRoot:
    """The Cholesky factor of the P that has P[t, t + k] = `band`[t, k], which must be 0 where t + k is no row."""
    rows, width = band.shape
    size = max(width - 1, min(_LEAST_BLOCK, rows))
    spare = jnp.zeros((-rows % size, width)).at[:, 0].set(1.0)
    # Reading rows of one length as rows that are shorter by one shifts each by its number.
    flat = jnp.pad(jnp.vstack([band, spare]), ((0, 0), (0, 2 * size + 1 - width))).reshape(
        -1, size * (2 * size + 1)
    )
    upper = flat[:, : 2 * size * size].reshape(-1, size, 2 * size)
    above = upper[..., :size] * np.triu(np.ones((size, size)), 1)

    def step(left: Array, block: tuple[Array, Array]) -> tuple[Array, BandedRoot]:
        own, right = block
        inverse = inverse_root(cholesky(own - left @ left.T))
        return (inverse @ right).T, BandedRoot(inverse, left)

    return jax.lax.scan(step, jnp.zeros((size, size)), (upper[..., :size] + above.mT, upper[..., size:]))[1]
