"""Backtests in reporting units, of models with transformations of their own."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from scipy import integrate, stats

import jvar
from jvar.data.transforms import forward
from jvar.evaluation import execution
from jvar.evaluation.benchmarks import _DRAWS
from jvar.evaluation.measures import Link, Measures, Reporting
from jvar.evaluation.tally import Tally
from jvar.forecasting.predictive import Components, Outcomes, components, filtered
from jvar.results.batches import batches
from tests.evaluation.results import quiet
from tests.fits import given_fit
from tests.forecasting import models

pytestmark = pytest.mark.filterwarnings("ignore:.*these series")

LEVELS = models.levels() ** 5
SCORES = ["joint_log_score", "log_score", "crps", "pit", "error", "forecast", "forecast_sd"]
DRIFT = jvar.RandomWalk(drift=True)


def scores_of(fit, transform, unit, actual):
    """The scores of a fit's first two series, as a window would tally them."""
    names = ["b", "a"]
    reporting = Reporting(LEVELS[names], dict.fromkeys(names, transform), dict.fromkeys(names, unit))
    measures, steps = Measures(reporting, names, fit.data, len(actual)), np.arange(len(actual))
    outcomes = Outcomes(reporting.link.gaussian(actual), steps, np.array([1, 0]), list("123456"), measures)
    tally = Tally(actual, 1, reporting.link)
    for batch in batches(fit):
        tally.add(0, components(batch.view, batch.streams(0), outcomes, np.zeros((len(actual), 0)), 2))
    return tally.scores()


def same_process(logged, draws=5):
    """A VAR(1) in differences, and the VAR(2) in levels that it implies."""
    size, base = (0.03, "log") if logged else (1e8, "level")
    slopes, intercept = np.split(models.coefficients(1) * [1, 1, 1, size], [3], axis=1)
    shared = {"draws": draws, "covariance": size**2 * models.COVARIANCE}
    changes = "logdiff" if logged else "diff"
    in_levels = np.hstack([np.eye(3) + slopes, -slopes, intercept])
    return {
        changes: given_fit(LEVELS, 1, transforms=changes, coef=np.hstack([slopes, intercept]), **shared),
        base: given_fit(LEVELS, 2, transforms=base, coef=in_levels, **shared),
    }


@pytest.mark.filterwarnings("ignore:Some paths")
@pytest.mark.parametrize(
    ("logged", "unit"),
    [(True, "level"), (True, "annualized"), (True, "yoy"), (False, "level"), (False, "change")],
)
def test_a_levels_model_and_a_growth_model_of_one_process_have_the_scores_of_its_simulated_paths(
    logged, unit
):
    fits = same_process(logged)
    paths = jvar.forecast(next(iter(same_process(logged, 40_000).values())), 6, units=unit, series=["b", "a"])
    paths = paths.to_numpy()[0]
    actual = np.quantile(paths, 0.8, axis=0)
    growth, levels = (scores_of(fit, transform, unit, actual) for transform, fit in fits.items())
    for name in SCORES:
        np.testing.assert_allclose(levels[name], growth[name], rtol=1e-8, err_msg=name)
    np.testing.assert_allclose(growth["pit"], 0.8, atol=5 * np.sqrt(0.16 / len(paths)))
    influence = np.abs(paths - actual) - np.abs(paths - paths[::-1]) / 2
    assert (
        np.abs(growth["crps"] - influence.mean(axis=0)) < 5 * influence.std(axis=0) * np.sqrt(2 / len(paths))
    ).all()
    # The share of paths in a small box around the actual values is the density times the box's volume.
    for name, width, axis in ("log_score", 0.1, ()), ("joint_log_score", 0.2, 2):
        half = width * paths.std(axis=0)
        count = np.all(np.abs(paths - actual) < half, axis=axis).sum(axis=0)
        volume = np.prod(2 * half[None], axis=axis)[0]
        assert (np.abs(np.log(count / len(paths) / volume) - growth[name]) < 5 / np.sqrt(count)).all()


