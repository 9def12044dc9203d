"""What the page says."""

from importlib.metadata import version

import numpy as np
import xarray as xr

from jvar import plot
from jvar.data.dates import frequency_name, listing, span
from jvar.fitting.diagnosis import Diagnosis, diagnose
from jvar.plot.in_sample import volatility_map
from jvar.plot.selection import MOST_SERIES
from jvar.report import markup, tables
from jvar.results.batches import SeriesChoice, select_draws, select_series
from jvar.results.error_shocks import has_outliers, volatility_changes
from jvar.results.fit import Fit


def render(fit: Fit, paths: xr.DataArray | None, title: str, series: SeriesChoice = None) -> str:
    """The page. Its tables and heatmaps cover all series, and its panels `series` or the first twelve.

    `paths` is None for a model whose exogenous series have no future values.
    """
    series = None if series is None else select_series(select_draws(fit, None), series)[0]
    diagnosis, data = diagnose(fit), fit.data
    summary = [
        markup.paragraph(
            f"A Bayesian VAR of {data.shape[1]} {frequency_name(data.index)} series, {span(data.index)}."
        ),
        markup.paragraph("The run has converged.", "good")
        if diagnosis.converged
        else markup.paragraph(
            "The run has NOT converged. Read the section on convergence before relying on this page.", "bad"
        ),
    ]
    sections = {
        "Model": _model(fit),
        "Data": _data(fit),
        "Convergence": _convergence(diagnosis),
        "Forecasts": _forecasts(fit, paths, series),
        "Volatility": _volatility(fit, series),
        "Coefficients": _coefficients(fit, series),
    }
    return markup.page(title, summary, sections, f"Made with jvar {version('jvar')}.")


def _model(fit: Fit) -> list[str]:
    lags, variances = fit.model.lags, "change over time" if volatility_changes(fit) else "are constant"
    words = (
        f"Each series is explained by the last {lags} value{'s' * (lags > 1)} of every series. The variances of "
        f"the errors {variances}. The bands on this page are posterior probability intervals."
    )
    return [markup.paragraph(words), markup.preformatted(repr(fit).partition("\n\n")[0])]


def _data(fit: Fit) -> list[str]:
    exog = "" if fit.exog is None else f" Exogenous series: {listing(list(fit.exog.columns), 50)}."
    return [
        markup.paragraph(f"The series as the model sees them.{exog}"),
        markup.table(tables.data_table(fit)),
    ]


def _convergence(diagnosis: Diagnosis) -> list[str]:
    verdict = markup.preformatted(repr(diagnosis))
    if diagnosis.table.dropna().empty:
        return [verdict]
    return [verdict, markup.folded("Each series", markup.table(tables.convergence_table(diagnosis.table)))]


def _forecasts(fit: Fit, paths: xr.DataArray | None, series: SeriesChoice) -> list[str]:
    if paths is None:
        return [
            markup.paragraph(
                "There are no forecasts, because no future values of the exogenous series were given."
            )
        ]
    table, first = tables.forecast_overview(fit, paths), select_series(fit, series)[0]
    return [
        markup.picture(plot.fan(fit, paths, series), "Fan charts of the forecasts"),
        markup.paragraph(
            f"The median, and under it the 90% interval, of {paths.sizes['chain'] * paths.sizes['draw']:,} "
            "simulated paths. Digits that are mostly simulation noise are left off. A wide table scrolls sideways."
        ),
        markup.table(table.iloc[np.argsort(~table.index.isin(first), kind="stable")]),
    ]


def _volatility(fit: Fit, series: SeriesChoice) -> list[str]:
    pieces = [markup.picture(plot.volatility(fit, series), "The errors' standard deviations over time")]
    if volatility_changes(fit) and fit.data.shape[1] > MOST_SERIES:
        pieces.append(markup.picture(volatility_map(fit), "A heatmap of every series' volatility over time"))
    if has_outliers(fit):
        pieces.append(
            markup.paragraph("Outliers are one-off large shocks, which the volatility above leaves out.")
        )
        pieces.append(markup.picture(plot.outliers(fit), "The probability of an outlier at each date"))
    return pieces


def _coefficients(fit: Fit, series: SeriesChoice) -> list[str]:
    pieces = [markup.picture(plot.coefficients(fit), "Heatmaps of the lag coefficients")]
    if fit.data.shape[1] > MOST_SERIES:
        words = (
            "Heatmaps this large label only some rows and columns. Here are each equation's largest coefficients: "
            "posterior means, for series scaled to variance 1. L1 is the first lag."
        )
        pieces += [markup.paragraph(words), markup.table(tables.coefficient_table(fit))]
    if series is not None and len(series) < fit.data.shape[1]:
        figure = plot.coefficients(fit, series, regressors=series)
        pieces.append(markup.picture(figure, "Heatmaps of the lag coefficients among the chosen series"))
    if fit.model.errors.factor_count:
        pieces.append(markup.picture(plot.loadings(fit), "The factors' loadings"))
    return pieces
