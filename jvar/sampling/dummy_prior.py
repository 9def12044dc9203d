"""The prior that dummy observations make of the coefficients, and the moves that have to know of it.

Given the prior's scales, the coefficients have its normal distribution conditioned on the rows. That density is the
normal one times the rows' likelihood, over the rows' marginal likelihood Z. Left without Z, the rows would count as data.
They hold almost exactly when the scales are near 0, and so would drive them there.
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
from jvar.inheritance import keeps_up
from jvar.priors.base import Prior, PriorState, Proposal
from jvar.priors.minnesota import Minnesota
from jvar.regression import Alternative, Precision, Solver
from jvar.regression.equations import solve_equations
from jvar.sampling.assembly import Assembly
from jvar.sampling.choice import Plan
from jvar.sampling.coefficients import ConstantCoefficients, Rows
from jvar.sampling.dummy_scales import WithScales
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

# A squared pivot under this share of its diagonal element is mostly rounding.
_LEAST_PIVOT = 1e-12


class DummyContext(NamedTuple):
    """The rows, and the precisions of their errors.

    If κ is learned, an equation's rows, each over its error's standard deviation, have the prior covariance
    κ₁ `parts[0]` + κ₂ `parts[1]` + `parts[2]`.
    """

    regressors: Float[np.ndarray, "dummy regressor"]
    response: Float[np.ndarray, "equation dummy"]
    weight: Float[np.ndarray, "equation dummy"]
    parts: Float[np.ndarray, "3 equation dummy dummy"] | None


def has_local_scales(prior: Prior) -> bool:
    """Whether the prior has a scale for each coefficient, and the moves that those need under dummy observations."""
    own = type(prior)._update_given_variances is not Prior._update_given_variances
    return own and all(
        keeps_up(prior, move, "update", "variance") for move in ("_update_given_variances", "propose")
    )


def plan_with_dummies(plan: Plan, prior: Prior, solver: str | Solver, single_precision: bool) -> Plan:
    """The plan with the one solver that moves local scales under the rows, if the prior has such."""
    if not has_local_scales(prior):
        return plan
    if single_precision or solver not in ("auto", "joint", "precision", Precision()):
        raise SettingError(
            "solver",
            f"Under dummy observations, only the precision solver can move the scales of {type(prior).__name__}; leave "
            f"out {setting('single_precision' if single_precision else 'solver')}.",
        )
    return plan._replace(solver=Precision())


def with_dummies(
    parts: Assembly, rows: "DummyRows", weight: Float[np.ndarray, "equation dummy"], sweep: Sweep
) -> Assembly:
    """The blocks of a VAR with dummy observations, from those of the plain one."""
    if sweep.added:
        raise SettingError(
            "sweep",
            f"The blocks that {setting('sweep')} adds would not see the dummy observations; leave out one of the two.",
        )
    block, solver, covariance = parts.prior, parts.mean.solver, None
    if has_local_scales(block.prior):
        block, solver = (
            GivenVariances(block.prior, block.lags, block.keep_local),
            WithScales(len(rows.response)),
        )
    elif isinstance(block.prior, Minnesota) and block.prior._learned.any():
        block = KappaGivenDummies(block.prior, block.lags, block.keep_local)
        covariance = _covariance_parts(
            rows, weight, parts.contexts[PRIOR], parts.contexts[MEAN].deterministic_variance
        )
    # The rows are so firm that the joint draw spends a direction on each, before it comes to the data.
    rank = parts.joint.rank and parts.joint.rank + min(len(rows.response), _MOST_DIRECTIONS)
    return parts._replace(
        prior=block,
        mean=CoefficientsWithDummies(parts.mean.lags, solver),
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
    covariance = jnp.tensordot(jnp.append(jnp.exp(log_kappa), 1.0), jnp.asarray(context.parts), 1)
    return _log_density(cholesky(covariance), context)


def _log_density(root: Float[Array, "equation dummy dummy"], context: DummyContext) -> Array:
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


class GivenVariances(PriorBlock):
    """Moves what the variances leave free. The solver moves the variances."""

    def update(self, key: PRNGKeyArray, state: State, problem: Problem) -> State:
        return state._replace(
            prior=self.prior._update_given_variances(key, state.prior, problem.contexts[PRIOR])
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

    def _information(self, rows: Rows, problem: Problem) -> Array:
        """With the other coefficients integrated out, only a regressor's innovations tell of its own."""
        sd, width = jnp.asarray(problem.contexts[MEAN].innovation_sd), rows.regressors.shape[1]
        return jnp.sum(problem.rows) * jnp.square(jnp.resize(sd, (width,)) / sd[:, None])

    def _propose(
        self, key: PRNGKeyArray, state: State, problem: Problem, information: Array
    ) -> Proposal | None:
        if not isinstance(self.solver, WithScales):
            return super()._propose(key, state, problem, information)
        return problem.prior._propose_without_update(key, state.prior, problem.contexts[PRIOR], information)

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

    def _log_normaliser(self, state: State, problem: Problem) -> Array | float:
        dummies = problem.contexts[DUMMIES]
        if dummies.parts is not None:
            return log_evidence(state.prior.shared["log_kappa"], dummies)
        scale = jnp.sqrt(dummies.weight)
        x = scale[:, :, None] * dummies.regressors
        covariance = x * problem.prior_variance(state)[:, None] @ x.swapaxes(1, 2) + jnp.eye(x.shape[1])
        root = cholesky(covariance)
        # The single unit root's row is the sum of others, so under a huge scale rounding would make Z far too small.
        # A NaN refuses the offer in both directions, which keeps the target.
        pivot, whole = (jnp.diagonal(one, axis1=1, axis2=2) for one in (root, covariance))
        return jnp.where(jnp.all(pivot**2 > _LEAST_PIVOT * whole), _log_density(root, dummies), jnp.nan)
