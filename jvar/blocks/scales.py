"""The scales of shrinkage priors, given the coefficients d less their prior mean.

Scales are held as logarithms, because they span forty orders of magnitude.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.blocks.groups import Groups
from jvar.distributions import random
from jvar.distributions.elementary import exp, log
from jvar.distributions.gig import draw_log_gig_half, update_log_gig
from jvar.distributions.grid import update_on_grid
from jvar.settings import SettingError

LOWER = -400.0
"""The smallest log variance, which keeps d² from underflowing."""

# How far `trade_scale` aims beyond the mode, as a share of Newton's step.
_OVERSHOOT = 0.8

Local = Float[Array, "row column"]
Shared = Float[Array, " *group"]


def update_horseshoe(
    key: PRNGKeyArray,
    log_local: Float[ArrayLike, "row column"],
    log_global: Float[ArrayLike, " *group"],
    deviation: Float[ArrayLike, "row column"],
    *,
    groups: Groups | None = None,
) -> tuple[Local, Shared]:
    """Move the scales of d ~ N(0, τ²λ²), where each λ and each group's τ are half-Cauchy.

    Args:
        key: A random key.
        log_local: The current log λ².
        log_global: The current log τ²: one number, or one for each of `groups`.
        deviation: d.
        groups: A `jvar.priors.Groups`. By default all coefficients form one.

    Returns:
        The new log λ² and log τ². The prior variances are exp(log λ² + log τ²).

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     d = jnp.array([[2.0, 0.01, -0.02]])
        ...     log_local, log_global = jvar.blocks.update_horseshoe(jax.random.key(0), 0 * d, -4.0, d)
        ...     variance = jnp.exp(log_local + log_global)
    """
    check = Arguments("update_horseshoe", key)
    half_square = jnp.square(check.array("deviation", deviation, "row column")) / 2
    log_local = check.array("log_local", log_local, "row column")
    groups, current = _grouped(check, groups, half_square, "log_global", log_global)
    local_key, global_key = random.split(key)
    # Given an auxiliary exponential variable, 1/λ² is exponential too (Makalic and Schmidt 2016).
    first, second = -log(random.uniform(local_key, (2, *half_square.shape)))
    local = (first / (1 + exp(-log_local)) + half_square * groups.spread(exp(-current))) / second
    # Outside the mask d is zero, and log λ would walk down until it underflows.
    local = jnp.where(groups.mask, local, 1.0)
    total = groups.total(half_square / local)
    moved = update_on_grid(
        global_key,
        current,
        lambda x: log_half_cauchy(x) - groups.size * x / 2 - total * exp(-x),
        jnp.sqrt(2 / (groups.size + 1)),
    )
    return log(local), moved.reshape(np.shape(log_global))


def trade_scale(key: PRNGKeyArray, log_local: Local, log_global: Shared, groups: Groups) -> Shared:
    """The horseshoe's δ for log τ² + δ and log λ² - δ, which d cannot see.

    It goes twice as far as τ does given d and λ. The proposal overshoots Newton's step to the mode, which doubles
    the distance once more (Adler 1981).
    """

    def measure(shift: Array) -> tuple[Array, Array, Array]:
        """The log density, and the mean and precision of a proposal from there."""

        def terms(x: Array) -> tuple[Array, Array, Array]:
            share = 1 / (1 + exp(-jnp.abs(x)))
            return log(share) - jnp.abs(x) / 2, jnp.sign(x) * (share - 0.5), share * (1 - share)

        local = [groups.total(term) for term in terms(log_local - groups.spread(shift))]
        own = terms(log_global + shift)
        curvature = local[2] + own[2] + 0.1
        mean = shift + (1 + _OVERSHOOT) * (local[1] - own[1]) / curvature
        return local[0] + own[0], mean, curvature / (1 - _OVERSHOOT**2)

    noise_key, accept_key = random.split(key)
    noise = random.normal(noise_key, log_global.shape)
    old, mean, precision = measure(jnp.zeros_like(log_global))
    shift = mean + noise * jax.lax.rsqrt(precision)
    new, back, back_precision = measure(shift)
    gain = new - old + (log(back_precision / precision) + noise**2 - back_precision * back**2) / 2
    return jnp.where(log(random.uniform(accept_key, gain.shape)) < gain, shift, 0.0)


def update_dirichlet_laplace(
    key: PRNGKeyArray,
    log_scale: Float[ArrayLike, "row column"],
    deviation: Float[ArrayLike, "row column"],
    a: Float[ArrayLike, "row column"],
    *,
    floor: Float[ArrayLike, ""] = 1e-18,
) -> tuple[Local, Local]:
    """Move the scales of d ~ N(0, ψλ²), with ψ ~ Exp(rate ½) and λ ~ Gamma(a, rate ½) truncated to λ ≥ `floor`.

    λ moves with ψ integrated out, under GIG(a - 1, 2|d|, 1), and ψ is then drawn exactly. The other order is
    not a valid sampler.

    Args:
        key: A random key.
        log_scale: The current log λ.
        deviation: d.
        a: The concentration: one number, or one for each coefficient. Smaller is sparser.
        floor: The smallest λ.

    Returns:
        The new log λ and log ψ. The prior variances are exp(2 log λ + log ψ).

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     d = jnp.array([[2.0, 0.01, -0.02]])
        ...     log_scale, log_mixing = jvar.blocks.update_dirichlet_laplace(jax.random.key(0), 0 * d, d, 0.1)
        ...     variance = jnp.exp(2 * log_scale + log_mixing)
    """
    check = Arguments("update_dirichlet_laplace", key)
    log_size = _log_size(check.array("deviation", deviation, "row column"))
    log_scale = check.array("log_scale", log_scale, "row column")
    order, lower = (
        check.number_or_array_as_given("a", a, "row column") - 1,
        jnp.log(check.array("floor", floor, "")),
    )
    scale_key, mixing_key = random.split(key)
    log_scale = update_log_gig(scale_key, log_scale, order, math.log(2) + log_size, 0.0, lower)
    return log_scale, draw_log_gig_half(mixing_key, exp(log_size - log_scale))


def update_normal_gamma(
    key: PRNGKeyArray,
    log_scale: Float[ArrayLike, "row column"],
    log_rate: Float[ArrayLike, " *group"],
    deviation: Float[ArrayLike, "row column"],
    a: Float[ArrayLike, " *group"],
    *,
    rate_prior: tuple[ArrayLike, ArrayLike] = (1.0, 1.0),
    groups: Groups | None = None,
) -> tuple[Local, Shared]:
    """Move the scales of d ~ N(0, λ), with λ ~ Gamma(a, rate ξ) and, for each group, ξ ~ Gamma(shape, rate).

    λ is truncated to log λ ≥ -400, which cuts off a share e^(-400a) of its prior. With `draw_laplace_mixing`,
    and d divided by √(ψ/2), this is also the step of the R2D2 prior.

    Args:
        key: A random key.
        log_scale: The current log λ.
        log_rate: The current log ξ: one number, or one for each of `groups`.
        deviation: d.
        a: The concentration. Smaller is sparser.
        rate_prior: The shape and rate of ξ's prior.
        groups: A `jvar.priors.Groups`. By default all coefficients form one.

    Returns:
        The new log λ and log ξ.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     d = jnp.array([[2.0, 0.01, -0.02]])
        ...     log_variance, log_rate = jvar.blocks.update_normal_gamma(jax.random.key(0), 0 * d, 0.0, d, 0.1)
    """
    check = Arguments("update_normal_gamma", key)
    log_size = _log_size(check.array("deviation", deviation, "row column"))
    log_scale = check.array("log_scale", log_scale, "row column")
    groups, current = _grouped(check, groups, log_size, "log_rate", log_rate)
    a = check.number_or_array("a", a, "group")
    shape, rate = (check.number_or_array("rate_prior", value, "group") for value in rate_prior)
    scale_key, rate_key = random.split(key)
    # Outside the mask d is zero, and the unused scales would fall to their bound.
    log_square = jnp.where(groups.mask, 2 * log_size, 0.0)
    log_scale = update_log_gig(
        scale_key, log_scale, groups.spread(a) - 0.5, log_square, groups.spread(current) + math.log(2), LOWER
    )
    moved = update_gamma_rate(rate_key, current, log_scale, a, shape, rate, groups)
    return log_scale, moved.reshape(np.shape(log_rate))


def update_gamma_rate(
    key: PRNGKeyArray,
    log_rate: Shared,
    log_scale: Local,
    a: Shared,
    shape: ArrayLike,
    rate: ArrayLike,
    groups: Groups,
) -> Shared:
    """The log ξ of `update_normal_gamma`, given the λ."""
    shape, rate = shape + groups.size * a, rate + groups.total(exp(log_scale))
    return update_on_grid(
        key,
        log_rate,
        lambda x: shape * x - rate * exp(x) - groups.size * log_mass_above(a, LOWER + x),
        jnp.sqrt(1 / shape + 1 / shape**2),
    )


def trade_mixing(
    key: PRNGKeyArray, local: dict[str, Local], power: float, a: ArrayLike, log_rate: ArrayLike, lower: float
) -> dict[str, Local]:
    """Offer each ψ ~ Exp(rate ½) a value from that prior, and its λ ~ Gamma(a, rate) the one that keeps ψλ^`power`."""
    old, mixing = local["log_scale"], local["log_mixing"]
    draw, level = random.uniform(key, (2, *old.shape))
    offered = log(-2 * log(draw))
    new = old + (mixing - offered) / power
    taken = (new >= lower) & (log(level) < (new - old) * a - exp(new + log_rate) + exp(old + log_rate))
    return {"log_scale": jnp.where(taken, new, old), "log_mixing": jnp.where(taken, offered, mixing)}


def draw_laplace_mixing(key: PRNGKeyArray, standard: Float[ArrayLike, "row column"]) -> Local:
    """Draw log ψ, where `standard` ~ N(0, ψ) and ψ ~ Exp(rate ½), which makes `standard` Laplace.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     log_mixing = jvar.blocks.draw_laplace_mixing(jax.random.key(0), jnp.array([[2.0, 0.01]]))
    """
    standard = Arguments("draw_laplace_mixing", key).array("standard", standard, "row column")
    return draw_log_gig_half(key, jnp.maximum(jnp.abs(standard), 1e-150))


def update_minnesota(
    key: PRNGKeyArray,
    log_kappa: Float[ArrayLike, " *group"],
    deviation: Float[ArrayLike, "row column"],
    decay: Float[ArrayLike, "row column"],
    *,
    hyperprior: tuple[ArrayLike, ArrayLike] = (0.01, 0.01),
    groups: Groups | None = None,
) -> Shared:
    """Move each group's log κ in d ~ N(0, κ × decay), where κ ~ Gamma(shape, rate).

    Args:
        key: A random key.
        log_kappa: The current log κ: one number, or one for each of `groups`.
        deviation: d.
        decay: The known part of each prior variance, such as 1/lag². Zero marks a coefficient held at zero.
        hyperprior: The shape and rate of κ's prior.
        groups: A `jvar.priors.Groups`. By default all coefficients form one.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     d, decay = jnp.array([[0.5, 0.2, -0.1]]), 1 / jnp.array([[1.0, 4.0, 9.0]])
        ...     variance = decay * jnp.exp(jvar.blocks.update_minnesota(jax.random.key(0), -2.0, d, decay))
    """
    check = Arguments("update_minnesota", key)
    square = jnp.square(check.array("deviation", deviation, "row column"))
    groups, current = _grouped(check, groups, square, "log_kappa", log_kappa)
    decay = check.number_or_array("decay", decay, "row column")
    total, size = groups.total(jnp.where(decay == 0, 0.0, square / decay)), groups.total(1.0 * (decay != 0))
    shape, rate = (check.number_or_array("hyperprior", value, "group") for value in hyperprior)
    # Under a vague hyperprior log κ can wander far down, where d² would underflow.
    moved = update_log_gig(key, current, shape - size / 2, jnp.log(total), jnp.log(2 * rate), LOWER)
    return moved.reshape(np.shape(log_kappa))


def draw_inclusion(
    key: PRNGKeyArray,
    deviation: Float[ArrayLike, "row column"],
    spike: Float[ArrayLike, "row column"],
    slab: Float[ArrayLike, "row column"],
    log_odds: Float[ArrayLike, "row column"] = 0.0,
) -> Bool[Array, "row column"]:
    """Draw whether each d came from N(0, slab²), and not from N(0, spike²).

    Args:
        key: A random key.
        deviation: d.
        spike, slab: The two standard deviations: numbers, or one for each coefficient.
        log_odds: The prior log odds of the slab, likewise.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     print(jvar.blocks.draw_inclusion(jax.random.key(0), jnp.array([[2.0, 0.0]]), 1e-6, 10.0))
        [[ True False]]
    """
    check = Arguments("draw_inclusion", key)
    square = jnp.square(check.array("deviation", deviation, "row column"))
    spike, slab, log_odds = (
        check.number_or_array_as_given(name, value, "row column")
        for name, value in (("spike", spike), ("slab", slab), ("log_odds", log_odds))
    )
    spike = jnp.maximum(spike, 1e-150)
    evidence = square * (spike**-2 - slab**-2) / 2 + log(spike / slab)
    return random.uniform(key, square.shape) < jax.nn.sigmoid(log_odds + evidence)


def log_half_cauchy(x: Array) -> Array:
    """The log density of the log of a squared half-Cauchy variable, up to a constant."""
    root = exp(x / 2)
    return -log(root + 1 / root)


def log_mass_above(a: ArrayLike, log_edge: ArrayLike) -> Array:
    """log P(x ≥ edge) for x ~ Gamma(a, 1), from two terms of its series: the relative error is about edge²."""
    below = jnp.exp(jnp.multiply(a, log_edge) - gammaln(jnp.add(a, 1)))
    return jnp.log1p(-below * (1 - jnp.exp(log_edge) * a / jnp.add(a, 1)))


def _log_size(deviation: Array) -> Array:
    """log |d|, kept finite at zero."""
    return log(jnp.maximum(jnp.abs(deviation), 1e-150))


def _grouped(
    check: Arguments, groups: Groups | None, like: Array, name: str, shared: ArrayLike
) -> tuple[Groups, Array]:
    """The groups, by default one, and a value for each of them."""
    groups = Groups.of(np.zeros(like.shape, int)) if groups is None else groups
    if not isinstance(groups, Groups):
        raise SettingError(
            "groups", f"groups must be made by jvar.priors.Groups.of(labels), not a {type(groups).__name__}."
        )
    check.array("groups", groups.member, "row column")
    check.array("groups", groups.size, "group")
    return groups, check.array(name, jnp.atleast_1d(shared), "group")
