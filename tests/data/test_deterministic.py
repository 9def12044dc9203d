import pandas as pd
import pytest

from jvar.data import event_dummies, seasonal_dummies, trend

QUARTERS = pd.period_range("2019Q3", "2020Q4", freq="Q")


def test_a_trend_keeps_counting_into_the_future():
    powers = trend(QUARTERS.to_timestamp(), degree=2, horizon=2)
    assert powers.loc["2021Q2"].to_dict() == {"trend": 8, "trend2": 64}


def test_seasons_follow_the_calendar_wherever_the_sample_starts():
    dummies = seasonal_dummies(QUARTERS, horizon=2)
    assert list(dummies.columns) == ["Q2", "Q3", "Q4"]
    assert list(dummies["Q2"]) == [0, 0, 0, 1, 0, 0, 0, 1]
    weekdays = seasonal_dummies(pd.bdate_range("2021-01-06", periods=8), horizon=1, drop_first=False)
    assert list(weekdays["Mon"]) == [0, 0, 0, 1, 0, 0, 0, 0, 1]


def test_undated_rows_need_the_length_of_the_cycle():
    with pytest.raises(ValueError, match="period="):
        seasonal_dummies(pd.RangeIndex(6))
    assert list(seasonal_dummies(pd.RangeIndex(3), period=2, horizon=1)["season2"]) == [0, 1, 0, 1]


def test_events_are_dates_lists_or_spans():
    events = {
        "one": "2020Q2",
        "two": ["2019Q3", "2021Q1"],
        "span": ("2020Q1", "2020Q3"),
        "on": ("2020Q4", None),
    }
    assert event_dummies(QUARTERS, events, horizon=1).to_dict("list") == {
        "one": [0, 0, 0, 1, 0, 0, 0],
        "two": [1, 0, 0, 0, 0, 0, 1],
        "span": [0, 0, 1, 1, 1, 0, 0],
        "on": [0, 0, 0, 0, 0, 1, 1],
    }
    assert list(event_dummies(QUARTERS, ["2020Q1", "2020Q2"]).columns) == ["event_2020Q1", "event_2020Q2"]


def test_an_event_outside_the_dates_is_refused():
    with pytest.raises(ValueError, match="2019Q3 to 2020Q4"):
        event_dummies(QUARTERS, "2008Q4")