@pytest.mark.quick
def test_the_same_process_gets_the_same_scores_through_a_backtest_with_gaps(monkeypatch):
    def draw(model, *_):
        coef = [0.4, 0.01] if model.lags == 1 else [1.4, -0.4, 0.01]
        return np.tile(coef, (_DRAWS, 1)), np.full(_DRAWS, 0.003)

    monkeypatch.setattr(jvar.AR, "_draw", draw)
    data = LEVELS[["a", "b"]].copy()
    data.iloc[-6:-4, 0] = np.nan
    result = jvar.backtest(
        {"growth": jvar.AR(1), "levels": jvar.AR(2)},
        data,
        start="2008Q3",
        end="2009Q1",
        horizon=4,
        transforms={"growth": "logdiff", "levels": {"a": "log", "b": "log"}},
        units={"a": "level", "b": "yoy"},
    )
    for name in SCORES:
        np.testing.assert_allclose(result[name][0], result[name][1], rtol=1e-8, err_msg=name)
    assert result["log_score"].sel(series="a").notnull().sum() == 18
    np.testing.assert_allclose(result["actual"][:, 0, 1], 100 * data["b"].pct_change(4)["2008Q3":"2009Q1"])
    assert jvar.compare(result).loc[("b", 1, "levels"), "units"] == "% year on year"


def test_levels_are_summed_from_the_first_one_after_a_gap(monkeypatch):
    monkeypatch.setattr(jvar.AR, "_draw", lambda *_: (np.tile([0.5, 0.0], (_DRAWS, 1)), np.ones(_DRAWS)))
    data = models.noise()[["a"]].cumsum()
    data.iloc[-3] = np.nan
    result = jvar.backtest(
        {"ar": jvar.AR(1)}, data, start="2009Q4", transforms="diff", units="level"
    ).squeeze()
    level = data["a"].to_numpy()
    assert result["forecast"] == pytest.approx(level[-2] + (level[-4] - level[-5]) / 8)
    assert result["forecast_sd"] ** 2 == pytest.approx(1 + 1 / 4 + 1 / 16)


@pytest.mark.slow
def test_sampled_models_of_one_process_agree_in_a_backtest():
    walk = {"prior": jvar.Fixed(), "errors": jvar.Wishart(), "standardize": False}
    data = LEVELS[["a", "b"]] ** 10
    data.iloc[-4, 0] = np.nan
    result = quiet(
        {"growth": jvar.VAR(1, prior_mean=0, **walk), "levels": jvar.VAR(2, prior_mean=1, **walk)},
        data,
        start="2009Q2",
        end="2009Q2",
        horizon=3,
        draws=2000,
        transforms={"a": "logdiff", "b": "logdiff", "levels": "log"},
        units={"a": "level", "b": "annualized"},
    )
    for name in "joint_log_score", "log_score", "crps", "pit":
        error = np.hypot(*result[f"{name}_mcse"].to_numpy())
        np.testing.assert_array_less(np.abs(result[name][0] - result[name][1]), 5 * error, err_msg=name)


def test_a_random_walk_with_drift_in_logarithms_forecasts_levels_with_a_log_student_t():
    options = {"start": "2009Q1", "end": "2009Q1", "horizon": 4, "transforms": "log", "units": "level"}
    result = jvar.backtest({"drift": DRIFT}, LEVELS[["a"]], **options).squeeze()
    logs, steps = np.log(LEVELS["a"].to_numpy()), np.arange(1, 5)
    change = np.diff(logs[:-4])
    scale = change.std(ddof=1) * np.sqrt(steps + steps**2 / len(change))
    exact = stats.t(len(change) - 1, logs[-5] + steps * change.mean(), scale)
    assert (
        abs(result["log_score"] - exact.logpdf(logs[-4:]) + logs[-4:]) < 5 * result["log_score_mcse"]
    ).all()
    assert (abs(result["pit"] - exact.cdf(logs[-4:])) < 5 * result["pit_mcse"]).all()
    assert (abs(result["forecast"] - np.exp(exact.mean())) < 5 * result["error_mcse"]).all()


def growth_tally(mean, sd, actual):
    tally = Tally(np.array([[actual]]), 20, Link(np.array([True]), np.array([100.0]), np.array([100.0])))
    for segment, part in enumerate(np.split(np.arange(len(mean)), 20)):
        variance = sd[None, part, None, None] ** 2
        tally.add(segment, Components(mean[part, None, None], variance, np.zeros((len(part), 1))))
    return {name: values.item() for name, values in tally.scores().items()}


def test_the_crps_of_a_growth_rate_is_the_log_normals():
    exact = 100 * scoringrules.crps_lognormal(1.3, 0.1, 0.8)
    assert growth_tally(np.full(20, 0.1), np.full(20, 0.8), 30.0)["crps"] == pytest.approx(exact)


