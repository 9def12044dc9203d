"""The normal-inverse-Wishart posterior and marginal likelihood, given the hyperparameters.

The least-squares problem is solved by QR, since cross products square its condition number. Under a common volatility
it is solved several times in each sweep, and then by cross products, as the other solvers do.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.conjugate.by_rows import RowPosterior, condition_rows, draw_by_rows, log_determinants
from jvar.conjugate.hyperpriors import Vector
from jvar.conjugate.regression import Regression
from jvar.distributions import random
from jvar.distributions.gamma import draw_log_gamma

Draw = tuple[Float[Array, "series regressor"], Float[Array, "series series"]]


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
    observed *= jnp.append(sd, jnp.ones_like(scale))
    prior = jnp.append(jnp.ones_like(sd), scale)
    if regression.log_variance is None:
        root = jnp.linalg.qr(jnp.vstack([observed, jnp.diag(jnp.sqrt(prior))]), mode="r")
    else:
        root = jnp.linalg.cholesky(observed.T @ observed + jnp.diag(prior), symmetrize_input=False).T
    return Posterior(
        root, sd, jnp.asarray(regression.freedom + regression.dummy_rows + on_data * regression.rows)
    )


def factorise(vector: Vector, regression: Regression) -> tuple[Float[Array, ""], Posterior | RowPosterior]:
    """`log_marginal_likelihood`, and the posterior in the form that suits the regression."""
    count, freedom = len(regression.scale), regression.freedom + regression.dummy_rows
    if regression.gram is None:
        posterior = condition(vector, regression)
        roots = condition(vector, regression, on_data=False).root, posterior.root
        first, second = (jnp.log(jnp.abs(jnp.diagonal(root))) for root in roots)
        precision, before, after = (
            (second - first)[:-count].sum(),
            first[-count:].sum(),
            second[-count:].sum(),
        )
    else:
        posterior = condition_rows(vector, regression)
        precision, before, after = log_determinants(posterior, regression)

    def log_normaliser(freedom: Any, log_determinant: Array) -> Array:
        return gammaln((freedom - np.arange(count)) / 2).sum() - freedom * log_determinant

    ratio = log_normaliser(freedom + regression.rows, after) - log_normaliser(freedom, before)
    each_row = count * np.log(np.pi) / 2 + jnp.log(regression.units.scale).sum()
    scaling = regression.row_log_variance(vector).sum() / 2
    return ratio - regression.rows * each_row - count * (precision + scaling), posterior


def log_marginal_likelihood(vector: Vector, regression: Regression) -> Float[Array, ""]:
    """The log density of the fitted rows in the data's units, given the first p rows and the dummies."""
    return factorise(vector, regression)[0]


def draw_posterior(key: PRNGKeyArray, posterior: Posterior) -> Draw:
    """Draw B - B⁰ and Σ."""
    gamma_key, bartlett_key, noise_key = jax.random.split(key, 3)
    root, width = posterior.root, len(posterior.sd)
    spread = _draw_spread(gamma_key, bartlett_key, root[width:, width:], posterior.freedom)
    target = root[:width, width:] + jax.random.normal(noise_key, (width, len(spread))) @ spread
    return solve_triangular(root[:width, :width], target).T * posterior.sd, spread.T @ spread


def draw_factorised(key: PRNGKeyArray, posterior: Posterior | RowPosterior, regression: Regression) -> Draw:
    """The same from what `factorise` returned."""
    if isinstance(posterior, Posterior):
        return draw_posterior(key, posterior)
    gamma_key, bartlett_key, noise_key = random.split(key, 3)
    freedom = regression.freedom + regression.dummy_rows + regression.rows
    spread = _draw_spread(gamma_key, bartlett_key, posterior.root, freedom)
    return draw_by_rows(noise_key, posterior, spread, regression), spread.T @ spread


def _draw_spread(gamma_key: PRNGKeyArray, normal_key: PRNGKeyArray, root: Array, freedom: Any) -> Array:
    """A C with CᵀC ~ IW(`root`ᵀ `root`, `freedom`), by Bartlett's decomposition."""
    chi = jnp.sqrt(2 * jnp.exp(draw_log_gamma(gamma_key, (freedom - np.arange(len(root))) / 2)))
    bartlett = jnp.tril(jax.random.normal(normal_key, root.shape), -1) + jnp.diag(chi)
    return solve_triangular(bartlett, root, lower=True)
