"""The prior that dummy observations make of the coefficients, and the moves that have to know of it.

Given κ, the coefficients have the Minnesota prior conditioned on the rows. Its density is the Minnesota density times
the rows' likelihood, over the rows' marginal likelihood Z(κ). Left without Z, the rows would count as data. They hold
almost exactly when κ is near 0, and so would drive it there.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jvar.blocks.scales import LOWER
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_factored
from jvar.priors.base import PriorState
from jvar.priors.minnesota import Minnesota
from jvar.regression import Alternative
from jvar.regression.equations import solve_equations
from jvar.sampling.assembly import Assembly
from jvar.sampling.coefficients import ConstantCoefficients, Rows
from jvar.sampling.joint import AllEquations, JointRows
from jvar.sampling.parts import PriorBlock
from jvar.sampling.problem import MEAN, PRIOR, Problem
from jvar.sampling.state import State
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError, setting

if TYPE_CHECKING:
    from jvar.sampling.dummy_rows import DummyRows

DUMMIES = "dummy observations"

# Random-walk steps of κ in a sweep. Together they do about as much as one exact draw.
_STEPS = 6

# The most directions that the rows add to the joint draw, whose memory grows with their square.
_MOST_DIRECTIONS = 32


class DummyContext(NamedTuple):
    """The rows, and the precisions of their errors.

    If κ is learned, an equation's rows, each over its error's standard deviation, have the prior covariance
    κ₁ `parts[0]` + κ₂ `parts[1]` + `parts[2]`.
    """

    regressors: Float[np.ndarray, "dummy regressor"]
    response: Float[np.ndarray, "equation dummy"]
    weight: Float[np.ndarray, "equation dummy"]
    parts: Float[np.ndarray, "3 equation dummy dummy"] | None


def with_dummies(
    parts: Assembly, rows: "DummyRows", weight: Float[np.ndarray, "equation dummy"], sweep: Sweep
) -> Assembly:
    """The blocks of a VAR with dummy observations, from those of the plain one."""
    if sweep.added:
        raise SettingError(
            "sweep",
            f"The blocks that {setting('sweep')} adds would not see the dummy observations; leave out one of the two.",
        )
    block, covariance = parts.prior, None
    if isinstance(block.prior, Minnesota) and block.prior._learned.any():
        block = KappaGivenDummies(block.prior, block.lags, block.keep_local)
        covariance = _covariance_parts(
            rows, weight, parts.contexts[PRIOR], parts.contexts[MEAN].deterministic_variance
        )
    # The rows are so firm that the joint draw spends a direction on each, before it comes to the data.
    rank = parts.joint.rank and parts.joint.rank + min(len(rows.response), _MOST_DIRECTIONS)
    return parts._replace(
        prior=block,
        mean=CoefficientsWithDummies(parts.mean.lags, parts.mean.solver),
        # The shift of factors against the coefficients does not see the rows.
        joint=AllEquationsWithDummies(rank, shifts=False),
        contexts=parts.contexts
        | {DUMMIES: DummyContext(rows.regressors, rows.response.T, weight, covariance)},
    )


def _covariance_parts(
    rows: "DummyRows", weight: np.ndarray, context: PyTree, deterministic_variance: np.ndarray
) -> np.ndarray:
    groups, (lagged, other) = context.groups, np.split(rows.regressors, [context.decay.shape[1]], axis=1)
    variances = [(lagged, context.decay * (groups.mask & (groups.member == group))) for group in range(2)]
    parts = np.array(
        [
            [(x * one) @ x.T for one in variance]
            for x, variance in [*variances, (other, deterministic_variance)]
        ]
    )
    parts *= np.sqrt(weight[:, :, None] * weight[:, None])
    parts[2] += np.eye(weight.shape[1])
    return parts


def log_evidence(log_kappa: Float[Array, "2"], context: DummyContext) -> Float[Array, ""]:
    """log Z(κ), up to a constant."""
    root = cholesky(jnp.tensordot(jnp.append(jnp.exp(log_kappa), 1.0), jnp.asarray(context.parts), 1))
    response = jnp.sqrt(context.weight) * context.response
    return (
        -jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
        - jnp.vdot(response, solve_factored(root, response)) / 2
    )


class KappaGivenDummies(PriorBlock):
    """Moves the Minnesota prior's κ by random-walk steps on its logarithm."""

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        prior, context = self.prior, problem.contexts[PRIOR]
        assert isinstance(prior, Minnesota)
        (shape, rate), size = prior.hyperprior, context.groups.size
        total = context.groups.total(jnp.square(state.deviation[:, : context.decay.shape[1]]) / context.decay)

        def height(x: Array) -> Array:
            each = (shape - size / 2) * x - total / 2 * jnp.exp(-x) - rate * jnp.exp(x)
            return jnp.where(x >= LOWER, each, -jnp.inf).sum() - log_evidence(x, problem.contexts[DUMMIES])

        def step(current: tuple[Array, Array], key: PRNGKeyArray) -> tuple[tuple[Array, Array], None]:
            step_key, accept_key = random.split(key)
            kind, level = random.uniform(accept_key, (2,))
            # With few lags the rows leave few coefficients free, and κ is less certain than their number says.
            length = jnp.where(kind < 0.8, 1.7, 8.0) * jnp.sqrt(2 / (size + 1)) * prior._learned
            offered = current[0] + length * random.normal(step_key, (2,))
            offer = offered, height(offered)
            accepted = jnp.log(level) < offer[1] - current[1]
            return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), offer, current), None

        start = state.prior.shared["log_kappa"]
        (log_kappa, reached), _ = jax.lax.scan(step, (start, height(start)), random.split(key, _STEPS))
        # A density that cannot be computed would leave κ where it is, and hide that.
        return state._replace(
            prior=PriorState({}, {"log_kappa": jnp.where(jnp.isnan(reached), jnp.nan, log_kappa)})
        )