def test_a_few_wild_components_do_not_drown_the_crps_of_a_growth_rate():
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(0.02, 0.02, 4000), np.where(rng.random(4000) < 0.02, 3, 0.03)
    mean[7] = 60
    grid = np.sinh(np.linspace(-8.5, 8.5, 2000)) / 100
    below = stats.norm.cdf(grid[:, None], mean[mean < 60], sd[mean < 60]).mean(axis=1)
    exact = 100 * integrate.trapezoid((below - (grid > 0)) ** 2 * np.exp(grid), grid)
    scores = growth_tally(mean, sd, 0.0)
    assert abs(scores["crps"] - exact) < 5 * scores["crps_mcse"] < exact


def test_sums_of_responses_follow_each_steps_own_coefficients():
    responses, weights = (
        np.random.default_rng(0).normal(size=(1, 3, 3, 1, 1)),
        np.array([[1.0], [2.0], [3.0]]),
    )
    one = responses.squeeze()
    assert filtered(responses, weights).squeeze()[2, 2] == pytest.approx(
        one[2, 2] + 2 * one[1, 1] + 3 * one[0, 0]
    )


@pytest.mark.parametrize("transform", ["diff2", "logdiff2"])
def test_a_random_walk_in_second_differences_is_summed_twice(transform):
    options = {"start": "2009Q1", "end": "2009Q1", "horizon": 3, "transforms": transform, "units": "level"}
    result = jvar.backtest({"walk": jvar.RandomWalk()}, LEVELS[["a"]], **options).squeeze()
    path = np.append(LEVELS["a"][:-4], result["forecast"])
    np.testing.assert_allclose(forward(path, transform)[-3:], forward(path, transform)[-4])
    sd = result["forecast_sd"] / (result["forecast"] if transform == "logdiff2" else 1)
    np.testing.assert_allclose((sd / sd[0]) ** 2, np.cumsum(np.square([1, 3, 6])))


def test_later_levels_do_not_reach_a_forecast():
    options = {"start": "2008Q1", "transforms": "logdiff", "units": "yoy", "horizon": 2}
    changed = LEVELS * np.where(LEVELS.index >= "2008Q3", 1.1, 1)[:, None]
    one, other = (quiet({"ar": jvar.AR(1)}, data, **options)["forecast"] for data in (LEVELS, changed))
    assert (one == other).all(["model", "horizon", "series"]).to_numpy().tolist() == [True] * 3 + [False] * 5


def test_a_store_knows_its_units_and_each_models_transformations(tmp_path, monkeypatch):
    def run(models, transforms, units="annualized"):
        return quiet(models, LEVELS, start="2009Q3", transforms=transforms, units=units, store=tmp_path / "s")

    first, ran, run_window = run({"a log": DRIFT}, "log"), [], execution.run_window
    monkeypatch.setattr(
        execution, "run_window", lambda one, before: ran.append(one.name) or run_window(one, before)
    )
    both = run({"growth": DRIFT, "a log": DRIFT}, {"a log": "log", "growth": "logdiff"})
    assert ran == ["growth"] * 2
    xr.testing.assert_equal(both.sel(model=["a log"]), first)
    for other in "yoy", None:
        with pytest.raises(ValueError, match=r"holds a backtest with units=\{'a': 'annualized'"):
            run({"a log": DRIFT}, "log", other)


@pytest.mark.parametrize(
    ("transforms", "units", "message"),
    [
        ({"one": "log"}, None, "\"log\" in 'one'.*cannot be compared.*units="),
        (None, "level", "does not know its levels"),
        ({"one": "log"}, "yoy", "model 'two' has no density.*\"logdiff\""),
        ("logdiff", "change", "among the units model, level, annualized, yoy"),
        ("pctdiff", "level", "pctdiff"),
        ("log", "q4q4", "calendar years"),
        ("log", {"z": "level"}, "'z' is not among"),
        ({"onne": {"a": "log"}}, "level", "did you mean one"),
        ({"one": {"z": "log"}}, "level", "names z"),
    ],
)
def test_scores_that_could_not_be_compared_are_refused(transforms, units, message):
    with pytest.raises(ValueError, match=message):
        jvar.backtest(
            {"one": DRIFT, "two": DRIFT}, LEVELS, start="2009Q4", transforms=transforms, units=units
        )


def test_a_straight_line_has_no_drifting_forecast():
    with pytest.raises(ValueError, match="straight line"):
        jvar.backtest({"drift": DRIFT}, pd.DataFrame({"a": np.arange(40) / 10}, LEVELS.index), start="2009Q4")
