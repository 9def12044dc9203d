"""The steady state Ψdₜ of a VAR, given its lag coefficients and its errors' variances (Villani 2009).

With A₀ = I and Aₗ = -Bₗ, the errors are εₜ = Σₗ Aₗ(yₜ₋ₗ - Ψdₜ₋ₗ). They are linear in Ψ, which is therefore normal.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.dense import solve_factored
from jvar.distributions.gaussian import factor_posterior


def draw_steady_state(
    key: PRNGKeyArray,
    current: Float[Array, "term series"],
    sd: Float[Array, "term series"],
    terms: Float[Array, "time term lag"],
    polynomial: Float[Array, "lag shock series"],
    shocks: Float[Array, "time shock"],
    precision: Float[Array, "time shock"] | Float[Array, "time shock shock"],
) -> Float[Array, "term series"]:
    """Draw Ψ less its prior mean, under independent priors N(0, `sd`²).

    Args:
        key: A random key.
        current: The value at which the errors are `shocks`.
        sd: The prior standard deviations.
        terms: dₜ₋ₗ, from l = 0.
        polynomial: Aₗ, times any rotation that has been applied to `shocks`.
        shocks: The errors.
        precision: Theirs at each date: a matrix, or its diagonal if they are independent.
    """
    pairs = terms[:, :, :, None, None] * terms[:, None, None]
    # Summing over time first keeps the cost in the number of series at its cube, and not T times that.
    sums = jnp.tensordot(pairs, precision, (0, 0))
    if precision.ndim == 2:
        weighted, half = precision * shocks, jnp.einsum("albni,nik->albik", sums, polynomial)
    else:
        weighted = jnp.einsum("tih,th->ti", precision, shocks)
        half = jnp.einsum("albnih,nhk->albik", sums, polynomial)
    gram = jnp.einsum("lij,albik->ajbk", polynomial, half).reshape(sd.size, sd.size)
    score = jnp.einsum("ali,lij->aj", jnp.tensordot(terms, weighted, (0, 0)), polynomial).ravel()
    score, scale = score + gram @ current.ravel(), sd.ravel()
    standard = solve_factored(factor_posterior(gram, scale), scale * score, random.normal(key, scale.shape))
    return sd * standard.reshape(sd.shape)
