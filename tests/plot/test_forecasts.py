import numpy as np
import pandas as pd
import pytest

import jvar
from tests.fits import given_fit
from tests.plot.drawn_fits import factor_fit


def growing_fit(levels):
    return given_fit(
        levels, 1, transforms="logdiff", draws=50, coef=np.full((2, 3), 0.01), covariance=1e-4 * np.eye(2)
    )


@pytest.fixture
def levels():
    return jvar.example_data().loc[:, ["realgdp", "cpi"]]


@pytest.mark.parametrize(
    ("units", "convert"),
    [
        ("model", lambda x: np.log(x).diff()),
        ("level", lambda x: x),
        ("annualized", lambda x: 100 * ((x / x.shift(1)) ** 4 - 1)),
        ("yoy", lambda x: 100 * (x / x.shift(4) - 1)),
    ],
)
def test_history_and_median_are_in_the_units_of_the_paths(levels, units, convert):
    fit = growing_fit(levels)
    paths = jvar.forecast(fit, 3, units=units)
    median, past = jvar.plot.fan(fit, paths, "cpi", history=10).axes[0].lines[:2]
    np.testing.assert_allclose(past.get_ydata(), convert(levels["cpi"])[-10:])
    np.testing.assert_allclose(median.get_ydata()[1:], paths.sel(series="cpi").median(["chain", "draw"]))
    assert list(median.get_xdata().astype(str)) == ["2009-07-01", "2009-10-01", "2010-01-01", "2010-04-01"]


def test_a_later_part_of_the_paths_is_not_joined_to_the_data(levels):
    fit = growing_fit(levels)
    paths = jvar.forecast(fit, 4, units="level").sel(series="cpi").isel(time=[2, 3])
    ax = jvar.plot.fan(fit, paths).axes[0]
    assert len(ax.lines[0].get_xdata()) == 2
    assert ax.get_ylabel() == "level"


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(40),
        pd.bdate_range("2020-01-01", periods=40),
        pd.period_range("1980", periods=40, freq="Y"),
    ],
)
def test_one_step_after_a_ragged_edge_has_a_visible_band_on_any_dates(index):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), index=index, columns=["a", "b"])
    data.iloc[-1, 0] = np.nan
    fit = given_fit(data, 1, draws=20, coef=np.zeros((2, 3)), covariance=np.eye(2), missing=[0.0])
    figure = jvar.plot.fan(fit, jvar.forecast(fit, 1))
    figure.draw_without_rendering()
    assert np.ptp(figure.axes[0].collections[0].get_paths()[0].vertices, axis=0).min() > 0


def test_a_large_forecast_shows_twelve_series_and_says_so():
    fit = factor_fit(15)
    figure = jvar.plot.fan(fit, jvar.forecast(fit, 2))
    assert len(figure.axes) == 12
    assert "first 12 of 15" in figure.get_supxlabel()


def test_wrong_paths_and_names_are_refused(levels):
    fit = growing_fit(levels)
    paths = jvar.forecast(fit, 2)
    with pytest.raises(ValueError, match="did you mean realgdp"):
        jvar.plot.fan(fit, paths, "realgpd")
    with pytest.raises(ValueError, match="dimensions"):
        jvar.plot.fan(fit, paths.mean("draw"))
    with pytest.raises(ValueError, match="do not come after"):
        jvar.plot.fan(fit, jvar.forecast(growing_fit(levels[:100]), 2))


@pytest.mark.parametrize("history", [1, 2, 10])
def test_the_bands_run_through_a_ragged_edge(levels, history):
    levels.iloc[-2:, 0] = np.nan
    missing = np.random.default_rng(0).normal(0.01, 0.01, (1, 50, 2))
    values = {"coef": np.zeros((2, 3)), "covariance": 1e-4 * np.eye(2), "missing": missing}
    fit = given_fit(levels, 1, transforms="logdiff", draws=50, **values)
    paths, growth = jvar.forecast(fit, 3, units="annualized"), 100 * np.expm1(4 * missing[0, :, -history:])
    for figure in (
        jvar.plot.fan(fit, paths, history=history, bands=[0.9]),
        jvar.plot.fan(fit, paths[:, :, 1:], history=history, bands=[0.9]),
        jvar.plot.scenario(fit, paths, paths, history=history, bands=[0.9]),
    ):
        (circles,) = (line for line in figure.axes[0].lines if line.get_marker() == "o")
        np.testing.assert_allclose(circles.get_ydata(), np.median(growth, axis=0))
        x, y = figure.axes[0].collections[0].get_paths()[0].vertices.T
        band = y[x == np.datetime64("2009-07-01").astype(float)]
        np.testing.assert_allclose([band.min(), band.max()], np.quantile(growth[:, -1], [0.05, 0.95]))
        assert "nowcasts" in figure.get_supxlabel()
