import numpy as np
import pytest

import jvar
from jvar.plot.in_sample import volatility_map
from tests.plot.drawn_fits import factor_fit


def covariances(fit):
    """Σ as (chain, draw, time, row, column), by dense algebra."""
    loadings, variance = (
        fit.posterior["loadings"].to_numpy(),
        np.exp(fit.posterior["log_variance"].to_numpy()),
    )
    common = np.einsum("cdik,cdtk,cdjk->cdtij", loadings, variance[..., 4:], loadings)
    return common + variance[..., :4, None] * np.eye(4)


def medians(figure):
    return {ax.get_title("left"): ax.lines[0].get_ydata() for ax in figure.axes}


def test_volatility_shows_the_standard_deviations_of_series_and_factors():
    fit = factor_fit()
    drawn = medians(jvar.plot.volatility(fit, "y3"))
    assert list(drawn) == ["y3", "factor 1", "factor 2"]
    np.testing.assert_allclose(drawn["y3"], np.median(np.sqrt(covariances(fit)[..., 2, 2]), axis=(0, 1)))
    factor = np.exp(fit.posterior["log_variance"].sel(shock="factor 1") / 2)
    np.testing.assert_allclose(drawn["factor 1"], factor.median(["chain", "draw"]))


def test_the_volatility_map_has_a_row_for_each_series_relative_to_its_median():
    fit = factor_fit()
    sd = np.median(np.sqrt(covariances(fit)[..., 1, 1]), axis=(0, 1))
    np.testing.assert_allclose(volatility_map(fit).axes[0].images[0].get_array()[1], sd / np.median(sd))


def test_correlations_are_those_of_the_dense_covariance():
    fit = factor_fit()
    sigma = covariances(fit)
    expected = np.median(sigma[..., 3, 1] / np.sqrt(sigma[..., 1, 1] * sigma[..., 3, 3]), axis=(0, 1))
    np.testing.assert_allclose(
        medians(jvar.plot.correlations(fit, ["y4", "y1", "y2"]))["y4 and y2"], expected
    )
    with pytest.raises(ValueError, match="two series"):
        jvar.plot.correlations(fit, "y1")


def test_fitted_values_and_data_share_their_dates():
    fit = factor_fit(lags=1)
    mean, data = jvar.plot.fitted(fit, "y2").axes[0].lines
    regressors = np.column_stack([fit.data[:-1], np.ones(59)])
    expected = np.median(fit.posterior["coef"].sel(equation="y2").to_numpy() @ regressors.T, axis=(0, 1))
    np.testing.assert_allclose(mean.get_ydata(), expected)
    np.testing.assert_allclose(data.get_ydata(), fit.data["y2"][1:])
    assert str(mean.get_xdata()[0]) == str(data.get_xdata()[0]) == "1960-04-01"


def test_a_planted_outlier_is_shown_at_its_date_even_in_the_last_of_many_series():
    ax = jvar.plot.outliers(factor_fit(20, outliers=True)).axes[1]
    tops = np.array([segment[1] for segment in ax.collections[0].get_segments()])
    assert ax.get_title("left") == "y20"
    assert tops[tops[:, 1] > 0].tolist() == [[np.datetime64("1968-01-01").astype(float), 1.0]]


def test_the_data_lie_over_the_fitted_line_in_named_units():
    ax = jvar.plot.fitted(factor_fit(transforms={"y1": "level"}), "y1").axes[0]
    assert ax.lines[1].get_zorder() > ax.lines[0].get_zorder()
    assert ax.get_ylabel() == "level"


def test_a_factor_models_outliers_are_said_to_be_each_series_own():
    assert "its own shock" in jvar.plot.outliers(factor_fit(outliers=True)).get_supxlabel()
