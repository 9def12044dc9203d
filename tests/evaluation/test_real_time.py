"""Backtests on vintages, and with series of lower frequency."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jvar
from jvar.data.vintages import side_by_side
from jvar.evaluation import execution
from jvar.evaluation.comparison import diebold_mariano
from jvar.evaluation.measures import Reporting
from jvar.evaluation.unpublished import Unpublished
from jvar.results.batches import batches
from tests.mixed import monthly_levels, publish

MODEL = jvar.VAR(2, errors=jvar.FactorSV(factors=1), prior=jvar.Normal(sd=0.3))
MODELS = {"ar": jvar.AR(1), "var": MODEL}
LEVELS = monthly_levels(126)
GDP = publish(LEVELS["gdp"], "Q", "mean", geometric=True)
DELAYS = {"jobs": 5, "sales": 15, "gdp": 28}


def log():
    """Each value comes out some days after its period, and is revised 30 days later."""
    rng, rows = np.random.default_rng(1), []
    for name, values in {"jobs": LEVELS["jobs"], "sales": LEVELS["sales"], "gdp": GDP}.items():
        for period, value in values.items():
            day = period.end_time.normalize() + pd.Timedelta(days=DELAYS[name])
            rows.append((name, str(period), day, value * np.exp(0.001 * rng.standard_normal())))
            rows.append((name, str(period), day + pd.Timedelta(days=30), value))
    return pd.DataFrame(rows, columns=["series", "date", "vintage", "value"])


def run(models=MODELS, data=None, **settings):
    settings = {
        "start": "2009-03-20",
        "end": "2009-07-10",
        "origins": "2W-FRI",
        "horizon": 2,
        "transforms": "logdiff",
        "aggregate": {"gdp": "mean"},
        "units": "annualized",
        "draws": 20,
        "burn": 30,
        "paths": 2,
    } | settings
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(effective draws|a few draws dominate)")
        return jvar.backtest(models, jvar.read_vintages(log()) if data is None else data, **settings)


reference = functools.cache(run)


def growth(levels, per_year=4):
    return 100 * ((levels / levels.shift()) ** per_year - 1)


def test_each_origin_forecasts_what_is_not_yet_published():
    result = reference()
    assert (result["failure"] == "").all() and np.isfinite(result["log_score"]).all()
    assert result["target"].sel(origin="2009-04-17").to_numpy().tolist() == [
        ["2009-04", "2009-04", "2009Q1"],
        ["2009-05", "2009-05", "2009Q2"],
    ]
    assert result["target"].sel(origin="2009-05-01", series="gdp", horizon=1) == "2009Q2"
    assert result["released"].sel(origin="2009-04-17", series="gdp", horizon=1) == pd.Timestamp("2009-04-28")
    burn = result["burn"].sel(model="var").to_series().dropna()
    assert burn.rename(lambda day: f"{day:%m-%d}").to_dict() == {"03-20": 30, "04-03": 3, "07-10": 3}


def test_outcomes_are_growth_within_the_first_release_or_the_latest():
    first = log().query("series == 'gdp' and date == '2009Q1'")["value"].iloc[0]
    expected = {"first": 100 * ((first / GDP["2008Q4"]) ** 4 - 1), "latest": growth(GDP)["2009Q1"]}
    for release, value in expected.items():
        cell = run({"ar": jvar.AR(1)}, release=release).sel(origin="2009-04-17", series="gdp", horizon=1)
        assert cell["actual"].item() == pytest.approx(value, rel=1e-9)
        assert (cell["forecast"] + cell["error"]).item() == pytest.approx(value, rel=1e-9)


def test_changing_later_vintages_leaves_a_nowcast_as_it_was_bit_for_bit():
    day, changed = pd.Timestamp("2009-04-17"), log()
    later = changed["vintage"] > day
    changed.loc[later, "value"] *= np.exp(0.01 * np.random.default_rng(2).standard_normal(later.sum()))
    # The very next day revises all history, and withdraws its first year. The last vintages never appear.
    history = changed.loc[~later].drop_duplicates(["series", "date"], keep="last")
    history = history.assign(vintage=day + pd.Timedelta(days=1), value=history["value"] * 1.5)
    history.loc[history["date"] < "2001", "value"] = np.nan
    changed.loc[later, "value"] *= 1.5
    changed = pd.concat([changed, history]).query("vintage < '2010-01-01'")
    other, names = run(data=jvar.read_vintages(changed)), ["forecast", "forecast_sd", "ess", "burn"]
    until, since = ({"origin": part} for part in (slice(None, day), slice(day + pd.Timedelta(days=1), None)))
    for name in names:
        np.testing.assert_array_equal(other[name].sel(until), reference()[name].sel(until))
    assert (other["forecast"].sel(since) != reference()["forecast"].sel(since)).all()
    # An update cannot follow a shorter history, so the model is fitted again.
    assert other["burn"].sel(model="var", origin="2009-05-01").notnull()


def test_a_benchmark_forecasts_a_series_at_its_own_frequency():
    cell = reference().sel(model="ar", origin="2009-06-12", series="gdp")
    own = np.log(GDP[:"2009Q1"]).diff().dropna().to_numpy()
    slope, intercept = np.polyfit(own[:-1], own[1:], 1)
    expected = 100 * np.expm1(4 * (intercept + slope * own[-1]))
    assert abs(cell["forecast"][0] - expected) < 4 * cell["error_mcse"][0]


@functools.cache
def small_fit(transform, how):
    published = {
        "jobs": LEVELS["jobs"][:"2009-04"],
        "sales": LEVELS["sales"][:"2009-02"],
        "gdp": publish(LEVELS["gdp"], "Q", how, geometric=transform.startswith("log"))[:"2008Q4"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = jvar.fit(
            jvar.VAR(2, errors=jvar.Wishart(), prior=jvar.Normal(sd=0.3)),
            side_by_side(published),
            transforms=transform,
            aggregate={"gdp": how},
            draws=2,
            burn=20,
            chains=1,
        )
    return fit, published


@pytest.mark.parametrize(
    ("transform", "how", "unit"),
    [
        ("logdiff", "mean", "annualized"),
        ("logdiff", "sum", "yoy"),
        ("logdiff", "mean", "model"),
        pytest.param("log", "sum", "level", marks=pytest.mark.slow),
        ("diff", "sum", "change"),
        pytest.param("logdiff2", "mean", "level", marks=pytest.mark.slow),
    ],
)
def test_a_draws_forecast_is_that_of_dense_gaussian_conditioning(transform, how, unit):
    fit, published = small_fit(transform, how)
    reporting = Reporting(pd.DataFrame(), fit.transforms, {"sales": unit, "gdp": unit})
    ahead, batch = np.tile([[1], [2], [3]], 2), next(batches(fit))
    # From January 2009 on, each value is a constant plus a matrix times the errors of 9 months.
    coef, sigma = fit.posterior["coef"][0, 0].to_numpy(), fit.posterior["covariance"][0, 0].to_numpy()
    rows = [np.column_stack([row, np.zeros((3, 27))]) for row in batch.view.data[0, :-4]]
    for month in range(9):
        shock = np.column_stack([coef[:, -1], np.eye(3, 27, 3 * month)])
        rows.append(coef[:, :3] @ rows[-1] + coef[:, 3:6] @ rows[-2] + shock)
    values, order = np.array(rows), {"log": 0, "logdiff2": 2}.get(transform, 1)
    seen = fit.data.notna().to_numpy()[-4:]
    known, errors = values[-9:-5][seen], np.kron(np.eye(9), sigma)
    gain = errors @ known[:, 1:].T @ np.linalg.inv(known[:, 1:] @ errors @ known[:, 1:].T)
    mean, errors = (
        gain @ (fit.data.to_numpy()[-4:][seen] - known[:, 0]),
        errors - gain @ known[:, 1:] @ errors,
    )
    quantities = []
    for column, name, width, per_year in ((1, "sales", 1, 12), (2, "gdp", 3, 4)):
        base = values[:, column]
        for _ in range(order):
            base = np.cumsum(base, axis=0)
        base = base[len(base) % width :].reshape(-1, width, 28).mean(axis=1)
        base = base[: -4 if width == 1 else None]
        # Summing differences leaves a polynomial free, which the last published values fix.
        given = np.log(published[name]) if transform.startswith("log") else published[name]
        if width == 3 and how == "sum":
            base = base + np.log(3) * np.eye(1, 28) if transform.startswith("log") else 3 * base
        if order:
            times, gaps = (
                np.arange(-len(base), 0),
                given.to_numpy()[-order:] - base[-3 - order : -3] @ np.append(1, mean),
            )
            base[:, 0] += np.polyval(np.polyfit(times[-3 - order : -3], gaps, order - 1), times)
        lag = {"level": 0, "yoy": per_year}.get(unit, 1)
        change = base[-3:] - base[-3 - lag : -lag] if lag else base[-3:]
        quantities.append(change * (per_year if unit == "annualized" else 1))
    quantities = np.stack(quantities, axis=1)
    centre = quantities[..., 0] + quantities[..., 1:] @ mean
    covariance = quantities[..., 1:] @ errors @ quantities[..., 1:].mT
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    found = Unpublished(fit, reporting, published, ahead, None).components(batch, centre + sd, 0, 1)
    np.testing.assert_allclose((found.mean[0] - centre) / sd, 0, atol=1e-6)
    np.testing.assert_allclose(found.variance[0, 0], sd**2, rtol=1e-7)
    joint = [stats.multivariate_normal.logpdf(one, cov=own) for one, own in zip(sd, covariance, strict=True)]
    np.testing.assert_allclose(found.joint[0], joint, atol=1e-5)


@pytest.mark.slow
def test_scores_under_outliers_and_exog_match_simulated_paths():
    """At the edge the fit's own draws stand for what the scores integrate out, so each is a check of the other."""
    published = {
        "jobs": LEVELS["jobs"][:"2009-04"],
        "sales": LEVELS["sales"][:"2009-02"],
        "gdp": GDP[:"2008Q4"],
    }
    errors = jvar.OrderInvariantSV(volatility=jvar.SV(outliers=True))
    exog = pd.DataFrame({"wave": np.cos(np.arange(len(LEVELS)))}, LEVELS.index)
    settings = {"transforms": "logdiff", "aggregate": {"gdp": "mean"}, "exog": exog, "chains": 2}
    fit = jvar.fit(jvar.VAR(2, errors=errors), side_by_side(published), draws=2000, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jvar.ConvergenceWarning)
        paths = jvar.forecast(fit, 5, series="gdp", units="annualized", frequency="Q", exog=exog)
    paths = paths.to_numpy().reshape(-1, 3)
    reporting = Reporting(pd.DataFrame(), fit.transforms, {"gdp": "annualized"})
    target = Unpublished(fit, reporting, published, np.array([[1], [2], [3]]), exog)
    for share in (0.05, 0.5, 0.9):
        pit = target.scores(np.quantile(paths, share, axis=0)[:, None], 1, 4)["pit"]
        # Both use the same draws, and given those the paths are independent.
        np.testing.assert_allclose(pit, share, atol=4.5 * np.sqrt(share * (1 - share) / len(paths)))


