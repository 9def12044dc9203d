"""The missing cells of the sample, in any units."""

import warnings

import numpy as np
import xarray as xr

from jvar.data.dates import listing
from jvar.forecasting.periods import unpublished
from jvar.forecasting.units import UnitChoice, UnitConverter, history, named_units, units_of, warn_of_rates
from jvar.results.batches import DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates, panel_of
from jvar.results.view import DrawView


def imputed(
    fit: Fit, *, units: UnitChoice = None, series: SeriesChoice = None, draws: DrawChoice = None
) -> xr.DataArray:
    """Every row of the data, with the missing cells drawn, as (chain, draw, time, series).

    At a ragged edge these draws are the nowcast. A series under `aggregate=` is drawn in every row: this is
    monthly GDP.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        units: Those of `forecast`, applied draw by draw. A growth rate is NaN where it reaches back before
            the data, or a level is not positive.
        series: The series to return; by default all.
        draws: The number of draws to use from each chain, or their positions.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> data.loc["1979Q4", "y1"] = np.nan
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=2)
        >>> nowcast = jvar.quantile_table(jvar.imputed(fit, series="y1").isel(time=[-1]))
    """
    fit = judged_draws(fit, draws)
    names, _ = select_series(fit, series)
    stated = named_units(panel_of(fit), units, "units")
    shown = {name: stated.get(name, "model") for name in names}
    warn_of_rates(panel_of(fit), shown)
    return _last_rows(fit, shown, len(data_dates(fit)))


def ragged_edge(fit: Fit, paths: xr.DataArray) -> dict[str, xr.DataArray]:
    """For each series of a forecast that ends early, its draws since its last known value.

    They have the dimensions and units of `paths`, and one value for each posterior draw behind those. A forecast
    of calendar periods has no such edge, since it starts with what is not published.
    """
    if "frequency" in paths.attrs:
        return {}
    units, gappy = units_of(paths), {name for name, values in panel_of(fit).data.items() if values.hasnans}
    unknown = history(fit, paths).isna().iloc[::-1].cummin().sum()
    for name in set(panel_of(fit).aggregate or ()) & set(units):
        unknown[name] = unpublished(panel_of(fit))[name].iloc[::-1].cummin().sum()
    counts = {name: int(count) for name, count in unknown.items() if count and name in gappy}
    if not counts:
        return {}
    rows = _last_rows(
        _draws_behind(fit, paths),
        {name: unit for name, unit in units.items() if name in counts},
        max(counts.values()),
    )
    edges = {str(name): rows.sel(series=[name])[:, :, -count:] for name, count in counts.items()}
    # The growth rate of a negative level is unknown too, but no draw can supply it.
    return {name: edge for name, edge in edges.items() if edge.notnull().any()}


def _draws_behind(fit: Fit, paths: xr.DataArray) -> Fit:
    """The draws that the paths' labels name, or as many evenly spaced ones if they name none of the fit's."""
    labels = paths["draw"].to_numpy() // paths.attrs.get("paths", 1)
    used = np.flatnonzero(np.isin(fit.posterior["draw"].to_numpy(), labels))
    return select_draws(fit, used.tolist() or len(labels))


def _last_rows(fit: Fit, units: dict[str, str], count: int) -> xr.DataArray:
    converters = [UnitConverter(panel_of(fit), name, unit, back=count) for name, unit in units.items()]

    def compute(view: DrawView) -> np.ndarray:
        return np.stack(
            [converter.whole_path(view.data, view.data[:, :0])[:, -count:] for converter in converters], -1
        )

    coords = {"time": data_dates(fit)[-count:].rename("time"), "series": list(units)}
    rows = map_draws(fit, compute, "imputed", coords).assign_attrs(units=units)
    if partial := [
        converter.name
        for converter in converters
        if converter.lag and _partly_undefined(rows, converter.name)
    ]:
        warnings.warn(
            f"In some draws an imputed level of {listing(partial)} is not positive, so its growth rate is "
            'NaN; ask for "level" units of such series.',
            stacklevel=3,
        )
    return rows


def _partly_undefined(rows: xr.DataArray, name: str) -> bool:
    undefined = np.isnan(rows.sel(series=name).to_numpy())
    return bool((undefined.any(axis=(0, 1)) & ~undefined.all(axis=(0, 1))).any())
