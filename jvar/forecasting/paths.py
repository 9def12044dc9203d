"""Simulated paths of the future."""

import warnings
from contextlib import nullcontext

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label, listing
from jvar.data.panel import future_exog
from jvar.forecasting.alterations import with_first_values
from jvar.forecasting.bounded_conditions import BoundedConditions
from jvar.forecasting.conditioning import FreePaths
from jvar.forecasting.conditions import Conditions
from jvar.forecasting.drivers import Scheme, require_drivers
from jvar.forecasting.linearizing import Timeline, linear_conditions
from jvar.forecasting.nowcasts import edge_counts, with_nowcasts
from jvar.forecasting.stages import stages
from jvar.forecasting.tables import stacked
from jvar.forecasting.units import GROWTH, UnitChoice, UnitConverter, reporting
from jvar.results.batches import (
    Batch,
    DrawChoice,
    SeriesChoice,
    draw_shape,
    first_draw,
    map_batches,
    select_series,
)
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, forecast_dates, panel_of, series_names
from jvar.results.latent_cells import one_thread
from jvar.results.memory import require_memory, require_room_for
from jvar.results.recursion import propagate
from jvar.results.stability import is_explosive
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.sampling.lower_bounds import require_shadow, shadow_panel
from jvar.settings import SettingError, require_count, require_seed, setting

_MOST_CHECKED = 5

# A standard deviation of so many widths of the 90% band, which is five times a normal one.
_RUNAWAY = 1.5


