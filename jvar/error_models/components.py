"""A start for factors and their loadings."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import eigenvectors

# A residual counts for at most this many of its usual size, so that one extreme date does not become a factor.
_CLIP = 4.0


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
