"""The conjugate prior under `CommonSV`. Given the volatility, the weighted rows have the Kronecker posterior.

A sweep moves the hyperparameters and the level of h with B and Σ integrated out, draws B and Σ, and then moves h.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.blocks.log_variance import shift_moments
from jvar.change import Change
from jvar.conjugate.hyperparameters import find_hyperparameters
from jvar.conjugate.posterior import draw_factorised, factorise
from jvar.conjugate.regression import Regression, Stated, set_up_regression, with_gram
from jvar.conjugate.sampler import (
    SOLVER,
    Coefficients,
    ConjugateProblem,
    Covariance,
    Hyperparameters,
    labels,
    recorded_names,
    require_usable,
)
from jvar.distributions import random
from jvar.distributions.dense import cholesky, inverse_root
from jvar.error_models.common import CommonSV
from jvar.regression.autoregression import autoregression_residuals
from jvar.sampling.binding import Binding, Inputs, Options
from jvar.sampling.block import Block
from jvar.sampling.kernel import Kernel
from jvar.sampling.state import State
from jvar.variances.base import Record, Shocks
from jvar.variances.common import start_common, update_common

# Each proposal costs a factorisation. Small models can afford one for each hyperparameter.
_MOST_PROPOSALS, _FEWEST_PROPOSALS, _SMALL = 4, 2, 150


class CommonProblem(ConjugateProblem):
    """The kernel's argument. `hyper` was found under a rough guess at h, and only shapes the starts and proposals."""

    shocks: Shocks

    @property
    def rows(self) -> Any:
        """1 for each fitted row, and 0 on the padding."""
        return 1.0 * (self.regression.rows > np.arange(len(self.regression.data)))

    def vector(self, state: State) -> Array:
        return state.position


def bind_common(inputs: Inputs, options: Options, stated: Stated, errors: CommonSV) -> Binding:
    """The sampler. Needs double precision."""
    require_usable(inputs, options)
    sample = inputs.standardised[0]
    regression = with_gram(set_up_regression(inputs, stated, options.pad_to))
    rough = _rough_log_variance(sample.series)[inputs.lags :]
    regression = regression._replace(log_variance=np.pad(rough, (0, len(regression.data) - len(rough))))
    hyper = find_hyperparameters(stated._replace(sample=True), regression)
    small = min(regression.data.shape) <= _SMALL
    proposals = min(hyper.spread.shape[1], _MOST_PROPOSALS if small else _FEWEST_PROPOSALS)
    coefficients, volatility = _Coefficients(False, options.keep_local, proposals), _Volatility(errors)
    kernel = Kernel(
        fields=("deviation", "covariance", "position", "volatility", "fault"),
        owners=(_Hyperparameters(recorded_names(stated)), coefficients, Covariance(), volatility),
        moves=(coefficients, volatility),
    )
    problem = CommonProblem(regression, hyper, {}, errors.prepare(sample).shocks)
    return Binding(kernel, problem, SOLVER, labels(inputs, stated))


def _rough_log_variance(series: Float[np.ndarray, "date series"]) -> Float[np.ndarray, " date"]:
    """From the size of each date's residuals of autoregressions, less its mean."""
    square = np.square(autoregression_residuals(series))
    size = np.mean(square / (np.median(square, axis=0) + 1e-3 * square.mean(axis=0) + 1e-300), axis=1)
    logs = np.log(size + np.median(size) * 3 / series.shape[1] + 1e-10)
    return np.pad(logs - logs.mean(), (len(series) - len(logs), 0))


class _Hyperparameters(Hyperparameters):
    """Here `position` is the `Vector` itself. Its last element is zero between moves, since h has taken it up."""

    def init(self, key: PRNGKeyArray, state: State, problem: Any) -> Array:
        offset = problem.hyper.spread @ super().init(key, state, problem)
        return (problem.hyper.centre + offset).at[-1].set(0.0)

    def record(self, state: State, problem: Any) -> Record:
        return super().record(state, problem) | {"prior_factor": jnp.exp(state.position[-2])}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims | {"prior_factor": ()}


class _Coefficients(Coefficients):
    """Moves the hyperparameters by a random walk, and then draws B and Σ from the factors that this leaves."""

    proposals: int

    def update(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        vector, deviation, covariance = sequential_vmap(self._draw)(key, state, problem)
        path = state.volatility["log_variance"] + vector[-1]
        return state._replace(
            deviation=deviation,
            covariance=covariance,
            position=vector.at[-1].set(0.0),
            volatility=state.volatility | {"log_variance": path},
        )

    def _draw(self, key: PRNGKeyArray, state: State, problem: CommonProblem) -> tuple[Array, Array, Array]:
        step_key, accept_key, draw_key = random.split(key, 3)
        volatility, (_, learned, spread) = state.volatility, problem.hyper
        total = volatility["log_variance"] + volatility.get("log_multiplier", 0.0)
        regression = problem.regression._replace(log_variance=total[:, 0])
        curvature, slope = shift_moments(
            volatility["log_variance"], volatility["phi"], volatility["sigma"], problem.rows
        )

        def evaluate(vector: Array) -> tuple[Array, Array, Any]:
            height, factors = factorise(vector, regression)
            priors, level = regression.hyperpriors, vector[-1]
            prior = (priors.log_density(vector) + priors.log_jacobian(vector)) * learned
            return (
                vector,
                height + prior[:-1].sum() - jnp.sum(curvature * level**2 / 2 + slope * level),
                factors,
            )

        def propose(current: tuple[Array, Array, Any], given: tuple[Array, Array]) -> tuple[Any, None]:
            new = evaluate(current[0] + given[0])
            accepted = jnp.log(given[1]) < new[1] - current[1]
            return jax.tree.map(lambda one, other: jnp.where(accepted, one, other), new, current), None

        size = spread.shape[1]
        steps = 2.4 / size**0.5 * random.normal(step_key, (self.proposals, size)) @ spread.T
        levels = random.uniform(accept_key, (self.proposals,))
        vector, _, factors = jax.lax.scan(propose, evaluate(state.position), (steps, levels))[0]
        return vector, *draw_factorised(draw_key, factors, regression)


class _Volatility(Block):
    """Moves h, its parameters and any outliers, given B and Σ."""

    name = "volatility"

    errors: CommonSV

    def init(self, key: PRNGKeyArray, state: State, problem: Any) -> Record:
        guess = problem.regression.log_variance[:, None] + problem.hyper.centre[-1]
        return start_common(key, self.errors.volatility, problem.shocks, problem.rows, guess)

    def update(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        regression: Regression = problem.regression
        count, width = state.deviation.shape
        residual = regression.data[:, width:] - regression.data[:, :width] @ state.deviation.T
        squares = jnp.square(residual @ inverse_root(cholesky(state.covariance)).T).sum(axis=1, keepdims=True)
        given = problem.shocks, problem.rows, squares, count
        return state._replace(volatility=update_common(key, self.errors.volatility, state.volatility, *given))

    def record(self, state: State, problem: Any) -> Record:
        return {name: one[..., 0] for name, one in state.volatility.items()}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.errors._volatility_dims

    def carry_over(self, own: dict[str, np.ndarray], change: Change, problem: Any) -> dict[str, np.ndarray]:
        return self.errors._follow(own, change)
