"""One chain's position, and the same as named arrays."""

import functools
from collections import namedtuple
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

State = Any
"""A named tuple with a field for each block's own state, in the sampler's units, and the field `fault`.

`fault` is zero, or the number of the first move, counting from 1, that gave a value that is not finite.
"""


@functools.cache
def state_type(fields: tuple[str, ...]) -> type:
    """The class of the states that have these fields."""
    kind = namedtuple("State", fields)
    # Pickle finds a class by its name, and these share one.
    kind.__reduce__ = lambda state: (_rebuild, (state._fields, tuple(state)))  # pyright: ignore[reportAttributeAccessIssue]
    return kind


def _rebuild(fields: tuple[str, ...], values: tuple[PyTree, ...]) -> State:
    return state_type(fields)(*values)


def by_name(state: State) -> dict[str, Any]:
    """Each array of a state, under a name such as "errors.volatility.phi"."""
    leaves = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def from_names(like: State, arrays: Mapping[str, np.ndarray]) -> State:
    """The inverse of `by_name`, in the structure of `like`. An array that is not among `arrays` is None."""
    return jax.tree.unflatten(jax.tree.structure(like), [arrays.get(name) for name in by_name(like)])
