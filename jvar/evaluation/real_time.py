"""Planning a backtest on vintages. A table with series of lower frequency, or with updates, is planned as vintages
in which each value is published as its period ends.
"""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.aggregation import Aggregates, aggregates_by_name, checked_aggregates, period_rows
from jvar.data.calendars import ADJECTIVES, FREQUENCIES, MONTHS
from jvar.data.dates import Date, frequency_name, label, listing, span
from jvar.data.frames import as_frame, dated_frame
from jvar.data.panel import Panel
from jvar.data.transforms import transform_frame
from jvar.data.vintages import Changes, Vintages, as_day, log_of
from jvar.evaluation.benchmarks import Benchmark
from jvar.evaluation.bounded import require_scorable
from jvar.evaluation.own_transforms import scoring_units, transforms_by_model
from jvar.evaluation.plan import Request, checked_columns, origin_rows, scored_series, whole_table
from jvar.evaluation.stretch import Round, Stretch, by_round
from jvar.evaluation.window import Outcome, Settings
from jvar.forecasting.units import UnitConverter
from jvar.model import VAR
from jvar.results import model_json
from jvar.results.fingerprint import fingerprint, frame_fingerprint
from jvar.settings import SettingError, require_choice, require_count, setting

_NO_DAY = np.datetime64("NaT", "D")
# A revision of a level by this many times its typical change is a change of its base.
_REBASED = 10


class Schedule(NamedTuple):
    """The arguments of `backtest` that say when to fit, when to forecast, and what counts as the outcome."""

    aggregate: Aggregates | None
    origins: str | Sequence[Date] | None
    refit: int | str | None
    release: str | None


@dataclass(frozen=True, eq=False)
class RealTimePlan:
    """A checked backtest, in which each window is a `Stretch` of origins.

    Attributes:
        labels: The origins, as days or as the dates of a table.
        starts: The position among them of each stretch's first.
        release: "first" or "latest" on vintages, and None on a table.
        targets: On vintages, the period of each value scored and the day of its first release.
    """

    models: dict[str, VAR | Benchmark]
    transforms: dict[str, dict[str, str]]
    logs: dict[str, Changes]
    aggregate: dict[str, str]
    shown: dict[str, str]
    exog: pd.DataFrame | None
    labels: pd.Index
    rounds: list[Round]
    starts: list[int]
    refit: int | str
    release: str | None
    targets: dict[str, np.ndarray]
    settings: Settings

    @property
    def series(self) -> list[str]:
        """The names of the scored series."""
        return list(self.shown)

    @property
    def units(self) -> dict[str, str] | None:
        """By scored series, or None if all are scored as the models have them."""
        return None if set(self.shown.values()) == {"model"} else self.shown

    @property
    def origins(self) -> range:
        """The numbers of a model's windows."""
        return range(len(self.starts))

    @property
    def outcomes(self) -> np.ndarray:
        """The actual values, by origin, horizon and series."""
        return np.stack([one.actual for one in self.rounds])

    def blocks(self, name: str) -> list[list[Stretch]]:
        """A model's windows, in the runs within which each starts from the one before."""
        windows = [self._window(name, number, part) for number, part in enumerate(self._parts())]
        size = self.settings.block
        return [windows[start : start + size] for start in range(0, len(windows), size)]

    def by_origin(self, windows: list[Outcome]) -> list[Outcome]:
        """The outcome at each origin, from those of a model's windows."""
        parts = zip(windows, self._parts(), strict=True)
        return [one for window, part in parts for one in by_round(window, part.stop - part.start)]

    def completed(self, result: xr.Dataset) -> xr.Dataset:
        """The result, with what it needs to say of vintages."""
        if self.release is None:
            return result
        targets = {name: (("origin", "horizon", "series"), values) for name, values in self.targets.items()}
        return result.assign_coords(targets).assign_attrs(release=self.release)

    def manifest(self) -> dict[str, Any]:
        """What a store must share with the call that resumes it."""
        days = np.array([one.day for one in self.rounds]).astype(float)
        return dataclasses.asdict(self.settings) | {
            "start": label(self.labels[0] if self.release else self.labels[0] + 1),  # pyright: ignore
            "end": label(self.labels[-1] if self.release else self.labels[-1] + 1),  # pyright: ignore
            "origins": fingerprint(days),
            "refit": self.refit,
            "release": self.release,
            "series": self.series,
            "data": fingerprint(self.outcomes, np.stack([one.ahead for one in self.rounds]).astype(float)),
            "units": self.units or "model",
            "exog": None if self.exog is None else frame_fingerprint(self.exog),
        }

    def fingerprint(self, name: str) -> str:
        """That of a model and all that it sees."""
        last = self._window(name, self.origins[-1], self._parts()[-1])
        logs = [
            [one, log.frequency, last.transforms[one], last.aggregate.get(one)]
            + [array.astype(float) for array in (log.days, log.periods, log.values)]
            for one, log in last.logs.items()
        ]
        return fingerprint(model_json.encode(self.models[name]), logs)

    def first_panel(self, name: str) -> Panel | None:
        """A VAR's data at the first origin."""
        window, model = self._window(name, 0, self._parts()[0]), self.models[name]
        try:
            return window.panel(model) if isinstance(model, VAR) else None
        except ValueError:
            return None  # The window itself will say why.

    def _window(self, name: str, number: int, part: slice) -> Stretch:
        model, own, rounds = self.models[name], self.transforms[name], self.rounds[part]
        # A benchmark looks at no other series, so a late starter among those must not stop it.
        used = list(own) if isinstance(model, VAR) else self.series
        logs = {one: self.logs[one].until(rounds[-1].day) for one in used}
        transforms = {one: own[one] for one in used}
        slower = {one: self.aggregate[one] for one in _slower(self.logs, used) if one in self.aggregate}
        return Stretch(
            name, model, number, rounds, logs, transforms, slower, self.shown, self.exog, self.settings
        )

    def _parts(self) -> list[slice]:
        return [slice(*pair) for pair in zip(self.starts, [*self.starts[1:], len(self.rounds)], strict=True)]


