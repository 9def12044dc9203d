"""Factors and their loadings, in εₜ = Λfₜ + uₜ."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.distributions import random
from jvar.distributions.gaussian import draw_regression
from jvar.distributions.grid import update_on_grid


def draw_factors(
    key: PRNGKeyArray,
    residual: Float[ArrayLike, "time series"],
    loadings: Float[ArrayLike, "series factor"],
    weight: Float[ArrayLike, "time series"],
    variance: Float[ArrayLike, "time factor"],
) -> Float[Array, "time factor"]:
    """Draw fₜ ~ N(P⁻¹ΛᵀWₜεₜ, P⁻¹), P = ΛᵀWₜΛ + Vₜ⁻¹, for every date.

    Args:
        key: A random key.
        residual: ε.
        loadings: Λ.
        weight: The precisions of the series' own shocks u.
        variance: The factors' variances, or one number for all.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 5))
        ...     print(jvar.blocks.draw_factors(jax.random.key(1), e, jnp.ones((5, 1)), jnp.ones_like(e), 1.0).shape)
        (100, 1)
    """
    check = Arguments("draw_factors", key)
    residual = check.array("residual", residual, "time series")
    loadings = check.array("loadings", loadings, "series factor")
    weight = check.array("weight", weight, "time series")
    sd = jnp.sqrt(check.number_or_array("variance", variance, "time factor"))
    return draw_regression(random.normal(key, sd.shape), loadings, residual, weight, sd)


def draw_loadings(
    key: PRNGKeyArray,
    residual: Float[ArrayLike, "time series"],
    factors: Float[ArrayLike, "time factor"],
    weight: Float[ArrayLike, "time series"],
    variance: Float[ArrayLike, "series factor"],
) -> Float[Array, "series factor"]:
    """Draw each row of Λ ~ N(P⁻¹FᵀWε, P⁻¹), P = FᵀWF + V⁻¹.

    Args:
        key: A random key.
        residual: ε.
        factors: F, which has the fₜ as its rows.
        weight: The precisions of the series' own shocks u.
        variance: The loadings' prior variances, or one number for all. Zero holds a loading at zero.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 5))
        ...     print(jvar.blocks.draw_loadings(jax.random.key(1), e, e[:, :2], jnp.ones_like(e), 1.0).shape)
        (5, 2)
    """
    check = Arguments("draw_loadings", key)
    residual = check.array("residual", residual, "time series")
    factors = check.array("factors", factors, "time factor")
    weight = check.array("weight", weight, "time series")
    sd = jnp.sqrt(check.number_or_array("variance", variance, "series factor"))
    return draw_regression(random.normal(key, sd.shape), factors, residual.T, weight.T, sd)


def update_factor_scale(
    key: PRNGKeyArray,
    loadings: Float[ArrayLike, "series factor"],
    variance: Float[ArrayLike, "series factor"],
    curvature: Float[ArrayLike, " factor"],
    slope: Float[ArrayLike, " factor"],
) -> Float[Array, " factor"]:
    """Trade scale between each factor and its loadings, which the likelihood cannot see.

    The caller applies the δ that is returned: Λ → e^(δ/2)Λ, f → e^(-δ/2)f, and g → g - δ for the factor's log
    variance. This is deep interweaving (Kastner, Frühwirth-Schnatter and Lopes 2017), without which the
    loadings mix slowly.

    Args:
        key: A random key.
        loadings: Λ.
        variance: Its prior variances, or one number for all. Zero marks a loading that is held at zero.
        curvature, slope: The a and b in log p(g + δ) = -aδ²/2 - bδ + constant. For an AR(1) of mean zero,
            σ²a = 1 - φ² + (T - 1)(1 - φ)² and σ²b = (1 - φ²)g₁ + (1 - φ)Σ(gₜ - φgₜ₋₁).

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     loadings = jnp.ones((5, 2))
        ...     shift = jvar.blocks.update_factor_scale(jax.random.key(0), loadings, 1.0, 10.0, 0.0)
        ...     loadings = loadings * jnp.exp(shift / 2)
    """
    check = Arguments("update_factor_scale", key)
    loadings = check.array("loadings", loadings, "series factor")
    count, size = _loading_sizes(loadings, check.number_or_array("variance", variance, "series factor"))
    curvature = check.number_or_array("curvature", curvature, "factor")
    slope = check.number_or_array("slope", slope, "factor")
    return update_on_grid(
        key,
        jnp.zeros_like(size),
        lambda x: slope * x + (count * x - jnp.exp(x) * size - curvature * x**2) / 2,
        jax.lax.rsqrt(curvature + count / 2),
    )


def update_constant_factor_scale(
    key: PRNGKeyArray, loadings: Array, variance: Array, energy: Array, rows: Array
) -> Float[Array, " factor"]:
    """The δ of `update_factor_scale` where the factors' variances cannot follow. `energy` is Σₜ f²/variance."""
    count, size = _loading_sizes(loadings, variance)
    return update_on_grid(
        key,
        jnp.zeros_like(size),
        lambda x: ((count - rows.sum()) * x - jnp.exp(x) * size - jnp.exp(-x) * energy) / 2,
        jnp.sqrt(2 / (count + rows.sum())),
    )


def _loading_sizes(loadings: Array, variance: Array) -> tuple[Array, Array]:
    """For each factor, the number of free loadings, and the sum of their squares over their prior variances."""
    free = variance != 0
    return free.sum(axis=0), jnp.where(free, jnp.square(loadings) / variance, 0.0).sum(axis=0)
