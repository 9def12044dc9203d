"""Impulse responses and variance decompositions."""

import numpy as np
import xarray as xr

from jvar.data.dates import Date
from jvar.data.names import select_names
from jvar.forecasting.units import UnitChoice
from jvar.results.batches import DrawChoice, SeriesChoice, map_draws, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_position, panel_of, series_names
from jvar.results.recursion import moving_average_rows, respond
from jvar.results.view import DrawView
from jvar.settings import SettingError, require_count, setting
from jvar.structural.base import OTHER, Identification, Structure, gather, require_scheme, with_labels
from jvar.structural.exogenous import EXOGENOUS, ExogenousChanges, Impulses
from jvar.structural.measures import Cumulative, Measures
from jvar.structural.overflow import finite_or_nan, quiet_overflow, report_overflow
from jvar.structural.scaling import Scale, Scaling
from jvar.structural.triangular import Recursive


def irf(
    fit: Fit,
    horizon: int,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    units: UnitChoice = None,
    cumulative: Cumulative = False,
    scale: Scale = None,
    exog: Impulses | None = None,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """Responses at horizons 0 to `horizon`, as (chain, draw, horizon, series, shock).

    The response at step s is ΨₛS, where Ψ₀ = I, Ψₛ = B₁Ψₛ₋₁ + … + BₚΨₛ₋ₚ, and S is the shocks' impact.
    If the fit has transformations, tables and plots say what each series' response measures. In other `units` than
    the model's, so does the coordinate `units`.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        horizon: The last step; 0 is the impact.
        identify: How the shocks are identified.
        at: The date whose covariance is used, without its outliers; by default the last. Coefficients that drift are
            that date's too, and stay so over the horizon.
        series, shocks, draws: Compute only these.
        units: "model" (the default, those of `fit.data`), "level", "change", "annualized" or "yoy", or a mapping
            of these by name. For a series in logarithms they are 100 times the response of the log level or of
            its difference: percent of the level, or points of growth. Other series keep their own units.
        cumulative: Sum the model's responses over horizons, for all series or for those named.
        scale: By default shocks are of one standard deviation. `("rate", 0.25)` makes each move that series
            by 0.25 on impact, and a number alone does so for the series that the shock is named after, or
            for the `target` of a `Proxy`. A mapping gives either by shock. Sizes are in the series' `units`.
        exog: Respond to exogenous series in place of shocks. A name raises that series by 1 for one period,
            `{"oil": 10}` by 10, and `{"oil": [10, 10, 5]}` along that path, after which it is back at its baseline.
            `{"embargo": {"oil": 10, "gas": 4}}` moves several together.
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
    position, measures = fitted_position(fit, at), Measures(fit, units, cumulative).checked(names)
    if exog is not None:
        _require_no_shocks(identify, shocks, scale)
        result = _exogenous_responses(fit, horizon, exog, position, names, measures)
        report_overflow(result)
        return measures.mark(result)
    known = identify.shock_names(fit)
    _refuse_exogenous(fit, known, shocks)
    chosen, columns = select_names(known, shocks, "shocks")
    scaling = Scaling(fit, identify, chosen, scale, measures)

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        view = structure.view
        sd = np.linalg.norm(view.root(position), axis=2)
        impact = scaling.rescale(structure.impact(position)[:, :, columns], sd)
        return measures.convert(names, respond(view.lag_coef(position), impact, rows, horizon + 1))

    count = len(series_names(fit))
    work = 32 * count * (count + (horizon + 1) * min(len(names), len(chosen)))
    coords = {"horizon": np.arange(horizon + 1), "series": names, "shock": chosen}
    result = gather(fit, identify, position, seed, compute, "irf", coords, work)
    report_overflow(result)
    return measures.mark(result).assign_attrs(scale=scaling.report())


def fevd(
    fit: Fit,
    horizon: int,
    *,
    identify: Identification = Recursive(),  # noqa: B008
    at: Date | None = None,
    series: SeriesChoice = None,
    shocks: SeriesChoice = None,
    units: UnitChoice = None,
    cumulative: Cumulative = False,
    draws: DrawChoice = None,
    seed: int = 0,
) -> xr.DataArray:
    """Each shock's share of the forecast error's variance, as (chain, draw, horizon, series, shock).

    Horizons run from 1, which is the impact alone, to `horizon`. The covariance and the coefficients stay those
    of the date `at`. What the scheme leaves unidentified is the shock `other`. Shares are of the whole variance,
    whichever `shocks` are chosen. The arguments are those of `irf`: with `units`, the shares are those
    of the variance of the level, its change or its growth, in logarithms if the series is.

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
    position, measures = fitted_position(fit, at), Measures(fit, units, cumulative).checked(names)

    @quiet_overflow()
    def compute(structure: Structure) -> np.ndarray:
        view = structure.view
        psi = measures.convert(names, moving_average_rows(view.lag_coef(position), rows, horizon))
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
    return measures.mark(result, shares=True)


def _exogenous_responses(
    fit: Fit, horizon: int, exog: Impulses, position: int, series: SeriesChoice, measures: Measures
) -> xr.DataArray:
    names, rows = select_series(fit, series)
    changes = ExogenousChanges(fit, exog, horizon + 1)

    @quiet_overflow()
    def compute(view: DrawView) -> np.ndarray:
        return measures.convert(names, changes.responses(view, position)[:, :, rows])

    coords = {"horizon": np.arange(horizon + 1), "series": names, "shock": changes.names}
    work = 32 * len(series_names(fit)) * (horizon + 1) * len(changes.names)
    result = map_draws(fit, compute, "irf", coords, work_bytes=work)
    return result.assign_attrs(identification=EXOGENOUS, scale=changes.text)


def _require_no_shocks(identify: Identification, shocks: SeriesChoice, scale: Scale) -> None:
    given = {
        "identify": identify not in (Recursive(), Recursive([...])),
        "shocks": shocks is not None,
        "scale": scale is not None,
    }
    if clash := [name for name, used in given.items() if used]:
        raise SettingError(
            clash[0],
            f"{setting('exog')} says which exogenous series move and by how much, so {setting(clash[0])} does not "
            "apply; leave one out.",
        )


def _refuse_exogenous(fit: Fit, known: list[str], shocks: SeriesChoice) -> None:
    exog = panel_of(fit).exog
    for name in [shocks] if isinstance(shocks, str) else [] if shocks is None else shocks:
        if exog is not None and name in exog.columns and name not in known:
            raise SettingError(
                "shocks",
                f"{name} is an exogenous series; for the responses to it, use {setting('exog', name)}.",
            )
