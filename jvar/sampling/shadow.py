"""A VAR on shadow series, of which the data show max(shadow, bound) (Carriero, Clark, Marcellino and Mertens 2025).

Given all else, the censored cells are normal and under their bounds. Single cells of a persistent series can hardly
move, so the cells also move by tents of every width, which are nearly independent under a random walk.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.one_sided import update_nonnegative
from jvar.sampling.assembly import Assembly
from jvar.sampling.block import Block
from jvar.sampling.imputation import PRESAMPLE_SD, block_precision, effects_of, first_guess, shock_effects
from jvar.sampling.missing import MissingValues, room_for
from jvar.sampling.problem import MEAN, Observation, Problem
from jvar.sampling.state import State
from jvar.sampling.units import Units
from jvar.variances.base import Draws, Record

SHADOW = "shadow"

# Narrower tents are little but single cells.
_NARROWEST = 2.0

# Chains start under the bound by about this share of a random walk's swings. At the bound itself, the errors would
# be zero, and a stochastic volatility would collapse.
_SCATTER = 0.25


class Spells(NamedTuple):
    """The censored cells in order of date, and the directions along which they move. Spare cells have no direction."""

    row: Int[np.ndarray, " cell"]
    column: Int[np.ndarray, " cell"]
    directions: Float[np.ndarray, "direction cell"]

    def padded(self, cells: int, directions: int, last_row: int) -> "Spells":
        """With so many cells and directions. The added cells lie on the last row of padding."""
        added = 0, cells - len(self.row)
        return Spells(
            np.pad(self.row, added, constant_values=last_row),
            np.pad(self.column, added),
            np.pad(self.directions, ((0, directions - len(self.directions)), added)),
        )


class Censoring(NamedTuple):
    """The context of `Shadow`. `bound` is in the data's units, and 0 for a series without one.

    A censored cell of the first p rows has the prior of a missing one, from `mean` and `sd`, cut at its bound.
    """

    spells: Spells
    bound: Float[np.ndarray, " series"]
    mean: Float[np.ndarray, " series"]
    sd: Float[np.ndarray, " series"]


def find_spells(censored: Bool[np.ndarray, "date series"], scale: Float[np.ndarray, " series"]) -> Spells:
    """Each tent moves one series. Where others are censored all along it, a second moves them all by as much."""
    row, column = np.nonzero(censored)
    found = []
    for own in np.unique(column):
        for tent in _tents(censored[:, own]):
            together = np.asarray(censored[tent > 0].all(axis=0))
            found += [tent[row] * (column == own), tent[row] * together[column]]
    distinct = list({direction.tobytes(): direction for direction in found}.values())
    return Spells(row, column, np.reshape(distinct, (len(distinct), len(row))) / scale[column])


def _tents(censored: Bool[np.ndarray, " date"]) -> Iterator[Float[np.ndarray, " date"]]:
    """For each spell, one tent over all of it, three of half that width, and so on, and then its single dates."""
    dates = np.arange(len(censored))
    for start, stop in np.flatnonzero(np.diff(censored, prepend=False, append=False)).reshape(-1, 2):
        inside, parts = (start <= dates) & (dates < stop), 1
        while (width := (stop - start + 1) / parts) >= _NARROWEST:
            # Nothing holds a spell at an end of the data, so a tent stands there too.
            for place in range(int(start > 0), parts + int(stop == len(censored))):
                yield inside * np.maximum(1 - np.abs(dates - (start - 1 + place * width)) / width, 0.0).round(
                    9
                )
            parts *= 2
        yield from ((dates == date).astype(float) for date in range(start, stop))


class Shadow(Block):
    """Owns the shadow's values in the censored cells, and records them as `shadow`."""

    name = SHADOW

    lags: int

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> Array:
        _, column, directions = problem.contexts[SHADOW].spells
        tents = directions / (directions.max(axis=1, keepdims=True) + 1e-300)
        depth = (jnp.abs(random.normal(key, (len(tents),))) * jnp.sqrt(tents.sum(axis=1))) @ tents
        return _ceiling(problem) - _SCATTER * jnp.take(problem.contexts[MEAN].innovation_sd, column) * depth

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        (row, column, directions), _, mean, sd = problem.contexts[SHADOW]
        lags, whitening, ceiling = self.lags, problem.whitening(state), _ceiling(problem)
        lag_coef = problem._mean._dated_coefficients(state, problem)[..., : lags * len(sd)]
        effects, shocks = shock_effects(lag_coef, problem.residual(state), whitening)
        dates, margins = row + np.arange(lags + 1)[:, None], ((lags, lags), (0, 0))
        root_weight = jnp.pad(jnp.sqrt(whitening.weight), margins)[dates]
        effect = effects_of(effects, row, column) * root_weight
        shocks = jnp.pad(shocks, margins)[dates] * root_weight
        prior = jnp.where(row < lags, (PRESAMPLE_SD * jnp.take(sd, column)) ** -2, 0.0)
        precision = block_precision(effect, row) + jnp.diag(prior)
        # That of the depth under the bound, which rises as the shadow falls.
        slope = prior * (state.shadow - jnp.take(mean, column)) + jnp.sum(effect * shocks, axis=(0, 2))
        depth = update_nonnegative(key, ceiling - state.shadow, precision, slope, jnp.asarray(directions))
        return state._replace(shadow=ceiling - depth)

    def record(self, state: State, problem: Problem) -> Record:
        context = problem.contexts[SHADOW]
        bound, scale = (
            jnp.take(part, context.spells.column) for part in (context.bound, problem.units.scale)
        )
        return {"shadow": bound - scale * jnp.maximum(_ceiling(problem) - state.shadow, 0.0)}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"shadow": ("censored",)}

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        """The earlier values where both fits have them. A spell that has grown goes on from its last value."""
        (row, column, _), ceiling = problem.contexts[SHADOW].spells, np.asarray(_ceiling(problem))
        shadow = np.tile(ceiling, (len(own), 1))
        for cell, earlier in enumerate(() if change.censored is None else change.censored):
            if earlier >= 0:
                shadow[:, cell] = change.shift[column[cell]] + change.scale[column[cell]] * own[:, earlier]
            elif len(before := np.flatnonzero((row == row[cell] - 1) & (column == column[cell]))):
                shadow[:, cell] = shadow[:, before[0]]
        return np.minimum(shadow, ceiling)

    @property
    def _title(self) -> str:
        return "the shadow series"


