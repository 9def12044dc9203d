"""jvar report"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jvar
from jvar.cli.data_options import read_exog
from jvar.cli.messages import say
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import require_writable
from jvar.forecasting.enough_paths import enough_paths
from jvar.report.sections import render


def report(
    store: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    series: Words = None,
    horizon: int = 8,
    units: Words = None,
    exog: Path | None = None,
    title: str | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> None:
    """Write one self-contained HTML page: model, data, convergence, forecasts, volatility and coefficients.

    Args:
        store: What `jvar fit` wrote.
        output: The page. By default, the store's name with .html, in the current folder.
        series: The series that get panels of their own. By default, the first twelve. Tables cover all.
        horizon: The number of dates to forecast.
        units: The forecasts' units: model, level, change, annualized or yoy, for all series or as NAME=UNITS.
        exog: A file with the future values of the exogenous series, if the model has any.
        title: The page's heading. By default, the store's name.
        paths: The number of paths for each draw. By default, as many as `jvar forecast` takes.
        seed: The seed of the forecasts.
    """
    fit, name = jvar.load(store), store.resolve().stem
    known, output = list(fit.data.columns), output or Path(f"{name}.html")
    require_writable(output, [exog])
    simulated = None
    if fit.exog is not None and exog is None:
        say("Warning: the page has no forecasts; give the exogenous series' future values with --exog.")
    else:
        paths = enough_paths(fit, horizon) if paths is None else paths
        simulated = jvar.forecast(
            fit, horizon, units=by_name(units, known, "--units"), exog=read_exog(exog), paths=paths, seed=seed
        )
    output.write_text(render(fit, simulated, title or name, split_names(series, known)), encoding="utf-8")
    print(f"Wrote {output}.")
