"""The front door."""

import time
import warnings

from jaxtyping import PyTree

from jvar.data.aggregation import Aggregates
from jvar.data.dates import listing
from jvar.data.frames import TableLike
from jvar.data.transforms import Transforms
from jvar.fitting.loop import MOST_SWEEPS, SamplingError
from jvar.fitting.resumption import run_fingerprint, stored_run
from jvar.fitting.running import Task, run_task
from jvar.fitting.sampler import Sampler, checked_panel, make_sampler
from jvar.fitting.sinks import MemoryKeeper
from jvar.fitting.starting import Start, carry_over, start_of
from jvar.fitting.streaming import fit_in_store
from jvar.model import VAR
from jvar.regression import Solver
from jvar.results.batches import draw_shape, select_draws
from jvar.results.convergence import ESS_LIMIT, ConvergenceWarning
from jvar.results.error_shocks import mean_log_variance
from jvar.results.fingerprint import fingerprint
from jvar.results.fit import Fit, Run
from jvar.results.folders import StorePath, local_path
from jvar.results.model_json import call_text
from jvar.results.short_chains import starts_for
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.choice import SOLVERS
from jvar.sampling.cluster import is_leader, require_agreement
from jvar.sampling.program import retrace_foreign_code
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError, require_choice, require_count, require_number, require_seed, setting

_MINUTES = 30


def fit(
    model: VAR,
    data: TableLike,
    *,
    transforms: Transforms | None = None,
    exog: TableLike | None = None,
    aggregate: Aggregates | None = None,
    draws: int = 1000,
    burn: int = 1000,
    thin: int = 1,
    until: str | None = None,
    minutes: float | None = None,
    chains: int | None = None,
    seed: int = 0,
    solver: str | Solver = "auto",
    sweep: Sweep | None = None,
    init: Fit | None = None,
    store: StorePath | None = None,
    progress: bool | None = None,
    single_precision: bool = False,
    keep_local: bool = False,
) -> Fit:
    """Draw from the posterior of a model.

    Args:
        model: A `VAR`.
        data: A DataFrame or a 2-D array, oldest row first. Missing values are drawn by the sampler. Or a list
            of DataFrames, which may have different frequencies.
        transforms: Transformations by series name, as names or FRED codes. `data` then holds levels.
        exog: Exogenous series, matched by date.
        aggregate: For each quarterly or annual series among more frequent ones, whether it is the "mean", "sum" or
            "last" of its level over the period, as in `{"gdp": "mean"}`. Its values stand in each period's last
            row, or in a table of their own. The model has the series in every row, and each draw of those rows
            reproduces the published values. In logarithms, the mean is geometric.
        draws: The draws to keep in each chain.
        burn: The sweeps to discard first.
        thin: Keep one sweep in this many.
        until: "converged" runs on until `diagnose` is satisfied. It raises `burn` and `thin` as needed, and keeps
            `draws` draws, so memory does not grow. A run in `store` goes on from where it is, with
            its own `burn` and `thin` and all its draws.
        minutes: How long such a run may take, by default 30. After that it returns what it has, with a warning.
        chains: The number of chains, which start apart and run side by side: 4, or as many as `init` has. From 32
            on they share 16 starting points, so that `diagnose` can judge them even if they are short.
        seed: The same seed repeats a run bit for bit on a CPU, with the same machine and versions. On a GPU it need not.
        solver: "precision", "bhattacharya", "collapsed", "joint", or "auto" to choose by the model and the data.
            All give the same posterior. `ConjugateMinnesota` has a direct sampler, and ignores this. It can also be a
            `jvar.regression.Solver` of your own.
        sweep: A `jvar.sampling.Sweep` with blocks of your own.
        init: An earlier fit of the same model and series. The chains start where its chains ended, so they need
            only a short `burn`. The data may be longer, shorter or revised.
        store: A path to stream the draws to. The same call again resumes, and a larger `draws` extends.
        progress: Whether to show a progress bar; by default, in terminals and notebooks.
        single_precision: Run the collapsed solver's largest sums in single precision.
        keep_local: Also keep each lag coefficient's prior variance, as `prior_variance`.

    Ctrl-C keeps what was drawn: in the store if there is one, and otherwise in a shorter fit that is
    returned with a warning.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, until="converged", progress=False)
        >>> jvar.diagnose(fit).converged
        True
    """
    deadline = _deadline(until, minutes)
    if chains is None:
        earlier = getattr(init, "_checkpoint", None)
        chains = 4 if earlier is None else int(earlier.chains)
    for name, value, minimum in (
        ("draws", draws, 1),
        ("burn", burn, 0),
        ("thin", thin, 1),
        ("chains", chains, 1),
    ):
        require_count(name, value, minimum)
    if burn + draws * thin >= MOST_SWEEPS:
        raise ValueError(f"burn + draws × thin is {burn + draws * thin:,} sweeps; keep it under two billion.")
    require_seed(seed)
    require_choice("single_precision", single_precision, (True, False))
    require_choice("keep_local", keep_local, (True, False))
    panel, asked_burn = checked_panel(model, data, transforms, exog, aggregate), int(burn)
    starts, tied_holes = starts_for(chains) if init is None else 0, True
    if store is not None and (stored := stored_run(local_path(store), model)):
        starts, tied_holes = stored[0].starts, stored[0].tied_holes
        # "auto" goes on with the solver that began the store, which another version may have chosen.
        if (
            solver == "auto"
            and stored[0].solver in SOLVERS
            and stored[0].single_precision == single_precision
        ):
            solver = stored[0].solver
        if until:
            # Every stored draw counts: none may be thinned away because fewer were asked for.
            burn, thin, draws = stored[0].burn, stored[0].thin, max(draws, stored[1])
    if until and chains * draws < 2 * ESS_LIMIT:
        warnings.warn(
            f"{chains} chains of {draws} draws can hardly hold the {ESS_LIMIT} effective ones that convergence needs; "
            f"raise {setting('draws')}.",
            stacklevel=2,
        )
    retrace_foreign_code()
    with sampling_context():
        sampler = make_sampler(
            model, panel, Options(solver, sweep, single_precision, keep_local, free_holes=not tied_holes)
        )
        start = None if init is None else start_of(init, model, panel)
        run = Run(
            *map(int, (chains, burn, thin, seed)),
            solver=sampler.solver,
            single_precision=single_precision,
            keep_local=keep_local,
            sweep=None if sweep in (None, Sweep()) else call_text(sweep, shorten=False),
            init=None if start is None else fingerprint(start.checkpoint.arrays),
            until=int(draws) if until else 0,
            starts=starts,
            tied_holes=tied_holes,
        )
        carried = {} if start is None else _carried(sampler, start, run.chains)
        require_agreement(
            lambda: run_fingerprint(sampler, run, int(draws), store is not None),
            "The processes of this job were given different models, data or settings; make the same call in each.",
        )
        task = Task(int(draws), carried, progress if is_leader() else False, deadline, asked_burn)
        result, in_time = (
            _fit_in_memory(sampler, run, task)
            if store is None
            else fit_in_store(sampler, run, task, local_path(store))
        )
    if not in_time:
        _say_out_of_time(result, store)
    elif until and result.posterior.sizes["draw"] == draws:
        result._notes.add("judged")
    _voice_concerns(result)
    return result


