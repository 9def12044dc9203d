"""One volatility for m shocks. Given their sum of squares q, a date's log likelihood is -(m g + q exp(-g))/2.

There g is the path h, an AR(1) of mean zero, plus the log multiplier of any outlier. With many shocks the data pin
g down, so that an outlier could never come or go while h is held. So one move trades the two, and holds g.

Arrays have the last axis that `SV` has for the shocks, of length one.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.log_variance import Path
from jvar.blocks.volatility import Process
from jvar.blocks.volatility_gradient import update_process
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.grid import pick_category, update_on_grid
from jvar.variances.base import DrawRandom, Draws, Record, Shocks
from jvar.variances.late_paths import update_paths
from jvar.variances.stochastic import SV
from jvar.variances.tails import LOG_SIZES, Outliers, size_chances, size_log_likelihood, sizes_like


def start_common(key: PRNGKeyArray, model: SV, shocks: Shocks, rows: Array, guess: Path) -> Record:
    """A random state of `model`, with h near a `guess`."""
    uniform = random.uniform(key, (3 + len(rows), 1))
    level, persistence, spread = uniform[:3]
    path = guess + level + uniform[3:] / 2 - 0.75
    state = {"log_variance": path, "phi": 0.7 + 0.25 * persistence, "sigma": 0.2 + 0.4 * spread}
    if model.outliers:
        state |= {"log_multiplier": jnp.zeros_like(path), Outliers.parameter: Outliers().start(shocks)}
    return state


def update_common(
    key: PRNGKeyArray, model: SV, state: Record, shocks: Shocks, rows: Array, squares: Path, count: int
) -> Record:
    """Move any outliers given h, then single dates, and then the whole path with φ and σ."""
    outlier_key, *date_keys, path_key = random.split(key, 4)
    squares = jnp.where(rows[:, None] > 0, squares + count * shocks.offset, count)
    if model.outliers:
        by_size = size_log_likelihood(squares * exp(-state["log_variance"]), count)
        # `draw` divides by the likelihood of the widest size, and must not overflow. e^-600 is as good as zero.
        by_size = jnp.maximum(by_size, by_size.max(axis=0) - 600)
        state = state | Outliers().draw(outlier_key, state, shocks, rows, by_size)
    for parity, date_key in enumerate(date_keys):
        state = _update_dates(date_key, state, rows, squares, count, parity)
    squares *= exp(-state.get("log_multiplier", jnp.zeros(())))

    def log_likelihood(path: Path) -> tuple[Path, Path]:
        standard = squares * exp(-path)
        return -(count * path + standard) / 2, (standard - count) / 2

    # log q is h plus the logarithm of a χ², and Fisher's information is m/2.
    rough = log(squares / 2) - digamma(count / 2), rows[:, None] * count / 2
    priors = model._priors(free_level=False)
    process = Process(state["log_variance"], jnp.zeros(1), state["phi"], state["sigma"])
    path, _, phi, sigma = update_process(
        path_key, process, priors, log_likelihood, squares, 0.0, rows, rough, max(count**-0.3, 0.3)
    )
    return state | {"log_variance": path, "phi": phi, "sigma": sigma}


def update_common_rows(
    rng: DrawRandom, draws: Draws, squares: Float[np.ndarray, "draw time 1"], count: int
) -> dict[str, np.ndarray]:
    """For `jvar.update`: move the last rows of many draws, in NumPy.

    The parameters are held. So is the records' first row, which `squares` lacks.
    """
    if "log_multiplier" not in draws:
        return {"log_variance": update_paths(rng, draws, draws["log_variance"], squares, count)}
    path, multiplier = draws["log_variance"], draws["log_multiplier"].copy()
    chances = np.log(size_chances(draws[Outliers.parameter][:, None]))

    def pick(log_weight: np.ndarray) -> np.ndarray:
        total = np.exp(log_weight - log_weight.max(axis=0)).cumsum(axis=0)
        return LOG_SIZES[np.sum(total[:-1] < rng.random(total.shape[1:]) * total[-1], axis=0)]

    multiplier[:, 1:] = pick(chances + size_log_likelihood(squares * np.exp(-path[:, 1:]), count))
    path = update_paths(rng, draws, path, squares * np.exp(-multiplier[:, 1:]), count)
    phi, sigma, rows = draws["phi"][:, None], draws["sigma"][:, None], np.ones(path.shape[1])
    for first in (1, 2):
        total, dates = path + multiplier, np.s_[:, first::2]
        mean, precision = _given_neighbours(path, phi, sigma, rows)
        multiplier[dates] = pick(chances + _of_path((total - mean)[dates], precision[dates]))
        path[dates] = (total - multiplier)[dates]
    return {"log_variance": path, "log_multiplier": multiplier}


def _update_dates(
    key: PRNGKeyArray, state: Record, rows: Array, squares: Path, count: int, parity: int
) -> Record:
    """Every other date, given those between: h, and then the share of g that is an outlier."""
    path_key, size_key = random.split(key)
    dates = slice(parity, None, 2)
    path, multiplier = state["log_variance"], state.get("log_multiplier")
    mean, precision = (one[dates] for one in _given_neighbours(path, state["phi"], state["sigma"], rows))
    fitted, held = rows[dates, None] > 0, 0.0 if multiplier is None else multiplier[dates]

    def log_density(point: Array) -> Array:
        return -(precision * (point - mean) ** 2 + count * point + squares[dates] * exp(-point - held)) / 2

    moved = update_on_grid(path_key, path[dates], log_density, (precision + count / 2) ** -0.5)
    if multiplier is not None:
        log_weight = jnp.log(Outliers().chances(state)) + _of_path(moved + held - mean, precision)
        size = jnp.asarray(LOG_SIZES)[pick_category(random.uniform(size_key, moved.shape), log_weight)]
        moved += held - size
        state = state | {"log_multiplier": multiplier.at[dates].set(jnp.where(fitted, size, held))}
    return state | {"log_variance": path.at[dates].set(jnp.where(fitted, moved, path[dates]))}


def _given_neighbours(path: Any, phi: Any, sigma: Any, rows: Any) -> tuple[Any, Any]:
    """The prior mean and precision of h (…, time, 1) at each date, given the other fitted dates."""
    xp = path.__array_namespace__()
    edge, first = xp.zeros_like(path[..., :1, :]), np.arange(len(rows))[:, None] == 0
    followed = xp.concatenate([rows[1:], xp.zeros(1)])[:, None]
    before, after = (
        xp.concatenate([edge, path[..., :-1, :]], -2),
        xp.concatenate([path[..., 1:, :], edge], -2),
    )
    diagonal = 1 + phi**2 * (followed - first)
    return phi * (before + followed * after) / diagonal, diagonal / sigma**2


def _of_path(gap: Any, precision: Any) -> Any:
    """The log prior of the h that each size leaves, where g exceeds the mean of h by `gap`."""
    return -precision * (gap - sizes_like(gap)) ** 2 / 2
