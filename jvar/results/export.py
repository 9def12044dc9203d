"""Handing a fit to ArviZ."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from jvar.results import in_sample
from jvar.results.batches import DrawChoice, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import observed_cells, panel_of, series_names
from jvar.sampling.drift import RECIPE
from jvar.sampling.lower_bounds import floors
from jvar.settings import require_seed

if TYPE_CHECKING:
    from arviz import InferenceData


def to_arviz(
    fit: Fit,
    *,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    draws: DrawChoice = None,
    seed: int = 0,
) -> "xr.DataTree | InferenceData":
    """The fit as the installed ArviZ takes it: a `DataTree` in 1.x, and an `InferenceData` before.

    It holds the `posterior`, and the fitted rows as `y` (time, series) in `observed_data`. A value under a lower
    bound stands at it, and has a probability in place of a density.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        log_likelihood: Add the log density of each row, given the rows before and that row's own variances.
            Those variances have seen the row, so with stochastic volatility, criteria such as `az.loo` are
            optimistic; a backtest is the sound comparison.
        posterior_predictive: Add a replicate of each row from that same density, for ArviZ's predictive
            checks. Those would count a gap as a misfit, so the replicates, `observed_data` and any
            `log_likelihood` then keep only the dates at which every series is observed, with a warning if
            that leaves any out.
        draws: The number of draws to use from each chain, or their positions.
        seed: For the replicates.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> exported = jvar.to_arviz(fit, posterior_predictive=True)
        >>> exported["posterior_predictive"]["y"].dims
        ('chain', 'draw', 'time', 'series')
    """
    import arviz

    fit = select_draws(fit, draws)
    require_seed(seed)
    rows = panel_of(fit).data.iloc[fit.model.lags :]
    rows = rows.clip(lower=floors(fit.model.lower_bound, rows.columns), axis=1)
    observed = xr.DataArray(rows.rename_axis(index="time", columns="series"), name="y").to_dataset()
    groups = {"posterior": fit.posterior.drop_vars(RECIPE, errors="ignore"), "observed_data": observed}
    if log_likelihood:
        groups["log_likelihood"] = in_sample.log_likelihood(fit).to_dataset()
    if posterior_predictive:
        complete = _complete_rows(fit)
        # ArviZ pairs these groups cell by cell, as in its leave-one-out checks.
        for name in groups.keys() - {"posterior"}:
            groups[name] = groups[name].isel(time=complete)
        groups["posterior_predictive"] = in_sample.replicates(fit, complete, seed).to_dataset()
    groups = {name: _without_periods(group) for name, group in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # pyright: ignore
    return xr.DataTree.from_dict(groups)


def _complete_rows(fit: Fit) -> np.ndarray:
    """The positions of the fitted rows without a gap."""
    observed = observed_cells(fit)
    complete = np.flatnonzero(observed.all(axis=1))
    worst = series_names(fit)[observed.sum(axis=0).argmin()]
    if not len(complete):
        raise ValueError(
            "ArviZ's predictive checks need dates at which every series is observed, and there are none; fit "
            f"without {worst}, which has the most gaps, or check jvar.residuals."
        )
    if len(complete) < len(observed):
        warnings.warn(
            f"ArviZ's predictive checks cannot take gaps, so all groups but the posterior keep the "
            f"{len(complete)} of {len(observed)} dates at which every series is observed. {worst} has the most gaps.",
            stacklevel=3,
        )
    return complete


def _without_periods(group: xr.Dataset) -> xr.Dataset:
    """Periods cannot be written to NetCDF or Zarr, which is how ArviZ saves."""
    dates = group.indexes.get("time")
    return group.assign_coords(time=dates.to_timestamp()) if isinstance(dates, pd.PeriodIndex) else group
