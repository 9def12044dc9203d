"""Stacked tables, tall headers and codes. The files hold invented numbers in the layouts of published ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jvar.data import example_data, read_data

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parent / "files"
DATA = example_data().loc["1995Q1":"2002Q4", ["realgdp", "cpi", "realint"]]


def read(*texts, **options):
    return read_data("\n".join(texts).encode(), **options)


def same(data, expected):
    pd.testing.assert_frame_equal(data, expected, check_freq=False)


def test_a_code_for_missing_values_is_named_with_its_cure():
    with pytest.warns(UserWarning, match=r"surprise holds 123456789.*missing=\[123456789\]"):
        read_data(FILES / "missing_code.csv")
    assert read_data(FILES / "missing_code.csv", missing=[123456789]).isna().sum().tolist() == [0, 10]


@pytest.mark.parametrize(
    "codes", [[-1, -1], [0, 0, 0], [9999], [-888, -888, -777, -777], [1e30, 1e30, -99.9]]
)
@pytest.mark.parametrize("layout", ["wide", "long", "thousands"])
def test_any_value_that_recurs_far_from_the_rest_is_named(codes, layout):
    coded, gaps = DATA.assign(cpi=DATA["cpi"] + 100), DATA.assign(cpi=DATA["cpi"] + 100)
    coded.iloc[: len(codes), 1], gaps.iloc[: len(codes), 1] = codes, np.nan
    shapes = {"wide": coded, "long": coded.melt(ignore_index=False), "thousands": coded.map("{:,}".format)}
    with pytest.warns(UserWarning, match="^cpi holds") as caught:
        read(shapes[layout].to_csv())
    marks = eval(str(caught[0].message).split("missing=")[1].split(" if")[0])
    same(read(shapes[layout].to_csv(), missing=marks), gaps)


def test_dummies_floors_and_single_outliers_are_not_codes():
    data = DATA.assign(dummy=[0, 1] * 16, floor=DATA["realint"].clip(2), crisis=[*np.sin(range(31)), -40])
    same(read(data.to_csv()), data.astype(float))


@pytest.mark.filterwarnings("ignore:Several rows could hold the names")
def test_a_file_with_several_frequencies_gives_the_one_asked_for():
    file = FILES / "stacked_frequencies.csv"
    with pytest.raises(ValueError, match=r"frequency='Y'.*frequency='Q'.*frequency='M'"):
        read_data(file)
    years, quarters, months = (read_data(file, frequency=unit) for unit in "YQM")
    assert quarters.index.equals(pd.period_range("2011Q1", periods=8, freq="Q"))
    assert quarters.loc["2011Q2"].tolist() == [4.11]
    assert (years.to_numpy().tolist(), months.shape, str(months.index[0])) == (
        [[5], [5.3]],
        (24, 1),
        "2011-01",
    )


@pytest.mark.parametrize(("style", "unit"), [("%YQ%q", "Q"), ("%Y:%q", "Q"), ("%Y%m", "M")])
def test_the_totals_of_years_may_stand_among_their_periods(style, unit):
    data = DATA.set_axis(pd.period_range("1995-01", periods=32, freq=unit, name="date"))
    years = data.groupby(data.index.asfreq("Y")).max()
    text = pd.concat([data.rename(lambda date: date.strftime(style)), years.rename(str)]).sort_index()
    with pytest.raises(ValueError, match=f"frequency='{unit}'"):
        read(text.to_csv(index_label=""))
    same(read(text.to_csv(index_label=""), frequency=unit), data)
    same(read(text.to_csv(index_label=""), frequency="Y"), years)


def test_a_second_table_is_announced_and_can_be_chosen():
    file = FILES / "annual_table_below.csv"
    with pytest.warns(UserWarning, match="2 tables.*header=28"):
        data = read_data(file)
    assert (data.shape, str(data.index[0]), data["alpha"].iloc[0]) == ((24, 2), "2003-01", 6.06)
    same(read_data(file, header=1), data)
    for cure in ({"header": 28}, {"frequency": "Y"}):
        assert read_data(file, **cure)["beta"].rename(str).to_dict() == {"2003": 59.88, "2004": 58.89}


def test_tables_of_the_same_dates_are_told_from_the_pages_of_one():
    other = 2 * DATA[["cpi"]].add_prefix("other ")
    texts = "Levels", DATA.to_csv(), "Doubled", other.to_csv()
    with pytest.warns(UserWarning, match="header=37"):
        same(read(*texts), DATA)
    same(read(*texts, header=37), other)
    same(read(DATA[:20].to_csv(), DATA[20:].to_csv()), DATA)
    assert read(*(DATA.assign(country=name).to_csv() for name in ("US", "UK"))).shape == (32, 6)


def test_names_are_joined_from_the_rows_that_tell_columns_apart():
    data = read_data(FILES / "merged_group_header.csv")
    assert list(data) == ["Arland Volume", "Arland Growth", "Arland Level", "Borvia Volume", "Borvia Growth"]
    assert (len(data), data["Borvia Volume"].iloc[0]) == (8, 70.4)


def test_three_levels_of_names_are_joined():
    columns = pd.MultiIndex.from_product([["US", "UK"], ["real", "nominal"], ["gdp", "pay"]])
    table = pd.DataFrame(np.arange(32.0).reshape(4, 8), DATA.index[:4].rename(None), columns)
    same(read(table.to_csv()), table.set_axis(columns.map(" ".join), axis=1).rename_axis("date"))


def test_a_fact_about_a_series_is_not_its_name():
    with pytest.warns(UserWarning, match="header=2"):
        assert list(read_data(FILES / "metadata_as_name.csv")) == ["ZZ9.D.KRN.TAL"]
    with pytest.warns(UserWarning, match="Left out column 3"):
        assert list(read_data(FILES / "metadata_as_name.csv", header=2)) == ["Kurs der Krone zum Taler"]


def test_years_above_months_make_one_row_of_dates():
    data = read_data(FILES / "years_above_months.csv")
    assert data.index.equals(pd.period_range("1987-01", periods=36, freq="M"))
    assert (data.shape[1], data.loc["1987-02", "Boats"]) == (6, 39.6)


@pytest.mark.parametrize("quarter", ["Q{}".format, str, lambda n: ["I", "II", "III", "IV"][n - 1]])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_years_and_quarters_may_be_in_two_rows_in_either_order(quarter, order):
    split = pd.MultiIndex.from_arrays([DATA.index.year, DATA.index.quarter.map(quarter)], names=["", ""])
    same(read(DATA.set_axis(split.reorder_levels(order)).T.to_csv()), DATA)


def test_a_note_between_years_and_months_and_a_rule_below_them_change_nothing():
    title, years, months, *rows = (FILES / "years_above_months.csv").read_text().splitlines()
    same(read(years, title, months, "-,," + ",".join("-" * 36), *rows), read(years, months, *rows))


def test_years_above_unknown_periods_do_not_get_the_advice_to_delete_a_column():
    with pytest.raises(ValueError, match=r"several columns.*write a date"):
        read(",2001,,2002,,2003,", ",spring,fall,spring,fall,spring,fall", "a,1.5,2,3,4,5,6")


def test_an_empty_first_year_below_quarters_is_not_a_row_of_years():
    data = read("Year,Q1,Q2,Q3,Q4", "1990,,,,", "1991,1.5,2,3,4", "1992,5,6,7,8")
    assert data.loc["1992Q1"].tolist() == [5]


WORLD_BANK = """"Data Source","World Development Indicators",

