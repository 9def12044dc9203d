from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli.data_options import DataOptions
from jvar.cli.inspect import inspect
from jvar.data.frequencies import slower_series, sum_to_periods
from jvar.fitting.sampler import checked_panel

pytestmark = pytest.mark.filterwarnings("error")

FILE = Path(__file__).parents[1] / "reading" / "files" / "quarterly_among_monthly.csv"
MIXED = jvar.read_data(FILE)
MODEL = jvar.VAR(2, errors=jvar.Wishart(), prior_mean=0)
MONTHS = pd.period_range("2005-01", "2005-06", freq="M")


def noise(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)), index)


@pytest.mark.parametrize("data", [MIXED, MIXED.to_timestamp(), MIXED.set_axis(MIXED.index.astype(str))])
def test_quarters_among_months_are_named_with_a_cure_that_works(data):
    with pytest.warns(UserWarning, match="output looks quarterly, but the rows are monthly") as caught:
        checked_panel(MODEL, data)
    with pytest.raises(ValueError, match="output looks quarterly"):
        checked_panel(MODEL, data, "logdiff")
    assert jvar.data.inspect_data(data).frequency_advice == str(caught[0].message)
    assert "aggregate={'output': 'mean'}" in str(caught[0].message)
    assert checked_panel(MODEL, data, "logdiff", aggregate={"output": "mean"}).aggregate
    cured = eval(str(caught[0].message).rpartition(": ")[2].rstrip("."), {"data": data, "pd": pd})
    assert (
        checked_panel(MODEL, cured, "logdiff").levels["output"].tolist() == MIXED["output"].dropna().tolist()
    )


@pytest.mark.parametrize("transform", [None, ["logdiff"]])
def test_the_command_line_names_them_under_any_transformation(transform, capsys):
    inspect(FILE, data=DataOptions(transform=transform))
    assert "output looks quarterly" in capsys.readouterr().out


def test_any_lower_frequency_is_told_from_mere_gaps():
    days = noise(pd.bdate_range("2001-01-01", "2008-12-31"))
    last = {unit: days.groupby(days.index.to_period(unit)).tail(1) for unit in "MQY"}
    gaps = {"late": days[-6:], "holes": days.sample(frac=0.05, random_state=0), "none": days * np.nan}
    assert slower_series(pd.DataFrame({"all": days, **last, **gaps})) == {unit: unit for unit in "MQY"}


def events(**values):
    return pd.DataFrame({"z": values.values()}, index=pd.to_datetime(list(values), format="d%Y%m%d"))


def test_periods_without_events_are_zero_only_between_the_first_and_the_last():
    sums = sum_to_periods(events(d20050420=4.0, d20050203=1.0, d20050228=2.0), MONTHS)
    assert sums["z"].rename(str).to_dict() == {"2005-02": 3, "2005-03": 0, "2005-04": 4}
    assert sum_to_periods(events(d20041230=5.0, d20050701=7.0), MONTHS)["z"].tolist() == [0] * 6
    assert all(sum_to_periods(events(**{day: 5.0}), MONTHS).empty for day in ("d20041230", "d20050701"))


def test_an_event_on_a_day_off_counts_toward_the_next_session():
    sums = sum_to_periods(events(d20050108=1.0, d20050110=2.0), pd.bdate_range("2005-01-03", periods=10))
    assert sums["z"].to_dict() == {pd.Timestamp("2005-01-10"): 3}


def test_a_sum_that_lacks_a_value_is_missing():
    with pytest.warns(UserWarning, match="2005-01 lack a value"):
        sums = sum_to_periods(events(d20050103=1.0, d20050120=np.nan, d20050203=2.0), MONTHS)
    np.testing.assert_array_equal(sums["z"], [np.nan, 2])


def test_rows_that_do_not_say_which_days_they_cover_are_refused():
    with pytest.raises(ValueError, match="weekly"):
        sum_to_periods(events(d20050108=1.0), pd.date_range("2005-01-03", periods=10, freq="7D"))
    with pytest.raises(ValueError, match="without dates"):
        sum_to_periods(pd.DataFrame({"z": [1.0, 2.0]}), MONTHS)


def test_a_value_repeated_through_its_period_is_told_from_a_rate_that_stays_put():
    months = noise(pd.period_range("2001-02", periods=120, freq="M"))
    repeated = {unit: months.groupby(months.index.asfreq(unit)).transform("first") for unit in "QY"}
    rates = {
        "rate": (months.round() / 4).cumsum(),
        "rare": (months * (months.index.month == 4) * (months.index.year % 2)).cumsum(),
        "january": 1.0 * (months.index.month == 1),
    }
    data = pd.DataFrame({"all": months, **repeated, **rates})
    assert slower_series(data) == slower_series(data.diff()) == {"Q": "Q", "Y": "Y"}
