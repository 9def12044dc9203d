"""The move of all equations together, with the prior's global scales."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jvar import blocks
from jvar.distributions import random
from jvar.sampling.block import Block
from jvar.sampling.problem import JOINT, PRIOR, Problem
from jvar.sampling.state import State


class AllEquations(Block):
    """Draws `rank` directions of each equation jointly, with any factors integrated out. Rank 0 does nothing."""

    name = JOINT

    rank: int

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        if not self.rank:
            return state
        proposal_key, draw_key, latent_key = random.split(key, 3)
        rows = jnp.asarray(problem.rows)
        offset, precision = problem.errors._marginal(state.errors, rows)
        other, log_ratio = problem.prior.propose_global(
            proposal_key, state.prior, problem.contexts[PRIOR]
        ) or (None, 0.0)
        deviation, accepted = blocks.update_jointly(
            draw_key,
            state.deviation,
            problem.regressors(state),
            (problem.response(state) - offset).T,
            precision,
            problem.prior_variance(state),
            rank=self.rank,
            other_variance=None if other is None else problem.prior_variance(state._replace(prior=other)),
            log_ratio=log_ratio,
        )
        state = state._replace(deviation=deviation)
        if other is not None:
            prior = jax.tree.map(
                lambda new, old: old if new is old else jnp.where(accepted, new, old), other, state.prior
            )
            state = state._replace(prior=prior)
        return state._replace(
            errors=problem.errors._redraw(latent_key, state.errors, rows, problem.residual(state))
        )
