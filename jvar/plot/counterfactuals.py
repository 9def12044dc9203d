"""History as it might have been, against the data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jvar.data.dates import Date
from jvar.forecasting import units
from jvar.forecasting.alterations import warn_if_altered
from jvar.forecasting.nowcasts import imputed
from jvar.forecasting.tables import checked_paths, stacked
from jvar.plot import style
from jvar.plot.forecasts import shadow_text, shocks_text, unit_text
from jvar.plot.selection import leading
from jvar.results.batches import SeriesChoice, select_draws
from jvar.results.fit import Fit
from jvar.settings import require_count
from jvar.structural.counterfactuals import changed_rows


def counterfactual(
    fit: Fit,
    paths: xr.DataArray,
    series: SeriesChoice = None,
    *,
    history: int = 8,
    end: Date | None = None,
    bands: Sequence[float] = (0.68, 0.9),
) -> Figure:
    """The median and bands of a counterfactual, with the data in the same units.

    Args:
        fit: The fit whose history was rewritten.
        paths: What `jvar.counterfactual` returned.
        series: The series to draw. By default all of `paths`, or the first twelve.
        history: The number of dates to show before the shocks first change.
        end: The last date to show. By default twelve dates after the shocks last change, or as many as they
            change on if those are more.
        bands: The share of the draws within each band.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> higher = fit.data.loc["1975Q1":"1976Q4", ["y3"]] + 1
        >>> paths = jvar.counterfactual(fit, higher, identify=jvar.Recursive(), shocks="y3")
        >>> figure = jvar.plot.counterfactual(fit, paths)
    """
    fit = select_draws(fit, None)
    require_count("history", history, minimum=0)
    series, note = leading(list(units.units_of(checked_paths(paths))), series)
    paths = checked_paths(paths, series)
    rows = changed_rows(paths, end)
    warn_if_altered(paths)
    paths = paths.isel(time=slice(max(rows.start - history, 0), rows.stop))
    dates, data = paths.get_index("time"), units.history(fit, paths)
    if not dates.isin(data.index).all():
        raise ValueError(
            "The paths are not on the dates of the fit's data; pass the fit that they came from."
        )
    x, moved = style.positions(dates), dates.isin(paths.attrs["shocks"]["dates"])
    figure, axes = style.panels(list(data.columns))
    for ax, (name, unit) in zip(axes, units.units_of(paths).items(), strict=True):
        ax.axvspan(x[moved][0], x[moved][-1], facecolor="#f0f0f0", edgecolor="#dddddd", zorder=0)
        style.draw_bands(ax, x, stacked(paths, name), bands, colour=style.RED, name="counterfactual")
        ax.plot(x, data.loc[dates, name].to_numpy(), color=style.INK, linewidth=1.1, label="data")
        if name in (fit.model.lower_bound or {}):
            shadow = imputed(fit, series=name, units=unit, shadow=True).sel(time=dates)
            median = np.median(stacked(shadow, name), axis=0)
            ax.plot(x, median, color=style.INK, linewidth=0.9, linestyle="--", label="shadow")
        ax.set_ylabel(unit_text(fit, name, unit), fontsize=8)
        style.date_axis(ax, dates)
    text = f"Data (black) and counterfactual (orange): {style.bands_text(bands)}. Shocks change on the grey dates."
    if shadows := shadow_text(fit, list(data.columns), "orange"):
        text += f"{shadows} Compare it with the dashed line, the median shadow as it was."
    style.caption(figure, text + note + shocks_text(paths))
    return figure
