"""Fits whose one draw is the truth, so that every result can be set against the true months."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from jvar.data.transforms import forward
from jvar.forecasting.nowcasts import ragged_edge
from jvar.forecasting.units import history
from tests.fits import given_fit
from tests.mixed import monthly_levels, publish

LEVELS = monthly_levels(128)  # through 2010-08
LINEAR = ("level", "diff", "diff2", "log", "logdiff", "logdiff2")


def true_fit(transform, how, frequency="Q"):
    """The slower series lacks one period and its last. In the future, its model value stays what it last was."""
    slow = publish(LEVELS["gdp"], frequency, how, transform.startswith("log"))
    slow.iloc[[0, -1] if frequency == "Y" else [4, -1]] = np.nan
    data = [LEVELS[["jobs"]], slow]
    given = {"transforms": {"gdp": transform, "jobs": "diff2"}, "aggregate": {"gdp": how}}
    hidden = make_panel(data, lags=1, **given).data["gdp"].isna().to_numpy()
    missing = forward(LEVELS["gdp"], transform)[2:][hidden]
    return given_fit(data, 1, **given, missing=missing, coef=np.eye(2, 3), covariance=1e-30 * np.eye(2)), slow


def whole_path(fit, horizon):
    future = jvar.forecast(fit, horizon, units="level", series="gdp")[0, 0, :, 0].to_series()
    return pd.concat([LEVELS["gdp"], future])


@pytest.mark.parametrize("transform", LINEAR)
@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("frequency", ["Q", "Y"])
def test_months_and_own_periods_are_the_true_ones(transform, how, frequency):
    fit, slow = true_fit(transform, how, frequency)
    months = jvar.imputed(fit, units="level", series="gdp")[0, 0, :, 0]
    np.testing.assert_allclose(months, LEVELS["gdp"].iloc[2:], rtol=1e-8)
    path = whole_path(fit, 16)
    np.testing.assert_allclose(np.diff(forward(path, transform)[-17:]), 0, atol=1e-7)
    periods = publish(path, frequency, how, transform.startswith("log"))
    lag = 4 if frequency == "Q" else 1
    expected = {
        "level": periods,
        "model": pd.Series(forward(periods, transform), periods.index),
        "change": periods.diff(),
        "annualized": 100 * ((periods / periods.shift()) ** lag - 1),
        "yoy": 100 * (periods / periods.shift(lag) - 1),
    }
    for unit, values in expected.items():
        paths = jvar.forecast(fit, 16, units=unit, series="gdp", frequency=frequency)
        assert paths.get_index("time")[0] == slow.index[-1]
        np.testing.assert_allclose(paths[0, 0, :, 0], values[slow.index[-1] :], rtol=1e-7, atol=1e-7)
        past = history(fit, paths)["gdp"].iloc[-1:]
        np.testing.assert_allclose(past, values[past.index], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
def test_a_year_is_made_of_the_quarters_by_the_same_rule(how):
    fit, _ = true_fit("logdiff", how)
    quarters = publish(whole_path(fit, 16), "Q", how, geometric=True)
    years, last = publish(quarters, "Y", how), publish(quarters, "Y", "last")
    expected = {"level": years, "yoy": 100 * years.pct_change(), "q4q4": 100 * last.pct_change()}
    for unit, values in expected.items():
        paths = jvar.forecast(fit, 16, units=unit, series="gdp", frequency="Y")
        np.testing.assert_allclose(paths[0, 0, :, 0], values["2010":], rtol=1e-8)
        np.testing.assert_allclose(history(fit, paths)["gdp"]["2003":], values["2003":"2009"], rtol=1e-9)


@pytest.mark.parametrize("how", ["mean", "sum"])
def test_the_quarters_of_an_annual_series_are_drawn_and_never_pass_for_published(how):
    fit, _ = true_fit("logdiff", how, "Y")
    paths = jvar.forecast(fit, 4, units="level", series="gdp", frequency="Q")
    np.testing.assert_allclose(paths[0, 0, :, 0], publish(whole_path(fit, 4), "Q", how)["2009Q1":], rtol=1e-8)
    assert history(fit, paths)["gdp"].isna().all()


def test_the_ragged_edge_starts_after_the_last_published_quarter():
    fit, _ = true_fit("logdiff", "mean")
    edge = ragged_edge(fit, jvar.forecast(fit, 2, units="level"))
    assert list(edge) == ["gdp"]
    np.testing.assert_allclose(edge["gdp"][0, 0, :, 0], LEVELS["gdp"]["2010-04":])


def test_a_condition_on_a_quarter_holds_for_the_quarter_as_it_is_published():
    slow = publish(LEVELS["gdp"], "Q", "mean", geometric=True)
    given = {
        "transforms": "logdiff",
        "aggregate": {"gdp": "mean"},
        "missing": forward(LEVELS["gdp"], "logdiff")[1:],
    }
    fit = given_fit(
        [LEVELS[["jobs"]], slow], 1, **given, coef=np.zeros((2, 3)), covariance=1e-4 * np.eye(2), draws=5
    )
    condition = jvar.Condition("gdp", ("2010-10", "2010-12"), 3.0, units="yoy")
    paths = jvar.forecast(fit, 4, conditions=condition, units="yoy", frequency="Q", series="gdp")
    np.testing.assert_allclose(paths.sel(time="2010Q4"), 3.0)


@pytest.mark.parametrize("unit", ["level", "annualized"])
def test_monthly_charts_show_the_estimated_months_up_to_the_nowcasts(unit):
    fit, slow = true_fit("logdiff", "mean")
    paths, gdp = jvar.forecast(fit, 3, units=unit, series="gdp"), LEVELS["gdp"]
    months = gdp if unit == "level" else 100 * ((gdp / gdp.shift()) ** 12 - 1)
    expected = months.where(months.index.asfreq("Q") <= slow.last_valid_index()).iloc[-10:]
    assert 0 < expected.count() < 10
    for figure in jvar.plot.fan(fit, paths, history=10), jvar.plot.scenario(fit, paths, paths, history=10):
        (black,) = (line for line in figure.axes[0].lines if line.get_color() == jvar.plot.style.INK)
        np.testing.assert_allclose(black.get_ydata(), expected, rtol=1e-6)
        assert "For gdp, published less often, black is the median" in figure.get_supxlabel()
        plt.close(figure)
