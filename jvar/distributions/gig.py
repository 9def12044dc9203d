"""The generalised inverse Gaussian, GIG(λ, χ, ψ) ∝ x^(λ-1) exp(-(χ/x + ψx)/2)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log

_TINY = 1e-300


def update_log_gig(
    key: PRNGKeyArray,
    current: Array,
    order: ArrayLike,
    log_chi: ArrayLike,
    log_psi: ArrayLike,
    lower: ArrayLike = -jnp.inf,
) -> Array:
    """Move log x under GIG(order, χ, ψ), truncated to log x ≥ `lower`. χ or ψ may be zero.

    This is one round of rejection sampling from a three-piece envelope (Devroye 2014), and keeps
    `current` on rejection. The chance of acceptance, about 85%, does not depend on `current`, so the move
    leaves the distribution invariant. Unlike a loop until acceptance, its cost is fixed.
    """
    # About its mode, and mirrored if the order is negative, log x has the log density
    # f(x) = -a (e^x - 1 - x) - b (e^-x - 1 + x), where a - b = |order| and ab = χψ/4.
    product = jnp.maximum(exp(jnp.add(log_chi, log_psi)), _TINY)
    a = (jnp.abs(order) + jnp.sqrt(jnp.square(order) + product)) / 2
    b = jnp.maximum(product / (4 * a), _TINY)
    mirrored = jnp.less(order, 0)
    mode = jnp.where(mirrored, log_chi - log(2 * a), log(2 * a) - log_psi)

    def density_and_slope(x: Array) -> tuple[Array, Array]:
        up = exp(x)
        return -a * (up - 1 - x) - b * (1 / up - 1 + x), -a * (up - 1) + b * (1 / up - 1)

    # The envelope touches f near f = -1 on each side. Any tangents are valid, because f is concave.
    spread = jnp.sqrt(2 / (a + b))
    right = log(1 + 1 / (a + b) + spread)
    left = -jnp.minimum(1 / a + spread, log(1 + 1 / b + jnp.sqrt(2 / b)))
    right_height, right_slope = density_and_slope(right)
    left_height, left_slope = density_and_slope(left)
    start, stop = left - left_height / left_slope, right - right_height / right_slope
    left_mass, flat_mass, right_mass = 1 / left_slope, stop - start, -1 / right_slope

    position, level = random.uniform(key, (2, *current.shape))
    along = position * (left_mass + flat_mass + right_mass) - left_mass
    in_left, in_right = along < 0, along > flat_mass
    envelope = jnp.where(
        in_left, 1 + along / left_mass, jnp.where(in_right, 1 - (along - flat_mass) / right_mass, 1.0)
    )
    log_envelope = log(envelope)
    x = jnp.where(
        in_left,
        start + left_mass * log_envelope,
        jnp.where(in_right, stop - right_mass * log_envelope, start + along),
    )
    proposal = mode + jnp.where(mirrored, -x, x)
    accepted = (level * envelope < exp(density_and_slope(x)[0])) & (proposal >= lower)
    # A rejection must not hide arguments that are not numbers.
    return jnp.where(accepted | jnp.isnan(mode), proposal, current)


def draw_log_gig_half(key: PRNGKeyArray, root_chi: Array) -> Array:
    """Draw log x exactly, for x ~ GIG(½, χ, 1), whose reciprocal is inverse Gaussian.

    Michael, Schucany and Haas (1976), rearranged so that no difference of large terms is taken.
    """
    normal_key, uniform_key = random.split(key)
    square = jnp.square(random.normal(normal_key, root_chi.shape))
    larger = root_chi + square / 2 + jnp.sqrt(square * (root_chi + square / 4))
    keep = random.uniform(uniform_key, root_chi.shape) * (larger + root_chi) <= larger
    return log(jnp.where(keep, larger, root_chi * (root_chi / larger)))
