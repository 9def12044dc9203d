"""Day counts, eras, events and calendars. The files hold invented numbers in the layouts of published ones."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jvar.cli.data_options import DataOptions
from jvar.data import inspect_data, make_panel, read_data
from jvar.data.date_cells import looks_like_date

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parent / "files"
ORIGINS = {1900: "1899-12-30", 1904: "1904-01-01", 1960: "1960-01-01", 1970: "1970-01-01"}


def written(dates, name="date"):
    return pd.DataFrame({name: dates, "a": np.sin(np.arange(len(dates)))}).to_csv(index=False).encode()


def counted(dates, origin, name="date"):
    return written((dates - pd.Timestamp(ORIGINS[origin])).days, name)


@pytest.mark.parametrize("name", ["stata_day_counts.dta", "sas_day_counts.csv"])
def test_stata_and_sas_count_from_1960_and_the_guess_is_announced(name):
    with pytest.warns(UserWarning, match="guess.*1990-01-01; pass origin=1960"):
        data = read_data(FILES / name)
    assert data.index.equals(pd.period_range("1990-01", "1990-12", freq="M"))
    assert data["orders"].iloc[0] == 3.2
    pd.testing.assert_frame_equal(DataOptions(origin=1960).read(FILES / name).data, data)
    assert read_data(FILES / name, origin=1904).index[0] == pd.Period("1934-01")


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("frequency", ["MS", "ME", "QS", "YS", "B", "D", "W-FRI"])
@pytest.mark.parametrize("span", [("1955", "1985"), ("1995", "2003")])
def test_day_counts_are_read_rightly_or_with_a_warning_whose_cure_works(origin, frequency, span):
    dates = pd.date_range(*span, freq=frequency, unit="us")[-400:]
    file, expected = counted(dates, origin), read_data(written(dates)).index
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = read_data(file).index
    assert found.equals(expected) or any("origin=" in str(one.message) for one in caught)
    assert read_data(file, origin=origin).index.equals(expected)


def test_excels_serials_under_freds_name_for_dates_still_count_from_1900():
    dates = pd.date_range("1959", "1966", freq="MS")
    assert read_data(counted(dates, 1900, "sasdate")).index[0] == pd.Period("1959-01")


@pytest.mark.parametrize(("origin", "message"), [(1950, "one of 1900"), (0, "do not count days from 0")])
def test_an_origin_that_cannot_be_is_refused(origin, message):
    with pytest.raises(ValueError, match=message):
        read_data(FILES / "sas_day_counts.csv", origin=origin)


def test_the_numbers_of_many_rows_are_not_day_counts():
    data = read_data(written(np.arange(1, 3001), "obs"))
    assert (list(data.columns), data.index[0]) == (["a"], 0)


def test_six_digits_that_may_be_a_date_with_a_short_year_are_not_matlabs_days():
    with pytest.raises(ValueError, match="not dates"):
        read_data(written([730105, 730106, 730107]))


def test_days_of_the_year_are_dates_and_fortrans_exponents_are_numbers():
    data = read_data(FILES / "day_of_year.csv")
    assert list(data.columns) == ["crown", "mark"]
    assert data.index.equals(pd.date_range("2018-01-21", periods=20))
    assert read_data(b"a,b\n1.5d3,2018D+02\n2d1,1\n").to_numpy().tolist() == [[1500, 201800], [20, 1]]


@pytest.mark.parametrize(("name", "first"), [("timestamp", 1_600_000_000), ("month", 360)])
def test_numbers_under_a_name_for_dates_do_not_become_a_series_without_a_word(name, first):
    file = written(first + np.arange(9), name)
    with pytest.warns(UserWarning, match=f"{name} looks like dates.*dates=False"):
        read_data(file)
    assert read_data(file, dates=False).shape == (9, 2)


def test_japanese_eras_are_read_across_their_change():
    data = read_data(FILES / "era_dates.csv", encoding="cp932")
    assert data.shape == (8, 2)
    assert list(data.index[[0, -1]].astype(str)) == ["2019-04-22", "2019-05-09"]
    assert read_data(written(["平成31年4月", "令和元年5月"])).index[1] == pd.Period("2019-05")


@pytest.mark.parametrize("text", ["2015=1", "2010 $", "1982-84=100", "2018d366", "2019年度", "5%-10%-20%"])
def test_units_and_days_that_do_not_exist_are_not_dates(text):
    assert not looks_like_date(text)


def test_days_of_events_are_kept_and_can_be_summed_to_months():
    with pytest.warns(UserWarning, match=r'no calendar.*summed=True.*resample\("MS"\)'):
        data = read_data(FILES / "event_days.csv")
    assert (data.shape, data.loc["2005-01-20", "surprise"]) == ((16, 2), 0.29)
    assert inspect_data(data).frequency == "irregular"
    with pytest.raises(ValueError, match="no calendar"):
        make_panel(data, lags=1)
    assert make_panel(data.resample("MS").sum(), lags=1).data.iloc[0, 0] == pytest.approx(1.34 + 0.29)


def test_meetings_in_different_months_keep_their_days():
    days = pd.date_range("2005-01-04", periods=16, freq="44D", unit="us")
    with pytest.warns(UserWarning, match="no calendar"):
        assert read_data(written(days)).index.equals(days)


def test_one_late_row_below_monthly_ones_is_a_repeated_month():
    with pytest.raises(ValueError, match="2005-12 is repeated"):
        read_data(written([*pd.date_range("2005", periods=12, freq="MS"), pd.Timestamp("2005-12-19")]))


def test_a_few_weekend_sessions_are_named_and_the_days_stay_business_days():
    with pytest.warns(
        UserWarning, match="business days, but for 2021-04-10, 2021-05-23, 2021-06-05. "
    ) as caught:
        data = read_data(FILES / "weekend_sessions.csv")
    report = inspect_data(data)
    assert (report.frequency, report.date_faults) == ("business-day", [str(one.message) for one in caught])
    assert len(make_panel(data, lags=1).data) == 80


def test_statas_years_have_52_weeks_in_text_and_in_its_own_files():
    data = read_data(FILES / "stata_weeks.csv")
    assert (len(make_panel(data, lags=1).data), inspect_data(data).frequency) == (12, "weekly")
    assert data.index[6] == pd.Timestamp("2016-01-01")
    weeks = read_data(written([f"{year}w{week}" for year in range(2009, 2017) for week in range(1, 53)]))
    weeks.to_stata(file := io.BytesIO(), convert_dates={"date": "tw"})
    pd.testing.assert_frame_equal(read_data(file.getvalue()), weeks)


def test_iso_weeks_stay_mondays():
    for weeks in (["2015w52", "2015w53", "2016w1"], ["2015-W52", "2015-W53", "2016-W01"]):
        assert read_data(written(weeks)).index[-1] == pd.Timestamp("2016-01-04")
    with pytest.raises(ValueError, match="2016 has 52"):
        read_data(written(["2016-W52", "2016-W53"]))


EARLY = [("1947", 70, "QS"), ("1959", 20, "QS"), ("1963", 36, "MS"), ("1950", 14, "YS")]


@pytest.mark.parametrize("name", ["date", "daten", "t"])
@pytest.mark.parametrize(("start", "rows", "frequency"), EARLY)
def test_small_day_counts_are_told_by_their_steps(name, start, rows, frequency):
    dates = pd.date_range(start, periods=rows, freq=frequency)
    with pytest.warns(UserWarning, match="origin=1960"):
        data = read_data(counted(dates, 1960, name))
    pd.testing.assert_frame_equal(data, read_data(written(dates)))


@pytest.mark.parametrize("name", ["date", "daten", "time", "when"])
@pytest.mark.parametrize(("start", "rows", "frequency"), [*EARLY, ("1959-12", 90, "B"), ("1964", 999, "D")])
def test_with_an_origin_any_whole_numbers_count_days(name, start, rows, frequency):
    dates = pd.date_range(start, periods=rows, freq=frequency)
    for options in ({}, {"dates": name}):
        data = read_data(counted(dates, 1960, name), origin=1960, **options)
        pd.testing.assert_frame_equal(data, read_data(written(dates)))


@pytest.mark.parametrize(
    "file",
    [written(["1990Q1", "1990Q2"]), written([0.5, 0.1, 0.7], "b"), written(range(1990, 1999), "year")],
)
def test_an_origin_that_no_column_uses_is_refused(file):
    with pytest.raises(ValueError, match="origin= is for dates that count days"):
        read_data(file, origin=1960)


@pytest.mark.parametrize(("first", "meaning"), [(360, "1990m1"), (120, "1990q1")])
def test_statas_counts_of_months_and_quarters_are_named(first, meaning):
    for options in ({}, {"dates": "date"}):
        with pytest.raises(ValueError, match=f"Stata's counts of months.*{meaning}"):
            read_data(written(first + np.arange(30)), **options)


def test_weekdays_alone_do_not_choose_between_1960_and_1970():
    tuesday_to_saturday = pd.bdate_range("2005-01-03", periods=300) + pd.Timedelta(days=1)
    with pytest.warns(UserWarning, match="guess.*1960 .Stata and SAS. gives 2005-01-04"):
        read_data(counted(tuesday_to_saturday, 1960))


def test_a_year_and_its_day_may_be_one_number():
    days = pd.date_range("2018-12-20", periods=30)
    assert read_data(written(days.strftime("%Y%j"))).index.equals(days)


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ([2018011, 2018012, 2019001], "'2018011' may be a year and a day"),
        ([201543, 201544, 201545], "'201545'.*2015-W45"),
        ([201501, 201502, 201577], "'201577' is not a date"),
        ([20150101, 20150132], "'20150132' is not a date"),
        ([5000001, 5000002, 5000003], "5000001 to 5000003 are not dates"),
    ],
)
def test_refused_numbers_are_quoted_as_written_and_without_a_cure_that_fails(numbers, message):
    with pytest.raises(ValueError, match=message) as caught:
        read_data(written(numbers))
    assert "origin" not in str(caught.value)


@pytest.mark.parametrize(("start", "frequency"), [("1965", "B"), ("1965", "W"), ("1963", "D")])
def test_days_that_may_be_years_are_not_read_as_years_without_a_word(start, frequency):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_data(counted(pd.date_range(start, periods=30, freq=frequency), 1960))
    assert any("read as the years" in str(one.message) and "origin=" in str(one.message) for one in caught)


def test_early_years_can_be_confirmed():
    assert read_data(written(["1270Y", "1271Y", "1272Y"])).index[0].year == 1270