def make_real_time_plan(request: Request, schedule: Schedule, settings: Settings) -> RealTimePlan:
    """Check what does not depend on a window."""
    vintages = request.data if isinstance(request.data, Vintages) else None
    given = whole_table(request.data, schedule.aggregate) if vintages is None else vintages.as_of()
    known = list(given.columns)
    columns = checked_columns(request.models, request.columns, known)
    series = scored_series(request.series, columns, known)
    own = transforms_by_model(request.transforms, columns, given)
    levels = (None, None) if request.transforms is None else (given, own[next(iter(own))])
    shown = scoring_units(Panel(given, *levels), request.units, series, own)
    measure = functools.partial(_in_units, own[next(iter(own))], shown)
    exog = request.exog
    if vintages is None:
        aggregate, release, targets = checked_aggregates(schedule.aggregate, given), None, {}
        logs = _published_at_once(given, aggregate)
        rows = origin_rows(given.index, request.start, request.end, own, settings)
        labels, rounds = (
            given.index[rows.start : rows.stop],
            _table_rounds(given, logs, rows, series, measure, settings.horizon),
        )
        exog = None if exog is None else dated_frame(exog, given.index, given.index, "exog")
    else:
        release = "first" if schedule.release is None else schedule.release
        require_choice("release", release, ("first", "latest"))
        logs = {name: log_of(vintages, name) for name in known}
        aggregate = aggregates_by_name(schedule.aggregate, known)
        _check_frequencies(request.models, columns, logs, aggregate)
        days = _days(vintages, request.start, request.end, schedule.origins)
        labels = pd.DatetimeIndex(days.astype("datetime64[us]"))
        rounds, targets = _vintage_rounds(days, logs, series, measure, release, settings.horizon)
        exog = None if exog is None else _dated_exog(exog)
    require_scorable(request.models, own, shown, aggregate)
    refit = (1 if vintages is None else "Q") if schedule.refit is None else schedule.refit
    starts = _starts(np.array([one.day for one in rounds]), refit)
    refit = refit if isinstance(refit, str) else int(refit)
    return RealTimePlan(
        dict(request.models),
        own,
        logs,
        aggregate,
        shown,
        exog,
        labels,
        rounds,
        starts,
        refit,
        release,
        targets,
        settings,  # pyright: ignore
    )


