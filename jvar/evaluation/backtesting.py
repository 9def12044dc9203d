"""Refitting models at each origin of the past, and scoring what they would have forecast."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jvar.data.aggregation import Aggregates
from jvar.data.dates import Date
from jvar.data.frames import TableLike
from jvar.data.vintages import Vintages
from jvar.evaluation.benchmarks import Benchmark
from jvar.evaluation.bounded import bounds_met, unlike_series, unlike_text
from jvar.evaluation.execution import Job, run_here, run_on_cluster
from jvar.evaluation.own_transforms import TransformsByModel
from jvar.evaluation.plan import Plan, Request, make_plan
from jvar.evaluation.real_time import RealTimePlan, Schedule, make_real_time_plan
from jvar.evaluation.result import assemble, concerns
from jvar.evaluation.store import WindowStore
from jvar.evaluation.window import Outcome, Settings
from jvar.fitting.data_warnings import data_warnings
from jvar.fitting.loop import MOST_SWEEPS
from jvar.fitting.progress import counting_bar, remark
from jvar.forecasting.units import UnitChoice
from jvar.model import VAR
from jvar.results.batches import SeriesChoice
from jvar.results.folders import StorePath, exclusive, local_path
from jvar.results.memory import require_memory
from jvar.sampling.choice import SOLVERS
from jvar.settings import SettingError, require_choice, require_count, require_number, require_seed, setting

if TYPE_CHECKING:
    from distributed import Client


def backtest(
    models: Mapping[str, VAR | Benchmark],
    data: TableLike | Vintages,
    *,
    start: Date,
    end: Date | None = None,
    horizon: int = 1,
    series: SeriesChoice = None,
    columns: Mapping[str, Sequence[str]] | None = None,
    window: int | None = None,
    transforms: TransformsByModel | None = None,
    units: UnitChoice = None,
    exog: TableLike | None = None,
    aggregate: Aggregates | None = None,
    origins: str | Sequence[Date] | None = None,
    refit: int | str | None = None,
    release: str | None = None,
    draws: int = 1000,
    burn: int = 1000,
    warm_burn: int | None = None,
    block: int = 10,
    thin: int = 1,
    chains: int = 2,
    paths: int = 8,
    intervals: Sequence[float] = (0.68, 0.9),
    seed: int = 0,
    solver: str = "auto",
    store: StorePath | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit each model to the data up to each origin, and score its forecasts of what came next.

    Args:
        models: `VAR`s and benchmarks (`AR`, `RandomWalk`), by name.
        data: As in `fit`, or real-time data from `read_vintages`. An origin is then a day, and sees its own vintage.
        start: The first date forecast. The first origin is the date before it. On vintages, the first origin itself.
        end: The last date forecast one step ahead; by default the last of the data. On vintages, the last origin.
        horizon: Score forecasts of 1 to this many steps. On vintages, step 1 is each series' first period that is
            not yet published, and steps are the series' own months, quarters or years.
        series: The series to score; by default those that every model has.
        columns: The series that a model uses, by its name; all of them for a model left out.
        window: The rows in a rolling window, lags included. By default windows expand.
        transforms: As in `fit`. A key that names a model gives that model its own, for all its series or by name:
            `{"gdp": "logdiff", "levels": {"gdp": "log"}}`.
        units: The units of the forecasts and of all scores, as in `forecast`. By default they are those of the
            transformed series, which must then be the same in every model. A series in logarithms can be scored
            as a "level" or as growth, and any other as a "level" or a "change".
        exog: Exogenous series for every VAR. Their later values count as known at each origin.
        aggregate: As in `fit`. Such a series is scored at its own frequency, and a benchmark forecasts it there.
        origins: On vintages, the days of the forecasts, as a list or a frequency of pandas such as "W-FRI". By
            default, the day of every vintage.
        refit: How often a VAR is fitted: at every so many origins, or at the first of each month, quarter or year
            ("M", "Q", "Y"). In between it is brought up to date by `update`. By default 1, and on vintages "Q". A
            model with `drift` cannot be updated, and is fitted at every origin.
        release: On vintages, score against each value's "first" release, which is the default, or the "latest".
        draws: The draws to score in each chain and window.
        burn: The sweeps to discard in the first window of a block, and after a surprise in the data.
        warm_burn: The sweeps to discard in other windows; by default a tenth of `burn`.
        block: The number of windows in which each starts from the one before. 1 starts all afresh.
        thin: Keep one sweep in this many.
        chains: The number of chains.
        paths: The paths of future volatility for each draw.
        intervals: The probabilities of the central intervals whose coverage is recorded.
        seed: The same seed repeats a backtest bit for bit, on the same kind of CPU and versions.
        solver: As in `fit`.
        store: A folder for finished windows. The same call again resumes, and may add models.
        client: A `distributed.Client`, to run blocks side by side on a Dask cluster.
        progress: Whether to show a progress bar; by default, in terminals and notebooks.

    Returns:
        A Dataset with `joint_log_score` (model, origin, horizon), and with `log_score`, `crps`, `error` and
        `pit`, which add the dimension `series`. docs/backtests.md lists the other variables.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}  # A jvar.VAR goes in likewise.
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> result["joint_log_score"].shape
        (2, 12, 1)
    """
    require_count("burn", burn, 0)
    warm_burn = burn // 10 if warm_burn is None else warm_burn
    settings = Settings(horizon, window, draws, burn, warm_burn, block, thin, chains, paths, seed, solver)
    levels = np.ravel(intervals).tolist()
    for level in levels:
        require_number("intervals", level, below=1, subject="Each of intervals")
    if client is not None and not hasattr(client, "scheduler_info"):
        raise SettingError(
            "client", f"client must be a distributed.Client, such as Client(address), not {client!r}."
        )
    folder = None if store is None else local_path(store)
    request = Request(models, data, start, end, series, columns, transforms, units, exog)
    plan = _plan(request, Schedule(aggregate, origins, refit, release), _checked(settings))
    cells = len(plan.models) * len(plan.labels) * horizon * len(plan.series)
    require_memory(
        256 * cells,
        "The scores",
        f"choose fewer with {setting('series')}, {setting('horizon')} or {setting('start')}",
    )
    _check_first_windows(plan)
    if unlike := unlike_series(bounds_met(plan.models, plan.series, plan.outcomes)):
        warnings.warn(unlike_text(unlike), stacklevel=2)
    with ExitStack() as stack:
        if folder is not None:
            stack.enter_context(exclusive(folder))
        windows = _run(plan, None if folder is None else WindowStore(folder, plan), client, progress)
    outcomes = {name: plan.by_origin([windows[name, one] for one in plan.origins]) for name in plan.models}
    if all(outcome.failure for own in outcomes.values() for outcome in own):
        name = next(iter(plan.models))
        raise ValueError(f"Every window failed. The last of {name}: {outcomes[name][-1].failure}")
    result = assemble(plan, outcomes, sorted(set(levels)))
    for concern in concerns(result):
        warnings.warn(concern, stacklevel=2)
    return result


