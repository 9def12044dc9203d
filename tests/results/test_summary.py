import numpy as np

import jvar
from jvar.results.model_json import call_text
from tests.fits import given_fit, small_data


def test_a_printed_fit_shows_the_sample_and_each_equation():
    coef = np.zeros((1, 2, 4, 9))
    coef[0, :, 2, 2], coef[0, :, 2, 6], coef[0, :, 2, 8], coef[0, :, 2, 1] = [0.4, 0.6], 0.25, [-1, -5], 9
    data = small_data()
    data.iloc[30, 0] = np.nan
    lines = repr(given_fit(data, 2, draws=2, coef=coef, covariance=np.eye(4))).splitlines()
    assert lines[1:3] == [
        "4 series, fitted from 1960Q3 to 1989Q4 (118 rows, 1 missing cell)",
        "1 chain of 2 draws",
    ]
    assert lines[-2].split() == ["rate", "0.5", "(0.1)", "0.75", "(0.1)", "-3", "(2)"]


def test_a_wide_fit_prints_briefly_and_without_an_intercept_that_it_lacks():
    data = np.random.default_rng(0).normal(size=(30, 25))
    text = repr(given_fit(data, 1, intercept=False, coef=np.eye(25), covariance=np.eye(25)))
    assert "5 more series" in text
    assert text.count("intercept") == text.count("intercept=False") == 1


def test_the_printed_model_is_the_call_that_builds_it():
    errors = jvar.FactorSV(2, volatility=jvar.SV(phi=(5, 1), outliers=True))
    for model in (
        jvar.VAR(3, errors=errors, prior=jvar.NormalGamma(a=0.5), prior_mean={"a": 1}, standardize=False),
        jvar.VAR(1, errors=jvar.Wishart(4), prior=jvar.ConjugateMinnesota(0.1, True, 1.0), intercept=False),
    ):
        assert eval(call_text(model), dict(vars(jvar))) == model


def test_a_printed_fit_names_its_exogenous_series_and_gives_their_coefficients():
    data = small_data()
    for intercept in (True, False):
        coef = np.arange(4.0)[:, None] * 10 + np.arange(4 + intercept)
        fit = given_fit(data.iloc[:, :2], 1, exog=data.iloc[:, 2:], intercept=intercept, coef=coef[:2])
        lines = [line.split() for line in repr(fit).splitlines()]
        assert lines[2][:2] == ["Exogenous", "series:"]
        assert lines[-3:] == [["rate", "jobs"], ["gdp", "2", "3"], ["prices", "12", "13"]]
