"""Every layout of one invented history gives the same tables on every day."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import jvar

nan = np.nan
DAYS = ["2020-01-30", "2020-02-27", "2020-04-29"]
# GDP for 2019Q2 to 2020Q1. The last vintage withdraws the first quarter.
GDP = [[98.5, 99.5, 100.5, nan], [98.5, 99.5, 101.25, nan], [nan, 99.5, 101.25, 97.75]]

LOG = b"""series,date,vintage,value
gdp,2019Q2,2020-01-30,98.5
gdp,2019Q3,2020-01-30,99.5
gdp,2019Q4,2020-01-30,100.5
gdp,2019Q4,2020-02-27,101.25
gdp,2019Q2,2020-04-29,
gdp,2020Q1,2020-04-29,97.75
"""
JOBS = b"""jobs,2019-11,2020-01-10,7
jobs,2019-12,2020-01-10,8
jobs,2020-01,2020-02-07,9
"""
BY_PERIOD = b"""period_start_date,gdp,realtime_start_date,realtime_end_date
2019-04-01,98.5,2020-01-30,2020-04-28
2019-07-01,99.5,2020-01-30,
2019-10-01,100.5,2020-01-30,2020-02-26
2019-10-01,101.25,2020-02-27,#N/A
2020-01-01,97.75,2020-04-29,9999-12-31
"""
FROM_API = b"""realtime_start,realtime_end,date,value
2020-01-30,2020-04-28,2019-04-01,98.5
2020-01-30,2020-05-05,2019-07-01,99.5
2020-01-30,2020-02-26,2019-10-01,100.5
2020-02-27,2020-05-05,2019-10-01,101.25
2020-04-29,2020-05-05,2020-01-01,97.75
"""
BY_VINTAGE = b"""observation_date,gdp_20200130,gdp_20200227,gdp_20200429
2019-04-01,98.5,98.5,.
2019-07-01,99.5,99.5,99.5
2019-10-01,100.5,101.25,101.25
2020-01-01,,,97.75
"""


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook():
    table = pd.read_csv(io.BytesIO(BY_VINTAGE), index_col=0, parse_dates=True, na_values=".")
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        pd.DataFrame({"Vintage Dates Specified": range(9)}).to_excel(book, sheet_name="README")
        table.iloc[:, :2].to_excel(book, sheet_name="Vintages Starting 2020-01-30")
        table.iloc[:, 2:].to_excel(book, sheet_name="Vintages Starting 2020-04-29")
    return buffer.getvalue()


def dated_files():
    quarters = pd.period_range("2019Q2", periods=4, freq="Q", name="date")
    return {day: pd.Series(row, quarters, name="gdp").to_csv() for day, row in zip(DAYS, GDP, strict=True)}


def require_the_history(vintages):
    assert vintages.days.strftime("%Y-%m-%d").tolist() == DAYS
    assert vintages.frequencies == {"gdp": "Q"}
    quarters = pd.period_range("2019Q2", periods=4, freq="Q")
    for day, eve, row in zip(DAYS, ["2020-02-26", "2020-04-28", "2030"], GDP, strict=True):
        for date in (day, eve):
            assert vintages.as_of(date)["gdp"].to_dict() == pd.Series(row, quarters).dropna().to_dict()


@pytest.mark.parametrize(
    "source",
    [
        lambda: LOG,
        lambda: b"Real-time GDP\n\n" + LOG.replace(b",", b";").replace(b".", b",") + b"Source: invented\n",
        lambda: b"\n".join([LOG.splitlines()[0], *LOG.splitlines()[:0:-1]]),
        lambda: pd.read_csv(io.BytesIO(LOG), parse_dates=["vintage"]),
        lambda: pd.read_csv(io.BytesIO(LOG)).to_csv().encode(),
        lambda: BY_PERIOD,
        lambda: {"gdp": FROM_API},
        lambda: BY_VINTAGE,
        lambda: {"gdp": BY_VINTAGE.replace(b"gdp_", b"")},
        lambda: zipped({"README.txt": "Series ID: gdp", "vintages_starting_2020-01-30.csv": BY_VINTAGE}),
        workbook,
        lambda: zipped({f"us_{day}.csv": text for day, text in dated_files().items()}),
        lambda: [LOG, BY_PERIOD],
    ],
)
def test_every_layout_gives_the_same_history(source):
    require_the_history(jvar.read_vintages(source()))


@pytest.mark.parametrize("pattern", ["{}.csv", "macro_{}_final.csv", "{}/gdp.csv"])
def test_a_folder_of_dated_files(tmp_path, pattern):
    for day, text in dated_files().items():
        path = tmp_path / pattern.format(day.replace("-", "") if "final" in pattern else day)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    (tmp_path / "README.md").write_text("One file a release.")
    require_the_history(jvar.read_vintages(tmp_path))
    (tmp_path / "current.csv").write_text(text)
    with pytest.raises(ValueError, match="needs its day in its name") as refusal:
        jvar.read_vintages(tmp_path)
    assert "current.csv" in refusal.value.__notes__[0]


def test_a_dated_file_may_have_its_dates_last():
    text = "sales,date\n-3.25,2019-10-01\n-2.25,2019-11-01\n-1.25,2019-12-01\n"
    assert jvar.read_vintages(zipped({"2020-01-30.csv": text})).as_of()["sales"].tolist() == [
        -3.25,
        -2.25,
        -1.25,
    ]


def test_a_vintage_dated_by_its_month_is_not_seen_before_the_month_ends():
    text = dated_files()[DAYS[0]]
    for name in ("2020-02.csv", "fred_md_2020m2.csv", "202002.csv"):
        assert jvar.read_vintages(zipped({name: text})).days.tolist() == [pd.Timestamp("2020-02-29")]


def test_the_philadelphia_feds_names_give_centuries_and_days():
    quarterly = jvar.read_vintages(b"DATE,M199Q4,M100Q1\n1999:09,5,5\n1999:10,#N/A,6\n")
    assert quarterly.frequencies == {"M1": "M"}
    assert quarterly.days.strftime("%Y-%m-%d").tolist() == ["1999-11-15", "2000-02-15"]
    monthly = jvar.read_vintages(b"DATE,EMPLOY64M12,EMPLOY65M1\n1964:11,5,5\n1964:12,#N/A,6\n")
    assert monthly.days.strftime("%Y-%m-%d").tolist() == ["1964-12-31", "1965-01-31"]


def test_a_matrix_of_new_and_revised_values_keeps_the_others():
    changes = b"observation_date,a_20200130,a_20200227\n2019-10-01,1,\n2019-11-01,2,\n2019-12-01,3,4\n"
    assert jvar.read_vintages(changes).as_of()["a"].tolist() == [1, 2, 4]
    doubtful = changes.replace(b"2,\n", b"2,5\n")
    with pytest.raises(ValueError, match="complete=True"):
        jvar.read_vintages(doubtful)
    assert jvar.read_vintages(doubtful, complete=True).as_of()["a"].tolist() == [5, 4]
    assert jvar.read_vintages(doubtful, complete=False).as_of()["a"].tolist() == [1, 5, 4]


@pytest.mark.parametrize("quarterly", [LOG, BY_PERIOD])
def test_a_quarter_stands_in_its_last_month_beside_monthly_series(quarterly):
    vintages = jvar.read_vintages([quarterly, LOG.splitlines(keepends=True)[0] + JOBS])
    table = vintages.as_of("2020-02-07")
    assert table["gdp"].dropna().rename(str).to_dict() == {"2019-06": 98.5, "2019-09": 99.5, "2019-12": 100.5}
    assert table["jobs"].tolist()[-3:] == [7, 8, 9]
    assert vintages.as_of("2020-01-10")["gdp"].isna().all()
    assert vintages.as_of(series="gdp").index.freqstr == "Q-DEC"
    pd.testing.assert_frame_equal(jvar.read_vintages(LOG + JOBS).as_of("2020-02-07"), table)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (LOG + b"gdp,2020Q1,2020-04-29,97\n", "gdp has two values for 2020Q1 in the vintage of 2020-04-29"),
        (LOG + b"gdp,2020Q2,,97\n", "vintage is empty on line 8"),
        (LOG + b"gdp,2020Q2,2020-07-30,high\n", "'high' at line 8"),
        (LOG + b"gdp,2020Q2,2020-07-30,1,234\n", "without a name above it on line 8"),
        (
            LOG + b"claims,2020-01-04,2020-01-09,5\nclaims,2020-01-11,2020-01-16,6\n",
            "claims is not dated by months",
        ),
        (b"date,gdp\n2019Q4,1\n2020Q1,2\n", "shows no vintages"),
        (BY_VINTAGE.replace(b"gdp_20200227", b"gdp_20200230"), "'gdp_20200230' is not named by a vintage"),
        ({"gdp": LOG + JOBS}, "holds several series"),
        ([LOG, b"date,vintage,gdp\n2019-11,2020-06-01,1\n2019-12,2020-06-01,1\n"], "different frequencies"),
    ],
)
def test_refusals_name_the_cause(source, message):
    with pytest.raises(ValueError, match=message):
        jvar.read_vintages(source)


def test_a_day_before_the_first_vintage_is_refused():
    with pytest.raises(ValueError, match="the first vintage is of 2020-01-30"):
        jvar.read_vintages(LOG).as_of("2020-01-29")


def test_start_drops_earlier_periods_from_every_vintage():
    assert jvar.read_vintages(LOG, start="2019-10").as_of(DAYS[0])["gdp"].tolist() == [100.5]


def test_a_long_table_warns_of_names_that_differ_in_case_as_a_log_does():
    with pytest.warns(UserWarning, match="'gdp' and 'GDP' were read as two series") as caught:
        table = jvar.read_data(b"series,date,value\ngdp,2020Q1,1\ngdp,2020Q2,2\nGDP,2020Q3,3\n")
    assert list(table.columns) == ["gdp", "GDP"] and caught[0].filename == __file__


def test_doubtful_files_are_warned_of():
    with pytest.warns(UserWarning, match="before that period began"):
        jvar.read_vintages(LOG + b"gdp,2020Q3,2020-04-29,99\n")
    with pytest.warns(UserWarning, match="'gdp' and 'GDP' were read as two series"):
        jvar.read_vintages(LOG + b"GDP,2020Q2,2020-07-30,99\n")
    first = b"period_start_date,gdp,realtime_start_date\n2019-10-01,1,2020-01-30\n2020-01-01,2,2020-04-29\n"
    with pytest.warns(UserWarning, match="initial releases only"):
        assert jvar.read_vintages(first).as_of()["gdp"].tolist() == [1, 2]


def test_the_weekly_log_gives_the_recorded_first_releases(shared):
    folder = shared / "data" / "real-time"
    vintages = jvar.read_vintages(folder / "us_weekly_vintages.csv")
    assert sorted(vintages.frequencies.values()) == ["M"] * 29 + ["Q"] * 3
    for row in pd.read_csv(folder / "gdp_nowcast_record.csv").itertuples():
        gdp = vintages.as_of(row.first_vintage, series="GDPC1")["GDPC1"]
        assert str(gdp.index[-1]) == row.quarter
        assert 100 * ((gdp.iloc[-1] / gdp.iloc[-2]) ** 4 - 1) == pytest.approx(row.first_release, abs=1e-4)
    starts = [str(vintages.as_of(day)["PCEC96"].first_valid_index()) for day in ("2018-08-02", "2018-08-03")]
    assert starts == ["1999-01", "2002-01"]


def test_each_column_of_the_philadelphia_feds_matrix_comes_back(shared):
    path = shared / "data" / "real-time" / "rtdsm_real_output.csv"
    vintages = jvar.read_vintages({"gdp": path})
    for quarter, column in pd.read_csv(path, index_col=0).items():
        assert vintages.as_of(quarter)["gdp"].dropna().rename(str).to_dict() == column.dropna().to_dict()


@pytest.mark.parametrize("options", [{"skip": {3}}, {"skip": np.int64(3)}, {"skip": 3, "missing": None}])
def test_lines_are_skipped_as_read_data_skips_them(options):
    log = b"date,vintage,value\n2019Q4,2020-01-30,100\n2019Q4,2020-02-27,101\n"
    assert jvar.read_vintages(log, **options).as_of()["value"].tolist() == [100]
