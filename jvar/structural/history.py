"""The shocks of the past, and what each did to the data."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import Date
from jvar.data.names import select_names
from jvar.forecasting.units import UnitChoice
from jvar.results.batches import DrawChoice, SeriesChoice, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import (
    data_dates,
    fitted_dates,
    fitted_position,
    panel_of,
    series_names,
    series_spread,
)
from jvar.results.recursion import propagate
from jvar.results.view import DrawView
from jvar.sampling.lower_bounds import shadow_panel
from jvar.structural.base import (
    OTHER,
    Identification,
    Structure,
    gather,
    keep_date_if_used,
    require_scheme,
    with_labels,
)
from jvar.structural.contributions import SourceConverter
from jvar.structural.measures import Measures
from jvar.structural.overflow import quiet_overflow
from jvar.structural.triangular import Recursive

# The error in the sum of the sources, in standard deviations of the series, that deserves a warning.
_INEXACT = 1e-6


def structural_shocks(
    fit: Fit,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    shocks: SeriesChoice = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """The shocks at each fitted date, as (chain, draw, time, shock).

    They are uₜ in εₜ = Sₜuₜ, where εₜ is the residual and Sₜ the impact. So they are in standard deviations of
    their own date, outliers apart, and an outlier is a large shock.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        identify: How the shocks are identified.
        at: The date at which `Signs`, `MaxShare` and a `Proxy` of several instruments find the shocks' directions,
            by default the last. Other schemes ignore it.
        shocks: The shocks to return; by default all.
        draws: The number of draws to use from each chain, or their positions.
        seed: For the schemes that draw random numbers, `Signs` and `Proxy`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.structural_shocks(fit, shocks="y3").shape
        (2, 100, 79, 1)
    """
    fit = judged_draws(fit, draws)
    chosen, columns = _select_shocks(fit, identify, shocks)

    def compute(structure: Structure) -> np.ndarray:
        return np.concatenate([values[..., columns] for _, values in _history(structure, identify)], axis=1)

    coords = {"time": fitted_dates(fit).rename("time"), "shock": chosen}
    work = 48 * len(series_names(fit)) ** 2
    result = gather(fit, identify, fitted_position(fit, at), seed, compute, "structural_shocks", coords, work)
    return keep_date_if_used(result, identify)


def historical_decomposition(
    fit: Fit,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    units: UnitChoice = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """The data at each fitted date split by source, as (chain, draw, time, series, source).

    The sources are the shocks; `other`, for any that are not identified or not chosen; `initial`, the lasting
    effect of the first p rows; `deterministic`, that of the intercept; and `exogenous`, if the fit has such
    series. Each is the VAR driven by that source alone. They sum to the data, with each draw's values in the gaps,
    and its shadow at a lower bound.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        identify: How the shocks are identified.
        at: The date at which `Signs`, `MaxShare` and a `Proxy` of several instruments find the shocks' directions,
            by default the last. Other schemes ignore it.
        series: The series to return; by default all.
        shocks: The shocks that are sources of their own; by default all.
        units: As in `irf`. The sources sum to the data in those units, with growth compounded as in `forecast`,
            and with 100 times the logarithm for the "level" or "change" of a series in logarithms. Growth is NaN on
            dates whose earlier level the data lack.
        draws: The number of draws to use from each chain, or their positions.
        seed: For the schemes that draw random numbers, `Signs` and `Proxy`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> parts = jvar.historical_decomposition(fit, draws=10)
        >>> np.allclose(parts.sum("source"), fit.data[1:])
        True
    """
    fit = judged_draws(fit, draws)
    chosen, columns = _select_shocks(fit, identify, shocks)
    names, rows = select_series(fit, series)
    partial = identify.leaves_other(fit) or len(chosen) < len(identify.shock_names(fit))
    given = ["initial", "deterministic"] + ["exogenous"] * (panel_of(fit).exog is not None)
    sources = with_labels(chosen, [OTHER] * partial + given)
    measures = Measures(fit, units).checked(names)
    converters = {
        place: SourceConverter(
            shadow_panel(fit.model.lower_bound, panel_of(fit)), name, measures[name], fit.model.lags
        )
        for place, name in enumerate(names)
        if measures[name].unit != "model"
    }
    tolerance, inexact = _INEXACT * series_spread(fit)[rows], []

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        view, history = structure.view, _history(structure, identify)
        pushes = np.concatenate(
            [impact[:, None, :, columns] * values[:, :, None, columns] for impact, values in history], axis=1
        )
        rest = [view.residuals - pushes.sum(axis=3)] if partial else []
        forcing = np.concatenate([pushes, np.stack(rest + _given_terms(view), axis=3)], axis=3)
        first_rows = np.zeros((view.size, view.lags, view.count, len(sources)))
        first_rows[..., sources.index("initial")] = view.data[:, : view.lags]
        parts = propagate(view.lag_coef_over(view.sample), forcing, first_rows)[:, :, rows]
        error = parts.sum(axis=3) - view.data[:, fit.model.lags :, rows]
        inexact.extend(~(np.abs(error) <= tolerance).all(axis=(1, 2)))
        for place, converter in converters.items():
            parts[:, :, place] = converter.convert(view.data, parts[:, :, place], sources.index("initial"))
        return parts

    coords = {"time": fitted_dates(fit).rename("time"), "series": names, "source": sources}
    work = 32 * len(data_dates(fit)) * len(series_names(fit)) * len(sources)
    name = "historical_decomposition"
    result = gather(fit, identify, fitted_position(fit, at), seed, compute, name, coords, work)
    if any(inexact):
        warnings.warn(
            f"In {np.mean(inexact):.1%} of the draws the sources explode, so that rounding keeps them from "
            "summing to the data; use jvar.drop_explosive(fit).",
            stacklevel=2,
        )
    return keep_date_if_used(measures.mark(result), identify)


def _select_shocks(fit: Fit, identify: Identification, shocks: SeriesChoice) -> tuple[list[str], np.ndarray]:
    require_scheme(identify)
    if not identify.uncorrelated:
        raise ValueError(
            f"The shocks of {type(identify).__name__}() are correlated and overlap, so the past cannot be split "
            "among them; use a scheme with uncorrelated shocks, such as Recursive()."
        )
    return select_names(identify.shock_names(fit), shocks, "shocks")


def _history(structure: Structure, identify: Identification) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The impact and the shocks of each stretch of dates that share a covariance and coefficients."""
    view, residual = structure.view, structure.view.residuals
    length = 1 if view.changes_with_date else view.rows
    for start in range(0, view.rows, length):
        dates, impact = slice(start, start + length), structure.impact(start)
        yield impact, identify.values(view, dates, impact, residual[:, dates])


def _given_terms(view: DrawView) -> list[Float[np.ndarray, "draw time series"]]:
    """What each fitted row gets from the first p rows, the intercept and any exogenous series.

    The first rows add nothing: they act through the lags alone.
    """
    terms = view.deterministic(view.sample, view.exog)
    if not view.exog.shape[1]:
        return [np.zeros_like(terms), terms]
    intercept = np.broadcast_to(view.intercept(view.sample), terms.shape)
    return [np.zeros_like(terms), intercept, terms - intercept]
