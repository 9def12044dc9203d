"""Proposals for local scales, which the collapsed solver accepts or rejects."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jvar.distributions import random
from jvar.distributions.elementary import exp, log

# A coefficient matters when its variance times the data's information lies between about e^-1 and e^6.
_ACTIVE_START, _ACTIVE_WIDTH = -1.0, 7.0

# The chance of a proposal in that range. Mostly offering the other state makes coefficients switch sooner.
_SHARE_WHEN_OFF, _SHARE_WHEN_ON = 0.9, 0.1


def propose_log_scale(
    key: PRNGKeyArray,
    current: Array,
    quantile: Callable[[Array], Array],
    density: Callable[[Array], Array],
    log_prior: Callable[[Array], Array],
    log_signal: Array,
    power: float = 1.0,
) -> tuple[Array, Array]:
    """Propose x, the log of a local scale, and return it with its log ratio of prior to proposal densities.

    Some proposals come from a stand-in for the prior, with that `quantile` function and normalised
    `density`. The others are uniform where the coefficient would matter, which a sparse prior seldom
    visits. The variance times the information is exp(`log_signal` + `power` x).
    """
    start, width = (_ACTIVE_START - log_signal) / power, _ACTIVE_WIDTH / power
    # A regressor that is zero throughout carries no information, and has no such range.
    start = jnp.minimum(start, 50.0)

    def share(origin: Array) -> Array:
        return jnp.where(origin < start, _SHARE_WHEN_OFF, _SHARE_WHEN_ON)

    def chance(origin: Array, x: Array) -> Array:
        return (1 - share(origin)) * density(x) + share(origin) * (
            (x >= start) & (x <= start + width)
        ) / width

    side, place = random.uniform(key, (2, *current.shape))
    proposal = jnp.where(side < share(current), start + width * place, quantile(place))
    ratio = chance(proposal, current) / chance(current, proposal)
    return proposal, log_prior(proposal) - log_prior(current) + log(ratio)


def propose_log_gamma(
    key: PRNGKeyArray,
    current: Array,
    shape: ArrayLike,
    log_rate: ArrayLike,
    lower: float,
    log_signal: Array,
    power: float = 1.0,
) -> tuple[Array, Array]:
    """`propose_log_scale` for a Gamma(shape, rate) scale whose log is at least `lower`.

    The stand-in is the power law that the gamma follows near zero, cut off where the gamma decays.
    """
    upper = jnp.maximum(jnp.log1p(shape) - log_rate, lower + 1)
    mass = -jnp.expm1(shape * (lower - upper))
    return propose_log_scale(
        key,
        current,
        quantile=lambda uniform: upper + log(1 - uniform * mass) / shape,
        density=lambda x: jnp.where(
            (x >= lower) & (x <= upper), exp((x - upper) * shape) * shape / mass, 0.0
        ),
        log_prior=lambda x: jnp.where(x >= lower, x * shape - exp(x + log_rate), -jnp.inf),
        log_signal=log_signal,
        power=power,
    )
