"""The correlation of errors, as a constant covariance or as a triangle."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.distributions import random
from jvar.distributions.dense import cholesky, inverse
from jvar.distributions.gamma import draw_log_gamma
from jvar.distributions.gaussian import draw_regression

# Rows are drawn in bands of this many, so that the early ones do not pay for the later ones' regressors.
_BAND = 32


def draw_precision_root(
    key: PRNGKeyArray,
    residual: Float[ArrayLike, "time series"],
    scale: Float[ArrayLike, "series series"],
    freedom: Float[ArrayLike, ""],
    *,
    rows: Float[ArrayLike, " time"] | None = None,
) -> Float[Array, "series series"]:
    """Draw an A with AᵀA = Σ⁻¹, where Σ ~ inverse-Wishart(S + Σεₜεₜᵀ, ν + T), by Bartlett's decomposition.

    A serves as the `rotation` of `update_equations`, with weights of 1.

    Args:
        key: A random key.
        residual: ε.
        scale, freedom: The S and ν of Σ's inverse-Wishart prior.
        rows: 1 on the rows that count, and 0 on any padding.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 3))
        ...     a = jvar.blocks.draw_precision_root(jax.random.key(1), e, jnp.eye(3), 5)
        ...     covariance = jnp.linalg.inv(a.T @ a)
    """
    check = Arguments("draw_precision_root", key)
    residual, rows = check.array("residual", residual, "time series"), check.rows(rows)
    scale, freedom = check.array("scale", scale, "series series"), check.array("freedom", freedom, "")
    normal_key, gamma_key = random.split(key)
    root = cholesky(scale + (residual.T * rows) @ residual)
    log_gamma = draw_log_gamma(gamma_key, (rows.sum() + freedom - np.arange(len(scale))) / 2)
    bartlett = jnp.tril(random.normal(normal_key, scale.shape), -1) + jnp.diag(
        jnp.sqrt(2 * jnp.exp(log_gamma))
    )
    return bartlett.T @ inverse(root)


def draw_triangle(
    key: PRNGKeyArray,
    residual: Float[ArrayLike, "time series"],
    weight: Float[ArrayLike, "time series"],
    variance: Float[ArrayLike, "series series"],
) -> Float[Array, "series series"]:
    """Draw the unit lower triangular A in Aεₜ ~ N(0, diag(1/weightₜ)).

    Row i is the regression of εᵢ on minus the residuals before it (Cogley and Sargent 2005).

    Args:
        key: A random key.
        residual: ε.
        weight: The precisions of the shocks Aε.
        variance: The prior variances of A, or one number for all. Only those below the diagonal count.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     e = jax.random.normal(jax.random.key(0), (100, 3))
        ...     print(jvar.blocks.draw_triangle(jax.random.key(1), e, jnp.ones_like(e), 1.0)[0])
        [1. 0. 0.]
    """
    check = Arguments("draw_triangle", key)
    residual, weight = (
        check.array("residual", residual, "time series"),
        check.array("weight", weight, "time series"),
    )
    sd = jnp.tril(jnp.sqrt(check.number_or_array("variance", variance, "series series")), -1)
    noise, below = random.normal(key, sd.shape), jnp.zeros_like(sd)
    for start in range(0, len(sd), _BAND):
        band, known = slice(start, start + _BAND), slice(start + _BAND)
        below = below.at[band, known].set(
            draw_regression(
                noise[band, known], -residual[:, known], residual.T[band], weight.T[band], sd[band, known]
            )
        )
    return jnp.eye(len(sd)) + below
