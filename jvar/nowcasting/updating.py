"""Newer data under the same draws of the parameters."""

import dataclasses
import math

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from jvar.data.frames import TableLike
from jvar.data.panel import Panel
from jvar.error_models.base import rounding_offsets
from jvar.nowcasting.carrying import Carrier
from jvar.nowcasting.newer_data import newer_panel
from jvar.nowcasting.shadows import carried_shadow, fill_shadow, noise_under_bounds
from jvar.results.batches import DrawChoice, batches, draw_shape, first_draw, select_draws
from jvar.results.convergence import judged_draws
from jvar.results.edge import Tail, last_rows, time_variables
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import LatentCells, one_thread
from jvar.results.memory import require_memory
from jvar.results.origin import Origin
from jvar.results.schema import labelled_posterior, schema_of
from jvar.results.streams import Streams
from jvar.sampling.lower_bounds import censored_cells
from jvar.settings import require_count, require_seed, setting

SWEEPS = 6

LATENT = {"missing": "cell", "shadow": "censored"}
"""The variables that hold latent values of the series, and their dimensions."""


def update(
    fit: Fit,
    data: TableLike,
    *,
    exog: TableLike | None = None,
    seed: int = 0,
    draws: DrawChoice = None,
    rows: int | None = None,
    sweeps: int = SWEEPS,
) -> Fit:
    """A fit with the same draws of the parameters, and latent values drawn for newer or revised data.

    In each draw these are held: the parameters, and the latent values before a window of last rows. Within the
    window, the missing cells, latent months, shadows, volatilities, outliers and factors are drawn from their posterior
    given what is held and all of `data`. Where an earlier aggregate was revised, its held months move by the least amount
    that gives the new value. The draws are not reweighted, so the parameters learn nothing from the newer data.
    A model with `drift` is refused, since newer data would move its coefficients.

    Args:
        fit: What `jvar.fit`, `jvar.load` or `jvar.update` returned.
        data: The whole history as now published, in the form in which `jvar.fit` got it: the fit's transformations
            are applied. Other series, and rows before the fit's first, are ignored.
        exog: The exogenous series, if the fit has any, on at least the new dates.
        seed: A draw's random numbers depend on the seed, its chain and its number, and not on other draws.
        draws: The number of draws to keep from each chain, or their positions.
        rows: How many rows before the fit's ragged edge the window starts: by default 12, or more if the lags and
            an aggregate reach further.
        sweeps: The Gibbs sweeps over the window. With constant variances one is exact, and no more are made.
            `CommonSV` multiplies them where less than half of a row is published.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data[:-2], draws=100, burn=100, chains=2)
        >>> data.loc["1979Q4", "y1"] = np.nan
        >>> nowcast = jvar.imputed(jvar.update(fit, data), series="y1").sel(time="1979Q4")
    """
    select_draws(fit, draws)
    require_seed(seed)
    require_count("sweeps", sweeps)
    if rows is not None:
        require_count("rows", rows, minimum=0)
    with one_thread():
        panel = newer_panel(fit, data, exog)
        return on_panel(judged_draws(fit, draws), panel, seed, rows, sweeps)


