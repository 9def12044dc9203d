"""How long a run goes on: to a given length, or until it has converged."""

import dataclasses
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from jvar.fitting.loop import MOST_SWEEPS, sample
from jvar.fitting.progress import progress_bar, remark
from jvar.fitting.sampler import Sampler
from jvar.fitting.sinks import Keeper
from jvar.results.convergence import judge, passes
from jvar.sampling.cluster import from_leader, lead

# If the time runs out in the burn-in, the run still ends with this many draws, so that there is something to see.
_FEWEST_RETURNED = 20


class Task(NamedTuple):
    """What `fit` was asked for, beyond the settings of its `Run`.

    `carried` are the fields of the starting state that come from an earlier fit. `deadline` is a time of
    `time.monotonic` by which a run until convergence must end, and None for a run of a given length. `burn` is
    the burn-in that was asked for, which may differ from that of a stored run.
    """

    draws: int
    carried: Mapping[str, PyTree]
    progress: bool | None
    deadline: float | None = None
    burn: int = 0


def run_task(sampler: Sampler, keeper: Keeper, task: Task) -> bool:
    """Sample on from where `keeper` stands, and say whether the task was done in time. Needs `sampling_context`."""
    if task.deadline is None:
        _fill(sampler, keeper, task)
        return True
    _restore_burn(keeper, task)
    while True:
        _fill(sampler, keeper, task)
        if keeper.count < task.draws:
            _salvage(sampler, keeper, task)
            return False
        if from_leader(np.asarray(bool(lead(lambda: _has_converged(keeper, task))))):
            return True
        if from_leader(np.asarray(time.monotonic() >= task.deadline)) or not _lengthen(keeper, task.draws):
            return False


def _fill(sampler: Sampler, keeper: Keeper, task: Task) -> None:
    """Sample until the keeper holds the task's draws, or the time is up."""
    if keeper.count >= task.draws:
        return
    run, checkpoint = keeper.run, keeper.checkpoint()
    states, done = (None, 0) if checkpoint is None else (sampler.states(checkpoint), checkpoint.sweeps)
    with progress_bar(task.progress, run.burn, run.burn + task.draws * run.thin, done) as report:
        sample(
            sampler,
            run,
            task.draws,
            keeper,
            carried=task.carried,
            states=states,
            done=done,
            reference=keeper.first_draw() if keeper.count else None,
            report=report,
            deadline=math.inf if task.deadline is None else task.deadline,
        )


def _has_converged(keeper: Keeper, task: Task) -> bool:
    table, run = judge(keeper.fit())[0], keeper.run
    minutes = max((task.deadline or 0) - time.monotonic(), 0) / 60
    outcome = "Converged." if passes(table) else f"Not converged, with {minutes:.1f} minutes left."
    remark(
        task.progress,
        f"After {run.burn + task.draws * run.thin:,} sweeps, the worst R-hat is {table['rhat'].max():.3f} and the "
        f"least ESS {table['ess'].min():.0f}. {outcome}",
    )
    return passes(table)


def _lengthen(keeper: Keeper, draws: int) -> bool:
    """Add the oldest quarter of the draws to the burn-in, and double the thinning, unless that is too many sweeps.

    What is left is just what a run with those settings would have kept so far, so no sweep is repeated.
    """
    run, dropped = keeper.run, draws // 4
    longer = dataclasses.replace(run, burn=run.burn + dropped * run.thin, thin=2 * run.thin, until=draws)
    if longer.burn + draws * longer.thin >= MOST_SWEEPS:
        return False
    keeper.rethin(longer, slice(dropped + 1, None, 2))
    return True


def _salvage(sampler: Sampler, keeper: Keeper, task: Task) -> None:
    checkpoint = keeper.checkpoint()
    if checkpoint is not None and checkpoint.sweeps < keeper.run.burn:
        keeper.rethin(dataclasses.replace(keeper.run, burn=checkpoint.sweeps), slice(0))
    _fill(sampler, keeper, task._replace(draws=min(task.draws, _FEWEST_RETURNED), deadline=None))


def _restore_burn(keeper: Keeper, task: Task) -> None:
    """Undo `_salvage`, so that a resumed run has the draws of an unbroken one."""
    checkpoint, run = keeper.checkpoint(), keeper.run
    if (
        checkpoint is not None
        and keeper.count <= _FEWEST_RETURNED
        and max(checkpoint.sweeps, run.burn + 1) <= task.burn
    ):
        keeper.rethin(dataclasses.replace(run, burn=task.burn), slice(0))
