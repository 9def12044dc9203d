from itertools import pairwise

import numpy as np
import pytest

import jvar
from jvar.plot import selection
from tests.fits import given_fit, small_data
from tests.plot.drawn_fits import AWKWARD, factor_fit


def images(figure):
    return [np.asarray(ax.images[0].get_array()) for ax in figure.axes if ax.images]


def test_heatmaps_hold_the_chosen_coefficients_medians_and_interquartile_ranges():
    fit = factor_fit()
    median, spread = images(
        jvar.plot.coefficients(fit, ["y3", "y1"], regressors=["y4", "y1"], standardize=False)
    )
    chosen = fit.posterior["coef"].sel(equation=["y3", "y1"], regressor=["y4.L1", "y1.L1", "y4.L2", "y1.L2"])
    low, middle, high = chosen.quantile([0.25, 0.5, 0.75], ["chain", "draw"]).to_numpy()
    np.testing.assert_allclose(median, middle)
    np.testing.assert_allclose(spread, high - low)


def test_standardised_coefficients_are_those_of_a_regression_on_standardised_data():
    def least_squares(data):
        return np.linalg.lstsq(np.column_stack([data[:-1], np.ones(len(data) - 1)]), data[1:])[0].T

    data = small_data() * [1, 1e3, 1e-3, 10]
    fit = given_fit(data, 1, coef=least_squares(data), covariance=np.eye(4))
    np.testing.assert_allclose(
        images(jvar.plot.coefficients(fit))[0], least_squares(data / data.std())[:, :4]
    )


def test_a_large_posterior_is_thinned_and_the_caption_says_so(monkeypatch):
    monkeypatch.setattr(selection, "_MOST_VALUES", 32 * 10)
    assert "From 10 of 40 draws" in jvar.plot.coefficients(factor_fit()).get_supxlabel()


def test_at_215_series_every_coefficient_has_a_pixel_and_no_labels_overlap():
    figure = jvar.plot.coefficients(factor_fit(215, lags=4, draws=1))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert ax.bbox.width >= 860
    assert ax.bbox.height >= 215
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_b0_has_shocks_in_rows_and_is_scaled_by_column():
    data, b0 = small_data(), np.eye(4) + np.arange(16).reshape(4, 4) / 20
    fit = given_fit(data, 1, errors=jvar.OrderInvariantSV(), coef=np.zeros((4, 5)), b0=b0)
    np.testing.assert_allclose(images(jvar.plot.b0(fit, standardize=False))[0], b0)
    np.testing.assert_allclose(images(jvar.plot.b0(fit))[0], b0 @ np.diag(data.std()))


def test_a_large_model_shows_each_factors_largest_loadings_under_their_names():
    fit = factor_fit(40)
    ax = jvar.plot.loadings(fit).axes[1]
    sd = np.sqrt(np.exp(fit.posterior["log_variance"].sel(shock="factor 2")).mean("time"))
    scaled = fit.posterior["loadings"].sel(factor="factor 2") * sd
    medians = scaled.median(["chain", "draw"]).to_series() / fit.data.std()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == list(medians.abs().nlargest(30).index)
    np.testing.assert_allclose(ax.lines[1].get_xdata(), medians[names])


@pytest.mark.parametrize(
    "plot", ["coefficients", "loadings", "volatility", "fitted", "correlations", "outliers"]
)
def test_names_that_look_like_formulas_do_not_break_a_plot(plot):
    getattr(jvar.plot, plot)(factor_fit(names=AWKWARD, outliers=True)).draw_without_rendering()


@pytest.mark.parametrize(
    ("plot", "cure"), [("b0", "OrderInvariantSV"), ("loadings", "FactorSV"), ("outliers", "outliers=True")]
)
def test_a_plot_of_what_the_model_lacks_names_the_model_that_has_it(plot, cure):
    with pytest.raises(ValueError, match=cure):
        getattr(jvar.plot, plot)(given_fit(small_data(), 1, coef=np.zeros((4, 5)), covariance=np.eye(4)))


def two_chains(first, second):
    """Standardised series on one factor of standard deviation 0.1, with these loadings in each chain."""
    data, log_variance = small_data(), np.full((119, 5), np.log(0.01))
    loadings = np.reshape([first, second], (2, 1, 4, 1))
    values = {"coef": np.zeros((4, 5)), "loadings": loadings, "log_variance": log_variance}
    return given_fit(data / data.std(), 1, errors=jvar.FactorSV(1), chains=2, **values)


def test_chains_with_different_factors_are_warned_of_and_can_be_drawn_alone():
    fit = two_chains([8, 7, 0, 0], [0, 1, 6, 9])
    with pytest.warns(UserWarning, match="disagree on factor 1.*chain=0"):
        assert "disagree" in jvar.plot.loadings(fit, "gdp").get_supxlabel()
    np.testing.assert_allclose(
        jvar.plot.loadings(fit, chain=1).axes[0].lines[1].get_xdata(), [0, 0.1, 0.6, 0.9]
    )
    with pytest.raises(ValueError, match="from 0 to 1"):
        jvar.plot.loadings(fit, chain=2)


@pytest.mark.parametrize("chains", [([5, 5.1, 5, 5.1], [5.1, 5, 5.1, 5]), ([0.1, 0, 0, 0], [0, 0.1, 0, 0])])
def test_even_or_negligible_loadings_are_no_disagreement(chains):
    assert "disagree" not in jvar.plot.loadings(two_chains(*chains)).get_supxlabel()


@pytest.mark.parametrize("standardize", [True, False])
def test_few_equations_of_a_large_model_show_their_largest_regressors_by_name(standardize):
    fit, rows = factor_fit(50, draws=3), ["y7", "y2"]
    figure = jvar.plot.coefficients(fit, rows, standardize=standardize)
    raw = fit.posterior["coef"].sel(equation=rows).median(["chain", "draw"]).to_pandas().iloc[:, :-1]
    scaled = (raw * np.tile(fit.data.std(), 2)).div(fit.data.std()[rows], axis=0)
    names = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert set(names) == set(scaled.abs().max().nlargest(40).index)
    np.testing.assert_allclose(images(figure)[0], (scaled if standardize else raw)[names])
    assert "40 of 100 regressors" in figure.get_supxlabel()


def test_one_chain_is_drawn_with_its_swapped_and_flipped_factors_put_back():
    usual = np.array([[1, 0], [2, 0], [0, 3], [0, 4]])
    loadings = np.array([[usual, usual, usual, -usual[:, ::-1]]])
    values = {"coef": np.zeros((4, 5)), "loadings": loadings, "log_variance": np.zeros((119, 6))}
    fit = given_fit(small_data(), 1, errors=jvar.FactorSV(2), draws=4, **values)
    intervals = jvar.plot.loadings(fit, chain=0, standardize=False).axes[1].collections[0].get_segments()
    np.testing.assert_allclose(np.array(intervals)[..., 0], usual[:, [1, 1]])
