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
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar.distributions.elementary import log, polynomial
from jvar.distributions.platforms import cpu_barrier

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))
_ONE_BITS = np.float64(1).view(np.uint64)

# Draws of up to `_MANY` numbers are made apart from the code that uses them, in a row of at least `_FEWEST`. XLA
# then compiles each length once, and does not repeat the work for each use. More are not worth the trip to memory.
_FEWEST, _MANY, _FEWEST_KEYS = 64, 8192, 8


@functools.partial(jax.jit, static_argnums=1)
def split(key: PRNGKeyArray, count: int = 2) -> PRNGKeyArray:
    """New keys."""
    words = _bits(cpu_barrier(_words(key)), (max(count, _FEWEST_KEYS), 1)) >> np.array([32, 0], np.uint64)
    return jax.random.wrap_key_data(cpu_barrier(words.astype(jnp.uint32))[:count], impl="threefry2x32")


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Array:
    """Uniform draws, strictly between 0 and 1."""
    size = math.prod(shape)
    if size > _MANY:
        return _to_unit(_bits(_words(key), shape))
    return _uniform_row(_words(key), max(size, _FEWEST))[:size].reshape(shape)


@functools.partial(jax.jit, static_argnums=1)
def normal(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Array:
    """Standard normal draws, by the method of Box and Muller (1958)."""
    size = math.prod(shape)
    if size > _MANY:
        return _normal(_words(key), np.uint64(size), shape)
    return _normal_row(_words(key), np.uint64(size), max(size, _FEWEST))[:size].reshape(shape)


def normal_table(seed: Array, shape: tuple[int, ...]) -> Array:
    """Standard normal draws that depend on a whole number and on their place, and not on the number of rows.

    `jvar.results.streams.normal_table` gives the same in NumPy, to rounding. Stores rely on that.
    """
    whole = seed.astype(jnp.uint64)
    return cpu_barrier(_normal(jnp.stack([whole >> 32, whole & 0xFFFFFFFF]), np.uint64(2**40), shape))


@functools.partial(jax.jit, static_argnums=1)
def _uniform_row(words: Array, length: int) -> Array:
    return cpu_barrier(_to_unit(_bits(cpu_barrier(words), (length,))))


@functools.partial(jax.jit, static_argnums=2)
def _normal_row(words: Array, size: Array, length: int) -> Array:
    return cpu_barrier(_normal(*cpu_barrier((words, size)), (length,)))


def _normal(words: Array, size: ArrayLike, shape: tuple[int, ...]) -> Array:
    radius = jnp.sqrt(-2 * log(_to_unit(_bits(words, shape))))
    angle = (_to_unit(_bits(words, shape, skip=size)) - 0.5) * math.pi
    # Within ±π/2, eleven terms give the sine to rounding. XLA's sine is as slow as its logarithm.
    series = polynomial([1 / math.factorial(power) for power in range(1, 22, 2)], -angle * angle)
    return radius * angle * series


def _words(key: PRNGKeyArray) -> Array:
    words = jax.random.key_data(key)
    if words.ndim != 1 or jax.dtypes.canonicalize_dtype(np.uint64) != np.uint64:
        raise ValueError("The sampler needs double precision, and one key; for several keys, use jax.vmap.")
    return words[-2:]


def _bits(words: Array, shape: tuple[int, ...], skip: ArrayLike = 0) -> Array:
    high, low = words.astype(jnp.uint64)
    start = ((high << 32) | low) + jnp.asarray(skip + 1, jnp.uint64) * _STEP
    bits = start + jax.lax.iota(jnp.uint64, math.prod(shape)).reshape(shape) * _STEP
    for shift, multiplier in _ROUNDS:
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)


def _to_unit(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type((bits >> 12) | _ONE_BITS, jnp.float64) - (1 - 2.0**-53)
