"""A draw's random numbers depend on the seed, its chain and its number, and on nothing else."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jvar
from jvar.forecasting.nowcasts import ragged_edge
from jvar.results import batches
from jvar.structural import cone
from tests.forecasting.models import (
    FUTURE,
    TAILS,
    assert_gaussian_moments,
    conditioned,
    dense_moments,
    gaussian_fit,
    level_fit,
    levels,
    volatile_fit,
)

CONDITIONS = [jvar.Condition("a", FUTURE[2], 1.0), jvar.Condition("b", FUTURE[1], 0.5, sd=0.3)]
ACTUAL = pd.DataFrame(0.5, FUTURE[:6], ["a", "b", "c"])


def assert_same(one, other):
    xr.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("tails", TAILS)
@pytest.mark.parametrize("conditions", [None, CONDITIONS], ids=["free", "scenario"])
def test_a_path_is_the_same_whatever_the_horizon_series_draws_paths_and_batches(
    monkeypatch, tails, conditions
):
    fit = volatile_fit(tails, draws=12, chains=2)

    def paths(horizon=8, **options):
        return jvar.forecast(fit, horizon, conditions=conditions, **options)

    whole, several = paths(), paths(paths=3)
    assert_same(paths(4), whole.isel(time=slice(4)))
    assert_same(paths(series="c"), whole.sel(series=["c"]))
    assert_same(paths(draws=[5]), whole.sel(draw=[5]))
    assert_same(paths(draws=3), whole.sel(draw=[3, 7, 11]))
    assert_same(paths(4, draws=[5], paths=3), several.sel(draw=[15, 16, 17]).isel(time=slice(4)))
    np.testing.assert_allclose(several[:, ::3], whole)
    second = dataclasses.replace(fit, posterior=fit.posterior.isel(chain=[1]))
    assert_same(jvar.forecast(second, 8, conditions=conditions), whole.sel(chain=[1]))
    monkeypatch.setattr(batches, "_BATCH_BYTES", 1)
    assert_same(paths(paths=3), several)


def test_equal_draws_get_different_paths_even_under_one_label():
    fit = volatile_fit(draws=6, chains=2)
    values = [jvar.forecast(fit, 1, seed=seed, draws=[5, 5, 2, 5], paths=2) for seed in (0, 1)]
    assert len(np.unique(values)) == np.size(values)
    np.testing.assert_allclose(values[0][:, 0], jvar.forecast(fit, 1)[:, 5])


@pytest.mark.filterwarnings("ignore:The scores of")
@pytest.mark.parametrize("tails", TAILS)
def test_a_score_is_the_mean_of_its_draws_own_whatever_the_horizon_and_batches(monkeypatch, tails):
    fit = volatile_fit(tails, draws=5)
    whole = jvar.log_score(fit, ACTUAL, paths=3)
    np.testing.assert_allclose(jvar.log_score(fit, ACTUAL[:2], paths=3), whole[:2])
    single = [jvar.log_score(fit, ACTUAL, paths=3, draws=[draw]) for draw in range(5)]
    assert np.ptp(single, axis=0).min() > 1e-3
    np.testing.assert_allclose(np.log(np.exp(single).mean(axis=0)), whole)
    monkeypatch.setattr(batches, "_BATCH_BYTES", 1)
    np.testing.assert_allclose(jvar.log_score(fit, ACTUAL, paths=3), whole)


def test_a_draws_bootstrap_is_its_own(monkeypatch):
    fit = gaussian_fit(draws=8, chains=2)
    proxy = jvar.Proxy(jvar.residuals(fit)[0, 0, :, 0].to_series(), target="a")
    whole = jvar.irf(fit, 2, identify=proxy)
    assert len(np.unique(whole[:, :, 0, 1])) == 16
    assert_same(jvar.irf(fit, 2, identify=proxy, draws=[5]), whole.sel(draw=[5]))
    monkeypatch.setattr(batches, "_BATCH_BYTES", 1)
    assert_same(jvar.irf(fit, 2, identify=proxy), whole)


@pytest.mark.parametrize("correlation", [0.0, 0.9995], ids=["easy", "hard"])
def test_a_draws_rotation_depends_on_no_batch_and_no_block_of_tries(monkeypatch, correlation):
    covariance = np.array([[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]])
    fit = gaussian_fit(draws=10, chains=2, covariance=covariance)
    signs = jvar.Signs({"s": {"a": "+", "b": "-"}, "t": {"a": "+", "c": "+"}})
    whole = jvar.irf(fit, 2, identify=signs)
    source = int(whole["source_draw"][0, 0])
    alone = dataclasses.replace(fit, posterior=fit.posterior.isel(chain=[0]))
    np.testing.assert_allclose(jvar.irf(alone, 2, identify=signs, draws=[source])[0, 0], whole[0, 0])
    monkeypatch.setattr(batches, "_BATCH_BYTES", 1)
    monkeypatch.setattr(cone, "_BLOCK_NUMBERS", 150)
    again = jvar.irf(fit, 2, identify=signs)
    assert_same(again, whole)
    assert again.attrs == pytest.approx(whole.attrs)


@pytest.mark.parametrize("sd", [None, 0.0, 0.7])
def test_the_paths_of_one_draw_are_independent_draws_of_its_forecast(sd):
    fit = gaussian_fit(draws=2)
    mean, covariance = dense_moments(fit, 3)
    if sd is not None:
        mean, covariance = conditioned(mean, covariance, np.eye(9)[[6]], np.array([1.0]), sd)
    conditions = None if sd is None else jvar.Condition("a", FUTURE[2], 1.0, sd=sd)
    assert_gaussian_moments(
        jvar.forecast(fit, 3, conditions=conditions, paths=2000)[0, :2000], mean, covariance
    )


def test_each_path_has_its_own_future_volatility():
    sizes = np.log(
        abs(jvar.forecast(volatile_fit(draws=4000, sigma=np.full(4, 3.0)), 3, paths=2)[0, :, 2, 0])
    )
    assert abs(np.corrcoef(sizes[::2], sizes[1::2])[0, 1]) < 5 / np.sqrt(4000)


def ragged_fit():
    data = levels()
    data.iloc[-2:, 0] = np.nan
    return level_fit("logdiff", data, draws=50)


def test_a_draws_paths_are_consecutive_and_continue_its_own_nowcast():
    fit = ragged_fit()
    changes, level = (jvar.forecast(fit, 2, paths=4, units=unit)[0, :, 0, 0] for unit in ("model", "level"))
    assert level["draw"].values.tolist() == list(range(200))
    last = jvar.imputed(fit, units="level")[0, :, -1, 0].to_numpy()
    np.testing.assert_allclose(level / np.exp(changes), last.repeat(4))


def test_tables_tilts_nowcasts_and_plots_take_several_paths_for_each_draw():
    fit = ragged_fit()
    paths = jvar.forecast(fit, 3, paths=20, draws=slice(10), units="level")
    values = paths[0, :, :, 0].to_numpy()
    np.testing.assert_allclose(jvar.quantile_table(paths).loc["a", "50%"], np.median(values, axis=0))
    np.testing.assert_allclose(jvar.probability(paths, above={"a": 110}), (values > 110).mean(axis=0))
    target = np.quantile(values[:, 0], 0.55)
    tilted = jvar.tilt(paths, {"a": {FUTURE[0]: target}})
    assert tilted.weights[0].to_numpy() @ values[:, 0] == pytest.approx(target)
    nowcast = jvar.imputed(fit, units="level", series="a")[:, :10, -2:]
    for one in (paths, tilted.paths):
        np.testing.assert_allclose(ragged_edge(fit, one)["a"], nowcast)
    for figure in (jvar.plot.fan(fit, paths), jvar.plot.scenario(fit, tilted.paths, paths)):
        (circles,) = [line for line in figure.axes[0].lines if line.get_marker() == "o"]
        np.testing.assert_allclose(circles.get_ydata(), np.median(nowcast[0, :, :, 0], axis=0))


@pytest.mark.parametrize(
    ("paths", "message"), [(0, "paths must be"), (1.5, "paths must be"), (10**12, "fewer paths")]
)
def test_an_impossible_number_of_paths_is_refused(paths, message):
    with pytest.raises(ValueError, match=message):
        jvar.forecast(gaussian_fit(draws=2), 3, paths=paths)