@pytest.mark.slow
def test_a_rolling_window_forgets_earlier_rows_and_exog_counts():
    exog = pd.DataFrame({"wave": np.cos(np.arange(len(LEVELS)))}, LEVELS.index)
    changed = log()
    changed.loc[changed["date"] < "2001", "value"] *= 1.1
    settings = {"window": 90, "end": "2009-04-20"}
    first, second = (run(data=jvar.read_vintages(one), exog=exog, **settings) for one in (log(), changed))
    assert (first["failure"] == "").all()
    np.testing.assert_array_equal(first["forecast"], second["forecast"])
    exog.loc["2009-05":] += 1
    moved = run(exog=exog, **settings)["forecast"] != first["forecast"]
    assert moved.sel(model="var", series="gdp", horizon=2).all() and not moved.sel(model="ar").any()


def test_a_stopped_backtest_resumes_bit_for_bit(tmp_path, monkeypatch):
    original, seen = execution.run_stretch, []

    def watched(stretch, previous):
        seen.append((stretch.name, stretch.origin))
        if seen == [("ar", 0), ("ar", 1), ("ar", 2), ("var", 0), ("var", 1)]:
            raise KeyboardInterrupt
        return original(stretch, previous)

    expected = reference()
    monkeypatch.setattr(execution, "run_stretch", watched)
    with pytest.raises(KeyboardInterrupt):
        run(store=tmp_path)
    xr.testing.assert_identical(run(store=tmp_path), expected)
    assert seen[5:] == [("var", 1), ("var", 2)]
    for other, message in (({"refit": "M"}, "refit="), ({"release": "latest"}, "release=")):
        with pytest.raises(ValueError, match=message):
            run(store=tmp_path, **other)
    # A revision that no outcome shows still makes the stored scores stale.
    revised = log()
    revised.loc[1, "value"] *= 1.01
    run({"ar": jvar.AR(1)}, jvar.read_vintages(revised), store=tmp_path)
    assert len(seen) == 10