def forecast(
    fit: Fit,
    horizon: int,
    *,
    conditions: Conditions | None = None,
    identify: Scheme | None = None,
    shocks: SeriesChoice = None,
    units: UnitChoice = None,
    condition_units: UnitChoice = None,
    exog: Table | None = None,
    seed: int = 0,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
    paths: int = 1,
    frequency: str | None = None,
    shadow: bool = False,
) -> xr.DataArray:
    """Simulated paths of the next `horizon` dates, as (chain, draw, time, series).

    Each path continues yₜ = B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + dₜ + εₜ under one posterior draw, with future variances and
    errors of its own. A series with a lower bound is the larger of that path and the bound. Drifting coefficients
    go on drifting, along one future for each draw, which its paths share and conditions do not move.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        horizon: The number of dates.
        conditions: A DataFrame by future date, NaN where free; a `Condition`, which can also be an average, a
            range or a sum of series, or have a standard deviation; or a list of these. They hold jointly over the
            whole path. They move the shocks, and do not reweight the draws or their future volatility.
            `jvar.scenario_shocks` says how far. A condition may also fall on a value of the sample that is not yet
            published. The nowcasts then move too, and `jvar.forecast_table` and the plots show them.
        identify: A scheme of identification, such as `jvar.Recursive()`, so that only its `shocks` move to meet
            the conditions. Without one, all shocks move. A scheme that reweights the draws, as `Signs` does,
            does so without conditions too: give it to the baseline as well.
        shocks: The names of the shocks that move; by default all that the scheme identifies. They keep their
            directions of the last date, which are those of `jvar.irf`.
        units: "model" (the default), "level", "change", "annualized" or "yoy", or a mapping of these by name.
            "change" is from the date before, in points. Growth rates are compounded percentages. The
            result records them by name in `attrs["units"]`.
        condition_units: The units of the conditions, likewise. A series that the fit transformed needs them.
        exog: The exogenous series on the future dates, if the fit has any.
        seed: A path's random numbers depend on the seed, its chain, its draw and its place among that draw's
            paths, and on no other argument. So a scenario shares its baseline's.
        series: The series to return. Conditions can be on others.
        draws: The number of draws to use from each chain, or their positions.
        paths: The number of paths for each posterior draw. The `draw` axis is that many times as long, and
            path k of draw d has the label d × paths + k.
        frequency: "Q" or "Y" gives calendar quarters or years, from the first that is not wholly published to
            the last that `horizon` rows complete. "level" is then the average level, joined to the data path by
            path, and changes and growth rates are those of that average. By year, "q4q4" is the growth between
            last quarters. Conditions stay on the dates of the data.
        shadow: For a series with a lower bound, give its shadow, which goes under the bound. Conditions are on the
            series itself either way: a value at the bound says that the shadow is at or under it.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.forecast(fit, 8, paths=5).shape
        (2, 500, 8, 3)
        >>> scenario = jvar.forecast(fit, 8, conditions={"y1": {"1980Q2": 1.0}})
        >>> cut = {"y3": {"1980Q1": -1.0}}
        >>> policy = jvar.forecast(fit, 8, conditions=cut, identify=jvar.Recursive(), shocks="y3")
    """
    fit = judged_draws(fit, draws)
    require_count("horizon", horizon)
    require_count("paths", paths)
    require_seed(seed)
    require_drivers(identify, shocks)
    require_shadow(fit.model.lower_bound, shadow)
    if shadow and frequency:
        raise SettingError(
            "shadow", f"A shadow is forecast on the dates of the data; leave out {setting('frequency')}."
        )
    panel, (names, _) = panel_of(fit), select_series(fit, series)
    work_bytes = 64 * horizon * paths * len(series_names(fit))
    what = "One path" if paths == 1 else f"One draw's {paths} paths"
    require_memory(
        work_bytes,
        f"{what} of {horizon} dates",
        "choose a shorter horizon" + f" or fewer {setting('paths')}" * (paths > 1),
    )
    dates = forecast_dates(fit, horizon)
    future = future_exog(panel, exog, dates)
    known = shadow_panel(fit.model.lower_bound, panel) if shadow else panel
    reported, converters = reporting(known, names, units, dates, frequency)
    work_bytes += 32 * paths * max(converter.past for converter in converters) * bool(frequency)
    timeline = Timeline(panel, dates)
    bounded = BoundedConditions(
        fit.model.lower_bound, timeline, linear_conditions(timeline, conditions, condition_units)
    )
    wanted = bounded.on_shadow
    cure = (
        f"choose fewer with {setting('series')} or {setting('draws')}"
        if paths == 1
        else f"choose fewer with {setting('series')}, {setting('draws')} or {setting('paths')}"
    )
    chains, count = draw_shape(fit)
    require_room_for("forecast", (chains, count * paths, len(reported), len(names)), cure)
    drivers = None if identify is None else identify.drivers(fit, shocks, seed)
    shown = {converter.name: converter.unit for converter in converters}
    back = max(edge_counts(fit, shown).values(), default=0) if wanted and not frequency else 0
    with_edge = (
        [UnitConverter(known, name, unit, back) for name, unit in shown.items()] if back else converters
    )
    rows = max(converter.past for converter in with_edge)
    scenarios = stages(panel, fit.model.lags, wanted, drivers, (chains * count * paths, horizon), rows)
    work_bytes += sum(scenario.work_bytes(first_draw(fit)) for scenario in scenarios)
    if (edge := scenarios[0].edge if scenarios else None) is None:
        back = 0
    else:
        work_bytes += edge.work_bytes(first_draw(fit)) + 24 * paths * edge.rows * panel.data.shape[1]

    def compute(batch: Batch) -> np.ndarray:
        view, impact = (batch.view, None) if drivers is None else drivers.of_batch(batch)
        streams = batch.streams(seed)
        view = view.continued(streams)
        free = found = simulate_paths(view, streams, future, paths)
        for scenario in scenarios:
            own = streams if scenario is scenarios[-1] else streams.branch("edge")
            found = scenario.impose(view, own, found, impact)
        data, values = found.data, found.values.reshape(-1, horizon, view.count)
        bounded.count(view, free, found)
        data, values = (data, values) if shadow else (view.censor(data), view.censor(values))
        if back:
            return np.stack(
                [one.whole_path(data, values)[:, -back - horizon :] for one in with_edge], axis=-1
            )
        return np.stack([converter.convert(data, values) for converter in converters], axis=-1)

    coords = {
        "time": (panel.data.index[-back:].append(dates) if back else reported).rename("time"),
        "series": names,
    }
    with nullcontext() if edge is None else one_thread():
        result = map_batches(fit, compute, "forecast", coords, work_bytes=work_bytes, cure=cure, paths=paths)
    bounded.report()
    result = with_nowcasts(result, back) if back else result
    if drivers is not None:
        sources = {
            name: (dims, values.repeat(paths, axis=1)) for name, (dims, values) in drivers.coords.items()
        }
        result = result.assign_coords(sources).assign_attrs(identification=drivers.scheme, **drivers.attrs)
    for scenario in scenarios:
        result = result.assign_attrs(shocks=scenario.report(dates) | ({} if edge is None else {"edge": True}))
    driven = drivers is not None and any(scenario.edge is None for scenario in scenarios)
    _report_undefined(fit, result.to_numpy(), converters, driven)
    if fit.model.drift:
        _report_runaways(result)
    result = result.assign_attrs(units=shown)
    result = result.assign_attrs(shadow=True) if shadow else result
    result = result.assign_attrs(frequency=frequency) if frequency else result
    return with_first_values(result if paths == 1 else result.assign_attrs(paths=paths))


