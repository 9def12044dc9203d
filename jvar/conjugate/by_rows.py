"""The conjugate posterior from the covariance of the rows, which is cheaper where they are fewer than the columns.

With the rows A = [dummies; data] weighted, and scaled by the prior's `sd`, the responses Y have the covariance
(I + AAᵀ) ⊗ Σ. The dummies come first, so one Cholesky factor serves the distributions before and after the data.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.conjugate.hyperpriors import Vector
from jvar.conjugate.regression import Regression
from jvar.distributions import random


class RowPosterior(NamedTuple):
    """LLᵀ = I + AAᵀ for L = `lower`, `white` is L⁻¹Y, and Σ ~ IW(QᵀQ, ·) for Q = `root`."""

    lower: Float[Array, "row row"]
    white: Float[Array, "row series"]
    root: Float[Array, "series series"]
    weight: Float[Array, " row"]
    sd: Float[Array, " regressor"]
    scale: Float[Array, " series"]


def condition_rows(vector: Vector, regression: Regression) -> RowPosterior:
    """The distribution given the dummy observations and the data."""
    assert regression.gram is not None
    (sd, scale), weight = regression.prior_at(vector), jnp.concatenate(regression.weights(vector))
    gram = (jnp.exp(2 * vector[0]) * regression.gram[0] + regression.gram[1]) / regression.factor(vector)
    lower = jnp.linalg.cholesky(
        jnp.eye(len(weight)) + gram * jnp.outer(weight, weight), symmetrize_input=False
    )
    white = solve_triangular(lower, _stacked(regression, np.s_[len(sd) :]) * weight[:, None], lower=True)
    return RowPosterior(lower, white, _root(scale, white), weight, sd, scale)


def log_determinants(posterior: RowPosterior, regression: Regression) -> tuple[Array, Array, Array]:
    """Half the log determinants of the factor by which the data raise the precision, and of Σ's scale before and after."""
    dummies, scale = len(regression.dummies), posterior.scale
    before = jnp.diagonal(_root(scale, posterior.white[:dummies])) if dummies else jnp.sqrt(scale)
    diagonals = jnp.diagonal(posterior.lower)[dummies:], before, jnp.diagonal(posterior.root)
    precision, before, after = (jnp.log(one).sum() for one in diagonals)
    return precision, before, after


def draw_by_rows(
    key: PRNGKeyArray, posterior: RowPosterior, spread: Float[Array, "series series"], regression: Regression
) -> Float[Array, "series regressor"]:
    """B - B⁰ given Σ = `spread`ᵀ `spread`, by the method of Bhattacharya, Chakraborty and Mallick (2016)."""
    lower, white, _, weight, sd, _ = posterior
    rows = _stacked(regression, np.s_[: len(sd)]) * weight[:, None] * sd
    noise = random.normal(key, (len(sd) + len(rows), len(spread))) @ spread
    prior, error = noise[: len(sd)], noise[len(sd) :]
    gap = white - solve_triangular(lower, rows @ prior + error, lower=True)
    return (prior.T + solve_triangular(lower, gap, lower=True, trans=1).T @ rows) * sd


def _stacked(regression: Regression, columns: slice) -> Array:
    return jnp.vstack([regression.dummies[:, columns], regression.data[:, columns]])


def _root(scale: Array, white: Array) -> Array:
    return jnp.linalg.cholesky(jnp.diag(scale) + white.T @ white, symmetrize_input=False).T
