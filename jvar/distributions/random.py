"""Keys, uniforms and normals as plain arithmetic, which fuses with the code that uses them.

On a CPU each call of `jax.random` compiles to a loop of its own, and those loops were most of a small
model's sweep. The generator here is SplitMix64 (Steele, Lea and Flood 2014), started at the key's 64 bits.
Keys stay JAX's, so either kind of function can take the other's. But a key is for one call only.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jvar.distributions.elementary import log, polynomial

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))
_ONE_BITS = np.float64(1).view(np.uint64)


@functools.partial(jax.jit, static_argnums=1)
def split(key: PRNGKeyArray, count: int = 2) -> PRNGKeyArray:
    """New keys."""
    words = _bits(key, (count, 1)) >> np.array([32, 0], np.uint64)
    return jax.random.wrap_key_data(words.astype(jnp.uint32), impl="threefry2x32")


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Array:
    """Uniform draws, strictly between 0 and 1."""
    return _to_unit(_bits(key, shape))


@functools.partial(jax.jit, static_argnums=1)
def normal(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal draws, by the method of Box and Muller (1958)."""
    radius = jnp.sqrt(-2 * log(_to_unit(_bits(key, shape))))
    angle = (_to_unit(_bits(key, shape, skip=math.prod(shape))) - 0.5) * math.pi
    # Within ±π/2, eleven terms give the sine to rounding. XLA's sine is as slow as its logarithm.
    series = polynomial([1 / math.factorial(power) for power in range(1, 22, 2)], -angle * angle)
    return radius * angle * series


def _bits(key: PRNGKeyArray, shape: tuple[int, ...], skip: int = 0) -> Array:
    words = jax.random.key_data(key).astype(jnp.uint64)
    if words.ndim != 1 or words.dtype != np.uint64:
        raise ValueError("The sampler needs double precision, and one key; for several keys, use jax.vmap.")
    high, low = words[-2:]
    count = jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape) + np.uint64(skip + 1)
    bits = ((high << 32) | low) + count * _STEP
    for shift, multiplier in _ROUNDS:
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)


def _to_unit(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type((bits >> 12) | _ONE_BITS, jnp.float64) - (1 - 2.0**-53)
