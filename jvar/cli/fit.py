"""jvar fit"""

from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

import jvar
from jvar.cli.data_options import DataOptions, read_exog
from jvar.cli.model_options import ModelOptions

_RUN = Parameter(group=Group("Run", sort_key=1.5))


def fit(
    file: Path,
    /,
    *,
    store: Annotated[Path | None, _RUN] = None,
    data: DataOptions | None = None,
    model: ModelOptions | None = None,
    exog: Annotated[Path | None, _RUN] = None,
    draws: Annotated[int, _RUN] = 1000,
    burn: Annotated[int, _RUN] = 1000,
    thin: Annotated[int, _RUN] = 1,
    chains: Annotated[int, _RUN] = 4,
    seed: Annotated[int, _RUN] = 0,
    solver: Annotated[str, _RUN] = "auto",
    single_precision: Annotated[bool, _RUN] = False,
    keep_local: Annotated[bool, _RUN] = False,
    progress: Annotated[bool | None, _RUN] = None,
) -> None:
    """Fit a model to a data file, and write the draws to a store.

    The same command again resumes an interrupted run, and a larger --draws extends it.

    Args:
        file: Delimited text, Excel, Stata or Parquet. FRED-MD and FRED-QD files are recognised.
        store: Where to write the draws. By default, the file's name with .zarr, in the current folder.
        exog: A file of exogenous series, matched by date.
        draws: The draws to keep in each chain.
        burn: The sweeps to discard first.
        thin: Keep one sweep in this many.
        chains: The number of chains.
        seed: The same seed repeats a run.
        solver: auto, precision, bhattacharya or collapsed. All give the same posterior.
        single_precision: Run the collapsed solver's largest sums in single precision.
        keep_local: Also keep each lag coefficient's prior variance.
        progress: Show a progress bar. By default, in a terminal.
    """
    selection = (data or DataOptions()).read(file)
    store = store or Path(f"{file.stem}.zarr")
    result = jvar.fit(
        (model or ModelOptions()).build(selection.data.columns),
        selection.data,
        transforms=selection.transforms,
        exog=read_exog(exog),
        draws=draws,
        burn=burn,
        thin=thin,
        chains=chains,
        seed=seed,
        solver=solver,
        store=store,
        progress=progress,
        single_precision=single_precision,
        keep_local=keep_local,
    )
    print(f"{result}\n\nThe draws are in {store}.\n", flush=True)
    print(jvar.diagnose(result))