def _plan(request: Request, schedule: Schedule, settings: Settings) -> Plan | RealTimePlan:
    if isinstance(request.data, Vintages):
        return make_real_time_plan(request, schedule, settings)
    for name, value in (("origins", schedule.origins), ("release", schedule.release)):
        if value is not None:
            raise SettingError(
                name,
                f"{setting(name)} is for real-time data; leave it out, or give what jvar.read_vintages returns.",
            )
    if schedule.refit in (None, 1) and schedule.aggregate is None:
        return make_plan(request, settings)
    return make_real_time_plan(request, schedule, settings)


def _checked(settings: Settings) -> Settings:
    """The settings with Python's own integers, which a store can hold."""
    require_seed(settings.seed)
    require_choice("solver", settings.solver, SOLVERS)
    counts = {name: value for name, value in dataclasses.asdict(settings).items() if name != "solver"}
    if settings.window is None:
        del counts["window"]
    for name, value in counts.items():
        require_count(name, value, 0 if name in ("burn", "warm_burn", "seed") else 1)
    if max(settings.burn, settings.warm_burn) + settings.draws * settings.thin >= MOST_SWEEPS:
        raise ValueError("burn + draws × thin is over two billion sweeps; lower them.")
    return dataclasses.replace(settings, **{name: int(value) for name, value in counts.items()})


def _check_first_windows(plan: Plan | RealTimePlan) -> None:
    """Give each model the warnings that `fit` would give of the data in its first window."""
    for name, model in plan.models.items():
        if isinstance(model, VAR) and (panel := plan.first_panel(name)) is not None:
            for text in data_warnings(model, panel):
                warnings.warn(f"{name}: {text}", stacklevel=3)


def _run(
    plan: Plan | RealTimePlan, store: WindowStore | None, client: "Client | None", progress: bool | None
) -> dict[tuple[str, int], Outcome]:
    outcomes, jobs = {}, []
    for block in (block for name in plan.models for block in plan.blocks(name)):
        done = [] if store is None else store.finished(block)
        outcomes |= {(window.name, window.origin): one for window, one in zip(block, done, strict=False)}
        jobs.append(Job(block[len(done) :], done[-1] if done else None))
    total = len(plan.models) * len(plan.origins)
    if outcomes:
        remark(
            progress, f"Resuming the backtest: its store holds {len(outcomes):,} of the {total:,} windows."
        )
    with (
        counting_bar(
            progress, "Backtest", "windows", total, len(outcomes), speed_estimate_period=3600
        ) as report,
        closing(run_here(jobs) if client is None else run_on_cluster(jobs, client)) as run,
    ):
        for window, outcome in run:
            if store is not None:
                store.save(window, outcome)
            outcomes[window.name, window.origin] = dataclasses.replace(outcome, carry=None)
            report(len(outcomes), "Backtest")
    return outcomes
