"""One table of a forecast and of the nowcasts that lead up to it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label, span
from jvar.forecasting.alterations import warn_if_altered
from jvar.forecasting.nowcasts import nowcast_names, ragged_edge
from jvar.forecasting.periods import periods_of
from jvar.forecasting.shock_sizes import with_shocks
from jvar.forecasting.tables import checked_paths, comparable, quantile_table, scenario_table
from jvar.forecasting.units import calendar_history, first_date, units_of
from jvar.results.fit import Fit
from jvar.results.fitted_data import forecast_dates, panel_of


def forecast_table(
    fit: Fit,
    paths: xr.DataArray,
    quantiles: Sequence[float] | None = None,
    *,
    baseline: xr.DataArray | None = None,
    mcse: bool = False,
) -> pd.DataFrame:
    """The quantiles of a forecast, in which a series that ends early starts with its nowcasts.

    This is the table that `jvar forecast` prints and writes.

    Args:
        fit: The fit that made the forecast.
        paths: What `forecast` returned, or some of its series, with the values unchanged: the nowcasts come
            from the fit, in the units that `forecast` was asked for. For percent, ask it for "annualized"
            or "yoy" units, or multiply the numbers of the finished table.
        quantiles: By default, those of `quantile_table`, or with a baseline those of `scenario_table`.
        baseline: A forecast without conditions, to set beside the scenario in `paths`.
        mcse: Add the Monte Carlo error of each number, as in `quantile_table` and `scenario_table`.

    Returns:
        A row for each series and date, with the columns of `quantile_table`, or with a baseline those of
        `scenario_table`. `kind` is "nowcast" or "forecast", or "data" for a calendar period that is
        published for this series and not for another. If the fit transformed its data,
        `transformation` says what model units are. A scenario's `shocks` are those of `scenario_table`.

    Example:
        >>> data = jvar.example_data()[["unemp", "tbilrate"]]
        >>> data.loc["2009Q3", "unemp"] = float("nan")
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=1)
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=1)
        >>> table = jvar.forecast_table(fit, jvar.forecast(fit, 2))
        >>> table.loc["unemp", "kind"].tolist()
        ['nowcast', 'forecast', 'forecast']
    """
    paths = checked_paths(paths)
    _require_future(fit, paths)
    shares = [] if quantiles is None else [quantiles]

    def tabulate(draws: xr.DataArray, beside: xr.DataArray | None, kind: str) -> pd.DataFrame:
        if beside is None:
            return quantile_table(draws, *shares, mcse=mcse).assign(kind=kind)
        return scenario_table(draws, beside, *shares, mcse=mcse).assign(kind=kind)

    forecasts = tabulate(paths, baseline, "forecast")
    if frequency := paths.attrs.get("frequency"):
        forecasts["kind"] = _period_kinds(fit, paths, frequency)
    edges = beside = ragged_edge(fit, paths)
    if baseline is not None and nowcast_names(paths) + nowcast_names(baseline):
        beside = ragged_edge(fit, comparable(paths, baseline, None)[1])
    nowcasts = [
        tabulate(edge, None if baseline is None else _paired(beside[name], edge), "nowcast")
        for name, edge in edges.items()
    ]
    if nowcasts:
        warn_if_altered(paths)
    rows = pd.concat([*nowcasts, forecasts])
    places = forecasts.index.unique("series").get_indexer(rows.index.get_level_values("series"))
    rows = with_shocks(rows.iloc[np.argsort(places, kind="stable")], paths)
    if not fit.transforms:
        return rows
    return rows.assign(transformation=rows.index.get_level_values("series").map(fit.transforms))


def _paired(baseline: xr.DataArray, scenario: xr.DataArray) -> xr.DataArray:
    """Nowcasts by draw, repeated for each of the scenario's paths, so that the difference's error is of pairs."""
    count, labels = scenario.attrs.get("paths", 1), scenario.get_index("draw")
    if (
        "paths" in baseline.attrs
        or count == 1
        or not (labels // count).isin(baseline.get_index("draw")).all()
    ):
        return baseline
    return baseline.sel(draw=labels // count).assign_coords(draw=labels).assign_attrs(paths=count)


def _period_kinds(fit: Fit, paths: xr.DataArray, frequency: str) -> np.ndarray:
    """What each series' value in each calendar period is, series by series."""
    periods = paths.indexes["time"]
    published = calendar_history(panel_of(fit), units_of(paths), frequency).reindex(periods).notna()
    past = periods < periods_of(forecast_dates(fit, 1), frequency)[0]
    return np.where(published.T, "data", np.where(past, "nowcast", "forecast")).ravel()


def _require_future(fit: Fit, paths: xr.DataArray) -> None:
    following, dates = first_date(fit, paths), paths.indexes["time"]
    if following not in dates[:1]:
        raise ValueError(
            f"The paths run from {span(dates)}, but a forecast from this fit starts at {label(following)}; "
            "give the fit that made them, and select dates from the table afterwards."
        )
