"""Pictures of responses, decompositions, shocks and connectedness."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jvar.data.names import select_names
from jvar.plot import style
from jvar.plot.heatmap import extent, ticks
from jvar.plot.selection import MOST_SERIES, leading
from jvar.results.batches import SeriesChoice
from jvar.settings import setting
from jvar.structural.base import OTHER
from jvar.structural.exogenous import cause_text
from jvar.structural.measures import labels_of

_MOST_SHOCKS = 8
_LONGEST_LABEL = 26
_GREYS = {OTHER: "#cfcfcf", "baseline": "#8a8a8a"}
_BASELINE = "initial", "deterministic"
_LEFT_OVER: dict[str, Any] = {"facecolor": "none", "edgecolor": "#8a8a8a", "hatch": "//////", "linewidth": 0}


def irf(
    responses: xr.DataArray,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    *,
    bands: Sequence[float] = style.BANDS,
) -> Figure:
    """The result of `jvar.irf`, with a row for each series and a column for each shock.

    Args:
        responses: What `jvar.irf` returned.
        series: The series to draw; by default the first twelve.
        shocks: The shocks to draw; by default all, or a few of a large model's.
        bands: The share of the draws within each band.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.irf(jvar.irf(fit, 12))
    """
    responses = _require(responses, "irf", "horizon", "series", "shock")
    responses, note = _choose(responses, "series", series, MOST_SERIES)
    responses, more = _choose(responses, "shock", shocks, _MOST_SHOCKS)
    text, names, causes = style.bands_text(bands), _series_titles(responses), _labels(responses, "shock")
    if len(causes) == 1:
        figure, axes = style.panels(names)
        _label_units(axes, responses)
        figure.suptitle(style.literal(f"Responses to {cause_text(responses, causes[0])}"), fontsize=11)
    else:
        figure, table = style.grid(len(names), len(causes), size=(2.5, 1.8), sharex=True, sharey="row")
        axes = list(table.flat)
        for ax, cause in zip(table[0], causes, strict=True):
            ax.set_title(f"Shock: {style.literal(cause, _LONGEST_LABEL)}", fontsize=10)
        for ax, name, unit in zip(table[:, 0], names, labels_of(responses), strict=True):
            ax.set_ylabel(f"{style.literal(name, _LONGEST_LABEL)}\n{unit}".strip(), fontsize=9)
    horizons, draws = responses["horizon"].to_numpy(), style.pooled(responses)
    for ax, cell in zip(axes, draws.reshape(*draws.shape[:2], -1).transpose(2, 0, 1), strict=True):
        ax.axhline(0, color=style.INK, linewidth=0.6)
        if len(horizons) == 1:
            style.draw_bands(ax, horizons + np.array([-0.25, 0.25]), cell.repeat(2, axis=1), bands)
        else:
            style.draw_bands(ax, horizons, cell, bands)
        _horizon_axis(ax)
    size = f" Size: {responses.attrs['scale']}." if "scale" in responses.attrs else ""
    style.caption(figure, f"Responses by horizon, {text}.{_origin(responses)}{size}{note}{more}")
    return figure


def fevd(shares: xr.DataArray, series: SeriesChoice = None, shocks: SeriesChoice = None) -> Figure:
    """The result of `jvar.fevd`, as stacked posterior means. Shocks that are not shown count as `other`.

    Means, unlike medians, sum to the whole. A share lies between 0 and 1, so a few explosive draws cannot move them far.

    Args:
        shares: What `jvar.fevd` returned.
        series: The series to draw; by default the first twelve.
        shocks: The shocks to draw; by default all, or a few of a large model's.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.fevd(jvar.fevd(fit, 12))
    """
    shares = _require(shares, "fevd", "horizon", "series", "shock")
    shares, note = _choose(shares, "series", series, MOST_SERIES)
    mean = style.pooled(shares).mean(axis=0)
    groups = _groups(_labels(shares, "shock"), shocks, mean)
    layers = {name: mean[..., places].sum(axis=2) for name, places in groups.items()}
    figure, axes = style.panels(_series_titles(shares))
    _label_units(axes, shares, "share in {}")
    horizons, colours = shares["horizon"].to_numpy(), _colours(layers)
    for place, ax in enumerate(axes):
        bottom = np.zeros(len(horizons))
        for name, values in layers.items():
            ax.bar(horizons, values[:, place], 0.9, bottom, color=colours[name])
            bottom = bottom + values[:, place]
        ax.set_ylim(0, np.nanmax([1, *bottom]))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        _horizon_axis(ax)
    _legend(figure, colours)
    style.caption(figure, f"Mean shares of the forecast error's variance, by horizon.{_origin(shares)}{note}")
    return figure


def historical_decomposition(
    parts: xr.DataArray, series: SeriesChoice = None, shocks: SeriesChoice = None, *, baseline: bool = False
) -> Figure:
    """The result of `jvar.historical_decomposition`, as stacked posterior medians, with the median of their sum as a line.

    For data in levels, means would be those of a few explosive draws. Medians do not add up, so what they leave
    over between the stack and the line is hatched.

    The effects of the first rows and of the intercept are left out, unless `baseline` is set: the line is
    then the data. Shocks that are not shown count as `other`.

    Args:
        parts: What `jvar.historical_decomposition` returned.
        series: The series to draw; by default the first twelve.
        shocks: The shocks to draw; by default all, or a few of a large model's.
        baseline: Stack the effects of the first rows and of the intercept too.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.historical_decomposition(jvar.historical_decomposition(fit))
    """
    parts = _require(parts, "historical_decomposition", "time", "series", "source")
    parts, note = _choose(parts, "series", series, MOST_SERIES)
    draws, sources = style.pooled(parts), _labels(parts, "source")
    given = np.isin(sources, _BASELINE)
    moving = np.flatnonzero(~given)
    size = np.abs(np.stack([np.median(draws[..., place], axis=0) for place in moving], axis=2))
    size /= np.maximum(np.nansum(size, axis=(0, 2), keepdims=True), np.finfo(float).tiny)
    groups = _groups([sources[place] for place in moving], shocks, size)
    groups = {name: moving[places] for name, places in groups.items()}
    if baseline:
        groups = {"baseline": np.array([*np.flatnonzero(given), *groups.pop("baseline", ())], int)} | groups
    figure, axes = style.panels(_labels(parts, "series"), size=(5.2, 2.6))
    _label_units(axes, parts)
    dates, colours = parts.get_index("time"), _colours(groups)
    for ax, own in zip(axes, np.moveaxis(draws, 2, 0), strict=True):
        layers = {name: _median_of_sum(own, places) for name, places in groups.items()}
        total = _median_of_sum(own, np.concatenate(list(groups.values())))
        _stack_signed(ax, style.positions(dates), layers, colours, total)
        style.date_axis(ax, dates)
    _legend(figure, colours, left_over=True)
    line = (
        "the data"
        if baseline
        else "the median of the data less the effects of the first rows and the intercept"
    )
    style.caption(
        figure,
        f"Median contributions. The line is {line}. Medians do not add up to it, and what they leave over is "
        f"hatched.{_origin(parts)}{note}",
    )
    return figure


def structural_shocks(
    values: xr.DataArray, shocks: SeriesChoice = None, *, bands: Sequence[float] = style.BANDS
) -> Figure:
    """The result of `jvar.structural_shocks`, with a panel for each shock.

    Args:
        values: What `jvar.structural_shocks` returned.
        shocks: The shocks to draw; by default all, or a few of a large model's.
        bands: The share of the draws within each band.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.structural_shocks(jvar.structural_shocks(fit))
    """
    values, note = _choose(
        _require(values, "structural_shocks", "time", "shock"), "shock", shocks, MOST_SERIES
    )
    text, titles = style.bands_text(bands), _labels(values, "shock")
    figure, _ = style.band_panels(
        titles, values.get_index("time"), style.pooled(values), bands, zero_line=True
    )
    style.caption(figure, f"Shocks in standard deviations of their date, {text}.{_origin(values)}{note}")
    return figure


def connectedness(
    result: xr.Dataset, series: SeriesChoice = None, *, bands: Sequence[float] = style.BANDS
) -> Figure:
    """The result of `jvar.connectedness`: its table at one date, or the paths of `total` and of each `net`.

    Args:
        result: What `jvar.connectedness` returned.
        series: The series to draw.
        bands: The share of the draws within each band.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.connectedness(jvar.connectedness(fit))
    """
    if not isinstance(result, xr.Dataset) or not {"total", "net"} <= set(result) or "draw" not in result.dims:
        raise ValueError("This plot needs the result of jvar.connectedness, with its chains and draws.")
    if "time" not in result.dims:
        return _connectedness_table(result, series)
    net, note = _choose(result["net"], "series", series, MOST_SERIES - 1)
    text, titles = style.bands_text(bands), ["Total", *(f"Net: {name}" for name in _labels(net, "series"))]
    draws = np.concatenate([style.pooled(result["total"])[..., None], style.pooled(net)], axis=2)
    order = result.get_index("time").argsort()
    figure, _ = style.band_panels(
        titles, result.get_index("time")[order], draws[:, order], bands, zero_line=True
    )
    style.caption(figure, f"Connectedness in percent at horizon {result.attrs.get('horizon')}, {text}.{note}")
    return figure


def _connectedness_table(result: xr.Dataset, series: SeriesChoice) -> Figure:
    if "table" not in result:
        raise ValueError(
            f"The result has no table to draw; call jvar.connectedness without {setting('table', False)}."
        )
    names = select_names(_labels(result, "series"), series, "series")[0]
    mean = result["table"].mean(["chain", "draw"], skipna=False).sel(series=names, shock=names).to_numpy()
    inches = extent(len(names), 8, largest=0.7)
    figure = style.new_figure(max(inches + 2.6, 6), inches + 2)
    ax = figure.subplots()
    # The diagonal would take the whole scale, and is not what the picture is for.
    across = np.ma.masked_array(mean, np.eye(len(names), dtype=bool))
    limit = float(np.nan_to_num(across.filled(0)).max()) or 1.0
    colours = colormaps["Blues"].with_extremes(bad="#eeeeee")
    image = ax.imshow(across, cmap=colours, vmin=0, vmax=limit, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=ax, pad=0.02).ax.tick_params(labelsize=7)
    if len(names) <= MOST_SERIES:
        for (row, column), value in np.ndenumerate(mean):
            colour = "white" if row != column and value > 0.6 * limit else style.INK
            ax.text(column, row, f"{value:.1f}", ha="center", va="center", fontsize=8, color=colour)
    ax.set_xticks(*ticks(names, inches), fontsize=7, rotation=90)
    ax.set_yticks(*ticks(names, inches), fontsize=7)
    ax.set(xlabel="From", ylabel="To")
    low, median, high = np.quantile(result["total"], [0.05, 0.5, 0.95])
    ax.set_title(f"Median total {median:.1f}% (90% band: {low:.1f} to {high:.1f})", loc="left", fontsize=10)
    horizon = result.attrs.get("horizon")
    style.caption(figure, f"Mean shares of the variance at horizon {horizon}, in percent.{_origin(result)}")
    return figure


def _require(result: Any, function: str, *own: str) -> xr.DataArray:
    """The result with its dimensions in order, restoring any that choosing one label has dropped."""
    dims = ("chain", "draw", *own)
    if isinstance(result, xr.DataArray) and result.name == function:
        result = result.expand_dims([dim for dim in dims if dim in result.coords and dim not in result.dims])
        if set(result.dims) == set(dims):
            return result.transpose(*dims)
    raise ValueError(f"This plot needs the result of jvar.{function}, with the dimensions {', '.join(dims)}.")


def _labels(result: xr.DataArray | xr.Dataset, dim: str) -> list[str]:
    return [str(name) for name in result[dim].to_numpy()]


def _choose(result: xr.DataArray, dim: str, chosen: SeriesChoice, most: int) -> tuple[xr.DataArray, str]:
    """The user's choice along a dimension, or else the first few and a sentence that says so."""
    known, plural = _labels(result, dim), dim.removesuffix("s") + "s"
    chosen, note = leading(known, chosen, most, plural)
    return result.isel({dim: select_names(known, chosen, plural)[1]}), note


