import numpy as np
import pytest
from scipy.signal import lfilter

import jvar
from jvar.cli import convergence, main
from tests.fits import given_fit, small_data


def run_of(persistence=0.0, apart=0.0, draws=2000):
    """Two chains whose intercepts are autoregressions, with means `apart` standard deviations apart."""
    noise = np.random.default_rng(0).normal(size=(2, draws, 4)) * np.sqrt(1 - persistence**2)
    coef = np.zeros((2, draws, 4, 5))
    coef[..., -1] = lfilter([1], [1, -persistence], noise, axis=1)
    coef[1, ..., -1] += apart
    return given_fit(small_data(), 1, chains=2, draws=draws, coef=coef, covariance=np.eye(4))


@pytest.mark.parametrize("command", ["forecast", "irf"])
@pytest.mark.parametrize("apart", [0, 3])
def test_only_a_run_that_has_not_converged_gets_a_line_whatever_draws_are_used(
    tmp_path, capsys, command, apart
):
    jvar.save(run_of(apart=apart, draws=300), tmp_path / "store")
    assert main([command, str(tmp_path / "store"), "--horizon", "1", "--draws", "5"]) == 0
    assert ["NOT converged" in line for line in capsys.readouterr().err.splitlines()] == [True] * bool(apart)


@pytest.mark.parametrize(("persistence", "apart"), [(0, 0), (0.9, 0), (0.999, 0), (0, 2)])
def test_a_large_run_is_judged_on_few_draws_with_the_same_verdict(monkeypatch, capsys, persistence, apart):
    fit, sizes = run_of(persistence, apart), []
    monkeypatch.setattr(convergence, "_LARGE_BYTES", 0)
    monkeypatch.setattr(
        convergence, "diagnose", lambda one: sizes.append(one.posterior.sizes["draw"]) or jvar.diagnose(one)
    )
    convergence.warn_unless_converged(fit)
    assert sizes == [200]
    assert bool(capsys.readouterr().err) != jvar.diagnose(fit).converged
