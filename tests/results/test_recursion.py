import numpy as np
import pytest

from jvar.results.recursion import moving_average_by_step, moving_average_rows, propagate, respond

pytestmark = [pytest.mark.quick, pytest.mark.parametrize("lags", [1, 2, 5])]

COUNT = 3


def coefficients(lags, *lead):
    return np.random.default_rng(lags).normal(0, 0.4, (2, *lead, COUNT, COUNT * lags))


def companion(lag_coef):
    return np.vstack([lag_coef, np.eye(lag_coef.shape[1] - COUNT, lag_coef.shape[1])])


@pytest.mark.parametrize("dates", [1, 7], ids=["constant", "by step"])
@pytest.mark.parametrize("at_rest", [False, True])
def test_paths_follow_the_companion_form(lags, dates, at_rest):
    rng, coef = np.random.default_rng(0), coefficients(lags, dates)
    forcing, history = rng.normal(size=(2, 7, COUNT, 4)), rng.normal(size=(2, 9, COUNT, 4)) * (not at_rest)
    paths = propagate(coef, forcing, None if at_rest else history)
    for draw in range(2):
        state = np.vstack([history[draw, -1 - lag] for lag in range(lags)])
        for step in range(7):
            state = companion(coef[draw, step % dates]) @ state
            state[:COUNT] += forcing[draw, step]
            np.testing.assert_allclose(paths[draw, step], state[:COUNT], atol=1e-12)


@pytest.mark.parametrize("steps", [1, 2, 8])
@pytest.mark.parametrize("cache", [1, 2**20])
def test_moving_average_rows_are_those_of_the_companions_powers(monkeypatch, lags, steps, cache):
    monkeypatch.setattr("jvar.results.recursion._CACHE_BYTES", cache)
    coef, rows = coefficients(lags), np.array([2, 0])
    powers = np.array([[np.linalg.matrix_power(companion(one), s) for s in range(steps)] for one in coef])
    expected = powers[:, :, rows, :COUNT]
    np.testing.assert_allclose(moving_average_rows(coef, rows, steps), expected, atol=1e-12)
    for shocks in (1, 3):
        impact = np.random.default_rng(0).normal(size=(2, COUNT, shocks))
        np.testing.assert_allclose(respond(coef, impact, rows, steps), expected @ impact[:, None], atol=1e-12)


def test_responses_under_changing_coefficients_are_products_of_companions(lags):
    coef, rows = coefficients(lags, 6), np.array([1, 2])
    psi = moving_average_by_step(coef, rows, 6)
    for step in range(6):
        product = np.eye(COUNT * lags)
        for age in range(step + 1):
            np.testing.assert_allclose(psi[1, step, age], product[rows, :COUNT], atol=1e-12)
            product = product @ companion(coef[1, step - age])