def _series_titles(result: xr.DataArray) -> list[str]:
    names = _labels(result, "series")
    summed = np.broadcast_to(result.coords.get("cumulated", False), len(names))
    return [f"{name}, cumulated" if flag else name for name, flag in zip(names, summed, strict=True)]


def _label_units(axes: Sequence[Axes], result: xr.DataArray, form: str = "{}") -> None:
    for ax, unit in zip(axes, labels_of(result), strict=True):
        ax.set_ylabel(unit and form.format(unit), fontsize=8)


def _origin(result: xr.DataArray | xr.Dataset) -> str:
    """The scheme and the date, as far as the result still records them."""
    texts = {
        "identification": " Identification: {}.",
        "narratives": " Narratives: {}.",
        "bounds": " Bounds: {}.",
        "at": " At {}.",
        "ess": " Effective sample: {:,.0f}.",
    }
    return "".join(text.format(result.attrs[key]) for key, text in texts.items() if key in result.attrs)


def _groups(known: list[str], shocks: SeriesChoice, size: np.ndarray) -> dict[str, np.ndarray]:
    """The positions that make each layer: the chosen shocks or the largest few by `size`, and the rest together."""
    if shocks is None and len(known) > _MOST_SHOCKS:
        largest = np.argsort(-np.nansum(size, axis=(0, 1)))[: _MOST_SHOCKS - 1]
        shocks = [known[place] for place in sorted(largest)]
    names, places = select_names(known, shocks, "shocks")
    groups = {name: np.array([place]) for name, place in zip(names, places, strict=True)}
    if len(names) < len(known):
        groups[OTHER] = np.array([*groups.pop(OTHER, ()), *np.delete(np.arange(len(known)), places)])
    return groups


