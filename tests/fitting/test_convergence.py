import numpy as np
import pytest
from scipy.signal import lfilter

import jvar
from jvar.fitting import convergence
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
    monkeypatch.setattr(
        convergence, "diagnose", lambda one: sizes.append(one.posterior.sizes["draw"]) or jvar.diagnose(one)
    )
    assert convergence.looks_converged(fit) == jvar.diagnose(fit).converged
    assert sizes == [200]
