"""jvar nowcast"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from cyclopts import Parameter

import jvar
from jvar.cli.data_options import ReadingOptions, read_exog
from jvar.cli.messages import warn_unless_converged
from jvar.cli.outputs import check_outputs, print_written, save_chart
from jvar.cli.printing import print_by_series
from jvar.cli.several_files import only_once
from jvar.data.dates import future_dates, label
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.data.vintages import Vintages, as_day
from jvar.forecasting.enough_paths import enough_paths
from jvar.forecasting.slower import slower
from jvar.forecasting.tables import MCSE
from jvar.forecasting.units import UNITS
from jvar.nowcasting.newer_data import require_constant
from jvar.nowcasting.news import UNDER_A_BOUND
from jvar.nowcasting.quantities import calendar_of
from jvar.results.batches import select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.store import load

_MOST_PRINTED = 12


def nowcast(
    store: Path,
    /,
    *files: Path,
    series: str | None = None,
    date: str | None = None,
    units: str | None = None,
    as_of: str | None = None,
    since: str | None = None,
    exog: Path | None = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    save: Path | None = None,
    draws: int | None = None,
    seed: int = 0,
    reading: ReadingOptions | None = None,
) -> None:
    """Bring a fit up to newer data, and print a nowcast with the news that moved it.

    The parameters stay those of the store, so nothing is estimated or compiled.

    Args:
        store: What `jvar fit` wrote, or an earlier --save.
        files: The whole history as now published, in the form in which jvar fit got it; or real-time data.
        series: The series to nowcast. By default, the first of a lower frequency.
        date: Its month, quarter or year. By default, the first that the newer data lack.
        units: model, level, change, annualized or yoy. By default annualized for a series in logarithms, and
            otherwise level, or model for a fit without transformations.
        as_of: The files hold vintages: take that of this day, or the latest.
        since: The files hold vintages: follow the nowcast week by week from this day, and not from the store's data.
        exog: A file with the exogenous series, if the model has any, as far as --date.
        output: Also write the news, with all digits, to this .csv or .xlsx file.
        plot: Also draw the news, to this .png, .pdf or .svg file.
        save: Also write the updated fit to this new store, for jvar forecast or for next week's news.
        draws: The number of draws to use from each chain. By default, all.
        seed: The same seed repeats the numbers.
    """
    check_outputs(output, plot, inputs=[*files, exog])
    if not files:
        raise ValueError(
            "Name the files of newer data after the store. For the store's own, use jvar forecast."
        )
    if save is not None and save.exists():
        raise ValueError(f"{save} exists; give --save a new name.")
    stored, future = load(store), read_exog(exog)
    require_constant(stored)
    weeks = _weeks(files, reading or ReadingOptions(), list(stored.data.columns), as_of, since)
    warn_unless_converged(stored)
    fits, days = [select_draws(stored, draws)], list(weeks)
    name = _chosen_series(panel_of(stored), series)
    units = units or _usual_units(panel_of(stored), name)
    date = date or _first_unpublished(panel_of(stored), name, weeks[days[-1]])
    tables = {}
    for day, data in weeks.items():
        fits = [fits[-1], jvar.update(fits[-1], data, exog=future, seed=seed)]
        if since is None or day != days[0]:
            tables[day] = jvar.news(*fits, series=name, date=date, units=units, exog=future, seed=seed)
    outlook, last = _outlook(fits[-1], name, date, units, future, seed), tables[days[-1]]
    # The files come first, so that a reader such as `head` cannot stop them from being written.
    if output is not None:
        jvar.write_table(_joined(tables) if since else last.set_index(["kind", "series", "date"]), output)
    if plot is not None:
        from jvar.plot.changes import news

        save_chart(news(tables if since else last), plot)
    if save is not None:
        jvar.save(fits[-1], save)
    print_by_series(outlook, True, False, stored.model.lower_bound)
    if since:
        print(f"The mean for {last.attrs['date']}, week by week:\n{_path_text(tables)}\n")
    print(f"{_news_text(last)}\n\nThe quantiles are rounded to their Monte Carlo error.")
    print_written(output, plot, save)


def _weeks(
    files: tuple[Path, ...], reading: ReadingOptions, names: list[str], as_of: str | None, since: str | None
) -> dict[str, Any]:
    """The newer data; or from `since` on, those of each day that lies whole weeks before the last, by that day."""
    if as_of is None and since is None:
        tables = [reading.table(file) for file in files]
        tables = [frame for frame, _ in only_once([(one, {}) for one in tables], names)] or tables
        return {"": tables[0] if len(tables) == 1 else tables}
    vintages = reading.vintages(files)
    last = as_day(vintages.days[-1] if as_of in (None, "latest") else as_of)
    days = [last]
    if since is not None:
        if (first := as_day(since, "start")) >= last:
            raise ValueError(f"--since, {first}, must be before the day of the nowcast, {last}.")
        days = [first, *np.arange(last, first, -7)[::-1]]
    return {str(day): _as_of(vintages, day, names) for day in days}


def _as_of(vintages: Vintages, day: np.datetime64, names: list[str]) -> pd.DataFrame:
    select_names(vintages.series, names, "series of the vintages, which must have all of the fit's")
    return vintages.as_of(day, series=names)


def _chosen_series(panel: Panel, series: str | None) -> str:
    if series is None and not panel.aggregate:
        raise ValueError("The fit has no series of a lower frequency; name the one to nowcast with --series.")
    return select_names(list(panel.data.columns), series or next(iter(panel.aggregate or ())), "series")[0][0]


def _usual_units(panel: Panel, name: str) -> str:
    if panel.transforms is None:
        return "model"
    dated = isinstance(panel.data.index, pd.PeriodIndex)
    return "annualized" if dated and panel.transforms[name].startswith("log") else "level"


def _first_unpublished(panel: Panel, name: str, data: Any) -> str:
    tables = [table for table in (data if isinstance(data, list) else [data]) if name in table]
    if not tables or not tables[0][name].count():
        raise ValueError(f"The newer data lack {name}; give every series of the fit.")
    values = tables[0][name]
    dates = values.index[values.index <= values.last_valid_index()]
    if (slow := slower(panel, name)) is None:
        return label(future_dates(dates, 1)[0])
    if not isinstance(dates, pd.PeriodIndex):
        raise ValueError(f"The newer values of {name} are not dated by months, quarters or years.")
    return str(dates.asfreq(slow.frequency)[-1] + 1)  # pyright: ignore[reportOperatorIssue]


def _outlook(
    fit: Fit, name: str, date: str, units: str, exog: pd.DataFrame | None, seed: int
) -> pd.DataFrame:
    """The series' quantiles, from its first unpublished period to `date` or to the one that the data have reached."""
    panel = panel_of(fit)
    calendar, rows = calendar_of(panel, date), len(panel.data)
    horizon = max(calendar.rows - rows, 1)
    if calendar.frequency:
        dates: Any = panel.data.index
        open_row = dates[-1] + int(panel.as_given.loc[:, name].notna().iloc[-1])
        horizon = max(horizon, calendar_of(panel, str(open_row.asfreq(calendar.frequency))).rows - rows)
    paths = jvar.forecast(
        fit,
        horizon,
        series=name,
        units=units,
        frequency=calendar.frequency,
        exog=exog,
        seed=seed,
        paths=enough_paths(fit, horizon),
    )
    table = jvar.forecast_table(fit, paths, mcse=True)
    # The quantiles of a period are printed with the same digits: those that the roughest supports.
    errors = [column for column in table if str(column).endswith(MCSE)]
    table = table.assign(**dict.fromkeys(errors, table[errors].max(axis=1)))
    return table.loc[table["kind"] != "data"]


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [
        table.assign(day=day, before=table.attrs["before"], after=table.attrs["after"])
        for day, table in tables.items()
    ]
    return pd.concat(rows).set_index(["day", "kind", "series", "date"])


