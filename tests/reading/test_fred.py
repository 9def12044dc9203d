import numpy as np
import pandas as pd
import pytest

from jvar.data import fred_codes, make_panel, nonstationary, read_fred

FILE = b"""sasdate,a,b,late
Transform:,2,5,1
11/1/1999,1,1,
12/1/1999,3,2,
1/1/2000,6,8,7
2/1/2000,10,16,8
3/1/2000,15,64,9
4/1/2000,21,128,8
,,,
"""


def test_series_are_transformed_before_the_window_is_cut():
    data = read_fred(FILE, start="2000-01", end="2000-02")
    np.testing.assert_allclose(data, [[3, np.log(4), 7], [4, np.log(2), 8]])
    assert fred_codes(FILE) == {"a": 2, "b": 5, "late": 1}


def test_a_year_or_quarter_stands_for_all_its_rows():
    assert read_fred(FILE, start=2000, end="2000Q1").index.equals(
        pd.period_range("2000-01", "2000-03", freq="M")
    )


def test_balancing_names_what_it_drops():
    with pytest.warns(UserWarning, match="Dropped 1 series.*late"):
        assert read_fred(FILE).shape == (5, 2)
    assert read_fred(FILE, balanced=False, transform=False).shape == (6, 3)


@pytest.mark.filterwarnings("ignore:Dates are skipped")
@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        (FILE, {"end": "2001-01"}, "1999-11 to 2000-04"),
        (FILE, {"start": "2000-03", "end": "2000-01"}, "after end"),
        (FILE.replace(b"Transform:,2,5,1\n", b""), {}, "read_data"),
        (FILE.replace(b":,2,5", b":,2,9"), {}, "code of b"),
        (FILE.replace(b"2/1/2000,10,16,8\n", b""), {"dayfirst": False}, "skipped"),
    ],
)
def test_bad_files_and_windows_are_refused(file, options, message):
    with pytest.raises(ValueError, match=message):
        read_fred(file, **options)


def test_the_nearly_singular_quarterly_panel_is_read_and_accepted(shared):
    with pytest.warns(UserWarning, match="Dropped 42 series"):
        data = read_fred(shared / "data/fred_qd_2015q3.csv", start="1959Q3", end="2015Q2")
    assert make_panel(data, lags=4).data.shape == (224, 215)
    last = data.iloc[-1][["GDPC96", "UNRATE", "CPIAUCSL"]]
    np.testing.assert_allclose(last, [0.00961169, -0.16666667, 0.01510287], atol=1e-8)


def test_the_full_panel_with_gaps_is_accepted_transformed_or_in_levels(shared):
    path = shared / "data/fred_qd_2025q2.csv"
    panel = make_panel(read_fred(path, balanced=False), lags=4)
    assert panel.data.shape == (264, 245)
    from_levels = make_panel(
        read_fred(path, balanced=False, transform=False), lags=4, transforms=fred_codes(path)
    )
    pd.testing.assert_frame_equal(from_levels.data, panel.data)


def test_growth_rates_that_end_in_april_2020_look_stationary(shared):
    data = read_fred(shared / "data/fred_md_2020m09.csv", start="1985-01", end="2020-04", balanced=False)
    series = ["PAYEMS", "INDPRO", "UNRATE", "DPCERA3M086SBEA", "RETAILx", "MANEMP"]
    assert nonstationary(data[series]) == []
    assert nonstationary(data[series].cumsum()) == series
