import numpy as np
import pandas as pd
import pytest

import jvar
from tests.fits import given_fit
from tests.structural.known import IMPACT, LAG_COEF, exact_fit, random_fit


@pytest.fixture(scope="module")
def fit():
    levels, rng = np.exp(exact_fit().data / 100), np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(size=(len(levels), 2)), levels.index, ["oil", "gas"])
    coef = np.concatenate([np.tile(LAG_COEF, (3, 1, 1)), rng.normal(0, 0.01, (3, 3, 3))], axis=2)
    covariance = 1e-4 * IMPACT @ IMPACT.T
    return given_fit(levels, 2, draws=3, transforms="logdiff", exog=exog, coef=coef, covariance=covariance)


def logs(fit, oil, gas):
    future = pd.DataFrame({"oil": oil, "gas": gas}, pd.period_range(fit.data.index[-1] + 1, periods=5))
    return 100 * np.log(jvar.forecast(fit, 5, exog=future, units="level").to_numpy())


@pytest.mark.parametrize(
    ("exog", "oil", "gas"),
    [
        ("gas", 0, [1, 0, 0, 0, 0]),
        ({"oil": -2}, [-2, 0, 0, 0, 0], 0),
        ({"oil": [3] * 9}, 3, 0),
        ({"embargo": {"gas": [0, 1], "oil": [2, 2, 1]}}, [2, 2, 1, 0, 0], [0, 1, 0, 0, 0]),
    ],
)
def test_responses_are_the_difference_between_two_forecasts(fit, exog, oil, gas):
    responses = jvar.irf(fit, 4, exog=exog, units="level")
    np.testing.assert_allclose(responses[..., 0], logs(fit, oil, gas) - logs(fit, 0, 0), atol=1e-9)


def test_each_series_named_is_an_experiment_of_its_own(fit):
    both = jvar.irf(fit, 3, exog=["gas", "oil"], series="b")
    np.testing.assert_allclose(both.sel(shock=["oil"]), jvar.irf(fit, 3, exog="oil").sel(series=["b"]))
    assert both.attrs["scale"] == "gas moves by 1 for 1 period; oil moves by 1 for 1 period"


def test_the_impact_is_the_coefficient_under_stochastic_volatility_too():
    fit = random_fit("factor", extras=True)
    np.testing.assert_allclose(
        jvar.irf(fit, 0, exog="x")[:, :, 0, :, 0], fit.posterior.coef.sel(regressor="x")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": "oil"}, "use exog='oil'"),
        ({"exog": "oi"}, "did you mean oil"),
        ({"exog": "oil", "scale": 2}, "scale= does not apply"),
        ({"exog": "oil", "identify": jvar.LongRun()}, "identify= does not apply"),
        ({"exog": {"oil": np.nan}}, "finite number"),
        ({"exog": {"oil": "up"}}, "finite number"),
        ({"exog": {"oil": []}}, "finite number"),
        ({"exog": pd.DataFrame({"oil": [1.0]})}, "DataFrame"),
    ],
)
def test_faulty_changes_are_refused(fit, options, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(fit, 2, **options)


def test_a_fit_without_exogenous_series_is_refused():
    with pytest.raises(ValueError, match="no exogenous series"):
        jvar.irf(exact_fit(), 2, exog="oil")
