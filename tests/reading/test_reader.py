import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jvar.data import example_data, read_data
from jvar.reading import grid

pytestmark = pytest.mark.filterwarnings("error")

QUARTERS = example_data().loc["1995Q1":"2002Q4", ["realgdp", "cpi", "realint"]]
MONTHS = QUARTERS.set_axis(pd.period_range("1998-06", periods=32, freq="M", name="date"))
YEARS = QUARTERS.set_axis(pd.period_range("1975", periods=32, freq="Y", name="date"))
WEEKS = QUARTERS.set_axis(pd.date_range("1999-11-05", periods=32, freq="7D", name="date", unit="us"))
DAYS = QUARTERS.set_axis(pd.bdate_range("1999-12-20", periods=33, name="date", unit="us").drop("1999-12-24"))
UNDATED = QUARTERS.reset_index(drop=True)
HEADER, *LINES = QUARTERS.to_csv(lineterminator="\n").splitlines()


def read(text, **options):
    text = "\n".join(text) if isinstance(text, list) else text
    return read_data(text.encode() if isinstance(text, str) else text, **options)


def same(data, expected):
    pd.testing.assert_frame_equal(data, expected, check_exact=True, check_freq=False)


def serial(date):
    return (date - pd.Timestamp("1899-12-30")).days


