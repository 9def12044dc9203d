"""Drawing missing cells from their exact conditional distribution, a block of cells at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.error_models.base import Whitening
from jvar.regression.autoregression import fit_autoregression

_ONE_BLOCK, _BLOCK = 192, 48

PRESAMPLE_SD = 2.0
"""No equation explains the first p rows. A cell missing there is N(`Gaps.mean`, (this × `Gaps.sd`)²)."""


class Gaps(NamedTuple):
    """The missing cells in order of date, and two ways to split them into blocks: by date, and by series.

    Blocks by date suit series that move together, and blocks by series suit persistent ones. All blocks
    have one size. Their spare places hold an index just past the last cell, which the draw ignores.
    """

    row: Int[np.ndarray, " cell"]
    column: Int[np.ndarray, " cell"]
    start: Float[np.ndarray, " cell"]
    mean: Float[np.ndarray, " series"]
    sd: Float[np.ndarray, " series"]
    blocks: Int[np.ndarray, "2 block member"]


def find_gaps(series: Float[np.ndarray, "date series"]) -> Gaps | None:
    """The gaps of the data, or None if they are complete."""
    row, column = np.nonzero(np.isnan(series))
    if not len(row):
        return None
    filled, mean, sd = map(np.array, zip(*map(first_guess, series.T), strict=True))
    return Gaps(row, column, filled[column, row], mean, sd, in_blocks(row, column))


def in_blocks(row: np.ndarray, column: np.ndarray) -> Int[np.ndarray, "2 block member"]:
    """The `Gaps.blocks` of cells that are in order of date."""
    size = max(len(row), 1) if len(row) <= _ONE_BLOCK else _BLOCK
    # The filling goes first, so that the last block holds as much of the ragged edge as it can.
    filling = np.full(-len(row) % size, len(row))
    orders = np.arange(len(row)), np.lexsort((row, column))
    return np.stack([np.concatenate([filling, order]).reshape(-1, size) for order in orders])


def first_guess(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """One series with its gaps filled, and the mean and scale of the prior of its first rows.

    A trending series that starts late was far from its observed values in the first rows, and a prior that
    held it near them would flatten its drift. So there the guess follows the trend, and the scale is wider.
    """
    dates = np.arange(len(values))
    seen = dates[~np.isnan(values)]
    if fit_autoregression(values, 1)[0][0] <= 0.9:
        return np.interp(dates, seen, values[seen]), float(np.nanmean(values)), float(np.nanstd(values))
    trend = dates * (values[seen[-1]] - values[seen[0]]) / (seen[-1] - seen[0])
    widening = len(dates) / (seen[-1] - seen[0] + 1)
    filled = trend + np.interp(dates, seen, (values - trend)[seen])
    return filled, float(filled[0]), float(np.nanstd(values) * widening)


def update_gaps(
    key: PRNGKeyArray,
    values: Float[Array, " cell"],
    gaps: Gaps,
    lag_coef: Float[Array, "*time series lagged"],
    residual: Float[Array, "time series"],
    whitening: Whitening,
) -> Float[Array, " cell"]:
    """Redraw every missing cell given everything else. `residual` is that of the current `values`.

    Raising cell (t, j) by one moves the independent shocks of dates t to t + p by column j of the rotated
    lag polynomial. So the cells of a block are the coefficients of a weighted regression.
    """
    split_key, noise_key = random.split(key)
    effects, shocks = shock_effects(lag_coef, residual, whitening)
    lags = effects.shape[-3] - 1
    margins = (lags, lags), (0, 0)
    root_weight = jnp.pad(jnp.sqrt(whitening.weight), margins)

    def draw_block(shocks: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        cells, noise = block
        real = cells < len(values)
        row, column, value = (jnp.take(part, cells, mode="clip") for part in (gaps.row, gaps.column, values))
        dates = row + np.arange(lags + 1)[:, None]
        effect = effects_of(effects, row, column) * root_weight[dates] * real[:, None]
        prior = jnp.where(real & (row >= lags), 0.0, (PRESAMPLE_SD * jnp.take(gaps.sd, column)) ** -2)
        precision = block_precision(effect, row) + jnp.diag(prior)
        score = prior * (jnp.take(gaps.mean, column) - value) - jnp.sum(effect * shocks[dates], axis=(0, 2))
        step = solve_factored(cholesky(precision), score, noise)
        return shocks.at[dates].add(effect * step[:, None]), value + step

    blocks = jnp.asarray(gaps.blocks)[(random.uniform(split_key) < 0.5).astype(int)]
    start = jnp.pad(shocks, margins) * root_weight
    _, drawn = jax.lax.scan(draw_block, start, (blocks, random.normal(noise_key, blocks.shape)))
    return values.at[blocks].set(drawn, mode="drop")


def shock_effects(
    lag_coef: Float[Array, "*time series lagged"], residual: Float[Array, "time series"], whitening: Whitening
) -> tuple[Float[Array, "*time lag source series"], Float[Array, "time series"]]:
    """What raising a series by one adds to the independent shocks 0 to p dates later, and those shocks.

    If the coefficients drift, `time` is the date of the shocks.
    """
    *time, count, _ = lag_coef.shape
    identity = jnp.broadcast_to(jnp.eye(count), (*time, count, count))
    polynomial, shocks = jnp.concatenate([identity, -lag_coef], axis=-1), residual - whitening.offset
    if whitening.rotation is not None:
        polynomial, shocks = whitening.rotation @ polynomial, shocks @ whitening.rotation.T
    return jnp.moveaxis(polynomial.reshape(*time, count, -1, count), -3, -1), shocks


def effects_of(
    effects: Float[Array, "*time lag source series"],
    row: Int[Array, " member"],
    column: Int[Array, " member"],
) -> Float[Array, "lag member series"]:
    """The `shock_effects` of some cells. Those on dates outside the fitted rows mean nothing."""
    if effects.ndim == 3:
        return effects[:, column]
    lag = np.arange(effects.shape[1])[:, None]
    return effects[jnp.clip(row + lag - (len(lag) - 1), 0, len(effects) - 1), lag, column]


def block_precision(
    effect: Float[Array, "lag member series"], row: Int[Array, " member"]
) -> Float[Array, "member member"]:
    """The products of the members' effects on the standardised shocks, which start at each member's `row`."""
    reach, members, count = effect.shape
    flat, apart = effect.transpose(1, 0, 2).reshape(members, -1), row[:, None] - row
    lower = sum(
        jnp.where(apart == gap, flat[:, : flat.shape[1] - gap * count] @ flat[:, gap * count :].T, 0.0)
        for gap in range(reach)
    )
    return jnp.where(apart >= 0, lower, jnp.transpose(lower))
