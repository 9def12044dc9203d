"""What a report shows, once every default has been filled in."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.calendars import PERIOD_NAMES
from jvar.data.dates import future_dates, periods_per_year
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.forecasting.enough_paths import enough_paths
from jvar.forecasting.periods import PER_YEAR, divides, first_open, periods_of
from jvar.forecasting.units import UnitChoice, named_units
from jvar.plot.selection import MOST_SERIES
from jvar.results.batches import SeriesChoice, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, panel_of, series_names
from jvar.settings import SettingError, require_count, setting

_ROW_NAMES = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}
_SHORT_HORIZON = 8


@dataclass(frozen=True)
class Calendar:
    """The periods of one table: their name, their `frequency` (None for the data's rows), and the series' units."""

    name: str
    frequency: str | None
    units: dict[str, str]


@dataclass(frozen=True)
class Plan:
    """The settings that all sections share.

    Attributes:
        labels: The words for each series, with the `featured` series first.
        featured: The series that get panels.
        chosen: Whether the user named those.
        calendars: From the longest periods to the data's own rows, which are always the last.
    """

    fit: Fit
    horizon: int
    labels: dict[str, str]
    featured: list[str]
    chosen: bool
    calendars: list[Calendar]
    exog: Table | None
    paths: int
    seed: int

    def forecast_settings(self, calendar: Calendar) -> dict[str, Any]:
        """The keywords of `forecast` that a baseline and its scenarios share."""
        shared = {"exog": self.exog, "paths": self.paths, "seed": self.seed}
        return shared | {"frequency": calendar.frequency, "units": calendar.units}

    def for_earlier(self, fit: Fit) -> "Plan":
        """The same tables of another fit, as far as it has their series, and up to the same date."""
        dates, own = panel_of(fit).data.index, panel_of(self.fit).data.index
        shared = [name for name in self.labels if name in series_names(fit)]
        if not shared or dates[-1] not in own or periods_per_year(dates) != periods_per_year(own):
            raise SettingError(
                "previous",
                "The previous round's fit must have some of this fit's series, and end at one of its dates; "
                f"check {setting('previous')}.",
            )
        horizon = self.horizon + int(np.sum(own > dates[-1]))
        calendars = [
            dataclasses.replace(one, units={name: one.units[name] for name in shared})
            for one in self.calendars
        ]
        labels = {name: self.labels[name] for name in shared}
        return Plan(fit, horizon, labels, shared, False, calendars, None, self.paths, self.seed)


def make_plan(
    fit: Fit,
    *,
    horizon: int | None,
    series: SeriesChoice,
    units: UnitChoice,
    annual_units: UnitChoice,
    labels: Mapping[str, str] | None,
    exog: Table | None,
    paths: int | None,
    seed: int,
) -> Plan:
    """A plan from the arguments of `write_report`."""
    panel, known = panel_of(fit), series_names(fit)
    horizon = usual_horizon(panel) if horizon is None else horizon
    featured = known[:MOST_SERIES] if series is None else select_series(fit, series)[0]
    words = _checked_labels(labels, known)
    words = {name: words.get(name, name) for name in [*featured, *known]}
    calendars = calendars_of(panel, horizon, units, annual_units)
    paths = enough_paths(fit, horizon) if paths is None else paths
    return Plan(fit, horizon, words, featured, series is not None, calendars, exog, paths, seed)


def in_logs(panel: Panel, name: str) -> bool:
    """Whether the fit treats a series as one that grows by percentages."""
    return (panel.transforms or {}).get(name, "").startswith(("log", "pct"))


def usual_horizon(panel: Panel) -> int:
    """Two years, and then to the end of a calendar year. Files of exogenous values may not reach so far."""
    dates = panel.data.index
    per_year = periods_per_year(dates) or 0
    if not 1 < per_year <= 12 or panel.exog is not None or not divides(dates, "Y"):
        return _SHORT_HORIZON
    years: Any = periods_of(future_dates(dates, 3 * per_year), "Y")
    return int(np.sum(years <= years[2 * per_year - 1]))


def calendars_of(panel: Panel, horizon: int, units: UnitChoice, annual_units: UnitChoice) -> list[Calendar]:
    """The tables that these data and this horizon allow, with every series' units."""
    require_count("horizon", horizon)
    dates = panel.data.index
    per_year, stated = periods_per_year(dates), named_units(panel, units, "units", "Y")
    if "q4q4" in stated.values():
        raise SettingError("units", f'"q4q4" is a unit of years; give it with {setting("annual_units")}.')
    own = {name: stated.get(name) or _usual_unit(panel, name, per_year) for name in panel.data.columns}
    annual = {name: "yoy" if unit == "annualized" else unit for name, unit in own.items()}
    annual |= named_units(panel, annual_units, "annual_units", "Y")
    beyond = future_dates(dates, horizon + 1)
    calendars = [
        Calendar(PERIOD_NAMES[frequency], frequency, annual if frequency == "Y" else own)
        for frequency in ("Y", "Q")
        if per_year != PER_YEAR[frequency]
        and divides(dates, frequency)
        and periods_of(beyond, frequency)[-1] != first_open(panel, frequency)
    ]
    return [
        *calendars,
        Calendar(_ROW_NAMES.get(per_year or 0, "date"), None, annual if per_year == 1 else own),
    ]


def _usual_unit(panel: Panel, name: str, per_year: int | None) -> str:
    if panel.transforms is None:
        return "model"
    if per_year is None or not in_logs(panel, name):
        return "level"
    return "annualized" if per_year == 4 else "yoy"


def _checked_labels(labels: Any, known: list[str]) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series) or not all(
        isinstance(text, str) for _, text in labels.items()
    ):
        raise SettingError(
            "labels", f'labels must map series to text, like {{"GDPC1": "Real GDP"}}, not {labels!r}.'
        )
    given = {str(name): " ".join(text.split()) for name, text in labels.items()}
    if given:
        select_names(known, list(given), "series that can be given labels")
    return {name: text for name, text in given.items() if text}
