"""Conditions on values that are not yet published."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar import Condition
from tests.fits import given_fit
from tests.forecasting.models import (
    COVARIANCE,
    TRANSFORMS,
    assert_gaussian_moments,
    conditioned,
    level_fit,
    levels,
)
from tests.nowcasting.known import COEF, MIXED, dense, known_fit, monthly, quarterly, ragged

DATA = monthly(62)
EDGE = ragged(DATA, a=2, b=1)


def with_nowcasts(paths):
    """(path, date, series), from the first unpublished row on."""
    rows = [paths[name].to_numpy()[0, :, None] for name in sorted(paths.coords) if name.startswith("nowcast")]
    return np.concatenate([*rows, paths.to_numpy()[0]], axis=1)


def row(size, column, *weights):
    """Weights on one series' last values, among the stacked cells."""
    found = np.zeros((size // 3, 3))
    found[-len(weights) :, column] = weights
    return found.ravel()


def test_values_and_readings_at_the_edge_and_ahead_match_dense_conditioning():
    fit = known_fit(EDGE, 4000)
    conditions = [
        Condition("a", "2005-01", 2.0),
        Condition("b", ("2005-01", "2005-03"), -1.0, sd=0.3),
        Condition("c", "2005-04", 1.5),
    ]
    mean, covariance = dense(fit._panel, 2)
    rows = [row(192, 0, 1, 0, 0, 0), row(192, 1, 1, 1, 1, 0) / 3, row(192, 2, 1)]
    mean, covariance = conditioned(mean, covariance, np.array(rows), [2, -1, 1.5], np.array([0, 0.3, 0]))
    paths = jvar.forecast(fit, 2, conditions=conditions, paths=2)
    assert_gaussian_moments(with_nowcasts(paths)[1::2], mean[-12:], covariance[-12:, -12:])


def test_a_range_at_the_edge_is_a_truncated_normal():
    fit = known_fit(EDGE, 2000)
    mean, covariance = dense(fit._panel)
    centre, sd = mean[-3], np.sqrt(covariance[-3, -3])
    paths = jvar.forecast(fit, 1, conditions=Condition("a", "2005-02", above=centre + sd))
    drawn = (paths["nowcast 2005-02"].sel(series="a").to_numpy().ravel() - centre) / sd
    assert stats.kstest(drawn, stats.truncnorm(1, np.inf).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("quarter", "later"), [("2004Q4", 2), ("2005Q1", 1), ("2005Q2", 0)])
def test_an_unpublished_quarter_moves_the_months_as_its_release_would(quarter, later):
    fit = known_fit(ragged(quarterly(DATA), a=3), 4000, **MIXED)
    mean, covariance = dense(fit._panel, 4)
    weights = row(len(mean), 0, 1, 2, 3, 2, 1, *[0] * 3 * later)[None] / 3
    mean, covariance = conditioned(mean, covariance, weights, [6.0])
    paths = jvar.forecast(fit, 4, conditions={"a": {quarter: 6.0}}, condition_units="change")
    assert_gaussian_moments(with_nowcasts(paths), mean[-27:], covariance[-27:, -27:])


def slow_fit(how, transform):
    """A fit whose `a` is quarterly and published through 2004Q3, with months that agree with it."""
    data = 100 * np.exp(0.01 * monthly(62).cumsum())
    data["a"] = (data["a"].rolling(3).sum() if how == "sum" else data["a"]).where(data.index.month % 3 == 0)
    options = {"transforms": {"a": transform, "b": "logdiff", "c": "logdiff"}, "aggregate": {"a": how}}
    return known_fit(ragged(data, a=3), 10, dense_as=1e-4 * COVARIANCE, **options)


@pytest.mark.filterwarnings("ignore:The scenario")
@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize(
    ("transform", "units", "value"),
    [
        ("logdiff", "annualized", 3.0),
        ("logdiff", "yoy", 2.0),
        ("logdiff", "model", 0.01),
        ("logdiff2", "level", 150.0),
        ("log", "model", 5.0),
        ("diff", "change", 1.0),
        ("diff2", "model", 1.0),
        ("level", "level", 150.0),
    ],
)
def test_a_quarter_is_met_as_the_calendar_table_reports_it(how, transform, units, value):
    conditions = pd.DataFrame({"a": value}, pd.PeriodIndex(["2004Q4", "2005Q1"], freq="Q"))
    options = {"series": "a", "units": {"a": units}, "condition_units": units, "frequency": "Q", "paths": 2}
    paths = jvar.forecast(slow_fit(how, transform), 1, conditions=conditions, **options)
    np.testing.assert_allclose(paths, value, rtol=1e-7)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_tables_and_plots_show_the_nowcasts_that_a_condition_moved(transform):
    fit, units = (
        level_fit(transform, ragged(levels(), a=2, b=1)),
        "annualized" if transform == "pctdiff" else "level",
    )
    wanted = float(jvar.imputed(fit, units=units, series="a")[0, 0, -2, 0])
    baseline = jvar.forecast(fit, 2, units=units, paths=3)
    paths = jvar.forecast(
        fit, 2, units=units, paths=3, conditions=Condition("a", "2009Q3", wanted, units=units)
    )
    table = jvar.forecast_table(fit, paths, baseline=baseline, mcse=True)
    np.testing.assert_allclose(table.loc["a"].iloc[0][["scenario", "5%", "95%"]].to_numpy(float), wanted)
    np.testing.assert_allclose(table["baseline"], jvar.forecast_table(fit, baseline)["50%"], rtol=1e-9)
    assert transform in ("level", "log") or (table.loc["b", "difference"] != 0).all()
    assert jvar.forecast_table(fit, paths.sel(series="a"))["50%"].iloc[0] == pytest.approx(wanted)
    (ax,) = jvar.plot.scenario(fit, paths, baseline, "a").axes
    assert {line.get_label(): line.get_ydata() for line in ax.lines}["scenario"][1] == pytest.approx(wanted)
    plt.close("all")


def test_the_size_of_the_judgement_is_reported_at_the_samples_last_date():
    fit = known_fit(EDGE, 10)
    mean, covariance = dense(fit._panel)
    paths = jvar.forecast(fit, 1, conditions={"a": {"2005-02": mean[-3] + 2 * np.sqrt(covariance[-3, -3])}})
    sizes = jvar.scenario_shocks(paths)
    np.testing.assert_allclose(sizes.loc["all", "50%"], [2, 0], atol=1e-9)
    assert "not yet published" in sizes.attrs["shocks"]


def test_chosen_shocks_start_from_the_judged_edge():
    fit, judged = known_fit(EDGE, 10), Condition("a", "2005-02", 2.0)
    options = {"identify": jvar.Recursive(), "shocks": "c"}
    alone = jvar.forecast(fit, 2, conditions=judged, paths=2)
    both = jvar.forecast(fit, 2, conditions=[judged, Condition("c", "2005-03", 0.5)], paths=2, **options)
    np.testing.assert_allclose(both["nowcast 2005-02"].sel(series="a"), 2.0)
    np.testing.assert_allclose(both[0, :, 0, 2], 0.5)
    np.testing.assert_allclose(both[0, :, 0, :2], alone[0, :, 0, :2])


def test_a_tilt_resamples_the_nowcasts_with_their_paths():
    paths = jvar.forecast(known_fit(EDGE, 400), 1, conditions={"a": {"2005-01": 1.0}})
    tilted = jvar.tilt(paths, {"c": {"2005-03": float(paths[..., 2].mean()) + 0.2}}).paths
    assert set(map(bytes, with_nowcasts(tilted))) < set(map(bytes, with_nowcasts(paths)))


def test_conditions_on_the_future_alone_leave_the_nowcasts():
    paths = jvar.forecast(known_fit(EDGE), 2, conditions=Condition("c", ("2005-01", "2005-03"), 1.0))
    assert set(paths.coords) == set(paths.dims)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (Condition("b", "2005-02", 1.0), "b at 2005-02 lies in the sample and is published"),
        (Condition("a", "2004Q3", 1.0), "a at 2004Q3 lies in the sample and is published"),
        (Condition("a", 2005, 1.0), "on the quarters in which it is published"),
        (Condition("a - b", "2005Q1", 1.0), "must be on a alone"),
        (Condition("a", "2005Q3", 1.0), "lengthen the horizon"),
        (Condition("a", "2005Q1", 1.0, units="annualized"), "not linear"),
        ([Condition("a", "2004Q4", 140.0), Condition("a", "2004Q4", 1.0, units="change")], "contradicts"),
    ],
)
@pytest.mark.filterwarnings("ignore:The scenario")
def test_conditions_that_cannot_be_met_are_refused(conditions, message):
    fit = known_fit(ragged(quarterly(DATA), a=3), **MIXED)
    with pytest.raises(ValueError, match=message):
        jvar.forecast(fit, 4, conditions=conditions, condition_units="level")


def test_a_hole_can_be_judged_but_not_one_in_the_first_rows():
    data = DATA.copy()
    data.iloc[[0, 30], 0] = np.nan
    fit = given_fit(data, 2, coef=COEF, covariance=COVARIANCE, missing=[0.0, 0.0])
    assert jvar.scenario_shocks(jvar.forecast(fit, 1, conditions={"a": {"2002-07": 4.0}})).iloc[0, 1] > 1
    with pytest.raises(ValueError, match="first rows of the sample"):
        jvar.forecast(fit, 1, conditions={"a": {"2000-01": 1.0}})


def test_a_quarters_growth_from_before_the_data_is_refused():
    data = DATA.assign(a=np.exp(DATA["a"]).rolling(3).mean().where(DATA.index.month % 3 == 0))
    fit = known_fit(data, transforms={"a": "log"}, aggregate={"a": "mean"})
    with pytest.raises(ValueError, match="reaches back before the data"):
        jvar.counterfactual(
            fit, Condition("a", "2000Q3", 1.0, units="yoy"), identify=jvar.Recursive(), shocks="a"
        )
