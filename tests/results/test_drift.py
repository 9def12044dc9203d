"""Analyses of a fit whose coefficients drift, against its paths written out."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.results.batches import batches, select_draws
from jvar.results.edge import Tail, late_records
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import LatentCells

DRIFT = jvar.Drift(scale=1.0, exog=True)
MODEL = jvar.VAR(2, prior=jvar.Normal(0.5), errors=jvar.Wishart(), prior_mean=0, drift=DRIFT)
DATES = pd.period_range("2000Q1", periods=44, freq="Q")
EXOG = pd.DataFrame({"oil": 3 + np.cos(np.arange(44.0))}, DATES)
SETTINGS = {"burn": 60, "chains": 1, "exog": EXOG}
COPIES = 3000

pytestmark = pytest.mark.filterwarnings("ignore:As the coefficients drift on")


def history():
    """Two series in units of their own, whose means break. The second has a gap, and ends early."""
    values = np.random.default_rng(0).normal(size=(40, 2)) + 4 * (np.arange(40) > 20)[:, None]
    values[[10, -2, -1], 1] = np.nan
    return pd.DataFrame(values * [1, 10] + [2, -30], DATES[:40], pd.Index(["a", "b"]))


@functools.cache
def drifting():
    return jvar.fit(MODEL, history(), draws=20, **SETTINGS)


@functools.cache
def last_draw():
    """Its paths, its completed data and its covariance."""
    fit = select_draws(drifting(), [19])
    covariance = fit.posterior["covariance"].to_numpy()[0, 0]
    return jvar.coefficient_paths(fit).to_numpy()[0, 0], next(batches(fit)).view.data[0], covariance


def regressors(data):
    """From the third date on, and for one date after the data."""
    return np.column_stack([data[1:], data[:-1], EXOG["oil"][2 : len(data) + 1], np.ones(len(data) - 1)])


def residuals(data):
    return data[2:] - np.einsum("tik,tk->ti", last_draw()[0], regressors(data)[:-1])


def test_the_rebuilt_paths_are_the_samplers_own():
    fit, (paths, data, _) = drifting(), last_draw()
    walk, sd = fit._checkpoint.arrays["drift.walks.walk"][0], fit.posterior["drift_sd"].to_numpy()[0, -1]
    moved = ((walk - walk[:, -1:]) * sd[:, None]).swapaxes(0, 1)
    np.testing.assert_allclose((paths - paths[-1])[..., :-1], moved[..., :-1], atol=1e-7)
    np.testing.assert_allclose(paths[-1], fit.posterior["coef"][0, -1])
    np.testing.assert_allclose(jvar.residuals(fit)[0, -1], residuals(data), atol=1e-6)
    assert np.ptp(paths[:, 0, -1]) > 0.5


def test_paths_are_not_rebuilt_from_other_data():
    fit = drifting()
    other = dataclasses.replace(fit, _panel=dataclasses.replace(panel_of(fit), data=2 * fit.data))
    with pytest.raises(ValueError, match="cannot be rebuilt"):
        jvar.coefficient_paths(other)


@pytest.mark.parametrize("at", [0, 17, 37])
def test_structural_results_use_their_dates_coefficients(at):
    (paths, _, covariance), options = last_draw(), {"at": DATES[2 + at], "draws": [19]}
    companion = np.vstack([paths[at, :, :4], np.eye(2, 4)])
    psi = np.array([np.linalg.matrix_power(companion, step)[:2, :2] for step in range(4)])
    responses = psi @ np.linalg.cholesky(covariance)
    np.testing.assert_allclose(jvar.irf(drifting(), 3, **options)[0, 0], responses, atol=1e-8)
    np.testing.assert_allclose(jvar.irf(drifting(), 3, exog="oil", **options)[0, 0], psi @ paths[at, :, 4:5])
    squares = np.cumsum(responses**2, axis=0)
    shares = jvar.fevd(drifting(), 4, **options)[0, 0]
    np.testing.assert_allclose(shares, squares / squares.sum(axis=2, keepdims=True), atol=1e-8)


def test_the_sources_sum_to_the_data_and_a_counterfactual_is_history_with_other_shocks():
    (_, data, covariance), options = last_draw(), {"draws": [19], "identify": jvar.Recursive()}
    parts = jvar.historical_decomposition(drifting(), **options)
    np.testing.assert_allclose(parts.sum("source")[0, 0], data[2:])
    wanted = history().iloc[15:18, :1] + 1
    other = jvar.counterfactual(drifting(), wanted, shocks="a", **options).to_numpy()[0, 0]
    change = np.linalg.solve(
        np.linalg.cholesky(covariance), (residuals(np.vstack([data[:2], other])) - residuals(data)).T
    )
    np.testing.assert_allclose(other[13:16, :1], wanted)
    np.testing.assert_array_equal(np.argwhere(np.abs(change) > 1e-6), [[0, 13], [0, 14], [0, 15]])


@pytest.mark.slow
def test_forecasts_and_scores_continue_the_drift():
    fit, (paths, data, covariance), rng = drifting(), last_draw(), np.random.default_rng(1)
    sd, centre = (fit.posterior[name].to_numpy()[0, -1] for name in ("drift_sd", "drift_centre"))
    options = {"exog": EXOG, "draws": [19] * COPIES}
    found = jvar.forecast(fit, 4, **options).to_numpy()[0]
    moved, lagged = np.zeros((20_000, 2, 6)), np.tile(regressors(data)[-1, :4], (20_000, 1))
    for step in range(4):
        x = np.hstack([lagged, np.tile([EXOG["oil"].iloc[40 + step], 1], (20_000, 1))])
        moved += sd * rng.standard_normal(moved.shape)
        values = x @ paths[-1].T + np.einsum("nik,nk->ni", moved, x - centre)
        values += rng.multivariate_normal([0, 0], covariance, 20_000)
        lagged = np.hstack([values, lagged[:, :2]])
        assert (stats.ks_2samp(found[:, step], values).pvalue > 1e-4).all()
    np.testing.assert_array_equal(jvar.forecast(fit, 2, **options)[0], found[:, :2])

    x = regressors(data)[-1]
    mean, added = paths[-1] @ x, np.diag(sd**2 @ (x - centre) ** 2)
    exact, held = (stats.multivariate_normal(mean, covariance + one).logpdf(mean) for one in (added, 0))
    # A draw's density is at most exp(held), which bounds the Monte Carlo error.
    error = np.sqrt(np.expm1(held - exact) / COPIES)
    assert abs(jvar.log_score(fit, mean, paths=1, **options).item() - exact) < 4 * error < held - exact


def test_a_scenario_is_met_in_the_future_and_on_the_ragged_edge():
    conditions = {"a": {"2010Q3": 9.0}, "b": {"2009Q3": 20.0}}
    paths = jvar.forecast(drifting(), 4, conditions=conditions, exog=EXOG)
    np.testing.assert_allclose(paths.sel(time="2010Q3", series="a"), 9.0)
    np.testing.assert_allclose(paths["nowcast 2009Q3"].sel(series="b"), 20.0)


@pytest.mark.parametrize("late", [False, True])
def test_the_ragged_edge_has_the_mean_that_its_dates_coefficients_give(late):
    fit, (_, data, covariance) = select_draws(drifting(), [19]), last_draw()
    batch, free = next(batches(fit)), history().isna().to_numpy()[-4:]
    view = Tail(MODEL, panel_of(fit), late_records(fit, batch, 36), data[None, 34:]) if late else batch.view
    weighed = LatentCells(view, free, np.zeros((0, 2))).given(view)
    precision = weighed.precision(view.residuals[:, -4:, None])

    def white(shift):
        moved = data.copy()
        moved[-2:, 1] += shift
        return np.linalg.solve(np.linalg.cholesky(covariance), residuals(moved).T).ravel()

    slopes = np.column_stack([white(one) - white(0) for one in np.eye(2)])
    np.testing.assert_allclose(
        precision.shift(precision.centre).ravel(), np.linalg.lstsq(slopes, -white(0))[0], 1e-5
    )


def test_what_would_hold_the_coefficients_is_refused():
    for analysis in (jvar.update, functools.partial(jvar.news, series="b", date="2009Q4")):
        with pytest.raises(ValueError, match="fit again with init"):
            analysis(drifting(), history().fillna(0), exog=EXOG)


def test_a_store_resumes_and_gives_the_same_paths(tmp_path):
    jvar.fit(MODEL, history(), draws=8, store=tmp_path / "run", **SETTINGS)
    jvar.fit(MODEL, history(), draws=20, store=tmp_path / "run", **SETTINGS)
    loaded = jvar.load(tmp_path / "run")
    assert loaded.model == MODEL
    assert jvar.coefficient_paths(loaded).identical(jvar.coefficient_paths(drifting()))


def test_the_plot_shows_the_chosen_paths():
    (ax,) = jvar.plot.drift(drifting(), "b", regressors="a.L2").axes
    paths = jvar.coefficient_paths(drifting(), series="b", regressors="a.L2")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), paths.median(["chain", "draw"]).squeeze())
    assert ("drift", "a") in jvar.diagnose(drifting()).table.index


@pytest.mark.slow
@pytest.mark.parametrize("refit", [1, 2])
def test_a_backtest_scores_as_separate_fits_do(refit):
    """With `refit=2` the second origin cannot be an update, and is fitted too."""
    model = jvar.VAR(1, prior=jvar.Normal(0.5), errors=jvar.Wishart(), prior_mean=0, drift=jvar.Drift(0.5))
    data, settings = history().iloc[:38].interpolate(), {"draws": 3000, "burn": 200, "chains": 1}
    result = jvar.backtest({"drift": model}, data, start=DATES[36], refit=refit, **settings)
    scores = [
        jvar.log_score(jvar.fit(model, data[:end], **settings), data[end : end + 1]).item()
        for end in (36, 37)
    ]
    found = result.sel(model="drift", horizon=1)
    assert (np.abs(found["joint_log_score"] - scores) < 4 * 2**0.5 * found["joint_log_score_mcse"]).all()
    assert found["burn"].to_numpy().tolist() == [200, 20]
