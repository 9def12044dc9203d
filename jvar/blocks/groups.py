"""Groups of coefficients that share a global scale."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Groups(NamedTuple):
    """Each element's group, and the number of free elements in each group. `Groups.of` makes them."""

    mask: Bool[Array, "row column"]
    member: Int[Array, "row column"]
    size: Float[Array, " group"]

    @classmethod
    def of(
        cls, labels: Int[np.ndarray, "row column"], mask: Bool[np.ndarray, "row column"] | None = None
    ) -> "Groups":
        """The groups of the labels that occur, in their order. Elements outside `mask` belong to none.

        Example:
            >>> jvar.priors.Groups.of(np.array([[0, 7, 7], [7, 0, 7]])).size
            array([2., 4.])
        """
        mask = np.ones(np.shape(labels), bool) if mask is None else np.asarray(mask)
        used = used_labels(np.asarray(labels), mask)
        member = np.where(mask, np.searchsorted(used, labels), 0).astype(np.int32)
        size = np.bincount(member[mask], minlength=len(used)).astype(float)
        return cls(mask, member, size)  # pyright: ignore[reportArgumentType]

    def total(self, values: Float[Array, "row column"]) -> Float[Array, " group"]:
        """Sum the free elements within each group."""
        values = jnp.where(self.mask, values, 0.0)
        if len(self.size) == 1:
            return values.sum()[None]
        return jax.ops.segment_sum(values.ravel(), self.member.ravel(), len(self.size))

    def spread(self, values: Float[Array, " group"]) -> Float[Array, "#row #column"]:
        """Give each element its group's value."""
        return values[0] if len(self.size) == 1 else values[self.member]


def used_labels(labels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The labels of the free elements, each once and in order."""
    return np.unique(labels[mask]) if mask.any() else np.zeros(1, int)
