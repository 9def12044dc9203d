"""Choosing a solver."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jvar.priors.base import Prior
from jvar.regression import Bhattacharya, Collapsed, Precision, Solver
from jvar.settings import SettingError, require_choice, setting

SOLVERS = ("auto", "precision", "bhattacharya", "collapsed")

# Under the horseshoe, `bench/speed.py choice` finds the crossover between 21 and 61 regressors.
_COLLAPSE_FROM = 40


def choose_solver(
    solver: str | Solver,
    single_precision: bool,
    prior: Prior,
    context: PyTree,
    lagged: tuple[int, ...],
    regressors: tuple[int, ...],
) -> Solver:
    """The solver for lag coefficients and regressors of these shapes. docs/speed.md gives the rule of "auto"."""
    if isinstance(solver, Solver):
        if single_precision:
            raise SettingError(
                "single_precision", "A solver object has its own precision; leave out single_precision."
            )
        return solver
    require_choice("solver", solver, SOLVERS)
    if solver == "auto":
        solver = "collapsed" if single_precision else _fastest(prior, context, lagged, *regressors)
    if single_precision and solver != "collapsed":
        raise SettingError(
            "single_precision",
            f"single_precision is only for {setting('solver', 'collapsed')}: the {solver} solver factorises "
            "matrices that need double precision.",
        )
    return built_in_solvers(single_precision)[solver]


def built_in_solvers(single_precision: bool) -> dict[str, Solver]:
    """What each name means."""
    return {
        one.name: one for one in (Precision(), Bhattacharya(), Collapsed(single_precision=single_precision))
    }


def _fastest(prior: Prior, context: PyTree, lagged: tuple[int, ...], rows: int, regressors: int) -> str:
    if prior.holds_fixed:
        return "precision"

    def propose(key: jax.Array, context: PyTree) -> object:
        return prior.propose(key, prior.init(key, context), context, jnp.ones(lagged))

    pays = prior.has_spike or regressors >= _COLLAPSE_FROM
    if pays and jax.eval_shape(propose, jax.random.key(0), context) is not None:
        return "collapsed"
    return "precision" if regressors <= rows else "bhattacharya"