def _slower(logs: Mapping[str, Changes], names: list[str]) -> list[str]:
    """Those of some series that have a lower frequency than the rows that they make."""
    fastest = min(MONTHS[logs[name].frequency] for name in names)
    return [name for name in names if MONTHS[logs[name].frequency] > fastest]


def _check_frequencies(
    models: Mapping[str, Any],
    columns: Mapping[str, list[str]],
    logs: Mapping[str, Changes],
    aggregate: Mapping[str, str],
) -> None:
    if monthly := [name for name in aggregate if logs[name].frequency == "M"]:
        raise SettingError(
            "aggregate",
            f"The vintages have {listing(monthly)} by month; leave that out of {setting('aggregate')}.",
        )
    for model, used in columns.items():
        if isinstance(models[model], VAR) and (
            lacking := [n for n in _slower(logs, used) if n not in aggregate]
        ):
            raise SettingError(
                "aggregate",
                f"The model {model!r} has the {ADJECTIVES[logs[lacking[0]].frequency]} series {listing(lacking)} among more "
                f'frequent ones. Say whether a value is the "mean", "sum" or "last" of its period, as in '
                f"{setting('aggregate', {lacking[0]: 'mean'})}.",
            )


def _dated_exog(exog: Any) -> pd.DataFrame:
    if not isinstance(exog, pd.DataFrame | pd.Series):
        raise SettingError("exog", "Beside vintages, exog must be a DataFrame or a Series with dates.")
    return as_frame(exog, what="exog", prefix="x")


def _days(vintages: Vintages, start: Date, end: Date | None, origins: Any) -> np.ndarray:
    known = vintages.days.to_numpy().astype("datetime64[D]")
    first, last = as_day(start, "start"), known[-1] if end is None else as_day(end)
    if origins is None:
        days = known
    elif isinstance(origins, str):
        try:
            days = pd.date_range(first, last, freq=origins).to_numpy().astype("datetime64[D]")
        except ValueError:
            raise SettingError(
                "origins",
                f'origins must be a list of days, or a frequency of pandas such as "W-FRI" or "ME", not {origins!r}.',
            ) from None
    else:
        days = np.array([as_day(day) for day in np.ravel(np.array(origins, object))], "datetime64[D]")
    days = np.unique(days[(days >= max(first, known[0])) & (days <= last)])
    if not len(days):
        raise ValueError(
            f"There is no origin from {first} to {last}, and the vintages run from {span(vintages.days)}; "
            f"choose {setting('start')} and {setting('end')} among those."
        )
    if first < known[0] and origins is not None:
        warnings.warn(f"The first vintage is of {known[0]}, so earlier origins were left out.", stacklevel=4)
    return days


def _starts(days: np.ndarray, refit: int | str) -> list[int]:
    if isinstance(refit, str):
        require_choice("refit", refit, tuple(MONTHS), subject="refit, unless it is a number of origins,")
        periods = days.astype("datetime64[M]").astype(int) // MONTHS[refit]
        return np.unique(periods, return_index=True)[1].tolist()
    require_count("refit", refit)
    return list(range(0, len(days), refit))


def _in_units(
    transforms: Mapping[str, str], units: Mapping[str, str], name: str, levels: pd.Series
) -> pd.Series:
    """A series at its own frequency, in the units in which it is scored."""
    frame, own = levels.to_frame(name), {name: transforms[name]}
    panel = Panel(transform_frame(frame, own), frame, own)
    return pd.Series(UnitConverter(panel, name, units[name]).observed(), levels.index.asi8)  # pyright: ignore


