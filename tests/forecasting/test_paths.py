import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from tests.fits import given_fit
from tests.forecasting import models
from tests.forecasting.models import FUTURE, coefficients, gaussian_fit, noise

pytestmark = pytest.mark.quick
SILENT = 1e-30 * np.eye(3)


@pytest.mark.parametrize("lags", [1, 2, 5])
def test_the_mean_path_is_the_recursion(lags):
    fit = gaussian_fit(lags, draws=1, covariance=SILENT)
    np.testing.assert_allclose(jvar.forecast(fit, 9).to_numpy().ravel(), models.dense_moments(fit, 9)[0])


def test_the_last_row_moves_the_first_forecast_which_is_dated_after_it():
    changed = noise()
    changed.iloc[-1, 1] += 1
    before, after = (jvar.forecast(gaussian_fit(draws=1, data=data), 3) for data in (noise(), changed))
    np.testing.assert_allclose((after - before)[0, 0, 0], coefficients(2)[:, 1])
    assert before.dims == ("chain", "draw", "time", "series")
    assert before.indexes["time"].equals(FUTURE[:3])


def test_the_spread_is_that_of_the_moving_average():
    fit = gaussian_fit()
    models.assert_gaussian_moments(jvar.forecast(fit, 5), *models.dense_moments(fit, 5))


def test_future_log_variances_form_a_path():
    count = 40_000
    fit = models.volatile_fit(draws=count, coef=np.zeros((3, 7)), loadings=np.zeros((3, 1)))
    log_squares = np.log(jvar.forecast(fit, 5, series="a").to_numpy()[0, :, :, 0] ** 2)
    mu, phi, sigma = (values[0] for values in models.VOLATILITY.values())
    # log y² is h plus an independent log χ², which adds to its mean and not to its autocovariance.
    mean = mu + phi ** np.arange(1, 6) * (models.LAST[0] - mu) - np.euler_gamma - np.log(2)
    assert (np.abs(log_squares.mean(axis=0) - mean) < 5 * stats.sem(log_squares)).all()
    products = (log_squares - mean)[:, :-1] * (log_squares - mean)[:, 1:]
    expected = phi * sigma**2 * np.cumsum(phi ** (2 * np.arange(4)))
    assert (np.abs(products.mean(axis=0) - expected) < 5 * stats.sem(products)).all()


@pytest.mark.parametrize("tails", models.TAILS)
def test_paths_are_distributed_as_brute_force_ones(tails):
    paths = jvar.forecast(models.volatile_fit(tails), 4).to_numpy()[0]
    assert stats.ks_2samp(paths, models.brute_force(tails, 4, 40_000)).pvalue.min() > 1e-5


def test_future_exogenous_values_move_the_forecast_and_are_required():
    dates = noise().index.append(FUTURE)
    exog = pd.DataFrame(np.random.default_rng(3).normal(size=(len(dates), 2)), dates, ["x", "z"])
    coef = coefficients(1, extra=3)
    fit = given_fit(noise(), 1, exog=exog, coef=coef, covariance=SILENT)
    paths, row = jvar.forecast(fit, 3, exog=exog.iloc[::-1, ::-1])[0, 0], noise().iloc[-1]
    for step in range(3):
        row = coef @ [*row, *exog.loc[FUTURE[step]], 1]
        np.testing.assert_allclose(paths[step], row)
    with pytest.raises(ValueError, match="2010Q1 to 2010Q3 as exog="):
        jvar.forecast(fit, 3)
    with pytest.raises(ValueError, match="missing at 2010Q3"):
        jvar.forecast(fit, 3, exog=exog.loc[:"2010Q2"])


def test_each_path_starts_from_its_own_imputed_edge():
    data = noise()
    data.iloc[-1, 2] = np.nan
    fit = gaussian_fit(1, draws=2, data=data, covariance=SILENT, missing=[[0.0], [1.0]])
    first = jvar.forecast(fit, 1).to_numpy()[0, :, 0]
    np.testing.assert_allclose(first[1] - first[0], coefficients(1)[:, 2])


def test_the_seed_repeats_paths_whichever_series_are_kept_and_chains_differ():
    fit = gaussian_fit(draws=5, chains=2)
    paths = jvar.forecast(fit, 3, seed=4)
    assert jvar.forecast(fit, 3, seed=4, series=["c", "a"]).equals(paths.sel(series=["c", "a"]))
    assert (paths[0] != paths[1]).all()
    assert (paths != jvar.forecast(fit, 3, seed=5)).all()


def test_one_undated_series_with_one_draw_keeps_every_axis():
    fit = given_fit(noise().to_numpy()[:, :1], 1, coef=[[0.5, 0.0]], covariance=[[1.0]])
    paths = jvar.forecast(fit, 1, conditions=pd.DataFrame({"y1": [2.0]}, index=[40]))
    np.testing.assert_allclose(paths, np.full((1, 1, 1, 1), 2.0), strict=True)


@pytest.mark.parametrize("horizon", [0, -1, 2.5, True, 10**12])
def test_an_impossible_horizon_is_refused(horizon):
    with pytest.raises(ValueError, match="horizon"):
        jvar.forecast(gaussian_fit(draws=1), horizon)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("transform", "own", "variance", "cure"),
    [
        ("diff", 0, 1e8, '"level" units'),
        ("logdiff", 50, 1, "drop_explosive"),
        ("logdiff", 0, 1e8, "volatility"),
    ],
)
def test_the_warning_of_undefined_paths_names_only_the_cure_that_applies(transform, own, variance, cure):
    data = jvar.example_data()[["realgdp", "cpi"]]
    values = {"coef": own * np.eye(2, 3), "covariance": variance * np.eye(2)}
    with pytest.warns(UserWarning, match="not finite") as caught:
        jvar.forecast(given_fit(data, 1, transforms=transform, draws=9, **values), 8, units="annualized")
    text = str(caught.pop(UserWarning).message)
    assert [one for one in ('"level" units', "drop_explosive", "volatility") if one in text] == [cure]
