import numpy as np
import pytest

import jvar
from jvar.report.baseline import _on_periods
from jvar.report.plan import make_plan
from jvar.report.tables import coefficient_table, forecast_overview
from tests.fits import given_fit, small_data
from tests.nowcasting.known import known_fit, monthly, quarterly


def test_the_forecast_table_has_the_median_and_the_central_90_percent():
    fit = given_fit(small_data(), 1, draws=1001, coef=np.zeros((4, 5)), covariance=np.eye(4))
    paths = jvar.forecast(fit, 2)
    # Independent uniform draws, whose median has an error of 0.016, and whose 5% quantile one of 0.007.
    paths[:] = np.random.default_rng(0).permutation(1001)[:, None, None] / 1000 + np.array([0, 10])[:, None]
    row = forecast_overview(fit, paths).loc["rate"]
    assert row["1990Q2"] == "10.5\n10.05 to 10.95"
    assert float(row["Last (1989Q4)"]) == round(small_data()["rate"].iloc[-1], 3)


def test_the_coefficient_table_ranks_by_standardised_size():
    data = small_data() * [1, 100, 1, 1]
    coef = np.zeros((4, 5))
    coef[0, :2] = 0.3, -0.01
    fit = given_fit(data, 1, draws=3, coef=coef, covariance=np.eye(4))
    first, second = data.columns[:2]
    size = -0.01 * data[second].std() / data[first].std()
    assert list(coefficient_table(fit).iloc[0, :2]) == [f"{size:.2f}\n{second}.L1", f"0.30\n{first}.L1"]


def test_the_forecast_table_gives_the_nowcast_of_a_series_that_ends_early():
    data, missing = small_data(), np.random.default_rng(0).permutation(1001).reshape(1, -1, 1) / 10
    data.iloc[-1, 0] = np.nan
    fit = given_fit(data, 1, draws=1001, coef=np.zeros((4, 5)), covariance=np.eye(4), missing=missing)
    cell = forecast_overview(fit, jvar.forecast(fit, 1)).loc["gdp", "Last (1989Q4)"]
    assert cell == "50 (nowcast)\n5 to 95"


@pytest.mark.filterwarnings("ignore:The growth of")
def test_growth_from_a_level_that_can_turn_negative_is_called_undefined():
    levels = small_data()[["gdp"]] + 20
    fit = given_fit(levels, 1, draws=50, transforms="level", coef=np.zeros((1, 2)), covariance=np.eye(1))
    with pytest.warns(UserWarning, match="not finite"):
        paths = jvar.forecast(fit, 2, units="yoy")
    assert forecast_overview(fit, paths).iloc[0, 2:].tolist() == ["undefined"] * 2


def test_the_notes_do_not_call_an_aggregated_sum_an_average():
    fit = known_fit(quarterly(monthly()), transforms={"a": "diff"}, aggregate={"a": "sum"})
    unset = dict.fromkeys(["horizon", "series", "units", "annual_units", "exog", "paths"])
    plan = make_plan(fit, labels={"a": "Exports"}, seed=0, **unset)
    year, _, month = (_on_periods(plan, calendar) for calendar in plan.calendars)
    assert year.endswith("For Exports, a level is the year's sum, not its average.")
    assert month == " Exports is published by quarter, not by month."