def test_a_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    from tests.evaluation.test_execution import loopback

    expected = reference()
    with loopback(processes=False) as cluster, distributed.Client(cluster) as client:
        xr.testing.assert_identical(run(client=client), expected)


def test_a_table_scores_a_quarterly_series_where_its_quarters_end():
    data = [LEVELS[["jobs", "sales"]][:"2009-06"], GDP[:"2009Q2"]]
    result = run(data=data, start="2009-02", end=None, origins=None, refit=3, horizon=3)
    assert result.indexes["origin"].astype(str).tolist() == [f"2009-0{month}" for month in range(1, 6)]
    gdp, (first, second) = result.sel(series="gdp"), growth(GDP)["2009Q1":"2009Q2"]
    nan = np.nan
    expected = [
        [nan, first, nan],
        [first, nan, nan],
        [nan, nan, second],
        [nan, second, nan],
        [second, nan, nan],
    ]
    np.testing.assert_allclose(gdp["actual"], expected)
    for name in ("forecast", "log_score"):
        assert (gdp[name].notnull() == gdp["actual"].notnull()).all()
    np.testing.assert_allclose(result["actual"][:, 0, 0], growth(LEVELS["jobs"], 12)["2009-02":"2009-06"])
    assert result["burn"].sel(model="var").notnull().to_numpy().tolist() == [True, False, False, True, False]