def simulate_paths(
    view: DrawView, streams: Streams, exog: Float[np.ndarray, "horizon exog"], paths: int
) -> FreePaths:
    """Paths without conditions, in the model's units."""
    horizon, dates = len(exog), view.ahead(len(exog))
    shock_sd, shocks = np.empty((2, view.size, paths, horizon, view.shock_count))
    for path in range(paths):
        shock_sd[:, path] = np.exp(view.future_log_variance(streams.branch("variances", path), horizon) / 2)
        shocks[:, path] = streams.branch("shocks", path).standard_normal(shocks[:, path].shape)
    errors = (shock_sd * shocks).reshape(view.size, paths * horizon, -1) @ view.impact.mT
    forcing = errors.reshape(view.size, paths, horizon, -1) + view.deterministic(dates, exog)[:, None]
    values = propagate(view.lag_coef_over(dates), np.moveaxis(forcing, 1, 3), view.data[..., None])
    return FreePaths(np.moveaxis(values, 3, 1), shocks, shock_sd, view.data)


def _report_undefined(fit: Fit, values: np.ndarray, converters: list[UnitConverter], driven: bool) -> None:
    faulty = np.array([(~np.isfinite(chain)).any(axis=1) for chain in values])
    shares = faulty.mean(axis=(0, 1))
    faults = {converter: share for converter, share in zip(converters, shares, strict=True) if share}
    if not faults:
        return
    # A series in logarithms has positive levels, so its growth can fail only by overflow.
    signed = [converter.name for converter in faults if converter.unit in GROWTH and not converter.logged]
    overflowed = faulty @ np.array([converter.name not in signed for converter in converters])
    named = listing([f"{converter.name} ({100 * share:.3g}%)" for converter, share in faults.items()])
    text = f"Some paths of {named} are not finite."
    if signed:
        text += (
            f' Growth is undefined where a level is not positive: ask for "level" units of {listing(signed)}.'
        )
    if overflowed.any() and driven:
        text += " They overflow where draws or the chosen shocks explode: let more shocks move, or shorten the horizon."
    elif overflowed.any():
        text += f" {_overflow_cure(fit, overflowed)}"
    warnings.warn(text, stacklevel=3)


@np.errstate(all="ignore")
def _report_runaways(paths: xr.DataArray) -> None:
    """Drift can make a draw explode that is stable at the last date. A few such paths then decide the moments."""
    wild = {}
    for name in paths.indexes["series"]:
        values = stacked(paths, name)
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        if (far := (values.std(axis=0) > _RUNAWAY * (high - low)) & (high > low)).any():
            wild[name] = f"{name} from {label(paths.indexes['time'][far.argmax()])}"
    if wild:
        warnings.warn(
            f"As the coefficients drift on, some paths explode: for {listing(list(wild.values()))}. Means, standard "
            "deviations and outer bands mean little there. Read medians, shorten the horizon, or allow less drift, as "
            "with Drift(lags=False).",
            stacklevel=4,
        )


def _overflow_cure(fit: Fit, overflowed: np.ndarray) -> str:
    overflowed = np.max(overflowed.reshape(*draw_shape(fit), -1), axis=2)
    checked = np.flatnonzero(overflowed.any(axis=0))[:_MOST_CHECKED]
    if (is_explosive(fit, checked.tolist()).to_numpy() & overflowed[:, checked]).any():
        return "Explosive draws overflow: shorten the horizon, or use jvar.drop_explosive."
    return (
        "They overflow in draws that are not explosive: shorten the horizon, and check the series' "
        "volatility and transformations."
    )
