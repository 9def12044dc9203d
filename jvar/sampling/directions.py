"""The directions in which a series' missing cells can move without breaking its constraints.

They are a basis N of the null space of M, and each touches at most four consecutive rows. Within a published period,
one row of the base can rise if the next falls, and outside of one any row can rise. Differenced as the series is,
those moves are the directions. So NᵀKN is banded, if the cells' precision K is.
"""

import numpy as np
from jaxtyping import Bool, Float

from jvar.data.constraints import Readings

WIDTH, LEAD = 4, 2
"""Direction i adds its `WIDTH` numbers to the rows from i − `LEAD` on. Those before the first row get zeros."""


def bound_rows(known: Readings, dates: int) -> Bool[np.ndarray, " date"]:
    """The rows from the first to the last that any constraint could touch. Missing cells outside them are free."""
    rows = np.arange(dates)
    if len(known.ends) <= known.order:
        return np.zeros(dates, bool)
    return (rows > known.ends[0] - known.width + known.order) & (rows <= known.ends[-1])


def bound_directions(known: Readings, dates: int) -> Float[np.ndarray, "date+LEAD WIDTH"]:
    """The directions within `bound_rows`. Where none starts, there are zeros."""
    directions, bound = np.zeros((dates + LEAD, WIDTH)), bound_rows(known, dates)
    if not bound.any():
        return directions
    ends = known.ends + LEAD
    directions[ends[0] - known.width + 1 : ends[-1], 0] = 1
    directions[ends[:, None] - np.arange(1, known.width), 1] = -1
    directions[ends] = 0
    for _ in range(known.order):
        directions = np.diff(directions, prepend=0)
    return directions * np.lib.stride_tricks.sliding_window_view(np.pad(bound, (LEAD, WIDTH - 1)), WIDTH)


def all_directions(known: Readings, dates: int) -> Float[np.ndarray, "date+LEAD WIDTH"]:
    """`bound_directions`, and one for each row before and after those, for a series that is missing in all such."""
    directions = bound_directions(known, dates)
    first, last = np.flatnonzero(bound_rows(known, dates))[[0, -1]]
    directions[LEAD - known.order + np.arange(first), known.order] = 1
    directions[LEAD + last + 1 :, 0] = 1
    return directions


def nearest_along(
    directions: Float[np.ndarray, "date+LEAD WIDTH"], change: Float[np.ndarray, "chain date"]
) -> Float[np.ndarray, "chain date"]:
    """The combination of the directions that is nearest to each change."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    count = len(directions)
    basis = diags_array(directions.T, offsets=-np.arange(WIDTH), shape=(count + WIDTH, count)).tocsr()  # pyright: ignore
    basis = basis[LEAD:count, directions.any(axis=1)]
    return (basis @ splu((basis.T @ basis).tocsc()).solve(basis.T @ change.T)).T
