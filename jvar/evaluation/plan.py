"""Checking a backtest's models and data, and cutting the data into windows."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.aggregation import Aggregates, is_frame_list, join_frames
from jvar.data.dates import label, listing, locate, regular_index
from jvar.data.frames import as_frame, dated_frame
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.data.transforms import lost_rows, transform_frame
from jvar.evaluation.benchmarks import Benchmark
from jvar.evaluation.bounded import require_scorable
from jvar.evaluation.measures import Reporting
from jvar.evaluation.own_transforms import scoring_units, transforms_by_model
from jvar.evaluation.window import Outcome, Settings, Window
from jvar.forecasting.units import UnitChoice, UnitConverter
from jvar.model import VAR, require_series
from jvar.results import model_json
from jvar.results.batches import SeriesChoice
from jvar.results.fingerprint import fingerprint, frame_fingerprint
from jvar.settings import SettingError, setting


class Request(NamedTuple):
    """The arguments of `backtest` that say what to forecast from what, as they were given."""

    models: Any
    data: Any
    start: Any
    end: Any
    series: SeriesChoice
    columns: Any
    transforms: Any
    units: UnitChoice
    exog: Any


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked backtest. `origins` are positions among the rows of `levels`, which are the data as given.

    Every frame keeps every row, so that positions and seeds do not depend on which models take part.

    Attributes:
        transforms: Each model's series, with their transformations.
        data: Each model's series after those.
        actual: The scored series, in their `units`.
        units: By scored series, or None if all are scored as the models have them.
    """

    models: dict[str, VAR | Benchmark]
    transforms: dict[str, dict[str, str]]
    levels: pd.DataFrame
    data: dict[str, pd.DataFrame]
    actual: pd.DataFrame
    units: dict[str, str] | None
    exog: pd.DataFrame | None
    origins: range
    settings: Settings

    @property
    def series(self) -> list[str]:
        """The names of the scored series."""
        return list(self.actual.columns)

    @property
    def labels(self) -> pd.Index:
        """The dates of the origins."""
        return self.actual.index[self.origins.start : self.origins.stop]  # pyright: ignore[reportReturnType]

    @property
    def outcomes(self) -> np.ndarray:
        """The actual values by origin, horizon and series, with NaN beyond the data."""
        horizon = self.settings.horizon
        actual = np.pad(self.actual.to_numpy(), [(0, horizon), (0, 0)], constant_values=np.nan)
        return actual[np.array(self.origins)[:, None] + np.arange(1, horizon + 1)]

    def by_origin(self, windows: list[Outcome]) -> list[Outcome]:
        """The outcome at each origin, from those of a model's windows."""
        return windows

    def completed(self, result: xr.Dataset) -> xr.Dataset:
        """The result, to which a table adds nothing."""
        return result

    def manifest(self) -> dict[str, Any]:
        """What a store must share with the call that resumes it."""
        dates = self.actual.index
        return dataclasses.asdict(self.settings) | {
            "start": label(dates[self.origins[0] + 1]),
            "end": label(dates[self.origins[-1] + 1]),
            "series": self.series,
            "data": frame_fingerprint(self.actual),
            "units": self.units or "model",
            "exog": None if self.exog is None else frame_fingerprint(self.exog),
        }

    def fingerprint(self, name: str) -> str:
        """That of a model and all that it sees."""
        own = self.data[name].iloc[self.lost(name) :]
        # In reporting units the scores also depend on how the model's series lead back to the levels.
        way_back = [] if self.units is None else [self.transforms[name], self.levels.loc[:, self.series]]
        return fingerprint(model_json.encode(self.models[name]), own, *way_back)

    def first_panel(self, name: str) -> Panel | None:
        """A VAR's data at the first origin."""
        first = self.data[name].iloc[self.lost(name) : self.origins[0] + 1]
        first = first.tail(self.settings.window or len(first))
        return Panel(first, exog=None if self.exog is None else self.exog.reindex(first.index))

    def lost(self, name: str) -> int:
        """The number of first rows that a model loses to the differencing of its own series."""
        return max(map(lost_rows, self.transforms[name].values()))

    def blocks(self, name: str) -> list[list[Window]]:
        """A model's windows, in the runs within which each starts from the one before."""
        settings, levels, lost = self.settings, self.levels.loc[:, self.series], self.lost(name)
        # There is always a row of padding, on which spare missing cells can lie.
        pad_to = (settings.window or self.origins[-1] + 1) + 1
        windows = []
        for origin in self.origins:
            first = lost if settings.window is None else origin + 1 - settings.window
            end = origin + 1 + settings.horizon
            history, actual = self.data[name].iloc[first : origin + 1], self.actual.iloc[origin + 1 : end]
            exog = None if self.exog is None else self.exog.iloc[first:end]
            model, reporting = self.models[name], None
            if self.units is not None:
                reporting = Reporting(levels.iloc[: origin + 1], self.transforms[name], self.units)
            windows.append(Window(name, model, origin, history, actual, exog, pad_to, settings, reporting))
        return [windows[start : start + settings.block] for start in range(0, len(windows), settings.block)]


