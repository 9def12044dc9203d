"""Plots over the dates that a model was fitted to."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jvar.data.dates import label
from jvar.data.names import select_names
from jvar.error_models.common import CommonSV
from jvar.plot import style
from jvar.plot.forecasts import shadow_text, unit_text
from jvar.plot.heatmap import extent, ticks
from jvar.plot.selection import MOST_SERIES, affordable, shown_series
from jvar.results import in_sample
from jvar.results.batches import DrawChoice, SeriesChoice, first_draw, map_draws, select_series
from jvar.results.error_shocks import factor_names, has_outliers
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, panel_of
from jvar.results.view import DrawView

_BANDS = (0.68, 0.9)
_MOST_CORRELATED = 4


def fitted(
    fit: Fit, series: SeriesChoice = None, *, bands: Sequence[float] = _BANDS, draws: DrawChoice = None
) -> Figure:
    """The data, and their mean given the dates before.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to draw; by default the first twelve.
        bands: The share of the draws within each band.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.fitted(fit, "y1")
    """
    names, _, note = shown_series(fit, series)
    dates = fitted_dates(fit)
    fit, thinned = affordable(fit, draws, len(dates) * len(names))
    text = (
        f"Data (dots) and their mean given the dates before (blue): {style.bands_text(bands)} for that mean."
    )
    text += shadow_text(fit, names, "blue")
    if set(names) & set(fit.aggregate or ()):
        text += " A series of a lower frequency has dots only where a single row's value is known."
    figure, axes = style.band_panels(names, dates, style.pooled(in_sample.fitted(fit, series=names)), bands)
    for ax, name in zip(axes, names, strict=True):
        ax.lines[0].set_linewidth(0.8)
        data = panel_of(fit).data.loc[dates, name].to_numpy()
        ax.plot(style.positions(dates), data, ".", color=style.INK, markersize=2, zorder=3)
        ax.set_ylabel(unit_text(fit, name, "model") or "as given", fontsize=8)
    style.caption(figure, text + note + thinned)
    return figure


def volatility(
    fit: Fit,
    series: SeriesChoice = None,
    *,
    factors: bool = True,
    outliers: bool = False,
    bands: Sequence[float] = _BANDS,
    draws: DrawChoice = None,
) -> Figure:
    """The standard deviation of the series' errors over time.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to draw; by default the first twelve.
        factors: Draw those of any factors too.
        outliers: Include each date's one-off multipliers, for outliers or Student-t tails, if the model has
            them.
        bands: The share of the draws within each band.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.volatility(fit)
    """
    names, _, note = shown_series(fit, series)
    dates = fitted_dates(fit)
    common = factor_names(fit) if factors else []
    fit, thinned = affordable(fit, draws, len(dates) * (len(names) + len(common)))
    tails = f", {'with' if outliers else 'without'} outliers" if has_outliers(fit) else ""
    text = f"Standard deviation of the errors{tails}: {style.bands_text(bands)}."
    values = style.pooled(in_sample.volatility(fit, series=names, outliers=outliers))
    if common:

        def compute(view: DrawView) -> np.ndarray:
            return np.exp(view.log_variance(outliers=outliers)[..., -len(common) :] / 2)

        of_factors = map_draws(fit, compute, "volatility", {"time": np.arange(len(dates)), "factor": common})
        values = np.concatenate([values, style.pooled(of_factors)], axis=2)
    figure, axes = style.band_panels(names + common, dates, values, bands)
    for ax in axes:
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
    style.caption(figure, text + note + thinned)
    return figure


def volatility_map(fit: Fit) -> Figure:
    """Every series' median volatility against its own usual level, as one heatmap."""
    names, dates = select_series(fit, None)[0], fitted_dates(fit)
    fit, thinned = affordable(fit, None, len(dates) * len(names))
    median = np.median(style.pooled(in_sample.volatility(fit)), axis=0, overwrite_input=True)
    height = extent(len(names), 6, largest=0.15)
    figure = style.new_figure(11, height + 1)
    ax = figure.subplots()
    image = ax.imshow(
        (median / np.median(median, axis=0)).T, cmap="RdBu_r", norm=LogNorm(1 / 4, 4), aspect="auto"
    )
    scale = figure.colorbar(
        image, ax=ax, pad=0.01, aspect=40, extend="both", ticks=[0.25, 0.5, 1, 2, 4], format="×{x:g}"
    )
    scale.minorticks_off()
    ax.set_yticks(*ticks(names, height), fontsize=7)
    ax.set_xticks(*ticks([label(date) for date in dates], 1), fontsize=8)
    style.caption(
        figure, f"Standard deviation of each series' error, against its own median over time.{thinned}"
    )
    return figure


