"""Choosing how the coefficients are drawn. docs/speed.md gives the rule of "auto", and the figures behind it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jvar.error_models.base import ErrorModel
from jvar.priors.base import Layout, Prior, own_proposal
from jvar.regression import Bhattacharya, Collapsed, Precision, Solver
from jvar.regression.autoregression import autoregression_residuals
from jvar.regression.scan_kernel import has_kernel
from jvar.sampling.program import Program
from jvar.settings import SettingError, require_choice, setting

SOLVERS = ("auto", "precision", "bhattacharya", "collapsed", "joint")

# Under the horseshoe, `bench/speed.py choice` finds the crossover between 21 and 61 regressors.
_COLLAPSE_FROM = 40

# The joint draw has about this many directions in all, and at least so many in each equation.
_DIRECTIONS, _FEWEST_DIRECTIONS = 240, 4
_MOST_SERIES, _MOST_JOINT_SERIES = 30, 500

# Draws in turn need about 1/λ sweeps to cross the ridge, where λ is the least eigenvalue of the errors' correlations.
_RIDGE = 0.12

# Beside the joint draw the error model is cheap, and it is what mixes most slowly then.
_PASSES = 2

# Without its kernel, the collapsed scan of a GPU has about five launches for each step, and an exact solver 20 an equation.
_MOST_PLAIN_STEPS = 1000


class Plan(NamedTuple):
    """The solver of single equations, the joint draw's directions in each, and the error model's moves in a sweep.

    Those are `passes` of its usual move, and its dearer ones if `further`.
    """

    solver: Solver
    rank: int = 0
    passes: int = 1
    further: bool = False


def choose_plan(
    solver: str | Solver,
    single_precision: bool,
    prior: Prior,
    context: PyTree,
    errors: ErrorModel,
    layout: Layout,
    padding: int,
    standard: bool,
) -> Plan:
    """What a choice of `solver` means for this model and these data.

    Unless the sweep has all its `standard` moves, "auto" adds none, since it could undo what a replacement does.
    """
    if isinstance(solver, Solver):
        if single_precision:
            raise SettingError(
                "single_precision", "A solver object has its own precision; leave out single_precision."
            )
        return Plan(solver)
    require_choice("solver", solver, SOLVERS)
    solvers = built_in_solvers(single_precision)
    if single_precision:
        if solver not in ("auto", "collapsed"):
            raise SettingError(
                "single_precision",
                f"single_precision is only for {setting('solver', 'collapsed')}: the {solver} solver factorises "
                "matrices that need double precision.",
            )
        return Plan(solvers["collapsed"])
    if solver in solvers:
        return Plan(solvers[solver])
    assert layout.regressors is not None
    (rows, regressors), count = layout.regressors.shape, len(layout.mask)
    joint = solver == "joint" or (
        standard
        and not prior.holds_fixed
        and errors._correlated
        and _has_ridge(layout.series, errors._volatility_changes)
    )
    single = solvers[_fastest(prior, context, layout.mask.shape, rows + padding, regressors, joint)]
    if isinstance(single, Collapsed) and _scan_is_slow(errors, count, rows + padding, regressors):
        single = solvers[_exact(rows + padding, regressors)]
    if not joint:
        return Plan(single)
    if count > _MOST_JOINT_SERIES:
        raise SettingError(
            "solver",
            f"{setting('solver', 'joint')} is for up to {_MOST_JOINT_SERIES} series, and there are {count}; use "
            f"{setting('solver', 'auto')}.",
        )
    return Plan(
        single, max(_DIRECTIONS // count, _FEWEST_DIRECTIONS), _PASSES if errors._iterative else 1, True
    )


def built_in_solvers(single_precision: bool) -> dict[str, Solver]:
    """What each name means."""
    return {
        one.name: one for one in (Precision(), Bhattacharya(), Collapsed(single_precision=single_precision))
    }


def _has_ridge(series: np.ndarray, volatile: bool) -> bool:
    """Whether a few series have errors so correlated that the joint draw pays."""
    if not 1 < series.shape[1] <= _MOST_SERIES:
        return False
    residual = np.nan_to_num(autoregression_residuals(series))
    if volatile:
        # Changing variances take the weight off extreme dates, such as 2020's, on which everything moves together.
        size = 3 * np.abs(residual).mean(axis=0)
        residual = residual.clip(-size, size)
    residual /= np.linalg.norm(residual, axis=0) + 1e-300
    return bool(np.linalg.eigvalsh(residual.T @ residual)[0] < _RIDGE)


def _proposes(static: tuple[Prior, tuple[int, ...]], context: PyTree) -> list[None]:
    """A list that is empty unless the prior offers the collapsed solver other scales."""
    (prior, lagged), key = static, jax.random.key(0)
    proposal = own_proposal(prior, key, prior.init(key, context), context, jnp.ones(lagged))
    return [] if proposal is None else [None]


_PROPOSES = Program(_proposes)


def _fastest(
    prior: Prior, context: PyTree, lagged: tuple[int, ...], rows: int, regressors: int, joint: bool
) -> str:
    if prior.holds_fixed:
        return "precision"
    # The joint draw does what an exact solver is better at, which is to move collinear regressors together.
    pays = joint or prior.has_spike or regressors >= _COLLAPSE_FROM
    if pays and _PROPOSES.shapes((prior, lagged), context):
        return "collapsed"
    return _exact(rows, regressors)


def _exact(rows: int, regressors: int) -> str:
    return "precision" if regressors <= rows else "bhattacharya"


def _scan_is_slow(errors: ErrorModel, count: int, rows: int, regressors: int) -> bool:
    """Whether an accelerator would launch kernels for each coefficient of the model, one after the other."""
    in_turn = errors._correlated and not errors.factor_count
    return (
        jax.default_backend() != "cpu"
        and in_turn
        and count * regressors > _MOST_PLAIN_STEPS
        and not has_kernel(regressors, rows, float)
    )
