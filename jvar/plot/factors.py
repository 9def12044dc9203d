"""The plot of the factors' loadings."""

import dataclasses
import itertools
import warnings
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jvar.data.dates import listing
from jvar.error_models.alignment import match
from jvar.plot.parameters import series_units, units_text
from jvar.plot.selection import affordable
from jvar.plot.style import BLUE, GREY, caption, literal, panels, pooled
from jvar.results.batches import DrawChoice, SeriesChoice, first_draw, map_draws, select_draws, select_series
from jvar.results.error_shocks import factor_names
from jvar.results.fit import Fit
from jvar.results.view import DrawView
from jvar.settings import Code, SettingError, setting

_MOST_LOADINGS = 30
_LEAST_COSINE, _NEGLIGIBLE_LOADING = 0.9, 0.1


def loadings(
    fit: Fit,
    series: SeriesChoice = None,
    *,
    chain: int | None = None,
    standardize: bool = True,
    draws: DrawChoice = None,
) -> Figure:
    """Each factor's loadings, with intervals. Unless `series` chooses, a large model shows each factor's 30 largest.

    Each draw's loadings are multiplied by its factor's standard deviation, the root of its mean variance over
    time. Chains are pooled, with a warning if they found different factors; `chain` chooses one, from 0.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to draw.
        chain: The one chain to draw.
        standardize: Measure each series in its standard deviations, so that values can be compared.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.loadings(fit)
    """
    if not select_draws(fit, None).model.errors.factor_count:
        raise ValueError(
            f"The model has no factors; fit one with {setting('errors', Code('FactorSV(factors=1)'))} or "
            "more."
        )
    names, columns = select_series(fit, series)
    factors, unit = np.array(factor_names(fit)), series_units(fit, standardize)[columns, None]
    fit, note = affordable(_select_chain(fit, chain), draws, first_draw(fit).log_variance().size)
    coords = {"series": select_series(fit, None)[0], "factor": factors}
    values = map_draws(fit, _scaled_loadings, "loadings", coords)
    if chain is not None:
        values[0] = _realigned(values.to_numpy()[0], series_units(fit, True)[:, None])
        note += f" Chain {chain}."
    if disputed := factors[
        _disputed(values.to_numpy().mean(axis=1) / series_units(fit, True)[:, None])
    ].tolist():
        note += f" The chains disagree on {listing(disputed)}, so their pooled loadings mislead."
        warnings.warn(
            f"The chains disagree on {listing(disputed)}, so their pooled loadings mislead; draw one chain at "
            "a time, as in jvar.plot.loadings(fit, chain=0).",
            stacklevel=2,
        )
    quantiles = np.quantile(pooled(values)[:, columns] / unit, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    count = min(len(names), _MOST_LOADINGS) if series is None else len(names)
    figure, axes = panels(list(factors), size=(4.2, 0.15 * count + 0.8))
    for factor, ax in enumerate(axes):
        shown = (
            np.arange(count) if count == len(names) else np.argsort(-np.abs(quantiles[2, :, factor]))[:count]
        )
        _intervals(ax, quantiles[:, shown, factor], [names[row] for row in shown])
    note += f" Each factor's {count} largest of {len(names)}." if count < len(names) else ""
    text = f"Loadings on factors of variance 1, {units_text(standardize)}: median with 50% and 90% intervals."
    caption(figure, text + note)
    return figure


def _select_chain(fit: Fit, chain: int | None) -> Fit:
    if chain is None:
        return fit
    count = fit.posterior.sizes["chain"]
    if isinstance(chain, bool) or not isinstance(chain, Integral) or not 0 <= chain < count:
        raise SettingError("chain", f"chain must be a whole number from 0 to {count - 1}, not {chain!r}.")
    return dataclasses.replace(fit, posterior=fit.posterior.isel(chain=[chain]), _checkpoint=None)


def _scaled_loadings(view: DrawView) -> np.ndarray:
    variance = np.exp(view.log_variance()[..., view.count :])
    return view.impact[..., view.count :] * np.sqrt(variance.mean(axis=1, keepdims=True))


def _realigned(draws: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """One chain's loadings (draw, series, factor), in the order and signs of their own median.

    A fit matches draws to the chain's first, which is a noisier guide where a factor is weak.
    """
    vectors = (draws / spread).transpose(0, 2, 1)
    order, sign = match(vectors, np.median(vectors, axis=0))
    return np.take_along_axis(draws, order[:, None], axis=2) * sign[:, None]


def _disputed(means: np.ndarray) -> np.ndarray:
    """For each factor, whether two chains' mean loadings (chain, series, factor) point different ways."""
    disputed = np.zeros(means.shape[2], dtype=bool)
    for one, other in itertools.combinations(means, 2):
        # Not a centred correlation, which is only noise for a factor that moves all series alike.
        lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
        apart = (one * other).sum(axis=0) < _LEAST_COSINE * lengths
        # A factor that the prior has shrunk away has no direction to agree on.
        disputed |= apart & (np.abs(one - other).max(axis=0) > _NEGLIGIBLE_LOADING)
    return disputed


def _intervals(ax: Axes, quantiles: np.ndarray, names: list[str]) -> None:
    rows = np.arange(len(names))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, quantiles[0], quantiles[4], color=BLUE, linewidth=1)
    ax.hlines(rows, quantiles[1], quantiles[3], color=BLUE, linewidth=3)
    ax.plot(quantiles[2], rows, "o", color=BLUE, markerfacecolor="white", markersize=4)
    ax.set_yticks(rows, [literal(name, 24) for name in names], fontsize=7)
    ax.set_ylim(len(names) - 0.4, -0.6)
