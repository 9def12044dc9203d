"""What a fit says about the dates it was fitted to."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label, locate
from jvar.results.batches import (
    Batch,
    DrawChoice,
    SeriesChoice,
    batches,
    map_draws,
    select_draws,
    select_series,
)
from jvar.results.fit import Fit


def fitted_dates(fit: Fit) -> pd.Index:
    """The dates that the model explains: all but the first p."""
    return fit._panel.data.index[fit.model.lags :]


def fitted_position(fit: Fit, at: Any) -> int:
    """The position of a date among the fitted ones; by default the last."""
    dates = fitted_dates(fit)
    return len(dates) - 1 if at is None else locate(dates, at)


def volatility_changes(fit: Fit) -> bool:
    """Whether Σ depends on the date, outliers apart."""
    return "log_variance" in fit.posterior and "time" in fit.posterior["log_variance"].dims


def mean_log_variance(fit: Fit) -> Float[np.ndarray, "time shock"]:
    """The posterior mean of the shocks' log variances."""
    total = np.sum([batch.log_variance().sum(axis=0) for batch in batches(fit)], axis=0)
    return total / (fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"])


def covariance(
    fit: Fit, at: Any = None, *, series: SeriesChoice = None, draws: DrawChoice = None, outliers: bool = False
) -> xr.DataArray:
    """The errors' covariance Σ at one date, by default the last, as (chain, draw, row, column).

    With `outliers`, it includes that date's one-off multipliers, where the volatility has them.
    """
    fit = select_draws(fit, draws)
    names, columns = select_series(fit, series)
    position = fitted_position(fit, at)

    def compute(batch: Batch) -> np.ndarray:
        root = batch.root(position, outliers)[:, columns]
        return root @ root.transpose(0, 2, 1)

    result = map_draws(fit, compute, "covariance", {"row": names, "column": names})
    return result.assign_attrs(at=label(fitted_dates(fit)[position]))


def fitted(fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None) -> xr.DataArray:
    """The conditional mean of each row given the rows before, as (chain, draw, time, series)."""
    return _over_time(fit, lambda batch, columns: batch.fitted[..., columns], "fitted", series, draws)


def residuals(fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None) -> xr.DataArray:
    """The data less `fitted`, as (chain, draw, time, series)."""
    return _over_time(fit, lambda batch, columns: batch.residuals[..., columns], "residuals", series, draws)


def volatility(
    fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None, outliers: bool = False
) -> xr.DataArray:
    """The errors' standard deviations, as (chain, draw, time, series). `outliers` is as in `covariance`."""

    def compute(batch: Batch, columns: np.ndarray) -> np.ndarray:
        return np.sqrt(
            np.exp(batch.log_variance(outliers=outliers)) @ batch.impact[:, columns].transpose(0, 2, 1) ** 2
        )

    return _over_time(fit, compute, "volatility", series, draws)


def outlier_probability(fit: Fit) -> xr.DataArray:
    """The probability that a shock's standard deviation was at least doubled at a date, as (time, shock)."""
    fit = select_draws(fit, None)
    if "log_multiplier" not in fit.posterior:
        raise ValueError("The model has no outliers; fit one with SV(outliers=True) or SV(student_t=True).")
    count = sum(np.sum(batch["log_multiplier"] > np.log(4) - 1e-9, axis=0) for batch in batches(fit))
    template = fit.posterior["log_multiplier"].isel(chain=0, draw=0, drop=True)
    total = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    return template.copy(data=count / total).rename("outlier_probability")


def log_likelihood(fit: Fit, *, draws: DrawChoice = None) -> xr.DataArray:
    """The log density of each row's observed cells, given the rows before and the row's variances."""
    fit = select_draws(fit, draws)
    observed = fit._panel.data.notna().to_numpy()[fit.model.lags :]

    def compute(batch: Batch) -> np.ndarray:
        residual, density = batch.residuals, np.zeros((batch.size, len(observed)))
        for position, seen in enumerate(observed):
            root = batch.root(position, outliers=True)[:, seen]
            density[:, position] = log_normal_density(
                residual[:, position, seen], root @ root.transpose(0, 2, 1)
            )
        return density

    return map_draws(
        fit, compute, "y", {"time": fitted_dates(fit).rename("time")}, cure="choose fewer with draws="
    )


def log_normal_density(error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """log N(error; 0, covariance), over any leading axes."""
    root = np.linalg.cholesky(covariance)
    standard = np.zeros(np.broadcast_shapes(error.shape, root.shape[:-1]))
    # NumPy has no batched triangular solve, and a general one would pivot across the series' units.
    for row in range(error.shape[-1]):
        known = np.einsum("...k,...k->...", root[..., row, :row], standard[..., :row])
        standard[..., row] = (error[..., row] - known) / root[..., row, row]
    log_diagonal = np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return -np.sum(log_diagonal + standard**2 / 2 + np.log(2 * np.pi) / 2, axis=-1)


def _over_time(
    fit: Fit,
    compute: Callable[[Batch, np.ndarray], np.ndarray],
    name: str,
    series: SeriesChoice,
    draws: DrawChoice,
) -> xr.DataArray:
    fit = select_draws(fit, draws)
    names, columns = select_series(fit, series)
    coords = {"time": fitted_dates(fit).rename("time"), "series": names}
    return map_draws(fit, lambda batch: compute(batch, columns), name, coords)
