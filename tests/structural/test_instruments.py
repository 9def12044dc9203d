"""Several instruments for several shocks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jvar
from tests.structural.known import assert_within_posterior, data_from, exact_fit, flat_fit, random_fit

SHOCKS, NOISE = np.random.default_rng(7).standard_normal((2, 3000, 3))
MIXED = np.array([[1.0, 0.6], [-0.5, 1.0]])
# For each rule, an impact whose first two shocks obey it for the targets (b, a), and the instruments' loadings.
TRUTHS = {
    "instruments": (np.array([[0.5, 1.0, -0.4], [0.9, -0.7, -0.3], [0.2, 0.5, 0.8]]), np.triu(MIXED)),
    "impact": (np.array([[0.5, 1.0, -0.4], [0.9, 0.0, -0.3], [0.2, 0.5, 0.8]]), MIXED),
    "equations": (np.linalg.inv([[0.0, 1.0, -0.6], [1.2, 0.5, 0.4], [-0.7, 0.6, 1.0]]), MIXED),
}


def instruments(index, loadings=MIXED):
    values = SHOCKS[: len(index), :2] @ loadings + NOISE[: len(index), :2]
    return pd.DataFrame(values, index, ["first", "second"])


@pytest.mark.parametrize("rule", TRUTHS)
def test_each_rule_recovers_its_own_truth_from_instruments_of_different_dates(rule):
    impact, loadings = TRUTHS[rule]
    fit = flat_fit(data_from(SHOCKS @ impact.T), 2, 100)
    given = instruments(fit.data.index, loadings)
    given.iloc[:500, 0] = given.iloc[2200:, 1] = np.nan
    scheme = jvar.Proxy(given, target=["b", "a"], triangular=rule)
    responses = jvar.irf(fit, 0, identify=scheme)
    assert_within_posterior(responses, impact[None, :, :2])
    assert responses.std(["chain", "draw"]).max() < 0.06 and responses.instrument_dates == 2198
    assert responses.shock.values.tolist() == (["first", "second"] if rule == "instruments" else ["b", "a"])
    np.testing.assert_allclose(
        jvar.irf(fit, 0, identify=scheme, scale=2)[0, :, 0].to_numpy()[:, [1, 0], [0, 1]], 2
    )


def test_the_rule_of_equations_is_the_closed_form_of_mertens_and_ravn():
    fit = exact_fit(shocks=SHOCKS[:300])
    given, sigma = instruments(fit.data.index), fit.posterior.covariance.to_numpy()[0, 0]
    found = jvar.irf(
        fit, 0, identify=jvar.Proxy(given, target=["a", "b"], triangular="equations")
    ).to_numpy()[0, 0, 0]
    # The instruments give this ratio, and the covariance gives the rest.
    ratio, (s11, s21, s22) = (
        found[2:] @ np.linalg.inv(found[:2]),
        (sigma[:2, :2], sigma[2:, :2], sigma[2:, 2:]),
    )
    gap = s21 - ratio @ s11
    b12b12 = gap.T @ np.linalg.solve(ratio @ s11 @ ratio.T - s21 @ ratio.T - ratio @ s21.T + s22, gap)
    b22b22 = s22 + ratio @ (b12b12 - s11) @ ratio.T
    feedback = np.eye(2) - (b12b12 @ ratio.T + gap.T) @ np.linalg.inv(b22b22) @ ratio
    triangle = np.linalg.cholesky(feedback @ (s11 - b12b12) @ feedback.T)
    np.testing.assert_allclose(found[:2], np.linalg.solve(feedback, triangle))


def test_the_strength_is_the_weaker_conditional_f_by_statsmodels():
    fit = exact_fit(shocks=SHOCKS[:300])
    given, residual = instruments(fit.data.index), jvar.residuals(fit).to_numpy()[0, 0]
    attrs = jvar.irf(fit, 0, identify=jvar.Proxy(given, target=["a", "b"])).attrs
    z, strengths = sm.add_constant(given.to_numpy()[2:]), {}
    for name, own, other in (("a", *residual.T[:2]), ("b", *residual.T[1::-1])):
        slope = sm.OLS(own, sm.add_constant(sm.OLS(other, z).fit().fittedvalues)).fit().params[1]
        model = sm.OLS(own - slope * other, z)
        strengths[name] = 2 * model.fit().fvalue, 2 * model.fit(cov_type="HC1").fvalue
    weaker = min(strengths, key=lambda name: min(strengths[name]))
    assert attrs["first_stage_series"] == weaker
    assert (attrs["first_stage_f"], attrs["robust_f"]) == pytest.approx(strengths[weaker])


def test_two_strong_instruments_of_the_same_shock_are_reported():
    fit = exact_fit(shocks=SHOCKS[:300])
    given = instruments(fit.data.index, np.array([[2.0, 2.0], [0, 0]]))
    with pytest.warns(UserWarning, match="too much alike"):
        jvar.irf(fit, 0, identify=jvar.Proxy(given, target=["a", "b"]))


@pytest.mark.filterwarnings("ignore:.*are weak")
def test_under_changing_volatility_the_shocks_are_uncorrelated_at_the_date():
    fit = random_fit("factor", extras=True)
    scheme = jvar.Proxy(instruments(fit.data.index), target=["a", "b"])
    impact = jvar.irf(fit, 0, identify=scheme, at="2003Q1").to_numpy()[:, :, 0]
    lower = jvar.irf(fit, 0, at="2003Q1").to_numpy()[:, :, 0]
    white = np.linalg.solve(lower, impact)
    np.testing.assert_allclose(white.mT @ white - np.eye(2), 0, atol=1e-10)
    assert jvar.structural_shocks(fit, identify=scheme, at="2003Q1").attrs["at"] == "2003Q1"


def test_summed_instruments_each_keep_their_own_first_and_last_date():
    fit = exact_fit(shocks=SHOCKS[:300])
    given = instruments(fit.data.index)
    given.iloc[4::7] = 0
    given.iloc[:50, 1] = np.nan
    days = given[given["first"] != 0].to_timestamp(how="end")[::-1]
    summed, whole = (jvar.Proxy(one, target=["a", "b"], summed=one is days) for one in (days, given))
    np.testing.assert_allclose(jvar.irf(fit, 0, identify=summed), jvar.irf(fit, 0, identify=whole))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"target": "a"}, "2 columns, and target= names 1"),
        ({}, {"target": ["a", "a"]}, "none twice"),
        ({}, {"name": "one"}, "one name of its own"),
        ({}, {"triangular": "lower"}, "must be one of"),
        ({"second": lambda frame: 1 - 2 * frame["first"]}, {}, "a combination of the others"),
        ({"second": 1.0}, {}, "instrument second is constant"),
    ],
)
def test_faulty_instruments_are_refused(change, options, message):
    fit = exact_fit()
    with pytest.raises(ValueError, match=message):
        scheme = jvar.Proxy(instruments(fit.data.index).assign(**change), **{"target": ["a", "b"]} | options)
        jvar.irf(fit, 0, identify=scheme)
