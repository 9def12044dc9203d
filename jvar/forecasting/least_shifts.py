"""The smallest shift w of standardised shocks that has given effects, Gw = gap, for many problems at once.

Each row of G is in standard deviations of its condition, so that units do not matter.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

NEGLIGIBLE = 1e-9
"""An effect below this is rounding error."""


class Unmet(ValueError):
    """The shocks cannot move a condition, given those before it. `stuck` says where, by problem and row of G."""

    def __init__(self, stuck: Bool[np.ndarray, "problem row"]) -> None:
        super().__init__("The conditions cannot be met together.")
        self.stuck = stuck


class Factored(NamedTuple):
    """G = `lower` `basis`ᵀ, where the columns of the basis are orthonormal."""

    lower: Float[np.ndarray, "problem row row"]
    basis: Float[np.ndarray, "problem shock row"]

    def shift(self, gap: Float[np.ndarray, "problem row case"]) -> Float[np.ndarray, "problem shock case"]:
        """By substitution, which meets the conditions even where the shocks must grow from date to date."""
        solved = np.zeros(gap.shape)
        for row in range(gap.shape[1]):
            rest = gap[:, row] - (self.lower[:, row, None] @ solved)[:, 0]
            solved[:, row] = rest / self.lower[:, row, row, None]
        return self.basis @ solved

    def left_of(self, effects: Float[np.ndarray, "problem other shock"]) -> np.ndarray:
        """Other effects, of the shifts that leave these conditions as they are."""
        return effects - effects @ self.basis @ self.basis.mT


def factor(effects: Float[np.ndarray, "problem row shock"]) -> Factored:
    """G by QR, which shows the first row that the earlier ones leave no room for."""
    basis, upper = np.linalg.qr(effects.mT)
    stuck = np.ones(effects.shape[:2], bool)
    stuck[:, : upper.shape[1]] = ~(np.abs(np.diagonal(upper, axis1=1, axis2=2)) > NEGLIGIBLE)
    if stuck.any():
        raise Unmet(stuck)
    return Factored(upper.mT, basis)


def shift_by_gram(
    effects: Float[np.ndarray, "problem row shock"],
    gap: Float[np.ndarray, "problem row case"],
    ridge: float = 0.0,
) -> Float[np.ndarray, "problem shock case"]:
    """Gᵀ(GGᵀ)⁻¹gap, which is several times faster than QR with many shocks. A `ridge` allows dependent rows."""
    gram = effects @ effects.mT + ridge * np.eye(effects.shape[1])
    shift = np.zeros((len(gap), effects.shape[2], gap.shape[2]))
    # GGᵀ squares the condition number of G; a second pass over what is left wins the digits back.
    for _ in range(2):
        try:
            step = effects.mT @ np.linalg.solve(gram, gap)
        except np.linalg.LinAlgError:
            raise Unmet(np.ones(effects.shape[:2], bool)) from None
        shift, gap = shift + step, gap - effects @ step
    return shift


def shift_into_ranges(
    effects: Float[np.ndarray, "problem row shock"],
    lower: Float[np.ndarray, "problem row"],
    upper: Float[np.ndarray, "problem row"],
) -> tuple[Float[np.ndarray, "problem shock 1"], Bool[np.ndarray, "problem row"]]:
    """The shortest w with lower ≤ Gw ≤ upper, or where there is none, 0 and the rows that stand in the way.

    It is a problem of non-negative least squares (Lawson and Hanson 1974).
    """
    from scipy.optimize import nnls

    shift, stuck = np.zeros((len(effects), effects.shape[2], 1)), np.zeros(lower.shape, bool)
    for problem in np.flatnonzero(((lower > NEGLIGIBLE) | (upper < -NEGLIGIBLE)).any(axis=1)):
        rows = np.vstack([effects[problem], -effects[problem]])
        least = np.concatenate([lower[problem], -upper[problem]])
        kept = np.flatnonzero(np.isfinite(least))
        # In this unit the shift is near one, which keeps the last element of the residual from rounding to 0.
        unit = least.max() / max(np.linalg.norm(rows[least.argmax()]), NEGLIGIBLE)
        system, aim = np.vstack([rows[kept].T, least[kept] / unit]), np.eye(rows.shape[1] + 1)[-1]
        with suppress(RuntimeError):
            binding = kept[nnls(system, aim, maxiter=30 * len(kept))[0] > 0]
            shift[problem, :, 0] = np.linalg.lstsq(rows[binding], least[binding])[0]
        effect = np.where(np.linalg.norm(rows, axis=1) <= NEGLIGIBLE, 0, rows @ shift[problem, :, 0])
        slack = 10 * NEGLIGIBLE + 1e-13 * min(np.linalg.norm(shift[problem]), 1 / NEGLIGIBLE)
        stuck[problem] = (effect < least - slack).reshape(2, -1).any(axis=0)
    return shift * (stuck.sum(axis=1) == 0)[:, None, None], stuck


def stuck_text(names: list[str], effects: np.ndarray, stuck: np.ndarray, shocks: str) -> str:
    """Why some `shocks` cannot meet the first of the conditions that is `stuck`, as a sentence without its end."""
    row = int(np.argmax(stuck.any(axis=0)))
    where = "" if stuck[:, row].all() else "in some draws "
    if np.all(np.linalg.norm(effects[stuck[:, row], row], axis=1) <= NEGLIGIBLE):
        cause = "they have no effect on it by that date"
    else:
        cause = f"they are used up by {names[row - 1]}" + " and the conditions before it" * (row > 1)
        cause += ", and each shock can meet one condition a date"
    return f"The condition on {names[row]} cannot be met by shocks to {shocks}: {where}{cause}"
