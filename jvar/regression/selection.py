"""Finding the largest few of each equation's prior variances."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jvar.distributions.platforms import by_platform

# With fewer rows than this, or on a GPU, `top_k` is the quicker way.
_MANY_ROWS = 24


def largest(values: Float[Array, "row column"], count: int) -> Int[Array, "row count"]:
    """The distinct columns of each row's `count` largest values, which are compared to a few digits only."""
    rows, width = values.shape
    if count == width:
        return jnp.broadcast_to(jnp.arange(width, dtype=jnp.int32), values.shape)

    def sort(values: Array) -> Array:
        return jax.lax.top_k(values, count)[1]

    def peel(values: Array) -> Array:
        # The column replaces the last digits, so no two keys are equal and a maximum says where it was found.
        place = 2 ** (width - 1).bit_length() - 1
        bits = jax.lax.bitcast_convert_type(jnp.clip(values, 1e-37, 1e37), jnp.int32)
        keys = jax.lax.bitcast_convert_type((bits & ~place) | jnp.arange(width, dtype=jnp.int32), jnp.float32)

        def next_largest(last: Array, _: None) -> tuple[Array, Array]:
            found = jnp.where(keys < last[:, None], keys, 0).max(axis=1)
            return found, found

        _, found = jax.lax.scan(next_largest, jnp.full(rows, jnp.inf, jnp.float32), length=count)
        return jax.lax.bitcast_convert_type(found, jnp.int32).T & place

    values = values.astype(jnp.float32)
    return sort(values) if rows < _MANY_ROWS else by_platform(values, cpu=peel, gpu=sort)