def _median_of_sum(draws: Float[np.ndarray, "draw time source"], places: np.ndarray) -> np.ndarray:
    return np.median(draws[..., places].sum(axis=2), axis=0)


def _colours(layers: dict[str, np.ndarray]) -> dict[str, Any]:
    named = [name for name in layers if name not in _GREYS]
    distinct = [*style.PALETTE[:-1], "#5d3a9b"]
    palette = distinct if len(named) <= len(distinct) else colormaps["turbo"](np.linspace(0, 1, len(named)))
    colours = _GREYS | dict(zip(named, palette, strict=False))
    return {name: colours[name] for name in layers}


def _legend(figure: Figure, colours: dict[str, Any], left_over: bool = False) -> None:
    patches = [Patch(color=colour) for colour in colours.values()] + [Patch(**_LEFT_OVER)] * left_over
    figure.legend(
        patches,
        # Matplotlib hides a label that starts with an underscore.
        [f" {style.literal(name, _LONGEST_LABEL)}" for name in [*colours, *["left over"] * left_over]],
        loc="outside upper left",
        ncols=min(len(patches), int(figure.get_figwidth() / 1.7)),
        fontsize=8,
        frameon=False,
    )


def _stack_signed(
    ax: Axes, x: np.ndarray, layers: dict[str, np.ndarray], colours: dict[str, Any], total: np.ndarray
) -> None:
    looks = [{"color": colours[name], "linewidth": 0} for name in layers]
    above, below = np.zeros(len(x)), np.zeros(len(x))
    for values, look in zip(
        [*layers.values(), total - sum(layers.values())], [*looks, _LEFT_OVER], strict=True
    ):
        start = np.where(values < 0, below, above)
        ax.fill_between(x, start, start + values, step="mid", **look)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    ax.plot(x, total, color=style.INK, linewidth=0.7)


def _horizon_axis(ax: Axes) -> None:
    ax.margins(x=0.01)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
