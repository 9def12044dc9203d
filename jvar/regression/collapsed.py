"""The solver for large sparse models, which moves each coefficient together with its prior variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import solve_factored
from jvar.distributions.elementary import log
from jvar.distributions.gaussian import factor_posterior
from jvar.distributions.platforms import by_platform
from jvar.regression.base import BATCH_BYTES, Alternative, Solver
from jvar.regression.scan import Offers, Scanned
from jvar.regression.scan_kernel import scan_regressors
from jvar.regression.selection import largest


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

    Args:
        block: The number of coefficients in each equation that are drawn jointly. That draw costs block² × T.
        single_precision: Run the scan's sums in single precision.

    Example:
        >>> solver = jvar.regression.Collapsed(block=64)  # for jvar.fit(model, data, solver=solver)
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
        accept_key, noise_key, joint_key = random.split(key, 3)
        proposed, log_ratio, information = alternative or (variance, 0.0, None)
        information = weight @ jnp.square(design).T if information is None else information
        uniform = random.uniform(accept_key, variance.shape)
        widening = (1 + proposed * information) / (1 + variance * information)
        return _Factor(
            weight=weight,
            variance=variance,
            alternative=proposed,
            information=information,
            threshold=log(uniform**2 * widening) - 2 * log_ratio,
            noise=random.normal(noise_key, variance.shape),
            joint_noise=random.normal(joint_key, (len(variance), min(self.block, len(design)))),
        )

    def update(self, factor: _Factor, design: Array, residual: Array, current: Array) -> tuple[Array, Array]:
        scanned, accepted, weighted = self._scan(factor, design, residual, current)
        if self.single_precision:
            weighted = factor.weight * (residual - (scanned - current) @ design)
        variance = jnp.where(accepted, factor.alternative, factor.variance)
        return _draw_largest(factor, design, weighted, scanned, variance), accepted

    def _scan(self, factor: _Factor, design: Array, residual: Array, current: Array) -> Scanned:
        dtype = jnp.float32 if self.single_precision else residual.dtype
        kept = factor.variance / (1 + factor.variance * factor.information)
        proposed = factor.alternative / (1 + factor.alternative * factor.information)
        offers = Offers(current, factor.information, kept, proposed, factor.threshold, factor.noise)
        paths = (part.astype(dtype) for part in (design, factor.weight, factor.weight * residual))
        return scan_regressors(*paths, offers=offers)


def _draw_largest(factor: _Factor, design: Array, weighted: Array, current: Array, variance: Array) -> Array:
    chosen = largest(variance, factor.joint_noise.shape[1])
    sd, old = (jnp.take_along_axis(part, chosen, axis=1) for part in (jnp.sqrt(variance), current))

    def moments(equation: tuple[Array, ...]) -> tuple[Array, Array]:
        chosen, root_weight, weighted = equation
        columns = design.at[chosen].get(mode="promise_in_bounds")
        scaled = columns * root_weight
        return scaled @ scaled.T, columns @ weighted

    # A CPU does best to finish one equation while its columns are in the cache.
    gram, score = by_platform(
        (chosen, jnp.sqrt(factor.weight), weighted),
        cpu=lambda equations: jax.lax.map(moments, equations),
        gpu=jax.vmap(moments),
    )
    score += jnp.einsum("eij,ej->ei", gram, old)
    new = sd * solve_factored(factor_posterior(gram, sd), sd * score, factor.joint_noise)
    return jnp.put_along_axis(current, chosen, new, axis=1, inplace=False)
