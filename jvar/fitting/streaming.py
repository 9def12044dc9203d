"""A run whose draws go to a store as they are made."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jvar.fitting.loop import SamplingError
from jvar.fitting.progress import remark
from jvar.fitting.resumption import require_same_run
from jvar.fitting.running import Task, run_task
from jvar.fitting.sampler import Sampler
from jvar.results.batches import select_draws
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Fit, Run
from jvar.results.folders import exclusive, is_taken, writing
from jvar.results.memory import size_text
from jvar.results.store import Store
from jvar.results.store_root import stamp
from jvar.sampling.cluster import lead, require_agreement
from jvar.settings import setting


class StoreKeeper:
    """Streams the draws to a store, which is made, or checked to be this very run's. Only the leader writes."""

    def __init__(self, path: Path, sampler: Sampler, run: Run, draws: int) -> None:
        self.run, self._path, self._model = run, path, sampler.model
        self._store: Store = lead(lambda: _open(path, sampler, run, draws))
        self.count = self._shared().draws

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        added = draws["coef"].shape[1] if draws else 0

        def write() -> None:
            with writing(self._path):
                if added:
                    self._store.write(slice(None), self.count, draws, added)
                self._store.commit(self.count + added, checkpoint.on_host())

        lead(write)
        self.count += added

    def rethin(self, run: Run, keep: slice) -> None:
        # No process may still be reading when the leader replaces the folder.
        self._shared()
        self._store = lead(lambda: self._store.rethin(run, keep))
        self.run, self.count = run, len(range(self.count)[keep])

    def checkpoint(self) -> Checkpoint | None:
        return self._shared().checkpoint()

    def first_draw(self) -> dict[str, np.ndarray]:
        return self._shared().first_draw()

    def fit(self) -> Fit:
        return Store(self._path).fit(self._model)

    def _shared(self) -> Store:
        """The store, once every process sees what the leader has written."""
        message = f"The processes of this job do not all see the same {self._path}; use a shared disk."
        require_agreement(lambda: stamp(self._path), message, patient=True)
        return Store(self._path)


def fit_in_store(sampler: Sampler, run: Run, task: Task, path: Path) -> tuple[Fit, bool]:
    """Start, resume or extend the run at `path`, and say whether that was done in time. Needs `sampling_context`."""
    with ExitStack() as stack:
        lead(lambda: stack.enter_context(exclusive(path)))
        keeper = StoreKeeper(path, sampler, run, task.draws)
        _say_where_it_stands(keeper, task, path)
        try:
            in_time = run_task(sampler, keeper, task)
        except SamplingError as error:
            error.fit = keeper.fit()
            error.add_note(f"The earlier draws are in {path}.")
            raise
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The draws so far are in {path}; the same call resumes the run.")
            raise
        keeper._shared()
        result = keeper.fit()
    return select_draws(result, slice(task.draws)) if keeper.count > task.draws else result, in_time


def _say_where_it_stands(keeper: StoreKeeper, task: Task, path: Path) -> None:
    if keeper.count >= task.draws and task.deadline is None:
        remark(
            task.progress, f"{path} already holds {keeper.count:,} draws of each chain, so none are added."
        )
    elif checkpoint := keeper.checkpoint():
        remark(
            task.progress,
            f"Resuming {path} after {checkpoint.sweeps:,} sweeps, with {keeper.count:,} draws of each chain.",
        )


def _open(path: Path, sampler: Sampler, run: Run, draws: int) -> Store:
    size = sampler.schema.draw_bytes * run.chains
    if is_taken(path):
        require_same_run(Store(path), sampler, run, draws)
        store = Store(path, writable=True)
        _require_space(path, size * (draws - store.draws))
        return store
    _require_space(path, size * draws)
    with writing(path):
        return Store.create(path, sampler.model, sampler.panel, run, sampler.schema, run.chains)


def _require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path if path.exists() else path.resolve().parent).free
    if size > free:
        raise ValueError(
            f"The draws would take {size_text(size)} at {path}, where {size_text(free)} of disk space is free; "
            f"lower {setting('draws')} and raise {setting('thin')}, or choose another disk."
        )
