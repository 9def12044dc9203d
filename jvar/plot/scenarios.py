"""A scenario against its baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jvar.forecasting import units
from jvar.forecasting.alterations import warn_if_altered
from jvar.forecasting.nowcasts import nowcast_names, ragged_edge
from jvar.forecasting.tables import checked_paths, comparable, stacked
from jvar.plot import style
from jvar.plot.extremes import CLIPPED_TEXT, clip_extremes
from jvar.plot.forecasts import (
    NOWCAST_TEXT,
    calendar_text,
    lead_in,
    mark_nowcasts,
    recent_past,
    shadow_text,
    shocks_text,
    unit_text,
    widened,
)
from jvar.plot.selection import leading
from jvar.results.batches import SeriesChoice, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import forecast_dates
from jvar.settings import require_count


def scenario(
    fit: Fit,
    scenario: xr.DataArray,
    baseline: xr.DataArray,
    series: SeriesChoice = None,
    *,
    history: int | None = None,
    bands: Sequence[float] = (0.68,),
) -> Figure:
    """The medians and bands of two forecasts, after the recent data in the same units.

    Args:
        fit: The fit that was forecast.
        scenario: A forecast under conditions, or the paths of a tilt.
        baseline: The forecast to compare it with, on the same dates and in the same units.
        series: The series to draw. By default all of `scenario`, or the first twelve.
        history: The number of past dates to show. By default twice the horizon, and at least 12.
        bands: The share of the paths within each band.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> baseline = jvar.forecast(fit, 4)
        >>> scenario = jvar.forecast(fit, 4, conditions={"y1": {"1980Q2": 1.0}})
        >>> figure = jvar.plot.scenario(fit, scenario, baseline)
    """
    fit = select_draws(fit, None)
    series, note = leading(list(units.units_of(checked_paths(scenario))), series)
    scenario, baseline = comparable(scenario, baseline, series)
    dates, shown = scenario.indexes["time"], units.units_of(scenario)
    history = max(2 * len(dates), 12) if history is None else history
    require_count("history", history)
    past, estimated = recent_past(fit, scenario, history)
    first = units.first_date(fit, scenario)
    calendar = "frequency" in scenario.attrs
    if not dates.equals(
        pd.period_range(first, periods=len(dates)) if calendar else forecast_dates(fit, len(dates))
    ):
        raise ValueError(
            "The paths do not start where the fit's data end; pass whole forecasts, and the fit they came from."
        )
    text = f"Data (black), baseline (blue, dashed) and scenario (orange): {style.bands_text(bands)}."
    text += shadow_text(fit, list(shown), "each forecast") if scenario.attrs.get("shadow") else ""
    warn_if_altered(baseline)
    edges = ragged_edge(fit, baseline)
    moved = ragged_edge(fit, scenario) if nowcast_names(scenario) + nowcast_names(baseline) else edges
    figure, axes = style.panels(list(shown))
    for ax, (name, unit) in zip(axes, shown.items(), strict=True):
        seen, edge = past.loc[:, name], edges.get(name)
        _draw(ax, seen, edge, dates, stacked(baseline, name), bands, style.BLUE, "baseline")
        ax.lines[-1].set_linestyle("--")
        _draw(ax, seen, moved.get(name), dates, stacked(scenario, name), bands, style.RED, "scenario")
        before = style.positions(past.index)
        ax.plot(before, seen.to_numpy(), color=style.INK, linewidth=1.1, label="data")
        mark_nowcasts(ax, seen, edge)
        ax.axvline(before[-1], color=style.GREY, linewidth=0.6, linestyle=":")
        ax.set_ylabel(unit_text(fit, name, unit), fontsize=8)
        style.date_axis(ax, past.index.append(dates))
    clipped = [clip_extremes(ax, past.loc[:, name]) for ax, name in zip(axes, shown, strict=True)]
    text += estimated + calendar_text(scenario) + CLIPPED_TEXT * any(clipped)
    style.caption(figure, text + NOWCAST_TEXT * bool(edges) + note + shocks_text(scenario))
    return figure


def _draw(
    ax: Axes,
    past: pd.Series,
    edge: xr.DataArray | None,
    dates: pd.Index,
    draws: np.ndarray,
    bands: Sequence[float],
    colour: str,
    name: str,
) -> None:
    start, lead = lead_in(past, edge)
    after = np.concatenate([start, style.positions(dates)])
    after, draws = widened(after, draws, style.positions(past.index)[-1])
    style.draw_bands(ax, after, draws, bands, colour=colour, name=name, lead=lead)
