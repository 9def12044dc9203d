"""The model's series as levels, changes or growth rates, path by path."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import frequency_name, listing, periods_per_year
from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.data.transforms import forward, lost_rows
from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates, panel_of
from jvar.settings import require_choice, setting

UNITS = {
    "model": "model units",
    "level": "level",
    "change": "change in points",
    "annualized": "% annualized",
    "yoy": "% year on year",
}
"""The units, and how tables and plots name them."""

GROWTH = ("annualized", "yoy")
"""The units that are percentages of an earlier level."""

UnitChoice = str | Mapping[str, str] | None

_LARGEST_RATE = 100


def named_units(panel: Panel, units: UnitChoice | pd.Series, argument: str) -> dict[str, str]:
    """The units of each series that `units` covers: every series, if it is one word."""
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


def warn_of_rates(panel: Panel, units: Mapping[str, str]) -> None:
    """Warn of growth rates of series that look like rates: not in logarithms, and never beyond 100."""
    if panel.levels is None or panel.transforms is None:
        return
    rates = [
        name
        for name, unit in units.items()
        if unit in GROWTH
        and panel.transforms[name] in ("level", "diff", "diff2")
        and panel.levels[name].abs().max() <= _LARGEST_RATE
    ]
    if rates:
        warnings.warn(
            f"The growth of {listing(rates)} is in percent of the level, so a rate that falls from 5 to 4 shows "
            f'as -20%. For a rate, ask for "level" or "change" (in points), as in '
            f"{setting('units', {rates[0]: 'change'})}.",
            stacklevel=3,
        )


def units_of(paths: xr.DataArray) -> dict[str, str]:
    """The units of each series of a forecast."""
    recorded = paths.attrs.get("units", {})
    return {str(name): recorded.get(name, "model") for name in np.atleast_1d(paths["series"].to_numpy())}


def history(fit: Fit, paths: xr.DataArray) -> pd.DataFrame:
    """The observed data of the series of `paths`, in the same units, with NaN where they are unknown."""
    units = units_of(paths)
    select_series(fit, list(units))
    columns = {name: UnitConverter(panel_of(fit), name, unit).observed() for name, unit in units.items()}
    return pd.DataFrame(columns, index=data_dates(fit))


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
        self._window = self._anchor(base, reach)
        self.past = max(reach, self._window)
        self._known = _last(base, self.past)
        self._gaps = np.isnan(base[-self._window :])
        self._differences = np.diff(np.eye(self._window), self.order, axis=0)
        self._bridge = np.linalg.pinv(self._differences[:, self._gaps])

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

    def _anchor(self, base: np.ndarray, reach: int) -> int:
        """How many last dates matter for the last `reach`: gaps before `order` known values do not."""
        longest = self._rows + self.order
        for window in range(reach, longest):
            if not np.isnan(base[-window:][: self.order]).any():
                return window
        return longest

    def _edge(self, data: Float[np.ndarray, "draw date"]) -> Float[np.ndarray, "draw past"]:
        """The base on the last dates, with its gaps filled so that its differences are nearest the draw's.

        At a ragged edge they are the draw's exactly. Inside a hole they cannot be, because the sampler does
        not see the change across it; least squares spreads the excess evenly, and the known levels stand.
        """
        edge = np.tile(self._known, (len(data), 1))
        if self._gaps.any():
            window = edge[:, -self._window :]
            known = self._differences[:, ~self._gaps] @ window[0, ~self._gaps]
            window[:, self._gaps] = (data[:, -len(known) :] - known) @ self._bridge.T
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
    per_year = periods_per_year(dates)
    if per_year is None:
        raise ValueError(
            f'"{unit}" units need the number of rows in a year, but the data are {frequency_name(dates)}; '
            'give them dates, or use "level" units.'
        )
    return (1, per_year) if unit == "annualized" else (per_year, 1)


def _last(values: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([np.full(count, np.nan), values])[-count:]
