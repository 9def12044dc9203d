"""Groups of coefficients that share a global scale."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jvar.priors.base import Layout, Prior
from jvar.settings import SettingError

Grouping = str | tuple[tuple[int, ...], ...] | None

_NAMED = ("equation", "regressor", "own-cross-lag")


class Groups(NamedTuple):
    """Each element's group, and the number of free elements in each group."""

    mask: Bool[Array, "row column"]
    member: Int[Array, "row column"]
    size: Float[Array, " group"]

    def total(self, values: Float[Array, "row column"]) -> Float[Array, " group"]:
        """Sum the free elements within each group."""
        values = jnp.where(self.mask, values, 0.0)
        if len(self.size) == 1:
            return values.sum()[None]
        return jax.ops.segment_sum(values.ravel(), self.member.ravel(), len(self.size))

    def spread(self, values: Float[Array, " group"]) -> Float[Array, "#row #column"]:
        """Give each element its group's value."""
        return values[0] if len(self.size) == 1 else values[self.member]


class GroupedPrior(Prior):
    """A prior whose context is its groups. Subclasses have the field `groups`."""

    def __check_init__(self) -> None:
        grouping = self._grouping
        if grouping is None or grouping in _NAMED:
            return
        rows = grouping if isinstance(grouping, tuple) else ()
        if not rows or not all(
            isinstance(row, tuple) and len(row) == len(rows[0]) and all(isinstance(item, int) for item in row)
            for row in rows
        ):
            raise SettingError(
                "groups",
                f"groups must be None, {', '.join(map(repr, _NAMED))} or a matrix of integers, not {grouping!r}.",
            )

    @property
    def _grouping(self) -> Grouping:
        return getattr(self, "groups", None)

    def prepare(self, layout: Layout) -> Groups:
        return make_groups(_labels(self._grouping, layout), layout.mask)

    def group_names(self, layout: Layout, rows: list[str], columns: list[str]) -> list[str]:
        used = _used(_labels(self._grouping, layout), layout.mask)
        match self._grouping:
            case None:
                return ["all"]
            case "equation":
                return [rows[label] for label in used]
            case "regressor":
                return [columns[label] for label in used]
            case "own-cross-lag":
                return [f"{('own', 'cross')[label % 2]}.L{label // 2 + 1}" for label in used]
            case _:
                return [str(label) for label in used]


def make_groups(labels: np.ndarray, mask: np.ndarray) -> Groups:
    """Number the labels that occur among the free elements, in their order."""
    used = _used(labels, mask)
    member = np.where(mask, np.searchsorted(used, labels), 0).astype(np.int32)
    size = np.bincount(member[mask], minlength=len(used)).astype(float)
    return Groups(mask, member, size)  # pyright: ignore[reportArgumentType]


def _used(labels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.unique(labels[mask]) if mask.any() else np.zeros(1, int)


def _labels(grouping: Grouping, layout: Layout) -> np.ndarray:
    row, column = np.meshgrid(*map(np.arange, layout.mask.shape), indexing="ij")
    match grouping:
        case None:
            return np.zeros_like(row)
        case "equation":
            return row
        case "regressor":
            return column
        case "own-cross-lag":
            return 2 * (layout.lag - 1) + ~layout.own
    if np.shape(grouping) != row.shape:
        raise ValueError(
            f"groups has shape {np.shape(grouping)}, but the coefficients that it groups have shape {row.shape}: "
            "give one row for each equation, and one column for each lagged series, without the intercept."
        )
    return np.array(grouping)
