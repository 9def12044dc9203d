"""Simulated paths of the future."""

from typing import Any

import numpy as np
import xarray as xr

from jvar.data.dates import future_dates
from jvar.data.panel import future_exog
from jvar.forecasting.recursion import propagate
from jvar.results.batches import Batch, DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.fit import Fit
from jvar.settings import require_count, require_seed


def forecast(
    fit: Fit,
    horizon: int,
    *,
    exog: Any = None,
    seed: int = 0,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
) -> xr.DataArray:
    """One path of the next `horizon` dates for each draw, as (chain, draw, time, series)."""
    fit = select_draws(fit, draws)
    require_count("horizon", horizon)
    require_seed(seed)
    names, columns = select_series(fit, series)
    dates = future_dates(fit._panel.data.index, horizon)
    future = future_exog(fit._panel, exog, dates)

    def compute(batch: Batch) -> np.ndarray:
        rng = batch.generator(seed)
        sd = np.exp(batch.future_log_variance(rng, horizon) / 2)
        errors = (sd * rng.standard_normal(sd.shape)) @ batch.impact.transpose(0, 2, 1)
        return propagate(batch.lag_coef, batch.data, batch.deterministic(future) + errors)[..., columns]

    return map_draws(fit, compute, "forecast", {"time": dates.rename("time"), "series": names})