"Country Name","Country Code","Indicator Name","2000","2001","2002",
"Arland","ARL","Growth","","","",
"Borvia","BOR","Growth","1.5","2.5","2",
"Cantia","CAN","Growth","","0.5","1",
"Dorne","DOR","Growth","","","",
,,,,,
Last Updated: 01/28/2025,,,,,
"""


def test_series_without_values_are_named_when_dates_run_across():
    with pytest.warns(UserWarning, match=r"2 series without any value: Arland, Dorne\.$"):
        assert list(read(WORLD_BANK)) == ["Borvia", "Cantia"]
    with pytest.warns(UserWarning, match=r"1 series without any value: void\.$"):
        same(read(DATA.assign(void=np.nan).T.to_csv(), "Source: invented"), DATA)


def one_series(values):
    return pd.DataFrame({"a": values}).to_csv(index=False)


@pytest.mark.parametrize(
    ("span", "extra", "codes"),
    [
        ((-3, 3), [-888] * 5 + [-1000], [-888]),
        ((-3, 3), [123456789] * 5 + [123456790], [123456789]),
        ((-3, 3), [-888, -777, -666] * 3, [-888, -777, -666]),
        ((-3, 3), [-999, -998, -997] * 2, [-999, -998, -997]),
        ((20, 300), [999] * 5, [999]),
        ((20, 300), [999.9] * 5, [999.9]),
        ((2000, 20000), [99999] * 5, [99999]),
        ((2000, 20000), [-1] * 5, [-1]),
        ((3, 10), [-9] * 5, [-9]),
    ],
)
def test_codes_are_found_beside_strays_and_nearer_if_they_look_like_codes(span, extra, codes):
    with pytest.warns(UserWarning, match="^a holds") as caught:
        read(one_series([*np.linspace(*span, 200), *extra]))
    assert f"missing={codes} " in str(caught[0].message)


@pytest.mark.parametrize("extra", [[-0.1] * 9, [99, 99], [*range(900, 910), 905]])
def test_rates_below_zero_nines_in_range_and_new_regimes_are_not_codes(extra):
    read(one_series([*np.linspace(0.1, 95, 200), *extra]))


def test_a_thirteenth_month_is_the_years_average():
    text = "date,a\n" + "".join(f"{y}M{m:02},{m}.5\n" for y in (2011, 2012) for m in range(1, 14))
    with pytest.raises(ValueError, match=r"2011M13.*frequency='M'"):
        read(text)
    assert read(text, frequency="M")["a"].tolist() == [m + 0.5 for m in range(1, 13)] * 2
    assert read(text, frequency="Y")["a"].tolist() == [13.5] * 2


def test_a_column_for_the_year_may_stand_among_quarters_that_run_across():
    text = ",2011,,,,,2012,,,,\n,Q1,Q2,Q3,Q4,Year,Q1,Q2,Q3,Q4,Year\ngdp,1,2,3,4,10,5,6,7,8,26\n"
    with pytest.raises(ValueError, match="frequency='Q'"):
        read(text)
    assert read(text, frequency="Q")["gdp"].tolist() == list(range(1, 9))
    assert read(text, frequency="Y")["gdp"].tolist() == [10, 26]


@pytest.mark.parametrize("years", [",,2011,,,,2012,,", ",,,2011,,,,2012,"])
def test_years_may_be_centred_above_their_quarters(years):
    data = read(f"{years}\n,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4\ngdp,1,2,3,4,5,6,7,8\n")
    assert data.index.equals(pd.period_range("2011Q1", "2012Q4", freq="Q"))
    assert data["gdp"].tolist() == list(range(1, 9))