def make_plan(request: Request, settings: Settings) -> Plan:
    """Check what does not depend on a window. The values of the data are checked window by window."""
    models, data, start, end, series, columns, transforms, units, exog = request
    given = whole_table(data, None)
    known = list(given.columns)
    columns = checked_columns(models, columns, known)
    series = scored_series(series, columns, known)
    own = transforms_by_model(transforms, columns, given)
    # A transformed value depends on earlier levels only, so all windows can be transformed at once.
    frames = {model: transform_frame(given.loc[:, columns[model]], own[model]) for model in models}
    first = next(iter(models))
    panel = Panel(
        frames[first].reindex(columns=known), *((None, None) if transforms is None else (given, own[first]))
    )
    shown = scoring_units(panel, units, series, own)
    require_scorable(models, own, shown, ())
    actual = pd.DataFrame(
        {name: UnitConverter(panel, name, unit).observed() for name, unit in shown.items()}, given.index
    )
    exog = None if exog is None else dated_frame(exog, given.index, given.index, "exog").reindex(given.index)
    origins = origin_rows(given.index, start, end, own, settings)
    stated = None if set(shown.values()) == {"model"} else shown
    return Plan(dict(models), own, given, frames, actual, stated, exog, origins, settings)


def whole_table(data: Any, aggregate: Aggregates | None) -> pd.DataFrame:
    """The data as one table with checked dates."""
    table = as_frame(join_frames(data, aggregate) if is_frame_list(data) else data)
    return table.set_axis(regular_index(table.index), axis=0)


def _check_models(models: Any) -> None:
    if not isinstance(models, Mapping) or not models:
        raise SettingError(
            "models", 'models must map names to models, such as {"ar": jvar.AR(4), "var": model}.'
        )
    for name, model in models.items():
        if not isinstance(name, str):
            raise ValueError(f"The names of models must be text, not {name!r}; use {str(name)!r}.")
        if not isinstance(model, VAR | Benchmark):
            raise ValueError(
                f"The model {name!r} must be a jvar.VAR, jvar.AR or jvar.RandomWalk(), not {model!r}."
            )


def checked_columns(models: Mapping[str, Any], columns: Any, known: list[str]) -> dict[str, list[str]]:
    """The series of each model, if the models are what they should be."""
    _check_models(models)
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping):
        raise SettingError(
            "columns", 'columns must map names of models to their series, such as {"small": ["GDP", "CPI"]}.'
        )
    if columns:
        select_names(list(models), list(columns), "models")
    chosen = {name: select_names(known, columns.get(name), "series")[0] for name in models}
    for name, model in models.items():
        if isinstance(model, VAR):
            require_series(model, chosen[name])
    return chosen


def scored_series(series: SeriesChoice, columns: Mapping[str, list[str]], known: list[str]) -> list[str]:
    """The series to score, which every model must have."""
    if series is None:
        if not (common := [name for name in known if all(name in own for own in columns.values())]):
            raise ValueError("The models have no series in common to be compared on; add one to columns=.")
        return common
    names, _ = select_names(known, series, "series")
    for model, own in columns.items():
        if absent := [name for name in names if name not in own]:
            raise ValueError(
                f"The model {model!r} does not forecast {listing(absent)}; add that to its columns, "
                f"or leave it out of {setting('series')}."
            )
    return names


def origin_rows(
    dates: pd.Index, start: Any, end: Any, transforms: Mapping[str, Mapping[str, str]], settings: Settings
) -> range:
    """The positions of the origins among a table's dates. `transforms` are each model's."""
    lost = max(lost_rows(one) for own in transforms.values() for one in own.values())
    first, last = locate(dates, start), len(dates) - 1 if end is None else locate(dates, end)
    if last < first:
        raise ValueError(f"end, {label(dates[last])}, is before start, {label(dates[first])}; swap them.")
    rows, after = first - lost, f" after losing {lost} to differencing" if lost else ""
    if rows < 1:
        raise ValueError(
            f"start, {label(dates[first])}, leaves no earlier rows to fit{after}; choose a later date."
        )
    if settings.window is not None and rows < settings.window:
        raise SettingError(
            "window",
            f"window={settings.window} is longer than the {rows} rows before {label(dates[first])}{after}; "
            "shorten it, or start later.",
        )
    return range(first - 1, last)
