"""A draw of the coefficients across equations, for errors that are strongly correlated.

Given the other equations' errors, one equation is pinned far more tightly than it is on its own, so draws in
turn creep along a ridge. That ridge lies in the few directions of each equation that the data determine. Drawing
those jointly removes it, at a small part of the cost of a joint draw of everything.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jvar.blocks.arguments import Arguments
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.platforms import by_platform
from jvar.settings import require_count


def update_jointly(
    key: PRNGKeyArray,
    coef: Float[ArrayLike, "equation regressor"],
    regressors: Float[ArrayLike, "time regressor"],
    response: Float[ArrayLike, "equation time"],
    precision: Float[ArrayLike, "time equation equation"],
    variance: Float[ArrayLike, "equation regressor"],
    *,
    rank: int = 12,
    other_variance: Float[ArrayLike, "equation regressor"] | None = None,
    log_ratio: Float[ArrayLike, ""] = 0.0,
) -> tuple[Float[Array, "equation regressor"], Bool[Array, ""]]:
    """Draw all equations together, in the `rank` directions of each that the data say most about.

    The model is zₜ - Bxₜ ~ N(0, Ωₜ⁻¹), with B ~ N(0, `variance`) element by element. With as many directions as
    regressors, this is an exact draw. With fewer, alternate it with `update_equations`, which moves the rest.

    It can also judge other prior variances, such as those of another global scale. The drawn directions are then
    integrated out, and the others are rescaled along with their prior, so neither holds the scale back.

    Args:
        key: A random key.
        coef: The current B.
        regressors, response, variance: As in `draw_precision`.
        precision: Ω. A matrix of zeros leaves its row out.
        rank: The directions in each equation. The cost grows with (equations × rank)³.
        other_variance: Proposed prior variances, which are accepted or rejected as a whole.
        log_ratio: Their log ratio of prior to proposal densities, new against old.

    Returns:
        The new B, and whether `other_variance` was accepted.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     x, z = jax.random.normal(jax.random.key(0), (20, 3)), jnp.ones((2, 20))
        ...     precision = jnp.tile(jnp.linalg.inv(jnp.array([[1.0, 0.99], [0.99, 1.0]])), (20, 1, 1))
        ...     b, _ = jvar.blocks.update_jointly(jax.random.key(1), jnp.zeros((2, 3)), x, z, precision, 1.0)
    """
    check = Arguments("update_jointly", key)
    require_count("rank", rank)
    x, response = (
        check.array("regressors", regressors, "time regressor"),
        check.array("response", response, "equation time"),
    )
    coef = check.array("coef", coef, "equation regressor")
    precision = check.array("precision", precision, "time equation equation")
    sds = [jnp.sqrt(check.number_or_array("variance", variance, "equation regressor"))]
    if other_variance is not None:
        sds.append(jnp.sqrt(check.number_or_array("other_variance", other_variance, "equation regressor")))
    log_ratio = check.array("log_ratio", log_ratio, "")
    # Arithmetic that XLA fuses with a transposition is not vectorised.
    omega = jax.lax.optimization_barrier(precision.transpose(1, 2, 0))
    # The directions must not depend on the coefficients, nor on which of the two variances is the current one.
    basis = _directions(x, jnp.diagonal(omega).T, jnp.sqrt(sds[0] * sds[-1]), min(rank, x.shape[1]))
    standard = jnp.where(sds[0] > 0, coef / sds[0], 0.0)
    noise_key, accept_key = random.split(key)
    noise = random.normal(noise_key, (basis.shape[0] * basis.shape[1],))
    heights, draws = jax.lax.map(
        lambda sd: _integrate(noise, standard, sd, basis, x, response, omega), jnp.stack(sds)
    )
    accepted = (len(sds) > 1) & (jnp.log(random.uniform(accept_key)) < heights[-1] - heights[0] + log_ratio)
    # Whether rounding defeats the factorisation does not depend on the coefficients, so they may stay then.
    return jnp.where(accepted, draws[-1], jnp.where(jnp.isnan(heights[0]), coef, draws[0])), accepted


def _directions(
    x: Float[Array, "time regressor"],
    weight: Float[Array, "equation time"],
    sd: Float[Array, "equation regressor"],
    rank: int,
) -> Float[Array, "equation rank regressor"]:
    """The first columns of a pivoted Cholesky factor of each I + SXᵀWXS, which nearly span its top eigenvectors."""
    places = jnp.arange(sd.shape[1])

    def peel(carry: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        found, diagonal = carry
        pivot, height = (
            jnp.argmax(diagonal, axis=1)[:, None],
            jnp.maximum(diagonal.max(axis=1, keepdims=True), 1),
        )
        column = sd * ((weight * x.T[pivot[:, 0]] * jnp.take_along_axis(sd, pivot, axis=1)) @ x)
        column -= jnp.sum(found * jnp.take_along_axis(found, pivot[None], axis=2), axis=0)
        column = jnp.where(
            places == pivot, height, jnp.where(diagonal > -jnp.inf, column, 0.0)
        ) * jax.lax.rsqrt(height)
        return (
            found.at[number].set(column),
            jnp.where(places == pivot, -jnp.inf, diagonal - column**2),
        ), None

    start = jnp.zeros((rank, *sd.shape)), 1 + sd**2 * (weight @ x**2)
    basis = jax.lax.scan(peel, start, jnp.arange(rank))[0][0].transpose(1, 0, 2)
    return basis / jnp.linalg.norm(basis, axis=2, keepdims=True)


def _integrate(
    noise: Array,
    standard: Float[Array, "equation regressor"],
    sd: Float[Array, "equation regressor"],
    basis: Float[Array, "equation rank regressor"],
    x: Float[Array, "time regressor"],
    response: Float[Array, "equation time"],
    precision: Float[Array, "equation equation time"],
) -> tuple[Float[Array, ""], Float[Array, "equation regressor"]]:
    """For B = sd × (standard + Σ a basis): the log density with a integrated out, and B at a draw of a."""
    count, rank, _ = basis.shape
    effects = ((basis * sd[:, None]).reshape(count * rank, -1) @ x.T).reshape(count, rank, -1)

    def band(equation: tuple[Array, Array]) -> Array:
        own, weights = equation
        return own @ (effects * weights[:, None]).reshape(count * rank, -1).T

    # A CPU does best to finish one equation while its products are in the cache.
    gram = by_platform(
        (effects, precision), cpu=lambda equations: jax.lax.map(band, equations), gpu=jax.vmap(band)
    )
    each = jnp.arange(count)
    gram = gram.reshape(count, rank, count, rank).at[each, :, each, :].add(basis @ basis.mT)
    root = cholesky(gram.reshape(count * rank, -1))
    errors = response - (sd * standard) @ x.T
    weighted = _weigh(precision, errors)
    score = (jnp.einsum("ert,et->er", effects, weighted) - jnp.einsum("erk,ek->er", basis, standard)).ravel()
    # The sums of squares are taken at the mode. Completing the square would subtract two numbers that are huge for
    # a far proposal, and rounding could then get it accepted.
    mode = solve_factored(root, score).reshape(count, rank)
    left = errors - jnp.einsum("er,ert->et", mode, effects)
    squares = jnp.vdot(_weigh(precision, left), left) + jnp.sum(
        (standard + jnp.einsum("er,erk->ek", mode, basis)) ** 2
    )
    height = -squares / 2 - jnp.log(jnp.diagonal(root)).sum()
    step = solve_factored(root, score, noise).reshape(count, rank)
    return height, sd * (standard + jnp.einsum("er,erk->ek", step, basis))


def _weigh(precision: Float[Array, "equation equation time"], errors: Float[Array, "equation time"]) -> Array:
    """Ωₜεₜ. As a `sum` over the equations, it would take XLA longer than the whole factorisation."""
    terms = precision * errors[:, None]
    return (jnp.ones(len(errors)) @ terms.reshape(len(errors), -1)).reshape(errors.shape)
