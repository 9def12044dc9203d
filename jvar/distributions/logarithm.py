"""A logarithm that a CPU can take of eight numbers at once."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST = float(np.finfo(np.float64).tiny)


@jax.jit
def log(x: ArrayLike) -> Array:
    """`jnp.log` in double precision, to within rounding. Subnormal numbers count as zero. Not for use under `grad`.

    XLA's own calls the C library once for each element, and so slows all the arithmetic that is fused with it.
    """
    x = jnp.asarray(x, jnp.float64)
    # x = 2ⁿm with √½ ≤ m < √2, and log m = 2 artanh((m - 1)/(m + 1)), whose series needs ten terms.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS
    mantissa = jax.lax.bitcast_convert_type((bits & (2**52 - 1)) + _ROOT_HALF_BITS, jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, 2 / 19
    for power in range(17, 0, -2):
        series = series * square + 2 / power
    value = (bits >> 52).astype(jnp.int32) * math.log(2) + ratio * series
    outside = jnp.where(x < 0, jnp.nan, jnp.where(x < _SMALLEST, -jnp.inf, x))
    return jnp.where((x >= _SMALLEST) & (x < jnp.inf), value, outside)
