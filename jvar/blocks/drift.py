"""One equation whose coefficients drift: zₜ = Σⱼ xₜⱼ(bⱼ + wⱼrₜⱼ) + N(0, 1/weightₜ), for standard random walks r.

The prior is the double gamma of Bitto and Frühwirth-Schnatter (2019): wⱼ = unitⱼ ωⱼ, with ωⱼ ~ N(0, vⱼ),
vⱼ ~ Gamma(a, a/τ²) and τ² ~ Gamma(a, a). Only wⱼ² matters, so w is held without its sign.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.coefficients import draw_bhattacharya, draw_precision
from jvar.blocks.walk_roots import Whitened, whiten_densely, whiten_in_turn
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.elementary import exp, log
from jvar.distributions.gig import update_log_gig
from jvar.distributions.platforms import by_platform
from jvar.distributions.recurrences import running_sum

SHAPE = 0.25
"""a. The smaller it is, the more of the prior lies next to no drift at all."""

# On a CPU the filter is the faster form with at least so many dates for each regressor.
_DATES_FOR_EACH = 8


class Scales(NamedTuple):
    """log ω², log v and log τ². The first two are 0 where a coefficient does not drift."""

    log_square: Float[Array, "*equation regressor"]
    log_local: Float[Array, "*equation regressor"]
    log_global: Float[Array, "*equation"]

    def sd(self, unit: Float[Array, "*equation regressor"]) -> Float[Array, "*equation regressor"]:
        """w."""
        return unit * exp(self.log_square / 2)


class Walks(NamedTuple):
    """r, and the few numbers that it was made from.

    The step of r at s is `random.normal_table(seed)`ₛ + w Σ xₜ pullₜ, where the sum is over t ≥ s.
    """

    walk: Float[Array, "*equation time regressor"]
    pull: Float[Array, "*equation time"]
    seed: Float[Array, "*equation"]


class Equation(NamedTuple):
    """The data, and the prior. `rows` is 1 on the fitted dates, and 0 on padding.

    Any rows of the regression beyond those dates speak of b alone, as dummy observations do. A `unit` of zero holds a
    coefficient constant.
    """

    regressors: Float[Array, "row regressor"]
    response: Float[Array, " row"]
    weight: Float[Array, " row"]
    rows: Float[Array, " time"]
    variance: Float[Array, " regressor"]
    unit: Float[Array, " regressor"]


def update_drift(
    key: PRNGKeyArray, scales: Scales, walk: Float[Array, "time regressor"], equation: Equation
) -> tuple[Float[Array, " regressor"], Scales, Walks]:
    """Move the scales, and then draw b and the walks exactly."""
    given_key, marginal_key = random.split(key)
    few = _DATES_FOR_EACH * walk.shape[1] <= len(walk)
    return by_platform(
        marginal_key,
        _update_given_walks(given_key, scales, walk, equation),
        equation,
        cpu=partial(_update_marginally, whiten_in_turn if few else whiten_densely),
        gpu=partial(_update_marginally, whiten_densely),
    )


def walk_on(steps: Float[Array, "time regressor"], rows: Float[Array, " time"]) -> Array:
    """The sums of the steps so far. They stand still on the padding."""
    return running_sum(steps * rows[:, None])


def _update_given_walks(key: PRNGKeyArray, scales: Scales, walk: Array, equation: Equation) -> Scales:
    """w given r, as a regression's coefficients; w given wr, as the size of its steps; and then its prior's scales.

    The first move is quick where the data say little about a path, and the second where they say much.
    """
    keys, (x, response, weight, rows, variance, unit) = random.split(key, 4), equation
    free, width = unit > 0, x.shape[1]
    design = jnp.hstack([x, x * jnp.pad(walk, ((0, len(x) - len(walk)), (0, 0))) * unit])
    draw = draw_precision if 2 * width <= len(x) else draw_bhattacharya
    variances = jnp.concatenate([variance, exp(scales.log_local)])
    size = draw(keys[0], design, response[None], weight[None], variances[None])[0, width:]
    log_square = 2 * log(jnp.abs(size))
    steps = rows @ jnp.square(jnp.diff(walk, axis=0, prepend=0.0))
    log_square = update_log_gig(
        keys[1], log_square, (1 - rows.sum()) / 2, log_square + log(steps), -scales.log_local
    )
    log_rate = np.log(2 * SHAPE)
    log_local = update_log_gig(
        keys[2], scales.log_local, SHAPE - 0.5, log_square, log_rate - scales.log_global
    )
    log_total = jnp.log(jnp.sum(exp(log_local), where=free))
    log_global = update_log_gig(
        keys[3], scales.log_global, SHAPE * (1 - free.sum()), log_rate + log_total, log_rate
    )
    return Scales(jnp.where(free, log_square, 0.0), jnp.where(free, log_local, 0.0), log_global)


def _update_marginally(
    whiten: Callable[..., Whitened], key: PRNGKeyArray, scales: Scales, equation: Equation
) -> tuple[Array, Scales, Walks]:
    """Offer all the scales one factor, judged with b and the walks integrated out; then draw those.

    A draw of the walks is one from their prior, corrected by the gap between its data and the real ones (Matheron's rule).
    """
    keys, (x, response, weight, rows, variance, unit) = random.split(key, 4), equation
    (dates,), root_weight, sd = rows.shape, jnp.sqrt(weight), jnp.sqrt(variance)
    kind, level, seed = random.uniform(keys[0], (3,))
    step = random.normal(keys[1]) * jnp.where(kind < 0.5, 1.2, 4.0)
    seed, loaded = jnp.floor(seed * 2.0**52), (root_weight[:, None] * x * scales.sd(unit))[:dates]
    free_walk = walk_on(random.normal_table(seed, loaded.shape), rows)
    given = root_weight[:, None] * jnp.column_stack([x * sd, response])
    imagined = jnp.column_stack([jnp.sum(loaded * free_walk, axis=1), random.normal(keys[3], (dates,))])
    factors = jnp.stack([1.0, exp(step)])
    white = whiten(loaded, factors, jnp.hstack([given[:dates], imagined]))

    both = [_integrate_coefficients(jnp.vstack([one[:, :-2], given[dates:]])) for one in white.columns]
    root, shift, height = map(jnp.stack, zip(*both, strict=True))
    now, offered = height - log(white.diagonal).sum(axis=1)
    log_prior = SHAPE * (step - exp(scales.log_global) * (factors[1] - 1))
    place = (log(level) < offered - now + log_prior).astype(jnp.int32)
    step, growth = step * place, jnp.sqrt(factors[place])
    local = step * (unit > 0)
    scales = Scales(scales.log_square + local, scales.log_local + local, scales.log_global + step)

    coef = solve_factored(root[place], shift[place], random.normal(keys[2], sd.shape))
    pull = white.solve_transposed(
        place, white.columns[place] @ jnp.append(-coef, jnp.stack([1.0, -growth, -1.0]))
    )
    steps = running_sum(growth * loaded * pull[:, None], reverse=True)
    return sd * coef, scales, Walks(free_walk + walk_on(steps, rows), root_weight[:dates] * pull, seed)


def _integrate_coefficients(
    rows: Float[Array, "row regressor+1"],
) -> tuple[Float[Array, "regressor regressor"], Float[Array, " regressor"], Float[Array, ""]]:
    """For standard normal coefficients and errors: the root of the precision, the shift, and the log evidence.

    The last column is the response.
    """
    x, z = rows[:, :-1], rows[:, -1]
    root, shift = cholesky(x.T @ x + jnp.eye(x.shape[1])), z @ x
    mean = solve_factored(root, shift)
    # As a sum of squares, since z'z less what b explains would cancel for series in levels.
    misfit = jnp.sum(jnp.square(z - x @ mean)) + mean @ mean
    return root, shift, -log(jnp.diagonal(root)).sum() - misfit / 2
