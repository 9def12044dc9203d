"""The logarithm and exponential as plain arithmetic, which a CPU can do on eight numbers at once.

In double precision XLA's own are several times slower, and slow all the arithmetic that is fused with them.
Subnormal numbers count as zero.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST = float(np.finfo(np.float64).tiny)

# For so few numbers XLA's logarithm costs little, and compiles much sooner.
_FEW = 64

# log 2 in two parts. The first has few enough digits that its multiples are exact.
_LOG_TWO = 0.693145751953125, 1.4286068203094173e-06
_PADE = [math.comb(6, power) / math.perm(12, power) for power in range(7)]


@jax.jit
def log(x: ArrayLike) -> Array:
    """`jnp.log` in double precision, to within rounding."""
    x = jnp.asarray(x, jnp.float64)
    return jnp.log(x) if x.size <= _FEW else _log(x)


@jax.jit
def exp(x: ArrayLike) -> Array:
    """`jnp.exp` in double precision, to within rounding, for |x| ≤ 707. Further out it goes to 0 or ∞ a little early."""
    return _exp(jnp.asarray(x, jnp.float64))


# Arithmetic on a number's bits has no derivative, so both functions state theirs.
@jax.custom_jvp
def _log(x: Array) -> Array:
    # x = 2ⁿm with √½ ≤ m < √2, and log m = 2 artanh((m - 1)/(m + 1)), whose series needs ten terms.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS
    mantissa = jax.lax.bitcast_convert_type((bits & (2**52 - 1)) + _ROOT_HALF_BITS, jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial([2 / power for power in range(1, 20, 2)], ratio * ratio)
    value = (bits >> 52).astype(jnp.int32) * math.log(2) + ratio * series
    outside = jnp.where(x < 0, jnp.nan, jnp.where(x < _SMALLEST, -jnp.inf, x))
    return jnp.where((x >= _SMALLEST) & (x < jnp.inf), value, outside)


@jax.custom_jvp
def _exp(x: Array) -> Array:
    x = jnp.where(x < -709.0, -709.0, jnp.where(x > 710.0, 710.0, x))
    # x = n log 2 + r with |r| ≤ ½ log 2, where exp r is a Padé ratio of degree six.
    whole = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - whole * _LOG_TWO[0] - whole * _LOG_TWO[1]
    even, odd = polynomial(_PADE[::2], rest * rest), rest * polynomial(_PADE[1::2], rest * rest)
    exponent = jax.lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52
    # The division comes last because XLA computes one only once, but repeats cheaper steps for each use.
    return (even + odd) * jax.lax.bitcast_convert_type(exponent, jnp.float64) / (even - odd)


_log.defjvps(lambda change, value, x: change / x)
_exp.defjvps(lambda change, value, x: change * value)


def polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """Σ cₖxᵏ by Estrin's scheme, whose steps need not wait for each other as Horner's must."""
    while len(coefficients) > 1:
        pairs = [low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
        coefficients, x = [*pairs, *coefficients[2 * len(pairs) :]], x * x
    return jnp.asarray(coefficients[0])
