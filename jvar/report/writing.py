"""`write_report`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jvar.forecasting.units import UnitChoice
from jvar.results.batches import SeriesChoice, select_draws
from jvar.results.durable import replacing
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, origin_of
from jvar.settings import SettingError, require_seed, setting

File = str | os.PathLike[str]


def write_report(
    fit: Fit,
    path: File,
    *,
    title: str | None = None,
    horizon: int | None = None,
    series: SeriesChoice = None,
    units: UnitChoice = None,
    annual_units: UnitChoice = None,
    labels: Mapping[str, str] | None = None,
    scenarios: Mapping[str, Any] | None = None,
    responses: Mapping[str, Mapping[str, Any]] | None = None,
    previous: Fit | File | None = None,
    exog: Table | None = None,
    source: File | None = None,
    workbook: File | bool = True,
    paths: int | None = None,
    seed: int = 0,
) -> list[Path]:
    """Write a self-contained HTML page for a committee, and its tables as an Excel workbook.

    The page opens with tables by calendar year and by quarter, fans, the change from the previous round, scenarios and
    responses. The model, its data, its warnings and its diagnostics follow.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        path: The page. An existing file is replaced.
        title: Its heading; by default the name of the file.
        horizon: The number of dates to forecast. By default two years and then to the end of a calendar year, or 8
            if the data are not monthly or quarterly, or have exogenous series.
        series: The series that come first in tables, get panels, and are shown in scenarios; by default the first
            twelve.
        units: Those of `forecast`. By default, series in logarithms grow in percent, "annualized" if quarterly and
            otherwise "yoy", and others are in levels. A fit without transformations shows its data as given.
        annual_units: The units of calendar years, such as "q4q4". By default they follow from `units`.
        labels: Readable names, by series.
        scenarios: By title, the `conditions` of `forecast`, or a dictionary of its keywords, such as `conditions`,
            `condition_units`, `identify` and `shocks`.
        responses: By title, a dictionary of the keywords of `irf`. By default `series` respond for 20 dates, in levels.
        previous: The previous round: its report's workbook, or its store or fit, which is then forecast again.
        exog: The exogenous series on the future dates. A fit that has any shows no forecasts without them.
        source: The name of the data's file. A store that `jvar fit` wrote knows it.
        workbook: The workbook's path, or False for none. By default it is the page's with .xlsx, or with -tables.xlsx
            if that would replace a workbook which is not a report's.
        paths: The number of paths for each draw; by default, enough for 100,000 in all.
        seed: The seed of the forecasts.

    Returns:
        The files that were written.

    Example:
        >>> data = jvar.example_data()[["realgdp", "unemp"]]
        >>> model = jvar.VAR(2, errors=jvar.Wishart(), prior_mean=1)
        >>> fit = jvar.fit(model, data, transforms={"realgdp": "log"}, draws=100, burn=100, chains=1)
        >>> slump = jvar.Condition("unemp", "2009Q4", 10.2)
        >>> files = jvar.write_report(fit, "us.html", labels={"realgdp": "Real GDP"}, scenarios={"Slump": slump})
        >>> [file.name for file in files]
        ['us.html', 'us.xlsx']
    """
    # These need Matplotlib, which is slow to import.
    from jvar.report.document import compose
    from jvar.report.plan import make_plan

    fit, page = select_draws(fit, None), _writable(path, "path")
    require_seed(seed)
    book = _workbook_path(workbook, page)
    if book is not None and isinstance(previous, str | os.PathLike) and _same(book, Path(previous)):
        raise SettingError(
            "previous",
            f"{book} is the previous round's workbook, and this report would replace it; give this round's files "
            "another name.",
        )
    plan = make_plan(
        fit,
        horizon=horizon,
        series=series,
        units=units,
        annual_units=annual_units,
        labels=labels,
        exog=exog,
        paths=paths,
        seed=seed,
    )
    origin = origin_of(fit).source if source is None else os.fspath(source)
    text, tables = compose(plan, str(title or page.stem), origin, scenarios, responses, previous)
    with replacing(page) as file:
        file.write(text.encode("utf-8", "replace"))
    if book is None:
        return [page]
    with replacing(book) as file:
        tables.save(file)
    return [page, book]


def _writable(path: Any, argument: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SettingError(argument, f"{argument} must be the name of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    if not path.parent.is_dir() or path.is_dir():
        raise SettingError(argument, f"Cannot write {path}; name a file in a folder that exists.")
    if argument == "path" and path.suffix.lower() in (".pdf", ".xlsx", ".csv", ".toml"):
        raise SettingError(
            argument, f"The report is a web page, so end {path} with .html. A browser prints it to PDF."
        )
    return path


def _workbook_path(workbook: File | bool, page: Path) -> Path | None:
    from jvar.report.workbook import is_reports

    if workbook is False:
        return None
    if workbook is not True:
        if (path := _writable(workbook, "workbook")).suffix.lower() != ".xlsx":
            raise SettingError(
                "workbook", f"The tables cannot be written to {path}; end the name with .xlsx."
            )
        return path
    # The page is often named after the data, whose own file must survive.
    for path in (page.with_suffix(".xlsx"), page.with_name(f"{page.stem}-tables.xlsx")):
        if not path.exists() or (path.is_file() and is_reports(path)):
            return path
    raise SettingError("workbook", f"{path} is not a report's; name another file with {setting('workbook')}.")


def _same(first: Path, second: Path) -> bool:
    return first.expanduser().resolve() == second.expanduser().resolve()
