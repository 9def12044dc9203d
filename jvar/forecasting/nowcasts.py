"""The missing cells of the sample, in any units."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label, listing
from jvar.forecasting.periods import unpublished
from jvar.forecasting.units import UnitChoice, UnitConverter, named_units, units_of, warn_of_rates
from jvar.results.batches import DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates, panel_of
from jvar.results.view import DrawView
from jvar.sampling.lower_bounds import require_shadow, shadow_panel

_NOWCAST = "nowcast "


def imputed(
    fit: Fit,
    *,
    units: UnitChoice = None,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
    shadow: bool = False,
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
        shadow: For a series with a lower bound, give its shadow, also where the data are at the bound.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> data.loc["1979Q4", "y1"] = np.nan
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=2)
        >>> nowcast = jvar.quantile_table(jvar.imputed(fit, series="y1").isel(time=[-1]))
    """
    fit = judged_draws(fit, draws)
    require_shadow(fit.model.lower_bound, shadow)
    names, _ = select_series(fit, series)
    stated = named_units(panel_of(fit), units, "units")
    shown = {name: stated.get(name, "model") for name in names}
    warn_of_rates(panel_of(fit), shown)
    return _last_rows(fit, shown, len(data_dates(fit)), shadow)


def shadow_rate(fit: Fit, *, draws: DrawChoice = None) -> xr.DataArray:
    """The shadow of each series with a lower bound on every row of the data, as (chain, draw, time, series).

    Where the series is above its bound, the shadow is the series. `forecast(..., shadow=True)` continues it.

    Args:
        fit: A fit of a model with `lower_bound`.
        draws: The number of draws to use from each chain, or their positions.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), lower_bound={"y1": data["y1"].quantile(0.2)})
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=2)
        >>> bands = jvar.quantile_table(jvar.shadow_rate(fit))
    """
    fit = judged_draws(fit, draws)
    require_shadow(bounds := fit.model.lower_bound)
    units = {name: "model" for name in panel_of(fit).data.columns if name in (bounds or {})}
    return _last_rows(fit, units, len(data_dates(fit)), shadow=True).rename("shadow_rate")


def ragged_edge(fit: Fit, paths: xr.DataArray) -> dict[str, xr.DataArray]:
    """For each series of a forecast that ends early, its draws since its last known value.

    They have the dimensions and units of `paths`, and one value for each posterior draw behind those, or each path's
    own if conditions moved them. A forecast
    of calendar periods has no such edge, since it starts with what is not published.
    """
    if "frequency" in paths.attrs:
        return {}
    units = units_of(paths)
    counts = edge_counts(fit, units)
    if not counts:
        return {}
    if own := nowcast_names(paths):
        rows = _own_rows(fit, paths, own)
    else:
        shown = {name: unit for name, unit in units.items() if name in counts}
        rows = _last_rows(
            _draws_behind(fit, paths), shown, max(counts.values()), paths.attrs.get("shadow", False)
        )
    edges = {str(name): rows.sel(series=[name])[:, :, -count:] for name, count in counts.items()}
    # The growth rate of a negative level is unknown too, but no draw can supply it.
    return {name: edge for name, edge in edges.items() if edge.notnull().any()}


def estimated_history(fit: Fit, paths: xr.DataArray, count: int) -> pd.DataFrame:
    """The median of the last `count` rows of each series under `aggregate=`, in the units of `paths`.

    Such a series has no data by row. Rows that are not yet published are NaN, since they are `ragged_edge`'s. A
    forecast of calendar periods has the published values for its history, and gets no columns.
    """
    slow = () if "frequency" in paths.attrs else panel_of(fit).aggregate or ()
    units = {name: unit for name, unit in units_of(paths).items() if name in slow}
    if not units:
        return pd.DataFrame()
    rows = _last_rows(_draws_behind(fit, paths), units, count)
    medians = np.median(rows.to_numpy(), axis=(0, 1))
    for name, unpublished_rows in edge_counts(fit, units).items():
        medians[-unpublished_rows:, list(units).index(name)] = np.nan
    return pd.DataFrame(medians, index=rows.get_index("time"), columns=pd.Index(list(units)))


def edge_counts(fit: Fit, units: dict[str, str]) -> dict[str, int]:
    """For each series that ends early, the number of last rows on which it is unknown in its units."""
    select_series(fit, list(units))
    panel, counts = panel_of(fit), {}
    for name, unit in units.items():
        if name in (panel.aggregate or ()):
            unknown = unpublished(panel)[name].to_numpy()
        else:
            unknown = np.isnan(UnitConverter(panel, name, unit).observed()) & panel.data[name].hasnans
        counts[name] = int(unknown[::-1].cumprod().sum())
    return {name: count for name, count in counts.items() if count}


def with_nowcasts(paths: xr.DataArray, count: int) -> xr.DataArray:
    """The paths without their first rows, which lie in the sample, and become coordinates like "nowcast 2020-03".

    So each path keeps its own nowcasts through any selection.
    """
    rows = {
        f"{_NOWCAST}{label(date)}": paths.variable.isel(time=place)
        for place, date in enumerate(paths.get_index("time")[:count])
    }
    return paths.isel(time=slice(count, None)).assign_coords(rows)


def nowcast_names(paths: xr.DataArray) -> list[str]:
    """The coordinates of `with_nowcasts`, if conditions have moved the nowcasts."""
    return [str(name) for name in paths.coords if str(name).startswith(_NOWCAST)]


def nowcast_values(paths: xr.DataArray, name: str) -> np.ndarray:
    """One such coordinate as (chain, draw, series), also if a selection has dropped one of those."""
    return (
        paths[name]
        .variable.set_dims({dim: paths.sizes[dim] for dim in ("chain", "draw", "series")})
        .to_numpy()
    )


def _own_rows(fit: Fit, paths: xr.DataArray, names: list[str]) -> xr.DataArray:
    dates = data_dates(fit)[-len(names) :]
    if sorted(names) != sorted(own := [f"{_NOWCAST}{label(date)}" for date in dates]):
        raise ValueError("The paths' nowcasts are not on the fit's last dates; give the fit that made them.")
    coords = {dim: paths.get_index(dim) for dim in paths.dims} | {"time": dates.rename("time")}
    values = np.stack([nowcast_values(paths, name) for name in own], axis=2)
    attrs = {name: paths.attrs[name] for name in ("units", "paths") if name in paths.attrs}
    return xr.DataArray(
        values,
        [(dim, coords[dim]) for dim in ("chain", "draw", "time", "series")],
        name="imputed",
        attrs=attrs,
    )


def _draws_behind(fit: Fit, paths: xr.DataArray) -> Fit:
    """The draws that the paths' labels name, or as many evenly spaced ones if they name none of the fit's."""
    labels = paths["draw"].to_numpy() // paths.attrs.get("paths", 1)
    used = np.flatnonzero(np.isin(fit.posterior["draw"].to_numpy(), labels))
    return select_draws(fit, used.tolist() or len(labels))


def _last_rows(fit: Fit, units: dict[str, str], count: int, shadow: bool = False) -> xr.DataArray:
    panel = shadow_panel(fit.model.lower_bound if shadow else None, panel_of(fit))
    converters = [UnitConverter(panel, name, unit, back=count) for name, unit in units.items()]

    def compute(view: DrawView) -> np.ndarray:
        data = view.data if shadow else view.censor(view.data)
        return np.stack([converter.whole_path(data, data[:, :0])[:, -count:] for converter in converters], -1)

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
