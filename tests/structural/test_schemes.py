"""Each scheme, on data simulated to satisfy it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jvar
from tests.fits import given_fit
from tests.structural.known import (
    IMPACT,
    LAG_COEF,
    assert_within_posterior,
    data_from,
    exact_fit,
    flat_fit,
    random_fit,
    true_responses,
)

SHOCKS = np.random.default_rng(5).standard_normal((2000, 3))
TRIANGLE = np.array([[1.0, 0, 0], [-0.7, 0.9, 0], [0.4, 0.5, 0.8]])


def test_recursive_recovers_the_true_responses():
    impact = TRIANGLE[::-1]
    fit = flat_fit(data_from(SHOCKS @ impact.T), 2, 200)
    responses = jvar.irf(fit, 8, identify=jvar.Recursive(["c", "b", "a"]))
    assert_within_posterior(responses, true_responses(LAG_COEF, impact, 8))


def test_long_run_recovers_the_true_responses():
    lasting = TRIANGLE[[1, 2, 0]]
    impact = (np.eye(3) - LAG_COEF[:, :3] - LAG_COEF[:, 3:]) @ lasting
    scheme = jvar.LongRun(["c", "a", "b"])
    responses = jvar.irf(flat_fit(data_from(SHOCKS @ impact.T), 2, 200), 8, identify=scheme)
    assert_within_posterior(responses, true_responses(LAG_COEF, impact, 8))
    exact = jvar.irf(exact_fit(impact), 400, identify=scheme, cumulative=True)
    np.testing.assert_allclose(exact[0, 0, -1], lasting, atol=1e-10)


def test_long_run_reports_explosive_draws_and_refuses_unit_roots():
    def fit(roots):
        coef = np.multiply.outer(roots, np.eye(3))
        return given_fit(exact_fit().data, 1, intercept=False, draws=2, coef=coef, covariance=np.eye(3))

    with pytest.warns(UserWarning, match="50.0% of the draws are explosive"):
        assert jvar.irf(fit([0.5, 1.1]), 2, identify=jvar.LongRun()).explosive_share == 0.5
    with pytest.raises(ValueError, match="unit root"):
        jvar.irf(fit([1.0, 1.0]), 2, identify=jvar.LongRun())


def instrument_for(fit, shocks, noise, seed=0):
    values = 3 + shocks[:, 1] + noise * np.random.default_rng([seed, 9]).standard_normal(len(shocks))
    return pd.Series(values, fit.data.index, name="surprise")


def test_proxy_recovers_the_true_responses_and_shocks_from_part_of_the_sample():
    fit = flat_fit(data_from(SHOCKS @ IMPACT.T), 2, 200)
    instrument = instrument_for(fit, SHOCKS, 1.0).iloc[700:1600]
    instrument.iloc[::9] = np.nan
    scheme = jvar.Proxy(instrument.to_timestamp())
    responses = jvar.irf(fit, 8, identify=scheme)
    assert responses.shock.values.tolist() == ["surprise"] and responses.instrument_dates == 800
    assert_within_posterior(responses, true_responses(LAG_COEF, IMPACT, 8)[..., [1]])
    found = jvar.structural_shocks(fit, identify=scheme).mean(["chain", "draw"])
    assert np.corrcoef(found[:, 0], SHOCKS[2:, 1])[0, 1] > 0.98


@pytest.mark.thorough
def test_proxy_bands_cover_the_truth_as_often_as_they_claim():
    covered, runs = [], 150
    for seed in range(runs):
        shocks = np.random.default_rng(seed).standard_normal((300, 3))
        fit = flat_fit(data_from(shocks @ IMPACT.T), 2, 100, seed + runs)
        scheme = jvar.Proxy(instrument_for(fit, shocks, 1.0, seed).iloc[150:])
        ratio = jvar.irf(fit, 0, identify=scheme, scale=("b", 1), series="a", seed=seed + 2 * runs)
        low, high = np.quantile(ratio, [0.16, 0.84])
        covered.append(low < IMPACT[0, 1] / IMPACT[1, 1] < high)
    assert np.mean(covered) == pytest.approx(0.68, abs=4 * np.sqrt(0.68 * 0.32 / runs))


def test_first_stage_statistics_equal_statsmodels():
    fit = exact_fit(shocks=SHOCKS[:200])
    instrument = instrument_for(fit, SHOCKS[:200], 1.0)
    attrs = jvar.irf(fit, 0, identify=jvar.Proxy(instrument.to_numpy(), target="a")).attrs
    model = sm.OLS(SHOCKS[2:200] @ IMPACT[0], sm.add_constant(instrument.to_numpy()[2:]))
    assert attrs["first_stage_f"] == pytest.approx(model.fit().fvalue)
    assert attrs["robust_f"] == pytest.approx(model.fit(cov_type="HC1").fvalue)
    assert attrs["first_stage_series"] == "a"


def test_an_instrument_is_used_only_where_the_data_are_observed():
    fit = random_fit("wishart", extras=True)
    with pytest.warns(UserWarning, match="weak"):
        assert jvar.irf(fit, 0, identify=jvar.Proxy(SHOCKS[:40, 0])).instrument_dates == 36


@pytest.mark.filterwarnings("ignore:The instrument is weak")
def test_an_instrument_with_few_events_warns():
    with pytest.warns(UserWarning, match="only 2 dates"):
        jvar.irf(exact_fit(), 0, identify=jvar.Proxy(np.arange(60) % 25 == 0))


@pytest.mark.parametrize(
    ("instrument", "message"),
    [
        (np.ones(60), "constant"),
        (np.arange(58.0), "58 rows and no dates"),
        (SHOCKS[:60], "3 columns"),
        (pd.Series(SHOCKS[:60, 0]), "by date"),
        (pd.Series(SHOCKS[:60, 0], pd.period_range("1990-01", periods=60, freq="M")), "values at 0"),
    ],
)
def test_faulty_instruments_are_refused(instrument, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(exact_fit(), 0, identify=jvar.Proxy(instrument))


def test_shocks_that_volatility_does_not_identify_are_reported():
    fit = random_fit("order-invariant")
    fit.posterior["log_variance"] = 0 * fit.posterior.log_variance
    with pytest.warns(UserWarning, match="too little heteroskedasticity"):
        jvar.irf(fit, 1, identify=jvar.Heteroskedastic())
    errors = jvar.FactorSV(2, jvar.Constant())
    fit = given_fit(
        fit.data, 1, errors=errors, coef=np.zeros((3, 4)), loadings=IMPACT[:, :2], log_variance=np.zeros(5)
    )
    with pytest.raises(ValueError, match="rotation"):
        jvar.irf(fit, 1, identify=jvar.Factors())


def volatile_shocks(rows, count, seed):
    rng, log_variance = np.random.default_rng(seed), np.zeros((rows, count))
    for t in range(1, rows):
        log_variance[t] = 0.95 * log_variance[t - 1] + rng.normal(0, 0.35, count)
    return np.exp(log_variance / 2) * rng.standard_normal((rows, count))


def assert_aligned(responses, cells):
    """In nearly every draw of every chain, each shock keeps its sign and is nearest to its own mean."""
    impact = responses.to_numpy()[:, :, 0].reshape(-1, *responses.shape[3:])[:, :, cells]
    mean = impact.mean(axis=0)
    assert (
        np.mean((impact.mT @ (mean / np.linalg.norm(mean, axis=0))).argmax(axis=2) == range(len(cells)))
        > 0.99
    )


@pytest.mark.slow
def test_heteroskedastic_recovers_the_true_responses_with_aligned_shocks():
    impact = np.array([[1.0, 0.4, -0.3], [-0.5, 1.0, -0.3], [0.2, 0.5, 1.0]])
    data = data_from(volatile_shocks(600, 3, 0) @ impact.T)
    model = jvar.VAR(2, prior=jvar.Normal(), errors=jvar.OrderInvariantSV())
    fit = jvar.fit(model, data, draws=400, burn=400, chains=2)
    assert_aligned(jvar.irf(fit, 0, identify=jvar.Heteroskedastic()), [0, 1, 2])
    responses = jvar.irf(fit, 8, identify=jvar.Heteroskedastic(), scale=1)
    assert_within_posterior(responses, true_responses(LAG_COEF, impact, 8))
    assert responses.std(["chain", "draw"]).max() < 0.12


@pytest.mark.slow
def test_factors_recovers_the_true_responses_with_aligned_shocks():
    loadings = np.array([[1.0, 0], [1.4, 0.2], [1.2, -0.3], [0.9, 0.5], [0, 1.0], [0.2, 0.7], [-0.3, 0.6]])
    lag_coef, shocks = 0.5 * np.eye(7) + 0.2 * np.eye(7, k=1), volatile_shocks(600, 9, 0)
    data = data_from(shocks[:, :2] @ loadings.T + 0.3 * shocks[:, 2:], lag_coef)
    model = jvar.VAR(1, prior=jvar.Normal(), errors=jvar.FactorSV(2, loadings=jvar.Normal(sd=1)))
    fit = jvar.fit(model, data, draws=400, burn=800, chains=2)
    assert_aligned(jvar.irf(fit, 0, identify=jvar.Factors()), [0, 1])
    found = jvar.structural_shocks(fit, identify=jvar.Factors()).mean(["chain", "draw"])
    first, second = found.shock.values[np.abs(found.to_numpy().T @ shocks[1:, :2]).argmax(axis=0)]
    scale = {first: ("a", 1), second: ("e", 1)}
    responses = jvar.irf(fit, 8, identify=jvar.Factors(), shocks=[first, second], scale=scale)
    assert_within_posterior(responses, true_responses(lag_coef, loadings, 8))
    assert responses.std(["chain", "draw"]).max() < 0.12


def test_a_number_alone_scales_a_proxys_target():
    fit = exact_fit(shocks=SHOCKS[:200])
    scheme = jvar.Proxy(instrument_for(fit, SHOCKS[:200], 1.0), target="b")
    np.testing.assert_allclose(jvar.irf(fit, 0, identify=scheme, scale=0.25, series="b"), 0.25)


def test_surprises_on_days_are_summed_to_the_fits_periods_when_asked():
    fit = exact_fit(shocks=SHOCKS[:200])
    whole = instrument_for(fit, SHOCKS[:200], 1.0).iloc[20:]
    whole.iloc[1::5] = 0
    moved = whole[whole != 0]
    days = pd.concat([(moved - 1).to_timestamp(), (0 * moved + 1).to_timestamp(how="end")])
    with pytest.raises(ValueError, match=r"several rows in.*summed=True"):
        jvar.irf(fit, 2, identify=jvar.Proxy(days))
    summed = jvar.irf(fit, 2, identify=jvar.Proxy(days, summed=True))
    np.testing.assert_allclose(summed, jvar.irf(fit, 2, identify=jvar.Proxy(whole)))
    assert summed.instrument_dates == 180
