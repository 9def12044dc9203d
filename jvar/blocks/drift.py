"""One equation whose coefficients drift: zₜ = Σⱼ xₜⱼ(bⱼ + wⱼrₜⱼ) + N(0, 1/weightₜ), for standard random walks r.

The prior is the double gamma of Bitto and Frühwirth-Schnatter (2019): wⱼ = unitⱼ ωⱼ, with ωⱼ ~ N(0, vⱼ),
vⱼ ~ Gamma(a, a/τ²) and τ² ~ Gamma(a, a). Only wⱼ² matters, so w is held without its sign.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.coefficients import draw_bhattacharya, draw_precision
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored, solve_lower
from jvar.distributions.elementary import exp, log
from jvar.distributions.gig import update_log_gig

SHAPE = 0.25
"""a. The smaller it is, the more of the prior lies next to no drift at all."""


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
    """Move the scales, and then draw b and the walks exactly, in O(T²K + T³)."""
    given_key, marginal_key = random.split(key)
    return _update_marginally(marginal_key, _update_given_walks(given_key, scales, walk, equation), equation)


def walk_on(steps: Float[Array, "time regressor"], rows: Float[Array, " time"]) -> Array:
    """The sums of the steps so far. They stand still on the padding."""
    return jnp.tri(len(rows)) @ (steps * rows[:, None])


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


class _Marginal(NamedTuple):
    """With the walks integrated out: the root L of the weighted rows' covariance, L⁻¹[XV^½, z], and the root and the
    shift of b's precision. `height` is the log likelihood with b integrated out too."""

    root: Float[Array, "row row"]
    white: Float[Array, "row column"]
    inner: Float[Array, "regressor regressor"]
    shift: Float[Array, " regressor"]
    height: Float[Array, ""]


def _marginal(shared: Float[Array, "row row"], columns: Float[Array, "row column"]) -> _Marginal:
    root = cholesky(shared + jnp.eye(len(shared)))
    white = solve_lower(root, columns)
    x, z = white[:, :-1], white[:, -1]
    inner, shift = cholesky(x.T @ x + jnp.eye(x.shape[1])), z @ x
    mean = solve_factored(inner, shift)
    # As a sum of squares, since z'z less what b explains would cancel for series in levels.
    misfit = jnp.sum(jnp.square(z - x @ mean)) + mean @ mean
    height = -jnp.log(jnp.diagonal(root)).sum() - jnp.log(jnp.diagonal(inner)).sum() - misfit / 2
    return _Marginal(root, white, inner, shift, height)


def _update_marginally(key: PRNGKeyArray, scales: Scales, equation: Equation) -> tuple[Array, Scales, Walks]:
    """Offer all the scales one factor, judged with b and the walks integrated out; then draw those.

    Two dates share the steps up to the earlier, so the walks add (XW²Xᵀ) ∘ min(s, t) to the rows' covariance. A draw
    of the walks is one from their prior, corrected by the gap between its data and the real ones (Matheron's rule).
    """
    keys, (x, response, weight, rows, variance, unit) = random.split(key, 4), equation
    (dates,), root_weight, sd = rows.shape, jnp.sqrt(weight), jnp.sqrt(variance)
    kind, level, seed = random.uniform(keys[0], (3,))
    step = random.normal(keys[1]) * jnp.where(kind < 0.5, 1.2, 4.0)
    loaded, age = root_weight[:, None] * x * scales.sd(unit), np.arange(1.0, len(x) + 1)
    age[dates:] = 0
    shared = (loaded @ loaded.T) * jnp.minimum(jnp.asarray(age)[:, None], age)
    columns = root_weight[:, None] * jnp.column_stack([x * sd, response])
    now, offered = _marginal(shared, columns), _marginal(shared * exp(step), columns)
    log_ratio = offered.height - now.height + SHAPE * (step - exp(scales.log_global) * (exp(step) - 1))
    accepted = log(level) < log_ratio
    found = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), offered, now)
    step = jnp.where(accepted, step, 0.0)
    local = step * (unit > 0)
    scales = Scales(scales.log_square + local, scales.log_local + local, scales.log_global + step)

    coef = sd * solve_factored(found.inner, found.shift, random.normal(keys[2], sd.shape))
    seed, loaded = jnp.floor(seed * 2.0**52), x[:dates] * scales.sd(unit)
    free_walk = walk_on(random.normal_table(seed, loaded.shape), rows)
    gap = response - x @ coef - jnp.pad(jnp.sum(loaded * free_walk, axis=1), (0, len(x) - dates))
    pull = root_weight * solve_factored(found.root, root_weight * gap - random.normal(keys[3], gap.shape))
    pull = pull[:dates]
    walk = free_walk + walk_on(jnp.tri(dates).T @ (loaded * pull[:, None]), rows)
    return coef, scales, Walks(walk, pull, seed)
