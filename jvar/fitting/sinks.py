"""Where a run's draws go, and the place that keeps them in memory."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from jvar.fitting.sampler import Sampler
from jvar.fitting.threads import for_each_chain
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Fit, Run
from jvar.results.folders import uninterrupted
from jvar.results.memory import require_memory
from jvar.settings import setting


class Sink(Protocol):
    """Receives the draws of each chunk, as arrays (chain, draw, …), with the state that follows them."""

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint, /) -> None: ...


class Keeper(Sink, Protocol):
    """A sink that keeps what it receives: `count` draws of each chain of `run`."""

    run: Run
    count: int

    def rethin(self, run: Run, keep: slice, /) -> None:
        """Keep only some of the draws, which are those that another run would have made so far."""

    def checkpoint(self) -> Checkpoint | None:
        """Where the chains stand, once they have started."""

    def first_draw(self) -> dict[str, np.ndarray]:
        """The first draw of each chain."""
        ...

    def fit(self) -> Fit:
        """The draws so far."""
        ...


class MemoryKeeper:
    """Keeps the draws in arrays, whose size is checked before the first sweep."""

    def __init__(self, sampler: Sampler, run: Run, draws: int) -> None:
        require_memory(
            sampler.schema.draw_bytes * run.chains * draws,
            f"{run.chains} chains of {draws:,} draws",
            f"lower {setting('draws')} and raise {setting('thin')}, run fewer chains, "
            f"or pass {setting('store')} to write the draws to disk",
        )
        self._sampler, self.run, self.count = sampler, run, 0
        like = sampler.schema.like
        self._arrays = {
            name: np.empty((run.chains, draws, *one.shape), one.dtype) for name, one in like.items()
        }
        self._checkpoint: Checkpoint | None = None

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        stop = self.count + (draws["coef"].shape[1] if draws else 0)

        def copy(chain: int) -> None:
            for name, values in draws.items():
                self._arrays[name][chain, self.count : stop] = values[chain]

        if draws:
            for_each_chain(copy, draws)
        with uninterrupted():
            self.count, self._checkpoint = stop, checkpoint

    def rethin(self, run: Run, keep: slice) -> None:
        kept = range(self.count)[keep]
        with uninterrupted():
            # Draw by draw, because NumPy would first copy all that overlaps.
            for array in self._arrays.values():
                for place, source in enumerate(kept):
                    array[:, place] = array[:, source]
            self.run, self.count = run, len(kept)

    def checkpoint(self) -> Checkpoint | None:
        return self._checkpoint and self._checkpoint.on_host()

    def first_draw(self) -> dict[str, np.ndarray]:
        return {name: array[:, 0].copy() for name, array in self._arrays.items()}

    def fit(self) -> Fit:
        posterior = self._sampler.posterior(
            {name: array[:, : self.count] for name, array in self._arrays.items()}
        )
        return Fit(self._sampler.model, posterior, self._sampler.panel, self.run, self.checkpoint())
