"""Proposals for local scales, which the collapsed solver accepts or rejects."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.blocks.scales import LOWER, Local, log_half_cauchy
from jvar.distributions import random
from jvar.distributions.elementary import exp, log

# A coefficient matters when its variance times the data's information lies between about e^-1 and e^6.
_ACTIVE_START, _ACTIVE_WIDTH = -1.0, 7.0

# The chance of a proposal in that range. Mostly offering the other state makes coefficients switch sooner.
_SHARE_WHEN_OFF, _SHARE_WHEN_ON = 0.9, 0.1


def propose_horseshoe(
    key: PRNGKeyArray, log_local: Float[ArrayLike, "row column"], log_signal: Float[ArrayLike, "row column"]
) -> tuple[Local, Local]:
    """Propose other values of log λ², for the half-Cauchy λ of `update_horseshoe`.

    Args:
        key: A random key.
        log_local: The current log λ².
        log_signal: log(τ²Σwx²). It tells the proposal at which λ a coefficient would matter, and must not
            depend on λ or on the coefficients.

    Returns:
        The proposals, and their log ratios of prior to proposal, for the `alternative` of `update_collapsed`.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     log_local, log_global = jnp.zeros((2, 5)), -8.0
        ...     other, ratio = jvar.blocks.propose_horseshoe(jax.random.key(0), log_local, log_global + jnp.log(200))
        ...     offer = jvar.regression.Alternative(jnp.exp(other + log_global), ratio)
    """
    check = Arguments("propose_horseshoe", key)
    return _propose(
        key,
        check.array("log_local", log_local, "row column"),
        # The logistic distribution of scale 2 has the tails of log λ², and needs no trigonometry.
        quantile=lambda uniform: 2 * log(uniform / (1 - uniform)),
        density=lambda x: 0.5 / (2 + exp(x / 2) + 1 / exp(x / 2)),
        log_prior=log_half_cauchy,
        log_signal=check.number_or_array("log_signal", log_signal, "row column"),
    )


def propose_gamma_scale(
    key: PRNGKeyArray,
    log_scale: Float[ArrayLike, "row column"],
    log_signal: Float[ArrayLike, "row column"],
    a: Float[ArrayLike, "row column"],
    log_rate: Float[ArrayLike, "row column"],
    *,
    power: Float[ArrayLike, ""] = 1.0,
    lower: Float[ArrayLike, ""] = LOWER,
) -> tuple[Local, Local]:
    """Propose other values of log λ, for λ ~ Gamma(a, rate) truncated to log λ ≥ `lower`.

    The defaults suit `update_normal_gamma`. For `update_dirichlet_laplace`, the rate is ½, `power` is 2, `lower`
    is the log of the floor, and `log_signal` includes log ψ. The result is as in `propose_horseshoe`.

    Args:
        key: A random key.
        log_scale: The current log λ.
        log_signal, power: The prior variance times Σwx² is exp(`log_signal`) λ^`power`.
        a, log_rate: The gamma's shape, and the log of its rate: numbers, or one for each coefficient.
        lower: The smallest log λ.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     other, ratio = jvar.blocks.propose_gamma_scale(jax.random.key(0), jnp.zeros((2, 5)), 5.0, 0.1, 0.0)
    """
    check = Arguments("propose_gamma_scale", key)
    current = check.array("log_scale", log_scale, "row column")
    shape = check.number_or_array_as_given("a", a, "row column")
    log_rate = check.number_or_array_as_given("log_rate", log_rate, "row column")
    lower = check.array("lower", lower, "")
    # The stand-in is the power law that the gamma follows near zero, cut off where the gamma decays.
    upper = jnp.maximum(jnp.log1p(shape) - log_rate, lower + 1)
    mass = -jnp.expm1(shape * (lower - upper))
    return _propose(
        key,
        current,
        quantile=lambda uniform: upper + log(1 - uniform * mass) / shape,
        density=lambda x: jnp.where(
            (x >= lower) & (x <= upper), exp((x - upper) * shape) * shape / mass, 0.0
        ),
        log_prior=lambda x: jnp.where(x >= lower, x * shape - exp(x + log_rate), -jnp.inf),
        log_signal=check.number_or_array("log_signal", log_signal, "row column"),
        power=check.array("power", power, ""),
    )


def _propose(
    key: PRNGKeyArray,
    current: Array,
    quantile: Callable[[Array], Array],
    density: Callable[[Array], Array],
    log_prior: Callable[[Array], Array],
    log_signal: Array,
    power: ArrayLike = 1.0,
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
