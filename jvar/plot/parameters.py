"""Heatmaps of a model's matrices."""

import numpy as np
from matplotlib.figure import Figure

from jvar.plot.heatmap import quartile_maps
from jvar.plot.selection import MOST_SERIES, affordable
from jvar.plot.style import caption, pooled
from jvar.results.batches import DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.error_shocks import has_b0
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_spread
from jvar.results.view import DrawView
from jvar.settings import Code, setting
from jvar.structural.algebra import solve_rows

_MOST_COLUMNS, _LARGEST_COLUMNS = 80, 40


def coefficients(
    fit: Fit,
    series: SeriesChoice = None,
    *,
    regressors: SeriesChoice = None,
    standardize: bool = True,
    draws: DrawChoice = None,
) -> Figure:
    """Heatmaps of the lag coefficients' medians and interquartile ranges; at the last date, if they drift.

    Args:
        fit: A fit.
        series: The equations, which are the rows. By default, all.
        regressors: The series whose lags are the columns. By default all; but of more than 80 columns,
            up to twelve equations show only the 40 with the largest standardised medians.
        standardize: Measure each series in its standard deviations, so that cells can be compared.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.coefficients(fit)
    """
    equations, rows = select_series(select_draws(fit, None), series)
    sources, columns = select_series(fit, regressors)
    if not fit.model.lags:
        raise ValueError(
            "The model has no lags, and so no lag coefficients to draw; print the fit for its intercepts."
        )
    lags, unit = fit.model.lags, series_units(fit, standardize)
    lagged = np.add.outer(len(unit) * np.arange(lags), columns).ravel()
    scale = np.tile(unit[columns], lags) / unit[rows, None]
    fit, note = affordable(fit, draws, scale.size)

    def compute(view: DrawView) -> np.ndarray:
        return view.lag_coef(-1)[:, rows[:, None], lagged] * scale

    values = pooled(map_draws(fit, compute, "coefficients", {"equation": equations, "regressor": lagged}))
    if regressors is None and len(rows) <= MOST_SERIES and len(lagged) > _MOST_COLUMNS:
        spread = series_units(fit, True) / unit
        size = np.abs(np.median(values, axis=0)) * np.tile(spread, lags) / spread[rows, None]
        shown = np.sort(np.argsort(-size.max(axis=0))[:_LARGEST_COLUMNS])
        figure = quartile_maps(
            values[..., shown], equations, fit.posterior["regressor"][shown].to_numpy().tolist()
        )
        note += f" The {len(shown)} of {len(lagged)} regressors with the largest standardised medians."
    else:
        figure = quartile_maps(values, equations, sources, lags)
    when = " at the last date" * bool(fit.model.drift)
    caption(figure, f"Lag coefficients{when}, {units_text(standardize)}. Each row is an equation.{note}")
    return figure


def b0(
    fit: Fit, series: SeriesChoice = None, *, standardize: bool = True, draws: DrawChoice = None
) -> Figure:
    """Heatmaps of B₀, which turns errors into shocks, for an error model that identifies its shocks.

    Args:
        fit: A fit with such errors, as `OrderInvariantSV` has.
        series: The series, and the shocks named after them; by default all.
        standardize: Measure each series in its standard deviations, so that values can be compared.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.OrderInvariantSV())
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.b0(fit)
    """
    if not has_b0(select_draws(fit, None)):
        raise ValueError(
            f"The model has no B₀; fit one with {setting('errors', Code('OrderInvariantSV()'))}."
        )
    names, columns = select_series(fit, series)
    unit = series_units(fit, standardize)[columns]
    fit, note = affordable(fit, draws, len(names) ** 2)
    values = map_draws(
        fit,
        lambda view: solve_rows(view.impact, np.eye(view.count))[:, columns[:, None], columns] * unit,
        "b0",
        {"shock": names, "series": names},
    )
    figure = quartile_maps(pooled(values), names, names)
    caption(
        figure, f"B₀, {units_text(standardize)}. Each row is a shock, and each column a series' error.{note}"
    )
    return figure


def series_units(fit: Fit, standardize: bool) -> np.ndarray:
    """What each series is measured in: its standard deviation, or else 1."""
    spread = series_spread(fit)
    return spread if standardize else np.ones_like(spread)


def units_text(standardize: bool) -> str:
    """The same, for a caption."""
    return "for series scaled to variance 1" if standardize else "in the data's units"
