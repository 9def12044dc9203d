"""Geweke's (2004) joint-distribution test, on many short independent chains.

Parameters come from the prior and data from the model. If a sweep is right, alternating it with new data
leaves their joint distribution unchanged. Each chain's end is compared with its start, on ranks, so the
z-scores need no moments and no estimate of autocorrelation, and see location, scale and dependence.
"""

import jax
import numpy as np
from scipy import stats

import jvar
from jvar.sampling.chains import sampling_context
from jvar.sampling.problem import set_up
from jvar.sampling.sweep import Sweep
from tests.sampling.prior_draws import draw_errors, draw_prior, residual_form

SERIES, LAGS, ROWS, PADDING = 3, 2, 8, 2
GAPS = [1, 3, 4, 4, 9, 9], [0, 1, 1, 2, 0, 2]
FALSE_ALARM = 1e-4


def joint_distribution_test(prior, errors, solver, *, gaps=False, chains=6000, rounds=8, seed=0):
    """The largest |z|, the statistic that has it, and the limit that a correct sweep stays under."""
    rng = np.random.default_rng(seed)
    frozen = rng.standard_normal((LAGS + ROWS, SERIES)) * [1.0, 0.7, 1.3]
    if gaps:
        frozen[GAPS] = np.nan
    model = jvar.VAR(LAGS, prior=prior, errors=errors, intercept=1.0)
    problem = set_up(
        model, frozen, np.zeros((ROWS, 0)), np.array([0.5, 0, 0]), 4, LAGS + ROWS + PADDING
    ).problem
    sweep = Sweep(LAGS, prior, errors, solver)

    def step(key, state, series):
        mine = problem._replace(series=series)
        return sweep.step(key, state, mine, sweep.prepare(mine))

    with sampling_context():
        state = _draw_state(rng, sweep, problem, chains)
        state, series = _draw_data(rng, sweep, problem, state)
        before = _statistics(sweep, problem, state, series)
        step = jax.jit(jax.vmap(step))
        for number, key in enumerate(jax.random.split(jax.random.key(seed), (rounds, chains))):
            if number:
                state, series = _draw_data(rng, sweep, problem, state)
            state = jax.device_get(step(key, state, series))
        assert not state.fault.any()
        return _compare(before, _statistics(sweep, problem, state, series))


def _draw_state(rng, sweep, problem, count):
    like = jax.eval_shape(sweep.init, jax.random.key(0), problem)
    prior, variance = draw_prior(rng, sweep.prior, problem.prior, count)
    constant = np.broadcast_to(problem.deterministic_variance, (count, SERIES, 1))
    deviation = rng.normal(0, np.sqrt(np.concatenate([variance, constant], axis=2)))
    errors = draw_errors(rng, sweep.errors, problem.errors, like.errors, count, ROWS + PADDING)
    return like._replace(deviation=deviation, prior=prior, errors=errors, fault=np.zeros(count, np.int32))


def _mean(problem, state, series, row):
    """Without gaps the regressors are held fixed, so that heavy-tailed coefficients cannot overflow."""
    regressors = np.tile(problem.regressors[row], (len(series), 1))
    if problem.gaps is not None:
        regressors[:, :-1] = series[:, row : row + LAGS][:, ::-1].reshape(len(series), -1)
    return np.einsum("nik,nk->ni", state.deviation, regressors) + problem.own_mean * regressors[:, :SERIES]


def _draw_data(rng, sweep, problem, state):
    offset, rotation, sd = residual_form(sweep.errors, state.errors)
    count = len(state.fault)
    errors = offset + (sd * rng.standard_normal((count, ROWS + PADDING, SERIES))) @ np.linalg.inv(rotation).mT
    series = np.tile(problem.series, (count, 1, 1))
    if problem.gaps is not None:
        series[:, 1, 0] = rng.normal(problem.gaps.mean[0], 2 * problem.gaps.sd[0], count)
    for row in range(ROWS):
        series[:, LAGS + row] = _mean(problem, state, series, row) + errors[:, row]
    if problem.gaps is not None:
        state = state._replace(imputed=series[:, *GAPS].copy())
        series[:, *GAPS] = 0
    return state, series


def _statistics(sweep, problem, state, series):
    series = series.copy()
    if problem.gaps is not None:
        series[:, *GAPS] = state.imputed
    offset, rotation, sd = residual_form(sweep.errors, state.errors)
    residual = np.zeros((len(series), ROWS + PADDING, SERIES))
    residual[:, :ROWS] = np.stack(
        [series[:, LAGS + t] - _mean(problem, state, series, t) for t in range(ROWS)], 1
    )
    shocks = ((residual - offset) @ rotation.mT / sd)[:, :ROWS]
    variance = np.asarray(
        jax.vmap(lambda one: sweep.prior.variance(one, problem.prior), axis_size=len(series))(state.prior)
    )
    standard = state.deviation[..., :-1] / np.sqrt(variance + 1e-300)
    found = {"shocks": shocks, "shock size": (shocks**2).sum(1), "shock products": shocks.mT @ shocks}
    found |= {"standard": standard, "standard size": (standard**2).sum((1, 2)), "variance": variance}
    found |= {"spread of variances": np.log(variance + 1e-300).mean((1, 2)), "size": np.abs(state.deviation)}
    if isinstance(sweep.errors, jvar.Wishart):
        state = state._replace(errors=rotation)
    for path, leaf in jax.tree.leaves_with_path(state):
        found[jax.tree_util.keystr(path)] = leaf[:, :ROWS] if leaf.shape[1:2] == (ROWS + PADDING,) else leaf
    volatility = getattr(state.errors, "volatility", {})
    if "phi" in volatility:
        gap = volatility["log_variance"][:, :ROWS] - volatility["mu"][:, None]
        innovation = (gap[:, 1:] - volatility["phi"][:, None] * gap[:, :-1]) / volatility["sigma"][:, None]
        found |= {"innovation": innovation.sum(1), "innovation size": (innovation**2).sum(1)}
    # The local scales of elements outside a prior's mask follow no distribution.
    for name in [name for name in found if name.startswith(".errors.prior.local")]:
        found[name] = found[name][:, problem.errors.free]
    return {name: np.asarray(value, float).reshape(len(series), -1) for name, value in found.items()}


def _compare(before, after):
    scores = {}
    for name in before:
        count = len(before[name])
        # Rounding keeps the last bits of a constant from being ranked.
        both = np.vstack([before[name], after[name]])
        rank = stats.rankdata(both[:, np.ptp(both, axis=0) > 1e-9 * np.abs(both).max(axis=0)], axis=0) / (
            2 * count
        )
        for kind, values in (
            ("location", rank),
            ("scale", np.abs(rank - 0.5)),
            ("tails", np.abs(rank - 0.5) > 0.48),
        ):
            change = values[count:].astype(float) - values[:count]
            z = change.mean(axis=0) / (change.std(axis=0) + 1e-300) * np.sqrt(count)
            scores |= {f"{kind} of {name}[{place}]": abs(value) for place, value in enumerate(z)}
    worst = max(scores, key=scores.get)
    return scores[worst], worst, stats.norm.isf(FALSE_ALARM / (2 * len(scores)))