def _deadline(until: str | None, minutes: float | None) -> float | None:
    require_choice("until", until, (None, "converged"))
    if until is None:
        if minutes is not None:
            raise SettingError(
                "minutes",
                f"{setting('minutes')} limits a run with {setting('until', 'converged')}; add that.",
            )
        return None
    minutes = _MINUTES if minutes is None else minutes
    require_number("minutes", minutes)
    return time.monotonic() + 60 * minutes


def _say_out_of_time(result: Fit, store: StorePath | None) -> None:
    chains, draws = draw_shape(result)
    cure = (
        f"Raise {setting('draws')}: so few cannot be shown to have converged."
        if result._run and chains * result._run.until < 2 * ESS_LIMIT
        else f"Allow more {setting('minutes')}, and pass this fit as {setting('init')} to start where it ended."
        if store is None
        else "The same call again goes on from there."
    )
    warnings.warn(
        f"The time ran out before the run was shown to have converged. It has {draws} draws of "
        f"each chain; jvar's diagnose says how far it has come. {cure}",
        ConvergenceWarning,
        stacklevel=3,
    )


def _carried(sampler: Sampler, start: Start, chains: int) -> dict[str, PyTree]:
    carried, afresh = carry_over(sampler, start, chains)
    if afresh:
        warnings.warn(
            f"{listing(afresh)} cannot carry over from init, and will start afresh; allow a full burn-in, or give "
            "the class a method carry_over.",
            stacklevel=3,
        )
    if chains > start.checkpoint.chains:
        warnings.warn(
            f"init has {start.checkpoint.chains} of the {chains} chains, so some start together, and their "
            "agreement says less about convergence.",
            stacklevel=3,
        )
    return carried


def _fit_in_memory(sampler: Sampler, run: Run, task: Task) -> tuple[Fit, bool]:
    keeper, in_time = MemoryKeeper(sampler, run, task.draws), True
    try:
        in_time = run_task(sampler, keeper, task)
    except SamplingError as error:
        error.fit = keeper.fit()
        error.add_note(f"The error's `fit` holds the {keeper.count} earlier draws of each chain.")
        raise
    except KeyboardInterrupt:
        if not keeper.count:
            raise
        warnings.warn(
            f"Interrupted: the fit has {keeper.count} of the {task.draws} draws asked for in each chain.",
            stacklevel=3,
        )
    return keeper.fit(), in_time


def _voice_concerns(result: Fit) -> None:
    for concern in result.model.errors.concerns(lambda: mean_log_variance(select_draws(result, 200))):
        warnings.warn(concern, stacklevel=3)
