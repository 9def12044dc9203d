"""jvar fit"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Group, Parameter

import jvar
from jvar.cli.data_options import DataOptions, read_exog
from jvar.cli.model_options import ModelOptions
from jvar.cli.several_files import Chosen
from jvar.fitting.resumption import stored_run
from jvar.report.concerns import noting
from jvar.results.folders import local_path
from jvar.results.origin import Origin, record_origin

_DRAWS = 1000
_RUN = Parameter(group=Group("Run", sort_key=1.5))


def fit(
    file: Path,
    /,
    *others: Path,
    store: Annotated[Path | None, _RUN] = None,
    data: DataOptions | None = None,
    model: ModelOptions | None = None,
    exog: Annotated[Path | None, _RUN] = None,
    draws: Annotated[int | None, _RUN] = None,
    burn: Annotated[int | None, _RUN] = None,
    thin: Annotated[int | None, _RUN] = None,
    until: Annotated[str | None, _RUN] = None,
    minutes: Annotated[float | None, _RUN] = None,
    chains: Annotated[int | None, _RUN] = None,
    seed: Annotated[int | None, _RUN] = None,
    solver: Annotated[str, _RUN] = "auto",
    single_precision: Annotated[bool, _RUN] = False,
    keep_local: Annotated[bool, _RUN] = False,
    progress: Annotated[bool | None, _RUN] = None,
) -> None:
    """Fit a model to a data file, and write the draws to a store.

    Without --draws, --burn or --thin, the run goes on until it has converged, for at most half an hour. The same
    command again resumes a run that was interrupted or ran out of time, and a larger --draws extends one.

    Args:
        file: Delimited text, Excel, Stata, Parquet, MATLAB or R. FRED-MD and FRED-QD files are recognised.
        others: Further files, which may have other frequencies; see --aggregate.
        store: Where to write the draws. By default, the first file's name with .zarr, in the current folder.
        exog: A file of exogenous series, matched by date.
        draws: The draws to keep in each chain; by default 1000.
        burn: The sweeps to discard first; by default 1000.
        thin: Keep one sweep in this many; by default 1.
        until: With converged, run on until jvar diagnose is satisfied, raising --burn and --thin as needed.
        minutes: How long such a run may take; by default 30.
        chains: The number of chains; by default 4.
        seed: The same seed repeats a run.
        solver: auto, precision, bhattacharya, collapsed or joint. All give the same posterior.
        single_precision: Run the collapsed solver's largest sums in single precision.
        keep_local: Also keep each lag coefficient's prior variance.
        progress: Show a progress bar. By default, in a terminal.
    """
    with noting() as warned:
        selection = (data or DataOptions()).read(file, *others)
    store = store or Path(f"{file.stem}.zarr")
    model = model or ModelOptions()
    built = model.build_as_first_released(selection.data.columns)
    if stored_run(local_path(store), built) is None:
        built = model.build(selection.data.columns)
    given = {
        "draws": draws,
        "burn": burn,
        "thin": thin,
        "until": until,
        "minutes": minutes,
        "chains": chains,
        "seed": seed,
    }
    run = {name: value for name, value in given.items() if value is not None}
    run |= {
        "solver": solver,
        "progress": progress,
        "single_precision": single_precision,
        "keep_local": keep_local,
    }
    origin = Origin(", ".join(one.name for one in (file, *others)), tuple(warned))
    result = fit_and_record(built, selection, origin, store, read_exog(exog), run)
    print(f"{result}\n\nThe draws are in {store}.\n", flush=True)
    print(jvar.diagnose(result))


def fit_and_record(
    model: jvar.VAR,
    selection: Chosen,
    origin: Origin,
    store: Path,
    exog: pd.DataFrame | None,
    run: dict[str, Any],
) -> jvar.Fit:
    """Fit a model into a store, which also records where the data came from. `run` holds the settings that were given."""
    settings = _run_settings(run, store, model)
    result = jvar.fit(
        model,
        selection.data,
        transforms=selection.transforms,
        aggregate=selection.aggregate,
        exog=exog,
        store=store,
        **settings,
    )
    record_origin(local_path(store), origin)
    return dataclasses.replace(result, _origin=origin)


def _run_settings(given: dict[str, Any], store: Path, model: jvar.VAR) -> dict[str, Any]:
    """Without a length, a run goes on until it has converged. A store supplies the settings that are not given."""
    run, draws = stored_run(local_path(store), model) or (None, 0)
    open_ended = bool(given.keys() & {"until", "minutes"}) or not (
        given.keys() & {"draws", "burn", "thin"} or (run and not run.until)
    )
    own: dict[str, Any] = {"until": "converged"} if open_ended else {}
    if run is not None:
        own |= {"chains": run.chains, "seed": run.seed, "draws": run.until or max(draws, _DRAWS)}
        own |= {} if open_ended else {"burn": run.burn, "thin": run.thin}
    return own | given
