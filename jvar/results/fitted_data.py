"""What analyses need to know of the data behind a fit. No other analysis reads a fit's private fields."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from jvar.data.dates import Date, future_dates, locate
from jvar.data.panel import Panel
from jvar.results.fit import Fit
from jvar.results.origin import Origin

Table = pd.DataFrame | pd.Series | Mapping | xr.DataArray | np.ndarray
"""Values by date and series."""


def panel_of(fit: Fit) -> Panel:
    """The data with their levels, transformations and exogenous series. They are not copies."""
    return fit._panel


def origin_of(fit: Fit) -> Origin:
    """The data's file and the warnings of reading it, if the fit's store recorded them."""
    return fit._origin


def series_names(fit: Fit) -> list[str]:
    """The names of the series, in the model's order."""
    return panel_of(fit).data.columns.tolist()


def series_spread(fit: Fit) -> Float[np.ndarray, " series"]:
    """Each series' standard deviation, as a measure of its units."""
    return panel_of(fit).as_published.std().to_numpy()


def data_dates(fit: Fit) -> pd.Index:
    """The dates of all rows of the data."""
    return panel_of(fit).data.index


def fitted_dates(fit: Fit) -> pd.Index:
    """The dates that the model explains: all but the first p."""
    return data_dates(fit)[fit.model.lags :]


def forecast_dates(fit: Fit, horizon: int) -> pd.Index:
    """The `horizon` dates after the data."""
    return future_dates(data_dates(fit), horizon)


def fitted_position(fit: Fit, at: Date | None) -> int:
    """The position of a date among the fitted ones; by default the last."""
    dates = fitted_dates(fit)
    return len(dates) - 1 if at is None else locate(dates, at)


def observed_cells(fit: Fit) -> Bool[np.ndarray, "time series"]:
    """Which cells of the fitted rows have a value."""
    return panel_of(fit).data.notna().to_numpy()[fit.model.lags :]
