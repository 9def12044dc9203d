"""jvar report"""

import warnings
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Parameter

import jvar
from jvar.cli.data_options import read_exog
from jvar.cli.fit import fit_and_record
from jvar.cli.messages import say
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import require_writable
from jvar.cli.round_file import RoundFile
from jvar.cli.toml_tables import flag_types, within
from jvar.data.dates import future_dates
from jvar.data.names import select_names
from jvar.data.panel import Panel, make_panel
from jvar.forecasting.linearizing import Timeline, linear_conditions
from jvar.results.fit import Fit


def report(
    store: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    workbook: Path | None = None,
    series: Words = None,
    horizon: int | None = None,
    units: Words = None,
    annual_units: Words = None,
    labels: Words = None,
    previous: Path | None = None,
    exog: Path | None = None,
    title: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> None:
    """Write a report for a committee: one self-contained HTML page, and its tables as an Excel workbook.

    It has tables by calendar year and by quarter, fans, the change from the previous round, and then the model and
    its diagnostics. A round's TOML file also fits the model, and adds scenarios and responses. Its first lines take
    the options below; [data], [model] and [run] those of jvar fit, and [data] also file; each [scenarios.NAME] file
    or conditions, condition-units and shocks; each [responses.NAME] the options of jvar irf; and [identification]
    their scheme. Options given here replace the file's.

    Args:
        store: What `jvar fit` wrote, or a round's .toml file, in which paths are relative to its folder.
        output: The page, by default in the current folder: the store's name with .html, or the round's name and its
            last date.
        workbook: The workbook. By default, the page's name with .xlsx.
        series: The series that come first, get panels and are shown in scenarios. By default, the first twelve.
        horizon: The number of dates to forecast. By default two years, and then to the end of a calendar year.
        units: model, level, change, annualized or yoy, for all series or as NAME=UNITS. By default, growth in percent
            for series in logarithms, and levels for others.
        annual_units: The units of calendar years, which can also be q4q4. By default they follow from --units.
        labels: Readable names, as "NAME=Some text".
        previous: The workbook or the store of the previous round. A round's file finds its latest earlier workbook.
        exog: A file with the future values of the exogenous series, if the model has any.
        title: The page's heading. By default, the name of the store or round.
        paths: The number of paths for each draw. By default, as many as `jvar forecast` takes.
        seed: The seed of the forecasts; by default 0.
    """
    flags = {name: value for name, value in locals().items() if value is not None}
    if store.suffix.lower() == ".toml":
        del flags["store"]
        fit, settings = _of_round(store, flags)
    elif store.suffix.lower() in (".csv", ".xlsx", ".xls"):
        raise ValueError(
            f"{store} is not a store. Fit a model to it with jvar fit and give that store, or give a round's .toml "
            "file that names it under [data]."
        )
    else:
        fit, name = jvar.load(store), store.resolve().stem
        settings = _settings(
            {"output": Path(f"{name}.html"), "title": name} | flags, list(fit.data.columns), []
        )
    written = jvar.write_report(fit, settings.pop("output"), **settings)
    print(f"Wrote {' and '.join(map(str, written))}.")


def _of_round(path: Path, flags: dict[str, Any]) -> tuple[Fit, dict[str, Any]]:
    """A round's fit, and the arguments of its report. The file is checked before the model is fitted."""
    kinds = flag_types(report) | {"previous": Path | bool, "workbook": Path | bool}
    file = RoundFile.read(path, {name: kind for name, kind in kinds.items() if name != "return"})
    flags = file.flags | flags

    def settings_for(known: list[str], inputs: list[Path]) -> dict[str, Any]:
        found = _settings(flags, known, [path, *inputs])
        exogenous = [] if found["exog"] is None else list(found["exog"].columns)
        return found | {"scenarios": file.scenarios(known), "responses": file.responses(known, exogenous)}

    folder = flags.get("output", Path("here")).parent
    if "store" in flags:
        fit = jvar.load(flags["store"])
        settings = settings_for(list(fit.data.columns), [])
    else:
        selection, origin, sources = file.read_data()
        settings = settings_for(list(selection.data.columns), sources)
        model, exog = file.model(list(selection.data.columns)), settings["exog"]
        panel = make_panel(
            selection.data,
            lags=model.lags,
            transforms=selection.transforms,
            exog=exog,
            aggregate=selection.aggregate,
        )
        _check(file, panel, settings)
        store, run = file.run(model, panel, folder)
        say(f"The draws are kept in {store}.")
        fit = fit_and_record(model, selection, origin, store, exog, run)
    dates = fit.data.index
    if isinstance(previous := settings.get("previous", True), bool):
        settings["previous"] = _latest_workbook(file, dates, folder) if previous else None
    name = file.name_at(dates[-1])
    return fit, {"output": Path(f"{name}.html"), "title": name} | settings


def _check(file: RoundFile, panel: Panel, settings: dict[str, Any]) -> None:
    """Refuse units and conditions that the report would, since a fit takes minutes."""
    from jvar.report.plan import calendars_of, usual_horizon

    horizon = settings.get("horizon", usual_horizon(panel))
    calendars_of(panel, horizon, settings["units"], settings["annual_units"])
    timeline = Timeline(panel, future_dates(panel.data.index, horizon))
    for title, scenario in settings["scenarios"].items():
        with within(f"[scenarios.{title}] of {file.path}"), warnings.catch_warnings(action="ignore"):
            linear_conditions(timeline, scenario["conditions"], scenario["condition_units"])


def _settings(flags: dict[str, Any], known: list[str], inputs: list[Path]) -> dict[str, Any]:
    """The arguments of `write_report`, and the page as `output`."""
    for name in ("output", "workbook"):
        if isinstance(flags.get(name), Path):
            require_writable(flags[name], [*inputs, flags.get("exog")])
    series = split_names(flags.get("series"), known)
    return {name: value for name, value in flags.items() if name != "store"} | {
        "series": series and select_names(known, series, "series")[0],
        "units": by_name(flags.get("units"), known, "--units"),
        "annual_units": by_name(flags.get("annual_units"), known, "--annual-units"),
        "labels": dict(_label(word, known) for word in flags.get("labels", ())),
        "exog": read_exog(flags.get("exog")),
    }


def _label(word: str, known: list[str]) -> tuple[str, str]:
    """Both a name and its label may hold commas and equals signs."""
    if "=" not in word:
        raise ValueError(f'--labels takes NAME=TEXT in quotes, such as "GDPC1=Real GDP", not {word!r}.')
    name = max(
        (name for name in known if word.startswith(f"{name}=")), key=len, default=word.partition("=")[0]
    )
    select_names(known, name, "series that can be given labels")
    return name, word[len(name) + 1 :]


def _latest_workbook(file: RoundFile, dates: pd.Index, folder: Path) -> Path | None:
    for date in dates[-2::-1]:
        if (path := folder / f"{file.name_at(date)}.xlsx").is_file():
            say(f"The previous round is {path}; previous = false leaves it out.")
            return path
    example = folder / f"{file.name_at(dates[-2])}.xlsx"
    say(f"No earlier workbook such as {example} was found, so no change is shown; --previous names another.")
    return None
