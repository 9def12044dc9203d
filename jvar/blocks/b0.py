"""The full matrix B₀ in B₀εₜ ~ N(0, diag(exp hₜ))."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from jvar.blocks.arguments import Arguments
from jvar.distributions import random
from jvar.distributions.dense import inverse, inverse_root, solve_factored
from jvar.distributions.elementary import exp
from jvar.distributions.gaussian import factor_posterior, weighted_gram
from jvar.distributions.grid import update_on_grid
from jvar.distributions.platforms import by_platform
from jvar.distributions.power_normal import draw_power_normal, draw_tries, pick_power_normal


def update_b0(
    key: PRNGKeyArray,
    b0: Float[ArrayLike, "series series"],
    residual: Float[ArrayLike, "time series"],
    log_variance: Float[ArrayLike, "time series"],
    *,
    ridge: Float[ArrayLike, "series series"] = 0.0,
    rows: Float[ArrayLike, " time"] | None = None,
) -> Float[Array, "series series"]:
    """Draw each row of B₀ exactly, given the others, under the prior N(eᵢ, I) for row i.

    Row i has a density proportional to abs(det B₀)^T N(b; P⁻¹eᵢ, P⁻¹), with P = I + Σ exp(-hᵢₜ)εₜεₜᵀ. The determinant is
    proportional to cᵀb, where c is column i of B₀⁻¹. So cᵀb is drawn first, and the rest of b is Gaussian
    (Waggoner and Zha 2003; Villani 2009).

    Args:
        key: A random key.
        b0: The current B₀, which must be invertible.
        residual: ε.
        log_variance: h.
        ridge: Row i of this is added to the diagonal of row i's P.
        rows: 1 on the rows that count, and 0 on any padding.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 3))
        ...     print(jvar.blocks.update_b0(jax.random.key(1), jnp.eye(3), e, jnp.zeros_like(e)).shape)
        (3, 3)
    """
    check = Arguments("update_b0", key)
    residual, b0 = check.array("residual", residual, "time series"), check.array("b0", b0, "series series")
    log_variance, rows = check.array("log_variance", log_variance, "time series"), check.rows(rows)
    ridge = check.number_or_array("ridge", ridge, "series series")
    noise_key, projection_key = random.split(key)
    count, power = len(b0), rows.sum()
    identity = jnp.eye(count)
    weight = jnp.where(rows[:, None] > 0, exp(-log_variance), 0.0)
    root = factor_posterior(weighted_gram(residual, weight.T) + ridge[:, None] * identity, jnp.ones(count))
    free = solve_factored(root, identity, random.normal(noise_key, b0.shape))
    given = random.split(projection_key, count), root, free, b0, power
    return by_platform(*given, cpu=_draw_rows, gpu=_draw_rows_by_products)


def _draw_rows(keys: Array, root: Array, free: Array, b0: Array, power: Array) -> Array:
    def draw_row(impact: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        key, index, root, free, old = row
        column = impact[:, index]
        direction = solve_factored(root, column)
        variance = column @ direction
        scale = jnp.sqrt(variance * power)
        projection = scale * draw_power_normal(key, direction[index] / scale, power)
        new = free + direction * (projection - column @ free) / variance
        return impact - jnp.outer(column, (new - old) @ impact) / projection, new

    return jax.lax.scan(draw_row, inverse(b0), (keys, jnp.arange(len(b0)), root, free, b0))[1]


def _draw_rows_by_products(keys: Array, root: Array, free: Array, b0: Array, power: Array) -> Array:
    """The same draws in few launches: all that does not depend on the earlier rows is done beforehand."""

    # Products are written as sums, which XLA fuses with their neighbours.
    def draw_row(carry: tuple[Array, Array], row: PyTree) -> tuple[tuple[Array, Array], Array]:
        (impact, column), (tries, index, stacked, old) = carry, row
        half, shift = jnp.split(jnp.sum(stacked * column, axis=1), [len(b0)])
        sums = jnp.sum(jnp.hstack([stacked[:-1], half[:, None]]) * half[:, None], axis=0)
        direction, variance = sums[:-1], sums[-1]
        scale = jnp.sqrt(variance * power)
        projection = scale * pick_power_normal(tries, sums[index] / scale, power)
        new = stacked[-1] + direction * (projection - shift) / variance
        impact -= jnp.outer(column, jnp.sum((new - old)[:, None] * impact, axis=0)) / projection
        return (impact, jax.lax.dynamic_index_in_dim(impact, index + 1, axis=1, keepdims=False)), new

    impact, stacked = inverse(b0), jnp.concatenate([inverse_root(root), free[:, None]], axis=1)
    rows = jax.vmap(draw_tries)(keys), jnp.arange(len(b0)), stacked, b0
    return jax.lax.scan(draw_row, (impact, impact[:, 0]), rows)[1]


def update_b0_scale(
    key: PRNGKeyArray,
    b0: Float[ArrayLike, "series series"],
    curvature: Float[ArrayLike, " series"],
    slope: Float[ArrayLike, " series"],
) -> Float[Array, " series"]:
    """Trade scale between each row of B₀ and its log variance, which the likelihood cannot see.

    The caller applies the δ that is returned: row i → e^(δᵢ/2) × row i, and hᵢ → hᵢ + δᵢ. The prior of B₀ is
    that of `update_b0`, and `curvature` and `slope` describe the prior of h as in `update_factor_scale`.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     shift = jvar.blocks.update_b0_scale(jax.random.key(0), jnp.eye(3), 10.0, 0.0)
        ...     b0 = jnp.exp(shift / 2)[:, None] * jnp.eye(3)
    """
    check = Arguments("update_b0_scale", key)
    b0 = check.array("b0", b0, "series series")
    curvature = check.number_or_array("curvature", curvature, "series")
    slope = check.number_or_array("slope", slope, "series")
    count, size, diagonal = len(b0), jnp.square(b0).sum(axis=1), jnp.diagonal(b0)
    return update_on_grid(
        key,
        jnp.zeros(count),
        lambda x: (
            (count * x - curvature * x**2 - jnp.exp(x) * size) / 2 - slope * x + jnp.exp(x / 2) * diagonal
        ),
        jax.lax.rsqrt(curvature + count / 2),
    )
