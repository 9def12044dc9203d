import matplotlib.pyplot as plt
import numpy as np
import pytest

import jvar
from jvar.plot import structural as plot
from tests.structural.known import random_fit

AWKWARD = ["US$ per $", r"$\nonsense$", "_hidden"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_panel_shows_the_median_of_its_own_series_and_shock():
    responses = jvar.irf(random_fit("factor"), 5, at="2004Q1", cumulative="c")
    figure = plot.irf(responses, ["c", "a"], ["b", "a"])
    median = responses.median(["chain", "draw"])
    for ax, (series, shock) in zip(figure.axes, ["cb", "ca", "ab", "aa"], strict=True):
        np.testing.assert_allclose(ax.lines[-1].get_ydata(), median.sel(series=series, shock=shock))
    assert figure.axes[0].get_ylabel() == "c, cumulated" and "2004Q1" in figure.get_supxlabel()


def test_a_selection_of_one_series_shock_and_horizon_can_be_drawn():
    assert len(plot.irf(jvar.irf(random_fit("wishart"), 0).sel(series="b", shock="a")).axes) == 1


def test_stacked_shares_reach_one_however_many_shocks_there_are():
    shares = jvar.fevd(random_fit("wishart", count=14, names=[f"y{n}" for n in range(14)]), 1)
    figure = plot.fevd(shares)
    assert "first 12 of 14" in figure.get_supxlabel() and len(figure.legends[0].texts) == 8
    np.testing.assert_allclose([sum(bar.get_height() for bar in ax.patches) for ax in figure.axes], 1)


def test_the_line_of_a_decomposition_is_the_data_less_any_baseline_left_out():
    fit = random_fit("cholesky", extras=True)
    parts, data = jvar.historical_decomposition(fit), fit.data["b"].to_numpy()[2:]
    whole = plot.historical_decomposition(parts, "b", "a", baseline=True)
    np.testing.assert_allclose(whole.axes[0].lines[-1].get_ydata(), data)
    given = parts.sel(series="b", source=["initial", "deterministic"]).sum("source").mean(["chain", "draw"])
    np.testing.assert_allclose(
        plot.historical_decomposition(parts, "b").axes[0].lines[-1].get_ydata(), data - given
    )


def test_connectedness_is_drawn_as_a_table_or_as_a_path():
    fit = random_fit("factor")
    table, path = jvar.connectedness(fit, at="2003Q3"), jvar.connectedness(fit, at="all")
    figure = plot.connectedness(table)
    np.testing.assert_allclose(figure.axes[0].images[0].get_array()[0, 2], table.table[:, :, 0, 2].mean())
    assert "2003Q3" in figure.get_supxlabel()
    np.testing.assert_allclose(
        plot.connectedness(path).axes[0].lines[-1].get_ydata(), path.total.median(["chain", "draw"])
    )


@pytest.mark.parametrize(
    "name", ["irf", "fevd", "historical_decomposition", "structural_shocks", "connectedness"]
)
def test_names_are_drawn_as_text(name):
    horizon = [2] if name in ("irf", "fevd") else []
    figure = getattr(plot, name)(getattr(jvar, name)(random_fit("wishart", names=AWKWARD), *horizon))
    figure.canvas.draw()
    assert all(len(legend.texts) == 3 for legend in figure.legends)


def test_the_wrong_result_is_refused():
    fit = random_fit("wishart")
    with pytest.raises(ValueError, match=r"jvar\.irf"):
        plot.irf(jvar.fevd(fit, 2))
    with pytest.raises(ValueError, match=r"jvar\.connectedness"):
        plot.connectedness(fit)
    with pytest.raises(ValueError, match="table=False"):
        plot.connectedness(jvar.connectedness(fit, table=False))
