"""Batches of Gaussian draws that are stated by their precision."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.platforms import cpu_barrier


def factor_posterior(
    gram: Float[Array, "*batch k k"], sd: Float[Array, "*batch k"]
) -> Float[Array, "*batch k k"]:
    """The lower Cholesky factor of I + SGS, where G is the data's precision and S = diag(sd) the prior's root.

    This form survives prior variances that span forty orders of magnitude, or are zero; G + S⁻² does not.
    """
    scaled = gram * sd[..., :, None] * sd[..., None, :]
    return cholesky(scaled + jnp.eye(sd.shape[-1]))


def draw_regression(
    noise: Float[Array, "batch k"],
    regressors: Float[Array, "row k"],
    response: Float[Array, "batch row"],
    weight: Float[Array, "batch row"],
    sd: Float[Array, "batch k"],
) -> Float[Array, "batch k"]:
    """Draw the coefficients of small weighted regressions that share regressors, under priors N(0, sd²)."""
    # XLA would fold a transposition of the weights into the product, and then take a slow route.
    root = factor_posterior(weighted_gram(regressors, cpu_barrier(weight)), sd)
    return sd * solve_factored(root, sd * ((weight * response) @ regressors), noise)


def weighted_gram(
    regressors: Float[Array, "row k"], weight: Float[Array, "batch row"]
) -> Float[Array, "batch k k"]:
    """XᵀWX for each row of weights, by one matrix product."""
    rows, k = regressors.shape
    pairs = (regressors[:, :, None] * regressors[:, None, :]).reshape(rows, k * k)
    return (weight @ pairs).reshape(len(weight), k, k)
