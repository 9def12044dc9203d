"""The conjugate prior under a common volatility."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.conjugate import common_volatility
from jvar.conjugate.posterior import draw_factorised, factorise
from jvar.conjugate.regression import set_up_regression, with_gram
from jvar.data.panel import make_panel
from jvar.fitting.sampler import make_sampler
from jvar.model import inputs_of
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.testing.prior_draws import draw_volatility
from jvar.testing.ranks import paired_scores
from tests.conjugate.test_conjugate import DATA, FIXED, Belief, assert_mean

OUTLIERS = jvar.CommonSV(jvar.SV(outliers=True))


@pytest.mark.thorough
@pytest.mark.parametrize("by_rows", [False, True])
def test_both_factorisations_give_the_posterior_of_a_filter(by_rows):
    prior, rows = jvar.ConjugateMinnesota(**FIXED), 12
    model = jvar.VAR(2, prior=prior, errors=OUTLIERS, prior_mean=0.5, standardize=False)
    regression = set_up_regression(inputs_of(model, make_panel(DATA[: rows + 2], lags=2)), prior._stated, 16)
    path = np.random.default_rng(0).normal(size=14)
    regression = (with_gram(regression) if by_rows else regression)._replace(log_variance=path)
    assert (regression.gram is not None) == by_rows

    @jax.jit
    def run(keys):
        height, factors = factorise(np.append(np.log(list(FIXED.values())), [-0.5, 0.4]), regression)
        return height, jax.lax.map(lambda key: draw_factorised(key, factors, regression), keys)

    with jax.enable_x64(True):
        height, (deviation, covariance) = jax.device_get(run(jax.random.split(jax.random.key(0), 8000)))
    variance = np.diag(np.square(regression.sd * 0.3**regression.lagged)) * np.exp(0.5)
    belief, total = Belief(np.zeros((7, 3)), variance, np.diag(regression.scale) * np.exp(-0.5), 5.0), 0.0
    for row in np.exp(-0.25) * regression.dummies / np.array([0.7, 0.7, 0.7, 1.5])[:, None]:
        belief = belief.after(row[:7], row[7:])
    for row, size in zip(regression.data[:rows], np.exp((path + 0.4) / 2), strict=False):
        total += belief.predictive(row[:7] / size).logpdf(row[7:] / size) - 3 * np.log(size)
        belief = belief.after(row[:7] / size, row[7:] / size)
    assert height == pytest.approx(total, abs=1e-6)
    mean, error = belief.scale / (belief.freedom - 4), (deviation - belief.mean.T).reshape(1, 8000, -1)
    assert_mean(covariance[None], mean)
    assert_mean(error, 0)
    assert_mean(error[..., :, None] * error[..., None, :], np.kron(mean, belief.variance))


def keeps_joint_distribution(chains=4000, rounds=8, rows=8):
    """Geweke's test as `jvar.testing` has it, with the regressors held, and a prior that includes a dummy row."""
    rng, volatility = np.random.default_rng(0), jvar.SV(mu=(0.3, 1), phi=(8, 4), outliers=True)
    prior = jvar.ConjugateMinnesota(single_unit_root=True)
    model = jvar.VAR(
        1, prior=prior, errors=jvar.CommonSV(volatility, strength=3), intercept=1.0, prior_mean=0
    )
    panel = make_panel(pd.DataFrame(rng.normal(size=(rows + 1, 3))), lags=1)
    with sampling_context():
        sampler = make_sampler(model, panel, Options(pad_to=rows + 3))
        kernel, problem = sampler.kernel, sampler.problem
        problem = dataclasses.replace(problem, shocks=problem.shocks._replace(offset=np.full(1, 1e-300)))
        regression, x = problem.regression, problem.regression.data[:, :4]

        tightness, looseness = rng.gamma(1.640388, 0.312311, chains), rng.gamma(2.618034, 0.618034, chains)
        factor = rng.lognormal(0.3, 1, chains)
        dummy = regression.dummies * (factor**0.5 / looseness)[:, None, None]
        sd = regression.sd * tightness[:, None] ** regression.lagged / factor[:, None] ** 0.5
        cross = (
            dummy.mT @ dummy + np.eye(7) * np.hstack([sd**-2, np.outer(factor, regression.scale)])[:, None]
        )
        mean = np.linalg.solve(cross[:, :4, :4], cross[:, :4, 4:])
        lower = np.linalg.cholesky(cross[:, 4:, 4:] - cross[:, 4:, :4] @ mean)
        covariance = lower @ stats.invwishart.rvs(8, np.eye(3), chains, random_state=rng) @ lower.mT
        noise = np.linalg.cholesky(np.linalg.inv(cross[:, :4, :4])) @ rng.normal(size=(chains, 4, 3))
        drawn = draw_volatility(rng, volatility, problem.shocks, chains, rows + 2)
        state = sampler.state_like._replace(
            deviation=(mean + noise @ np.linalg.cholesky(covariance).mT).mT,
            covariance=covariance,
            position=np.log([tightness, np.ones(chains), looseness, factor, np.ones(chains)]).T,
            volatility={name: drawn[name] for name in sampler.state_like.volatility},
            fault=np.zeros(chains, np.int32),
        )

        def size(state):
            return np.exp((state.volatility["log_variance"] + state.volatility["log_multiplier"]) / 2)

        def draw_data(state):
            errors = (
                size(state) * rng.normal(size=(chains, rows + 2, 3)) @ np.linalg.cholesky(state.covariance).mT
            )
            return (x @ state.deviation.mT + errors) * problem.rows[:, None]

        def statistics(state, y):
            white = np.linalg.solve(
                np.linalg.cholesky(state.covariance), ((y - x @ state.deviation.mT) / size(state)).mT
            )
            own = {name: one[:, :rows] for name, one in state.volatility.items()}
            steps = (own["log_variance"][:, 1:] - own["phi"][:, None] * own["log_variance"][:, :-1]) / own[
                "sigma"
            ][:, None]
            found = {name: getattr(state, name) for name in ("deviation", "covariance", "position")}
            relative = (
                np.abs(state.deviation[:, 0, 0])
                / np.exp(state.position[:, 0])
                / state.covariance[:, 0, 0] ** 0.5
            )
            return (
                own
                | found
                | {"white": white[..., :rows], "steps": (steps**2).sum(axis=1), "relative": relative}
            )

        @jax.jit
        def sweep(keys, states, data):
            def step(given):
                key, state, y = given
                own = regression._replace(data=jax.numpy.hstack([x, y]))
                return kernel.step(key, state, dataclasses.replace(problem, regression=own))

            return jax.lax.map(step, (keys, states, data))

        before = statistics(state, y := draw_data(state))
        for number, keys in enumerate(jax.random.split(jax.random.key(0), (rounds, chains))):
            y = draw_data(state) if number else y
            state = jax.device_get(sweep(keys, state, y))
    assert not state.fault.any()
    scores = pd.Series(paired_scores(before, statistics(state, y)))
    return scores.max(skipna=False) < stats.norm.isf(1e-4 / (2 * len(scores)))


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution():
    assert keeps_joint_distribution()


