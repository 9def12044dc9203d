import dataclasses

import numpy as np
import pytest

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


def test_chains_that_agree_are_told_to_extend_and_others_to_start_again():
    def advice(intercept):
        run = Run(chains=4, burn=300, thin=2, seed=0, solver="precision")
        return " ".join(str(jvar.diagnose(dataclasses.replace(fit_with(intercept), _run=run))).split())

    apart = advice(NOISE + 9 * np.arange(4)[:, None])
    assert "the 1 of 4 series that fail. Try a new run with burn=6000 and thin=40" in apart
    # Every half of a chain is the same slow wave, so R-hat sees nothing.
    assert "Try draws=" in advice(np.tile(np.sin(np.arange(500) * 2 * np.pi / 250), (4, 1)))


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
