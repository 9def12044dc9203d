"""The shocks of the past, and what each did to the data."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.results.batches import Batch, DrawChoice, SeriesChoice, select_draws, select_names, select_series
from jvar.results.fit import Fit
from jvar.results.in_sample import fitted_dates, fitted_position, volatility_changes
from jvar.structural.algebra import accumulate
from jvar.structural.base import OTHER, Identification, Identified, gather, require_scheme, with_labels
from jvar.structural.triangular import Recursive

# The error in the sum of the sources, in standard deviations of the series, that deserves a warning.
_INEXACT = 1e-6


def structural_shocks(
    fit: Fit,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Any = None,
    shocks: SeriesChoice = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """The shocks at each fitted date, as (chain, draw, time, shock).

    They are in standard deviations of their own date, outliers apart, so an outlier is a large shock. `at`
    matters only to `Signs`: it is the date at which rotations are drawn. The arguments are those of `irf`.
    """
    fit = select_draws(fit, draws)
    chosen, columns = _select_shocks(fit, identify, shocks)

    def compute(batch: Batch, found: Identified) -> np.ndarray:
        return np.concatenate(
            [values[..., columns] for _, values in _history(batch, identify, found)], axis=1
        )

    coords = {"time": fitted_dates(fit).rename("time"), "shock": chosen}
    work = 48 * fit._panel.data.shape[1] ** 2
    result = gather(fit, identify, fitted_position(fit, at), seed, compute, "structural_shocks", coords, work)
    return _keep_date_if_used(result, identify)


def historical_decomposition(
    fit: Fit,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Any = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """The data at each fitted date split by source, as (chain, draw, time, series, source).

    The sources are the shocks; `other`, for any that are not identified or not chosen; `initial`, the lasting
    effect of the first p rows; `deterministic`, that of the intercept; and `exogenous`, if the fit has such
    series. They sum to the data, with each draw's values in the gaps. The arguments are those of
    `structural_shocks`.
    """
    fit = select_draws(fit, draws)
    chosen, columns = _select_shocks(fit, identify, shocks)
    names, rows = select_series(fit, series)
    partial = identify.leaves_other(fit) or len(chosen) < len(identify.shock_names(fit))
    given = ["initial", "deterministic"] + ["exogenous"] * (fit._panel.exog is not None)
    sources = with_labels(chosen, [OTHER] * partial + given)
    tolerance, inexact = _INEXACT * fit._panel.data.std().to_numpy()[rows], []

    def compute(batch: Batch, found: Identified) -> np.ndarray:
        history = _history(batch, identify, found)
        pushes = np.concatenate(
            [impact[:, None, :, columns] * values[:, :, None, columns] for impact, values in history], axis=1
        )
        rest = [batch.residuals - pushes.sum(axis=3)] if partial else []
        forcing = np.concatenate([pushes, np.stack(rest + _given_terms(batch), axis=3)], axis=3)
        parts = accumulate(batch.lag_coef, forcing)[:, :, rows]
        error = parts.sum(axis=3) - batch.data[:, fit.model.lags :, rows]
        inexact.extend(~(np.abs(error) <= tolerance).all(axis=(1, 2)))
        return parts

    coords = {"time": fitted_dates(fit).rename("time"), "series": names, "source": sources}
    work = 32 * fit._panel.data.size * len(sources)
    name = "historical_decomposition"
    result = gather(fit, identify, fitted_position(fit, at), seed, compute, name, coords, work)
    if any(inexact):
        warnings.warn(
            f"In {np.mean(inexact):.1%} of the draws the sources explode, so that rounding keeps them from "
            "summing to the data; use jvar.drop_explosive(fit).",
            stacklevel=2,
        )
    return _keep_date_if_used(result, identify)


def _keep_date_if_used(result: xr.DataArray, identify: Identification) -> xr.DataArray:
    if not identify.anchored:
        del result.attrs["at"]
    return result


def _select_shocks(fit: Fit, identify: Identification, shocks: SeriesChoice) -> tuple[list[str], np.ndarray]:
    require_scheme(identify)
    if not identify.uncorrelated:
        raise ValueError(
            f"The shocks of {type(identify).__name__}() are correlated and overlap, so the past cannot be split "
            "among them; use a scheme with uncorrelated shocks, such as Recursive()."
        )
    return select_names(identify.shock_names(fit), shocks, "shocks")


def _history(
    batch: Batch, identify: Identification, found: Identified
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The impact and the shocks of each stretch of dates that share a covariance."""
    residual = batch.residuals
    length = 1 if volatility_changes(batch.fit) else residual.shape[1]
    for start in range(0, residual.shape[1], length):
        dates, impact = slice(start, start + length), found.impact(batch, start)
        yield impact, identify.values(batch, dates, impact, residual[:, dates])


def _given_terms(batch: Batch) -> list[Float[np.ndarray, "draw time series"]]:
    """What the first p rows, the intercept and any exogenous series add directly to each fitted row."""
    lags, exog = batch.fit.model.lags, batch.fit._panel.exog
    terms = batch.deterministic()
    count, initial = terms.shape[2], np.zeros_like(terms)
    for row in range(min(lags, terms.shape[1])):
        earlier = batch.data[:, row:lags][:, ::-1].reshape(batch.size, -1, 1)
        initial[:, row] = (batch.lag_coef[:, :, row * count :] @ earlier)[..., 0]
    if exog is None:
        return [initial, terms]
    intercept = batch.deterministic(np.zeros((terms.shape[1], exog.shape[1])))
    return [initial, intercept, terms - intercept]
