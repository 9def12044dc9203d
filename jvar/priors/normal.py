"""Priors that learn nothing."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jvar.priors.base import Layout, Prior, PriorState
from jvar.settings import require_number


class Normal(Prior):
    """d ~ N(0, sd²), independently.

    Args:
        sd: The standard deviation of each coefficient about its prior mean.

    Example:
        >>> model = jvar.VAR(1, prior=jvar.Normal(0.5), errors=jvar.FactorSV(2, loadings=jvar.Normal(1)))
    """

    sd: float = 10.0

    def __check_init__(self) -> None:
        require_number("sd", self.sd)

    def prepare(self, layout: Layout) -> np.ndarray:
        return layout.mask

    def variance(self, state: PriorState, context: Array) -> Array:
        return jnp.full(context.shape, float(self.sd) ** 2)


class Fixed(Prior):
    """Holds the lag coefficients at their prior mean. Intercepts and exogenous terms are still estimated.

    That is d = 0. With `prior_mean=1`, as here, the series are random walks with drift.

    Example:
        >>> model = jvar.VAR(1, prior=jvar.Fixed(), errors=jvar.FactorSV(), prior_mean=1)
    """

    holds_fixed = True

    def prepare(self, layout: Layout) -> np.ndarray:
        return layout.mask

    def variance(self, state: PriorState, context: Array) -> Array:
        return jnp.zeros(context.shape)
