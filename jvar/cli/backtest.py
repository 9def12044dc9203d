"""jvar backtest"""

import inspect
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import jvar
from jvar.cli.data_options import DataOptions, read_exog
from jvar.cli.messages import say
from jvar.cli.model_options import ModelOptions
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import save_chart
from jvar.cli.toml_tables import as_table, read_toml, within
from jvar.data.dates import listing
from jvar.data.frequencies import slower_series
from jvar.data.names import select_names
from jvar.data.vintages import Vintages
from jvar.data.writing import write_table
from jvar.evaluation.benchmarks import AR, Benchmark, RandomWalk
from jvar.evaluation.bounded import unlike_series, unlike_text
from jvar.evaluation.comparison import JOINT
from jvar.evaluation.result import at_horizon, working_models
from jvar.model import VAR

_NOT_IN_FILES = "transforms", "columns", "client", "progress"
_MOST_PRINTED = 12


def backtest(
    file: Path,
    /,
    *,
    out: Path | None = None,
    store: Path | None = None,
    scheduler: str | None = None,
    series: Words = None,
    units: Words = None,
    draws: int | None = None,
    burn: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> None:
    """Compare models by their forecasts of the past.

    The TOML file gives start, the first date forecast, and any other settings of jvar.backtest. Its table
    `data` has the data's file and the data options of jvar fit, and for real-time data vintages = true. Each table `models.NAME` has the model
    options of jvar fit, or else type = "ar" or "random-walk", and perhaps its own columns and transform. The
    first model is the benchmark. Options given here replace the file's. The same command again resumes an interrupted run.

    Args:
        file: The TOML file. Paths in it are relative to its folder.
        out: The folder for tables and pictures. By default, the file's name with -results, in the current folder.
        store: The folder for finished windows. By default, windows within --out.
        scheduler: The address of a Dask scheduler to run on.
        series: The series to score. By default, those that every model has.
        units: The units of the scores: model, level, change, annualized or yoy, for all series or as NAME=UNITS.
        draws: The draws to score in each chain and window.
        burn: The sweeps to discard in the first window of each block.
        chains: The number of chains.
        seed: The same seed repeats a run.
        progress: Show a progress bar. By default, in a terminal.
    """
    out = out or Path(f"{file.stem}-results")
    flags = {"store": store, "series": series, "draws": draws, "burn": burn, "chains": chains, "seed": seed}
    arguments: dict[str, Any] = {"store": out / "windows", **_read_settings(file)}
    arguments |= {name: value for name, value in flags.items() if value is not None}
    data = arguments["data"]
    known = data.series if isinstance(data, Vintages) else list(data.columns)
    arguments["series"] = split_names(arguments.get("series"), known)
    arguments["units"] = by_name(units or arguments.get("units"), known, "--units")
    with _connect(scheduler) as client:
        out.mkdir(parents=True, exist_ok=True)
        try:
            result = jvar.backtest(**arguments, client=client, progress=progress)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The finished windows are in {arguments['store']}; the same command resumes.")
            raise
    table = jvar.compare(result)
    _write_tables(result, table, out)
    _write_contest(result, out)
    _draw_pit(result, out)
    print(f"{_summary(result, table)}\n\nAll scores, tables and pictures are in {out}.")


def _read_settings(file: Path) -> dict[str, Any]:
    """The arguments of `jvar.backtest` that a TOML file gives."""
    table = read_toml(file)
    settings = {name.replace("-", "_"): value for name, value in table.items()}
    if absent := [name for name in ("start", "data", "models") if name not in settings]:
        raise ValueError(f"{file} lacks {' and '.join(absent)}; jvar backtest --help says what it needs.")
    known = [name for name in inspect.signature(jvar.backtest).parameters if name not in _NOT_IN_FILES]
    select_names(known, list(settings), "settings of a backtest")
    options = as_table(settings["data"], "data")
    if not options.get("file"):
        raise ValueError(f'The table [data] of {file} names no file; add a line like file = "data.csv".')
    files = options.pop("file")
    if (
        "aggregate" in settings
        and options.setdefault("aggregate", settings["aggregate"]) != settings["aggregate"]
    ):
        raise ValueError(f"{file} has aggregate both at its top and under [data]; keep one.")
    data, names, transforms, aggregate = _read_data(
        [file.parent / str(one) for one in (files if isinstance(files, list) else [files])], options
    )
    models, columns, own = {}, {}, {}
    for name, one in as_table(settings["models"], "models").items():
        with within(f"[models.{name}] of {file}"):
            options = as_table(one, f"models.{name}")
            if "transform" in options:
                own[name] = by_name(options.pop("transform"), names, "transform")
            models[name], columns[name] = _model(options, names)
    paths = {name: file.parent / str(settings[name]) for name in ("store", "exog") if name in settings}
    if own:
        transforms = {name: (transforms or {}) | own.get(name, {}) for name in models}
    read = {"data": data, "transforms": transforms, "exog": read_exog(paths.get("exog"))}
    return settings | paths | read | {"models": models, "columns": columns, "aggregate": aggregate}


def _read_data(
    paths: list[Path], table: dict[str, Any]
) -> tuple[pd.DataFrame | Vintages, list[str], dict[str, Any] | None, dict[str, str] | None]:
    """The data, the series chosen among them, their transformations, and their aggregates."""
    real_time = table.pop("vintages", False)
    if not isinstance(real_time, bool):
        raise ValueError(f"vintages must be true or false, not {real_time!r}; name the data under file.")
    options = DataOptions.from_table(table)
    if not real_time:
        selection = options.read(*paths)
        return selection.data, list(selection.data.columns), selection.transforms, selection.aggregate
    if idle := [name for name in ("end", "as_of", "balanced") if getattr(options, name) is not None]:
        raise ValueError(f"{idle[0]} under [data] means nothing beside vintages = true; remove it.")
    vintages = options.vintages(paths, options.start)
    names, _ = select_names(vintages.series, split_names(options.series, vintages.series), "vintages' series")
    slow = list(slower_series(vintages.as_of(None, series=names))) if options.aggregate else []
    aggregate = by_name(options.aggregate, vintages.series, "aggregate", slow)
    return (
        vintages,
        names,
        by_name(options.transform, vintages.series, "transform") or None,
        aggregate or None,
    )


def _model(options: dict[str, Any], names: Sequence[str]) -> tuple[VAR | Benchmark, list[str]]:
    columns, _ = select_names(list(names), split_names(options.pop("columns", None), names), "data's series")
    match options.pop("type", "var"), sorted(options):
        case "var", _:
            return ModelOptions.from_table(options).build(columns), columns
        case "ar", [] | ["lags"]:
            return AR(**options), columns
        case "random-walk", [] | ["drift"]:
            return RandomWalk(**options), columns
        case ("ar" | "random-walk") as kind, keys:
            raise ValueError(
                f'A model of type "{kind}" cannot take {", ".join(keys)}; "ar" has lags, and "random-walk" has drift.'
            )
        case kind, _:
            raise ValueError(f'type must be "var", "ar" or "random-walk", not {kind!r}.')


def _connect(scheduler: str | None) -> AbstractContextManager[Any]:
    if scheduler is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install it with pip install 'jvar[cluster]'.") from None
    return Client(scheduler)


def _write_tables(result: xr.Dataset, comparison: pd.DataFrame, out: Path) -> None:
    order = ["model", "origin", "horizon", "series"]
    scores = result.drop_vars(["failure", "burn", "ess"]).drop_dims(["interval", "bounded"], errors="ignore")
    joint = [name for name in scores.data_vars if "series" not in scores[name].dims]
    write_table(comparison, out / "comparison.csv")
    write_table(scores.drop_vars(joint).to_dataframe(order), out / "scores.csv")
    write_table(scores[joint].to_dataframe(order[:3]), out / "joint_scores.csv")
    windows = result[["burn", "failure"]].assign(least_ess=result["ess"].min("series"))
    write_table(windows.to_dataframe(order[:2]), out / "windows.csv")


def _write_contest(result: xr.Dataset, out: Path) -> None:
    """The pools' weights and the cumulative scores, if the joint one-step log scores compare."""
    from jvar.plot.evaluation import cumulative_scores

    weights = {method: out / f"weights_{method}.csv" for method in ("static", "dynamic")}
    chart = out / "cumulative_scores.png"
    if unlike := unlike_series(at_horizon(result, 1)):
        skipped = [*weights.values(), chart]
        for path in skipped:
            # An earlier run's would pass for this one's.
            path.unlink(missing_ok=True)
        say(f"Left out {listing([path.name for path in skipped])}. {unlike_text(unlike)}")
        return
    for method, path in weights.items():
        write_table(jvar.pool(result, method), path)
    save_chart(cumulative_scores(result), chart)


def _draw_pit(result: xr.Dataset, out: Path) -> None:
    from jvar.plot.evaluation import pit
    from jvar.plot.style import MOST_PANELS

    most = max(min(_MOST_PRINTED, MOST_PANELS // result.sizes["model"]), 1)
    save_chart(pit(result, series=list(result.indexes["series"][:most])), out / "pit.png")


def _summary(result: xr.Dataset, table: pd.DataFrame) -> str:
    """The joint scores, and each series' CRPS, relative to the benchmark."""
    models, names = working_models(result), list(result.indexes["series"][:_MOST_PRINTED])
    joint = table.loc[JOINT, ["origins", "log_score", "log_score_mcse", "log_score_gain", "log_score_p"]]
    crps = table["crps_ratio"].unstack("model").loc[names, models]
    if "units" in table:
        crps.insert(0, "units", crps.index.get_level_values("series").map(result["units"].to_series()))
    joint_text, crps_text = (one.to_string(float_format="{:.3f}".format, na_rep="") for one in (joint, crps))
    if unlike := unlike_series(result):
        joint_text += (
            f"\nThese do NOT compare, since the models do not share a lower bound on {listing(unlike)}."
        )
    return (
        f"Mean joint log scores, and gains over {models[0]} (higher is better):\n{joint_text}\n\n"
        f"CRPS relative to {models[0]} (lower is better):\n{crps_text}"
    )
