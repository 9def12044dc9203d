"""Exact gamma and beta draws."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import log


def draw_log_gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """Draw log x, for x ~ Gamma(shape, 1), by the method of Marsaglia and Tsang (2000).

    The whole array is proposed at once until every element is accepted. `jax.random.gamma` loops over
    elements, and is many times slower on large arrays.
    """
    # Gamma(a) is Gamma(a + 1) U^(1/a), which serves shapes below one without underflow.
    offset = shape + 2 / 3
    boost_key, loop_key = random.split(key)

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, value, pending = carry
        key, normal_key, uniform_key = random.split(key, 3)
        normal = random.normal(normal_key, shape.shape)
        log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * offset))
        bound = normal**2 / 2 + offset * (log_cube - jnp.expm1(log_cube))
        accepted = pending & (log(random.uniform(uniform_key, shape.shape)) < bound)
        return key, jnp.where(accepted, log_cube, value), pending & ~accepted

    start = loop_key, jnp.zeros_like(offset), jnp.isfinite(offset) & (shape > 0)
    _, log_cube, _ = jax.lax.while_loop(lambda carry: carry[2].any(), attempt, start)
    return log(offset) + log_cube + log(random.uniform(boost_key, shape.shape)) / shape


def draw_logit_beta(key: PRNGKeyArray, successes: Array, failures: Array) -> Array:
    """Draw log(x / (1 - x)), for x ~ Beta(successes, failures)."""
    first, second = draw_log_gamma(key, jnp.stack([successes, failures]))
    return first - second
