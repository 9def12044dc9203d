"""The sink that turns a window's draws into scores as they come."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jvar.evaluation.tally import SEGMENTS, Average, Components, Scores, Tally, log_mean
from jvar.fitting.sampler import Sampler
from jvar.forecasting.density import predictive_covariances, predictive_mean
from jvar.results.batches import Batch
from jvar.results.fit import Checkpoint, Fit, Run
from jvar.results.in_sample import log_normal_density

_GROUP_BYTES = 2**25


class Target(NamedTuple):
    """What is forecast. `exog` covers every step from the fitted data on, and `actual` the last of them."""

    actual: Float[np.ndarray, "horizon chosen"]
    columns: Int[np.ndarray, " chosen"]
    exog: Float[np.ndarray, "step exog"]
    paths: int


class _Piece(NamedTuple):
    """The draws of a group that belong to one segment."""

    segment: int
    draws: slice


class ScoreSink:
    """Gathers draws into groups, scores each group and forgets it.

    The lengths of the sampler's chunks depend on the clock. The groups do not, so sums and random numbers
    come in the same order in every run.
    """

    def __init__(self, sampler: Sampler, run: Run, draws: int, target: Target) -> None:
        self._sampler, self._run, self._target = sampler, run, target
        self._segments = min(draws, math.ceil(SEGMENTS / run.chains))
        shocks, (steps, chosen) = sampler.panel.data.shape[1], (len(target.exog), len(target.columns))
        one = sampler.schema.draw_bytes + 32 * steps * chosen * (shocks + 2 * target.paths)
        self._groups = _plan_groups(draws, self._segments, max(_GROUP_BYTES // one, 1))
        largest = max(pieces[-1].draws.stop for pieces in self._groups)
        self._buffer = {
            name: np.empty((run.chains, largest, *like.shape), like.dtype)
            for name, like in sampler.schema.like.items()
        }
        self._filled = self._scored = 0
        self._tally = Tally(target.actual, self._segments * run.chains)
        self._summaries = Average(self._segments * run.chains, (2, chosen))

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        taken, count = 0, draws["coef"].shape[1] if draws else 0
        while taken < count:
            size = self._groups[self._scored][-1].draws.stop
            more = min(size - self._filled, count - taken)
            for name, values in draws.items():
                self._buffer[name][:, self._filled : self._filled + more] = values[:, taken : taken + more]
            taken, self._filled = taken + more, self._filled + more
            if self._filled == size:
                self._score_group(self._groups[self._scored])
                self._filled, self._scored = 0, self._scored + 1

    def scores(self) -> Scores:
        """The window's scores, once all its draws have come."""
        return self._tally.scores() | {"ess": np.fmin(*self._summaries.ess)}

    def _score_group(self, pieces: list[_Piece]) -> None:
        sampler, target, size = self._sampler, self._target, pieces[-1].draws.stop
        variables = {
            name: (("chain", "draw", *dims), self._buffer[name][:, :size])
            for name, dims in sampler.schema.dims.items()
        }
        fit, scored = Fit(sampler.model, xr.Dataset(variables), sampler.panel), []
        for chain in range(self._run.chains):
            batch = Batch(fit, chain, slice(0, size))
            group = _components(batch, np.random.default_rng([self._run.seed, chain, self._scored]), target)
            log_variance = np.log(np.square(batch.root(-1)[:, target.columns]).sum(axis=2))
            scored.append((group, np.stack([group.mean[:, 0], log_variance], axis=1)))
        for segment, part in pieces:
            for chain, (group, summaries) in enumerate(scored):
                place = chain * self._segments + segment
                self._tally.add(place, group.part(part))
                self._summaries.add(place, summaries[part])


def _plan_groups(draws: int, segments: int, most: int) -> list[list[_Piece]]:
    """Cut a chain's draws into pieces of nearly equal size, and gather these into groups of at most `most`."""

    def split(total: int, parts: int) -> list[int]:
        return np.diff(np.arange(parts + 1) * total // parts).tolist()

    groups, filled = [], most
    for segment, length in enumerate(split(draws, segments)):
        for size in split(length, math.ceil(length / most)):
            if filled + size > most:
                groups.append([])
                filled = 0
            groups[-1].append(_Piece(segment, slice(filled, filled + size)))
            filled += size
    return groups


def _components(batch: Batch, rng: np.random.Generator, target: Target) -> Components:
    horizon = len(target.actual)
    mean = predictive_mean(batch, target.exog)[:, -horizon:][..., target.columns]
    error = target.actual - mean
    variance, joint = np.empty((target.paths, *mean.shape)), np.empty((target.paths, *mean.shape[:2]))
    covariances = predictive_covariances(batch, rng, len(target.exog), target.columns, target.paths)
    for path, covariance in enumerate(covariances):
        covariance = covariance[:, -horizon:]
        variance[path] = np.diagonal(covariance, axis1=2, axis2=3)
        for step, seen in enumerate(~np.isnan(target.actual)):
            block = covariance[:, step, seen][:, :, seen]
            try:
                joint[path, :, step] = log_normal_density(error[:, step, seen], block)
            except np.linalg.LinAlgError:
                raise ValueError(
                    f"The forecast's covariance at horizon {step + 1} is singular in some draws, because they "
                    "explode or some series move as one; use a tighter prior, a shorter horizon or fewer series."
                ) from None
    return Components(mean, variance, log_mean(joint))
