"""The conjugate prior against the textbook's formulas, written in the data's own units."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import optimize, special, stats

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.regression.autoregression import autoregression_variance
from jvar.sampling.binding import Options

LAGS = 2
BOTH = {"sum_of_coefficients": True, "single_unit_root": True}
FIXED = {"tightness": 0.3, "sum_of_coefficients": 0.7, "single_unit_root": 1.5}

_rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    _rng.normal(size=(40, 3)).cumsum(axis=0) * [1.0, 20.0, 0.1] + [10.0, -50.0, 2.0],
    index=pd.period_range("2000Q1", periods=40, freq="Q"),
    columns=["a", "b", "c"],
)
EXOG = pd.DataFrame({"x": 3 + 2 * _rng.normal(size=40)}, index=DATA.index)


def conjugate(prior=FIXED, strength=1.0, **settings):
    settings = {"prior_mean": 1.0} | settings
    return jvar.VAR(LAGS, prior=jvar.ConjugateMinnesota(**prior), errors=jvar.Wishart(strength), **settings)


class Belief(NamedTuple):
    """Σ ~ IW(scale, freedom), and Bᵀ ~ matrix normal(mean, variance, Σ)."""

    mean: np.ndarray
    variance: np.ndarray
    scale: np.ndarray
    freedom: float

    def predictive(self, x):
        freedom = self.freedom - len(self.scale) + 1
        return stats.multivariate_t(
            x @ self.mean, self.scale * (1 + x @ self.variance @ x) / freedom, df=freedom
        )

    def after(self, x, y):
        spread, error = 1 + x @ self.variance @ x, y - x @ self.mean
        gain = self.variance @ x / spread
        return Belief(
            self.mean + np.outer(gain, error),
            self.variance - np.outer(gain, gain) * spread,
            self.scale + np.outer(error, error) / spread,
            self.freedom + 1,
        )


def filter_rows(model, exog=None):
    """The posterior, and the sum of the one-step log predictive densities."""
    y, prior = DATA.to_numpy(), model.prior
    z = np.zeros((len(y) - LAGS, 0)) if exog is None else exog.to_numpy()[LAGS:]
    one = [1.0] * bool(model.intercept)
    s2 = autoregression_variance(y)
    z_sd = 10 / z.std(axis=0, ddof=1) if model.standardize else np.full(z.shape[1], 10.0)
    lag_variance = [prior.tightness**2 / (lag**prior.decay * s) for lag in (1, 2) for s in s2]
    variance = np.diag([*lag_variance, *z_sd**2, *[model.intercept**2] * len(one)])
    mean = np.zeros((len(variance), 3))
    mean[:3] = np.diag(
        [model.prior_mean.get(name, 0) for name in DATA]
        if hasattr(model.prior_mean, "get")
        else [model.prior_mean] * 3
    )
    if model.standardize and one:
        # The prior is about the intercept of centred data.
        shift = np.eye(len(variance))
        shift[-1, :-1] = -np.concatenate([y.mean(axis=0), y.mean(axis=0), z.mean(axis=0)])
        mean, variance = shift @ mean, shift @ variance @ shift.T
        mean[-1] += y.mean(axis=0)
    strength = model.errors.strength
    belief, start = Belief(mean, variance, np.diag(strength * s2), 4 + strength), y[:LAGS].mean(axis=0)
    for row in np.diag(start) / prior.sum_of_coefficients if prior.sum_of_coefficients else []:
        belief = belief.after(np.concatenate([row, row, np.zeros(len(variance) - 6)]), row)
    if delta := prior.single_unit_root:
        belief = belief.after(
            np.concatenate([start, start, z[:LAGS].mean(axis=0), one]) / delta, start / delta
        )
    total = 0.0
    for t in range(LAGS, len(y)):
        x = np.concatenate([y[t - 1], y[t - 2], z[t - LAGS], one])
        total += belief.predictive(x).logpdf(y[t])
        belief = belief.after(x, y[t])
    return belief, total


def log_hyperprior(name, value):
    mode, sd = (0.2, 0.4) if name == "tightness" else (1.0, 1.0)
    shape = optimize.brentq(lambda shape: (shape - 1) * sd / np.sqrt(shape) - mode, 1, 100)
    return stats.gamma(shape, scale=sd / np.sqrt(shape)).logpdf(value)


def log_joint(learned, **fixed):
    density = jvar.marginal_likelihood(conjugate(fixed | learned), DATA)
    return density + sum(log_hyperprior(name, value) for name, value in learned.items())


def assert_mean(draws, expected):
    """Within 4.5 Monte Carlo standard errors, for draws (chain, draw, …)."""
    draws = np.moveaxis(np.reshape(draws, (*draws.shape[:2], -1)), 2, 0)
    error = draws.std(axis=(1, 2)) / np.sqrt(array_stats.ess(draws, method="mean"))
    assert np.all(np.abs(draws.mean(axis=(1, 2)) - np.ravel(expected)) < 4.5 * error)


@pytest.mark.parametrize(
    ("model", "exog"),
    [
        (conjugate(), None),
        (conjugate({"tightness": 0.2}, prior_mean=0.0), None),
        (
            conjugate({"tightness": 0.5, "sum_of_coefficients": 2, "decay": 1}, strength=7.5, intercept=2.0),
            None,
        ),
        (conjugate({"tightness": 0.1, "single_unit_root": 0.3}, standardize=False), None),
        (conjugate(prior_mean={"a": 1.0, "c": 0.5}), EXOG),
        (conjugate(standardize=False), EXOG),
        (conjugate(intercept=False), EXOG),
    ],
)
def test_marginal_likelihood_is_the_product_of_one_step_predictive_densities(model, exog):
    assert jvar.marginal_likelihood(model, DATA, exog=exog) == pytest.approx(
        filter_rows(model, exog)[1], abs=1e-6
    )


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_marginal_likelihood_is_a_density_in_the_units_of_the_data(factor):
    plain, scaled = (jvar.marginal_likelihood(conjugate(BOTH), DATA * [1, one, 1]) for one in (1, factor))
    assert scaled == pytest.approx(plain - (len(DATA) - LAGS) * np.log(factor), abs=1e-5)


def test_draws_match_the_closed_form():
    model = conjugate(strength=3.0, prior_mean={"a": 1.0, "c": 0.5})
    posterior = jvar.fit(model, DATA, exog=EXOG, draws=10_000, chains=2).posterior
    belief, _ = filter_rows(model, EXOG)
    covariance = belief.scale / (belief.freedom - 4)
    assert_mean(posterior["covariance"].values, covariance)
    assert_mean(np.linalg.inv(posterior["covariance"].values), belief.freedom * np.linalg.inv(belief.scale))
    error = (posterior["coef"].values - belief.mean.T).reshape(2, 10_000, -1)
    assert_mean(error, 0)
    assert_mean(error[..., :, None] * error[..., None, :], np.kron(covariance, belief.variance))
    for name, value in FIXED.items():
        np.testing.assert_allclose(posterior[name], value)


def test_burn_in_and_thinning_cost_nothing_and_select_the_same_draws():
    def draws(**settings):
        return jvar.fit(conjugate(), DATA, exog=EXOG, chains=2, **settings).posterior["coef"].values

    np.testing.assert_array_equal(draws(draws=5, burn=10, thin=3), draws(draws=25, burn=0)[:, 12::3])
    # Run one by one, these sweeps would take hours.
    assert np.isfinite(draws(draws=2, burn=2 * 10**9)).all()


def test_maximised_hyperparameters_are_the_posterior_mode():
    fit = jvar.fit(conjugate(BOTH), DATA, draws=2, chains=1)
    found = {name: float(fit.posterior[name][0, 0]) for name in FIXED}
    best = optimize.minimize(
        lambda logs: -log_joint(dict(zip(FIXED, np.exp(logs), strict=True))),
        np.log([0.2, 1, 1]),
        method="L-BFGS-B",
        options={"eps": 1e-5},
    )
    np.testing.assert_allclose(list(found.values()), np.exp(best.x), rtol=2e-3)
    assert jvar.marginal_likelihood(fit.model, DATA) == pytest.approx(
        filter_rows(conjugate(found))[1], abs=1e-6
    )
    assert "tightness" in repr(fit)


@pytest.mark.thorough
def test_nuts_and_the_integrated_likelihood_match_quadrature():
    model = conjugate({"sum_of_coefficients": 0.7, "single_unit_root": True, "learn": "sample"})
    step = 0.4
    logs = np.stack(np.meshgrid(np.arange(-9, 2, step), np.arange(-6, 3, step)), axis=-1).reshape(-1, 2)
    names = "tightness", "single_unit_root"
    values = np.exp(logs)
    heights = [
        jvar.marginal_likelihood(conjugate(FIXED | dict(zip(names, one, strict=True))), DATA)
        for one in values
    ]
    heights += logs.sum(axis=1) + sum(map(log_hyperprior, names, values.T))
    assert jvar.marginal_likelihood(model, DATA) == pytest.approx(
        special.logsumexp(heights) + 2 * np.log(step), abs=2e-3
    )

    posterior = jvar.fit(model, DATA, draws=2500, burn=50, chains=2).posterior
    draws, weights = np.log(np.stack([posterior[name] for name in names], axis=-1)), special.softmax(heights)
    assert_mean(draws, weights @ logs)
    assert_mean((draws - weights @ logs) ** 2, weights @ (logs - weights @ logs) ** 2)
    assert array_stats.ess(np.moveaxis(draws, 2, 0)).min() > 500
    np.testing.assert_allclose(posterior["sum_of_coefficients"], 0.7)


def test_windows_of_any_length_share_shapes_even_with_fewer_rows_than_regressors():
    with jax.enable_x64(True):
        short, long = (
            make_sampler(conjugate(), checked_panel(conjugate(), rows), Options(pad_to=40))
            for rows in (DATA[:6], DATA)
        )
    assert short.kernel == long.kernel
    assert jax.tree.map(np.shape, short.problem) == jax.tree.map(np.shape, long.problem)


def test_log_levels_under_tight_dummies_fit():
    levels = 100 * np.log(jvar.simulate(3, 200, seed=2).data.mul(0.01).add(0.008).cumsum().map(np.exp) * 5000)
    fit = jvar.fit(conjugate(BOTH), levels, draws=200, chains=1, keep_local=True)
    step = jvar.forecast(fit, 1).mean(["chain", "draw"]).values[0] - levels.iloc[-1].to_numpy()
    assert np.all(np.abs(step) < 5)
    assert fit.posterior["prior_variance"].shape == (1, 200, 3, 6)


def test_missing_values_are_refused_with_their_place_and_a_cure():
    gappy = DATA.copy()
    gappy.loc["2003Q2", "b"] = np.nan
    for function in (jvar.fit, jvar.marginal_likelihood):
        with pytest.raises(ValueError, match=r"b at 2003Q2.*Minnesota\(\)"):
            function(conjugate(), gappy)


def test_other_priors_have_no_marginal_likelihood():
    with pytest.raises(ValueError, match="backtest"):
        jvar.marginal_likelihood(jvar.VAR(1, errors=jvar.Wishart(), prior_mean=1), DATA)


@pytest.mark.parametrize(
    "settings",
    [
        {"tightness": 0},
        {"tightness": True},
        {"sum_of_coefficients": 0},
        {"single_unit_root": None},
        {"decay": -1},
        {"learn": "mode"},
    ],
)
def test_impossible_settings_are_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        jvar.ConjugateMinnesota(**settings)


def test_a_learned_dummy_is_not_one_fixed_at_one():
    assert jvar.ConjugateMinnesota(single_unit_root=True) != jvar.ConjugateMinnesota(single_unit_root=1)
