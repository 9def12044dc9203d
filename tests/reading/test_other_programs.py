"""Files of R, MATLAB and Excel's XML. R itself wrote the R files, from files/write_r_files.R."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from jvar.data import read_data
from jvar.reading import packing

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parent / "files"
QUARTERS = pd.period_range("2009Q1", periods=4, freq="Q", name="date")
DATA = pd.DataFrame({"a": [3.1, 3.4, np.nan, 2.7], "b": [5, np.nan, 7, 9]}, index=QUARTERS)
YEARS = 2009 + np.arange(4) / 4
NAMED = ["xml_workbook.xls", "matlab.mat", "r_series.RData"]


def same(data, expected=DATA):
    pd.testing.assert_frame_equal(data, expected, check_freq=False)


@pytest.mark.parametrize("name", NAMED)
def test_each_program_gives_four_quarters_of_a_yield(name):
    data = read_data(FILES / name)
    assert data.index.equals(QUARTERS)
    assert data.filter(like="yield").loc["2009Q2"].tolist() == [3.4]


@pytest.mark.parametrize("name", [*NAMED, "r_frame_ascii.rds"])
def test_a_file_that_is_cut_short_is_refused_as_damaged(name):
    with pytest.raises(ValueError, match="may be damaged"):
        read_data((FILES / name).read_bytes()[:-40])


R_TABLES = "frame frame_ascii ts row_names zoo xts list integer64 long times"


@pytest.mark.parametrize(
    "name", [*(f"r_{name}.rds" for name in R_TABLES.split()), "r_workspace_series.RData"]
)
def test_every_kind_of_table_in_r_gives_the_same_frame(name):
    same(read_data(FILES / name))


@pytest.mark.parametrize("name", ["r_local_times.rds", "r_xts_times.rds"])
def test_midnights_in_an_unknown_zone_keep_their_day_with_a_warning(name):
    with pytest.warns(UserWarning, match="nearest midnight in UTC, from 2009-01-01"):
        same(read_data(FILES / name))


def test_a_workspace_with_several_tables_and_a_function_asks_for_one():
    file = FILES / "r_workspace_tables.RData"
    with pytest.raises(ValueError, match=r"frame \(4 rows\), months \(4 rows\); pass one name as sheet="):
        read_data(file)
    with pytest.raises(ValueError, match="no table or series 'growth'; pass one of frame, months"):
        read_data(file, sheet="growth")
    same(read_data(file, sheet="frame"))
    assert read_data(file, sheet="months").loc["2010-02", "months"] == 4


def mat(compressed=True, **variables):
    savemat(file := io.BytesIO(), variables, do_compression=compressed)
    return file.getvalue()


def cells(*texts):
    return np.array(texts, dtype=object)


VALUES = DATA.to_numpy()
MATLAB = {
    "vectors": mat(False, a=VALUES[:, 0], b=VALUES[:, 1:], dates=YEARS, lags=4, title="US", options={}),
    "a matrix with names": mat(Y=VALUES, names=cells("a", "b"), time=YEARS, tcode=[1, 5]),
    "a row for each series": mat(Y=VALUES.T, labels=np.array(["a", "b"]), time=YEARS),
    "serial days": mat(
        dates=[day.toordinal() + 366.0 for day in QUARTERS.start_time], Y=VALUES, names=cells(*"ab")
    ),
    "dates as text": mat(when=cells(*QUARTERS.astype(str)), a=VALUES[:, 0], b=VALUES[:, 1]),
    "a structure": mat(us={"data": VALUES, "dates": YEARS, "varnames": cells("a", "b")}),
}


@pytest.mark.parametrize("name", MATLAB)
def test_the_usual_workspaces_of_matlab_give_the_same_frame(name):
    same(read_data(MATLAB[name]))


def test_matlab_arrays_of_different_lengths_ask_for_one():
    file = mat(Y=VALUES, time=YEARS, shock=np.sin(np.arange(7)))
    with pytest.raises(ValueError, match=r"Y \(4 rows\), shock \(7 rows\).*sheet="):
        read_data(file)
    same(read_data(file, sheet="Y"), DATA.set_axis(["Y1", "Y2"], axis=1))


def test_what_only_matlab_can_read_is_named():
    thing = MatlabObject(np.array([(1.0,)], dtype=[("field", object)]), "thing")
    with pytest.warns(UserWarning, match="Left out.*objects"):
        assert read_data(mat(Y=VALUES, when=thing)).shape == (4, 2)
    with pytest.raises(ValueError, match="writetable"):
        read_data(mat(table=thing))
    with pytest.raises(ValueError, match=r"version 7\.3.*-v7"):
        read_data(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))


def test_a_matlab_file_is_measured_unpacked(monkeypatch):
    monkeypatch.setattr(packing.check_bytes, "__defaults__", (10**6,))
    with pytest.raises(ValueError, match="limit of 1 MB"):
        read_data(mat(Y=np.zeros((1000, 200))))


def cell(value, kind="Number", extra=""):
    return f'<Cell {extra}><Data ss:Type="{kind}">{value}</Data></Cell>'


def workbook(**sheets):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    body = "".join(
        f'<Worksheet ss:Name="{name}"><Table>{rows}</Table></Worksheet>' for name, rows in sheets.items()
    )
    return f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">{body}</Workbook>'


DAYS = [cell(f"{day:%Y-%m-%d}T00:00:00.000", "DateTime") for day in QUARTERS.start_time]
MERGED, THIRD = 'ss:MergeAcross="1"', 'ss:Index="3"'
ROWS = "".join(
    f"<Row>{''.join(row)}</Row>"
    for row in (
        [cell("date", "String"), cell("<B>a</B>", "String", MERGED), cell("b", "String")],
        [DAYS[0], cell(3.1, extra=MERGED), cell(5, extra='ss:Formula="=2+3"')],
        [DAYS[1], cell(3.4), cell("#N/A", "Error", 'ss:Index="4"')],
        [DAYS[2], f"<Cell {THIRD}><Comment><Data>8</Data></Comment></Cell>", cell(7)],
        [DAYS[3], cell(2.7), "<Cell/>", cell(9)],
    )
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_cells_of_an_xml_workbook_keep_their_columns(encoding):
    far = f"<Row>{cell(1, extra=THIRD.replace('3', '30000'))}</Row>"
    same(read_data(workbook(about="", data=ROWS).encode(encoding)))
    same(read_data(workbook(far=far, data=ROWS).encode(encoding), sheet="data"))


def test_an_xml_workbook_may_not_declare_entities():
    text = workbook(data=ROWS).replace("\n", '<!DOCTYPE Workbook [<!ENTITY a "b">]>')
    with pytest.raises(ValueError, match="document type"):
        read_data(text.encode())


def test_matrices_that_one_list_of_names_fits_are_chosen_by_sheet():
    matrices = {"data": DATA.to_numpy(), "other": 2 * DATA.to_numpy()}
    savemat(file := io.BytesIO(), {**matrices, "dates": YEARS, "names": np.array(["a", "b"], object)})
    with pytest.raises(ValueError, match=r"data \(4 rows\).*other.*sheet="):
        read_data(file.getvalue())
    same(read_data(file.getvalue(), sheet="data"))
    same(read_data(file.getvalue(), sheet="other"), 2 * DATA)
