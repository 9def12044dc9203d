"""A move of the factors into each other, with their loadings integrated out.

Many series pin the factors given the loadings, and the loadings given the factors. So draws in turn hardly change
which mixtures of the common shocks are called the factors, although only their volatilities and the loadings' prior
decide that.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jvar.blocks.log_variance import Path
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.elementary import log

Loadings = Float[Array, "series factor"]
Factors = Float[Array, "time factor"]


def shear_factors(
    key: PRNGKeyArray,
    residual: Path,
    loadings: Loadings,
    factors: Factors,
    weights: tuple[Path, Factors],
    variance: Loadings,
    other: tuple[Loadings, Loadings],
) -> tuple[Loadings, Factors, Bool[Array, "series factor"]]:
    """New loadings and factors, and where the `other` prior variance was accepted.

    `weights` are the precisions of the series' own shocks and of the factors. `other` holds proposed variances, with
    their log ratios of prior to proposal: a loading that its prior holds at zero would hold the factors too.

    For each factor j in turn, with its loadings integrated out, their variances move, and cᵢfⱼ is added to every other
    factor i. That keeps volume, and c is Gaussian. Then the loadings are drawn.
    """
    (own, common), count = weights, loadings.shape[1]
    accept_key, shear_key, loadings_key = random.split(key, 3)
    threshold = log(random.uniform(accept_key, loadings.shape)) - other[1]

    def visit(current: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (loadings, factors), (this, kept, offered, threshold, shear_noise, noise) = current, given
        factor, rest = factors @ this, loadings * (1 - this)
        information, score = jnp.square(factor) @ own, factor @ (own * (residual - factors @ rest.T))

        def evidence(variance: Array) -> Array:
            spread = 1 + variance * information
            return (jnp.square(score) * variance / spread - log(spread)) / 2

        accepted = evidence(offered) - evidence(kept) > threshold
        variance = jnp.where(accepted, offered, kept)
        held = 1 / (1 + variance * information)
        precision = (rest.T * (held * information)) @ rest + jnp.diag(jnp.square(factor) @ common + this)
        slope = (held * score) @ rest - factor @ (common * factors)
        shear = (1 - this) * solve_factored(cholesky(precision), slope, shear_noise)
        column = variance * held * (score - information * (rest @ shear)) + jnp.sqrt(variance * held) * noise
        return (rest + jnp.outer(column, this), factors + jnp.outer(factor, shear)), accepted

    noises = random.normal(shear_key, (count, count)), random.normal(loadings_key, loadings.T.shape)
    each = jnp.eye(count), variance.T, other[0].T, threshold.T, *noises
    (loadings, factors), accepted = jax.lax.scan(visit, (loadings, factors), each)
    return loadings, factors, accepted.T
