import json

import pandas as pd
import pytest

from jvar.data import align_dates, decode_index, encode_index, future_dates, locate, periods_per_year
from jvar.data.dates import label, regular_index

QUARTERS = pd.period_range("1990Q1", "1999Q4", freq="Q", name="date")
TRADING = pd.bdate_range("2020-12-01", "2021-01-08").drop(pd.to_datetime(["2020-12-25", "2021-01-01"]))
# The last figure came out a day early, before Good Friday.
WEEKS = pd.date_range("2021-01-01", "2021-03-26", freq="W-FRI").append(pd.to_datetime(["2021-04-01"]))
CASES = [
    (QUARTERS, 4, ["2000Q1", "2000Q2"]),
    (pd.period_range("1990Q1", "1999Q4", freq="Q-MAR"), 4, ["2000Q1", "2000Q2"]),
    (pd.period_range("1990", "1999", freq="Y"), 1, ["2000", "2001"]),
    (pd.date_range("2020-01-31", "2020-12-31", freq="BME"), 12, ["2021-01", "2021-02"]),
    (pd.date_range("2010-06-30", periods=6, freq="6ME"), 2, ["2013-06-30", "2013-12-31"]),
    (pd.date_range("2020-01-03", periods=20, freq="28D"), 13, ["2021-07-16", "2021-08-13"]),
    (WEEKS, 52, ["2021-04-09", "2021-04-16"]),
    (TRADING, 252, ["2021-01-11", "2021-01-12"]),
    (TRADING - pd.Timedelta(days=1), 252, ["2021-01-10", "2021-01-11"]),
    (pd.date_range("2020-12-01", "2021-01-08"), 365, ["2021-01-09", "2021-01-10"]),
    (pd.date_range("2020-12-01", periods=30, freq="h"), None, ["2020-12-02 06:00:00", "2020-12-02 07:00:00"]),
    (
        pd.Index([f"{y}w{w}" for y in range(2009, 2016) for w in range(1, 53)][:-1]),
        52,
        ["2015-12-24", "2016-01-01"],
    ),
    (TRADING.union(pd.to_datetime(["2021-01-09"])), 252, ["2021-01-11", "2021-01-12"]),
    (pd.RangeIndex(2, 50), None, ["50", "51"]),
    (pd.Index([1950, 1955, 1960]), None, ["1965", "1970"]),
]


@pytest.mark.parametrize(("index", "per_year", "following"), CASES)
def test_future_dates_continue_the_calendar_also_after_storage(index, per_year, following):
    index = regular_index(index)
    stored = decode_index(json.loads(json.dumps(encode_index(index))))
    assert stored.equals(index)
    assert (stored.dtype, stored.name) == (index.dtype, index.name)
    assert [label(date) for date in future_dates(stored, 2)] == following
    assert len(future_dates(stored, 0)) == 0
    assert periods_per_year(stored) == per_year
    assert locate(stored, label(index[2])) == locate(stored, index[2]) == 2


@pytest.mark.parametrize(
    "date",
    ["1990Q3", "1990-Q3", "1990:3", "1990-08", "1990-09-30", pd.Period("1990Q3"), pd.Timestamp("1990-07-01")],
)
def test_a_date_is_found_however_it_is_written(date):
    assert locate(QUARTERS, date) == 2


@pytest.mark.parametrize("date", ["2000Q1", "1990", 3, "soon", None, "4/1/1990"])
def test_a_date_that_is_absent_or_unclear_is_refused_with_the_span(date):
    with pytest.raises(ValueError, match="1990Q1 to 1999Q4"):
        locate(QUARTERS, date)


def test_an_integer_is_a_label():
    assert locate(pd.RangeIndex(2, 50), 10) == 8
    assert locate(pd.period_range("1990", "1999", freq="Y"), 1995) == 5


@pytest.mark.parametrize(
    "index",
    [
        ["2000Q3", "2000Q1"],
        ["2000-07", "2000-01"],
        ["2000-09", "2000-03"],
        pd.to_datetime(["2000-09-30", "2000-01-01"], utc=True),
    ],
)
def test_aligned_frames_keep_each_value_with_its_date(index):
    aligned = align_dates(pd.DataFrame({"a": [3, 1]}, index=index), QUARTERS)
    assert aligned["a"].to_dict() == {pd.Period("2000Q3"): 3, pd.Period("2000Q1"): 1}


@pytest.mark.parametrize("index", [["2000-01", "2000-02"], ["2000M1", "2000M2"], [0, 1], ["2000", "2001"]])
def test_frames_of_another_frequency_are_not_aligned(index):
    with pytest.raises(ValueError, match=r"1999Q4|quarterly"):
        align_dates(pd.DataFrame({"a": [3, 1]}, index=index), QUARTERS)


@pytest.mark.parametrize(
    "index",
    [QUARTERS.delete(5), QUARTERS.to_timestamp().delete(5), WEEKS.delete(5), TRADING.delete(range(3, 18))],
)
def test_skipped_dates_are_refused(index):
    with pytest.raises(ValueError, match="skipped"):
        regular_index(index)
