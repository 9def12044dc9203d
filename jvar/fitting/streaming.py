"""A run whose draws go to a store as they are made."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from jaxtyping import PyTree

from jvar.fitting.loop import SamplingError, sample
from jvar.fitting.progress import progress_bar, remark
from jvar.fitting.sampler import Sampler
from jvar.fitting.sinks import Sink, StoreSink
from jvar.results.batches import select_draws
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Fit, Run
from jvar.results.folders import exclusive
from jvar.results.store import Store
from jvar.results.store_root import stamp
from jvar.sampling.cluster import lead, require_agreement


class _LeaderSink:
    """Passes draws to the leader's store; other processes have none."""

    def __init__(self, sink: StoreSink | None) -> None:
        self._sink = sink

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        lead(lambda: self._sink and self._sink.append(draws, checkpoint))


def fit_in_store(
    sampler: Sampler, run: Run, draws: int, carried: Mapping[str, PyTree], progress: bool | None, path: Path
) -> Fit:
    """Start, resume or extend the run at `path`. Needs `sampling_context`."""
    with ExitStack() as stack:
        lead(lambda: stack.enter_context(exclusive(path)))
        sink = _LeaderSink(lead(lambda: StoreSink(path, sampler, run, draws)))
        _require_shared(path)
        try:
            _continue(Store(path), sampler, run, draws, carried, sink, progress)
        except SamplingError as error:
            error.fit = Store(path).fit(sampler.model)
            error.add_note(f"The earlier draws are in {path}.")
            raise
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The draws so far are in {path}; the same call resumes the run.")
            raise
        _require_shared(path)
        result = Store(path).fit(sampler.model)
    return select_draws(result, slice(draws)) if result.posterior.sizes["draw"] > draws else result


def _require_shared(path: Path) -> None:
    """Wait until every process sees what the leader has written."""
    message = f"The processes of this job do not all see the same {path}; use a shared disk."
    require_agreement(lambda: stamp(path), message, patient=True)


def _continue(
    store: Store,
    sampler: Sampler,
    run: Run,
    draws: int,
    carried: Mapping[str, PyTree],
    sink: Sink,
    progress: bool | None,
) -> None:
    if store.draws >= draws:
        remark(
            progress, f"{store.path} already holds {store.draws:,} draws of each chain, so none are added."
        )
        return
    checkpoint = store.checkpoint()
    states, done = (None, 0) if checkpoint is None else (sampler.states(checkpoint), checkpoint.sweeps)
    if done:
        remark(
            progress,
            f"Resuming {store.path} after {done:,} sweeps, with {store.draws:,} draws of each chain.",
        )
    reference = store.first_draw() if store.draws else None
    with progress_bar(progress, run.burn, run.burn + draws * run.thin, done) as report:
        sample(
            sampler,
            run,
            draws,
            sink,
            carried=carried,
            states=states,
            done=done,
            reference=reference,
            report=report,
        )
