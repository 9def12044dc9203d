"""The sections on the fit itself, which follow the forecasts."""

from jvar import plot
from jvar.data.dates import frequency_name, listing, span
from jvar.fitting.diagnosis import Diagnosis
from jvar.plot.in_sample import volatility_map
from jvar.plot.selection import MOST_SERIES
from jvar.report import tables
from jvar.report.markup import Folded, Items, Piece, Section, Text, picture, text_grid
from jvar.report.model_words import mean_in_words
from jvar.report.pictures import labelled
from jvar.report.plan import Plan
from jvar.results.error_shocks import has_outliers, volatility_changes
from jvar.results.fit import Fit


def appendix(plan: Plan, source: str | None, warned: list[str], diagnosis: Diagnosis) -> list[Section]:
    """The model, its data, its warnings and its diagnostics."""
    return [
        Section("Model", _model(plan.fit)),
        Section("Data", _data(plan, source)),
        Section("Warnings", [Items(warned) if warned else Text("The fit and its forecasts gave none.")]),
        Section("Convergence", _convergence(diagnosis)),
        Section("Volatility", _volatility(plan)),
        *([Section("Coefficients", pieces)] if (pieces := _coefficients(plan)) else []),
    ]


def _model(fit: Fit) -> list[Piece]:
    variances = "change over time" if volatility_changes(fit) else "are constant"
    words = (
        f"{mean_in_words(fit.model)} The variances of the errors {variances}. The bands on this page are posterior "
        "probability intervals."
    )
    return [Text(words), Text(repr(fit).partition("\n\n")[0], "preformatted")]


def _data(plan: Plan, source: str | None) -> list[Piece]:
    fit, dates = plan.fit, plan.fit.data.index
    origin = f"The source is {source}." if source else "The fit does not record its source."
    exog = "" if fit.exog is None else f" Exogenous series: {listing(list(fit.exog.columns), 50)}."
    table = tables.data_table(fit)
    if any(name != text for name, text in plan.labels.items()):
        table.insert(0, "Label", table.index.map(plan.labels))
    return [
        Text(f"{origin} The rows are {frequency_name(dates)}, from {span(dates)}.{exog}"),
        Text("The series as the model sees them."),
        text_grid(table),
        *(
            [picture(plot.shadow_rate(fit), "The shadow under the lower bound")]
            if fit.model.lower_bound
            else []
        ),
    ]


def _convergence(diagnosis: Diagnosis) -> list[Piece]:
    verdict = Text(repr(diagnosis), "preformatted")
    if diagnosis.table.dropna().empty:
        return [verdict]
    return [verdict, Folded("Each series", [text_grid(tables.convergence_table(diagnosis.table))])]


def _volatility(plan: Plan) -> list[Piece]:
    fit = plan.fit
    figure = labelled(
        plot.volatility(fit, plan.featured if plan.chosen else None), plan.featured, plan.labels
    )
    pieces: list[Piece] = [picture(figure, "The errors' standard deviations over time")]
    if volatility_changes(fit) and fit.data.shape[1] > MOST_SERIES:
        pieces.append(picture(volatility_map(fit), "A heatmap of every series' volatility over time"))
    if has_outliers(fit):
        pieces.append(Text("Outliers are one-off large shocks, which the volatility above leaves out."))
        pieces.append(picture(plot.outliers(fit), "The probability of an outlier at each date"))
    return pieces


def _coefficients(plan: Plan) -> list[Piece]:
    pieces = _lag_coefficients(plan) if plan.fit.model.lags else []
    if plan.fit.model.drift:
        pieces.append(picture(plot.drift(plan.fit), "The paths of the coefficients that drift most"))
    if plan.fit.model.errors.factor_count:
        pieces.append(picture(plot.loadings(plan.fit), "The factors' loadings"))
    return pieces


def _lag_coefficients(plan: Plan) -> list[Piece]:
    fit, series = plan.fit, plan.featured
    pieces: list[Piece] = [picture(plot.coefficients(fit), "Heatmaps of the lag coefficients")]
    if fit.data.shape[1] > MOST_SERIES:
        words = (
            "Heatmaps this large label only some rows and columns. Here are each equation's largest coefficients: "
            "posterior means, for series scaled to variance 1. L1 is the first lag."
        ) + " They are those of the last date." * bool(fit.model.drift)
        pieces += [Text(words), text_grid(tables.coefficient_table(fit))]
    if plan.chosen and len(series) < fit.data.shape[1]:
        figure = plot.coefficients(fit, series, regressors=series)
        pieces.append(picture(figure, "Heatmaps of the lag coefficients among the chosen series"))
    return pieces
