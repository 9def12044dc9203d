"""jvar demo"""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pandas as pd
from cyclopts import Parameter
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import jvar
from jvar import plot
from jvar.cli.messages import say
from jvar.cli.outputs import check_outputs, save_chart
from jvar.forecasting.enough_paths import enough_paths
from jvar.report.tables import forecast_overview

_HUGE_SERIES, _SHOWN, _HORIZON = 215, 6, 8


class _Example(NamedTuple):
    about: str
    model: jvar.VAR
    data: pd.DataFrame
    run: dict[str, Any]
    units: dict[str, str] | None = None


def demo(
    *,
    huge: Annotated[bool, Parameter(negative=())] = False,
    output: Annotated[Path, Parameter(alias="-o")] = Path("jvar-demo.png"),
    draws: int | None = None,
    burn: int | None = None,
    thin: int | None = None,
) -> None:
    """Fit US data that ship with jvar, print a forecast and the verdict on convergence, and draw a fan chart.

    Args:
        huge: Fit 215 simulated series instead. That runs until it has converged, which takes some minutes.
        output: Where to write the fan chart: a PNG, PDF or SVG file.
        draws: The draws to keep in each chain, instead of the demo's own number.
        burn: The sweeps to discard first.
        thin: Keep one sweep in this many.
    """
    check_outputs(None, output)
    example = _huge() if huge else _us_economy()
    given: dict[str, Any] = {
        name: value
        for name, value in {"draws": draws, "burn": burn, "thin": thin}.items()
        if value is not None
    }
    run: dict[str, Any] = example.run | ({"until": None} if given else {})
    say(f"Fitting {example.about}. The first run also compiles the sampler.")
    fit = jvar.fit(example.model, example.data, chains=2, seed=1, **run | given)
    shown = list(example.data.columns[:_SHOWN])
    paths = jvar.forecast(fit, _HORIZON, units=example.units, series=shown, paths=enough_paths(fit, _HORIZON))
    print(repr(fit).partition("\n\n")[0] + "\n\nForecast: the median, and under it the 90% interval")
    _print_table(forecast_overview(fit, paths, steps=[0, 3, _HORIZON - 1]))
    print(jvar.diagnose(fit))
    save_chart(plot.fan(fit, paths), output)
    print(f"\nWrote the fan chart to {output}. For your own data, see: jvar fit --help")


def _us_economy() -> _Example:
    names = {
        "realgdp": "Real GDP",
        "cpi": "Consumer prices",
        "unemp": "Unemployment",
        "tbilrate": "T-bill rate",
    }
    growing, rates = ["Real GDP", "Consumer prices"], ["Unemployment", "T-bill rate"]
    return _Example(
        "four quarterly US series (statsmodels' public-domain macrodata, from FRED and the BLS)",
        jvar.VAR(2, errors=jvar.CholeskySV(), prior=jvar.Minnesota(), prior_mean=dict.fromkeys(rates, 1)),
        jvar.example_data().loc[:, list(names)].rename(columns=names),
        {"transforms": dict.fromkeys(growing, "logdiff"), "draws": 2000, "burn": 1000, "thin": 2},
        dict.fromkeys(growing, "annualized"),
    )


def _huge() -> _Example:
    # All the simulated series load on all factors, and a sparse prior would hold those in place.
    errors = jvar.FactorSV(factors=4, loadings=jvar.Normal(1), floor=0.02)
    return _Example(
        f"{_HUGE_SERIES} simulated series, and showing the first {_SHOWN}",
        jvar.VAR(4, errors=errors, prior=jvar.Horseshoe(), prior_mean=0),
        jvar.simulate(_HUGE_SERIES, 224, lags=4, factors=4, seed=1).data,
        {"draws": 300, "burn": 600, "thin": 4, "until": "converged"},
    )


def _print_table(frame: pd.DataFrame) -> None:
    table = Table("", box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for name in frame.columns[1:]:
        table.add_column(name.replace(" ", "\n"), justify="right")
    for name, units, *cells in frame.itertuples():
        table.add_row(Text.assemble(name, (f"\n{units}", "dim")), *map(Text, cells))
    Console().print(table)
