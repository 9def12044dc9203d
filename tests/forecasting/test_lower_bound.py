"""Analyses of a fit with a lower bound, whose draws are given, against closed forms and plain simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.cli.nowcast import _news_text
from jvar.cli.printing import print_by_series
from jvar.evaluation.tally import Tally
from jvar.fitting.verdict import _of_movement
from jvar.forecasting.predictive import Components
from jvar.forecasting.tables import MCSE
from jvar.results.in_sample import log_likelihood
from jvar.structural.measures import labels_of
from tests.fits import given_fit

LAGS, INTERCEPT = np.array([[0.9, 0.1], [0.3, 0.5]]), np.array([0.1, 0.2])
COVARIANCE = np.array([[0.25, 0.15], [0.15, 0.36]])
SHADOW, LAST = [-0.4, -0.3], np.array([-0.3, 1.0])
MEAN = LAGS @ LAST + INTERCEPT
DRAWS = 4000


def history():
    values = 1 + np.abs(np.random.default_rng(0).normal(size=(24, 2)))
    values[-2:] = [[0.25, 1.2], [0.1, 1.0]]
    return pd.DataFrame(values, pd.period_range("2014Q1", periods=24, freq="Q"), pd.Index(["rate", "long"]))


def bounded(data=None, draws=DRAWS, bounds=None, **values):
    return given_fit(
        history() if data is None else data,
        1,
        draws=draws,
        transforms="level",
        lower_bound=bounds or {"rate": 0.25},
        coef=np.column_stack([LAGS, INTERCEPT]),
        covariance=COVARIANCE,
        **{"shadow": SHADOW} | values,
    )


def simulated(horizon, count=400_000):
    rng, paths = np.random.default_rng(1), [np.tile(LAST, (count, 1))]
    for _ in range(horizon):
        paths.append(paths[-1] @ LAGS.T + INTERCEPT + rng.multivariate_normal([0, 0], COVARIANCE, count))
    return np.stack(paths[1:], axis=1)


def assert_alike(found, expected):
    found, expected = (np.reshape(one, (len(one), -1)) for one in (found, expected))
    for one, other in zip(found.T, expected.T, strict=True):
        assert stats.ks_2samp(one.round(7), other.round(7)).pvalue > 1e-4


def test_a_forecast_continues_the_shadow_and_censors_it_in_every_unit():
    fit = bounded()
    shadow, paths = (jvar.forecast(fit, 4, shadow=shadow)[0].to_numpy() for shadow in (True, False))
    assert_alike(shadow, simulated(4, 20_000))
    np.testing.assert_array_equal(paths, np.maximum(shadow, [0.25, -np.inf]))
    for values, last, options in ((paths, 0.1, {}), (shadow, SHADOW[-1], {"shadow": True})):
        changes = jvar.forecast(fit, 4, units="change", series="rate", **options)[0, ..., 0]
        np.testing.assert_allclose(changes, np.diff(values[..., 0], prepend=last), atol=1e-12)
    np.testing.assert_allclose(
        jvar.forecast(fit, 4, frequency="Y", units="level")[0, :, 0], paths.mean(axis=1)
    )


def test_a_nowcast_is_censored_and_published_values_stay():
    data = history()
    data.iloc[-1, 0] = np.nan
    fit = bounded(data, draws=2, shadow=[-0.4], missing=[[[-1.0], [0.6]]])
    np.testing.assert_allclose(jvar.imputed(fit)[0, :, -2:, 0], [[0.25, 0.25], [0.25, 0.6]])
    np.testing.assert_allclose(jvar.shadow_rate(fit)[0, :, -2:, 0], [[-0.4, -1.0], [-0.4, 0.6]])
    moved = jvar.forecast(fit, 2, conditions={"rate": {"2019Q4": 0.25}}, paths=50)
    np.testing.assert_allclose(
        jvar.forecast_table(fit, moved)
        .loc["rate"]
        .iloc[0]
        .filter(like="%")
        .astype(float)
        .agg(["min", "max"]),
        0.25,
    )
    assert jvar.imputed(bounded(draws=1))[0, 0, -1, 0] == 0.1


def test_a_condition_at_the_bound_says_that_the_shadow_is_under_it():
    fit, free = bounded(), simulated(3)
    kept = free[(free[:, :2, 0] <= 0.25).all(axis=1)]
    for conditions in (
        {"rate": {"2020Q1": 0.25, "2020Q2": 0.25}},
        jvar.Condition("rate", ("2019Q3", "2020Q2"), 0.25),
    ):
        assert_alike(jvar.forecast(fit, 3, conditions=conditions, shadow=True)[0].to_numpy(), kept)
    low = jvar.forecast(fit, 3, conditions=jvar.Condition("rate", "2020Q2", above=0, below=0.5), shadow=True)
    assert_alike(low[0].to_numpy(), free[free[:, 1, 0] <= 0.5])
    np.testing.assert_allclose(jvar.forecast(fit, 3, conditions={"rate": {"2020Q2": 0.5}})[0, :, 1, 0], 0.5)
    average = jvar.forecast(fit, 3, conditions=jvar.Condition("rate", ("2020Q2", "2020Q3"), 2.0))
    np.testing.assert_allclose(average[0, :, 1:, 0].mean("time"), 2.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": {"rate": {"2020Q1": 0.1}}}, "under its lower bound of 0.25"),
        ({"conditions": jvar.Condition("rate", "2020Q1", 0.5, sd=0.2)}, "cannot be weighed"),
        ({"conditions": jvar.Condition("rate", ("2020Q1", "2020Q4"), 0.4)}, "only for the shadow"),
        ({"conditions": jvar.Condition("long - rate", "2020Q1", 1.0)}, "only for the shadow"),
        ({"conditions": jvar.Condition("rate", "2020Q1", -0.5, units="change")}, "only for the shadow"),
        ({"conditions": jvar.Condition("rate", "2020Q1", 0.15, units="change")}, "only for the shadow"),
        ({"conditions": jvar.Condition("rate", ("2019Q1", "2020Q4"), 0.25)}, "published above"),
        ({"shadow": True, "frequency": "Y"}, "dates of the data"),
    ],
)
def test_a_forecast_that_the_bound_would_make_wrong_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jvar.forecast(bounded(draws=100), 4, **options)


def with_rate_at_the_bound(long, mean):
    slope = COVARIANCE[0, 1] / COVARIANCE[1, 1]
    given = stats.norm(
        mean[0] + slope * (long - mean[1]), np.sqrt(COVARIANCE[0, 0] - slope * COVARIANCE[0, 1])
    )
    return stats.norm(mean[1], np.sqrt(COVARIANCE[1, 1])).logpdf(long) + given.logcdf(0.25)


def test_an_outcome_at_the_bound_scores_its_probability_given_the_others():
    fit, normal = bounded(draws=1), stats.multivariate_normal(MEAN, COVARIANCE)
    for rate in (0.25, 0.05):
        assert jvar.log_score(fit, [rate, 1.5]).item() == pytest.approx(with_rate_at_the_bound(1.5, MEAN))
    assert jvar.log_score(fit, [0.3, 1.5]).item() == pytest.approx(normal.logpdf([0.3, 1.5]))
    assert jvar.log_score(fit, [0.1], series="rate").item() == pytest.approx(
        stats.norm(MEAN[0], 0.5).logcdf(0.25)
    )
    both = bounded(draws=200, bounds={"rate": 0.25, "long": 0.4})
    # Each of the 200 × 32 × 16 simulated probabilities varies by less than its mean.
    assert jvar.log_score(both, [0.0, 0.0]).item() == pytest.approx(
        np.log(normal.cdf([0.25, 0.4])), abs=0.012
    )
    before = LAGS @ [SHADOW[0], 1.2] + INTERCEPT
    assert log_likelihood(fit)[0, 0, -1] == pytest.approx(with_rate_at_the_bound(1.0, before))


def test_a_backtests_scores_are_those_of_the_censored_mixture():
    rng, actual = np.random.default_rng(0), np.array([[0.1], [0.9]])
    means, variances = np.array([-0.5, 0.6]), np.array([1.0, 0.09])
    tally = Tally(actual, 1, floors=np.array([0.25]))
    # Each group is paired with the next, so these pair every component with every other.
    for order in ([0, 0, 1, 1], [0, 1, 0, 1]):
        mean, variance = (np.tile(one[order, None, None], (1, 2, 1)) for one in (means, variances))
        tally.add(0, Components(mean, variance[None], np.zeros((4, 2))))
    scores = {name: values.ravel() for name, values in tally.scores().items()}
    draws = np.maximum(rng.normal(means, np.sqrt(variances), (500_000, 2)).ravel(), 0.25)
    crps = np.abs(draws - actual).mean(axis=1) - np.abs(draws - rng.permutation(draws)).mean() / 2
    mass, components = np.mean(draws == 0.25), stats.norm(means, np.sqrt(variances))
    np.testing.assert_allclose(scores["crps"], crps, atol=2e-3)
    np.testing.assert_allclose(scores["error"], actual.ravel() - draws.mean(), atol=2e-3)
    np.testing.assert_allclose(scores["forecast_sd"], draws.std(), atol=2e-3)
    np.testing.assert_allclose(np.exp(scores["log_score"]), [mass, components.pdf(0.9).mean()], atol=2e-3)
    assert 0 < scores["pit"][0] < mass
    assert scores["pit"][1] == pytest.approx(np.mean(draws < 0.9), abs=2e-3)


def test_a_backtest_refuses_what_is_not_in_levels_and_warns_of_unlike_scores():
    models = {"var": bounded(draws=1).model, "ar": jvar.AR(1)}
    for options, message in (
        ({"transforms": "diff"}, "for the level"),
        ({"transforms": "level", "units": "change"}, "lower bound"),
    ):
        with pytest.raises(ValueError, match=message):
            jvar.backtest(models, history(), start="2019Q3", **options)
    with pytest.raises(UserWarning, match="do not share a lower bound on rate"), warnings.catch_warnings():
        warnings.filterwarnings("error", "The models do not share")
        jvar.backtest(models, history(), start="2019Q3")


def newer(*rows):
    data = history()
    return pd.concat(
        [data, pd.DataFrame(list(rows), pd.period_range("2020Q1", periods=len(rows), freq="Q"), data.columns)]
    )


def test_an_update_draws_new_shadows_under_the_bound():
    free = simulated(2)
    updated = jvar.update(bounded(), newer([0.1, np.nan], [0.2, np.nan]), rows=0)
    found = jvar.imputed(updated, shadow=True)[0].to_numpy()
    assert_alike(found[:, -2:], free[(free[..., 0] <= 0.25).all(axis=1)])
    np.testing.assert_allclose(found[:, -4:-2, 0], np.tile(SHADOW, (DRAWS, 1)))


def test_news_is_of_the_shadow_and_leaves_a_value_at_the_bound_to_the_rest():
    fit, data = bounded(), newer([0.1, 1.5])
    table = jvar.news(fit, data, series="long", date="2020Q2")
    assert table["kind"].tolist() == ["release", "rest"]
    slope = LAGS[1, 1] + LAGS[1, 0] * COVARIANCE[0, 1] / COVARIANCE[1, 1]
    assert table.loc[0, ["expected", "weight"]].tolist() == pytest.approx([MEAN[1], slope])
    for series in ("long", "rate"):
        means = jvar.news(fit, data, series=series, date="2020Q2").attrs
        for when, one, steps in (("before", fit, 2), ("after", jvar.update(fit, data), 1)):
            paths = jvar.forecast(one, steps, series=series, paths=10)[0, :, -1]
            assert means[when] == pytest.approx(float(paths.mean()), abs=0.025)


@pytest.mark.parametrize("bounds", [{"rate": 0.25}, None])
def test_news_says_what_its_rest_holds_under_a_bound(bounds):
    coef, data = np.column_stack([LAGS, INTERCEPT]), newer([np.nan, 1.5])
    fit = bounded(draws=20) if bounds else given_fit(history(), 1, draws=20, coef=coef, covariance=COVARIANCE)
    table = jvar.news(fit, data, series="rate", date="2020Q1")
    figures = (
        jvar.plot.news(table),
        jvar.plot.news({"today": table}),
        jvar.plot.forecast_change(jvar.forecast_change(fit, data, 1)),
    )
    for text in (_news_text(table), *(figure.get_supxlabel() for figure in figures)):
        assert ("what the bound hides" in text) == bool(bounds)


def test_the_verdict_says_that_it_is_the_shadow_that_could_move():
    movement = pd.Series({"rate": 1.5, "long": 0.5})
    (text,) = _of_movement(bounded(draws=1), movement, movement * 0 + 1)
    assert "1.5 for the shadow of rate, 0.5 for long" in text


def test_an_instrument_is_not_set_beside_the_residuals_of_shadows():
    fit = bounded(draws=2)
    instrument = jvar.residuals(fit, series="rate")[0, 0, :, 0].to_series()
    found, expected = (
        jvar.irf(fit, 0, identify=jvar.Proxy(one, target="rate")) for one in (instrument, instrument[:-2])
    )
    np.testing.assert_allclose(found, expected)


def test_the_past_is_split_and_rewritten_as_that_of_the_shadow():
    fit = bounded(draws=2)
    shadow = jvar.imputed(fit, shadow=True)[:, :, 1:]
    np.testing.assert_allclose(jvar.fitted(fit) + jvar.residuals(fit), shadow)
    np.testing.assert_allclose(jvar.historical_decomposition(fit, units="level").sum("source"), shadow)
    paths = jvar.counterfactual(fit, {"rate": {"2019Q3": 0.25}}, identify=jvar.Recursive(), shocks="rate")
    lift = 0.25 - SHADOW[0]
    effect = LAGS @ COVARIANCE[0] / COVARIANCE[0, 0] * lift
    np.testing.assert_allclose(paths[0, 0, -2:, 0], [0.25, SHADOW[1] + effect[0]])
    (as_it_was,) = (
        line for line in jvar.plot.counterfactual(fit, paths).axes[0].lines if line.get_label() == "shadow"
    )
    np.testing.assert_allclose(np.asarray(as_it_was.get_ydata())[-2:], SHADOW)


def test_structural_results_say_that_they_are_the_shadows():
    fit = bounded(draws=2)
    for result in (jvar.irf(fit, 2), jvar.fevd(fit, 2), jvar.historical_decomposition(fit, units="level")):
        assert labels_of(result) == ["shadow level", "level"]


def test_a_range_that_the_bound_always_meets_is_the_baseline():
    fit = bounded(draws=20)
    for dates in ("2020Q2", ("2020Q1", "2020Q3")):
        scenario = jvar.forecast(fit, 3, conditions=jvar.Condition("rate", dates, above=0))
        np.testing.assert_array_equal(scenario, jvar.forecast(fit, 3))
        assert not jvar.scenario_shocks(scenario).to_numpy().any()


def test_a_shadow_is_not_set_beside_a_censored_baseline():
    fit = bounded(draws=2)
    with pytest.raises(ValueError, match="same shadow="):
        jvar.scenario_table(jvar.forecast(fit, 2, shadow=True), jvar.forecast(fit, 2))


def test_the_screen_rounds_no_level_to_under_its_bound(capsys):
    index = pd.MultiIndex.from_product([["rate"], pd.period_range("2020Q1", periods=2, freq="Q")])
    table = pd.DataFrame(
        {"units": "level", "5%": [0.4, 1.4], f"5%{MCSE}": 0.3}, index.set_names(["series", "time"])
    )
    for bounds, printed in ((None, ["0", "1"]), ({"rate": 0.25}, ["0.25", "1"])):
        print_by_series(table, True, False, bounds)
        assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:4]] == printed


def test_a_sum_that_could_also_be_met_at_the_bound_gets_a_warning():
    condition = jvar.Condition("rate - long", "2020Q1", 4.0)
    with pytest.warns(UserWarning, match="leaves out the paths that would meet it at the bound"):
        paths = jvar.forecast(bounded(draws=20), 1, conditions=[condition])
    assert (paths.sel(series="rate") > 0.25).all()
