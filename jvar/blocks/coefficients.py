"""The coefficients of all equations: weighted regressions that share their regressors."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from jvar.blocks.arguments import Arguments
from jvar.regression import Alternative, Bhattacharya, Collapsed, Precision, Solver
from jvar.regression.equations import Moved, solve_equations
from jvar.settings import SettingError, require_count


def draw_precision(
    key: PRNGKeyArray,
    regressors: Float[ArrayLike, "time regressor"],
    response: Float[ArrayLike, "equation time"],
    weight: Float[ArrayLike, "equation time"],
    variance: Float[ArrayLike, "equation regressor"],
    *,
    design: PyTree = None,
) -> Float[Array, "equation regressor"]:
    """Draw b ~ N(P⁻¹XᵀWz, P⁻¹), P = XᵀWX + V⁻¹, for every equation in O(TK² + K³).

    This is the posterior of b in z = Xb + N(0, W⁻¹) under the prior N(0, V). For another prior mean b⁰, pass
    z - Xb⁰ and add b⁰ to the draw. It is the faster exact draw when there are more rows than regressors.

    Args:
        key: A random key.
        regressors: X, which all equations share.
        response: z.
        weight: The diagonal of W: each error's precision. A weight of zero leaves the row out, but its
            values must still be finite.
        variance: The diagonal of V, which must be finite. A variance of zero holds the coefficient at zero.
        design: `jvar.regression.Precision().prepare(regressors, equations)`, which a loop can compute once. It
            stands for the regressors, so leave it out if they change.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     x = jax.random.normal(jax.random.key(0), (200, 3))
        ...     z = jnp.array([[1.0, 0.0, -2.0]]) @ x.T
        ...     b = jvar.blocks.draw_precision(jax.random.key(1), x, z, jnp.full((1, 200), 1e4), jnp.ones((1, 3)))
        ...     print(abs(b).round(1))
        [[1. 0. 2.]]
    """
    check = Arguments("draw_precision", key)
    return _move(check, key, Precision(), None, regressors, response, weight, variance, design=design)[0]


def draw_bhattacharya(
    key: PRNGKeyArray,
    regressors: Float[ArrayLike, "time regressor"],
    response: Float[ArrayLike, "equation time"],
    weight: Float[ArrayLike, "equation time"],
    variance: Float[ArrayLike, "equation regressor"],
    *,
    design: PyTree = None,
) -> Float[Array, "equation regressor"]:
    """Draw b ~ N(P⁻¹XᵀWz, P⁻¹), P = XᵀWX + V⁻¹, for every equation in O(T²K + T³).

    It is the faster exact draw when there are more regressors than rows (Bhattacharya, Chakraborty and Mallick
    2016, Algorithm 1). The arguments are those of `draw_precision`, and `design` comes from
    `jvar.regression.Bhattacharya().prepare`.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     x, z = jax.random.normal(jax.random.key(0), (20, 300)), jnp.ones((4, 20))
        ...     print(jvar.blocks.draw_bhattacharya(jax.random.key(1), x, z, z, jnp.ones((4, 300))).shape)
        (4, 300)
    """
    check = Arguments("draw_bhattacharya", key)
    return _move(check, key, Bhattacharya(), None, regressors, response, weight, variance, design=design)[0]


def update_collapsed(
    key: PRNGKeyArray,
    coef: Float[ArrayLike, "equation regressor"],
    regressors: Float[ArrayLike, "time regressor"],
    response: Float[ArrayLike, "equation time"],
    weight: Float[ArrayLike, "equation time"],
    variance: Float[ArrayLike, "equation regressor"],
    *,
    alternative: Alternative | None = None,
    block: int = 32,
    single_precision: bool = False,
    design: PyTree = None,
) -> Moved:
    """Move the coefficients of every equation together with their prior variances, in O(TK).

    Each coefficient in turn is offered another variance v, which is judged with the coefficient integrated
    out, and is then redrawn. With s = Σwx² and r = Σwx(residual + xb), the likelihood of v is
    (1 + vs)^-½ exp(½r²v/(1 + vs)). Then the coefficients of largest variance are drawn jointly. The model and
    the other arguments are those of `draw_precision`.

    Args:
        coef: The current b.
        alternative: The variances to offer, and the logs of their ratios of prior to proposal, as from
            `propose_horseshoe`. Without it the variances stay as they are.
        block: The number of coefficients in the joint draw.
        single_precision: Run the largest sums in single precision.
        design: `jvar.regression.Collapsed().prepare(regressors, equations)`.

    Returns:
        The new b, and where the alternative was accepted. The caller must take its new scales there.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     x, z, v = jax.random.normal(jax.random.key(0), (20, 50)), jnp.ones((4, 20)), jnp.ones((4, 50))
        ...     offer = jvar.regression.Alternative(variance=v / 100, log_ratio=0 * v)
        ...     b, accepted = jvar.blocks.update_collapsed(jax.random.key(1), 0 * v, x, z, z, v, alternative=offer)
        ...     v = jnp.where(accepted, offer.variance, v)
    """
    check = Arguments("update_collapsed", key)
    require_count("block", block)
    solver = Collapsed(block, single_precision)
    return _move(check, key, solver, coef, regressors, response, weight, variance, None, alternative, design)


def update_equations(
    key: PRNGKeyArray,
    coef: Float[ArrayLike, "equation regressor"],
    regressors: Float[ArrayLike, "time regressor"],
    response: Float[ArrayLike, "equation time"],
    weight: Float[ArrayLike, "equation time"],
    variance: Float[ArrayLike, "equation regressor"],
    *,
    rotation: Float[ArrayLike, "equation equation"] | None = None,
    solver: Solver = Precision(),  # noqa: B008 - solvers are immutable
    alternative: Alternative | None = None,
    design: PyTree = None,
) -> Moved:
    """Move the coefficients of equations whose errors may be correlated, with any solver.

    The model is A(zₜ - Bxₜ) ~ N(0, diag(1/weightₜ)). Each equation is drawn given all the others: the triangular
    algorithm as corrected by Carriero, Chan, Clark and Marcellino (2022), with T rows for each equation. The
    other arguments and the result are those of `update_collapsed`.

    Args:
        weight: The precisions of the rotated errors.
        rotation: A, any invertible matrix. None is the identity, and moves all equations at once.
        solver: A `jvar.regression.Solver`.
        design: `solver.prepare(regressors, equations)`.

    Example:
        >>> import jax, jax.numpy as jnp, jvar
        >>> with jax.enable_x64(True):
        ...     x, z, v = jax.random.normal(jax.random.key(0), (20, 3)), jnp.ones((2, 20)), jnp.ones((2, 3))
        ...     a = jnp.array([[1.0, 0.0], [-0.8, 1.0]])
        ...     b, _ = jvar.blocks.update_equations(jax.random.key(1), 0 * v, x, z, z, v, rotation=a)
    """
    check = Arguments("update_equations", key)
    if not isinstance(solver, Solver):
        raise SettingError(
            "solver", f"solver must be one such as jvar.regression.Precision(), not {solver!r}."
        )
    return _move(
        check, key, solver, coef, regressors, response, weight, variance, rotation, alternative, design
    )


def _move(
    check: Arguments,
    key: PRNGKeyArray,
    solver: Solver,
    coef: ArrayLike | None,
    regressors: ArrayLike,
    response: ArrayLike,
    weight: ArrayLike,
    variance: ArrayLike,
    rotation: ArrayLike | None = None,
    alternative: Alternative | None = None,
    design: PyTree = None,
) -> Moved:
    x = check.array("regressors", regressors, "time regressor")
    residual = check.array("response", response, "equation time")
    weight = check.number_or_array("weight", weight, "equation time")
    variance = check.number_or_array("variance", variance, "equation regressor")
    if coef is None:
        coef = jnp.zeros_like(variance)
    else:
        coef = check.array("coef", coef, "equation regressor")
        residual = residual - (x @ coef.T).T
    if rotation is not None:
        rotation = check.array("rotation", rotation, "equation equation")
    if not isinstance(alternative, Alternative | None):
        raise ValueError(
            "alternative must be a jvar.regression.Alternative(variance, log_ratio). It holds whole prior variances, "
            "and not the log scales that a proposal returns."
        )
    if alternative is not None:
        alternative = alternative._replace(
            variance=check.array("alternative.variance", alternative.variance, "equation regressor"),
            log_ratio=check.number_or_array(
                "alternative.log_ratio", alternative.log_ratio, "equation regressor"
            ),
        )
    design = solver.prepare(x, len(coef)) if design is None else design
    return solve_equations(key, solver, design, x, rotation, weight, residual, coef, variance, alternative)
