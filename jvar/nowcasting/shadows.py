"""The shadows of series with a lower bound, on newer data."""

import numpy as np
from jaxtyping import Bool, Float

from jvar.forecasting.least_shifts import shift_by_gram
from jvar.forecasting.truncated import draw_truncated
from jvar.results.latent_cells import Precision
from jvar.results.streams import Streams
from jvar.results.view import DrawView


def carried_shadow(
    view: DrawView, censored: Bool[np.ndarray, "date series"]
) -> Float[np.ndarray, "draw cell"]:
    """Each draw's values in some cells, or on a new row its last value, lowered to the bound where need be."""
    row, column = np.nonzero(censored)
    if not len(row):
        return np.zeros((view.size, 0))
    return np.minimum(view.data[:, row.clip(max=view.data.shape[1] - 1), column], view.floors[column])


def fill_shadow(
    last_rows: Float[np.ndarray, "draw last series"],
    view: DrawView,
    censored: Bool[np.ndarray, "date series"],
) -> Float[np.ndarray, "draw last series"]:
    """The last rows of some data, with `carried_shadow` put into their `censored` cells."""
    late, shadow = censored[-last_rows.shape[1] :], carried_shadow(view, censored)
    last_rows[:, late] = shadow[:, shadow.shape[1] - late.sum() :]
    return last_rows


def noise_under_bounds(
    precision: Precision,
    noise: Float[np.ndarray, "draw cell 1"],
    censored: Bool[np.ndarray, " cell"],
    room: Float[np.ndarray, "draw censored"],
    streams: Streams,
) -> Float[np.ndarray, "draw cell 1"]:
    """Standard normal `noise` for a draw of latent cells, given that the `censored` rise by no more than their `room`.

    Where the bounds lie too far out for a draw, those cells stay as they are.
    """
    effects = precision.effects(np.eye(len(censored))[censored]).mT
    sd = np.linalg.norm(effects, axis=2)
    effects = effects / sd[..., None]
    mean = (effects @ precision.centre)[..., 0]
    drawn = draw_truncated(streams, effects @ effects.mT, np.full(sd.shape, -np.inf), room / sd - mean)
    return noise + shift_by_gram(
        effects, np.where(np.isnan(drawn), -mean, drawn)[..., None] - effects @ noise
    )
