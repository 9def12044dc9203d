import dataclasses
import re

import numpy as np
import pytest
from scipy.signal import lfilter

import jvar
from jvar.results.fit import Run
from tests.fits import given_fit
from tests.fitting.cases import DATA, PLAIN


def fit_with(intercept):
    """Independent draws of everything but the intercept of `rate`, which is given as (chain, draw)."""
    rng, shape = np.random.default_rng(0), intercept.shape
    coef = np.zeros((*shape, 4, 5))
    coef[..., -1] = rng.normal(size=(*shape, 4))
    coef[..., 2, -1] = intercept
    covariance = np.eye(4) * rng.gamma(9, size=(*shape, 4, 1))
    return given_fit(DATA, 1, chains=shape[0], draws=shape[1], coef=coef, covariance=covariance)


NOISE = np.random.default_rng(1).normal(size=(4, 500))


@pytest.mark.quick
def test_a_well_mixed_run_passes_and_chains_that_disagree_fail_by_name():
    assert jvar.diagnose(jvar.fit(PLAIN, DATA, draws=400, burn=50, chains=2)).converged
    verdict = jvar.diagnose(fit_with(NOISE + np.arange(4)[:, None]))
    assert not verdict.converged
    assert "NOT CONVERGED" in str(verdict)
    assert "The worst: predictive mean of rate." in " ".join(str(verdict).split())


def words(fit, **changes):
    run = Run(chains=4, burn=300, thin=2, seed=0, solver="precision", **changes)
    return " ".join(str(jvar.diagnose(dataclasses.replace(fit, _run=run))).split())


def autoregression(persistence, shape, seed=1):
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 2000))
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise)[..., 2000:]


def test_slow_chains_are_told_to_run_on():
    slow = fit_with(autoregression(0.995, (4, 500)))
    assert jvar.diagnose(slow).table["rhat"].max() > 1.1
    assert not jvar.diagnose(slow).modes
    assert re.search("mix slowly.*until='converged'", words(slow))
    assert "more minutes=" in words(slow, until=500)


def test_settled_chains_that_disagree_are_in_different_modes_and_an_identity_behind_them_is_named():
    apart = fit_with(autoregression(0.5, (4, 500)) + 3 * np.arange(4)[:, None])
    assert jvar.diagnose(apart).modes == ("rate",)
    assert re.search("different modes.*other values for rate.*Minnesota", words(apart))
    panel = dataclasses.replace(apart._panel, data=DATA.assign(jobs=DATA["gdp"] - DATA["rate"]))
    assert "jobs (from gdp, rate); drop jobs." in words(dataclasses.replace(apart, _panel=panel))


def test_a_brief_run_is_not_said_to_be_in_different_modes():
    apart = fit_with(autoregression(0.5, (4, 400)) + 3 * np.arange(4)[:, None])
    assert "mix slowly" in words(apart)


def test_the_stated_movement_is_that_of_two_runs_of_known_autocorrelation():
    verdict = jvar.diagnose(fit_with(5 * autoregression(0.8, (4, 5000))))
    # The mean of n such draws has the variance 25 × 9 / n. An ESS near 2,200 is estimated to about 7%.
    assert verdict.movement["rate"] == pytest.approx(1.96 * np.sqrt(2 * 25 * 9 / 20_000), rel=0.15)
    assert f"could move by {verdict.movement['rate']:.2f} for rate" in " ".join(str(verdict).split())


def test_the_movement_is_set_beside_the_spread_of_the_forecast_and_not_of_its_error_alone():
    fit = fit_with(20 * autoregression(0.8, (4, 1000)))
    share = 100 * jvar.diagnose(fit).movement["rate"] / jvar.forecast(fit, 1, series="rate").std().item()
    # The text rounds up. The errors are a seventh of the spread, so simulating them adds under 1% of noise.
    stated = int(re.search(r"more than (\d+)% of the forecast's", words(fit))[1])
    assert 0.99 * share < stated < 1.01 * share + 1


def test_independent_draws_count_in_full():
    verdict = jvar.diagnose(fit_with(NOISE))
    assert verdict.converged
    assert verdict.explosive == 0
    assert verdict.table["ess"].between(1400, 2600).all()


@pytest.mark.parametrize(
    "intercept",
    [
        pytest.param(NOISE[:1] + np.linspace(0, 4, 500), id="one drifting chain"),
        pytest.param(np.repeat(NOISE[:, :10], 50, axis=1), id="slow mixing"),
        pytest.param(np.repeat(NOISE[:, :1], 500, axis=1), id="frozen chains"),
        pytest.param(NOISE * [[1], [1], [1], [8]], id="unequal spreads"),
        pytest.param(NOISE[:, :5], id="too few draws"),
        pytest.param(np.where(np.arange(500) == 7, np.nan, NOISE), id="not a number"),
    ],
)
def test_a_bad_run_fails(intercept):
    verdict = jvar.diagnose(fit_with(intercept))
    assert not verdict.converged
    assert str(verdict).startswith("NOT CONVERGED")


def test_identical_draws_are_not_called_converged():
    fit = given_fit(DATA, 1, chains=2, draws=200, coef=np.eye(4, 5) * 1.1, covariance=np.eye(4))
    verdict = jvar.diagnose(fit)
    assert not verdict.converged
    assert "identical" in str(verdict)
    assert verdict.explosive == 1