def on_panel(fit: Fit, panel: Panel, seed: int, rows: int | None = None, sweeps: int = SWEEPS) -> Fit:
    """`update`, for data that have been checked."""
    if _same_values(panel_of(fit), panel):
        return fit
    carrier, lags = Carrier(fit, panel, rows), fit.model.lags
    new, held = carrier.new, carrier.start - 1 - lags
    censored, gaps = censored_cells(fit.model.lower_bound, panel), new.free_from(carrier.start)
    at_bound = np.vstack([np.zeros_like(gaps[0]), censored[carrier.start :]])
    free = gaps | at_bound
    sums, offset = new.sums_of(free), rounding_offsets(panel.as_published.to_numpy())
    arrays = _room(
        fit, len(new.cells) - lags, {"missing": int(new.latent.sum()), "shadow": int(censored.sum())}
    )
    seen = (~free).mean(axis=1)
    sweeps *= fit.model.errors._slowness(float(seen[seen > 0].min()))
    for batch in batches(fit, LatentCells.work_bytes(first_draw(fit), free)):
        streams = carrier.streams(batch, seed)
        missing, records = carrier.missing(batch), carrier.records(batch, streams)
        values = fill_shadow(last_rows(new, missing, carrier.first), batch.view, censored)
        tail = Tail(fit.model, panel, records, values)
        cells = LatentCells(tail, free, sums)
        for sweep in range(sweeps if time_variables(fit) else 1):
            tail, records = _sweep(
                fit, tail, records, cells, at_bound, offset, streams.branch("sweep", sweep)
            )
        shadow, late = carried_shadow(batch.view, censored), tail.data[:, lags:]
        missing[:, missing.shape[1] - gaps.sum() :] = late[:, gaps]
        shadow[:, shadow.shape[1] - at_bound.sum() :] = np.minimum(late, tail.floors)[:, at_bound]
        for name, values in (("missing", missing), ("shadow", shadow)):
            if values.size:
                arrays[name][batch.place] = values
        for name in time_variables(fit):
            arrays[name][*batch.place, :held] = batch.records[name][:, :held]
            arrays[name][*batch.place, held:] = records[name]
    posterior = _posterior(fit, panel, arrays)
    return dataclasses.replace(fit, posterior=posterior, _panel=panel, _checkpoint=None, _origin=Origin())


def _sweep(
    fit: Fit,
    tail: Tail,
    records: dict[str, np.ndarray],
    cells: LatentCells,
    at_bound: Bool[np.ndarray, "time series"],
    offset: Float[np.ndarray, " series"],
    streams: Streams,
) -> tuple[Tail, dict[str, np.ndarray]]:
    """The cells given the variances, then any common shocks, and then the variances given all shocks."""
    weighed = cells.given(tail)
    precision = weighed.precision(tail.residuals[:, :, None])
    noise = streams.standard_normal(precision.centre.shape)
    if at_bound.any():
        room = (tail.floors - tail.data[:, tail.lags :])[:, at_bound]
        noise = noise_under_bounds(precision, noise, at_bound[cells.free], room, streams.branch("shadow"))
    shift = precision.shift(precision.centre + noise)
    tail = tail.with_values(cells.moved(tail.data, shift[..., 0]))
    if not time_variables(fit):
        return tail, records
    noise = streams.standard_normal((tail.size, tail.rows, tail.shock_count - tail.count))
    shocks = weighed.shocks(tail.residuals, noise)[:, 1:]
    records = records | fit.model.errors.update_rows(streams, records, shocks, offset)
    return tail.with_records(records), records


def _same_values(old: Panel, new: Panel) -> bool:
    pairs = (old.as_given, new.as_given), (old.exog, new.exog)
    return all(one is None or one.equals(other) for one, other in pairs)


def _room(fit: Fit, rows: int, cells: dict[str, int]) -> dict[str, np.ndarray]:
    """Empty arrays for the variables that change."""
    shapes = {name: (rows, *fit.posterior[name].shape[3:]) for name in time_variables(fit)}
    shapes |= {name: (count,) for name, count in cells.items()}
    shapes = {name: (*draw_shape(fit), *shape) for name, shape in shapes.items()}
    size = 8 * sum(map(math.prod, shapes.values()))
    require_memory(size, "The updated latent values", f"keep fewer with {setting('draws')}")
    return {name: np.empty(shape) for name, shape in shapes.items() if math.prod(shape)}


def _posterior(fit: Fit, panel: Panel, arrays: dict[str, np.ndarray]) -> xr.Dataset:
    """The other variables are shared with the fit, and stay on disk if they are there."""
    old = fit.posterior
    variables = {str(name): old.variables[name] for name in old.data_vars if name not in LATENT}
    for name, values in arrays.items():
        variables[name] = xr.Variable(
            ("chain", "draw", LATENT[name]) if name in LATENT else old[name].dims, values
        )
    posterior = labelled_posterior(variables, schema_of(old).labels, fit.model, panel)
    return posterior.assign_coords(chain=old["chain"].variable, draw=old["draw"].variable)
