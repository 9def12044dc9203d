"""Carrying the chains from one window to the next."""

import dataclasses
import math

import jax
import numpy as np
from jaxtyping import PyTree

from jvar.fitting.sampler import Sampler
from jvar.sampling.sweep import State
from jvar.sampling.units import Units

Carry = dict[str, np.ndarray]
"""The chains' states after a window, and the units and dates that give them their meaning."""

# A new row that moves a series' standard deviation by more than this also moves the posterior far.
_SURPRISE = 0.1

_FEWEST_CELLS = 16


def pad_gaps(sampler: Sampler) -> Sampler:
    """The sampler with its number of missing cells rounded up, so that most windows share a compilation.

    The number depends on this window alone. The added cells lie on the last row of padding and in no block.
    """
    gaps = getattr(sampler.problem, "gaps", None)
    if gaps is None:
        return sampler
    count, (_, blocks, size) = len(gaps.row), gaps.blocks.shape
    room = max(2 ** math.ceil(math.log2(count)), _FEWEST_CELLS)
    filling = (0, room - size) if blocks == 1 else (math.ceil(room / size) - blocks, 0)
    padded = gaps._replace(
        row=np.pad(gaps.row, (0, room - count), constant_values=len(sampler.problem.series) - 1),
        column=np.pad(gaps.column, (0, room - count)),
        start=np.pad(gaps.start, (0, room - count)),
        blocks=np.pad(
            np.where(gaps.blocks == count, room, gaps.blocks),
            [(0, 0), (0, filling[0]), (0, filling[1])],
            constant_values=room,
        ),
    )
    return dataclasses.replace(
        sampler,
        problem=sampler.problem._replace(gaps=padded),
        state_like=sampler.state_like._replace(imputed=jax.ShapeDtypeStruct((room,), float)),
        record_bytes=sampler.record_bytes + 8 * (room - count),
    )


def hand_over(sampler: Sampler, states: PyTree, first: int) -> Carry | None:
    """What the next window needs. `first` is the position of this window's first row among all dates."""
    if not isinstance(states, State):
        return None
    data, units = sampler.panel.data.to_numpy(), sampler.problem.units
    row, column = np.nonzero(np.isnan(data))
    imputed = np.zeros((len(states.fault), 0)) if states.imputed is None else states.imputed[:, : len(row)]
    return (
        _by_name(states._replace(imputed=None))
        | units._asdict()
        | {
            "first": np.asarray(first),
            "spread": np.nanstd(data, axis=0),
            "cells": (first + row) * data.shape[1] + column,
            "filled": units.centre[column] + units.scale[column] * imputed,
        }
    )


def take_over(sampler: Sampler, carry: Carry, first: int) -> State | None:
    """The carried states on this window's dates and in its units, or None if its shapes are different."""
    like = sampler.state_like._replace(imputed=None)
    shapes = {name: leaf.shape for name, leaf in _by_name(like).items()}
    if any(name not in carry or carry[name].shape[1:] != shape for name, shape in shapes.items()):
        return None
    states = jax.tree.unflatten(jax.tree.structure(like), [carry[name] for name in shapes])
    return states._replace(
        deviation=_convert(states.deviation, Units(*(carry[name] for name in Units._fields)), sampler),
        errors=_shift(states.errors, sampler, first - int(carry["first"])),
        imputed=_refill(carry, sampler, first),
    )


def is_surprised(sampler: Sampler, carry: Carry) -> bool:
    """Whether the data have changed so much since the carried window that a full burn-in is due."""
    ratio = np.nanstd(sampler.panel.data.to_numpy(), axis=0) / carry["spread"]
    return bool(np.abs(np.log(ratio)).max() > _SURPRISE)


def _by_name(states: PyTree) -> dict[str, np.ndarray]:
    return {
        "state." + jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(states)
    }


def _convert(deviation: np.ndarray, old: Units, sampler: Sampler) -> np.ndarray:
    """The same regressions in new units. Left in the old, a near-identity among the series would be lost."""
    new = sampler.problem.units
    relative = Units(
        (old.centre - new.centre) / new.scale,
        old.scale / new.scale,
        (old.deterministic_centre - new.deterministic_centre) / new.deterministic_scale,
        old.deterministic_scale / new.deterministic_scale,
    )
    # The prior mean is kept apart, because adding it would round small deviations away.
    converted = relative.restore_coefficients(deviation)
    converted[..., -1] -= sampler.problem.own_mean * relative.centre
    return converted


def _shift(errors: PyTree, sampler: Sampler, dropped: int) -> PyTree:
    """Move the paths over time back by the rows that a rolling window has dropped."""
    if not dropped:
        return errors
    rows = len(sampler.problem.rows)
    # A path is whatever grows with the rows; its length alone could equal the number of series.
    lengthened = {name: getattr(sampler.problem, name) for name in ("series", "regressors", "rows")}
    longer = sampler.problem._replace(**jax.tree.map(lambda one: np.concatenate([one, one[:1]]), lengthened))
    grown = jax.eval_shape(sampler.kernel.init, jax.random.key(0), longer).errors
    source = np.minimum(np.arange(rows) + dropped, rows - 1)
    return jax.tree.map(
        lambda leaf, like: leaf if leaf.shape[1:2] == like.shape[:1] else leaf[:, source], errors, grown
    )


def _refill(carry: Carry, sampler: Sampler, first: int) -> np.ndarray | None:
    """The carried values in the gaps that both windows have, and first guesses in the others."""
    gaps, units = sampler.problem.gaps, sampler.problem.units
    if gaps is None:
        return None
    cells = (first + gaps.row) * len(units.scale) + gaps.column
    _, here, there = np.intersect1d(cells, carry["cells"], return_indices=True)
    imputed, column = np.tile(gaps.start, (len(carry["filled"]), 1)), gaps.column[here]
    imputed[:, here] = (carry["filled"][:, there] - units.centre[column]) / units.scale[column]
    return imputed
