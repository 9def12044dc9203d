"""Real files, checked against pandas told exactly how each is laid out."""

import io

import numpy as np
import pandas as pd
import pytest

from jvar.data import make_panel, read_data

pytestmark = pytest.mark.filterwarnings("error", "ignore:Several rows could hold the names")


def csv(**options):
    return lambda path: pd.read_csv(path, **{"index_col": 0, **options})


def fred(rows):
    return lambda path: csv(skiprows=rows)(path).dropna(how="all")


FILES = {
    "fred_qd_2015q3.csv": ((227, 257), "1959Q1", fred([1, 2])),
    "fred_qd_2025q2.csv": ((266, 245), "1959Q1", fred([1, 2])),
    "fred_md_2020m09.csv": ((741, 128), "1959-01", fred([1])),
    "fred_md_2025m08.csv": ((800, 126), "1959-01", fred([1])),
    "usmacro_growth.csv": ((247, 21), "1959Q4", csv()),
    "diebold_yilmaz_2012.csv": ((2771, 4), None, csv(parse_dates=True)),
    "uhlig_2005.xlsx": (
        (468, 6),
        "1965-01",
        lambda p: pd.read_excel(p, header=1, index_col=0, engine="openpyxl"),
    ),
    "kilian_2009.txt": ((419, 3), None, csv(sep=r"\s+", index_col=None, names=["y1", "y2", "y3"])),
    "as-saved/fred_download.csv": ((277, 2), "1947Q1", csv(na_values=".")),
    "as-saved/fred_through_excel.csv": ((253, 8), "1960Q1", csv()),
    "as-saved/ecb_hicp.csv": ((306, 6), "1990-01", lambda p: csv()(p)[::-1]),
    "as-saved/oecd_long_rates.csv": ((306, 15), "1990-01", csv(sep=";", decimal=",")),
    "as-saved/eurostat_long.csv": ((360, 1), "1985-01", lambda p: csv(na_values=":")(p)[["Value"]][::-1]),
    "as-saved/year_month_columns.csv": ((558, 8), "1962-07", csv(index_col=[0, 1])),
    "as-saved/lutkepohl_e1.dat": ((92, 3), "1960Q1", csv(sep=r"\s+", skiprows=6, index_col=None)),
    "as-saved/usmacro.dta": ((188, 3), "1959Q1", lambda p: pd.read_stata(p, index_col="time")),
}
SMALL = [name for name in FILES if name.startswith("as-saved")]


@pytest.mark.parametrize("name", FILES)
def test_a_published_file_has_its_shape_dates_and_values(shared, name):
    shape, start, reference = FILES[name]
    data, expected = read_data(shared / "data" / name), reference(shared / "data" / name)
    assert data.shape == shape
    assert list(data.columns) == list(expected.columns)
    assert list(data.index) == list(
        expected.index if start is None else pd.period_range(pd.Period(start), periods=shape[0])
    )
    np.testing.assert_allclose(data.to_numpy(), expected.to_numpy(dtype=float), rtol=1e-11)


def _parquet(data):
    return data.to_parquet()


def _excel(data):
    buffer = io.BytesIO()
    data.to_timestamp().to_excel(buffer, engine="openpyxl", startrow=2, startcol=1)
    return buffer.getvalue()


def _european(data):
    days = data.set_axis(data.index.to_timestamp(how="end").strftime("%d.%m.%y"))
    return days[::-1].to_csv(sep=";", decimal=",", na_rep="..", lineterminator="\r\n").encode("utf-16")


def _across(data):
    return data.T.to_csv(sep="\t", na_rep=":").encode()


def _long(data):
    return data.melt(ignore_index=False, var_name="series").to_csv().encode()


@pytest.mark.parametrize("save", [_parquet, _excel, _european, _across, _long])
@pytest.mark.parametrize("name", SMALL)
def test_a_published_table_saved_another_way_is_the_same_frame(shared, name, save):
    data = read_data(shared / "data" / name)
    pd.testing.assert_frame_equal(read_data(save(data)), data, rtol=1e-14, atol=0)


def test_trading_days_with_holidays_are_a_valid_panel(shared):
    assert len(make_panel(read_data(shared / "data/diebold_yilmaz_2012.csv"), lags=4).data) == 2771
