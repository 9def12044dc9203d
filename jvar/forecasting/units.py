"""The model's series as levels, changes or growth rates, path by path."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.constraints import readings
from jvar.data.dates import frequency_name, listing, periods_per_year
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.data.transforms import forward, lost_rows
from jvar.forecasting.periods import Averages, Periods, first_open, periods_of
from jvar.forecasting.slower import slower
from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates, forecast_dates, panel_of
from jvar.settings import SettingError, require_choice, setting

UNITS = {
    "model": "model units",
    "level": "level",
    "change": "change in points",
    "annualized": "% annualized",
    "yoy": "% year on year",
    "q4q4": "% Q4 on Q4",
}
"""The units, and how tables and plots name them."""

GROWTH = ("annualized", "yoy", "q4q4")
"""The units that are percentages of an earlier level."""

UnitChoice = str | Mapping[str, str] | None

_LARGEST_RATE = 100


def named_units(
    panel: Panel, units: UnitChoice | pd.Series, argument: str, frequency: str | None = None
) -> dict[str, str]:
    """The units of each series that `units` covers: every series, if it is one word."""
    named = _by_name(panel, units, argument)
    if frequency != "Y" and "q4q4" in named.values():
        raise _only_for_years(argument)
    return named


def _only_for_years(argument: str) -> SettingError:
    return SettingError(
        argument,
        f'"q4q4" is a unit of calendar years, as in a forecast with {setting("frequency", "Y")}; use "yoy" here.',
    )


def _by_name(panel: Panel, units: UnitChoice | pd.Series, argument: str) -> dict[str, str]:
    known = list(panel.data.columns)
    if units is None:
        return {}
    if not isinstance(units, Mapping | pd.Series):
        require_choice(argument, units, tuple(UNITS))
        return dict.fromkeys(known, str(units))
    for name, unit in units.items():
        select_names(known, str(name), f"series that {argument} can name")
        require_choice(argument, unit, tuple(UNITS), subject=f"{argument} of {name}")
    return {str(name): unit for name, unit in units.items()}


def warn_of_rates(panel: Panel, units: Mapping[str, str], stacklevel: int = 3) -> None:
    """Warn of growth rates of series that look like rates: not in logarithms, and never beyond 100."""
    if panel.levels is None or panel.transforms is None:
        return
    levels = panel.as_given
    rates = [
        name
        for name, unit in units.items()
        if unit in GROWTH
        and panel.transforms[name] in ("level", "diff", "diff2")
        and np.nanmax(np.abs(levels[name].to_numpy())) <= _LARGEST_RATE
    ]
    if rates:
        warnings.warn(
            f"The growth of {listing(rates)} is in percent of the level, so a rate that falls from 5 to 4 shows "
            f'as -20%. For a rate, ask for "level" or "change" (in points), as in '
            f"{setting('units', {rates[0]: 'change'})}.",
            stacklevel=stacklevel,
        )


def units_of(paths: xr.DataArray) -> dict[str, str]:
    """The units of each series of a forecast."""
    recorded = paths.attrs.get("units", {})
    return {str(name): recorded.get(name, "model") for name in np.atleast_1d(paths["series"].to_numpy())}


def history(fit: Fit, paths: xr.DataArray) -> pd.DataFrame:
    """The observed data of the series of `paths`, in the same units, with NaN where they are unknown.

    For a forecast of calendar periods they are those periods' values, up to the first one of that forecast.
    """
    units = units_of(paths)
    select_series(fit, list(units))
    if frequency := paths.attrs.get("frequency"):
        table = calendar_history(panel_of(fit), units, frequency)
        return table.loc[table.index < first_date(fit, paths)]
    columns = {name: UnitConverter(panel_of(fit), name, unit).observed() for name, unit in units.items()}
    return pd.DataFrame(columns, index=data_dates(fit))


def calendar_history(panel: Panel, units: Mapping[str, str], frequency: str) -> pd.DataFrame:
    """Every calendar period that the data touch, with NaN where a value is not wholly published."""
    periods, columns = periods_of(panel.data.index, frequency).unique(), {}
    for name, unit in units.items():
        dates = panel.data.index if unit == "model" or panel.levels is None else panel.levels.index
        values, slow = _source(panel, name, unit)[1], slower(panel, name)
        if slow is not None and slow.takes_levels(frequency, unit):
            dates, values = slow.published.index, slow.known_levels("Q" if unit == "q4q4" else frequency)
        columns[name] = Averages(dates, periods, frequency, unit, slow)(values)
    return pd.DataFrame(columns, index=periods)


def first_date(fit: Fit, paths: xr.DataArray) -> Any:
    """The date or calendar period at which a whole forecast of this kind starts."""
    frequency = paths.attrs.get("frequency")
    return first_open(panel_of(fit), frequency) if frequency else forecast_dates(fit, 1)[0]


def reporting(
    panel: Panel, names: list[str], units: UnitChoice, dates: pd.Index, frequency: str | None
) -> tuple[pd.Index, list["UnitConverter"]]:
    """The dates or periods that a forecast over `dates` reports, and a converter for each series."""
    periods = None if frequency is None else Periods(panel, dates, frequency)
    stated = named_units(panel, units, "units", frequency)
    shown = {name: stated.get(name, "model") for name in names}
    warn_of_rates(panel, shown, stacklevel=4)
    if periods is None:
        return dates, [UnitConverter(panel, name, unit) for name, unit in shown.items()]
    return periods.index, [PeriodConverter(panel, name, unit, periods) for name, unit in shown.items()]


class UnitConverter:
    """Puts one series into one unit.

    The model's value is the difference of some `order` of a base: the level, its logarithm or, under
    "pctdiff", its rate of change. A base path has `past` dates of the sample and then the future ones.
    `back` is the number of the sample's last dates on which the unit itself must be defined. A `future` may
    hold several consecutive paths for each draw of the `data`. `lag` is 0 unless the unit is a growth rate, and
    `change` says that the unit is the level less that of the date before.
    """

    def __init__(self, panel: Panel, name: str, unit: str, back: int = 0) -> None:
        self.name, self.unit, self.column = name, unit, panel.data.columns.tolist().index(name)
        self.transform, self._levels = _source(panel, name, unit)
        self.logged, self.compounded = self.transform.startswith("log"), self.transform == "pctdiff"
        self.order = lost_rows(self.transform) - self.compounded
        self.lag, self.power = _growth_terms(panel.data.index, unit)
        self.change = unit == "change"
        self._rows = len(panel.data)
        base = forward(self._levels, "log" if self.logged else "level")
        if self.compounded:
            base[1:] = base[1:] / base[:-1] - 1
            base[0] = np.nan
        reach = back + max(self.lag, self.order, 1)
        pins, self._pinned = self._pins(panel)
        self._window = (
            min(max(reach, pins.shape[1]), self._rows + self.order)
            if len(pins)
            else self._anchor(base, reach)
        )
        self.past = max(reach, self._window)
        self._known = _last(base, self.past)
        self._gaps = np.isnan(base[-self._window :])
        self._differences = np.diff(np.eye(self._window), self.order, axis=0)
        pins = np.pad(pins, ((0, 0), (self._window - pins.shape[1], 0)))
        self._bridge = np.linalg.pinv(np.vstack([self._differences, pins])[:, self._gaps])

    def observed(self) -> Float[np.ndarray, " date"]:
        """The data in this unit."""
        return self._of_levels(self._levels)[-self._rows :]

    def convert(
        self, data: Float[np.ndarray, "draw date series"], future: Float[np.ndarray, "path horizon series"]
    ) -> Float[np.ndarray, "path horizon"]:
        """Future values in this unit, each continuing its own draw of the data."""
        return self.whole_path(data, future)[:, self.past :]

    def whole_path(
        self, data: Float[np.ndarray, "draw date series"], future: Float[np.ndarray, "path horizon series"]
    ) -> Float[np.ndarray, "path past+horizon"]:
        """The base path in this unit."""
        base = self.base(data, future)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.logged:
                return self._growth(base) if self.lag else self._of_levels(np.exp(base))
            return self._of_levels(self._compound(base) if self.compounded else base)

    def base(
        self, data: Float[np.ndarray, "draw date series"], future: Float[np.ndarray, "path horizon series"]
    ) -> Float[np.ndarray, "path past+horizon"]:
        """The base path."""
        edge, values = self._edge(data[..., self.column]), future[..., self.column]
        if len(values) > len(edge):
            edge = edge.repeat(len(values) // len(edge), axis=0)
        for depth in reversed(range(self.order)):
            values = np.diff(edge, depth)[:, -1:] + np.cumsum(values, axis=1)
        return np.hstack([edge, values])

    def _pins(self, panel: Panel) -> tuple[Float[np.ndarray, "pin date"], Float[np.ndarray, " pin"]]:
        """The last published means or sums, which tie down a base that is never seen: their weights and values."""
        if not self.order or (panel.aggregate or {}).get(self.name, "last") == "last":
            return np.zeros((0, 0)), np.zeros(0)
        known = readings(panel, self.name)
        ends = known.ends[-self.order :, None]
        rows = np.arange(ends[0, 0] - known.width + 1, self._rows)
        return known.weight * ((ends - known.width < rows) & (rows <= ends)), known.values[-self.order :]

    def _anchor(self, base: np.ndarray, reach: int) -> int:
        """How many last dates matter for the last `reach`: gaps before `order` known values do not."""
        longest = self._rows + self.order
        for window in range(reach, longest):
            if not np.isnan(base[-window:][: self.order]).any():
                return window
        return longest

    def _edge(self, data: Float[np.ndarray, "draw date"]) -> Float[np.ndarray, "draw past"]:
        """The base on the last dates, with its gaps filled so that its differences are the draw's.

        The sampler keeps the changes in a hole adding up to the change across it. Should they not, as in a run
        with `free_holes`, any excess is spread evenly, and the known levels stand.
        """
        edge = np.tile(self._known, (len(data), 1))
        if self._gaps.any():
            window = edge[:, -self._window :]
            known = self._differences[:, ~self._gaps] @ window[0, ~self._gaps]
            wanted = np.hstack([data[:, -len(known) :] - known, np.tile(self._pinned, (len(data), 1))])
            window[:, self._gaps] = wanted @ self._bridge.T
        return edge

    def _compound(self, rates: np.ndarray) -> np.ndarray:
        levels = np.full(rates.shape, np.nan)
        levels[:, : self.past] = _last(self._levels, self.past)
        for date in np.flatnonzero(np.isnan(levels[0, 1:])) + 1:
            levels[:, date] = levels[:, date - 1] * (1 + rates[:, date])
        return levels

    def _of_levels(self, levels: np.ndarray) -> np.ndarray:
        if self.lag:
            return self._growth(forward(levels, "log"))
        return forward(levels, "diff") if self.change else levels

    def _growth(self, logs: np.ndarray) -> np.ndarray:
        growth = np.full(logs.shape, np.nan)
        growth[..., self.lag :] = 100 * np.expm1(
            self.power * (logs[..., self.lag :] - logs[..., : -self.lag])
        )
        return growth


class PeriodConverter(UnitConverter):
    """Puts one series into one unit of calendar periods, by way of each path's levels."""

    def __init__(self, panel: Panel, name: str, unit: str, periods: Periods) -> None:
        _source(panel, name, unit)
        slow = slower(panel, name)
        of_levels = unit != "model" or (slow is not None and slow.is_transformed(periods.frequency, unit))
        super().__init__(panel, name, "level" if of_levels else "model", periods.back)
        self.unit, self._count = unit, len(periods.rows)
        self._averages = Averages(periods.rows, periods.index, periods.frequency, unit, slow)

    def convert(
        self, data: Float[np.ndarray, "draw date series"], future: Float[np.ndarray, "path horizon series"]
    ) -> Float[np.ndarray, "path period"]:
        """Each period's value, from the data and from the path's own values where the data end."""
        return self._averages(self.whole_path(data, future)[:, -self._count :])


