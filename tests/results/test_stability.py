import numpy as np
import pytest

import jvar
from jvar.results.stability import is_explosive
from tests.fits import given_fit, small_data


def autoregressions(second_lag):
    """Draws of yₜ = 0.6 yₜ₋₁ + b yₜ₋₂, which is explosive for b above 0.4 and below -1."""
    second_lag = np.array(second_lag)
    coef = np.zeros((*second_lag.shape, 1, 3))
    coef[..., 0, 0], coef[..., 0, 1] = 0.6, second_lag
    chains, draws = second_lag.shape
    return given_fit(small_data()[["gdp"]], 2, chains=chains, draws=draws, coef=coef, covariance=np.eye(1))


def test_explosive_draws_are_dropped_with_their_share_and_a_unit_root_is_kept():
    with pytest.warns(UserWarning, match=r"37\.5% .* each chain keeps 2"):
        stable = jvar.drop_explosive(autoregressions([[0.41, 0.4, -1.01, -0.99], [0.1, 0.2, 0.5, 0.3]]))
    np.testing.assert_array_equal(stable.posterior["coef"][..., 0, 1], [[0.4, -0.99], [0.2, 0.3]])
    assert jvar.drop_explosive(stable) is stable


def test_a_filter_that_leaves_no_draws_gives_the_share():
    with pytest.raises(ValueError, match=r"75\.0% of the draws are explosive"):
        jvar.drop_explosive(autoregressions([[0.5, 0.6], [0.1, 0.7]]))


def test_the_iteration_for_large_models_agrees_with_all_eigenvalues():
    rng = np.random.default_rng(0)
    coef = rng.normal(size=(1, 8, 50, 151)) * 0.06
    for draw, radius in zip(coef[0], [0.999, 1.001] * 4, strict=True):
        largest = np.abs(np.linalg.eigvals(np.vstack([draw[:, :150], np.eye(100, 150)]))).max()
        draw[:, :150] *= np.repeat((radius / largest) ** np.arange(1, 4), 50)
    fit = given_fit(rng.normal(size=(30, 50)), 3, draws=8, coef=coef, covariance=np.eye(50))
    assert is_explosive(fit).values.tolist() == [[False, True] * 4]
