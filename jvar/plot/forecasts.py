"""The fan chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jvar.data.calendars import PERIOD_NAMES
from jvar.data.dates import listing
from jvar.data.names import select_names
from jvar.forecasting import units
from jvar.forecasting.alterations import warn_if_altered
from jvar.forecasting.nowcasts import estimated_history, ragged_edge
from jvar.forecasting.shock_sizes import shocks_sentence
from jvar.forecasting.tables import checked_paths
from jvar.plot import style
from jvar.plot.extremes import CLIPPED_TEXT, clip_extremes
from jvar.plot.selection import leading
from jvar.plot.steady_states import draw_steady_state, steady_states, steady_text
from jvar.results.batches import SeriesChoice, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.settings import require_count

NOWCAST_TEXT = " Circles are nowcasts of missing values."


def fan(
    fit: Fit,
    paths: xr.DataArray,
    series: SeriesChoice = None,
    *,
    history: int | None = None,
    bands: Sequence[float] = style.BANDS,
    clip: bool = True,
    steady_state: bool = True,
) -> Figure:
    """A forecast's median and bands, after the recent data in the same units.

    Where a series ends early, the bands start at its last value, and circles mark the nowcasts.

    Args:
        fit: The fit that was forecast.
        paths: What `jvar.forecast` returned, with the values unchanged, since the data beside them come from
            the fit. For percent, forecast in "annualized" or "yoy" units.
        series: The series to draw. By default all of `paths`, or the first twelve.
        history: The number of past dates to show. By default four times the horizon, and at least 20.
        bands: The share of the paths within each band.
        clip: Leave extreme dates of the data, such as 2020Q2, off the scale, and mark them at its edge.
        steady_state: Show the posterior of the steady state, for the series that the model anchors. A level that
            trends has none.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.fan(fit, jvar.forecast(fit, 8))
    """
    fit, paths = select_draws(fit, None), checked_paths(paths)
    known = [str(name) for name in paths["series"].to_numpy()]
    series, note = leading(known, series)
    names, columns = select_names(known, series, "forecast's series")
    paths, dates = paths.isel(series=columns), paths.get_index("time")
    history = max(4 * len(dates), 20) if history is None else history
    require_count("history", history)
    past, estimated = recent_past(fit, paths, history)
    following = units.first_date(fit, paths)
    if past.empty:
        raise ValueError(
            "The data hold no calendar period before the forecast's; draw it without a frequency."
        )
    if _kind(dates) != _kind(past.index) or dates[0] < following:
        raise ValueError(
            "The paths do not come after the fit's data; pass the fit that they were forecast from."
        )
    warn_if_altered(paths)
    edges = ragged_edge(fit, paths)
    text = (
        f"Data (black) and forecast (blue): {style.bands_text(bands)}.{estimated}{NOWCAST_TEXT * bool(edges)}"
    )
    figure, axes = style.panels(names)
    published, clipped = _published(fit, paths), False
    steady = steady_states(fit, paths) if steady_state else {}
    text += steady_text(fit, bands) if steady else ""
    text += shadow_text(fit, names, "blue") if paths.attrs.get("shadow") else ""
    for ax, (name, unit) in zip(axes, units.units_of(paths).items(), strict=True):
        seen, draws = past.loc[:, name], style.pooled(paths.sel(series=name))
        _draw(ax, seen, edges.get(name), dates, draws, bands, dates[0] == following)
        if published is not None:
            late = published.loc[past.index[-1] :, name]
            ax.plot(style.positions(late.index), late.to_numpy(), color=style.INK, linewidth=1.1)
        if name in steady:
            draw_steady_state(ax, style.positions(past.index[-1:].append(dates)), steady[name], bands)
        clipped |= clip and clip_extremes(ax, seen)
        ax.set_ylabel(unit_text(fit, name, unit), fontsize=8)
    style.caption(figure, text + calendar_text(paths) + CLIPPED_TEXT * clipped + note + shocks_text(paths))
    return figure


def recent_past(fit: Fit, paths: xr.DataArray, count: int) -> tuple[pd.DataFrame, str]:
    """The last dates before a forecast, and a sentence for the caption if some series' are estimates."""
    past = units.history(fit, paths).iloc[-count:].copy()
    estimated = estimated_history(fit, paths, len(past))
    if estimated.empty:
        return past, ""
    names = list(estimated.columns)
    past[names] = estimated.to_numpy()
    return past, f" For {listing(names)}, published less often, black is the median estimate."


