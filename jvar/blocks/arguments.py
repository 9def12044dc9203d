"""Checking the shapes and precision of a block's arguments. It costs nothing once the block is compiled."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray


def require_double_precision() -> None:
    """Refuse to work while JAX rounds everything to single precision."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise ValueError(
            "The sampler needs double precision, and JAX has it off; call jax.config.update('jax_enable_x64', True) "
            "first, or work inside `with jax.enable_x64(True):`."
        )


class Arguments:
    """The arguments of one call. The first array that has an axis sets its length for all the others."""

    def __init__(self, block: str, key: PRNGKeyArray) -> None:
        require_double_precision()
        self._block = block
        self._lengths: dict[str, tuple[int, str]] = {}
        dtype = getattr(key, "dtype", None)
        typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
        if not (key.ndim == 0 if typed else dtype == np.uint32 and key.ndim == 1):
            raise ValueError(
                f"{block} takes one random key first, such as jax.random.key(0); for several keys, use jax.vmap."
            )

    def array(self, name: str, value: ArrayLike, axes: str) -> Array:
        """`value` in double precision, if it has exactly the named `axes`."""
        array, wanted = self._double(name, value), axes.split()
        if array.ndim != len(wanted):
            cure = (
                "to run several at once, use jax.vmap"
                if array.ndim > len(wanted)
                else "keep axes of length 1"
            )
            raise ValueError(
                f"{self._block}: {name} must have the axes ({', '.join(wanted)}), but has the shape {array.shape}; {cure}."
            )
        for axis, length in zip(wanted, array.shape, strict=True):
            known, source = self._lengths.setdefault(axis, (length, name))
            if length != known:
                raise ValueError(
                    f"{self._block}: {name} must have the axes ({', '.join(wanted)}), but has the shape {array.shape}, "
                    f"where {source} gives {axis} a length of {known}; check the order of the axes, or broadcast it to that length."
                )
        return array

    def number_or_array(self, name: str, value: ArrayLike, axes: str) -> Array:
        """The same, or one number for all places. Earlier arguments must have set the axes."""
        if np.ndim(value):
            return self.array(name, value, axes)
        return jnp.broadcast_to(self._double(name, value), [self._lengths[axis][0] for axis in axes.split()])

    def number_or_array_as_given(self, name: str, value: ArrayLike, axes: str) -> Array:
        """The same, but a number stays one, so that functions of it are computed once."""
        return self.array(name, value, axes if np.ndim(value) else "")

    def rows(self, rows: ArrayLike | None) -> Array:
        """The mask of the rows that count, which by default is all of them."""
        return self.number_or_array("rows", 1.0 if rows is None else rows, "time")

    def _double(self, name: str, value: ArrayLike) -> Array:
        array = jnp.asarray(value)
        if jnp.issubdtype(array.dtype, jnp.inexact) and array.dtype != np.float64:
            raise ValueError(
                f"{self._block} needs double precision, and {name} is {array.dtype}; make it as float64, after "
                "jax.config.update('jax_enable_x64', True). If JAX met this array before that, it remembers it in "
                "single precision: copy the array, or restart Python."
            )
        return array.astype(np.float64)
