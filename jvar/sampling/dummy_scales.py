"""Local scales under dummy observations, moved with an equation's coefficients integrated out.

Firm rows pin each coefficient to the others, so a scale cannot move given its coefficient. It is judged by the data's
likelihood given the rows: the marginal likelihood of both, over that of the rows alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import solve_factored, solve_lower
from jvar.distributions.gaussian import factor_posterior
from jvar.regression import Alternative, Solver
from jvar.regression.base import BATCH_BYTES
from jvar.regression.gram import GramDesign, gram_matrices, prepare_gram

# The most scales of an equation that a sweep tries. Each costs two factorisations of this size.
_TRIED = 16


class Likelihood(NamedTuple):
    """A log likelihood of coefficients d: `score`·d - d·`gram`·d/2."""

    gram: Float[Array, "k k"]
    score: Float[Array, " k"]

    def log_evidence(self, sd: Float[Array, " k"]) -> Float[Array, ""]:
        """The log of its mean under d ~ N(0, `sd`²)."""
        root, shift = factor_posterior(self.gram, sd), sd * self.score
        return shift @ solve_factored(root, shift) / 2 - jnp.log(jnp.diagonal(root)).sum()

    def of(self, kept: Int[Array, " kept"], sd: Float[Array, " k"]) -> "Likelihood":
        """That of the coefficients `kept`, with the others integrated out."""
        sd = sd.at[kept].set(0.0)
        root = factor_posterior(self.gram, sd)
        half = solve_lower(root, sd[:, None] * jnp.column_stack([self.gram[:, kept], self.score]))
        explained = half[:, :-1].T @ half
        return Likelihood(self.gram[kept][:, kept] - explained[:, :-1], self.score[kept] - explained[:, -1])


class _Factor(NamedTuple):
    weight: Float[Array, "equation row"]
    gram: Float[Array, "equation regressor regressor"]
    sd: Float[Array, "equation regressor"]
    offered: Float[Array, "equation regressor"]
    hurdle: Float[Array, "equation regressor"]
    tried: Int[Array, "equation tried"]
    noise: Float[Array, "equation regressor"]


class WithScales(Solver):
    """Tries other variances for some coefficients, and then draws all exactly. The last `dummies` rows are the prior's."""

    name = "precision"
    uses_alternative = True

    dummies: int

    def prepare(self, regressors: Array, equations: int) -> GramDesign:
        return prepare_gram(regressors, equations)

    def batch_size(self, rows: int, regressors: int) -> int:
        return BATCH_BYTES // (8 * regressors * (4 * regressors + rows))

    def factorise(
        self,
        key: PRNGKeyArray,
        design: GramDesign,
        weight: Array,
        variance: Array,
        alternative: Alternative | None,
    ) -> _Factor:
        assert alternative is not None
        uniform_key, noise_key = random.split(key)
        order, level = random.uniform(uniform_key, (2, *variance.shape))
        return _Factor(
            weight,
            gram_matrices(design, weight),
            jnp.sqrt(variance),
            jnp.sqrt(alternative.variance),
            jnp.log(level) - alternative.log_ratio,
            jnp.argsort(order, axis=1)[:, :_TRIED],
            random.normal(noise_key, variance.shape),
        )

    def update(
        self, factor: _Factor, design: GramDesign, residual: Array, current: Array
    ) -> tuple[Array, Bool[Array, "equation regressor"]]:
        x, first = design.matrix, len(design.matrix) - self.dummies

        def one(factor: _Factor, weighted: Array) -> tuple[Array, Array]:
            both = Likelihood(factor.gram, weighted @ x)
            rows = Likelihood(x[first:].T * factor.weight[first:] @ x[first:], weighted[first:] @ x[first:])
            accepted = _try_scales(both, rows, factor)
            sd = jnp.where(accepted, factor.offered, factor.sd)
            return sd * solve_factored(
                factor_posterior(both.gram, sd), sd * both.score, factor.noise
            ), accepted

        return jax.vmap(one)(factor, factor.weight * (residual + current @ x.T))


def _try_scales(both: Likelihood, rows: Likelihood, factor: _Factor) -> Bool[Array, " regressor"]:
    """Which of one equation's offers are taken, each given the outcome of those before it."""
    tried = factor.tried
    both, rows = both.of(tried, factor.sd), rows.of(tried, factor.sd)
    offered, hurdle = factor.offered[tried], factor.hurdle[tried]

    def height(sd: Array) -> Array:
        return both.log_evidence(sd) - rows.log_evidence(sd)

    def step(current: tuple[Array, Array], place: Array) -> tuple[tuple[Array, Array], Array]:
        sd = current[0].at[place].set(offered[place])
        offer = sd, height(sd)
        taken = offer[1] - current[1] > hurdle[place]
        return jax.tree.map(lambda new, old: jnp.where(taken, new, old), offer, current), taken

    start = factor.sd[tried]
    _, taken = jax.lax.scan(step, (start, height(start)), jnp.arange(len(tried)))
    return jnp.zeros(len(factor.sd), bool).at[tried].set(taken)
