"""jvar forecast"""

from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from cyclopts import Parameter

import jvar
from jvar.cli.data_options import read_exog
from jvar.cli.identification import SchemeOptions
from jvar.cli.messages import warn_unless_converged
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import check_outputs, print_written, save_chart, save_table
from jvar.cli.printing import print_by_series, print_shocks, rounding_note
from jvar.data.dates import listing
from jvar.forecasting.enough_paths import enough_paths
from jvar.results.fit import Fit
from jvar.results.store import load


def forecast(
    store: Path,
    /,
    *,
    horizon: int = 8,
    frequency: str | None = None,
    series: Words = None,
    units: Words = None,
    exog: Path | None = None,
    scenario: Path | None = None,
    condition_units: Words = None,
    shocks: Words = None,
    sheet: int | str | None = None,
    quantiles: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    draws: int | None = None,
    paths: int | None = None,
    mcse: Annotated[bool, Parameter(negative=())] = False,
    shadow: Annotated[bool, Parameter(negative=())] = False,
    seed: int = 0,
    scheme: SchemeOptions | None = None,
) -> None:
    """Print the quantiles of a forecast, or of a scenario beside its baseline.

    A series that ends before the others starts with its nowcasts. The screen shows only the digits that
    the Monte Carlo error supports.

    Args:
        store: What `jvar fit` wrote.
        horizon: The number of dates to forecast.
        frequency: Q or Y, for the calendar quarters or years that those dates complete, from average levels.
        series: The series to forecast. By default all, of which the screen and the chart show twelve.
        units: model, level, change, annualized or yoy, for all series or as NAME=UNITS. Growth is in percent.
            Years also have q4q4.
        exog: A file with the future values of the exogenous series, if the model has any.
        scenario: A CSV or Excel file of conditions: dates in the first column and a column for each series,
            empty where free; or the columns series, date and value, and optionally until, sd, units, and
            above and below for a range. A series can be a sum, such as `long - short`.
        condition_units: The units of the scenario, like --units. A transformed series needs them.
        shocks: The only shocks that move to meet the scenario. By default all do, or with a scheme of
            identification, all that it identifies.
        sheet: The scenario's sheet in a workbook, by name or by position from 0.
        quantiles: The table's quantiles, such as 0.1 0.5 0.9.
        output: Also write the table, with all digits, to this .csv or .xlsx file.
        plot: Also draw a chart, to this .png, .pdf or .svg file.
        draws: The number of draws to use from each chain. By default, all.
        paths: The number of paths for each draw. By default, enough for 100,000 in all, or fewer in a large
            model.
        mcse: Also give each number's Monte Carlo error: how far other seeds would typically move it.
        shadow: For a series with a lower bound, give its shadow, which goes under the bound.
        seed: The seed of the paths.
    """
    scheme = scheme or SchemeOptions()
    by_cause = bool(shocks) or scheme != SchemeOptions()
    check_outputs(output, plot, inputs=[exog, scenario, scheme.instrument])
    if scenario is None and by_cause:
        raise ValueError(
            "--shocks and their identification describe a scenario; give its file with --scenario."
        )
    if scenario is None and (condition_units or sheet is not None):
        raise ValueError("--condition-units and --sheet describe a scenario; give its file with --scenario.")
    fit = load(store)
    known = list(fit.data.columns)
    shared = {
        "series": split_names(series, known),
        "units": by_name(units, known, "--units"),
        "exog": read_exog(exog),
        "draws": draws,
        "paths": enough_paths(fit, horizon, draws) if paths is None else paths,
        "seed": seed,
        "frequency": frequency and frequency.upper(),
        "shadow": shadow,
    }
    if scenario is None:
        simulated, baseline = jvar.forecast(fit, horizon, **shared), None
    else:
        conditions = jvar.read_scenario(scenario, sheet=sheet)
        stated = by_name(condition_units, known, "--condition-units")
        cause: dict[str, Any] = {}
        if by_cause:
            identify = scheme.build(known)
            cause = {"identify": identify, "shocks": split_names(shocks, identify.shock_names(fit))}
        simulated = jvar.forecast(
            fit, horizon, conditions=conditions, condition_units=stated, **cause, **shared
        )
        # A scheme that reweights the draws must reweight the baseline's too.
        baseline = jvar.forecast(
            fit, horizon, **(cause if "source_draw" in simulated.coords else {}), **shared
        )
    table = jvar.forecast_table(fit, simulated, quantiles or None, baseline=baseline, mcse=True)
    warn_unless_converged(fit)
    # The files come first, so that a reader such as `head` cannot stop them from being written.
    if output is not None:
        save_table(table, output, mcse)
    if plot is not None:
        _draw(fit, simulated, baseline, shared["series"], plot)
    if baseline is not None:
        print("The medians of the baseline and the scenario, and the scenario's quantiles.\n")
    print_by_series(table, bool(series), mcse, None if shadow else fit.model.lower_bound)
    if baseline is not None:
        print_shocks(simulated)
    if shadow:
        print(
            f"For {listing(list(fit.model.lower_bound or {}))}, this is the shadow, which goes under the bound."
        )
    if frequency:
        print(
            "Each period is an average of its rows, and changes and growth rates are those of average levels."
        )
    if slow := [name for name in fit.aggregate or () if name in simulated.indexes["series"]]:
        print(
            f"But {listing(slow)} follow{'s' * (len(slow) == 1)} the rule of --aggregate, as published."
            if frequency
            else f"Single rows of {listing(slow)} are never published; for what is, add --frequency Q or Y."
        )
    count = simulated.sizes["chain"] * simulated.sizes["draw"]
    print(f"Simulated {count:,} paths, {shared['paths']} for each draw.\n{rounding_note(mcse)}")
    print_written(output, plot)


def _draw(
    fit: Fit, paths: xr.DataArray, baseline: xr.DataArray | None, series: list[str] | None, path: Path
) -> None:
    # Matplotlib is slow to import, and most forecasts do not need it.
    from jvar.plot.forecasts import fan
    from jvar.plot.scenarios import scenario

    figure = fan(fit, paths, series) if baseline is None else scenario(fit, paths, baseline, series)
    save_chart(figure, path)
