"""The sink that turns a window's draws into scores as they come."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jvar.evaluation.measures import Link, Measures
from jvar.evaluation.tally import SEGMENTS, Average, Scores, Tally
from jvar.fitting.sampler import Sampler
from jvar.forecasting.predictive import Components, Outcomes, SingularForecast, component_bytes, components
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Run
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.sampling.lower_bounds import floors

_GROUP_BYTES = 2**25

# The CRPS pairs each piece of a chain with the one before, so the pieces must not depend on the memory.
_LONGEST_PIECE = 100


class Target(NamedTuple):
    """What is forecast. `exog` covers every step from the fitted data on, and `actual` the last of them.

    In reporting units, `measures` and `link` lead from the model's series to `actual`.
    """

    actual: Float[np.ndarray, "horizon chosen"]
    columns: Int[np.ndarray, " chosen"]
    exog: Float[np.ndarray, "step exog"]
    paths: int
    measures: Measures | None = None
    link: Link | None = None


class _Piece(NamedTuple):
    """So many consecutive draws of each chain, which belong to one segment."""

    segment: int
    size: int


class ScoreSink:
    """Gathers draws into groups, turns each group into forecasts and forgets it.

    The lengths of the sampler's chunks depend on the clock, and those of the groups on the size of a draw.
    The forecasts are tallied in pieces that depend on neither, so every run makes the same sums.
    """

    def __init__(self, sampler: Sampler, run: Run, draws: int, target: Target) -> None:
        self._sampler, self._run, self._target, self._draws = sampler, run, target, draws
        self._segments = min(draws, math.ceil(SEGMENTS / run.chains))
        (horizon, chosen), steps = target.actual.shape, len(target.exog)
        names = [f"horizon {step + 1}" for step in range(horizon)]
        actual = target.actual if target.link is None else target.link.gaussian(target.actual)
        self._outcomes = Outcomes(
            actual, np.arange(steps - horizon, steps), target.columns, names, target.measures
        )
        one = sampler.schema.draw_bytes + component_bytes(
            sampler.panel.data.shape[1], steps, chosen, target.paths
        )
        if sampler.model.drift:
            # The coefficients of each step, and the responses of each step to every earlier one.
            coef = sampler.schema.like["coef"]
            one += 3 * steps * (coef.nbytes + 8 * steps * chosen * len(coef))
        self._group = min(max(_GROUP_BYTES // one, 1), draws)
        self._buffer = {
            name: np.empty((run.chains, self._group, *like.shape), like.dtype)
            for name, like in sampler.schema.like.items()
        }
        self._filled = self._forecast = self._tallied = 0
        self._pieces = deque(_plan_pieces(draws, self._segments))
        # For each chain, the groups' means, variances, joint densities and summaries, all with the draw first.
        self._waiting: list[list[list[np.ndarray]]] = [[] for _ in range(run.chains)]
        bounds = floors(sampler.model.lower_bound, sampler.panel.data.columns)[target.columns]
        self._tally = Tally(target.actual, self._segments * run.chains, target.link, bounds, run.seed)
        self._summaries = Average(self._segments * run.chains, (2, chosen))

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        taken, count = 0, max((values.shape[1] for values in draws.values()), default=0)
        if self._forecast + self._filled + count > self._draws:
            raise RuntimeError(f"The window was given more than its {self._draws} draws.")
        while taken < count:
            size = min(self._group, self._draws - self._forecast)
            more = min(size - self._filled, count - taken)
            for name, values in draws.items():
                self._buffer[name][:, self._filled : self._filled + more] = values[:, taken : taken + more]
            taken, self._filled = taken + more, self._filled + more
            if self._filled == size:
                for chain, waiting in enumerate(self._waiting):
                    waiting.append(self._forecast_group(chain, size))
                self._filled, self._forecast = 0, self._forecast + size
                self._tally_pieces()

    def scores(self) -> Scores:
        """The window's scores, once all its draws have come."""
        return self._tally.scores() | {"ess": np.fmin(*self._summaries.ess)}

    def _forecast_group(self, chain: int, size: int) -> list[np.ndarray]:
        target, draws = self._target, {name: values[chain, :size] for name, values in self._buffer.items()}
        view = DrawView(self._sampler.model, self._sampler.panel, draws, size)
        streams = Streams.seeded(self._run.seed, chain, self._forecast + np.arange(size))
        try:
            mean, variance, joint = components(view, streams, self._outcomes, target.exog, target.paths)
        except SingularForecast as error:
            raise error.in_backtest() from None
        log_variance = np.log(np.square(view.root(-1)[:, target.columns]).sum(axis=2))
        return [mean, variance.swapaxes(0, 1), joint, np.stack([mean[:, 0], log_variance], axis=1)]

    def _tally_pieces(self) -> None:
        """Tally every piece whose forecasts are all there, taking the chains in turn."""
        while self._pieces and self._tallied + self._pieces[0].size <= self._forecast:
            segment, size = self._pieces.popleft()
            for chain, waiting in enumerate(self._waiting):
                arrays = (
                    waiting[0] if len(waiting) == 1 else list(map(np.concatenate, zip(*waiting, strict=True)))
                )
                waiting[:] = [[array[size:] for array in arrays]]
                mean, variance, joint, summaries = (array[:size] for array in arrays)
                place = chain * self._segments + segment
                self._tally.add(place, Components(mean, variance.swapaxes(0, 1), joint))
                self._summaries.add(place, summaries)
            self._tallied += size


def _plan_pieces(draws: int, segments: int) -> list[_Piece]:
    """Cut a chain's draws into segments, and those into pieces, each of nearly equal size."""

    def split(total: int, parts: int) -> list[int]:
        return np.diff(np.arange(parts + 1) * total // parts).tolist()

    return [
        _Piece(segment, size)
        for segment, length in enumerate(split(draws, segments))
        for size in split(length, math.ceil(length / _LONGEST_PIECE))
    ]
