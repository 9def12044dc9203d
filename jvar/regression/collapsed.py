"""The solver for large sparse models, which moves each coefficient together with its prior variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jvar.distributions.dense import solve_factored
from jvar.distributions.gaussian import factor_posterior
from jvar.regression.base import BATCH_BYTES, Alternative, Solver


class _Factor(NamedTuple):
    weight: Float[Array, "equation time"]
    variance: Float[Array, "equation regressor"]
    alternative: Float[Array, "equation regressor"]
    information: Float[Array, "equation regressor"]
    threshold: Float[Array, "equation regressor"]
    noise: Float[Array, "equation regressor"]
    joint_noise: Float[Array, "equation block"]


class Collapsed(Solver):
    """A Markov move on coefficients and their prior variances, in O(TK) for each equation.

    A scan over regressors offers each coefficient an alternative variance v, judged with the coefficient
    integrated out, and then redraws it. So a coefficient switches on or off in one step. With
    s = Σ w x² and r = Σ w x (residual + x d), the likelihood of v is (1 + vs)^-½ exp(½ r²v / (1 + vs)).

    Then the `block` coefficients of largest variance are drawn jointly, which undoes the correlation that
    one-at-a-time moves leave. The choice looks at the variances alone; a choice by d would not be valid.

    With `single_precision`, the scan's sums over time run in single precision. They concern residuals
    that are formed afresh in double precision before each of the two moves, so errors do not build up.
    """

    name = "collapsed"
    uses_alternative = True

    block: int = 32
    single_precision: bool = False

    def prepare(self, regressors: Array, equations: int) -> Float[Array, "regressor time"]:
        return regressors.T

    def batch_size(self, rows: int, regressors: int) -> int:
        return BATCH_BYTES // (8 * (2 * self.block * rows + 16 * regressors))

    def factorise(
        self,
        key: PRNGKeyArray,
        design: Array,
        weight: Array,
        variance: Array,
        alternative: Alternative | None,
    ) -> _Factor:
        accept_key, noise_key, joint_key = jax.random.split(key, 3)
        information = weight @ jnp.square(design).T
        proposed, log_ratio = (variance, 0.0) if alternative is None else alternative
        uniform = jax.random.uniform(accept_key, variance.shape)
        widening = (1 + proposed * information) / (1 + variance * information)
        return _Factor(
            weight=weight,
            variance=variance,
            alternative=proposed,
            information=information,
            threshold=jnp.log(uniform**2 * widening) - 2 * log_ratio,
            noise=jax.random.normal(noise_key, variance.shape),
            joint_noise=jax.random.normal(joint_key, (len(variance), min(self.block, len(design)))),
        )

    def update(self, factor: _Factor, design: Array, residual: Array, current: Array) -> tuple[Array, Array]:
        scanned, accepted = self._scan(factor, design, residual, current)
        variance = jnp.where(accepted, factor.alternative, factor.variance)
        return _draw_largest(
            factor, design, residual - (scanned - current) @ design, scanned, variance
        ), accepted

    def _scan(
        self, factor: _Factor, design: Array, residual: Array, current: Array
    ) -> tuple[Float[Array, "equation regressor"], Bool[Array, "equation regressor"]]:
        dtype = jnp.float32 if self.single_precision else residual.dtype
        weight = factor.weight.astype(dtype)
        kept = factor.variance / (1 + factor.variance * factor.information)
        proposed = factor.alternative / (1 + factor.alternative * factor.information)

        def visit(weighted: Array, column: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            x, old, information, kept, proposed, threshold, noise = column
            score = (weighted @ x).astype(old.dtype) + information * old
            accepted = score**2 * (proposed - kept) > threshold
            posterior_variance = jnp.where(accepted, proposed, kept)
            new = posterior_variance * score + jnp.sqrt(posterior_variance) * noise
            return weighted - weight * x * (new - old).astype(dtype)[:, None], (new, accepted)

        columns = current, factor.information, kept, proposed, factor.threshold, factor.noise
        start = (factor.weight * residual).astype(dtype)
        _, (new, accepted) = jax.lax.scan(visit, start, (design.astype(dtype), *(part.T for part in columns)))
        return new.T, accepted.T


def _draw_largest(factor: _Factor, design: Array, residual: Array, current: Array, variance: Array) -> Array:
    # `top_k` is several times faster in single precision, and any rule that sees only the variances is valid.
    _, chosen = jax.lax.top_k(variance.astype(jnp.float32), factor.joint_noise.shape[1])
    sd = jnp.sqrt(jnp.take_along_axis(variance, chosen, axis=1))
    root_weight = jnp.sqrt(factor.weight)
    columns = design[chosen] * root_weight[:, None, :]
    gram = jnp.einsum("ekt,elt->ekl", columns, columns)
    shift = jnp.einsum("ekt,et->ek", columns, root_weight * residual)
    shift += jnp.einsum("ekl,el->ek", gram, jnp.take_along_axis(current, chosen, axis=1))
    new = sd * solve_factored(factor_posterior(gram, sd), sd * shift, factor.joint_noise)
    return jnp.put_along_axis(current, chosen, new, axis=1, inplace=False)
