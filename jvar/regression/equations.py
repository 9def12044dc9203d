"""Updating the coefficients of all equations, in batches of bounded memory."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.distributions.platforms import by_platform, cpu_barrier
from jvar.regression.base import Alternative, Solver

Moved = tuple[Float[Array, "equation regressor"], Bool[Array, "equation regressor"] | None]
"""New coefficients, and where any alternative variances were accepted."""


def equation_weights(
    rotation: Float[Array, "shock equation"] | None, weight: Float[Array, "shock time"]
) -> Float[Array, "equation time"]:
    """The precision of each equation's error, given the errors of all the others."""
    if rotation is None:
        # The weights arrive transposed, and arithmetic that XLA fuses with a transposition is not vectorised.
        return cpu_barrier(weight)
    return jnp.square(rotation).T @ weight


def solve_equations(
    key: PRNGKeyArray,
    solver: Solver,
    design: PyTree,
    regressors: Float[Array, "time regressor"],
    rotation: Float[Array, "shock equation"] | None,
    shock_weight: Float[Array, "shock time"],
    errors: Float[Array, "equation time"],
    current: Float[Array, "equation regressor"],
    variance: Float[Array, "equation regressor"],
    alternative: Alternative | None,
) -> Moved:
    """Move the `current` coefficients, whose residuals are `errors`.

    Independent equations move at once. Others are factorised together and move in turn, each given all the rest.
    """
    weight = equation_weights(rotation, shock_weight)
    limit = max(solver.batch_size(*regressors.shape), 1)

    def together(carry: None, key: Array, batch: tuple[PyTree, ...]) -> tuple[None, Moved]:
        weight, variance, alternative, errors, current = batch
        factor = solver.factorise(key, design, weight, variance, alternative)
        return carry, solver.update(factor, design, errors, current)

    if rotation is None:
        return _scan_batches(together, None, key, (weight, variance, alternative, errors, current), limit)

    def one(shocks: Array, equation: tuple[PyTree, ...]) -> tuple[Array, Moved]:
        factor, weight, column, current = equation
        error = _conditional_error(column, shocks, shock_weight, weight)
        new, accepted = solver.update(
            jax.tree.map(lambda leaf: leaf[None], factor), design, error[None], current[None]
        )
        shocks -= jnp.outer(column, _fitted(regressors, new[0] - current))
        return shocks, (new[0], None if accepted is None else accepted[0])

    def in_turn(shocks: Array, key: Array, batch: tuple[PyTree, ...]) -> tuple[Array, Moved]:
        weight, variance, alternative, columns, current = batch
        factor = solver.factorise(key, design, weight, variance, alternative)
        return jax.lax.scan(one, shocks, (factor, weight, columns, current))

    return _scan_batches(
        in_turn, rotation @ errors, key, (weight, variance, alternative, rotation.T, current), limit
    )


def _fitted(regressors: Array, coef: Array) -> Float[Array, " time"]:
    # A GPU fuses a sum with the steps around it, and would give a product a launch of its own.
    return by_platform(regressors, coef, cpu=jnp.matmul, gpu=lambda x, b: jnp.sum(x * b, axis=1))


def _conditional_error(
    column: Array, shocks: Array, shock_weight: Array, weight: Array
) -> Float[Array, " time"]:
    """An equation's error less its mean given the other equations' errors. It moves the shocks by `column`."""
    return (column @ (shock_weight * shocks)) / jnp.where(weight > 0, weight, 1.0)


def _scan_batches(
    step: Callable[[PyTree, Array, PyTree], tuple[PyTree, Moved]],
    carry: PyTree,
    key: Array,
    inputs: PyTree,
    limit: int,
) -> Moved:
    """Run `step` on equal batches of at most `limit` equations. Equations of zeros fill the last one."""
    count = len(inputs[0])
    batches = math.ceil(count / limit)
    if batches == 1:
        return step(carry, key, inputs)[1]
    size = math.ceil(count / batches)

    def split(leaf: Array) -> Array:
        return jnp.pad(leaf, ((0, batches * size - count), (0, 0))).reshape(batches, size, -1)

    batched = random.split(key, batches), jax.tree.map(split, inputs)
    _, outputs = jax.lax.scan(lambda carry, batch: step(carry, *batch), carry, batched)
    return jax.tree.map(lambda leaf: leaf.reshape(batches * size, -1)[:count], outputs)
