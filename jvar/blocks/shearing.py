"""Moves that add a multiple of some series x to every factor, with the coefficients of x integrated out.

Many series pin the factors given the rest, and the factors pin the rest. So draws in turn hardly change which mixtures
of the common shocks are called the factors, nor how much of them the intercepts and lags explain, although the data say
little of either. Adding cx to the factors keeps volume, and c is Gaussian.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jvar.blocks.log_variance import Path
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.elementary import log

Loadings = Float[Array, "series factor"]
Factors = Float[Array, "time factor"]

# The most regressors that are added to the factors in one sweep.
_SHIFTED = 6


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

    Each factor is the x of the others in turn. Its loadings' variances move first, and its loadings are drawn last.
    """
    (own, common), count = weights, loadings.shape[1]
    accept_key, shear_key, loadings_key = random.split(key, 3)
    threshold = log(random.uniform(accept_key, loadings.shape)) - other[1]

    def visit(current: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (loadings, factors), (this, kept, offered, threshold, *noises) = current, given
        factor, rest = factors @ this, loadings * (1 - this)
        information, score = jnp.square(factor) @ own, factor @ (own * (residual - factors @ rest.T))

        def evidence(variance: Array) -> Array:
            spread = 1 + variance * information
            return (jnp.square(score) * variance / spread - log(spread)) / 2

        accepted = evidence(offered) - evidence(kept) > threshold
        regression = information, score, jnp.where(accepted, offered, kept)
        shear, column = _draw(noises, factor, regression, rest, factors, common, 1 - this)
        return (rest + jnp.outer(column, this), factors + jnp.outer(factor, shear)), accepted

    noises = random.normal(shear_key, (count, count)), random.normal(loadings_key, loadings.T.shape)
    each = jnp.eye(count), variance.T, other[0].T, threshold.T, *noises
    (loadings, factors), accepted = jax.lax.scan(visit, (loadings, factors), each)
    return loadings, factors, accepted.T


def shift_factors(
    key: PRNGKeyArray,
    coef: Float[Array, "series regressor"],
    regressors: Float[Array, "time regressor"],
    residual: Path,
    variance: Float[Array, "series regressor"],
    loadings: Loadings,
    factors: Factors,
    weights: tuple[Path, Factors],
) -> tuple[Float[Array, "series regressor"], Factors]:
    """New coefficients and factors. The x are the regressors that the prior's `variance` admits to most equations."""
    (own, common), (shift_key, coef_key) = weights, random.split(key)
    # The choice must not depend on the coefficients, nor on the factors.
    signal = variance * jnp.outer(own.mean(axis=0), jnp.square(regressors).sum(axis=0))
    reach = (own.mean(axis=0) * jnp.square(loadings).sum(axis=1)) @ (signal / (1 + signal))
    chosen = jax.lax.top_k(reach.astype(jnp.float32), min(_SHIFTED, len(reach)))[1]

    def visit(current: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (shocks, factors), (x, old, variance, *noises) = current, given
        information = jnp.square(x) @ own
        regression = information, x @ (own * shocks) + information * old, variance
        shift, new = _draw(noises, x, regression, loadings, factors, common, jnp.ones(factors.shape[1]))
        return (shocks - jnp.outer(x, loadings @ shift + new - old), factors + jnp.outer(x, shift)), new

    noises = (
        random.normal(shift_key, (len(chosen), factors.shape[1])),
        random.normal(coef_key, (len(chosen), len(coef))),
    )
    each = regressors[:, chosen].T, coef[:, chosen].T, variance[:, chosen].T, *noises
    (_, factors), new = jax.lax.scan(visit, (residual - factors @ loadings.T, factors), each)
    return coef.at[:, chosen].set(new.T), factors


def _draw(
    noises: Sequence[Array],
    x: Float[Array, " time"],
    regression: tuple[Array, Array, Array],
    loadings: Loadings,
    factors: Factors,
    common: Factors,
    moving: Float[Array, " factor"],
) -> tuple[Float[Array, " factor"], Float[Array, " series"]]:
    """The c of the `moving` factors, and then each series' coefficient of x.

    `regression` holds Σwx², Σwxe and the prior variance of each series, where e is its own shock plus its term in x.
    """
    information, score, variance = regression
    held, size = 1 / (1 + variance * information), jnp.square(x) @ common
    # A regressor that is zero throughout moves nothing.
    precision = (loadings.T * (held * information)) @ loadings + jnp.diag(jnp.where(size > 0, size, 1.0))
    slope = (held * score) @ loadings - x @ (common * factors)
    shift = moving * solve_factored(cholesky(precision), slope, noises[0])
    mean = variance * held * (score - information * (loadings @ shift))
    return shift, mean + jnp.sqrt(variance * held) * noises[1]
