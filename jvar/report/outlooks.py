"""The numbers of a report, as long tables with a row for each series and date. Dates are text."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label
from jvar.forecasting.outlook import forecast_table
from jvar.forecasting.paths import forecast
from jvar.forecasting.tables import MCSE
from jvar.forecasting.units import calendar_history, history, units_of
from jvar.plot.forecasts import unit_text
from jvar.report.plan import Calendar, Plan
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of

LOW, MEDIAN, HIGH = "5%", "50%", "95%"
_PAST = 2


@dataclass(frozen=True)
class Numbers:
    """One table of a report, which the page and the workbook each lay out.

    Attributes:
        title: Its heading.
        sheet: A short name for its sheet.
        cells: By series and date, in their order: `units`, `kind`, `value` and its Monte Carlo `error`, and the
            `width` of a 90% interval, which gives the scale. With an interval to show, also `low` and `high`, and
            `low error` and `high error`.
        fine: Whether the values are differences, which deserve a digit more.
        of: What the rows are.
        ends: The quantiles in `low` and `high`.
        decimals: Fixed decimals, for cells without errors and widths.
        notes: What its numbers assume, for the workbook's contents.
    """

    title: str
    sheet: str
    cells: pd.DataFrame
    fine: bool = False
    of: str = "Series"
    ends: tuple[str, str] = (LOW, HIGH)
    decimals: int | None = None
    notes: str = ""

    @property
    def dates(self) -> list[str]:
        """The columns."""
        return list(self.cells.index.unique("time"))


def simulate(plan: Plan, calendar: Calendar) -> xr.DataArray:
    """The baseline's paths of every series."""
    return forecast(plan.fit, plan.horizon, series=list(plan.labels), **plan.forecast_settings(calendar))


def outlook(fit: Fit, paths: xr.DataArray, baseline: xr.DataArray | None = None) -> pd.DataFrame:
    """The rows of `forecast_table`, with errors, in which every series starts at the data's last period but one.

    What is published has the kind "data", one value under every quantile, and no error.
    """
    table = forecast_table(fit, paths, baseline=baseline, mcse=True).drop(
        columns="transformation", errors="ignore"
    )
    units, frequency = units_of(paths), paths.attrs.get("frequency")
    seen = (calendar_history(panel_of(fit), units, frequency) if frequency else history(fit, paths)).iloc[
        -_PAST:
    ]
    dates = seen.index.union(paths.indexes["time"][paths.indexes["time"] >= seen.index[0]])
    table = table.reindex(pd.MultiIndex.from_product([list(units), dates], names=["series", "time"]))
    observed = seen.reindex(dates).to_numpy().T.ravel()
    past = table["kind"].isna().to_numpy() | np.isfinite(observed)
    for name in table.select_dtypes("number"):
        exact = name.endswith(MCSE) or name == "difference"
        table[name] = np.where(past, 0 * observed if exact else observed, table[name])
    table["kind"] = table["kind"].mask(past, "data")
    table["units"] = np.repeat([unit_text(fit, *one) or "as given" for one in units.items()], len(dates))
    return table.rename(index=label, level="time")


def cells(table: pd.DataFrame, column: str = MEDIAN, *, interval: bool = False) -> pd.DataFrame:
    """One column of a table with Monte Carlo errors, in the form of `Numbers.cells`."""
    parts = {"value": column, "error": column + MCSE}
    if interval:
        parts |= {"low": LOW, "low error": LOW + MCSE, "high": HIGH, "high error": HIGH + MCSE}
    chosen = {new: table[old] for new, old in parts.items()}
    return table.loc[:, ["units", "kind"]].assign(width=table[HIGH] - table[LOW], **chosen)
