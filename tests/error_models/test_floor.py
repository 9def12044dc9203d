import numpy as np
import pytest
from scipy import stats

import jvar
from jvar.results.model_json import encode
from tests.fits import given_fit, small_data

FLOOR, ROWS = np.array([0.5, 2.0, 0.1, 1.0]), 119
LOADINGS, PATH = np.array([[1.0], [0.0], [-0.5], [0.2]]), np.array([0.0, -50, 1, -2, 0.3])


def floored_fit(outlier=0.0):
    """Draws of white noise whose log variances stay where they are."""
    multiplier = np.zeros((ROWS, 5))
    multiplier[7] = outlier
    still = {"mu": PATH, "phi": np.full(5, 0.9), "sigma": np.zeros(5), "outlier_rate": np.zeros(5)}
    return given_fit(
        small_data(),
        1,
        errors=jvar.FactorSV(1, jvar.SV(outliers=True), floor=0.02),
        draws=5000,
        coef=np.zeros((4, 5)),
        loadings=LOADINGS,
        floor=FLOOR,
        log_variance=np.tile(PATH, (ROWS, 1)),
        log_multiplier=multiplier,
        **still,
    )


def covariance(multiplier=1.0):
    return (
        np.diag(FLOOR + multiplier * np.exp(PATH[:4])) + multiplier * np.exp(PATH[4]) * LOADINGS @ LOADINGS.T
    )


def test_covariances_forecasts_and_scores_respect_the_floor():
    fit, actual = floored_fit(), np.array([[0.3, -1.0, 2.0, 0.1]] * 3)
    np.testing.assert_allclose(jvar.covariance(fit, draws=1)[0, 0], covariance())
    np.testing.assert_allclose(
        jvar.log_score(fit, actual, draws=5), stats.multivariate_normal(cov=covariance()).logpdf(actual)
    )
    # A variance from 5,000 normal paths has a relative error of 2%.
    np.testing.assert_allclose(jvar.forecast(fit, 3)[0, :, 2].var("draw"), np.diag(covariance()), rtol=0.09)


def test_an_outlier_multiplies_the_volatility_and_not_the_floor():
    fit = floored_fit(outlier=np.log(25))
    found = jvar.covariance(fit, fit.data.index[8], draws=1, outliers=True)[0, 0]
    np.testing.assert_allclose(found, covariance(25))


def test_a_model_without_a_floor_is_stored_as_the_first_release_stored_it():
    assert "floor" not in encode(jvar.FactorSV(floor=0))["settings"]
    assert encode(jvar.FactorSV(floor=0.02))["settings"]["floor"] == 0.02


@pytest.mark.parametrize("floor", [-0.1, 1, "2%", None])
def test_a_floor_is_a_share(floor):
    with pytest.raises(jvar.SettingError, match="floor"):
        jvar.FactorSV(floor=floor)


@pytest.mark.slow
def test_the_floor_is_a_share_of_the_autoregressions_residual_variance_in_the_datas_units(tmp_path):
    from statsmodels.tsa.ar_model import AutoReg

    data, model = small_data() * [1, 100, 0.01, 1], jvar.VAR(1, errors=jvar.FactorSV(1, floor=0.3))
    earlier = jvar.fit(model, data[:100], draws=5, burn=5, chains=1)
    fit = jvar.fit(model, data, init=earlier, draws=5, burn=0, store=tmp_path / "run")
    expected = [0.3 * AutoReg(data[name].to_numpy(), 4).fit().sigma2 for name in data]
    np.testing.assert_allclose(fit.posterior["floor"][0, 0], expected)
    assert jvar.load(tmp_path / "run").model == model
