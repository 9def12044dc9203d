"""Drawing the changes inside holes of differenced series, so that they add up to the change across each hole."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.error_models.base import Whitening
from jvar.sampling.directions import LEAD
from jvar.sampling.imputation import PRESAMPLE_SD, Gaps, block_precision, effects_of, shock_effects


class Holes(NamedTuple):
    """Directions, as `sampling.directions` has them, and two ways to split them into blocks, as `Gaps` has."""

    place: Int[np.ndarray, " direction"]
    column: Int[np.ndarray, " direction"]
    direction: Float[np.ndarray, "direction width"]
    blocks: Int[np.ndarray, "2 block member"]


def update_holes(
    key: PRNGKeyArray,
    series: Float[Array, "date series"],
    holes: Holes,
    gaps: Gaps,
    lag_coef: Float[Array, "*time series lagged"],
    residual: Float[Array, "time series"],
    whitening: Whitening,
) -> Float[Array, "date series"]:
    """Move along every direction, a block at a time, as `update_gaps` moves single cells.

    The prior of the first p rows counts as their equations, which have no lags.
    """
    split_key, noise_key = random.split(key)
    effects, shocks = shock_effects(lag_coef, residual, whitening)
    lags, width = effects.shape[-3] - 1, holes.direction.shape[1]
    margins = (LEAD, lags + width), (0, 0)
    first_rows = jnp.broadcast_to(1 / (PRESAMPLE_SD * gaps.sd), series[:lags].shape)
    root_weight = jnp.pad(jnp.vstack([first_rows, jnp.sqrt(whitening.weight)]), margins)

    def draw_block(shocks: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        members, noise = block
        real = members < len(holes.place)
        place, column, direction = (jnp.take(part, members, axis=0, mode="clip") for part in holes[:3])
        direction, dates = direction * real[:, None], place + np.arange(lags + width)[:, None]
        through_lags = sum(
            jnp.pad(
                effects_of(effects, place - LEAD + at, column) * direction[:, at, None],
                ((at, width - 1 - at), (0, 0), (0, 0)),
            )
            for at in range(width)
        )
        direct = jnp.pad(direction.T, ((0, lags), (0, 0)))[..., None] * jnp.eye(series.shape[1])[column]
        effect = jnp.where((dates < LEAD + lags)[..., None], direct, through_lags) * root_weight[dates]
        precision = block_precision(effect, place) + jnp.diag(1.0 - real)
        step = solve_factored(cholesky(precision), -jnp.sum(effect * shocks[dates], axis=(0, 2)), noise)
        return shocks.at[dates].add(effect * step[:, None]), direction * step[:, None]

    blocks = jnp.asarray(holes.blocks)[(random.uniform(split_key) < 0.5).astype(int)]
    start = jnp.pad(jnp.vstack([series[:lags] - gaps.mean, shocks]), margins) * root_weight
    _, steps = jax.lax.scan(draw_block, start, (blocks, random.normal(noise_key, blocks.shape)))
    place, column = (jnp.take(part, blocks, mode="clip")[..., None] for part in holes[:2])
    return series.at[jnp.clip(place - LEAD + np.arange(width), 0, len(series) - 1), column].add(steps)
