"""The move of all equations together, with the prior's global scales."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jvar import blocks
from jvar.distributions import random
from jvar.error_models.base import ErrorModel
from jvar.inheritance import keeps_up
from jvar.priors.base import Prior
from jvar.sampling.block import Block
from jvar.sampling.problem import JOINT, PRIOR, Problem
from jvar.sampling.state import State


class JointRows(NamedTuple):
    """The rows of the joint draw, as `blocks.update_jointly` takes them."""

    regressors: Float[Array, "row regressor"]
    response: Float[Array, "equation row"]
    precision: Float[Array, "row equation equation"]


class AllEquations(Block):
    """Draws `rank` directions of each equation jointly, with any factors integrated out.

    Without a rank, `shifts` lets the error model make its cheap move with the coefficients.
    """

    name = JOINT

    rank: int
    shifts: bool = False

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        if not self.rank:
            return self._shift(key, state, problem)
        proposal_key, draw_key, latent_key = random.split(key, 3)
        rows = jnp.asarray(problem.rows)
        # What a subclass inherits may describe its parent's model, and not its own.
        errors = (
            type(problem.errors)
            if keeps_up(problem.errors, "_marginal", "whitening", "update")
            else ErrorModel
        )
        prior = (
            type(problem.prior) if keeps_up(problem.prior, "propose_global", "update", "variance") else Prior
        )
        offset, precision = errors._marginal(problem.errors, state.errors, rows)
        other, log_ratio = prior.propose_global(
            problem.prior, proposal_key, state.prior, problem.contexts[PRIOR]
        ) or (None, 0.0)
        if other is not None:
            log_ratio += self._log_normaliser(state, problem)
            log_ratio -= self._log_normaliser(state._replace(prior=other), problem)
        data = JointRows(problem.regressors(state), (problem.response(state) - offset).T, precision)
        deviation, accepted = blocks.update_jointly(
            draw_key,
            state.deviation,
            *self._with_prior_rows(data, problem),
            problem.prior_variance(state),
            rank=self.rank,
            other_variance=None if other is None else problem.prior_variance(state._replace(prior=other)),
            log_ratio=log_ratio,
        )
        state = state._replace(deviation=deviation)
        if other is not None:
            chosen = jax.tree.map(
                lambda new, old: old if new is old else jnp.where(accepted, new, old), other, state.prior
            )
            state = state._replace(prior=chosen)
        return state._replace(
            errors=errors._redraw(problem.errors, latent_key, state.errors, rows, problem.residual(state))
        )

    def _shift(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        if not self.shifts or not keeps_up(problem.errors, "_shift", "whitening", "update"):
            return state
        regression = problem.regressors(state), problem.residual(state), problem.prior_variance(state)
        deviation, errors = problem.errors._shift(
            key, state.errors, jnp.asarray(problem.rows), (state.deviation, *regression)
        )
        return state._replace(deviation=deviation, errors=errors)

    def _with_prior_rows(self, data: JointRows, problem: Problem) -> JointRows:
        """The data's rows, and any that are part of the prior."""
        return data

    def _log_normaliser(self, state: State, problem: Problem) -> Array | float:
        """The log marginal likelihood of those further rows, by which the prior's density is divided."""
        return 0.0
