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
    medians = (
        fit.posterior["loadings"].sel(factor="factor 2").median(["chain", "draw"]).to_series()
        / fit.data.std()
    )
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
