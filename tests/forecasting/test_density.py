import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from tests.fits import given_fit
from tests.forecasting import models
from tests.forecasting.models import COVARIANCE, FUTURE, NAMES, gaussian_fit, noise

ACTUAL = pd.DataFrame(np.random.default_rng(7).normal(size=(5, 3)), FUTURE[:5], NAMES)


def dense_score(fit, step, columns):
    mean, covariance = models.dense_moments(fit, 5)
    cells = 3 * step + np.array(columns)
    normal = stats.multivariate_normal(mean[cells], covariance[np.ix_(cells, cells)])
    return normal.logpdf(ACTUAL.iloc[step, columns])


@pytest.mark.quick
@pytest.mark.parametrize("lags", [1, 2, 5])
@pytest.mark.parametrize("columns", [[0, 1, 2], [2, 0], [1]])
def test_row_h_has_the_gaussian_density_of_step_h(lags, columns):
    fit = gaussian_fit(lags, draws=2)
    scores = jvar.log_score(fit, ACTUAL, series=[NAMES[column] for column in columns])
    np.testing.assert_allclose(scores, [dense_score(fit, step, columns) for step in range(5)])
    assert scores.index.equals(ACTUAL.index)


def test_rows_are_matched_by_date_and_name_and_missing_cells_are_left_out():
    fit, actual = gaussian_fit(draws=1), ACTUAL.iloc[[4, 1, 2], ::-1].copy()
    actual.loc["2010Q2", "b"] = actual.loc["2010Q3"] = np.nan
    expected = [dense_score(fit, 4, [0, 1, 2]), dense_score(fit, 1, [0, 2]), np.nan]
    np.testing.assert_allclose(jvar.log_score(fit, actual), expected)


def test_a_row_an_array_and_a_mapping_are_scored_like_the_table():
    fit, row = gaussian_fit(draws=1), ACTUAL.iloc[0]
    for actual in (row, row.rename(None), row.to_numpy(), row.tolist(), ACTUAL.iloc[:1].to_dict()):
        np.testing.assert_allclose(jvar.log_score(fit, actual), [dense_score(fit, 0, [0, 1, 2])])


def test_the_score_is_the_log_of_the_mean_density_over_draws_and_chains():
    covariances = COVARIANCE * np.array([[1, 2], [3, 9]])[..., None, None]
    fit = given_fit(noise(), 1, chains=2, draws=2, coef=np.zeros((3, 4)), covariance=covariances)
    densities = [stats.multivariate_normal(cov=one).pdf(ACTUAL) for one in covariances.reshape(4, 3, 3)]
    np.testing.assert_allclose(jvar.log_score(fit, ACTUAL), np.log(np.mean(densities, axis=0)))


@pytest.mark.thorough
@pytest.mark.parametrize("tails", models.TAILS)
def test_multi_step_scores_match_brute_force_simulation(tails):
    count, fit = 400_000, models.volatile_fit(tails, draws=1000)
    simulated, centre = models.brute_force(tails, 4, count), models.dense_moments(fit, 4)[0].reshape(4, 3)
    # Boxes small enough for the density to be nearly linear in them: near the centre, aside, in a tail.
    for offset, half in (({"a": 0.5}, 0.05), ({"a": 1.0, "c": -0.5}, 0.15), ({"b": 6.0}, 0.2)):
        columns = [NAMES.index(name) for name in offset]
        actual = pd.DataFrame(centre[:, columns] + list(offset.values()), FUTURE[:4], list(offset))
        hits = (np.abs(simulated[..., columns] - actual.to_numpy()) < half).all(axis=2).sum(axis=0)
        scores = np.array([jvar.log_score(fit, actual, series=list(offset), seed=seed) for seed in range(4)])
        error = np.sqrt(1 / hits + stats.sem(scores) ** 2)
        brute = np.log(hits / count / (2 * half) ** len(columns))
        assert (np.abs(scores.mean(axis=0) - brute) < 4.5 * error).all()


def test_exogenous_values_enter_the_score_and_are_required():
    exog = pd.DataFrame({"x": np.arange(45.0) % 7}, noise().index.append(FUTURE[:5]))
    coef = np.column_stack([np.zeros((3, 3)), [1, -1, 2], np.zeros(3)])
    fit = given_fit(noise(), 1, exog=exog, coef=coef, covariance=COVARIANCE)
    expected = stats.multivariate_normal(cov=COVARIANCE).logpdf(
        ACTUAL - exog.iloc[-5:].to_numpy() * coef[:, 3]
    )
    np.testing.assert_allclose(jvar.log_score(fit, ACTUAL, exog=exog), expected)
    with pytest.raises(ValueError, match="exog="):
        jvar.log_score(fit, ACTUAL)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_rescaling_a_series_shifts_the_score_by_the_jacobian(factor):
    scale = np.array([1, factor, 1])
    coef = models.coefficients(1) * scale[:, None] / [*scale, 1]
    fit = given_fit(noise() * scale, 1, coef=coef, covariance=COVARIANCE * np.outer(scale, scale))
    expected = jvar.log_score(gaussian_fit(1, draws=1), ACTUAL) - np.log(factor)
    np.testing.assert_allclose(jvar.log_score(fit, ACTUAL * scale), expected)


def test_a_score_that_rests_on_a_few_densities_is_finite_and_reported():
    with pytest.warns(UserWarning, match="2010Q1 rest on fewer than 10"):
        score = jvar.log_score(models.volatile_fit(draws=50), 1000 * ACTUAL.iloc[:1])
    assert np.isfinite(score).all()


def test_repeating_a_draw_over_paths_does_not_hide_that_it_dominates(recwarn):
    coef = np.random.default_rng(0).normal(0, 0.1, (200, 3, 4))
    fit = given_fit(noise(), 1, draws=200, coef=coef, covariance=COVARIANCE)
    jvar.log_score(fit, ACTUAL.iloc[:1])
    assert not recwarn
    with pytest.warns(UserWarning, match="fewer than 10 of 200 draws"):
        jvar.log_score(fit, ACTUAL.iloc[:1] + 30)


def test_a_singular_covariance_is_explained():
    fit = gaussian_fit(draws=1)
    explosive = dataclasses.replace(fit, posterior=fit.posterior.assign(coef=fit.posterior["coef"] * 0 + 1e4))
    with pytest.raises(ValueError, match="drop_explosive"):
        jvar.log_score(explosive, pd.DataFrame(0.0, FUTURE, NAMES))


@pytest.mark.parametrize(
    ("actual", "series", "message"),
    [
        (noise().iloc[-1:], None, "2009Q4, which is not one of"),
        (ACTUAL[["a"]], None, "lacks b, c"),
        (np.ones((2, 2)), None, "2 columns"),
        (np.ones((2, 3)), ["c", "b", "a"], "order"),
    ],
)
def test_actual_values_that_cannot_be_matched_are_refused(actual, series, message):
    with pytest.raises(ValueError, match=message):
        jvar.log_score(gaussian_fit(draws=1), actual, series=series)
