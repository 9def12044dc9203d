"""jvar counterfactual"""

import shlex
from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import Parameter

import jvar
from jvar.cli.identification import SchemeOptions
from jvar.cli.messages import warn_unless_converged
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import check_outputs, print_written, save_chart, save_table
from jvar.cli.printing import print_by_series, print_shocks, rounding_note
from jvar.forecasting.tables import MCSE
from jvar.results.store import load
from jvar.structural.counterfactuals import changed_rows


def counterfactual(
    store: Path,
    /,
    *,
    scenario: Path,
    shocks: Words = None,
    series: Words = None,
    units: Words = None,
    condition_units: Words = None,
    sheet: int | str | None = None,
    start: str | None = None,
    end: str | None = None,
    at: str | None = None,
    quantiles: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    draws: int | None = None,
    mcse: Annotated[bool, Parameter(negative=())] = False,
    seed: int = 0,
    scheme: SchemeOptions | None = None,
) -> None:
    """Print history as it would have been, had chosen shocks given some series another path.

    Args:
        store: What `jvar fit` wrote.
        scenario: A CSV or Excel file of conditions on past dates, laid out as for `jvar forecast`.
        shocks: The shocks that change. They need no naming if the scheme identifies only one.
        series: The series to give. By default all, of which the screen and the chart show twelve.
        units: model, level, change, annualized or yoy, for all series or as NAME=UNITS. Growth is in percent.
        condition_units: The units of the conditions, like --units. A transformed series needs them.
        sheet: The conditions' sheet in a workbook, by name or by position from 0.
        start: A date before the first condition, from which the shocks may change.
        end: The last date to give. By default twelve dates after the shocks last change, or as many as they
            change on.
        at: The date at which sign restrictions hold. By default, the last.
        quantiles: The table's quantiles, such as 0.1 0.9.
        output: Also write the table, with all digits, to this .csv or .xlsx file.
        plot: Also draw a chart, to this .png, .pdf or .svg file.
        draws: The number of draws to use from each chain. By default, all.
        mcse: Also give each number's Monte Carlo error: how far other seeds would typically move it.
        seed: The seed of the rotations for signs, and of the bootstrap for an instrument.
    """
    scheme = scheme or SchemeOptions()
    check_outputs(output, plot, [scenario, scheme.instrument])
    fit = load(store)
    known = list(fit.data.columns)
    identify = scheme.build(known)
    names = identify.shock_names(fit)
    if not shocks and len(names) > 1:
        raise ValueError(
            f"Name the shocks that change with --shocks, such as --shocks {shlex.quote(names[-1])}."
        )
    shared = {"series": split_names(series, known), "units": by_name(units, known, "--units"), "draws": draws}
    paths = jvar.counterfactual(
        fit,
        jvar.read_scenario(scenario, sheet=sheet),
        identify=identify,
        shocks=split_names(shocks, names),
        condition_units=by_name(condition_units, known, "--condition-units"),
        start=start,
        at=at,
        seed=seed,
        **shared,
    )
    shown = paths.isel(time=changed_rows(paths, end))
    data = jvar.imputed(fit, shadow=bool(fit.model.lower_bound), **shared).sel(time=shown.get_index("time"))
    table = jvar.scenario_table(shown, data, *([quantiles] if quantiles else []), mcse=True)
    table.columns = table.columns.str.replace("baseline", "data").str.replace("scenario", "counterfactual")
    if fit.transforms:
        table["transformation"] = table.index.get_level_values("series").map(fit.transforms)
    warn_unless_converged(fit)
    # The files come first, so that a reader such as `head` cannot stop them from being written.
    if output is not None:
        save_table(table, output, mcse)
    if plot is not None:
        save_chart(jvar.plot.counterfactual(fit, paths, shared["series"], end=end), plot)
    shadows = " For a series with a lower bound, both are its shadow." * bool(fit.model.lower_bound)
    print(f"The data, and the counterfactual's median and quantiles.{shadows}\n")
    print_by_series(_shortened(table), bool(series), mcse)
    print_shocks(paths)
    print(rounding_note(mcse))
    print_written(output, plot)


def _shortened(table: pd.DataFrame) -> pd.DataFrame:
    """Data have no Monte Carlo error, so a growth rate would be printed with all its digits. Five are kept."""
    names = [name for name in table if f"{name}{MCSE}" in table]
    exact = table[[f"{name}{MCSE}" for name in names]].to_numpy() <= 1e-9 * table[names].abs().to_numpy()
    return table.assign(**table[names].mask(exact, table[names].map(lambda value: float(f"{value:.5g}"))))