def _ceiling(problem: Problem) -> Float[Array, " cell"]:
    """Each cell's bound in the sampler's units."""
    context, units = problem.contexts[SHADOW], problem.units
    return jnp.take((context.bound - units.centre) / units.scale, context.spells.column)


class CensoredValues(Observation):
    """The series of `uncensored`, with the shadow in the cells that are at or under their `floors`."""

    uncensored: MissingValues
    floors: tuple[float, ...]

    def series(self, state: State, problem: Problem) -> Array:
        row, column, _ = problem.contexts[SHADOW].spells
        return self.uncensored.series(state, problem).at[row, column].set(state.shadow)

    def has_latent(self, problem: Problem) -> bool:
        return True

    def complete(self, draws: Draws, data: np.ndarray) -> np.ndarray:
        values = self.uncensored.complete(draws, data)
        if not (censored := data <= self.floors).any():
            return values
        values = np.broadcast_to(values, (len(draws["shadow"]), *data.shape)).copy()
        values[:, censored] = draws["shadow"]
        return values

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> Array | None:
        return self.uncensored.init(key, state, problem)

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        return self.uncensored.update(key, state, problem)

    def record(self, state: State, problem: Problem) -> Record:
        return self.uncensored.record(state, problem)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.uncensored.dims

    def carry_over(self, own: np.ndarray, change: Change, problem: Problem) -> np.ndarray:
        return self.uncensored.carry_over(own, change, problem)

    @property
    def _field(self) -> str:
        return self.uncensored._field

    @property
    def _title(self) -> str:
        return self.uncensored._title


def with_shadow(
    parts: Assembly,
    floors: Float[np.ndarray, " series"],
    censored: Bool[np.ndarray, "date series"],
    series: Float[np.ndarray, "date series"],
    units: Units,
    padding: int,
) -> Assembly:
    """The blocks of a VAR with these `censored` cells, from those of the plain one. `series` are in the sampler's units."""
    assert isinstance(parts.observation, MissingValues)
    spells = find_spells(censored, units.scale)
    if padding:
        directions, cells = spells.directions.shape
        spells = spells.padded(room_for(cells), room_for(directions), len(series) + padding - 1)
    _, mean, sd = map(np.array, zip(*map(first_guess, series.T), strict=True))
    return parts._replace(
        observation=CensoredValues(parts.observation, tuple(floors.tolist())),
        further=(*parts.further, Shadow(parts.mean.lags)),
        contexts=parts.contexts | {SHADOW: Censoring(spells, np.nan_to_num(floors, neginf=0.0), mean, sd)},
    )
