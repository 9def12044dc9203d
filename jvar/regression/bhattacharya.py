"""The exact solver for equations with more regressors than rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import solve_factored
from jvar.distributions.gaussian import factor_posterior
from jvar.regression.base import BATCH_BYTES, Alternative, Solver
from jvar.regression.gram import GramDesign, gram_matrices, prepare_gram


class _Factor(NamedTuple):
    root: Float[Array, "equation time time"]
    root_weight: Float[Array, "equation time"]
    variance: Float[Array, "equation regressor"]
    prior_draw: Float[Array, "equation regressor"]
    noise: Float[Array, "equation time"]


class Bhattacharya(Solver):
    """Draws d ~ N(P⁻¹XᵀWz, P⁻¹), P = XᵀWX + V⁻¹, in O(T²K + T³) for each equation.

    With X̃ = W^½X, u ~ N(0, V) and δ ~ N(0, I), the draw is d = u + VX̃ᵀ(X̃VX̃ᵀ + I)⁻¹(W^½z - X̃u - δ).
    Bhattacharya, Chakraborty and Mallick (2016), Algorithm 1.

    W and V are the diagonal matrices of the weights and of the prior variances, for T rows and K regressors.
    `fit(solver="bhattacharya")` uses it, and `jvar.blocks.draw_bhattacharya` is the same draw as one function.

    Example:
        >>> jvar.regression.Bhattacharya().name
        'bhattacharya'
    """

    name = "bhattacharya"

    def prepare(self, regressors: Array, equations: int) -> GramDesign:
        return prepare_gram(regressors.T, equations)

    def batch_size(self, rows: int, regressors: int) -> int:
        return 4 * BATCH_BYTES // (8 * rows * (2 * rows + regressors))

    def factorise(
        self,
        key: PRNGKeyArray,
        design: GramDesign,
        weight: Array,
        variance: Array,
        alternative: Alternative | None,
    ) -> _Factor:
        prior_key, noise_key = random.split(key)
        root_weight = jnp.sqrt(weight)
        return _Factor(
            root=factor_posterior(gram_matrices(design, variance), root_weight),
            root_weight=root_weight,
            variance=variance,
            prior_draw=jnp.sqrt(variance) * random.normal(prior_key, variance.shape),
            noise=random.normal(noise_key, weight.shape),
        )

    def update(
        self, factor: _Factor, design: GramDesign, residual: Array, current: Array
    ) -> tuple[Array, None]:
        gap = factor.root_weight * (residual + (current - factor.prior_draw) @ design.matrix) - factor.noise
        solved = factor.root_weight * solve_factored(factor.root, gap)
        return factor.prior_draw + factor.variance * (solved @ design.matrix.T), None
