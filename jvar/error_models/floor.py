"""Shocks whose variance is a known floor plus that of a `Volatility`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.inheritance import keeps_up
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility


def floored(weight: Float[Array, "time shock"], floor: Float[Array, " shock"]) -> Float[Array, "time shock"]:
    """The precision of a shock whose variance is `floor` + 1/`weight`."""
    return weight / (1 + floor * weight)


def update_above_floor(
    key: PRNGKeyArray,
    model: Volatility,
    state: Record,
    shocks: Shocks,
    rows: Array,
    values: Float[Array, "time shock"],
    floor: Float[Array, " shock"],
) -> Record:
    """Move the volatility exactly, given shocks that are the sum of its own and of N(0, `floor`).

    The volatility's part of each shock is drawn, and the volatility moves given that part as usual. Near the floor
    that part pins it, so the other moves integrate the part out.
    """
    level_key, part_key, move_key, gradient_key = random.split(key, 4)
    state = _update_level(level_key, model, state, shocks, rows, values, floor)
    share = 1 / (1 + floor * model.weight(state, rows))
    part = share * values + jnp.sqrt(share * floor) * random.normal(part_key, values.shape)
    # The floor bounds the likelihood already. An offset would put a wall in one move that the others lack.
    shocks = shocks._replace(offset=jnp.where(floor > 0, 0.0, shocks.offset))
    state = model.update(move_key, state, shocks, rows, part)
    return model._update_by_gradient(gradient_key, state, shocks, rows, values, floor)


def _update_level(
    key: PRNGKeyArray,
    model: Volatility,
    state: Record,
    shocks: Shocks,
    rows: Array,
    values: Array,
    floor: Array,
) -> Record:
    """Move each path up or down, by steps that can cross the wide range below the floor."""
    if not keeps_up(model, "_log_level_ratio", "update"):
        return state
    step_key, accept_key = random.split(key)
    size, level = random.uniform(accept_key, (2, len(floor)))
    # Steps of 0.1 suit a path well above the floor, and steps of 5 one far below it.
    shift = jnp.where(shocks.free_level, random.normal(step_key, floor.shape) * 0.1 * 50**size, 0.0)
    if (log_ratio := model._log_level_ratio(state, shift)) is None:
        return state
    weight = model.weight(state, rows)
    old, new = floored(weight, floor), floored(weight * exp(-shift), floor)
    each = jnp.where(rows[:, None] > 0, log(new / old) - (new - old) * jnp.square(values), 0.0)
    return model._move_level(state, jnp.where(log(level) < each.sum(axis=0) / 2 + log_ratio, shift, 0.0))


def part_above_floor(
    rng: DrawRandom, model: Volatility, draws: Draws, values: Float[np.ndarray, "draw time shock"]
) -> Float[np.ndarray, "draw time shock"]:
    """A draw of the volatility's part of each shock on the records' last rows, in NumPy."""
    multiplier = model.log_multiplier(draws)
    path = (model.log_variance(draws) + (0.0 if multiplier is None else multiplier))[:, -values.shape[1] :]
    floor = np.pad(draws["floor"], ((0, 0), (0, values.shape[2] - draws["floor"].shape[1])))[:, None]
    share = 1 / (1 + floor * np.exp(-path))
    return share * values + np.sqrt(share * floor) * rng.standard_normal(values.shape)


def add_floor(log_variance: np.ndarray, floor: Float[np.ndarray, "draw series"]) -> np.ndarray:
    """log(floor + exp h) for the series' own shocks, which come first among those of (draw, …, shock)."""
    floor = floor.reshape(len(floor), *[1] * (log_variance.ndim - 2), -1)
    own, common = np.split(log_variance, [floor.shape[-1]], axis=-1)
    return np.concatenate([np.logaddexp(own, np.log(floor)), common], axis=-1)
