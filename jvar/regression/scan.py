"""The collapsed solver's scan over regressors, in plain JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jvar.distributions.platforms import cpu_barrier


class Offers(NamedTuple):
    """What the scan needs to know of each coefficient, as (equation, regressor).

    `kept` and `proposed` are its conditional variances under the current prior variance and under the alternative.
    """

    current: Array
    information: Array
    kept: Array
    proposed: Array
    threshold: Array
    noise: Array


Scanned = tuple[
    Float[Array, "equation regressor"], Bool[Array, "equation regressor"], Float[Array, "equation time"]
]


def scan_plainly(
    design: Float[Array, "regressor time"],
    weight: Float[Array, "equation time"],
    weighted: Float[Array, "equation time"],
    offers: Offers,
) -> Scanned:
    """The new coefficients, where the alternative was accepted, and the new `weighted`: residuals times weights.

    The sums over time have the precision of the first three arguments.
    """

    def visit(weighted: Array, column: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        x, old, information, kept, proposed, threshold, noise = column
        # A GPU would otherwise take a single-precision product with ten bits.
        score = jnp.matmul(weighted, x, precision="highest").astype(old.dtype) + information * old
        accepted = score**2 * (proposed - kept) > threshold
        posterior_variance = jnp.where(accepted, proposed, kept)
        new = posterior_variance * score + jnp.sqrt(posterior_variance) * noise
        return weighted - weight * x * (new - old).astype(x.dtype)[:, None], (new, accepted)

    # Arithmetic that XLA fuses with a transposition is not vectorised.
    columns = cpu_barrier([part.T for part in cpu_barrier(offers)])
    weighted, moved = jax.lax.scan(visit, weighted, (design, *columns))
    new, accepted = cpu_barrier([part.T for part in moved])
    return new, accepted, weighted