def _path_text(tables: dict[str, pd.DataFrame]) -> str:
    rows = {
        day: {"mean": table.attrs["after"], "change": table["impact"].sum()}
        | {kind: table["impact"][table["kind"] == kind].sum() for kind in ("release", "revision", "rest")}
        for day, table in tables.items()
    }
    path = pd.DataFrame(rows).T.rename(columns={"release": "releases", "revision": "revisions"})
    return path.to_string(float_format=_like(path.loc[:, "change"]))


def _news_text(table: pd.DataFrame) -> str:
    """The largest impacts, and the sum of the others."""
    ranked = table.sort_values("impact", key=abs, ascending=False, kind="stable")
    form = _like(table.loc[:, "impact"])
    shown = ranked.head(_MOST_PRINTED)
    if len(others := ranked["impact"].iloc[_MOST_PRINTED:]):
        more = {"kind": f"{len(others)} others", "series": "", "date": "", "impact": others.sum()}
        shown = pd.concat([shown, pd.DataFrame([more])])
    about = table.attrs
    lines = shown.assign(impact=shown["impact"].map(form)).to_string(
        index=False, na_rep="", float_format="{:.3g}".format
    )
    if about["bounded"]:
        lines += f"\n{UNDER_A_BOUND}"
    return (
        f"The mean of {about['series']} in {about['date']} ({UNITS[about['units']]}) went from {form(about['before'])} "
        f"to {form(about['after'])}. The change has a Monte Carlo error of {about['mcse']:.1g}.\n"
        f"Expected and published values are in model units.\n{lines}"
    )


def _like(changes: pd.Series) -> Any:
    """A format with two digits of the largest change."""
    largest = float(changes.abs().max())
    digits = int(np.clip(1 - np.floor(np.log10(largest)), 0, 8)) if largest > 1e-9 else 2
    return lambda value: f"{round(value, digits) + 0.0:.{digits}f}"
