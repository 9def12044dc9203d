"""Mean forecasts with next to no noise of simulation, so that small changes in them can be told."""

import math

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.nowcasting.quantities import Quantity
from jvar.nowcasting.shadows import fill_shadow
from jvar.results.batches import batches, draw_shape, first_draw
from jvar.results.edge import Tail, edge_start, last_rows, late_records, missing_values, published
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import LatentCells
from jvar.results.memory import require_memory
from jvar.results.recursion import propagate
from jvar.settings import setting


def mean_forecasts(
    fit: Fit, quantities: list[Quantity], exog: Float[np.ndarray, "horizon exog"], seed: int
) -> Float[np.ndarray, "quantity date chain draw"]:
    """Each draw's means of the quantities, under the model on the ragged edge and on the dates of `exog`.

    Each draw has two paths that mirror each other about its mean. So in linear units the mean is exact, given the
    draws, and in compounded ones or near a lower bound only the curvature is simulated.
    """
    panel, lags, horizon = panel_of(fit), fit.model.lags, len(exog)
    known = published(panel)
    start = edge_start(known, lags)
    free, first = known.free_from(start), start - 1 - lags
    sums, shape = known.sums_of(free), (len(quantities), len(quantities[0].dates), *draw_shape(fit))
    require_memory(
        8 * math.prod(shape),
        "The draws' mean forecasts",
        f"choose fewer with {setting('series')} or {setting('draws')}",
    )
    means = np.empty(shape)
    work_bytes = LatentCells.work_bytes(first_draw(fit), free) + 64 * horizon * free.shape[1]
    for batch in batches(fit, work_bytes):
        view, streams, missing = batch.view, batch.streams(seed), missing_values(batch)
        values = fill_shadow(last_rows(known, missing, first), view, view.censored)
        tail = Tail(fit.model, panel, late_records(fit, batch, start - 1), values)
        cells = LatentCells(tail, free, sums)
        precision = cells.given(tail).precision(tail.residuals[:, :, None])
        noise = streams.branch("edge").standard_normal(precision.centre.shape)
        shifts = precision.shift(precision.centre + noise * [1, -1])
        late = np.stack([cells.moved(tail.data, shifts[..., side]) for side in (0, 1)], axis=3)
        if horizon:
            sd = np.exp(tail.future_log_variance(streams.branch("variances"), horizon) / 2)
            errors = (sd * streams.branch("shocks").standard_normal(sd.shape)) @ tail.impact.mT
            forcing = view.deterministic(view.ahead(horizon), exog)[..., None] + errors[..., None] * [
                1,
                -1,
            ]
            late = np.concatenate([late, propagate(view.lag_coef(-1), forcing, late)], axis=1)
        for own, quantity in zip(means, quantities, strict=True):
            early = known.series(quantity.column, missing)[:, :first]
            paths = [np.hstack([early, late[:, :, quantity.column, side]]) for side in (0, 1)]
            sides = [quantity(np.maximum(path, view.floors[quantity.column])) for path in paths]
            own[:, *batch.place] = np.mean(sides, axis=0).T
    if undefined := [
        one.name for one, row in zip(quantities, means, strict=True) if not np.isfinite(row).all()
    ]:
        raise ValueError(
            f"The mean of {listing(undefined)} is undefined in these units. A growth rate needs positive levels in "
            'every draw, also a period earlier: ask for "level" units or a later date, or use jvar.drop_explosive.'
        )
    return means