@pytest.mark.slow
def test_a_level_without_its_prior_is_found(monkeypatch):
    monkeypatch.setattr(common_volatility, "shift_moments", lambda *_: (0.0, 0.0))
    assert not keeps_joint_distribution()


@pytest.fixture(scope="module")
def simulated():
    """White noise whose volatility triples in the second half, with one date ten times as large again."""
    size = np.repeat([1.0, 3.0], 40)
    size[20] = 10
    noise = np.random.default_rng(0).normal(size=(80, 8)) * size[:, None]
    data = pd.DataFrame(noise, pd.period_range("2000Q1", periods=80, freq="Q")).add_prefix("y")
    model = jvar.VAR(1, prior=jvar.ConjugateMinnesota(), errors=OUTLIERS)
    return data, jvar.fit(model, data[:-2], draws=600, burn=200, chains=2)


@pytest.mark.slow
def test_a_fit_finds_the_volatility_and_the_outlier_and_every_analysis_sees_them(simulated, tmp_path):
    data, fit = simulated
    assert jvar.diagnose(fit).converged
    assert abs(fit.posterior["log_variance"].mean()) < 2
    sd = jvar.volatility(fit).median(["chain", "draw", "series"]).to_numpy()
    np.testing.assert_allclose([sd[:15].mean(), sd[-25:].mean()], [1, 3], rtol=0.2)
    assert jvar.outlier_probability(fit).sel(time="2005Q1").min() > 0.99
    assert len(jvar.plot.outliers(fit).axes) == 1

    # One step ahead, all errors share exp(h) × multiplier, whose logarithm has a known mean in each draw.
    draws = fit.posterior.isel(time=-1)
    errors = jvar.forecast(fit, 1).values[:, :, 0] - draws["coef"].values @ np.append(data.iloc[-3], 1)
    distance = errors[..., None, :] @ np.linalg.solve(draws["covariance"].values, errors[..., None])
    mean = draws["phi"] * draws["log_variance"] + draws["outlier_rate"] * 2 * np.log(np.arange(2, 21)).mean()
    assert_mean(np.log(distance[..., 0, 0]) - mean.values, stats.chi2(8).expect(np.log))

    jvar.save(fit, tmp_path / "fit.zarr")
    loaded = jvar.load(tmp_path / "fit.zarr")
    assert loaded.model == fit.model
    np.testing.assert_allclose(jvar.log_score(loaded, data[-2:]), jvar.log_score(fit, data[-2:]))
    newer = data.copy()
    newer.iloc[-1] *= 15
    assert jvar.outlier_probability(jvar.update(fit, newer, draws=50))[-1].min() > 0.9
    with pytest.raises(ValueError, match="with CommonSV"):
        jvar.marginal_likelihood(fit.model, data[:-2])


@pytest.mark.slow
def test_a_backtest_carries_the_chains_from_window_to_window(simulated):
    data, fit = simulated
    result = jvar.backtest(
        {"common": fit.model}, data[:-1], start="2019Q1", draws=600, burn=200, warm_burn=20
    )
    assert (result["failure"] == "").all()
    assert result["burn"].values.tolist() == [[200, 20, 20]]
    score = result["joint_log_score"].isel(model=0, origin=-1, horizon=0)
    error = result["joint_log_score_mcse"].isel(model=0, origin=-1, horizon=0)
    assert abs(score - jvar.log_score(fit, data[-2:-1]).item()) < 4.5 * 2**0.5 * error
