"""A move of the rows of B₀ together with their log variances.

Two shocks whose volatilities move alike can be turned into each other at little cost in likelihood. But each path h
has fitted itself to its shock as it stands, and so holds the row in place. Here pairs of rows turn, and each path
shifts by as much as a smooth estimate of it does.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jvar.blocks.log_variance import Path
from jvar.blocks.volatility import Process
from jvar.blocks.volatility_gradient import factor_path, local_variance
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.recurrences import lagged, recur

Rows = Float[Array, "shock series"]

_ROUNDS, _ANGLES = 6, (0.08, 0.6)

# A squared shock of this many times its variance has half its usual pull on the estimate of h.
_ROBUST = 20.0


def turn_pairs(
    key: PRNGKeyArray,
    b0: Rows,
    process: Process,
    residual: Path,
    log_density: Callable[[Rows, Path, Path], Float[Array, " shock"]],
    rows: Float[Array, " time"],
) -> tuple[Rows, Path]:
    """New B₀ and h. `log_density` takes B₀, the shocks and h, and gives each row's prior and likelihood.

    A turn keeps det B₀, volume, and the mean of each h over time. The opposite angle undoes it.
    """
    path, mu, phi, sigma = process
    count, weight = len(b0), rows[:, None]
    estimate, level = _estimator(process, rows), rows @ jnp.where(weight > 0, path, 0.0) / rows.sum()

    def judge(b0: Rows, shocks: Path, path: Path) -> Array:
        gap = jnp.where(weight > 0, path - mu, 0.0)
        squares = rows @ jnp.square(gap - phi * lagged(gap)) - jnp.square(phi * gap[0])
        return log_density(b0, shocks, path) - squares / (2 * sigma**2)

    def turn(current: tuple[Array, ...], offer: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (b0, path, centre, height), (partner, angle, threshold) = current, offer
        # Turning shocks of equal size leaves them uncorrelated.
        reach = jnp.sin(angle) * jnp.exp((level - level[partner]) / 2)
        new_b0 = jnp.cos(angle)[:, None] * b0 + reach[:, None] * b0[partner]
        shocks = residual @ new_b0.T
        new_centre = estimate(shocks)
        new_path = path + jnp.where(threshold > -jnp.inf, new_centre - centre, 0.0)
        new_height = judge(new_b0, shocks, new_path)
        gain = new_height - height
        taken = (gain + gain[partner] > threshold) | (threshold == -jnp.inf)
        moved = zip((new_path, new_centre, new_height), current[1:], strict=True)
        return (jnp.where(taken[:, None], new_b0, b0), *(jnp.where(taken, *pair) for pair in moved)), None

    # A first round that turns nothing finds the estimate and the height, so that those are compiled once.
    idle = jnp.arange(count), jnp.zeros(count), jnp.full(count, -jnp.inf)
    rounds = jax.vmap(_pairs, (0, None))(random.split(key, min(_ROUNDS, count * (count - 1))), count)
    offers = tuple(jnp.vstack(parts) for parts in zip(idle, rounds, strict=True))
    b0, path, _, _ = jax.lax.scan(turn, (b0, path, jnp.zeros_like(path), jnp.zeros(count)), offers)[0]
    return b0, path


def _pairs(key: PRNGKeyArray, count: int) -> tuple[Int[Array, " shock"], Array, Array]:
    """Each row's partner, its angle, which is the opposite of the partner's, and their shared log uniform."""
    order, size, side, chance = random.uniform(key, (4, count))
    rank, each = jnp.sum(order[:, None] > order, axis=1), jnp.arange(count)
    # With an odd count, the last row is its own partner.
    partner = jnp.argmax(jnp.minimum(rank ^ 1, count - 1)[:, None] == rank, axis=1)
    first = jnp.minimum(each, partner)
    angle = _ANGLES[0] * (_ANGLES[1] / _ANGLES[0]) ** size[first] * jnp.sign(side - side[partner])
    return partner, angle, log(chance[first])


def _estimator(process: Process, rows: Array) -> Callable[[Path], Path]:
    """A function of the shocks that is near the mode of h, less its mean: two steps of Fisher's scoring."""
    _, mu, phi, sigma = process
    weight = rows[:, None]
    _, carry, variance = factor_path(weight / 2, phi, sigma, rows)

    def smooth(observed: Path) -> Path:
        return mu + recur(variance * recur(weight * (observed - mu) / 2, lagged(carry)), carry, True)

    def estimate(shocks: Path) -> Path:
        square = jnp.where(weight > 0, jnp.square(shocks), 0.0)

        def score(path: Path, _: None) -> tuple[Path, None]:
            standard = square * exp(-path)
            return smooth(path + (_ROBUST + 3) * standard / (_ROBUST + standard) - 1), None

        path = jax.lax.scan(score, log(local_variance(shocks, rows)), length=2)[0]
        return weight * (path - rows @ path / rows.sum())

    return estimate
