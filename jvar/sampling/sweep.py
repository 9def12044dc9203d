"""One sweep of the Gibbs sampler."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.error_models.base import ErrorModel
from jvar.priors.base import Prior, PriorState
from jvar.regression import Alternative, Solver
from jvar.sampling.equations import equation_weights, update_equations
from jvar.sampling.imputation import update_gaps
from jvar.sampling.problem import Problem
from jvar.sampling.units import lag_matrix
from jvar.variances.base import Record

BLOCKS = ("error model", "prior", "missing values", "coefficients")


class State(NamedTuple):
    """One chain's position, in the sampler's units.

    `deviation` is the coefficients less their prior mean: beside a mean of 1, a deviation of 1e-18 would be
    lost in the coefficient itself. `fault` is zero, or the number of the first block in `BLOCKS`, counting
    from 1, that gave a value that is not finite.
    """

    deviation: Float[Array, "equation regressor"]
    prior: PriorState
    errors: PyTree
    imputed: Float[Array, " cell"] | None
    fault: Int[Array, ""]


Block = Callable[[PRNGKeyArray, State, Problem, PyTree], State]


class Sweep(eqx.Module):
    """Everything about a sampler that is fixed when it is compiled."""

    lags: int
    prior: Prior
    errors: ErrorModel
    solver: Solver
    keep_local: bool = False

    def init(self, key: PRNGKeyArray, problem: Problem) -> State:
        """A random start, scattered about independent AR(1) models."""
        noise_key, own_key, prior_key, errors_key = random.split(key, 4)
        count, width = len(problem.own_mean), problem.regressors.shape[1]
        spread = jnp.sqrt(jnp.mean(jnp.square(problem.regressors), axis=0))
        noise = random.normal(noise_key, (count, width)) * 0.05 / width**0.5
        own = (problem.own_start - problem.own_mean) * (1 - 0.2 * random.uniform(own_key, (count,)))
        deviation = noise * spread[:count, None] / jnp.maximum(spread, 1e-100) * (spread > 0)
        deviation += jnp.eye(count, width) * own[:, None]
        state = State(
            deviation=deviation.at[:, : self._first_free(problem)].set(0.0),
            prior=self.prior.init(prior_key, problem.prior),
            errors=None,
            imputed=None if problem.gaps is None else jnp.asarray(problem.gaps.start),
            fault=jnp.int32(0),
        )
        # Take the mean out of the residuals: with series in levels, a factor would absorb it and keep it.
        rows, (regressors, residual) = jnp.asarray(problem.rows), self._regression(state, problem)
        mean = rows @ regressors / rows.sum() * (jnp.arange(width) >= self._first_free(problem))
        size = jnp.sum(rows @ jnp.square(regressors[:, self._first_free(problem) :])) + 1e-100
        state = state._replace(deviation=state.deviation + jnp.outer(rows @ residual, mean / size))
        _, residual = self._regression(state, problem)
        return state._replace(errors=self.errors.init(errors_key, problem.errors, rows, residual))

    def prepare(self, problem: Problem) -> PyTree:
        """What `step` can reuse from sweep to sweep: the solver's design, unless gaps keep changing it."""
        return None if problem.gaps is not None else self._design(problem, jnp.asarray(problem.regressors))

    def step(self, key: PRNGKeyArray, state: State, problem: Problem, design: PyTree) -> State:
        """Run every block once."""
        for number, (block_key, block) in enumerate(
            zip(random.split(key, len(BLOCKS)), self.blocks, strict=True)
        ):
            new = block(block_key, state, problem, design)
            changed = [
                a for a, b in zip(jax.tree.leaves(new), jax.tree.leaves(state), strict=True) if a is not b
            ]
            finite = jnp.isfinite(sum((jnp.sum(leaf) for leaf in changed), start=jnp.zeros(())))
            state = new._replace(
                fault=jnp.where((state.fault == 0) & ~finite, jnp.int32(number + 1), state.fault)
            )
        return state

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The moves that `BLOCKS` names."""
        return self._update_errors, self._update_prior, self._update_gaps, self._update_coefficients

    def record(self, state: State, problem: Problem) -> Record:
        """What the posterior keeps. All but the prior's own quantities are in the data's units."""
        units = problem.units
        record = {"coef": units.restore_coefficients(self._coefficients(state, problem))}
        record |= self.prior.record(state.prior, problem.prior)
        record |= self.errors.record(state.errors, problem.errors, jnp.asarray(units.scale))
        if self.keep_local:
            record["prior_variance"] = self.prior.variance(state.prior, problem.prior)
        if problem.gaps is not None and state.imputed is not None:
            column = problem.gaps.column
            record["missing"] = jnp.take(units.centre, column) + jnp.take(units.scale, column) * state.imputed
        return record

    def _update_errors(self, key: PRNGKeyArray, state: State, problem: Problem, design: PyTree) -> State:
        _, residual = self._regression(state, problem)
        rows = jnp.asarray(problem.rows)
        return state._replace(errors=self.errors.update(key, state.errors, problem.errors, rows, residual))

    def _update_prior(self, key: PRNGKeyArray, state: State, problem: Problem, design: PyTree) -> State:
        lagged = state.deviation[:, : self._lagged(problem)]
        return state._replace(prior=self.prior.update(key, state.prior, problem.prior, lagged))

    def _update_gaps(self, key: PRNGKeyArray, state: State, problem: Problem, design: PyTree) -> State:
        if problem.gaps is None or state.imputed is None:
            return state
        _, residual = self._regression(state, problem)
        lag_coef = self._coefficients(state, problem)[:, : self._lagged(problem)]
        whitening = self.errors.whitening(state.errors, jnp.asarray(problem.rows))
        return state._replace(
            imputed=update_gaps(key, state.imputed, problem.gaps, lag_coef, residual, whitening)
        )

    def _update_coefficients(
        self, key: PRNGKeyArray, state: State, problem: Problem, design: PyTree
    ) -> State:
        proposal_key, solver_key = random.split(key)
        first, lagged = self._first_free(problem), self._lagged(problem)
        regressors, residual = self._regression(state, problem)
        if first == regressors.shape[1]:
            return state
        whitening = self.errors.whitening(state.errors, jnp.asarray(problem.rows))

        def variance(prior: PriorState) -> Array:
            return jnp.hstack([self.prior.variance(prior, problem.prior), problem.deterministic_variance])[
                :, first:
            ]

        proposal = alternative = None
        information = equation_weights(whitening) @ jnp.square(regressors)
        if self.solver.uses_alternative and not first:
            proposal = self.prior.propose(proposal_key, state.prior, problem.prior, information[:, :lagged])
        if proposal is not None:
            log_ratio = jnp.hstack([proposal.log_ratio, jnp.zeros_like(problem.deterministic_variance)])
            alternative = Alternative(
                variance(state.prior._replace(local=proposal.local)), log_ratio, information
            )
        deviation, accepted = update_equations(
            solver_key,
            self.solver,
            self._design(problem, regressors) if design is None else design,
            regressors[:, first:],
            whitening,
            residual,
            state.deviation[:, first:],
            variance(state.prior),
            alternative,
        )
        state = state._replace(deviation=jnp.hstack([state.deviation[:, :first], deviation]))
        if proposal is None or accepted is None:
            return state
        local = jax.tree.map(
            lambda new, old: jnp.where(accepted[:, :lagged], new, old), proposal.local, state.prior.local
        )
        return state._replace(prior=state.prior._replace(local=local))

    def _regression(self, state: State, problem: Problem) -> tuple[Array, Array]:
        """The regressors and the residuals, with the current values in the gaps."""
        series, regressors = jnp.asarray(problem.series), jnp.asarray(problem.regressors)
        if problem.gaps is not None:
            series = series.at[problem.gaps.row, problem.gaps.column].set(state.imputed)
            regressors = jnp.hstack([lag_matrix(series, self.lags), regressors[:, self._lagged(problem) :]])
        first = self._first_free(problem)
        response = series[self.lags :] - problem.own_mean * regressors[:, : series.shape[1]]
        return regressors, response - regressors[:, first:] @ state.deviation[:, first:].T

    def _design(self, problem: Problem, regressors: Array) -> PyTree:
        return self.solver.prepare(regressors[:, self._first_free(problem) :], len(problem.own_mean))

    def _coefficients(self, state: State, problem: Problem) -> Array:
        count, width = state.deviation.shape
        return state.deviation + jnp.eye(count, width) * problem.own_mean[:, None]

    def _lagged(self, problem: Problem) -> int:
        return self.lags * len(problem.own_mean)

    def _first_free(self, problem: Problem) -> int:
        return self._lagged(problem) if self.prior.holds_fixed else 0
