"""The error model and the prior as blocks of the sweep."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, PyTree

from jvar.change import Change
from jvar.distributions import random
from jvar.error_models.base import ErrorModel
from jvar.inheritance import keeps_up
from jvar.priors.base import Prior, PriorState
from jvar.sampling.block import Block
from jvar.sampling.problem import ERRORS, MEAN, PRIOR, Problem
from jvar.sampling.state import State
from jvar.variances.base import Record


class ErrorsBlock(Block):
    """Moves the error model given the residuals, `passes` times, and by its dearer moves if `further`."""

    name = ERRORS

    errors: ErrorModel
    passes: int = 1
    further: bool = False

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> PyTree:
        return self.errors.init(
            key, problem.contexts[ERRORS], jnp.asarray(problem.rows), problem.residual(state)
        )

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        given = problem.contexts[ERRORS], jnp.asarray(problem.rows), problem.residual(state)
        errors = state.errors
        if self.further and keeps_up(self.errors, "_update_further", "update", "whitening"):
            key, further_key = random.split(key)
            errors = self.errors._update_further(further_key, errors, *given)
        if self.passes == 1:
            return state._replace(errors=self.errors.update(key, errors, *given))

        def move(errors: PyTree, key: PRNGKeyArray) -> tuple[PyTree, None]:
            return self.errors.update(key, errors, *given), None

        return state._replace(errors=jax.lax.scan(move, errors, random.split(key, self.passes))[0])

    def record(self, state: State, problem: Problem) -> Record:
        return self.errors.record(state.errors, problem.contexts[ERRORS], jnp.asarray(problem.units.scale))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.errors.dims

    def carry_over(self, own: PyTree, change: Change, problem: Problem) -> PyTree | None:
        return self.errors.carry_over(own, change)

    @property
    def _field(self) -> str:
        return "errors"

    @property
    def _title(self) -> str:
        return type(self.errors).__name__


class PriorBlock(Block):
    """Moves the prior's latent variables given the lag coefficients. Its records stay in the sampler's units."""

    name = PRIOR

    prior: Prior
    lags: int
    keep_local: bool = False

    def init(self, key: PRNGKeyArray, state: State, problem: Problem) -> PriorState:
        return self.prior.init(key, problem.contexts[PRIOR])

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        lagged = state.deviation[:, : self.lags * len(state.deviation)]
        return state._replace(prior=self.prior.update(key, state.prior, problem.contexts[PRIOR], lagged))

    def record(self, state: State, problem: Problem) -> Record:
        record = self.prior.record(state.prior, problem.contexts[PRIOR])
        if not self.keep_local:
            return record
        if "prior_variance" in record:
            raise ValueError(
                f"{self._title} records 'prior_variance', and so would keep_local; leave that out."
            )
        variance = self.prior.variance(state.prior, problem.contexts[PRIOR])
        return record | {"prior_variance": problem.contexts[MEAN].restrict(variance)}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return ({"prior_variance": ("equation", "lagged")} if self.keep_local else {}) | self.prior.dims

    def carry_over(self, own: PriorState, change: Change, problem: Problem) -> PriorState:
        return own

    @property
    def _title(self) -> str:
        return type(self.prior).__name__

    def _dims_of(self, name: str, shape: tuple[int, ...], problem: Problem) -> tuple[str, ...] | None:
        """A prior need not declare the three kinds of variable that `Prior.dims` lists."""
        count = len(problem.units.scale)
        kinds = {
            (): (),
            shape[:1]: ("group",) * len(shape[:1]),
            (count, self.lags * count): ("equation", "lagged"),
        }
        return self.dims.get(name, kinds.get(shape))
