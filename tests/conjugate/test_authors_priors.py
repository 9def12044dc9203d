"""Scales, the long run and pandemic scaling, against a filter that is written in the data's own units."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.cli.model_text import parse_part
from jvar.conjugate import evidence
from jvar.conjugate.hyperpriors import make_hyperpriors
from tests.conjugate.test_conjugate import Belief, assert_mean

LAGS, FIRST = 2, 34
SIZES = np.append(np.ones(FIRST), [8, 25, 12, 8, 6, 4])
DATA = pd.DataFrame(
    (np.random.default_rng(1).normal(size=(40, 3)) * SIZES[:, None]).cumsum(axis=0) * [1, 2, 0.1]
    + [10, 30, 2],
    index=pd.period_range(end="2021Q2", periods=40, freq="Q"),
    columns=["a", "b", "c"],
)
LONG_RUN = {"trend": {"a": 1, "b": 2}, "gap": {"b": 1, "a": -1}}


def model(**settings):
    settings = {"scales": "learn", "pandemic": "2020-03", "long_run": LONG_RUN} | settings
    prior = jvar.ConjugateMinnesota(single_unit_root=1.5, **settings)
    return jvar.VAR(LAGS, prior=prior, errors=jvar.Wishart(2.0), prior_mean=1, standardize=False)


@pytest.fixture(scope="module")
def fit():
    return jvar.fit(model(), DATA, draws=4000, chains=1)


def mode_of(fit):
    names = "tightness", "long_run", "scales", "pandemic_scale", "pandemic_decay"
    return {name: fit.posterior[name].values[0, 0] for name in names}


def scaling(mode, rows):
    s0, s1, s2 = mode["pandemic_scale"]
    later = [1 + (s2 - 1) * mode["pandemic_decay"] ** step for step in range(1, rows)]
    return np.array([1.0] * FIRST + [s0, s1, s2, *later])[:rows]


def filter_rows(mode):
    """The posterior, and the log density of the data."""
    y, s2, size = DATA.to_numpy(), mode["scales"], scaling(mode, len(DATA))
    variance = np.diag([*mode["tightness"] ** 2 / np.concatenate([s2, 4 * s2]), 100.0])
    belief, start = Belief(np.eye(7, 3), variance, np.diag(2 * s2), 6.0), y[:LAGS].mean(axis=0)
    belief = belief.after(np.array([*start, *start, 1]) / 1.5, start / 1.5)
    weights = np.array([[1.0, 2, 0], [-1, 1, 0], [0, 0, 1]])
    for place, looseness in enumerate(mode["long_run"]):
        row = weights[place] @ start / looseness * np.linalg.inv(weights)[:, place]
        belief = belief.after(np.array([*row, *row, 0]), row)
    total = 0.0
    for t in range(LAGS, len(y)):
        x = np.array([*y[t - 1], *y[t - 2], 1]) / size[t]
        total += belief.predictive(x).logpdf(y[t] / size[t]) - 3 * np.log(size[t])
        belief = belief.after(x, y[t] / size[t])
    return belief, total


def log_hyperprior(mode):
    gamma = stats.gamma(1.640388, scale=0.312311).logpdf(mode["tightness"])
    gamma += stats.gamma(2.618034, scale=0.618034).logpdf(mode["long_run"]).sum()
    scales = stats.invgamma(0.02**2, scale=0.02**2).logpdf(mode["scales"]).sum()
    pandemic = stats.pareto(1).logpdf(mode["pandemic_scale"]).sum()
    return gamma + scales + pandemic + stats.beta(3.0357, 1.5089).logpdf(mode["pandemic_decay"])


@pytest.mark.thorough
def test_the_likelihood_and_the_draws_are_those_of_the_filter(fit):
    belief, total = filter_rows(mode_of(fit))
    assert jvar.marginal_likelihood(fit.model, DATA) == pytest.approx(total, abs=1e-6)
    assert_mean(fit.posterior["coef"].values, belief.mean.T)
    assert_mean(fit.posterior["covariance"].values, belief.scale / (belief.freedom - 4))
    assert "for gap" in repr(fit)


def test_no_hyperparameter_can_be_moved_to_a_higher_posterior(fit):
    mode = mode_of(fit)
    top = filter_rows(mode)[1] + log_hyperprior(mode)
    for name, values in mode.items():
        for step in np.concatenate([np.eye(values.size), -np.eye(values.size)]):
            moved = mode | {name: values * (1 + 0.01 * step.reshape(values.shape))}
            assert filter_rows(moved)[1] + log_hyperprior(moved) < top, name


def test_analyses_forecasts_and_scores_follow_the_scaling(fit):
    size, covariance = scaling(mode_of(fit), 43), fit.posterior["covariance"].values[0]
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    np.testing.assert_allclose(jvar.volatility(fit)[0], sd[:, None] * size[LAGS:40, None])
    np.testing.assert_allclose(jvar.covariance(fit, "2020Q2")[0], covariance * size[FIRST + 1] ** 2)

    # The errors of the paths, recovered with each draw's coefficients, are N(0, sₜ²Σ).
    coef, paths = fit.posterior["coef"].values[0], jvar.forecast(fit, 3).values[0]
    y = np.concatenate([np.tile(DATA[-2:], (len(paths), 1, 1)), paths], axis=1)
    x = np.concatenate([y[:, 1:-1], y[:, :-2], np.ones((len(y), 3, 1))], axis=2)
    assert_mean(np.square((paths - x @ coef.mT) / sd[:, None] / size[40:, None])[None], 1)

    actual, mean = paths[0, 0], (x @ coef.mT)[:200, 0]
    each = [
        stats.multivariate_normal(*pair).pdf(actual)
        for pair in zip(mean, covariance * size[40] ** 2, strict=False)
    ]
    assert jvar.log_score(fit, [actual], draws=slice(200)).item() == pytest.approx(np.log(np.mean(each)))


def test_a_store_keeps_the_model_and_its_scaling(fit, tmp_path):
    jvar.save(fit, tmp_path / "fit.zarr")
    loaded = jvar.load(tmp_path / "fit.zarr")
    assert loaded.model == fit.model
    assert list(loaded.posterior["combination"].values) == ["trend", "gap"]
    np.testing.assert_allclose(jvar.forecast(loaded, 2, draws=5), jvar.forecast(fit, 2, draws=5))


def test_a_scale_that_has_no_data_yet_is_the_latest_and_none_applies_before_the_date():
    def ending(date):
        # Windows of one length share a compilation.
        return jvar.fit(
            model(), DATA[:date].reindex(DATA.index.shift(DATA.index.get_loc(date) - 39)).bfill(), draws=2
        )

    scale = mode_of(ending("2020Q1"))["pandemic_scale"]
    assert scale[0] > 3
    np.testing.assert_allclose(scale, scale[0])
    with pytest.warns(UserWarning, match="nothing is scaled"):
        calm = ending("2019Q4")
    np.testing.assert_allclose(mode_of(calm)["pandemic_scale"], 1)
    np.testing.assert_allclose(jvar.covariance(calm), calm.posterior["covariance"])


@pytest.mark.slow
def test_a_backtest_scales_only_from_the_date_on():
    plain = jvar.VAR(LAGS, prior=jvar.ConjugateMinnesota(0.2), errors=jvar.Wishart(), prior_mean=1)
    scaled = jvar.VAR(
        LAGS, prior=jvar.ConjugateMinnesota(0.2, pandemic="2020Q1"), errors=jvar.Wishart(), prior_mean=1
    )
    with pytest.warns(UserWarning, match="dominate"):
        result = jvar.backtest({"plain": plain, "scaled": scaled}, DATA, start="2019Q4", draws=2000)
    assert (result["failure"] == "").all()
    sd = result["forecast_sd"].sel(horizon=1)
    ratio = sd.sel(model="scaled") / sd.sel(model="plain")
    np.testing.assert_allclose(ratio[:2], 1, atol=0.03)
    assert (ratio[2] > 2).all()


def test_each_hyperprior_is_a_density_of_the_vector():
    priors = make_hyperpriors(1, np.array([1e-4, 3.0]), np.arange(3))
    grid = np.arange(-40, 40, 0.02)
    with jax.enable_x64(True):
        density = jax.vmap(lambda vector: priors.log_density(vector) + priors.log_jacobian(vector))
        heights = jax.jit(density)(np.outer(grid, np.ones(sum(priors.sizes))))
    np.testing.assert_allclose(np.exp(np.asarray(heights)).sum(axis=0) * 0.02, 1, atol=1e-4)


@pytest.mark.slow
def test_sampled_hyperparameters_have_the_posterior_and_the_evidence_of_a_lattice(monkeypatch):
    # With one date of the pandemic in the sample, the posterior has λ, s₀, and a ρ that follows its prior.
    prior = jvar.ConjugateMinnesota(pandemic="2020Q1", learn="sample")
    sampled, data = jvar.VAR(LAGS, prior=prior, errors=jvar.Wishart(), prior_mean=1), DATA[:"2020Q1"]
    on_lattice = jvar.marginal_likelihood(sampled, data)
    monkeypatch.setattr(evidence, "_MOST_ON_LATTICE", 0)
    # The weights vary by less than their mean, so 4096 of them have an error under 1/64.
    assert jvar.marginal_likelihood(sampled, data) == pytest.approx(on_lattice, abs=0.05)
    posterior = jvar.fit(sampled, data, draws=2000, burn=50, chains=2).posterior
    rank = stats.beta(3.0357, 1.5089).cdf(posterior["pandemic_decay"].values)
    assert_mean(np.stack([rank, rank**2], axis=-1), [1 / 2, 1 / 3])


def test_the_command_line_states_the_same_prior():
    text = f"conjugate(single_unit_root=1.5, scales=learn, pandemic='2020-03', long_run={LONG_RUN})"
    assert parse_part(text, jvar.ConjugateMinnesota, "--prior") == model().prior


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scales": "ar2"}, "scales must be one of"),
        ({"pandemic": True}, "first date to scale"),
        ({"pandemic": "spring"}, "must be a date of the data"),
        ({"pandemic": "2012Q2"}, "needs 5 ordinary rows"),
        ({"long_run": [{"z": 1}]}, "names z"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(settings, words):
    with pytest.raises(ValueError, match=words):
        jvar.fit(model(**settings), DATA)
