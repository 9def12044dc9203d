"""Data that are the VAR's series themselves, but for missing cells."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.change import Change
from jvar.error_models.base import Whitening
from jvar.sampling.imputation import Gaps, find_gaps, update_gaps
from jvar.sampling.problem import OBSERVATION, Observation, Problem
from jvar.sampling.state import State
from jvar.variances.base import Draws, Record

_FEWEST_CELLS = 16


class Observed(NamedTuple):
    """All rows of the data, with zeros in the gaps and on the padding."""

    series: Float[np.ndarray, "date series"]
    gaps: Gaps | None


def observe(series: Float[np.ndarray, "date series"], padding: int) -> Observed:
    """The context of `MissingValues`, with `padding` unused rows at the end."""
    gaps, padded = find_gaps(series), np.pad(np.nan_to_num(series), ((0, padding), (0, 0)))
    if gaps is None or not padding:
        return Observed(padded, gaps)
    blocks = pad_blocks(gaps.blocks, len(gaps.row), room_for(len(gaps.row)))
    return Observed(padded, pad_cells(gaps, len(padded) - 1)._replace(blocks=blocks))


class MissingValues(Observation):
    """Draws the missing cells. The block owns `imputed`, and records it as `missing`."""

    lags: int

    def series(self, state: State, problem: Problem) -> Array:
        series, gaps, *_ = problem.contexts[OBSERVATION]
        return (
            jnp.asarray(series)
            if gaps is None
            else jnp.asarray(series).at[gaps.row, gaps.column].set(state.imputed)
        )

    def has_latent(self, problem: Problem) -> bool:
        return problem.contexts[OBSERVATION].gaps is not None

    def complete(self, draws: Draws, data: np.ndarray) -> np.ndarray:
        if not (gaps := np.isnan(data)).any():
            return data[None]
        filled = np.tile(data, (len(draws["missing"]), 1, 1))
        filled[:, gaps] = draws["missing"]
        return filled

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> Array | None:
        return problem.contexts[OBSERVATION].gaps.start if self.has_latent(problem) else None

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        if (gaps := problem.contexts[OBSERVATION].gaps) is None:
            return state
        return state._replace(imputed=update_gaps(key, state.imputed, gaps, *self._given(state, problem)))

    def _given(self, state: State, problem: Problem) -> tuple[Array, Array, Whitening]:
        """The lag coefficients, by date if they drift, the residuals and their distribution."""
        lag_coef = problem._mean._dated_coefficients(state, problem)[
            ..., : self.lags * len(problem.units.scale)
        ]
        return lag_coef, problem.residual(state), problem.whitening(state)

    def record(self, state: State, problem: Problem) -> Record:
        if (gaps := problem.contexts[OBSERVATION].gaps) is None:
            return {}
        centre, scale = (jnp.take(part, gaps.column) for part in (problem.units.centre, problem.units.scale))
        return {"missing": centre + scale * state.imputed}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"missing": ("cell",)}

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        """The earlier values in the gaps that both fits have, and first guesses in the others."""
        gaps, shared = problem.contexts[OBSERVATION].gaps, np.flatnonzero(change.cells >= 0)
        imputed, column = np.tile(gaps.start, (len(own), 1)), gaps.column[shared]
        imputed[:, shared] = change.shift[column] + change.scale[column] * own[:, change.cells[shared]]
        return imputed

    @property
    def _field(self) -> str:
        return "imputed"

    @property
    def _title(self) -> str:
        return "the missing values"


def room_for(count: int) -> int:
    """A number of cells rounded up, so that most windows of a backtest share a compilation."""
    return max(2 ** math.ceil(math.log2(max(count, 1))), _FEWEST_CELLS)


def pad_cells(gaps: Gaps, last_row: int) -> Gaps:
    """The gaps with as many cells as there is `room_for`. The added ones lie on the last row of padding."""
    added = 0, room_for(len(gaps.row)) - len(gaps.row)
    return gaps._replace(
        row=np.pad(gaps.row, added, constant_values=last_row),
        column=np.pad(gaps.column, added),
        start=np.pad(gaps.start, added),
    )


def pad_blocks(blocks: np.ndarray, count: int, spare: int) -> np.ndarray:
    """Blocks of `count` cells, with places for as many as there is `room_for`. The spare ones hold `spare`."""
    room, (_, number, size) = room_for(count), blocks.shape
    filling = (1 - number, room - size) if number <= 1 else (math.ceil(room / size) - number, 0)
    return np.pad(
        np.where(blocks == count, spare, blocks),
        [(0, 0), (0, filling[0]), (0, filling[1])],
        constant_values=spare,
    )
