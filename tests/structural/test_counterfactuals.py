import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jvar
from jvar import Condition, Recursive
from jvar.data.transforms import forward
from tests.forecasting import models
from tests.structural import known

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (instrument|restrictions|growth)", "ignore:.*are explosive"
)

LOWER = np.linalg.cholesky(known.IMPACT @ known.IMPACT.T)
SHOCKS = np.random.default_rng(3).standard_normal((40, 3))
POLICY = {"identify": Recursive(), "shocks": "b"}


@pytest.fixture(scope="module")
def fit():
    return known.exact_fit(LOWER, shocks=SHOCKS)


def replayed(change, start):
    """The fitted rows, simulated again with the second shock changed from the row `start` on."""
    shocks = SHOCKS.copy()
    shocks[start : start + len(change), 1] += change
    return known.data_from(shocks @ LOWER.T).to_numpy()[2:]


@pytest.mark.quick
@pytest.mark.parametrize("kind", known.KINDS)
def test_imposing_the_actual_path_returns_the_data(kind):
    fit = known.random_fit(kind)
    for scheme in known.schemes(kind, fit):
        shock = next(name for name in scheme.shock_names(fit) if name not in ("b", "c"))
        paths = jvar.counterfactual(fit, fit.data[["a"]][5:], identify=scheme, shocks=shock)
        np.testing.assert_allclose(paths, np.broadcast_to(fit.data[2:], paths.shape), atol=1e-12)


def test_the_path_that_other_shocks_would_have_given_brings_back_those_shocks_and_that_history(fit):
    change = np.array([1.0, -0.5, 2.0, 0.3])
    other = pd.DataFrame(replayed(change, 20), fit.data.index[2:], fit.data.columns)
    paths = jvar.counterfactual(fit, other[["b"]][18:22], **POLICY)
    np.testing.assert_allclose(paths[0, 0], other, atol=1e-12)
    sizes = jvar.scenario_shocks(paths).loc["b", "50%"]
    np.testing.assert_allclose(sizes, change)
    assert sizes.index.tolist() == fit.data.index[20:24].tolist()


def test_values_averages_readings_and_ranges_are_met_by_the_least_change(fit):
    dates, actual = fit.data.index, fit.data.to_numpy()
    conditions = [
        Condition("a", dates[22], actual[22, 0] + 0.3),
        Condition("c", (dates[23], dates[25]), 1.0, sd=0.2),
        *(Condition("b - c", date, above=-0.5, below=0.5) for date in dates[23:27]),
    ]

    def spread(change):
        return replayed(change, 20)[21:25] @ [0, 1, -1]

    best = minimize(
        lambda change: change @ change + ((replayed(change, 20)[21:24, 2].mean() - 1) / 0.2) ** 2,
        np.zeros(7),
        constraints=[
            {"type": "eq", "fun": lambda change: replayed(change, 20)[20, 0] - actual[22, 0] - 0.3},
            {"type": "ineq", "fun": lambda change: np.append(0.5 - spread(change), spread(change) + 0.5)},
        ],
        tol=1e-12,
    ).x
    assert np.isclose(np.abs(spread(best)), 0.5).any()
    paths = jvar.counterfactual(fit, conditions, start=dates[20], **POLICY)
    np.testing.assert_allclose(paths[0, 0], replayed(best, 20), atol=1e-5)


def test_each_date_has_the_impact_of_its_own_volatility():
    fit = known.random_fit("factor", extras=True)
    date, data = fit.data.index[30], jvar.imputed(fit).to_numpy()[:, :, 2:]
    paths = jvar.counterfactual(fit, Condition("b", date, 5.0), **POLICY)
    responses = jvar.irf(fit, 9, at=date, shocks="b", scale=1).to_numpy()[..., 0]
    data[:, :, 28:] += responses * (5 - data[:, :, 28:29, 1:2])
    np.testing.assert_allclose(paths, data, atol=1e-10)


@pytest.mark.parametrize("transform", models.TRANSFORMS)
def test_levels_rejoin_the_data_across_a_hole_and_then_follow_the_changed_series(transform):
    data = models.levels()
    data.iloc[33, 0] = np.nan
    fit, options = models.level_fit(transform, data, draws=3), {"identify": Recursive(), "shocks": "a"}
    same = jvar.counterfactual(
        fit, fit.data[["a"]][-12:-9], condition_units="model", units="level", **options
    )
    np.testing.assert_allclose(same, jvar.imputed(fit, units="level")[:, :, 1:], rtol=1e-12)
    higher = {"conditions": fit.data[["a"]][-4:-2] + 0.01, "condition_units": "model"} | options
    levels, own = (jvar.counterfactual(fit, units=unit, **higher)[0, 0, :, 0] for unit in ("level", "model"))
    np.testing.assert_allclose(forward(levels.to_numpy(), transform)[-4:], own[-4:], atol=1e-10)
    assert abs(levels[-4] - data.iloc[-4, 0]) > 0.009


def test_a_growth_rate_holds_in_its_own_units():
    fit, condition = models.level_fit("logdiff", draws=2), Condition("a", "2008Q2", 3.0, units="yoy")
    paths = jvar.counterfactual(fit, condition, identify=Recursive(), shocks="a", units="yoy", start="2007Q4")
    np.testing.assert_allclose(paths.sel(series="a", time="2008Q2"), 3)


@pytest.mark.parametrize(
    ("conditions", "options", "message"),
    [
        (Condition("a", "1902-01", 1), {}, "a at 1902-01 cannot be met by shocks to b: .*no effect.*start="),
        (
            {"b": {"1902-01": 1}, "c": {"1902-01": 1}},
            {},
            "c at 1902-01 cannot be met.*used up by b at 1902-01",
        ),
        ([Condition("b", "1902-01", 1), Condition("c", "1902-01", above=9)], {}, "range of c at 1902-01"),
        (Condition("b", "1910-01", 1), {}, "not on the fitted dates, 1900-03 to 1903-04"),
        (Condition("b", "1900-02", 1), {}, "not on the fitted dates"),
        (Condition("b", "1902-01", 1), {"start": "1902-02"}, "earlier start="),
        (None, {}, "no values"),
        (Condition("b", "1902-01", 1), {"shocks": "z"}, "'z' is not among the shocks"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(fit, conditions, options, message):
    with pytest.raises(ValueError, match=message):
        jvar.counterfactual(fit, conditions, **POLICY | options)


def test_a_path_in_the_wrong_units_is_warned_of(fit):
    with pytest.warns(UserWarning, match="b at 1902-01 over 10 standard deviations from the data"):
        jvar.counterfactual(fit, Condition("b", "1902-01", 300), **POLICY)