def correlations(
    fit: Fit, series: SeriesChoice = None, *, bands: Sequence[float] = _BANDS, draws: DrawChoice = None
) -> Figure:
    """The correlation over time between the errors of each pair of series.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: At least two series; by default the first four.
        bands: The share of the draws within each band.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.correlations(fit, ["y1", "y2"])
    """
    names, columns, note = shown_series(fit, series, _MOST_CORRELATED)
    if len(names) < 2:
        raise ValueError(f"A correlation needs two series, and there is only {names[0]}; choose more.")
    pairs = list(itertools.combinations(range(len(names)), 2))
    (first, second), dates = np.transpose(pairs), fitted_dates(fit)
    fit, thinned = affordable(fit, draws, len(dates) * len(pairs))
    text = f"Correlation of the errors: {style.bands_text(bands)}."

    def compute(view: DrawView) -> np.ndarray:
        variance, impact = np.exp(view.log_variance()), view.impact[:, columns].transpose(0, 2, 1)
        sd = np.sqrt(variance @ impact**2)
        return variance @ (impact[..., first] * impact[..., second]) / (sd[..., first] * sd[..., second])

    titles = [f"{names[one]} and {names[other]}" for one, other in pairs]
    coords = {"time": np.arange(len(dates)), "pair": titles}
    values = map_draws(fit, compute, "correlations", coords, work_bytes=32 * len(dates) * len(pairs))
    figure, axes = style.band_panels(titles, dates, style.pooled(values), bands)
    for ax in axes:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.set_ylim(-1, 1)
    style.caption(figure, text + note + thinned)
    return figure


def outliers(fit: Fit, shocks: SeriesChoice = None) -> Figure:
    """Each date's `outlier_probability` for the chosen shocks, which are named after series and factors.

    Unless `shocks` chooses, a large model shows the mean over all shocks, and the eleven with the most outliers.

    Args:
        fit: A fit whose volatility has outliers or Student-t tails.
        shocks: The shocks to draw.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(1, jvar.SV(outliers=True)))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.outliers(fit)
    """
    table = pd.DataFrame(in_sample.outlier_probability(fit).transpose("time", "shock").to_pandas())
    table, note = table.loc[:, select_names(list(table.columns), shocks, "shocks")[0]], ""
    common = isinstance(fit.model.errors, CommonSV)
    if common:
        table = table.iloc[:, :1].set_axis(["All series together"], axis=1)
    if shocks is None and table.shape[1] > MOST_SERIES:
        most = np.argsort(-(table.to_numpy() ** 2).sum(axis=0))[: MOST_SERIES - 1]
        note = f" The {len(most)} of {table.shape[1]} shocks with the clearest outliers."
        table = pd.concat([table.mean(axis=1).to_frame("Mean over all shocks"), table.iloc[:, most]], axis=1)
    figure, axes = style.panels(list(table.columns))
    for ax, probability in zip(axes, table.to_numpy().T, strict=True):
        ax.vlines(style.positions(table.index), 0, probability, color=style.RED, linewidth=1.2)
        ax.set_ylim(0, 1.02)
        style.date_axis(ax, table.index)
    if fit.model.errors.factor_count:
        note += (
            " A series' panel is its own shock only; outliers that series share are in the factors' panels."
        )
    elif not common and (np.count_nonzero(first_draw(fit).impact[0], axis=0) > 1).any():
        note += " A shock is named after one series but moves others too, whose own panels then show nothing."
    style.caption(figure, f"Probability that a shock's standard deviation was at least doubled.{note}")
    return figure
