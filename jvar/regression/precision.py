"""The exact solver for equations with no more regressors than rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import solve_factored
from jvar.distributions.gaussian import factor_posterior
from jvar.regression.base import BATCH_BYTES, Alternative, Solver
from jvar.regression.gram import GramDesign, gram_matrices, prepare_gram


class _Factor(NamedTuple):
    root: Float[Array, "equation regressor regressor"]
    weight: Float[Array, "equation time"]
    sd: Float[Array, "equation regressor"]
    noise: Float[Array, "equation regressor"]


class Precision(Solver):
    """Draws d ~ N(P⁻¹XᵀWz, P⁻¹), P = XᵀWX + V⁻¹, in O(TK² + K³) for each equation.

    W and V are the diagonal matrices of the weights and of the prior variances, for T rows and K regressors.
    `fit(solver="precision")` uses it, and `jvar.blocks.draw_precision` is the same draw as one function.

    Example:
        >>> jvar.regression.Precision().name
        'precision'
    """

    name = "precision"

    def prepare(self, regressors: Array, equations: int) -> GramDesign:
        return prepare_gram(regressors, equations)

    def batch_size(self, rows: int, regressors: int) -> int:
        return BATCH_BYTES // (8 * regressors * (2 * regressors + rows))

    def factorise(
        self,
        key: PRNGKeyArray,
        design: GramDesign,
        weight: Array,
        variance: Array,
        alternative: Alternative | None,
    ) -> _Factor:
        sd = jnp.sqrt(variance)
        root = factor_posterior(gram_matrices(design, weight), sd)
        return _Factor(root, weight, sd, random.normal(key, sd.shape))

    def update(
        self, factor: _Factor, design: GramDesign, residual: Array, current: Array
    ) -> tuple[Array, None]:
        response = residual + current @ design.matrix.T
        shift = factor.sd * ((factor.weight * response) @ design.matrix)
        return factor.sd * solve_factored(factor.root, shift, factor.noise), None