ROMAN = ["I", "II", "III", "IV"]
FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
DATE_STYLES = [
    *(
        (QUARTERS, s)
        for s in ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y:%q", "%Y q%q", "%Y.%q", "%Y%q", "%qQ%y", "%YT%q"]
    ),
    *((QUARTERS, s) for s in ["%Y:0%q", "%Y-%m", "%yQ%q", "%Y:Q%q", "%YQ%q*", "%d/%m/%Y", "%b-%y", "Q%q/%y"]),
    *((MONTHS, s) for s in ["%YM%m", "%Y%b", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%Y%m", "%Y:%m", "%Y.%m"]),
    *((MONTHS, s) for s in ["%Y%m%d", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z"]),
    *((YEARS, s) for s in ["%Y", "%Y.0", "%Y-01-01", "%d/%m/%Y", "1/1/%y", "%Y [YR%Y]"]),
    *((f, s) for f in (WEEKS, DAYS) for s in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%a %d %b %Y"]),
    (DAYS, "%m/%d/%Y 4:00 PM"),
    (QUARTERS, lambda p: f"{p.month - 2}/1/{p.year}"),
    (QUARTERS, lambda p: f"1/{p.month - 2}/{p.year}"),
    (QUARTERS, lambda p: f"{p.year} {ROMAN[p.quarter - 1]}"),
    (QUARTERS, lambda p: p.year + (p.quarter - 1) / 4),
    (QUARTERS, lambda p: serial(p.start_time)),
    (MONTHS, lambda p: f"{p.year}m{p.month}"),
    (MONTHS, lambda p: f"{p.year}:{p.month}"),
    (MONTHS, lambda p: f"01-{p.month:02}-{p.year % 100:02}"),
    (MONTHS, lambda p: f"{p.month:02}-01-{p.year % 100:02}"),
    (MONTHS, lambda p: f"{FRENCH[p.month - 1]} {p.year}"),
    (MONTHS, lambda p: round(p.year + (p.month - 1) / 12, 3)),
    (MONTHS, lambda p: round(p.year + p.month / 100, 2)),
    (MONTHS, lambda p: serial(p.start_time)),
    (MONTHS, lambda p: p.start_time.toordinal() + 366),
    (MONTHS, lambda p: f"{p.year}年{p.month}月"),
    (MONTHS, lambda p: f"平成{p.year - 1988}年{p.month}月"),
    (QUARTERS, lambda p: f"{p.year}年第{p.quarter}季度"),
    (QUARTERS, lambda p: f"{p.year}년 {p.quarter}분기"),
    (DAYS, lambda d: f"{d.year}年{d.month}月{d.day}日"),
    *((DAYS, s) for s in ["%Y\\%m\\%d", "%d·%m·%Y", "%Y|%m|%d", "%Y‐%m‐%d", "%Yd%j", "%Y-%j", "%YM%mD%d"]),
    *((QUARTERS, s) for s in ["%Y—Q%q", "%Y (Q%q)", "%Y;%q", "%Y~%q"]),
    (DAYS, serial),
]


@pytest.mark.parametrize(("frame", "style"), DATE_STYLES)
def test_dates_in_any_style_give_the_same_frame(frame, style):
    written = frame.set_axis(
        [style(date) if callable(style) else date.strftime(style) for date in frame.index]
    )
    same(read(written.to_csv(index_label="date")), frame)
    same(read(written[::-1].to_csv()), frame)
    same(read(written.T.to_csv()), frame)


def formatted(style, **options):
    return QUARTERS.map(style).to_csv(**options)


LONG = QUARTERS.melt(ignore_index=False, var_name="indicator").reset_index()
SPLIT = QUARTERS.set_axis(pd.MultiIndex.from_arrays([QUARTERS.index.year, QUARTERS.index.quarter]))
LAYOUTS = {
    "semicolons and decimal commas": QUARTERS.to_csv(sep=";", decimal=","),
    "commas and decimal commas": QUARTERS.to_csv(decimal=","),
    "tabs and decimal commas": QUARTERS.to_csv(sep="\t", decimal=","),
    "blanks and decimal commas": QUARTERS.to_csv(sep=" ", decimal=","),
    "bars": QUARTERS.to_csv(sep="|"),
    "aligned": QUARTERS.reset_index().to_string(index=False),
    "aligned with spaces in dates": QUARTERS.set_axis(
        QUARTERS.index.strftime("%Y Q%q").rename(None)
    ).to_string(),
    "all quoted": QUARTERS.to_csv(quoting=1),
    "spaces after commas": QUARTERS.to_csv().replace(",", ", "),
    "declared separator": "sep=;\n" + QUARTERS.to_csv(sep=";"),
    "carriage returns": QUARTERS.to_csv(lineterminator="\r"),
    "thousands commas": formatted("{:,}".format),
    "thousands points": formatted(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), sep=";"),
    "thousands spaces": formatted(lambda x: f"{x:,}".translate(str.maketrans(",.", "\u202f,")), sep=";"),
    "thousands apostrophes": formatted(lambda x: f"{x:,}".replace(",", "'"), sep=";"),
    "typographic minus": formatted(lambda x: str(x).replace("-", "−")),
    "brackets": formatted(lambda x: f"({-x})" if x < 0 else x),
    "percent signs": formatted("{}%".format),
    "titles and notes": [
        "US data, 1995 to 2002",
        "Exported,2024-01-31",
        "Rows,32",
        "",
        HEADER,
        *LINES,
        "",
        "1) SA",
    ],
    "units": [HEADER, ",bn USD,1982=100,%", *LINES],
    "groups": [",Output,Prices,", HEADER, *LINES],
    "comments": ["# made by hand", HEADER, *LINES[:4], "# 1996Q1,1,2,3", *LINES[4:]],
    "commented names": ["# " + HEADER, *LINES],
    "empty rows and columns": [f",{line},," for line in [HEADER, *LINES[:9], ",,,", *LINES[9:], ",,,"]],
    "repeated header": [HEADER, *LINES[:9], HEADER, *LINES[9:]],
    "no name over the dates": [HEADER.removeprefix("date,"), *LINES],
    "row numbers": QUARTERS.reset_index().to_csv(),
    "dates last": QUARTERS.assign(when=QUARTERS.index).to_csv(index=False),
    "constant labels": QUARTERS.assign(country="US", updated="2024-01-31").to_csv(),
    "shuffled": QUARTERS.sample(frac=1, random_state=0).to_csv(),
    "long": LONG.to_csv(index=False),
    "long by date": LONG.sort_values("date", kind="stable").iloc[:, [1, 0, 2]].to_csv(index=False, sep=";"),
    "long with codes": LONG.assign(geo="US", code=LONG.indicator + "_", mult=6, flag=["p", ""] * 48).to_csv(
        index=False
    ),
    "across with labels": "Title\n"
    + QUARTERS.T.assign(a="US").set_index("a", append=True).swaplevel().to_csv(),
    "year and quarter": SPLIT.to_csv(index_label=["Year", "Quarter"]),
    "year and quarter as floats": SPLIT.rename(float).to_csv(index_label=["year", "quarter"]),
    "unnamed year and quarter": SPLIT.to_csv(),
    "long year and quarter": SPLIT.melt(ignore_index=False).to_csv(index_label=["year", "qtr"]),
    "year on its first row": [
        "Year,Period" + HEADER[4:],
        *(f"{line[:4] if 'Q1' in line else ''},{line[4:]}" for line in LINES),
    ],
    "utf-8 with a mark": QUARTERS.to_csv().encode("utf-8-sig"),
    "utf-16": QUARTERS.to_csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": QUARTERS.to_csv().encode("utf-16-be"),
    "utf-32": QUARTERS.to_csv().encode("utf-32"),
    "gzip": gzip.compress(QUARTERS.to_csv().encode()),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_ordinary_file_gives_the_frame_of_a_clean_one(name):
    same(read(LAYOUTS[name]), QUARTERS)


@pytest.mark.parametrize("frame", [QUARTERS, MONTHS, YEARS, WEEKS, DAYS, UNDATED, QUARTERS[["cpi"]]])
def test_every_format_gives_the_frame_that_was_saved(frame, tmp_path):
    stamped = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    stamped.to_excel(tmp_path / "a.xlsx", engine="openpyxl")
    stamped.to_stata(tmp_path / "a.dta")
    stamped.to_stata(tmp_path / "b.dta", version=118)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.csv", "a.csv")
    for path in tmp_path.iterdir():
        same(read_data(path), frame)
    same(read_data(io.StringIO(frame.to_csv())), frame)
    same(read_data(frame), frame)


def test_year_month_and_day_columns_make_one_date():
    parts = DAYS.assign(Year=DAYS.index.year, Month=DAYS.index.month, Day=DAYS.index.day)
    same(read(parts.to_csv(index=False)), DAYS)
    renamed = parts.rename(columns={"Year": "a", "Month": "b", "Day": "c"})
    same(read(renamed.to_csv(index=False), dates=["a", "b", "c"]), DAYS)


def test_years_down_and_quarters_across_are_one_series():
    table = SPLIT["cpi"].unstack().add_prefix("Q").to_csv(index_label="Year")
    same(read(table), QUARTERS[["cpi"]].set_axis(["value"], axis=1))


def test_a_panel_of_countries_gets_a_column_for_each_country_and_series():
    panel = pd.concat({"US": YEARS, "NA": 2 * YEARS}, names=["country"])
    expected = pd.concat([YEARS.add_prefix("US "), 2 * YEARS.add_prefix("NA ")], axis=1)
    same(read(panel.to_csv()), expected)
    same(read(pd.concat({"US": YEARS, "NA": 2 * YEARS}, axis=1).rename_axis(None).to_csv()), expected)
    coded = panel.rename({"US": 111, "NA": 728}).to_csv()
    with pytest.raises(ValueError, match="by="):
        read(coded)
    assert read(coded, by="country")["728 cpi"].equals(2 * YEARS["cpi"])


def test_numbers_can_name_series():
    same(read(["date,1,5,10", *LINES]), QUARTERS.set_axis(["1", "5", "10"], axis=1))


def test_files_without_dates_or_names_keep_every_row_and_column():
    same(read(UNDATED.to_csv(index=False)), UNDATED)
    same(
        read(UNDATED.to_csv(index=False, header=False, sep=" ")), UNDATED.set_axis(["y1", "y2", "y3"], axis=1)
    )
    same(read(UNDATED.set_axis(range(1, 33)).to_csv(sep=" ", index_label=False)), UNDATED)
    same(read(UNDATED[::-1].to_csv(index_label="obs")), UNDATED)
    same(read(LINES), QUARTERS.set_axis(["y1", "y2", "y3"], axis=1))
    same(read("x\n1.5\n2.5\n"), pd.DataFrame({"x": [1.5, 2.5]}))


def test_a_growing_series_is_not_taken_for_serial_dates():
    people = 30000 + np.cumsum(np.random.default_rng(0).integers(89, 94, 32))
    assert "people" in read(UNDATED.assign(people=people).iloc[:, ::-1].to_csv(index=False))


@pytest.mark.parametrize(
    "mark", ["", ".", "..", ":", "-", "NA", "n/a", "N.A.", "#N/A", "#DIV/0!", "NaN", "null"]
)
def test_the_usual_marks_are_missing_values(mark):
    gaps = QUARTERS.copy()
    gaps.iloc[[0, 7, -1]] = gaps.iloc[3, 1] = np.nan
    same(read(gaps.to_csv(na_rep=mark)), gaps)


def test_a_sentinel_is_pointed_out_and_can_be_declared():
    text = [HEADER, "1994Q4,1,-999,1", *LINES]
    with pytest.warns(UserWarning, match=r"cpi holds -999.*missing="):
        read(text)
    assert np.isnan(read(text, missing=-999).loc["1994Q4", "cpi"])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Chômage", "cp1252"), ("Уровень безработицы в процентах", "cp1251")]
)
def test_a_guessed_encoding_is_announced(name, encoding):
    frame = QUARTERS.rename(columns={"cpi": name})
    with pytest.warns(UserWarning, match="encoding="):
        same(read(frame.to_csv().encode(encoding)), frame)
    same(read(frame.to_csv().encode(encoding), encoding=encoding), frame)


AMBIGUOUS = [
    ("date,a\n1/1/2020,1\n1/2/2020,2\n1/3/2020,4", {"dayfirst": True}, "2020-03", 4),
    ("date,a\n1/1/2020,1\n1/2/2020,2\n1/3/2020,4", {"dayfirst": False}, "2020-01-03", 4),
    ("date,a\n1960:1,1\n1960:2,2\n1960:3,4", {"frequency": "Q"}, "1960Q3", 4),
    ("date;a\n1960;1.234\n1961;2.345", {"decimal": ","}, "1961", 2345),
    ('date,a\n1960,"1,234"\n1961,"2,345"', {"decimal": ","}, "1961", 2.345),
    ("d1,a,d2\n1960Q1,1,1970Q1\n1960Q2,2,1970Q2", {"dates": "d2"}, "1970Q2", 2),
    ("date,a\n1960Q1,1\n1960Q2,conf\n1960Q3,3", {"missing": "conf"}, "1960Q3", 3),
    ("date,a\n1960Q1,1\nmean,1.5\n1960Q2,2", {"skip": [3]}, "1960Q2", 2),
]


@pytest.mark.parametrize(("text", "option", "last", "value"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_keyword_that_settles_it(text, option, last, value):
    with pytest.raises(ValueError, match=f"{next(iter(option))}="):
        read(text)
    data = read(text, **option)
    assert (str(data.index[-1]).removesuffix(" 00:00:00"), data["a"].iloc[-1]) == (last, value)


def test_a_century_that_the_column_leaves_open_is_announced():
    text = "date,a\nJan-05,1\nFeb-05,2\nMar-05,4"
    with pytest.warns(UserWarning, match="century=2000"):
        assert read(text).index[0] == pd.Period("2005-01")
    assert read(text, century=1900).index[0] == pd.Period("1905-01")
    assert read(text.replace("05", "59")).index[0] == pd.Period("1959-01")


def test_two_digit_years_can_span_more_than_a_century():
    data = read(["date,a", *(f"1/1/{year % 100:02},{year}" for year in range(1871, 2021))])
    assert list(data.index.year) == list(data["a"])


REFUSED = {
    "1995Q2 is repeated, on line 3, line 4": [HEADER, *LINES[:2], *LINES[1:]],
    "cpi is repeated at 1995Q1": pd.concat([LONG, LONG[32:33]]).to_csv(index=False),
    "cpi holds 'about 3' at 1994Q4": [HEADER, "1994Q4,1,about 3,1", *LINES],
    "cpi holds '3²'": [HEADER, "1994Q4,1,3²,1", *LINES],
    "cpi holds 'x' at line 2": "a,cpi,b\n1.5,x,3\n2.5,3,4\n2,5,6\n",
    "cpi is infinite at 1994Q4": [HEADER, "1994Q4,1,inf,1", *LINES],
    "cpi mixes decimal marks": [HEADER, '1994Q4,1,"1,5",1', *LINES],
    "cpi mixes '5%'": [HEADER, "1994Q4,1,5%,1", *LINES],
    "no date on line 2": [HEADER, "1994Q5,1,2,3", *LINES],
    "no date on line 34": [HEADER, *LINES, ",1,2,3"],
    "mix frequencies": [HEADER, *LINES[:4], "1995,1,2,3", *LINES[4:]],
    "mix two orders": "date,a\n13/01/2020,1\n01/14/2020,2",
    "more cells on line 2|no name": [HEADER, "1994Q4,7,900.5,2,3", *LINES],
    "blanks do not show": "date a b\n1960Q1 1 2\n1960Q2 3\n1960Q3 5 6",
    "columns are named cpi": ["date,cpi,cpi,r", *LINES],
    "dates=False": "when,a\nspring 60,1\nsummer 60,2",
    "cannot be read as a date": ",a\nspring,1\nsummer,2",
    "cpi holds 'soon' at 2003Q1": "date,cpi\n2002Q3,1\n2002Q4,2\n2003Q1,soon",
    "year holds '90'": "year,a\n90,1.5\n91,2\n92,3",
    "holds '1111": [HEADER, *LINES, "2003Q1,1,2," + "1" * 100_000 + "x"],
    "open quote": [HEADER, '1994Q4,1,2,"3', *LINES],
    "empty": "",
    "no rows of numbers": HEADER,
    "not delimited text": "<!DOCTYPE html><p>Not found</p>",
    "not delimited text, Excel": b"\0\0\0\xd8" * 100,
    "cannot be opened": b"PK\x03\x04 cut short",
    "limit is 20,000": ",".join(["1"] * 20_001),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_file_is_refused_with_the_place(message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


WARNED = {
    "jump from 1995Q4 to 1996Q2": [HEADER, *LINES[:4], *LINES[5:]],
    "jump from 1998-09 to 1998-11": MONTHS.drop("1998-10").to_timestamp().to_csv(date_format="%d/%m/%Y"),
    "Skipped line 34": [HEADER, *LINES, "Total,1,2,3"],
    "fewer cells on line 34": [HEADER, *LINES, "2003Q1,1"],
    "extra cells on line 34": [HEADER, *LINES, "2003Q1,1,234.5,2,"],
    "Left out mood": QUARTERS.assign(mood=["up", "down"] * 16).to_csv(),
    "flags on values of cpi": [HEADER, *LINES, "2003Q1,1,2.5 p,3"],
    "header=1": [",Real GDP,Prices,Real rate", HEADER.removeprefix("date"), *LINES],
}


@pytest.mark.parametrize("message", WARNED)
def test_whatever_is_skipped_or_assumed_is_announced(message):
    with pytest.warns(UserWarning, match=message):
        assert list(read(WARNED[message]).columns) == list(QUARTERS.columns)


def test_a_workbook_with_several_tables_asks_for_the_sheet(tmp_path):
    def save(sheets):
        with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
            pd.DataFrame({"About": ["Downloaded today"]}).to_excel(book, sheet_name="README", index=False)
            for name, frame in sheets.items():
                frame.to_timestamp().to_excel(book, sheet_name=name)
        return tmp_path / "a.xlsx"

    same(read_data(save({"Q": QUARTERS})), QUARTERS)
    path = save({"Q": QUARTERS, "M": MONTHS})
    with pytest.raises(ValueError, match=r"Q, M.*sheet="):
        read_data(path)
    with pytest.raises(ValueError, match="no sheet 'A'"):
        read_data(path, sheet="A")
    same(read_data(path, sheet="M"), MONTHS)
    same(read_data(path, sheet=1), QUARTERS)


def test_files_beyond_the_limits_are_refused_before_they_are_parsed(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 200 MB"):
        read_data(tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ20000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(ValueError, match="10,000,000 cells"):
        read_data(tmp_path / "sparse.xlsx")


def test_a_stray_far_cell_spoils_only_its_own_sheet(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        writer.book.create_sheet("Notes")["ZZ20000"] = "x"
        QUARTERS.to_timestamp().to_excel(writer, sheet_name="Q")
    with pytest.warns(UserWarning, match="passed over Notes.*sheet='Q'"):
        same(read_data(path), QUARTERS)
    same(read_data(path, sheet="Q"), QUARTERS)
    with pytest.raises(ValueError, match="'Notes' reaches row 20,000 and column 702"):
        read_data(path, sheet="Notes")


@pytest.mark.parametrize("source", [None, 3, [HEADER], np.zeros((3, 2)), QUARTERS.to_csv()])
def test_what_is_no_source_is_refused_in_plain_words(source):
    with pytest.raises(ValueError, match=r"pass (a path|text\.encode)"):
        read_data(source)


@pytest.mark.parametrize("cell", ["12.34,567", "12.34,567,89"])
def test_only_commas_group_digits_in_the_indian_way(cell):
    table = "date;a\n2020Q1;{}\n2020Q2;5\n2020Q3;6\n"
    assert read_data(table.format("12,34,567.5").encode())["a"].iloc[0] == 1234567.5
    with pytest.raises(ValueError, match="which is not a number"):
        read_data(table.format(cell).encode())
