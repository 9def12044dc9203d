"""The normal-inverse-Wishart posterior and marginal likelihood, given the hyperparameters.

The least-squares problem is solved by QR. Cross products would square its condition number, and series in levels
under tight dummy observations cannot afford that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.conjugate.hyperpriors import Vector
from jvar.conjugate.regression import Regression
from jvar.distributions.gamma import draw_log_gamma


class Posterior(NamedTuple):
    """With `root` = [[R, C], [0, Q]]: Σ ~ IW(QᵀQ, `freedom`), and R (B - B⁰)ᵀ/`sd` is C plus rows of N(0, Σ)."""

    root: Float[Array, "column column"]
    sd: Float[Array, " regressor"]
    freedom: Float[Array, ""]


def condition(vector: Vector, regression: Regression, on_data: bool = True) -> Posterior:
    """The distribution given the dummy observations and, if `on_data`, the data."""
    (sd, scale), (of_dummies, of_data) = regression.prior_at(vector), regression.weights(vector)
    observed = jnp.vstack(
        [regression.dummies * of_dummies[:, None], *[regression.data * of_data[:, None]] * on_data]
    )
    prior = jnp.diag(jnp.append(jnp.ones_like(sd), jnp.sqrt(scale)))
    root = jnp.linalg.qr(jnp.vstack([observed * jnp.append(sd, jnp.ones_like(scale)), prior]), mode="r")
    return Posterior(
        root, sd, jnp.asarray(regression.freedom + regression.dummy_rows + on_data * regression.rows)
    )


def log_marginal_likelihood(vector: Vector, regression: Regression) -> Float[Array, ""]:
    """The log density of the fitted rows in the data's units, given the first p rows and the dummies."""
    count = len(regression.scale)

    def log_normaliser(posterior: Posterior) -> Array:
        log_diagonal = jnp.log(jnp.abs(jnp.diagonal(posterior.root)))
        log_gamma = gammaln((posterior.freedom - np.arange(count)) / 2).sum()
        return (
            log_gamma - count * log_diagonal[:-count].sum() - posterior.freedom * log_diagonal[-count:].sum()
        )

    after, before = condition(vector, regression), condition(vector, regression, on_data=False)
    each_row = count * np.log(np.pi) / 2 + jnp.log(regression.units.scale).sum()
    scaling = count * regression.row_log_variance(vector).sum() / 2
    return log_normaliser(after) - log_normaliser(before) - regression.rows * each_row - scaling


def draw_posterior(
    key: PRNGKeyArray, posterior: Posterior
) -> tuple[Float[Array, "series regressor"], Float[Array, "series series"]]:
    """Draw B - B⁰ and Σ, the second by Bartlett's decomposition."""
    gamma_key, bartlett_key, noise_key = jax.random.split(key, 3)
    root, width = posterior.root, len(posterior.sd)
    count = len(root) - width
    chi = jnp.sqrt(2 * jnp.exp(draw_log_gamma(gamma_key, (posterior.freedom - np.arange(count)) / 2)))
    bartlett = jnp.tril(jax.random.normal(bartlett_key, (count, count)), -1) + jnp.diag(chi)
    spread = solve_triangular(bartlett, root[width:, width:], lower=True)
    target = root[:width, width:] + jax.random.normal(noise_key, (width, count)) @ spread
    return solve_triangular(root[:width, :width], target).T * posterior.sd, spread.T @ spread
