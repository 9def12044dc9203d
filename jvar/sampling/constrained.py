"""Data whose missing cells are tied to published values: series of a lower frequency, and holes between levels.

The chains start on the constraints and move only along them, so no move needs the published values.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jvar.change import Change
from jvar.data.constraints import Constraint, readings
from jvar.data.panel import Panel
from jvar.distributions import random
from jvar.sampling.directions import LEAD, WIDTH, all_directions, bound_directions, bound_rows, nearest_along
from jvar.sampling.holes import Holes, update_holes
from jvar.sampling.imputation import Gaps, first_guess, in_blocks
from jvar.sampling.latent_paths import Paths, update_paths
from jvar.sampling.missing import MissingValues, pad_blocks, pad_cells, room_for
from jvar.sampling.problem import OBSERVATION, Problem
from jvar.sampling.stand_in import meeting
from jvar.sampling.state import State
from jvar.sampling.units import Units


class Constrained(NamedTuple):
    """`Observed`, with the moves of the cells that constraints touch. The blocks of `gaps` hold the other cells."""

    series: Float[np.ndarray, "date series"]
    gaps: Gaps
    holes: Holes | None
    paths: Paths | None


def constrain(
    panel: Panel,
    known: list[Constraint],
    units: Units,
    sample: Float[np.ndarray, "date series"],
    padding: int,
) -> Constrained:
    """The context of `ConstrainedValues`. `sample` is the series in the sampler's units, with their stand-ins."""
    missing, dates = np.isnan(panel.data.to_numpy()), len(sample)
    start, mean, sd = map(np.array, zip(*map(first_guess, sample.T), strict=True))
    free, paths, holes = missing.copy(), {}, {}
    for column, name in enumerate(panel.data.columns):
        if own := [one for one in known if one.column == column]:
            centre, scale = units.centre[column], units.scale[column]
            own = [one._replace(value=(one.value - centre * one.weights.sum()) / scale) for one in own]
            start[column] = meeting(own, start[column])
        elif name not in (panel.aggregate or {}):
            continue
        read = readings(panel, name)
        bound = bound_rows(read, dates)
        if name in (panel.aggregate or {}):
            paths[column] = np.pad(all_directions(read, dates), ((0, padding), (0, 0)))
            # The last rows move with the other series' ragged edge as well.
            free[: np.flatnonzero(bound)[-1] + 1, column] = False
        else:
            holes[column], free[bound, column] = bound_directions(read, dates), False
    row, column = np.nonzero(missing)
    cells = np.flatnonzero(free[row, column])
    room = room_for(len(row)) if padding else len(row)
    blocks = in_blocks(row[cells], column[cells])
    blocks = np.append(cells, room)[pad_blocks(blocks, len(cells), len(cells)) if padding else blocks]
    gaps = Gaps(row, column, start[column, row], mean, sd, blocks)
    return Constrained(
        np.pad(np.where(missing, 0.0, sample), ((0, padding), (0, 0))),
        pad_cells(gaps, dates + padding - 1) if padding else gaps,
        _holes(holes, padded=bool(padding)) if holes else None,
        Paths(np.array(list(paths)), np.array(list(paths.values()))) if paths else None,
    )


def _holes(directions: dict[int, np.ndarray], padded: bool) -> Holes:
    table = np.stack(list(directions.values()), axis=1)[..., : WIDTH - 1]
    place, which = np.nonzero(table.any(axis=2))
    column, count = np.array(list(directions))[which], len(place)
    holes = Holes(place, column, table[place, which], in_blocks(place, column))
    if not padded:
        return holes
    room = room_for(count)
    place, column, direction = (
        np.concatenate([part, np.zeros((room - count, *part.shape[1:]), part.dtype)]) for part in holes[:3]
    )
    return Holes(place, column, direction, pad_blocks(holes.blocks, count, room))


class ConstrainedValues(MissingValues):
    """Moves the series of a lower frequency, then the holes, and then the cells that no constraint touches."""

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        _, gaps, holes, paths = problem.contexts[OBSERVATION]
        paths_key, holes_key, free_key = random.split(key, 3)
        for move, move_key, moving in ((update_paths, paths_key, paths), (update_holes, holes_key, holes)):
            if moving is not None:
                series = move(move_key, problem.series(state), moving, gaps, *self._given(state, problem))
                state = state._replace(imputed=series[gaps.row, gaps.column])
        return super().update(free_key, state, problem) if gaps.blocks.size else state

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        """The earlier values, moved as little as will meet the constraints of the new data."""
        series, gaps, holes, paths = problem.contexts[OBSERVATION]
        imputed = super().carry_over(own, change, problem)
        tables = {} if paths is None else dict(zip(*paths, strict=True))
        if holes is not None:
            for column in np.unique(holes.column[holes.direction.any(axis=1)]):
                tables[column] = np.zeros((len(series) + LEAD, WIDTH))
                mine = holes.column == column
                np.add.at(tables[column][:, : WIDTH - 1], holes.place[mine], holes.direction[mine])
        bound = ~np.isin(np.arange(len(gaps.row)), gaps.blocks)
        for column, directions in tables.items():
            cells = np.flatnonzero(bound & (gaps.column == column))
            moved = np.zeros((len(imputed), len(series)))
            moved[:, gaps.row[cells]] = imputed[:, cells] - gaps.start[cells]
            imputed[:, cells] = gaps.start[cells] + nearest_along(directions, moved)[:, gaps.row[cells]]
        return imputed
