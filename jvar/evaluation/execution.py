"""Running blocks of windows, in this process or on a Dask cluster."""

from collections.abc import Generator, Sequence
from functools import partial
from typing import Any, NamedTuple

from jvar.evaluation.stretch import Stretch, run_stretch
from jvar.evaluation.window import Outcome, Window, run_window
from jvar.sampling.cache import check_limit
from jvar.sampling.program import retrace_foreign_code
from jvar.settings import call_spelled, current_spelling

AnyWindow = Window | Stretch


class Job(NamedTuple):
    """The windows of a block that are still to be run, and the outcome of the one before them."""

    windows: Sequence[AnyWindow]
    previous: Outcome | None


Finished = Generator[tuple[AnyWindow, Outcome], None, None]


def run_here(jobs: list[Job]) -> Finished:
    """Each window with its outcome, in order."""
    check_limit()
    retrace_foreign_code()
    for windows, previous in jobs:
        for window in windows:
            previous = _run(window, previous)
            yield window, previous


def _run(window: AnyWindow, previous: Outcome | None) -> Outcome:
    return run_stretch(window, previous) if isinstance(window, Stretch) else run_window(window, previous)


def _run_on_worker(era: int, window: AnyWindow, previous: Outcome | None) -> Outcome:
    check_limit()
    retrace_foreign_code(era)
    return _run(window, previous)


def run_on_cluster(jobs: list[Job], client: Any) -> Finished:
    """Each window with its outcome, as they finish.

    A window is a task that depends on the one before it in its block. So if a worker dies, Dask repeats
    what was lost from the same inputs, and the results are the same.
    """
    from distributed import KilledWorker, as_completed

    finished, pending = as_completed(loop=client.loop), {}
    task = partial(call_spelled, current_spelling(), _run_on_worker, retrace_foreign_code())

    def submit(windows: Sequence[AnyWindow], previous: Any) -> None:
        if windows:
            future = client.submit(task, windows[0], previous, pure=False)
            pending[future] = windows
            finished.add(future)

    try:
        for job in jobs:
            submit(*job)
        for future in finished:
            try:
                outcome, previous = future.result(), future
            except KilledWorker:
                reason = "Every worker that ran this window died; the usual cause is too little memory."
                outcome, previous = Outcome({}, reason, final=False), None
            window, *rest = pending.pop(future)
            submit(rest, previous)
            yield window, outcome
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
