"""The concentration `a` of gamma-distributed local scales, when it is learned."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar.blocks.scales import log_mass_above
from jvar.distributions.grid import update_on_grid
from jvar.settings import require_number

LEARN = "learn"
START = math.log(0.2)

# The hyperprior is log-uniform between these.
_LOWEST, _HIGHEST = math.log(1e-3), 0.0


def require_concentration(a: Any) -> None:
    """Refuse anything but a positive number or "learn"."""
    if a != LEARN:
        require_number("a", a, subject=f"a, unless it is {LEARN!r},")


def update_log_concentration(
    key: PRNGKeyArray,
    log_a: Array,
    size: Array,
    total_log_scale: Array,
    log_rate: ArrayLike,
    lower: float,
    log_rate_prior: Callable[[Array], ArrayLike] = lambda log_a: 0.0,
) -> Array:
    """Move each group's log a, given its `size` scales from Gamma(a, rate) truncated to logs above `lower`."""

    def log_density(log_a: Array) -> Array:
        a = jnp.exp(log_a)
        normaliser = a * log_rate - gammaln(a) - log_mass_above(a, jnp.add(lower, log_rate))
        height = size * normaliser + a * total_log_scale + log_rate_prior(log_a)
        return jnp.where((log_a >= _LOWEST) & (log_a <= _HIGHEST), height, -jnp.inf)

    return update_on_grid(key, log_a, log_density, 1.5 / jnp.sqrt(size + 1))
