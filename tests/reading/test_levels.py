import warnings

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data import make_panel


def fred(codes, **columns):
    dates = pd.period_range("2000-01", periods=12, freq="M").strftime("%Y-%m-01")
    table = pd.DataFrame({name: [code, *columns[name]] for name, code in zip(columns, codes, strict=True)})
    return table.set_axis(["Transform:", *dates]).to_csv(index_label="sasdate").encode()


MONTHS = np.arange(1.0, 13)
FILE = fred([2, 6, 1], a=MONTHS**2, b=np.where(MONTHS == 6, np.nan, MONTHS**3), c=np.sin(MONTHS))


def test_a_fit_to_the_levels_sees_exactly_the_window():
    data = jvar.example_data()
    levels, transforms = jvar.read_levels(
        data, series=["unemp", "cpi"], transforms={"cpi": 6, "m1": "log"}, start=1985, end="1990Q2"
    )
    assert transforms == {"unemp": "level", "cpi": "logdiff2"}
    expected = pd.concat([data["unemp"], np.log(data["cpi"]).diff().diff()], axis=1).loc["1985Q1":"1990Q2"]
    pd.testing.assert_frame_equal(make_panel(levels, lags=1, transforms=transforms).data, expected)


def test_a_plain_file_keeps_its_gaps_and_has_no_transformations():
    file = b"date,a,b\n2000,1,\n2001,3,2\n2002,2,5\n"
    levels, transforms = jvar.read_levels(file)
    assert (levels.shape, transforms) == ((3, 2), None)
    assert jvar.read_levels(file, transforms="diff").transformed["a"].tolist() == [2, -1]


def test_a_fred_file_is_balanced_unless_series_are_chosen():
    with pytest.warns(UserWarning, match=r"balanced=False keeps them\): b") as caught:
        levels, transforms = jvar.read_levels(FILE, start="2000-04")
    assert caught[0].filename == __file__
    assert (str(levels.index[0]), transforms) == ("2000-03", {"a": "diff", "c": "level"})
    assert jvar.read_levels(FILE, series=["b", "a"], transforms={"a": 1}).transforms == {
        "b": "logdiff2",
        "a": "level",
    }


@pytest.mark.parametrize("code", [4, 5, 7])
def test_a_zero_that_the_files_code_cannot_take_is_missing_for_both_readers(code):
    file = fred([code, 1], a=np.where(MONTHS == 6, 0, MONTHS**2), c=np.sin(MONTHS))
    with pytest.warns(UserWarning, match="a is 0 at 2000-06.*treated as missing") as caught:
        levels, transforms = jvar.read_levels(file, balanced=False)
        transformed = jvar.read_fred(file, balanced=False)
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert np.isnan(transformed.loc["2000-06", "a"])
    pd.testing.assert_frame_equal(make_panel(levels, lags=1, transforms=transforms).data, transformed)


def test_a_zero_under_the_users_own_transformation_is_left_for_the_fit_to_refuse():
    levels, transforms = jvar.read_levels(fred([1], a=MONTHS - 1), transforms="log", balanced=False)
    with pytest.raises(jvar.SettingError, match="a is 0 at 2000-01"):
        make_panel(levels, lags=1, transforms=transforms)


def test_a_zero_in_a_row_that_its_series_does_not_use_is_passed_over():
    with warnings.catch_warnings(action="error"):
        levels, transforms = jvar.read_levels(fred([4, 3], a=MONTHS - 1, b=MONTHS**4))
    assert make_panel(levels, lags=1, transforms=transforms).data.notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": ["aa"]}, "did you mean a"),
        ({"series": []}, "at least one"),
        ({"transforms": {"z": "log"}}, "transforms names z"),
        ({"transforms": {"a": "cube"}}, "For a, 'cube' is not"),
        ({"end": "2000-02"}, "later end"),
        ({"transform": False}, "always returns the levels.*transforms='level'"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jvar.read_levels(FILE, **options)


@pytest.mark.parametrize("source", [FILE, jvar.example_data().to_csv().encode()], ids=["codes", "none"])
def test_a_fit_that_is_given_the_pair_says_to_unpack_it(source):
    with pytest.raises(ValueError, match="Unpack it"):
        jvar.fit(jvar.VAR(1, errors=jvar.Wishart()), jvar.read_levels(source, balanced=False))
