import dataclasses
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import jvar
from jvar.results import convergence
from jvar.results.fit import Run
from tests.fits import given_fit, small_data


def run_of(persistence=0.0, apart=0.0, draws=2000):
    """Two chains whose intercepts are autoregressions, with means `apart` standard deviations apart."""
    noise = np.random.default_rng(0).normal(size=(2, draws, 4)) * np.sqrt(1 - persistence**2)
    coef = np.zeros((2, draws, 4, 5))
    coef[..., -1] = lfilter([1], [1, -persistence], noise, axis=1)
    coef[1, ..., -1] += apart
    return given_fit(small_data(), 1, chains=2, draws=draws, coef=coef, covariance=np.eye(4))


@pytest.mark.parametrize(("persistence", "apart"), [(0, 0), (0.9, 0), (0.999, 0), (0, 2)])
def test_a_large_run_is_judged_on_few_draws_with_the_same_verdict(monkeypatch, persistence, apart):
    fit, sizes = run_of(persistence, apart), []
    monkeypatch.setattr(convergence, "_LARGE_BYTES", 0)
    expected, judge = jvar.diagnose(fit).converged, convergence.judge
    monkeypatch.setattr(
        convergence, "judge", lambda one: sizes.append(one.posterior.sizes["draw"]) or judge(one)
    )
    assert convergence.looks_converged(fit) == expected
    assert sizes == [200]


ANALYSES = {
    "forecast": lambda fit: jvar.forecast(fit, 1, draws=5),
    "log_score": lambda fit: jvar.log_score(fit, np.zeros((1, 4))),
    "imputed": jvar.imputed,
    "irf": lambda fit: jvar.irf(fit, 1, draws=5),
    "fevd": lambda fit: jvar.fevd(fit, 1),
    "structural_shocks": lambda fit: jvar.structural_shocks(fit, draws=5),
    "historical_decomposition": lambda fit: jvar.historical_decomposition(fit, draws=5),
    "connectedness": jvar.connectedness,
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("apart", [0, 3])
def test_analyses_warn_once_of_a_run_that_has_not_converged_and_at_the_users_line(name, apart):
    fit = dataclasses.replace(run_of(apart=apart, draws=300), _run=Run(2, 0, 1, 0, "precision"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ANALYSES[name](fit)
        jvar.forecast(fit, 1)
    assert [one.filename for one in caught if one.category is jvar.ConvergenceWarning] == [__file__] * bool(
        apart
    )
