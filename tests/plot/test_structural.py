import matplotlib.pyplot as plt
import numpy as np
import pytest

import jvar
from jvar.plot import structural as plot
from tests.structural.known import explosive_fit, random_fit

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
    given = parts.sel(series="b", source=["initial", "deterministic"]).sum("source").median(["chain", "draw"])
    np.testing.assert_allclose(
        plot.historical_decomposition(parts, "b").axes[0].lines[-1].get_ydata(), data - given
    )


def drawn_heights(ax):
    """The signed height of each layer of a stack at the last date."""
    heights = []
    for layer in ax.collections:
        x, y = layer.get_paths()[0].vertices.T
        ends = y[x == x.max()]
        heights.append(ends[np.abs(ends - ends[0]).argmax()] - ends[0])
    return heights


def test_a_few_explosive_draws_do_not_move_a_decomposition():
    sound, parts = (jvar.historical_decomposition(explosive_fit(root)) for root in (0.5, 1.2))
    assert abs(parts.mean(["chain", "draw"])).max() > 100
    for options in ({}, {"baseline": True, "shocks": "b"}):
        expected, found = (
            plot.historical_decomposition(one, "a", **options).axes[0] for one in (sound, parts)
        )
        np.testing.assert_allclose(found.lines[-1].get_ydata(), expected.lines[-1].get_ydata(), atol=1e-9)
        np.testing.assert_allclose(found.get_ylim(), expected.get_ylim())


def test_a_stack_holds_the_median_of_each_layer_and_shows_what_they_leave_over():
    parts = jvar.historical_decomposition(random_fit("cholesky"))
    figure, last = plot.historical_decomposition(parts, "b", "a"), parts.sel(series="b").isel(time=-1)
    own, other, total = (
        float(last.sel(source=list(one)).sum("source").median()) for one in ("a", "bc", "abc")
    )
    assert abs(total - own - other) > 1e-3
    np.testing.assert_allclose(drawn_heights(figure.axes[0]), [own, other, total - own - other])
    assert [text.get_text().strip() for text in figure.legends[0].texts] == ["a", "other", "left over"]


def test_a_few_explosive_draws_move_mean_shares_by_at_most_their_own_share():
    sound, mixed = (
        [bar.get_height() for bar in plot.fevd(jvar.fevd(explosive_fit(root), 50)).axes[1].patches]
        for root in (0.5, 1.2)
    )
    assert 0 < np.abs(np.subtract(sound, mixed)).max() <= 1 / 20


@pytest.mark.slow
def test_the_shocks_of_uhligs_data_in_levels_explain_little_of_output(shared):
    data = jvar.read_data(shared / "data/uhlig_2005.xlsx", header=2)
    model = jvar.VAR(12, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart(), prior_mean=1)
    parts = jvar.historical_decomposition(jvar.fit(model, data, draws=500, burn=0, chains=2), series="y")
    assert np.abs(plot.historical_decomposition(parts).axes[0].get_ylim()).max() < 0.12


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
    assert all(len(legend.texts) == 3 + (name == "historical_decomposition") for legend in figure.legends)


def test_the_wrong_result_is_refused():
    fit = random_fit("wishart")
    with pytest.raises(ValueError, match=r"jvar\.irf"):
        plot.irf(jvar.fevd(fit, 2))
    with pytest.raises(ValueError, match=r"jvar\.connectedness"):
        plot.connectedness(fit)
    with pytest.raises(ValueError, match="table=False"):
        plot.connectedness(jvar.connectedness(fit, table=False))
