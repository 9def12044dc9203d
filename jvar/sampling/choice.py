"""Choosing a solver."""

import jax
import jax.numpy as jnp

from jvar.model import VAR
from jvar.priors.base import Prior
from jvar.regression import Bhattacharya, Collapsed, Precision
from jvar.sampling.problem import Problem
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError, require_choice, setting

SOLVERS = ("auto", "precision", "bhattacharya", "collapsed")

# Under the horseshoe, `bench/speed.py choice` finds the crossover between 21 and 61 regressors.
_COLLAPSE_FROM = 40


def choose_sweep(
    model: VAR,
    problem: Problem,
    solver: str = "auto",
    single_precision: bool = False,
    keep_local: bool = False,
) -> Sweep:
    """The sampler for a model and data of this shape. docs/speed.md gives the rule of "auto"."""
    require_choice("solver", solver, SOLVERS)
    prior = model.prior
    assert isinstance(prior, Prior)
    if solver == "auto":
        solver = "collapsed" if single_precision else _fastest(model, prior, problem)
    if single_precision and solver != "collapsed":
        raise SettingError(
            "single_precision",
            f"single_precision is only for {setting('solver', 'collapsed')}: "
            f"the {solver} solver factorises matrices that "
            "need double precision.",
        )
    solvers = Precision(), Bhattacharya(), Collapsed(single_precision=single_precision)
    return Sweep(
        model.lags, prior, model.errors, next(one for one in solvers if one.name == solver), keep_local
    )


def _fastest(model: VAR, prior: Prior, problem: Problem) -> str:
    rows, regressors = problem.regressors.shape
    if prior.holds_fixed:
        return "precision"

    def propose(key: jax.Array, problem: Problem) -> object:
        information = jnp.ones((len(problem.own_mean), model.lags * len(problem.own_mean)))
        return prior.propose(key, prior.init(key, problem.prior), problem.prior, information)

    pays = prior.has_spike or regressors >= _COLLAPSE_FROM
    if pays and jax.eval_shape(propose, jax.random.key(0), problem) is not None:
        return "collapsed"
    return "precision" if regressors <= rows else "bhattacharya"
