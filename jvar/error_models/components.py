"""Starts for factors and their loadings."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jvar import blocks
from jvar.distributions import random
from jvar.distributions.dense import eigenvectors
from jvar.regression.autoregression import autoregression_residuals

# A residual counts for at most this many of its usual size, so that one extreme date does not become a factor.
_CLIP = 4.0

_ITERATIONS = 150


def principal_components(
    key: PRNGKeyArray, residual: Float[Array, "time series"], rows: Float[Array, " time"], count: int
) -> tuple[Float[Array, "series factor"], Float[Array, "time factor"]]:
    """Loadings and factors from the residuals' largest principal components, which differ with the key.

    From random loadings, each factor attaches itself to some group of nearly equal series and stays there, and
    chains end with different groups. The dates are weighted by a Bayesian bootstrap, so that chains still start
    as far apart as the data leave the components uncertain.
    """
    size = jnp.sqrt(jnp.pi / 2) * (rows @ jnp.abs(residual)) / rows.sum() + 1e-150
    standard = rows[:, None] * jnp.clip(residual / size, -_CLIP, _CLIP)
    weight = -rows * jnp.log(random.uniform(key, rows.shape))
    vectors = eigenvectors((standard.T * weight) @ standard)[:, : -count - 1 : -1]
    spread = jnp.sqrt(jnp.sum(jnp.square(standard @ vectors), axis=0) / rows.sum()) + 1e-150
    factors = rows[:, None] * (residual / size) @ vectors / spread
    # With few series the components explain nearly all of some, whose own variances would then start at zero.
    share = 0.25 / jnp.maximum(jnp.sum(jnp.square(vectors), axis=1, keepdims=True), 0.25)
    return size[:, None] * share * vectors * spread, factors


def likeliest_loadings(
    series: Float[np.ndarray, "date series"], count: int, floor: float
) -> Float[np.ndarray, "series factor"]:
    """The loadings at the peak of the likelihood that lies uphill of the principal components, in the series' units.

    The likelihood is that of the autoregressions' residuals under constant variances, of which a share `floor` is
    each series' own. It has several peaks, and the components lie between them: chains that start there part ways.
    """
    residual = np.nan_to_num(autoregression_residuals(series))
    size = _CLIP * np.sqrt(np.pi / 2) * np.abs(residual).mean(axis=0)
    residual = residual.clip(-size, size)
    size = np.sqrt(np.mean(residual**2, axis=0)) + 1e-150
    standard = residual / size / np.sqrt(len(residual))
    _, values, vectors = np.linalg.svd(standard, full_matrices=False)
    loadings = np.pad((vectors.T * values)[:, :count], ((0, 0), (0, max(count - len(values), 0))))
    own = 1 - np.sum(loadings**2, axis=1)
    # The EM algorithm, with the factors' covariance left free and then folded into the loadings.
    for _ in range(_ITERATIONS):
        weighted = loadings / np.maximum(own, floor)[:, None]
        uncertainty = np.linalg.inv(np.eye(count) + loadings.T @ weighted)
        factors = standard @ weighted @ uncertainty
        root = np.linalg.cholesky(uncertainty + factors.T @ factors)
        loadings = np.linalg.solve(root, factors.T @ standard).T
        own = 1 - np.sum(loadings**2, axis=1)
    return size[:, None] * loadings


def scatter_about(
    key: PRNGKeyArray,
    centre: Float[np.ndarray, "series factor"],
    residual: Float[Array, "time series"],
    rows: Float[Array, " time"],
) -> tuple[Float[Array, "series factor"], Float[Array, "time factor"]]:
    """Loadings that differ from `centre` by about a standard error, and factors drawn given them."""
    loadings_key, factors_key = random.split(key)
    variance = rows @ jnp.square(residual) / rows.sum() + 1e-300
    own = jnp.maximum(variance - jnp.sum(jnp.square(centre), axis=1), variance / 20)
    loadings = centre + jnp.sqrt(variance / rows.sum())[:, None] * random.normal(loadings_key, centre.shape)
    return loadings, blocks.draw_factors(factors_key, residual, loadings, rows[:, None] / own, 1.0)
