"""Entropic tilting (Robertson, Tallman and Whiteman 2005)."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label, listing, span
from jvar.forecasting.alterations import carry_over
from jvar.forecasting.conditions import cells
from jvar.forecasting.nowcasts import nowcast_names, nowcast_values
from jvar.forecasting.tables import checked_paths, stacked
from jvar.forecasting.units import units_of
from jvar.results.fitted_data import Table
from jvar.results.resampling import effective_size, resample
from jvar.settings import require_number, require_seed

_FEW = 100
_NEWTON_STEPS = 100
_TOLERANCE = 1e-9


class Tilt(NamedTuple):
    """What `tilt` returns.

    Attributes:
        paths: The paths resampled by their weights, to use like any forecast.
        weights: The weights (chain, draw) of the original paths. They sum to 1, and meet the moments exactly.
        effective_sample_size: 1/Σw²: how many equally weighted paths the weighted ones are worth.
    """

    paths: xr.DataArray
    weights: xr.DataArray
    effective_sample_size: float

    def __repr__(self) -> str:
        return (
            f"Tilt of {self.weights.size} paths, with an effective_sample_size of "
            f"{self.effective_sample_size:.0f}; see .paths and .weights"
        )


def tilt(paths: xr.DataArray, mean: Table, *, sd: Table | None = None, seed: int = 0) -> Tilt:
    """Reweight paths as little as possible, in relative entropy, so that some cells have the given moments.

    The weights minimise Σ w log w, and are w ∝ exp(γᵀg), where g holds each path's misses of the moments. It
    warns if the effective sample size is below 100.

    Args:
        paths: What `jvar.forecast` returned.
        mean: A DataFrame of means by date, NaN where free, in the units of `paths`.
        sd: Standard deviations, likewise. A cell that has one needs a mean too.
        seed: For resampling the paths by their weights.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> tilted = jvar.tilt(jvar.forecast(fit, 4, paths=5), {"y1": {"1980Q4": 0.0}})
        >>> table = jvar.quantile_table(tilted.paths)
    """
    paths = checked_paths(paths)
    require_seed(seed)
    names, misses = _moments(paths, mean, sd)
    weights = _weights(names, misses)
    effective = effective_size(weights)
    if effective < _FEW:
        warnings.warn(
            f"The tilted forecast rests on about {effective:.0f} of {len(weights)} paths; use more draws, "
            "moments nearer the forecast's own, or conditions=.",
            stacklevel=2,
        )
    chosen = resample(np.random.default_rng(seed), weights)
    values = paths.to_numpy()[np.unravel_index(chosen, paths.shape[:2])].reshape(paths.shape)
    coords = [(dim, paths[dim].to_numpy()) for dim in ("chain", "draw")]
    labelled = xr.DataArray(weights.reshape(paths.shape[:2]), coords=coords, name="weight")
    tilted = paths.copy(data=values)
    for name in nowcast_names(paths):
        rows = nowcast_values(paths, name)
        moved = rows[np.unravel_index(chosen, paths.shape[:2])].reshape(rows.shape)
        tilted = tilted.assign_coords({name: (("chain", "draw", "series"), moved)})
    if "shocks" in paths.attrs:
        tilted = tilted.assign_attrs(shocks=paths.attrs["shocks"] | {"tilted": True})
    return Tilt(carry_over(paths, tilted), labelled, effective)


def _moments(
    paths: xr.DataArray, mean: Table, sd: Table | None
) -> tuple[list[str], Float[np.ndarray, "path moment"]]:
    """Functions of the paths whose weighted means must be zero, and their names."""
    means, moments = _targets(paths, mean, "mean"), {}
    if not means:
        raise ValueError("mean holds no values; give at least one.")
    for cell, (values, target) in means.items():
        if not np.isfinite(values).all():
            raise ValueError(f"Some paths of {cell} are not finite; tilt them in other units.")
        moments[f"the mean of {cell}"] = values - target
    for cell, (values, target) in ({} if sd is None else _targets(paths, sd, "sd")).items():
        require_number("sd", target, subject=f"The sd of {cell}")
        if cell not in means:
            raise ValueError(f"{cell} has an sd and no mean; give both.")
        moments[f"the sd of {cell}"] = (values - means[cell][1]) ** 2 - target**2
    if beyond := [name for name, miss in moments.items() if not miss.min() < 0 < miss.max()]:
        raise ValueError(
            f"No weights give {listing(beyond)}: the paths do not lie on both sides of it. Check that it is "
            "in the units of the paths, or impose it with conditions=."
        )
    return list(moments), np.column_stack(list(moments.values()))


def _targets(paths: xr.DataArray, table: Any, what: str) -> dict[str, tuple[np.ndarray, float]]:
    dates, targets = paths.indexes["time"], {}
    for name, date, value in cells(table, dates, list(units_of(paths)), what):
        if date not in dates:
            raise ValueError(
                f"{what} has {name} at {label(date)}, but the paths run from {span(dates)}; correct the date."
            )
        targets[f"{name} at {label(date)}"] = stacked(paths, name)[:, dates.get_loc(date)], value
    return targets


def _weights(names: list[str], misses: Float[np.ndarray, "path moment"]) -> Float[np.ndarray, " path"]:
    """w ∝ exp(γᵀmiss), where γ minimises the convex log Σ exp(γᵀmiss); by Newton's method with halving."""
    from scipy.special import logsumexp, softmax

    misses = misses / np.median(np.abs(misses), axis=0).clip(1e-300)
    log_weights = np.zeros(len(misses))
    for _ in range(_NEWTON_STEPS):
        weights = softmax(log_weights)
        gradient = weights @ misses
        if np.abs(gradient).max() < _TOLERANCE:
            return weights
        centred = misses - gradient
        step = misses @ np.linalg.lstsq((centred.T * weights) @ centred, -gradient)[0]
        while np.asarray(logsumexp(log_weights + step)) > np.asarray(logsumexp(log_weights)) + 1e-12:
            step /= 2
        log_weights += step
    raise ValueError(
        f"No weights give {listing(names)} together; give fewer moments or ones nearer the forecast's own, "
        "or impose them with conditions=."
    )
