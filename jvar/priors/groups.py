"""Priors whose coefficients fall into groups, and the ways to name those."""

import numpy as np

from jvar.blocks.groups import Groups, used_labels
from jvar.priors.base import Layout, Prior
from jvar.settings import SettingError

Grouping = str | tuple[tuple[int, ...], ...] | None

_NAMED = ("equation", "regressor", "own-cross-lag")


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
        return Groups.of(_labels(self._grouping, layout), layout.mask)

    def group_names(self, layout: Layout, rows: list[str], columns: list[str]) -> list[str]:
        used = used_labels(_labels(self._grouping, layout), layout.mask)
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
