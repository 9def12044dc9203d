"""Impulse responses and variance decompositions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jvar.data.names import select_names
from jvar.results.batches import DrawChoice, SeriesChoice, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import Date, fitted_position, series_names
from jvar.results.recursion import moving_average_rows, respond
from jvar.settings import SettingError, require_count
from jvar.structural.base import OTHER, Identification, Structure, gather, require_scheme, with_labels
from jvar.structural.overflow import finite_or_nan, quiet_overflow, report_overflow
from jvar.structural.scaling import Scale, Scaling
from jvar.structural.triangular import Recursive

Cumulative = bool | str | Sequence[str]
"""All series, none, or those named."""


def irf(
    fit: Fit,
    horizon: int,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    cumulative: Cumulative = False,
    scale: Scale = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """Responses at horizons 0 to `horizon`, as (chain, draw, horizon, series, shock), in the units of `fit.data`.

    The response at step s is ΨₛS, where Ψ₀ = I, Ψₛ = B₁Ψₛ₋₁ + … + BₚΨₛ₋ₚ, and S is the shocks' impact.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        horizon: The last step; 0 is the impact.
        identify: How the shocks are identified.
        at: The date whose covariance is used, without its outliers; by default the last.
        series, shocks, draws: Compute only these.
        cumulative: Sum the responses over horizons, for all series or for those named.
        scale: By default shocks are of one standard deviation. `("rate", 0.25)` makes each move that series
            by 0.25 on impact, and a number alone does so for the series that the shock is named after, or
            for the `target` of a `Proxy`. A mapping gives either by shock.
        seed: For the schemes that draw random numbers, `Signs` and `Proxy`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.irf(fit, 12, shocks="y1", scale=0.25).shape
        (2, 100, 13, 3, 1)
    """
    fit = judged_draws(fit, draws)
    require_count("horizon", horizon, minimum=0)
    require_scheme(identify)
    names, rows = select_series(fit, series)
    chosen, columns = select_names(identify.shock_names(fit), shocks, "shocks")
    summed = np.isin(names, cumulated_names(fit, cumulative))
    position, scaling = fitted_position(fit, at), Scaling(fit, identify, chosen, scale)

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        view = structure.view
        sd = np.linalg.norm(view.root(position), axis=2)
        impact = scaling.rescale(structure.impact(position)[:, :, columns], sd)
        return _cumulate(respond(view.lag_coef(position), impact, rows, horizon + 1), summed)

    count = len(series_names(fit))
    work = 32 * count * (count + (horizon + 1) * min(len(names), len(chosen)))
    coords = {"horizon": np.arange(horizon + 1), "series": names, "shock": chosen}
    result = gather(fit, identify, position, seed, compute, "irf", coords, work)
    report_overflow(result)
    return _mark_cumulated(result, summed).assign_attrs(scale=scaling.report())


def fevd(
    fit: Fit,
    horizon: int,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    cumulative: Cumulative = False,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """Each shock's share of the forecast error's variance, as (chain, draw, horizon, series, shock).

    Horizons run from 1, which is the impact alone, to `horizon`. The covariance stays as it is at the date
    `at`. What the scheme leaves unidentified is the shock `other`. Shares are of the whole variance,
    whichever `shocks` are chosen. The arguments are those of `irf`.

    Shock j's share of series i at horizon h is Σₛ (ΨₛS)ᵢⱼ² / Σₛ (ΨₛΣΨₛᵀ)ᵢᵢ, over the steps s below h.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> float(jvar.fevd(fit, 8).sum("shock").mean().round(6))
        1.0
    """
    fit = judged_draws(fit, draws)
    require_count("horizon", horizon)
    require_scheme(identify)
    names, rows = select_series(fit, series)
    known = with_labels(identify.shock_names(fit), [OTHER] * identify.leaves_other(fit))
    chosen, columns = select_names(known, shocks, "shocks")
    summed = np.isin(names, cumulated_names(fit, cumulative))
    position = fitted_position(fit, at)

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        view = structure.view
        psi = _cumulate(moving_average_rows(view.lag_coef(position), rows, horizon), summed)
        total = np.square(psi @ view.root(position)[:, None]).sum(axis=3, keepdims=True).cumsum(axis=1)
        explained = np.square(psi @ structure.impact(position)[:, None]).cumsum(axis=1)
        shares = identify.shares(explained / finite_or_nan(total))
        other = np.maximum(1 - shares.sum(axis=3, keepdims=True), 0)
        return np.concatenate([shares, other], axis=3)[..., columns]

    count = len(series_names(fit))
    coords = {"horizon": np.arange(1, horizon + 1), "series": names, "shock": chosen}
    work = 40 * count * (count + horizon * len(names))
    result = gather(fit, identify, position, seed, compute, "fevd", coords, work)
    report_overflow(result)
    return _mark_cumulated(result, summed)


def cumulated_names(fit: Fit, cumulative: Cumulative) -> list[str]:
    """The series that a `cumulative` argument means."""
    if isinstance(cumulative, bool | np.bool_):
        return series_names(fit) if cumulative else []
    if not hasattr(cumulative, "__len__"):
        raise SettingError(
            "cumulative", f"cumulative must be True, False or names of series, not {cumulative!r}."
        )
    return select_series(fit, cumulative)[0] if len(cumulative) else []


def _cumulate(responses: np.ndarray, summed: np.ndarray) -> np.ndarray:
    responses[:, :, summed] = responses[:, :, summed].cumsum(axis=1)
    return responses


def _mark_cumulated(result: xr.DataArray, summed: np.ndarray) -> xr.DataArray:
    return result.assign_coords(cumulated=("series", summed)) if summed.any() else result
