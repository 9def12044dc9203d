"""What a fit says about the dates it was fitted to."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from jvar.data.dates import Date, label
from jvar.data.names import select_names
from jvar.results.batches import (
    Batch,
    DrawChoice,
    SeriesChoice,
    batches,
    draw_count,
    map_batches,
    map_draws,
    select_draws,
    select_series,
)
from jvar.results.error_shocks import has_outliers, shock_labels
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, fitted_position, observed_cells, series_names
from jvar.results.normals import log_censored_density
from jvar.results.view import DrawView
from jvar.settings import setting


def covariance(
    fit: Fit,
    at: Date | None = None,
    *,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
    outliers: bool = False,
) -> xr.DataArray:
    """The errors' covariance Σₜ = M diag(exp hₜ) Mᵀ at one date, as (chain, draw, row, column).

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        at: The date; by default the last.
        series: The series to return; by default all.
        draws: The number of draws to use from each chain, or their positions.
        outliers: Include each date's one-off multipliers, for outliers or Student-t tails, if the model has
            them.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.covariance(fit, "1975Q1").shape
        (2, 100, 3, 3)
    """
    fit = select_draws(fit, draws)
    names, columns = select_series(fit, series)
    position = fitted_position(fit, at)

    def compute(view: DrawView) -> np.ndarray:
        root = view.root(position, outliers)[:, columns]
        return root @ root.transpose(0, 2, 1)

    result = map_draws(fit, compute, "covariance", {"row": names, "column": names})
    return result.assign_attrs(at=label(fitted_dates(fit)[position]))


def coefficient_paths(
    fit: Fit, *, series: SeriesChoice = None, regressors: SeriesChoice = None, draws: DrawChoice = None
) -> xr.DataArray:
    """The coefficients on every fitted date, as (chain, draw, time, equation, regressor).

    Without `drift` in the model, all dates have the same.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The equations to return; by default all.
        regressors: The regressors to return, named as in `fit.posterior`, such as "y1.L2"; by default all.
        draws: The number of draws to use from each chain, or their positions.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), drift=jvar.Drift())
        >>> fit = jvar.fit(model, jvar.simulate(2, 60).data, draws=100, burn=100, chains=2)
        >>> paths = jvar.coefficient_paths(fit, series="y1", regressors="y1.L1")
        >>> paths.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).squeeze().T.to_pandas().shape
        (59, 3)
    """
    fit = select_draws(fit, draws)
    equations, rows = select_series(fit, series)
    names, columns = select_names(list(fit.posterior.indexes["regressor"]), regressors, "regressors")
    return map_draws(
        fit,
        lambda view: view.coefficients_since(0, rows)[..., columns],
        "coef",
        {"time": fitted_dates(fit).rename("time"), "equation": equations, "regressor": names},
        cure=f"choose fewer with {setting('series')}, {setting('regressors')} or {setting('draws')}",
    )


def fitted(fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None) -> xr.DataArray:
    """The mean of each row given the rows before, as (chain, draw, time, series).

    That is B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + dₜ, where dₜ holds the intercept and any exogenous terms. For a series with a lower
    bound it is the mean of the shadow.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to return; by default all.
        draws: The number of draws to use from each chain, or their positions.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.fitted(fit, series="y1").median(["chain", "draw"]).shape
        (79, 1)
    """
    return _over_time(fit, lambda view, columns: view.fitted[..., columns], "fitted", series, draws)


def residuals(fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None) -> xr.DataArray:
    """The data less `fitted`, as (chain, draw, time, series). In a gap, the data are each draw's own values.

    At a lower bound they are its shadow.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to return; by default all.
        draws: The number of draws to use from each chain, or their positions.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.residuals(fit, draws=10).shape
        (2, 10, 79, 3)
    """
    return _over_time(fit, lambda view, columns: view.residuals[..., columns], "residuals", series, draws)


def volatility(
    fit: Fit, *, series: SeriesChoice = None, draws: DrawChoice = None, outliers: bool = False
) -> xr.DataArray:
    """The errors' standard deviations, the roots of the diagonal of Σₜ, as (chain, draw, time, series).

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        series: The series to return; by default all.
        draws: The number of draws to use from each chain, or their positions.
        outliers: Include each date's one-off multipliers, for outliers or Student-t tails, if the model has
            them.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> path = jvar.volatility(fit).median(["chain", "draw"]).to_pandas()
    """

    def compute(view: DrawView, columns: np.ndarray) -> np.ndarray:
        return np.sqrt(view.error_variance(columns, outliers))

    return _over_time(fit, compute, "volatility", series, draws)


def outlier_probability(fit: Fit) -> xr.DataArray:
    """The probability that a shock's standard deviation was at least doubled at a date, as (time, shock).

    Args:
        fit: A fit whose volatility has outliers or Student-t tails.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(1, jvar.SV(outliers=True)))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.outlier_probability(fit).dims
        ('time', 'shock')
    """
    fit = select_draws(fit, None)
    if not has_outliers(fit):
        raise ValueError("The model has no outliers; fit one with SV(outliers=True) or SV(student_t=True).")
    coords = {"time": fitted_dates(fit).rename("time"), "shock": shock_labels(fit)}
    count = np.zeros([len(labels) for labels in coords.values()])
    for batch in batches(fit):
        count += np.sum(np.asarray(batch.view.log_multiplier) > np.log(4) - 1e-9, axis=0)
    return xr.DataArray(count / draw_count(fit), coords=list(coords.items()), name="outlier_probability")


def log_likelihood(fit: Fit, *, draws: DrawChoice = None) -> xr.DataArray:
    """The log density of each row's observed cells, given the rows before and the row's variances.

    A cell at a lower bound counts by the probability of that.
    """
    fit = select_draws(fit, draws)
    observed = observed_cells(fit)

    def compute(batch: Batch) -> np.ndarray:
        view, streams = batch.view, batch.streams(0)
        residual, density = (
            view.censor(view.data[:, view.lags :]) - view.fitted,
            np.zeros((view.size, len(observed))),
        )
        censored = view.censored[view.lags :]
        for position, seen in enumerate(observed):
            root = view.root(position, outliers=True)[:, seen]
            density[:, position] = log_censored_density(
                residual[:, position, seen], root @ root.mT, censored[position, seen], streams
            )
        return density

    return map_batches(
        fit,
        compute,
        "y",
        {"time": fitted_dates(fit).rename("time")},
        cure=f"choose fewer with {setting('draws')}",
    )


def replicates(fit: Fit, positions: np.ndarray, seed: int) -> xr.DataArray:
    """Some fitted rows drawn anew, given the rows before and their own variances, as (chain, draw, time, series)."""

    def compute(batch: Batch) -> np.ndarray:
        view = batch.view
        sd = np.exp(view.log_variance(outliers=True) / 2)
        shocks = sd * batch.streams(seed).branch("replicates").standard_normal(sd.shape)
        return view.censor(view.fitted + shocks @ view.impact.mT)[:, positions]

    coords = {"time": fitted_dates(fit).rename("time").take(positions), "series": series_names(fit)}
    return map_batches(fit, compute, "y", coords, cure=f"choose fewer with {setting('draws')}")


def _over_time(
    fit: Fit,
    compute: Callable[[DrawView, np.ndarray], np.ndarray],
    name: str,
    series: SeriesChoice,
    draws: DrawChoice,
) -> xr.DataArray:
    fit = select_draws(fit, draws)
    names, columns = select_series(fit, series)
    coords = {"time": fitted_dates(fit).rename("time"), "series": names}
    return map_draws(fit, lambda view: compute(view, columns), name, coords)
