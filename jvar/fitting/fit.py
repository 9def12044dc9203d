"""The front door."""

import warnings
from typing import Any

from jaxtyping import PyTree

from jvar.data.dates import listing
from jvar.fitting.loop import SamplingError, sample
from jvar.fitting.progress import progress_bar
from jvar.fitting.resumption import run_fingerprint, stored_solver
from jvar.fitting.sampler import Sampler, checked_panel, make_sampler
from jvar.fitting.sinks import MemorySink
from jvar.fitting.starting import Start, carry_over, start_of
from jvar.fitting.streaming import fit_in_store
from jvar.model import VAR
from jvar.regression import Solver
from jvar.results.batches import select_draws
from jvar.results.error_shocks import mean_log_variance
from jvar.results.fingerprint import fingerprint
from jvar.results.fit import Fit, Run
from jvar.results.folders import StorePath, local_path
from jvar.results.model_json import call_text
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.cluster import is_leader, require_agreement
from jvar.sampling.sweep import Sweep
from jvar.settings import require_choice, require_count, require_seed


def fit(
    model: VAR,
    data: Any,
    *,
    transforms: Any = None,
    exog: Any = None,
    draws: int = 1000,
    burn: int = 1000,
    thin: int = 1,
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
        data: A DataFrame or a 2-D array, oldest row first. Missing values are drawn by the sampler.
        transforms: Transformations by series name, as names or FRED codes. `data` then holds levels.
        exog: Exogenous series, matched by date.
        draws: The draws to keep in each chain.
        burn: The sweeps to discard first.
        thin: Keep one sweep in this many.
        chains: The number of chains, which start apart and run side by side: 4, or as many as `init` has.
        seed: The same seed repeats a run bit for bit, on the same machine, versions and devices.
        solver: "precision", "bhattacharya", "collapsed", or "auto" to choose by shape and prior. All give
            the same posterior. `ConjugateMinnesota` has a direct sampler, and ignores this. It can also be a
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
    """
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
    if burn + draws * thin >= 2**31:
        raise ValueError(f"burn + draws × thin is {burn + draws * thin:,} sweeps; keep it under two billion.")
    require_seed(seed)
    require_choice("single_precision", single_precision, (True, False))
    require_choice("keep_local", keep_local, (True, False))
    panel = checked_panel(model, data, transforms, exog)
    if solver == "auto" and store is not None:
        solver = stored_solver(local_path(store), model, single_precision)
    with sampling_context():
        sampler = make_sampler(model, panel, Options(solver, sweep, single_precision, keep_local))
        start = None if init is None else start_of(init, model, panel)
        run = Run(
            *map(int, (chains, burn, thin, seed)),
            solver=sampler.solver,
            single_precision=single_precision,
            keep_local=keep_local,
            sweep=None if sweep in (None, Sweep()) else call_text(sweep, shorten=False),
            init=None if start is None else fingerprint(start.checkpoint.arrays),
        )
        carried = {} if start is None else _carried(sampler, start, run.chains)
        require_agreement(
            lambda: run_fingerprint(sampler, run, int(draws), store is not None),
            "The processes of this job were given different models, data or settings; make the same call in each.",
        )
        progress = progress if is_leader() else False
        if store is None:
            result = _fit_in_memory(sampler, run, int(draws), carried, progress)
        else:
            result = fit_in_store(sampler, run, int(draws), carried, progress, local_path(store))
    _voice_concerns(result)
    return result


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


def _fit_in_memory(
    sampler: Sampler, run: Run, draws: int, carried: dict[str, PyTree], progress: bool | None
) -> Fit:
    sink = MemorySink(sampler, run, draws)
    try:
        with progress_bar(progress, run.burn, run.burn + draws * run.thin, 0) as report:
            sample(sampler, run, draws, sink, carried=carried, report=report)
    except SamplingError as error:
        error.fit = sink.fit()
        error.add_note(
            f"The error's `fit` holds the {error.fit.posterior.sizes['draw']} earlier draws of each chain."
        )
        raise
    except KeyboardInterrupt:
        if not (kept := sink.fit().posterior.sizes["draw"]):
            raise
        warnings.warn(
            f"Interrupted: the fit has {kept} of the {draws} draws asked for in each chain.", stacklevel=3
        )
    return sink.fit()


def _voice_concerns(result: Fit) -> None:
    for concern in result.model.errors.concerns(lambda: mean_log_variance(select_draws(result, 200))):
        warnings.warn(concern, stacklevel=3)
