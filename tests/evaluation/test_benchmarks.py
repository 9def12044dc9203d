import numpy as np
import pandas as pd
import pytest
import scoringrules
import statsmodels.api as sm
from scipy import stats

import jvar
from jvar.evaluation.benchmarks import _DRAWS, score_benchmark
from jvar.evaluation.result import concerns
from tests.evaluation.results import benchmarks_only, quiet
from tests.fits import small_data


def agrees(scores, name, cell, exact):
    return abs(scores[name][cell] - exact) < 5 * scores[f"{name}_mcse"][cell] + 1e-12


@pytest.mark.parametrize("lags", [1, 3])
def test_an_autoregression_forecasts_with_the_student_t_of_least_squares(lags):
    values = small_data()["gdp"].to_numpy()[:31] + 100
    regressors = sm.add_constant(sm.tsa.lagmat(values, lags, trim="both"))
    fitted = sm.OLS(values[lags:-1], regressors[:-1]).fit()
    prediction = fitted.get_prediction(regressors[-1:])
    shape = fitted.df_resid, prediction.predicted_mean[0], prediction.se_obs[0]
    scores = score_benchmark(jvar.AR(lags), pd.DataFrame({"y": values[:-1]}), values[-1:, None], 0)
    assert agrees(scores, "log_score", (0, 0), stats.t.logpdf(values[-1], *shape))
    assert agrees(scores, "pit", (0, 0), stats.t.cdf(values[-1], *shape))
    assert agrees(scores, "crps", (0, 0), scoringrules.crps_t(values[-1], *shape))


@pytest.mark.parametrize("gaps", [[], [-1], [-2], [-3], [-8, -5, -4, -1], list(range(-20, 0, 2))])
def test_values_after_a_gap_condition_the_forecast_as_in_a_kalman_filter(monkeypatch, gaps):
    coef, variance = np.array([0.6, -0.3, 0.4, 0.5]), 2.0
    monkeypatch.setattr(jvar.AR, "_draw", lambda *_: (np.tile(coef, (_DRAWS, 1)), np.full(_DRAWS, variance)))
    values = small_data()["gdp"].to_numpy()[:40].copy()
    values[gaps] = np.nan
    model = sm.tsa.SARIMAX(values, order=(3, 0, 0), trend="c")
    exact = model.filter([coef[-1], *coef[:-1], variance]).get_forecast(5)
    scores = score_benchmark(jvar.AR(3), pd.DataFrame({"y": values}), np.zeros((5, 1)), 0)
    np.testing.assert_allclose(scores["forecast"][:, 0], exact.predicted_mean, rtol=1e-8)
    np.testing.assert_allclose(scores["forecast_sd"][:, 0], exact.se_mean, rtol=1e-8)


@pytest.mark.parametrize("late", [0, 2])
def test_a_random_walk_spreads_from_its_last_observed_value(late):
    data = small_data().iloc[:44, :2]
    history, actual = data.iloc[:40].copy(), data.to_numpy()[40:]
    history.iloc[40 - late :, 0] = np.nan
    scores = score_benchmark(jvar.RandomWalk(), history, actual, 0)
    seen = history["gdp"].dropna().to_numpy()
    for step in range(4):
        scale = np.sqrt((step + 1 + late) * np.mean(np.diff(seen) ** 2))
        assert agrees(
            scores, "log_score", (step, 0), stats.t.logpdf(actual[step, 0], len(seen) - 1, seen[-1], scale)
        )
    np.testing.assert_allclose(scores["error"][:, 0], actual[:, 0] - seen[-1])
    np.testing.assert_allclose(scores["joint_log_score"], scores["log_score"].sum(axis=1))


@pytest.mark.parametrize("model", [jvar.AR(2), jvar.RandomWalk()])
@pytest.mark.parametrize("values", [[1.0] * 20, [1.0, 2.0], [np.nan] * 9])
def test_a_series_that_cannot_be_forecast_is_named(model, values):
    with pytest.raises(ValueError, match="GDP cannot be forecast"):
        score_benchmark(model, pd.DataFrame({"GDP": values}), np.ones((1, 1)), 0)


def test_a_series_has_the_same_scores_whichever_others_are_chosen():
    data = small_data()
    whole = score_benchmark(jvar.AR(2), data[:40], data.to_numpy()[40:44], 0)
    alone = score_benchmark(jvar.AR(2), data[["rate"]][:40], data[["rate"]].to_numpy()[40:42], 0)
    for name in ("log_score", "crps"):
        np.testing.assert_allclose(alone[name][:, 0], whole[name][:2, 2])


def test_a_mean_forecast_that_explosive_draws_dominate_is_warned_of():
    short = {"start": "1962Q3", "end": "1962Q4", "series": "gdp"}
    with pytest.warns(UserWarning, match="explosive draws dominate the mean forecast"):
        quiet({"ar": jvar.AR(2)}, horizon=40, **short)
    assert not [text for text in concerns(benchmarks_only()) if "explosive" in text]
