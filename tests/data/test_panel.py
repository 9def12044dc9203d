import numpy as np
import pandas as pd
import pytest

from jvar.data import example_data, future_dates, future_exog, inspect_data, make_panel, nonstationary, trend

pytestmark = pytest.mark.filterwarnings("error")

DATA = example_data().loc["1990Q1":"1999Q4", ["realgdp", "cpi", "unemp"]]
EXOG = trend(DATA.index, degree=2, horizon=4)


def with_cell(value, frame=DATA, column="cpi"):
    frame = frame.astype({column: object if isinstance(value, str) else float})
    frame.loc["1993Q2", column] = value
    return frame


def test_the_example_is_the_macrodata_of_statsmodels():
    original = pytest.importorskip("statsmodels.datasets.macrodata").load_pandas().data
    assert example_data().index.equals(pd.period_range("1959Q1", "2009Q3", freq="Q"))
    np.testing.assert_allclose(example_data(), original.drop(columns=["year", "quarter"]), rtol=1e-15)


@pytest.mark.parametrize(
    "data", [DATA.to_timestamp(), DATA.set_axis(DATA.index.astype(str)), DATA.convert_dtypes()]
)
def test_any_kind_of_quarterly_frame_gives_the_same_panel(data):
    pd.testing.assert_frame_equal(make_panel(data, lags=2).data, DATA)


def test_arrays_and_series_are_named_and_copied():
    array = DATA.to_numpy(copy=True)
    panel = make_panel(array, lags=1)
    array[:] = 0
    assert list(panel.data.columns) == ["y1", "y2", "y3"]
    np.testing.assert_array_equal(panel.data, DATA)
    assert list(make_panel(DATA["cpi"].iloc[:4], lags=1).data.columns) == ["cpi"]


def test_transforms_drop_the_lost_rows_and_keep_the_levels():
    panel = make_panel(DATA, lags=2, transforms={"realgdp": "logdiff", "cpi": 6})
    assert panel.transforms == {"realgdp": "logdiff", "cpi": "logdiff2", "unemp": "level"}
    pd.testing.assert_frame_equal(panel.levels, DATA)
    pd.testing.assert_series_equal(panel.data["cpi"], np.log(DATA["cpi"]).diff().diff().iloc[2:])


def test_gaps_stay_and_empty_edges_go():
    data = with_cell(np.nan).reindex(pd.period_range("1989Q4", "2000Q2", freq="Q"))
    with pytest.warns(UserWarning, match="1 leading and 2 trailing"):
        panel = make_panel(data, lags=2)
    assert panel.data.index.equals(DATA.index)
    assert panel.data.isna().to_numpy().sum() == 1


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
def test_units_do_not_change_what_is_accepted(scale):
    make_panel(DATA.assign(cpi=DATA["cpi"] * scale), lags=2)
    with pytest.raises(ValueError, match="copy duplicates cpi"):
        make_panel(DATA.assign(copy=scale * (3 - with_cell(np.nan)["cpi"])), lags=2)


