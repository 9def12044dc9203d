"""The coefficients that drift."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jvar.data.names import select_names
from jvar.plot import style
from jvar.plot.selection import affordable
from jvar.results.batches import DrawChoice, SeriesChoice, batches, map_draws, select_draws, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates
from jvar.results.view import DrawView
from jvar.settings import Code, SettingError, require_count, setting

_RANKING_DRAWS = 100


def drift(
    fit: Fit,
    series: SeriesChoice = None,
    *,
    regressors: SeriesChoice = None,
    most: int = 9,
    bands: Sequence[float] = (0.68, 0.9),
    draws: DrawChoice = None,
) -> Figure:
    """The paths of the coefficients that drift most, each with the median of its average over the dates.

    They are ranked by the step that they add to their equation's mean, against the size of its errors. A band that
    holds the average at all dates says that the coefficient may well be constant.

    Args:
        fit: A fit of a model with `drift`.
        series: The equations to choose from; by default all.
        regressors: The regressors to choose from, such as "y1.L2" or "intercept"; by default all.
        most: The most coefficients to draw.
        bands: The share of the draws within each band.
        draws: The draws to use. By default all, or of a large model fewer.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), drift=jvar.Drift())
        >>> fit = jvar.fit(model, jvar.simulate(2, 60).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.drift(fit)
    """
    if not select_draws(fit, None).model.drift:
        raise ValueError(
            f"The model's coefficients are constant; fit one with {setting('drift', Code('Drift()'))}."
        )
    require_count("most", most)
    names, dates = list(fit.posterior.indexes["regressor"]), fitted_dates(fit)
    rows, columns = select_series(fit, series)[1], select_names(names, regressors, "regressors")[1]
    size = _step_sizes(fit)[np.ix_(rows, columns)]
    order = np.argsort(-size, axis=None, kind="stable")[: min(most, np.count_nonzero(size))]
    if not len(order):
        raise SettingError(
            "regressors", "The model holds all the chosen coefficients constant; choose others."
        )
    rows, columns = rows[order // len(columns)], columns[order % len(columns)]
    needed, place = np.unique(rows, return_inverse=True)
    fit, thinned = affordable(fit, draws, len(dates) * max(len(rows), len(needed) * len(names) // 4))
    centre = fit.posterior["drift_centre"][0, 0].to_numpy()

    def compute(view: DrawView) -> np.ndarray:
        paths = view.coefficients_since(0, needed)
        paths[..., -1] += paths @ centre
        return paths[:, :, place, columns]

    values = style.pooled(map_draws(fit, compute, "coef", {"time": np.arange(len(dates)), "panel": order}))
    equations = select_series(fit, None)[0]
    titles = [f"{equations[row]}: {names[column]}" for row, column in zip(rows, columns, strict=True)]
    figure, axes = style.band_panels(titles, dates, values, bands)
    for ax, average in zip(axes, np.median(values.mean(axis=1), axis=0), strict=True):
        ax.axhline(average, color=style.INK, linewidth=0.8, linestyle="--")
    text = (
        f"The {len(order)} of {np.count_nonzero(size)} coefficients that drift most, as equation: regressor, in the "
        f"data's units; {style.bands_text(bands)}. Dashed: the average over the dates."
    )
    if centre.any() and len(names) - 1 in columns:
        text += " An intercept is the series' mean when all regressors are at their own means."
    style.caption(figure, text + thinned)
    return figure


def _step_sizes(fit: Fit) -> np.ndarray:
    """What each coefficient's step adds to its equation's mean, as a share of the errors' usual size."""
    total = 0.0
    for batch in batches(select_draws(fit, _RANKING_DRAWS)):
        view, records = batch.view, batch.records
        spread = np.sqrt(np.square(view.regressors() - records["drift_centre"][:, None]).mean(axis=1))
        usual = np.sqrt(np.median(view.error_variance(), axis=1))
        total += np.sum(records["drift_sd"] * spread[:, None] / usual[..., None], axis=0)
    return np.asarray(total)
