from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jvar
from jvar import Condition, quantile_table, read_scenario, write_table
from tests.forecasting.models import FUTURE, gaussian_fit


@pytest.mark.parametrize(
    "text",
    [
        "date,a,b\n2010Q1,1.5,\n2010Q4,,-2\n",
        "\ufeff;a;b;\r\n2010-01-01;1,5;;\r\n;;;\r\n2010-10-01;;-2;\r\n",
        "series,2010Q1,2010Q4\na,1.5,\nb,,-2\n",
        "Series,Date,Value\na,2010Q1,1.5\nb,Q4 2010,-2\n",
    ],
)
def test_every_layout_gives_the_same_scenario(text):
    fit = gaussian_fit(draws=2)
    expected = jvar.forecast(fit, 4, conditions={"a": {"2010Q1": 1.5}, "b": {"2010Q4": -2}})
    np.testing.assert_allclose(jvar.forecast(fit, 4, conditions=read_scenario(text.encode())), expected)


def test_a_workbook_with_date_cells_a_year_apart_is_read(tmp_path):
    pd.DataFrame({"a": [1.0, 2.0]}, FUTURE[[0, 4]].to_timestamp()).to_excel(tmp_path / "s.xlsx")
    paths = jvar.forecast(gaussian_fit(draws=1), 5, conditions=read_scenario(tmp_path / "s.xlsx"))
    np.testing.assert_allclose(paths[0, 0, [0, 4], 0], [1, 2])


def test_a_list_holds_averages_standard_deviations_and_units():
    text = b"series,date,until,value,sd,units\na,2010Q1,2010Q4,3,,yoy\nb,2010Q2,,4,0.5,\n"
    assert read_scenario(text) == [
        Condition("a", ("2010Q1", "2010Q4"), 3, units="yoy"),
        Condition("b", "2010Q2", 4, sd=0.5),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n", "empty"),
        ("date,a\n2010Q1,\n", "no values"),
        ("date,a\n2010Q1,1\n,2\n", "no date on line 3"),
        ("date,a\n2010Q1,high\n", "high"),
        ("date,a,a\n2010Q1,1,2\n", "name of its own"),
        ("series,date,value,unit\na,2010Q1,1,yoy\n", "did you mean units"),
        ("series,date,value\na,2010Q1,\n", "no value on line 2"),
    ],
)
def test_a_faulty_scenario_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_scenario(text.encode())


@pytest.mark.parametrize(
    ("name", "read"), [("t.csv", pd.read_csv), ("t.xlsx", partial(pd.read_excel, engine="openpyxl"))]
)
def test_a_written_table_reads_back(tmp_path, name, read):
    table = quantile_table(jvar.forecast(gaussian_fit(draws=9), 2))
    write_table(table, tmp_path / name)
    back = read(tmp_path / name)
    assert back.iloc[1, :3].tolist() == ["a", "2010Q2", "model units"]
    np.testing.assert_allclose(back[table.columns[1:]], table.iloc[:, 1:], rtol=1e-12)


def test_names_never_become_formulas(tmp_path):
    table = pd.DataFrame({"@x": [-1.5, np.nan]}, pd.Index(["=A1", "€"], name="series"))
    write_table(table, tmp_path / "t.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=A1", "s")
    write_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8-sig").split() == ["series,'@x", "'=A1,-1.5", "€,"]


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.xls")


def formatted_workbook(path, number_format):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 0.02), (book.create_sheet("plain"), 2)):
        sheet["B2"], sheet["C2"], sheet["B3"], sheet["C3"] = "date", "a", "2010Q1", value
    book.active["C3"].number_format = number_format
    book.save(path)
    return path


def test_cells_formatted_as_percentages_are_refused_on_the_sheet_that_is_read(tmp_path):
    path = formatted_workbook(tmp_path / "s.xlsx", "0.0%")
    with path.open("rb") as file:
        for source in (path, str(path), path.read_bytes(), file):
            with pytest.raises(ValueError, match=r"C3.*shows 2% and holds 0\.02.*type 2 "):
                read_scenario(source)
    assert read_scenario(path, sheet="plain") == [Condition("a", "2010Q1", 2)]


@pytest.mark.parametrize("number_format", ['0.00"%"', r"0.00\%"])
def test_a_percent_sign_that_is_only_a_label_is_accepted(tmp_path, number_format):
    assert read_scenario(formatted_workbook(tmp_path / "s.xlsx", number_format))[0].value == 0.02
