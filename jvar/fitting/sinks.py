"""Where a run's draws go: memory, or a store on disk."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np

from jvar.fitting.resumption import require_same_run
from jvar.fitting.sampler import Sampler
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Fit, Run
from jvar.results.folders import is_taken, writing
from jvar.results.memory import require_memory, size_text
from jvar.results.store import Store
from jvar.settings import setting


class Sink(Protocol):
    """Receives the draws of each chunk, as arrays (chain, draw, …), with the state that follows them."""

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint, /) -> None: ...


class MemorySink:
    """Keeps the draws in arrays, whose size is checked before the first sweep."""

    def __init__(self, sampler: Sampler, run: Run, draws: int) -> None:
        require_memory(
            sampler.schema.draw_bytes * run.chains * draws,
            f"{run.chains} chains of {draws:,} draws",
            f"lower {setting('draws')} and raise {setting('thin')}, run fewer chains, "
            f"or pass {setting('store')} to write the draws to disk",
        )
        self._sampler, self._run = sampler, run
        like = sampler.schema.like
        self._arrays = {
            name: np.empty((run.chains, draws, *one.shape), one.dtype) for name, one in like.items()
        }
        self._committed: tuple[int, Checkpoint | None] = 0, None

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        start = stop = self._committed[0]
        for name, values in draws.items():
            stop = start + values.shape[1]
            self._arrays[name][:, start:stop] = values
        self._committed = stop, checkpoint

    def fit(self) -> Fit:
        """The draws so far."""
        sampler, (count, checkpoint) = self._sampler, self._committed
        posterior = sampler.posterior({name: array[:, :count] for name, array in self._arrays.items()})
        return Fit(sampler.model, posterior, sampler.panel, self._run, checkpoint)


class StoreSink:
    """Streams the draws to a store, which is made, or checked to be this very run's."""

    def __init__(self, path: Path, sampler: Sampler, run: Run, draws: int) -> None:
        if is_taken(path):
            require_same_run(Store(path), sampler, run, draws)
            self.store = Store(path, writable=True)
            _require_space(path, sampler.schema.draw_bytes * run.chains * (draws - self.store.draws))
        else:
            _require_space(path, sampler.schema.draw_bytes * run.chains * draws)
            with writing(path):
                self.store = Store.create(path, sampler.model, sampler.panel, run, sampler.schema, run.chains)

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        count = draws["coef"].shape[1] if draws else 0
        with writing(self.store.path):
            if count:
                self.store.write(slice(None), self.store.draws, draws, count)
            self.store.commit(self.store.draws + count, checkpoint)


def _require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path if path.exists() else path.resolve().parent).free
    if size > free:
        raise ValueError(
            f"The draws would take {size_text(size)} at {path}, where {size_text(free)} of disk space is free; "
            f"lower {setting('draws')} and raise {setting('thin')}, or choose another disk."
        )