def shadow_text(fit: Fit, names: Sequence[str], what: str) -> str:
    """A sentence for a caption, if `what` shows the shadow of some of these series."""
    bounded = [name for name in names if name in (fit.model.lower_bound or {})]
    return (
        f" For {listing(bounded)}, {what} is the shadow, which can go under the lower bound."
        if bounded
        else ""
    )


def shocks_text(paths: xr.DataArray) -> str:
    """A line for the caption of a scenario, on the shocks that moved."""
    return f"\n{sentence}" if (sentence := shocks_sentence(paths)) else ""


def calendar_text(paths: xr.DataArray) -> str:
    """A sentence for the caption of a forecast of calendar periods."""
    frequency = paths.attrs.get("frequency")
    return f" Calendar {PERIOD_NAMES[frequency]}s, from average levels." if frequency else ""


def _kind(dates: pd.Index) -> str:
    return dates.freqstr if isinstance(dates, pd.PeriodIndex) else dates.dtype.kind


def _published(fit: Fit, paths: xr.DataArray) -> pd.DataFrame | None:
    """The data by calendar period. Some series may have published the first periods of the forecast."""
    frequency = paths.attrs.get("frequency")
    return units.calendar_history(panel_of(fit), units.units_of(paths), frequency) if frequency else None


def _draw(
    ax: Axes,
    past: pd.Series,
    edge: xr.DataArray | None,
    dates: pd.Index,
    draws: np.ndarray,
    bands: Sequence[float],
    adjoining: bool,
) -> None:
    before, after = style.positions(past.index), style.positions(dates)
    start, lead = lead_in(past, edge)
    if not adjoining:
        if edge is not None:
            style.draw_bands(ax, start, lead[-1], bands, lead=lead[:-1])
        start, lead = start[:0], []
    after, draws = widened(np.concatenate([start, after]), draws, before[-1])
    style.draw_bands(ax, after, draws, bands, lead=lead)
    ax.plot(before, past.to_numpy(), color=style.INK, linewidth=1.1)
    mark_nowcasts(ax, past, edge)
    ax.axvline(before[-1], color=style.GREY, linewidth=0.6, linestyle=":")
    style.date_axis(ax, past.index.append(dates))


def lead_in(past: pd.Series, edge: xr.DataArray | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """The positions and blocks of draws that lead to a forecast: the last known value, then any nowcasts."""
    blocks = [] if edge is None else [style.pooled(edge)[:, -len(past) :, 0]]
    count = sum(block.shape[1] for block in blocks)
    if count < len(past) and np.isfinite(last := past.iloc[-count - 1]):
        blocks, count = [np.full((1, 1), last), *blocks], count + 1
    return style.positions(past.index)[len(past) - count :], blocks


def widened(x: np.ndarray, draws: np.ndarray, before: Any) -> tuple[np.ndarray, np.ndarray]:
    """A band at a single date would have no width, so it is stretched toward the date `before`."""
    if len(x) > 1:
        return x, draws
    return np.append(x - (x - before) / 4, x), np.repeat(draws, 2, axis=1)


def mark_nowcasts(ax: Axes, past: pd.Series, edge: xr.DataArray | None) -> None:
    """Circle the medians of a ragged edge, as far back as `past` is shown."""
    if edge is not None:
        median = np.median(style.pooled(edge)[:, -len(past) :, 0], axis=0)
        x = style.positions(past.index)[-len(median) :]
        ax.plot(x, median, "o", color=style.BLUE, markerfacecolor="white", markersize=4)


def unit_text(fit: Fit, name: str, unit: str) -> str:
    """What a forecast of a series measures: its units, or in model units its transformation, if it has one."""
    return units.UNITS[unit] if unit != "model" else (fit.transforms or {}).get(name, "")