REFUSED = {
    "cpi is not numeric.*'n/a' at 1993Q2": (with_cell("n/a"), {}),
    "when is not numeric.*index": (DATA.assign(when=DATA.index.to_timestamp()), {}),
    "cpi is infinite at 1993Q2": (with_cell(np.inf), {}),
    "cpi is constant from 1990Q1 to 1999Q4": (DATA.assign(cpi=0.1), {}),
    r"cpi \(after diff\) is constant": (DATA.assign(cpi=0.1 * np.arange(40)), {"transforms": {"cpi": 2}}),
    "Every value of cpi is missing": (DATA.assign(cpi=np.nan), {}),
    "Almost all.*cpi has 3": (DATA.assign(cpi=DATA["cpi"].iloc[:3]), {}),
    "duplicated columns named cpi": (DATA[["cpi", "cpi"]], {}),
    "repeated: 1990Q1": (DATA.iloc[[0, *range(40)]], {}),
    "from 1990Q4 to 1991Q2": (DATA.drop("1991Q1"), {}),
    "not in order": (DATA[::-1], {}),
    "4 rows, too few for 2 lags": (DATA.iloc[:4], {}),
    "cpi is 0 at 1993Q2": (with_cell(0), {"transforms": "log"}),
    "did you mean realgdp": (DATA, {"transforms": {"realgpd": 5}}),
    "For cpi, 'growth'": (DATA, {"transforms": {"cpi": "growth"}}),
    "2-D array": (np.zeros((9, 2, 2)), {}),
    "trend is missing at 1993Q2": (DATA, {"exog": with_cell(np.nan, EXOG, "trend")}),
    "one is constant": (DATA, {"exog": EXOG.assign(one=1)}),
    "twice duplicates trend": (DATA, {"exog": EXOG.assign(twice=2 * EXOG["trend"])}),
    "cpi has the name": (DATA, {"exog": EXOG.rename(columns={"trend": "cpi"})}),
    "cannot be matched": (DATA, {"exog": EXOG.reset_index(drop=True)}),
    "44 rows and no dates": (DATA, {"exog": EXOG.to_numpy()}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_data_are_refused_by_name(message):
    data, options = REFUSED[message]
    with pytest.raises(ValueError, match=message):
        make_panel(data, lags=2, **options)


def test_exog_is_matched_by_date_and_may_lack_the_initial_rows():
    panel = make_panel(DATA, lags=2, transforms="diff", exog=EXOG.iloc[3:].to_timestamp()[::-1])
    assert panel.exog.index.equals(panel.data.index)
    np.testing.assert_array_equal(panel.exog["trend"], [np.nan, np.nan, *range(4, 41)])


def test_future_exog_is_matched_by_name_and_date():
    panel, dates = make_panel(DATA, lags=2, exog=EXOG), future_dates(DATA.index, 2)
    expected = [[41, 41**2], [42, 42**2]]
    np.testing.assert_array_equal(future_exog(panel, EXOG.iloc[::-1, ::-1].assign(note="a"), dates), expected)
    np.testing.assert_array_equal(future_exog(panel, expected, dates), expected)
    for exog, message in [(None, "exog="), (EXOG[["trend"]], "lacks trend2"), (EXOG.iloc[:41], "at 2000Q2")]:
        with pytest.raises(ValueError, match=message):
            future_exog(panel, exog, dates)


def test_a_fit_without_exog_takes_none():
    panel, dates = make_panel(DATA, lags=2), future_dates(DATA.index, 2)
    assert future_exog(panel, None, dates).shape == (2, 0)
    with pytest.raises(ValueError, match="without any"):
        future_exog(panel, EXOG, dates)


@pytest.mark.parametrize("rows", [100, 250])
def test_random_walks_are_named_and_their_steps_are_not(rows):
    rng = np.random.default_rng(0)
    shocks = pd.DataFrame(rng.normal(size=(rows, 200)))
    gaps = rng.random(shocks.shape) < 0.02
    assert len(nonstationary(shocks.cumsum().mask(gaps))) > 175
    assert len(nonstationary(shocks.ewm(alpha=0.4).mean().mask(gaps))) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_one_outlier_does_not_decide_what_looks_non_stationary(seed):
    shocks = pd.DataFrame(np.random.default_rng(seed).normal(size=(240, 40)))
    walks = shocks.cumsum()
    spiked, crashed, growth = walks.copy(), walks.copy(), shocks.copy()
    spiked.iloc[100] += 80
    crashed.iloc[-2:] -= np.array([[6], [60]])
    growth.iloc[-2:] = np.array([[-8], [-90]]) * np.ones(40)
    assert nonstationary(growth) == []
    for changed in (spiked, crashed):
        assert len(set(nonstationary(changed)) ^ set(nonstationary(walks))) <= 2


def test_a_rate_that_seldom_moves_looks_non_stationary_in_any_units():
    rate = pd.DataFrame({"rate": np.repeat([5, 4.5, 3, 1, 0.25, 0.5], 40)})
    assert all(nonstationary(rate * scale) == ["rate"] for scale in (1e-170, 1, 1e170))


@pytest.mark.parametrize(("scale", "divisor"), [(1e160, "1e162"), (1e-160, "1e-158")])
def test_units_beyond_double_precision_are_refused_with_a_divisor(scale, divisor):
    scaled = DATA.assign(cpi=DATA["cpi"] * scale)
    with pytest.raises(ValueError, match=f"cpi reaches a size.*divide it by {divisor}"):
        make_panel(scaled, lags=2)
    with pytest.raises(ValueError, match="cpi reaches a size"):
        make_panel(DATA[["unemp"]], lags=2, exog=scaled[["cpi"]])
    assert make_panel(scaled.assign(cpi=scaled["cpi"] / float(divisor)), lags=2).data.shape == DATA.shape
    assert inspect_data(scaled).nonstationary == inspect_data(DATA).nonstationary