class CoefficientsWithDummies(ConstantCoefficients):
    """The coefficients' move, on the data and the rows."""

    def _fixed_regressors(self, problem: Problem) -> Array:
        return jnp.vstack([super()._fixed_regressors(problem), problem.contexts[DUMMIES].regressors])

    def _rows(self, state: State, problem: Problem) -> Rows:
        (regressors, response, weight, rotation), dummies = (
            super()._rows(state, problem),
            problem.contexts[DUMMIES],
        )
        if rotation is None:
            weight = jnp.hstack([weight, dummies.weight])
        else:
            # The rows' errors are not rotated. They are further shocks, one for each equation, on rows of their own.
            weight, rotation = (
                block_diag(weight, dummies.weight),
                jnp.vstack([rotation, jnp.eye(len(rotation))]),
            )
        return Rows(
            jnp.vstack([regressors, dummies.regressors]),
            jnp.hstack([response, dummies.response]),
            weight,
            rotation,
        )

    def _solve(
        self,
        key: PRNGKeyArray,
        current: Array,
        regression: tuple[Array, Array, Array, Array],
        rotation: Array | None,
        alternative: Alternative | None,
        design: PyTree,
    ) -> tuple[Array, Array | None]:
        x, response, weight, variance = regression
        design = self.solver.prepare(x, len(current)) if design is None else design
        errors = response - current @ x.T
        return solve_equations(
            key, self.solver, design, x, rotation, weight, errors, current, variance, alternative
        )


class AllEquationsWithDummies(AllEquations):
    """The joint move, on the data and the rows. Any other move of the coefficients would have to see the rows too."""

    def _with_prior_rows(self, data: JointRows, problem: Problem) -> JointRows:
        dummies = problem.contexts[DUMMIES]
        precision = dummies.weight.T[:, :, None] * jnp.eye(len(dummies.weight))
        return JointRows(
            jnp.vstack([data.regressors, dummies.regressors]),
            jnp.hstack([data.response, dummies.response]),
            jnp.concatenate([data.precision, precision]),
        )

    def _log_normaliser(self, prior: PriorState, problem: Problem) -> Array | float:
        return log_evidence(prior.shared["log_kappa"], problem.contexts[DUMMIES])
