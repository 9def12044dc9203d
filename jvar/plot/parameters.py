"""Plots of a model's matrices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jvar.plot.heatmap import quartile_maps
from jvar.plot.selection import affordable
from jvar.plot.style import BLUE, GREY, caption, literal, panels, pooled
from jvar.results.batches import Batch, DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.fit import Fit

_MOST_LOADINGS = 30


def coefficients(
    fit: Fit,
    series: SeriesChoice = None,
    *,
    regressors: SeriesChoice = None,
    standardize: bool = True,
    draws: DrawChoice = None,
) -> Figure:
    """Heatmaps of the lag coefficients' medians and interquartile ranges.

    Args:
        fit: A fit.
        series: The equations, which are the rows. By default, all.
        regressors: The series whose lags are the columns. By default, all.
        standardize: Measure each series in its standard deviations, so that cells can be compared.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.
    """
    equations, rows = select_series(select_draws(fit, None), series)
    sources, columns = select_series(fit, regressors)
    lags, unit = fit.model.lags, _units(fit, standardize)
    lagged = np.add.outer(len(unit) * np.arange(lags), columns).ravel()
    scale = np.tile(unit[columns], lags) / unit[rows, None]
    fit, note = affordable(fit, draws, scale.size)

    def compute(batch: Batch) -> np.ndarray:
        return batch.lag_coef[:, rows[:, None], lagged] * scale

    values = pooled(map_draws(fit, compute, "coefficients", {"equation": equations, "regressor": lagged}))
    figure = quartile_maps(values, equations, sources, lags)
    caption(figure, f"Lag coefficients, {_units_text(standardize)}. Each row is an equation.{note}")
    return figure


def b0(
    fit: Fit, series: SeriesChoice = None, *, standardize: bool = True, draws: DrawChoice = None
) -> Figure:
    """Heatmaps of the order-invariant model's B₀, which turns errors into shocks. Arguments are as in `coefficients`."""
    if "b0" not in select_draws(fit, None).posterior:
        raise ValueError("The model has no B₀; fit one with errors=OrderInvariantSV().")
    names, columns = select_series(fit, series)
    unit = _units(fit, standardize)[columns]
    fit, note = affordable(fit, draws, len(names) ** 2)
    values = map_draws(
        fit,
        lambda batch: batch["b0"][:, columns[:, None], columns] * unit,
        "b0",
        {"shock": names, "series": names},
    )
    figure = quartile_maps(pooled(values), names, names)
    caption(
        figure, f"B₀, {_units_text(standardize)}. Each row is a shock, and each column a series' error.{note}"
    )
    return figure


def loadings(
    fit: Fit, series: SeriesChoice = None, *, standardize: bool = True, draws: DrawChoice = None
) -> Figure:
    """Each factor's loadings, with intervals. Unless `series` chooses, a large model shows each factor's 30 largest."""
    if "loadings" not in select_draws(fit, None).posterior:
        raise ValueError("The model has no factors; fit one with errors=FactorSV(factors=1) or more.")
    names, columns = select_series(fit, series)
    factors, unit = fit.posterior["factor"].to_numpy(), _units(fit, standardize)[columns, None]
    fit, note = affordable(fit, draws, len(names) * len(factors))
    values = map_draws(
        fit,
        lambda batch: batch["loadings"][:, columns] / unit,
        "loadings",
        {"series": names, "factor": factors},
    )
    quantiles = np.quantile(pooled(values), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    count = min(len(names), _MOST_LOADINGS) if series is None else len(names)
    figure, axes = panels(list(factors), size=(4.2, 0.15 * count + 0.8))
    for factor, ax in enumerate(axes):
        shown = (
            np.arange(count) if count == len(names) else np.argsort(-np.abs(quantiles[2, :, factor]))[:count]
        )
        _intervals(ax, quantiles[:, shown, factor], [names[row] for row in shown])
    note += f" Each factor's {count} largest of {len(names)}." if count < len(names) else ""
    caption(figure, f"Loadings, {_units_text(standardize)}: median with 50% and 90% intervals.{note}")
    return figure


def _intervals(ax: Axes, quantiles: np.ndarray, names: list[str]) -> None:
    rows = np.arange(len(names))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, quantiles[0], quantiles[4], color=BLUE, linewidth=1)
    ax.hlines(rows, quantiles[1], quantiles[3], color=BLUE, linewidth=3)
    ax.plot(quantiles[2], rows, "o", color=BLUE, markerfacecolor="white", markersize=4)
    ax.set_yticks(rows, [literal(name, 24) for name in names], fontsize=7)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _units(fit: Fit, standardize: bool) -> np.ndarray:
    spread = np.nanstd(fit.data.to_numpy(), axis=0, ddof=1)
    return spread if standardize else np.ones_like(spread)


def _units_text(standardize: bool) -> str:
    return "for series scaled to variance 1" if standardize else "in the data's units"
