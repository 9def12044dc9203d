"""Handing a fit to ArviZ."""

from typing import Any

import pandas as pd
import xarray as xr

from jvar.results import in_sample
from jvar.results.batches import DrawChoice, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import (
    fitted_dates,
    panel_of,
)
from jvar.settings import require_seed


def to_arviz(
    fit: Fit,
    *,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    draws: DrawChoice = None,
    seed: int = 0,
) -> Any:
    """The fit as the installed ArviZ takes it: a `DataTree` in 1.x, and an `InferenceData` before.

    With `log_likelihood`, it holds the log density of each row given the rows before and that row's own
    variances. Those variances have seen the row, so with stochastic volatility, criteria such as `az.loo`
    are optimistic; a backtest is the sound comparison.
    """
    import arviz

    fit = select_draws(fit, draws)
    require_seed(seed)
    data = panel_of(fit).data
    observed = xr.DataArray(data.iloc[fit.model.lags :].rename_axis(index="time", columns="series"), name="y")
    groups = {"posterior": fit.posterior, "observed_data": observed.to_dataset()}
    if log_likelihood:
        groups["log_likelihood"] = in_sample.log_likelihood(fit).to_dataset()
    if posterior_predictive:
        groups["posterior_predictive"] = in_sample.replicates(fit, seed).to_dataset()
    if isinstance(data.index, pd.PeriodIndex):
        # Periods cannot be written to NetCDF or Zarr, which is how ArviZ saves.
        dates = fitted_dates(fit).to_timestamp().rename("time")  # pyright: ignore[reportAttributeAccessIssue]
        groups = {
            name: one.assign_coords(time=dates) if "time" in one.dims else one for name, one in groups.items()
        }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # pyright: ignore
    return xr.DataTree.from_dict(groups)