def _vintage_rounds(
    days: np.ndarray, logs: Mapping[str, Changes], series: list[str], measure: Any, release: str, horizon: int
) -> tuple[list[Round], dict[str, np.ndarray]]:
    """An outcome is computed within one vintage, so that a growth rate never spans two base years."""
    shape = len(days), horizon, len(series)
    actual, ahead = np.full(shape, np.nan), np.zeros(shape, int)
    target, released = np.full(shape, "", object), np.full(shape, _NO_DAY)
    for column, name in enumerate(series):
        log = logs[name]
        as_of = functools.cache(lambda day, name=name, log=log: measure(name, log.until(day).standing()))
        rebased = False
        for row, day in enumerate(days):
            if not len(published := log.until(day).standing()):
                continue
            later = (log.days > day) & ~np.isnan(log.values)
            last: Any = published.index[-1]
            for step in range(horizon):
                period, cell = last + step + 1, (row, step, column)
                ahead[cell], target[cell] = step + 1, str(period)
                if len(found := log.days[later & (log.periods == period.ordinal)]):
                    then = as_of(found[0] if release == "first" else log.days[-1])
                    released[cell], actual[cell] = found[0], then.get(period.ordinal, np.nan)
                    rebased = rebased or _is_rebased(as_of(day), then)
        if rebased:
            warnings.warn(
                f"{name} changes its base between some origins and the vintage that they are scored against, so its "
                f"errors there are those of the base. Score its growth, as with {setting('units', {name: 'annualized'})}.",
                stacklevel=4,
            )
    rounds = [Round(*one) for one in zip(days, ahead, actual, strict=True)]
    return rounds, {"target": target.astype(str), "released": released.astype("datetime64[us]")}


def _is_rebased(before: pd.Series, after: pd.Series) -> bool:
    """Whether the last values have moved together, by far more than they change from one period to the next."""
    recent = before.iloc[-12:]
    moved = (after.reindex(recent.index) - recent).abs().dropna().to_numpy()
    typical = recent.diff().abs().dropna().to_numpy()
    return bool(len(moved) and len(typical) and np.median(moved) > _REBASED * typical.mean() > 0)


def _published_at_once(table: pd.DataFrame, aggregate: Mapping[str, str]) -> dict[str, Changes]:
    rows: Any = table.index
    if not isinstance(rows, pd.PeriodIndex) or rows.freqstr not in ("M", "Q-DEC", "Y-DEC"):
        raise SettingError(
            "refit",
            f"{setting('refit')} needs rows that are calendar months, quarters or years, and these are "
            f"{frequency_name(rows)}; leave it out.",
        )
    logs = {}
    for name in table.columns:
        months = MONTHS[rows.freqstr[0]] * (period_rows(table.loc[:, name]) if name in aggregate else 1)
        frequency = FREQUENCIES[months]
        values: Any = table.loc[:, name].dropna()
        days = values.index.to_timestamp(how="end").to_numpy().astype("datetime64[D]")
        logs[name] = Changes(frequency, days, values.index.asfreq(frequency).asi8, values.to_numpy())
    return logs


def _table_rounds(
    table: pd.DataFrame,
    logs: Mapping[str, Changes],
    rows: range,
    series: list[str],
    measure: Any,
    horizon: int,
) -> list[Round]:
    """The horizon counts rows, and a slower series is forecast for those that end its periods."""
    dates: Any = table.index
    days = dates.to_timestamp(how="end").to_numpy().astype("datetime64[D]")
    later = np.array(rows)[:, None] + np.arange(1, horizon + 1)
    inside, later = later < len(dates), np.minimum(later, len(dates) - 1)
    ahead, actual = np.zeros((*later.shape, len(series)), int), np.full((*later.shape, len(series)), np.nan)
    for column, name in enumerate(series):
        log = logs[name]
        if not len(log.days):
            continue
        periods = dates.asfreq(log.frequency)
        ends = inside & np.asarray(periods.asfreq(dates.freq, "end") == dates)[later]
        last = log.periods[np.maximum(np.searchsorted(log.days, days[rows], side="right") - 1, 0)]
        ahead[..., column] = np.where(ends, np.maximum(periods.asi8[later] - last[:, None], 0), 0)
        actual[..., column] = np.where(
            ends, measure(name, log.standing()).reindex(periods.asi8).to_numpy()[later], np.nan
        )
    return [Round(*one) for one in zip(days[rows], ahead, actual, strict=True)]
