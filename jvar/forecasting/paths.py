"""Simulated paths of the future."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from jvar.data.dates import future_dates, listing
from jvar.data.panel import future_exog
from jvar.forecasting.conditioning import Scenario
from jvar.forecasting.conditions import restrictions
from jvar.forecasting.recursion import propagate
from jvar.forecasting.units import Scale, UnitChoice, named_units
from jvar.results.batches import Batch, DrawChoice, SeriesChoice, map_draws, select_draws, select_series
from jvar.results.fit import Fit
from jvar.results.memory import require_memory
from jvar.results.stability import is_explosive
from jvar.settings import require_count, require_seed

_MOST_CHECKED = 5


def forecast(
    fit: Fit,
    horizon: int,
    *,
    conditions: Any = None,
    units: UnitChoice = None,
    condition_units: UnitChoice = None,
    exog: Any = None,
    seed: int = 0,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
) -> xr.DataArray:
    """One path of the next `horizon` dates for each draw, as (chain, draw, time, series).

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        horizon: The number of dates.
        conditions: A DataFrame by future date, NaN where free; a `Condition`, which can also be an average or
            have a standard deviation; or a list of these. They hold jointly over the whole path. They move
            the shocks, and do not reweight the draws or their future volatility.
        units: "model" (the default), "level", "annualized" or "yoy", or a mapping of these by name. Growth
            rates are compounded percentages. The result records them by name in `attrs["units"]`.
        condition_units: The units of the conditions, likewise. A series that the fit transformed needs them.
        exog: The exogenous series on the future dates, if the fit has any.
        seed: Forecasts with the same seed, horizon and draws share their random numbers, whatever the rest.
        series: The series to return. Conditions can be on others.
        draws: The number of draws to use from each chain, or their positions.
    """
    fit = select_draws(fit, draws)
    require_count("horizon", horizon)
    require_seed(seed)
    panel, (names, _) = fit._panel, select_series(fit, series)
    work_bytes = 64 * horizon * panel.data.shape[1]
    require_memory(work_bytes, f"One path of {horizon} dates", "choose a shorter horizon")
    dates = future_dates(panel.data.index, horizon)
    future = future_exog(panel, exog, dates)
    stated = named_units(panel, units, "units")
    scales = [Scale(panel, name, stated.get(name, "model")) for name in names]
    wanted = restrictions(panel, dates, conditions, condition_units)
    scenario = Scenario(wanted) if wanted else None

    def compute(batch: Batch) -> np.ndarray:
        rng = batch.generator(seed)
        sd = np.exp(batch.future_log_variance(rng, horizon) / 2)
        errors = (sd * rng.standard_normal(sd.shape)) @ batch.impact.transpose(0, 2, 1)
        paths = propagate(batch.lag_coef, batch.data, batch.deterministic(future) + errors)
        if scenario is not None:
            paths = scenario.impose(batch, rng, paths, sd)
        return np.stack([scale.convert(batch.data, paths) for scale in scales], axis=-1)

    coords = {"time": dates.rename("time"), "series": names}
    paths = map_draws(fit, compute, "forecast", coords, work_bytes=work_bytes)
    if scenario is not None:
        scenario.report_distance(paths.sizes["chain"] * paths.sizes["draw"])
    _report_undefined(fit, paths.to_numpy(), scales)
    return paths.assign_attrs(units={scale.name: scale.unit for scale in scales})


def _report_undefined(fit: Fit, values: np.ndarray, scales: list[Scale]) -> None:
    faulty = np.array([(~np.isfinite(chain)).any(axis=1) for chain in values])
    shares = faulty.mean(axis=(0, 1))
    faults = {scale: share for scale, share in zip(scales, shares, strict=True) if share}
    if not faults:
        return
    # A series in logarithms has positive levels, so its growth can fail only by overflow.
    signed = [scale.name for scale in faults if scale.lag and not scale.logged]
    overflowed = faulty @ np.array([scale.name not in signed for scale in scales])
    named = listing([f"{scale.name} ({100 * share:.3g}%)" for scale, share in faults.items()])
    text = f"Some paths of {named} are not finite."
    if signed:
        text += (
            f' Growth is undefined where a level is not positive: ask for "level" units of {listing(signed)}.'
        )
    if overflowed.any():
        text += f" {_overflow_cure(fit, overflowed)}"
    warnings.warn(text, stacklevel=3)


def _overflow_cure(fit: Fit, overflowed: np.ndarray) -> str:
    checked = np.flatnonzero(overflowed.any(axis=0))[:_MOST_CHECKED]
    if (is_explosive(fit, checked.tolist()).to_numpy() & overflowed[:, checked]).any():
        return "Explosive draws overflow: shorten the horizon, or use jvar.drop_explosive."
    return (
        "They overflow in draws that are not explosive: shorten the horizon, and check the series' "
        "volatility and transformations."
    )