def test_weekly_forecasts_of_one_quarter_count_once_in_tests_and_from_its_release_in_pools():
    models = {"ar": jvar.AR(1), "walk": jvar.RandomWalk()}
    result = run(models, start="2008-02", origins="SMS", series="gdp", horizon=1)
    scores = result["log_score"].squeeze().to_pandas().T
    sums = (scores["walk"] - scores["ar"]).groupby(result["target"].to_numpy().ravel()).sum()
    table = jvar.compare(result)
    for series in ("gdp", "(joint)"):
        assert table.loc[(series, 1, "walk"), "log_score_p"] == pytest.approx(
            diebold_mariano(sums.to_numpy(), 1)
        )
    weights = jvar.pool(result, "dynamic")["ar"]
    assert (weights[:"2008-04-27"] == 0.5).all() and weights["2008-05-01"] != 0.5
    with pytest.raises(ValueError, match="would not be out of sample"):
        jvar.pool(result.assign_attrs(release="latest"))


def test_levels_across_a_change_of_base_are_warned_of():
    rebased = log()
    whole = rebased.drop_duplicates(["series", "date"], keep="last")
    whole = whole.assign(vintage=pd.Timestamp("2011-01-01"), value=2 * whole["value"])
    vintages = jvar.read_vintages(pd.concat([rebased, whole]))
    with pytest.warns(UserWarning, match="gdp changes its base"):
        run({"ar": jvar.AR(1)}, vintages, series="gdp", units="level", release="latest")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"aggregate": None}, "'var' has the quarterly series gdp among more frequent ones"),
        ({"aggregate": {"gdp": "mean", "jobs": "mean"}}, "have jobs by month"),
        ({"origins": "weekly"}, "origins must be a list of days"),
        ({"start": "2030", "end": None}, "There is no origin"),
        ({"refit": 0}, "refit"),
        ({"refit": "W"}, "refit"),
        ({"release": "second"}, "release"),
        ({"data": LEVELS}, "origins= is for real-time data"),
    ],
)
def test_refusals_name_the_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        run(**settings)


@pytest.mark.slow
def test_origins_before_a_steady_states_shift_are_scored():
    exog = pd.DataFrame({"later": 1.0 * (LEVELS.index >= "2010-01")}, LEVELS.index)
    anchors = {"jobs": {"intercept": (0.0, 0.01), "later": (0.0, 0.01)}}
    model = jvar.VAR(1, errors=jvar.Wishart(), prior=jvar.Normal(sd=0.3), steady_state=anchors)
    result = run({"var": model}, exog=exog, start="2009-04-03", end="2009-04-17", chains=1)
    assert result["failure"].to_numpy().ravel().tolist() == ["", ""]