def _source(panel: Panel, name: str, unit: str) -> tuple[str, np.ndarray]:
    """The transformation to undo, and the values that it was applied to."""
    if unit == "model":
        return "level", panel.data[name].to_numpy()
    if panel.levels is None or panel.transforms is None:
        # The data may well be changes already, which must not pass for levels.
        raise ValueError(
            f'{name} cannot be put in "{unit}" units, because the fit does not know its levels; use "model" '
            f"units, or fit the levels with {setting('transforms')} ({setting('transforms', 'level')} "
            "leaves them as they are)."
        )
    return panel.transforms[name], panel.levels[name].to_numpy()


def _growth_terms(dates: pd.Index, unit: str) -> tuple[int, int]:
    """The lag and power in 100((xₜ/xₜ₋ₗ)ᵖ - 1). The lag is 0 if the unit is not a growth rate."""
    if unit not in GROWTH:
        return 0, 1
    if unit == "q4q4":
        raise _only_for_years("units")
    per_year = periods_per_year(dates)
    if per_year is None:
        raise ValueError(
            f'"{unit}" units need the number of rows in a year, but the data are {frequency_name(dates)}; '
            'give them dates, or use "level" units.'
        )
    return (1, per_year) if unit == "annualized" else (per_year, 1)


def _last(values: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([np.full(count, np.nan), values])[-count:]
