import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from scipy import stats

import jvar
from jvar.evaluation import execution, reduction
from jvar.fitting import loop
from jvar.sampling import program
from jvar.sampling.chunk import run_chunk
from tests.evaluation.results import CONSTANT_MODEL, SV_MODEL, quiet, reference
from tests.fits import small_data

RW = {"rw": jvar.RandomWalk()}


def test_results_are_labelled_by_the_last_date_fitted():
    result, data = reference(), small_data()
    assert result["joint_log_score"].dims == ("model", "origin", "horizon")
    for name in ("log_score", "crps", "error", "pit"):
        assert result[name].dims == ("model", "origin", "horizon", "series")
        assert result[name].isel(origin=-1, horizon=1).isnull().all()
        assert result[name].isel(origin=slice(-1)).notnull().all()
    assert result.indexes["origin"].equals(pd.period_range("1988Q1", "1989Q3", freq="Q"))
    np.testing.assert_allclose(result["error"].sel(model="rw", horizon=1), data.diff().loc["1988Q2":])
    np.testing.assert_array_equal(result["actual"].sel(horizon=2)[:-1], data.loc["1988Q3":])
    inside = (result["pit"] >= 0.05) & (result["pit"] <= 0.95)
    np.testing.assert_array_equal(result["covered"].sel(interval=0.9) == 1, inside)
    assert result["burn"].sel(model="sv").to_numpy().tolist() == [40, 4, 4, 4, 40, 4, 4]


@pytest.mark.parametrize("change", [lambda rows: 1e3 * rows + 5, lambda rows: np.nan * rows])
def test_data_after_an_origin_leave_its_forecasts_unchanged_bit_for_bit(change):
    data = small_data()
    data.loc["1988Q4":] = change(data.loc["1988Q4":])
    result = quiet({"rw": jvar.RandomWalk(), "sv": SV_MODEL}, data)
    forecasts, earlier = ["forecast", "forecast_sd", "ess"], {"origin": slice("1988Q3")}
    xr.testing.assert_identical(result[forecasts].sel(earlier), reference()[forecasts].sel(earlier))
    xr.testing.assert_identical(result.isel(origin=0), reference().isel(origin=0))
    assert (result["forecast"][1, 3] != reference()["forecast"][1, 3]).all()


def test_a_surprise_moves_only_later_origins_and_brings_a_full_burn_in():
    data = small_data()
    data.loc["1988Q3", "gdp"] = 30
    result, before = quiet({"sv": SV_MODEL}, data).sel(model="sv"), reference().sel(model="sv")
    same = (result["forecast"].fillna(0) == before["forecast"].fillna(0)).all(["horizon", "series"])
    assert same.to_numpy().tolist() == [True] * 2 + [False] * 5
    assert result["burn"].to_numpy().tolist() == [40, 4, 40, 4, 40, 4, 4]


@pytest.mark.thorough
def test_neither_the_clock_nor_other_models_change_the_scores(monkeypatch):
    monkeypatch.setattr(loop, "CHUNK_SECONDS", 0.01)
    xr.testing.assert_equal(quiet({"sv": SV_MODEL}), reference().sel(model=["sv"]))


def count_samplers(monkeypatch):
    """A function that gives the number of compiled samplers that have run since."""
    used, run = set(), program._Instance.run
    monkeypatch.setattr(program._Instance, "run", lambda one, leaves: used.add(one) or run(one, leaves))
    return lambda: [one._program.function for one in used].count(run_chunk)


def test_one_compilation_serves_all_windows(monkeypatch):
    samplers = count_samplers(monkeypatch)
    quiet({"constant": CONSTANT_MODEL}, start="1979Q2", end="1980Q3")
    assert samplers() == 1


def test_rolling_windows_forget_older_rows_and_follow_the_units():
    data, settings = small_data(), {"window": 82, "start": "1989Q1"}
    changed = data.copy()
    changed.iloc[:34] = 7.0
    changed["gdp"] *= 2.0**20
    models = {"ar": jvar.AR(2), "constant": CONSTANT_MODEL}
    result, other = quiet(models, data, **settings), quiet(models, changed, **settings)
    np.testing.assert_allclose(other["pit"], result["pit"], rtol=1e-6)
    np.testing.assert_allclose(
        other["joint_log_score"], result["joint_log_score"] - 20 * np.log(2), rtol=1e-6
    )
    changed.iloc[34, 1] += 1
    assert not np.allclose(quiet(models, changed, **settings)["pit"][:, 0], other["pit"][:, 0], rtol=1e-6)


def test_transforms_are_those_of_fit():
    growth = small_data()
    levels = growth.assign(gdp=np.exp(growth["gdp"].cumsum()))
    result = quiet({"ar": jvar.AR(1)}, levels, transforms={"gdp": "logdiff"})
    growth.iloc[0] = np.nan
    xr.testing.assert_allclose(result, quiet({"ar": jvar.AR(1)}, growth))


@pytest.mark.parametrize("window", [None, 40])
def test_rows_that_one_model_loses_to_differencing_are_kept_for_the_others(window):
    settings = {"transforms": {"rate": "diff2"}, "series": ["gdp"], "window": window}
    alone = quiet({"small": jvar.AR(1)}, columns={"small": ["gdp"]}, **settings)
    both = quiet({"small": jvar.AR(1), "large": jvar.AR(1)}, columns={"small": ["gdp"]}, **settings)
    xr.testing.assert_equal(both.sel(model=["small"]), alone)


@pytest.mark.parametrize(("window", "first"), [(None, [0, 2]), (111, [2, 2])])
def test_a_history_starts_after_the_rows_that_its_own_series_lose(monkeypatch, window, first):
    data, seen, run_window = small_data(), [], execution.run_window
    monkeypatch.setattr(execution, "run_window", lambda one, last: seen.append(one) or run_window(one, last))
    settings = {"transforms": {"rate": "diff2"}, "exog": np.arange(120.0), "window": window, "end": "1988Q2"}
    quiet({"small": jvar.AR(1), "large": jvar.AR(1)}, columns={"small": ["gdp"]}, **settings)
    for one, row in zip(seen, first, strict=True):
        assert one.history.index.equals(data.index[row:113])
        assert one.exog.to_numpy().ravel().tolist() == list(range(row, 115))


def test_a_store_may_lie_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    quiet(RW, store="~/windows")
    assert (tmp_path / "home" / "windows" / "backtest.json").is_file()


@pytest.mark.filterwarnings("error:.*non-stationary")
def test_a_trending_series_that_prior_mean_leaves_out_is_warned_of():
    data = small_data().assign(gdp=np.arange(120.0), rate=np.arange(120.0) ** 2)
    model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean={"gdp": 1})
    with pytest.raises(UserWarning, match=r"white noise: rate\."):
        jvar.backtest({"m": model}, data, start="1988Q2")


@pytest.mark.slow
def test_exog_gaps_and_chosen_columns_give_the_scores_of_a_separate_fit(monkeypatch):
    monkeypatch.setattr(reduction, "_GROUP_BYTES", 2**17)
    data = small_data()
    exog = pd.DataFrame({"x": np.random.default_rng(0).normal(size=120), "later": 0.0}, index=data.index)
    exog.iloc[-1, 1] = 1
    data["rate"] += 3 * exog["x"]
    data.loc["1970Q1", "gdp"] = data.loc["1988Q3", "rate"] = data.loc["1989Q3", "gdp"] = np.nan
    data.loc["1989Q1"] = np.nan
    columns, series, samplers = ["rate", "jobs", "gdp"], ["gdp", "rate"], count_samplers(monkeypatch)
    settings = {"exog": exog, "series": series, "columns": {"m": columns}, "draws": 1000, "block": 10}
    result = quiet({"m": CONSTANT_MODEL}, data, end="1989Q2", horizon=3, **settings)
    assert samplers() == 1
    # The origin's own row is empty, and the second row forecast has a gap.
    last = result.sel(model="m", origin="1989Q1")
    fit = jvar.fit(
        CONSTANT_MODEL, data.loc[:"1988Q4", columns], exog=exog[["x"]], draws=4000, burn=100, chains=2
    )
    joint = jvar.log_score(fit, data.loc["1989Q2":], series=series, exog=exog, paths=1)
    assert (abs(last["joint_log_score"] - joint.to_numpy()) < 6 * last["joint_log_score_mcse"]).all()
    paths = jvar.forecast(fit, 4, series=series, exog=exog).to_numpy().reshape(8000, 4, 2)[:, 3]
    actual = data.loc["1989Q4", series].to_numpy()
    noise = paths.std(axis=0) / np.sqrt(8000)
    for name, simulated in {
        "crps": scoringrules.crps_ensemble(actual, paths.T),
        "error": actual - paths.mean(axis=0),
    }.items():
        assert (abs(last[name][2] - simulated) < 5 * np.hypot(noise, last[f"{name}_mcse"][2])).all()
    assert last["crps"].sel(horizon=2).isnull().to_numpy().tolist() == [True, False]


@pytest.mark.slow
def test_the_conjugate_prior_gives_the_scores_of_a_separate_fit():
    model, data = jvar.VAR(1, errors=jvar.Wishart(), prior=jvar.ConjugateMinnesota()), small_data()
    last = quiet({"m": model}, start="1989Q3", horizon=1, draws=500).isel(model=0, origin=-1)
    exact = jvar.log_score(jvar.fit(model, data[:-1], draws=2000, burn=40, chains=2), data[-1:], paths=1)
    assert abs(last["joint_log_score"] - exact.item()) < 6 * last["joint_log_score_mcse"]


def test_a_failed_window_keeps_its_reason_and_the_rest_go_on():
    data = small_data()
    data.loc[:"1988Q2", "jobs"] = 1.0
    with pytest.warns(UserWarning, match="rw: 2 of 7 windows failed.*1988Q1: jobs cannot be forecast"):
        result = quiet(RW, data).sel(model="rw", horizon=1)
    assert result["joint_log_score"].isnull().to_numpy().tolist() == [True] * 2 + [False] * 5
    assert (result["failure"] != "").to_numpy().tolist() == [True] * 2 + [False] * 5


def test_weak_scores_are_pointed_out():
    data = small_data()
    data.iloc[-1] += 40
    with pytest.warns(UserWarning, match="sv: ") as caught:
        jvar.backtest({"sv": SV_MODEL}, data, start="1989Q4", draws=20, burn=20)
    assert "a few draws dominate a log score at 1 of 1 origins" in str(caught[0].message)
    assert "effective draws" in str(caught[1].message)


def test_undated_rows_and_one_draw_work():
    result = quiet(RW | {"sv": SV_MODEL}, small_data().to_numpy(), start=118, draws=1, chains=1, intervals=())
    assert result.indexes["origin"].tolist() == [117, 118]
    assert result["crps"].sel(horizon=1).notnull().all()
    assert len(jvar.compare(result)) == 5 * 2 * 2


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (SV_MODEL, {}, "must map names to models"),
        ({"a": jvar.RandomWalk}, {}, "'a' must be a jvar.VAR"),
        ({1: SV_MODEL}, {}, "must be text"),
        (RW, {"series": ["gpd"]}, "did you mean gdp"),
        (RW, {"columns": {"wr": ["gdp"]}}, "'wr' is not among the models"),
        (RW, {"columns": {"rw": ["gdp"]}, "series": "rate"}, "'rw' does not forecast rate"),
        (RW, {"start": "2050Q1"}, "2050Q1 is not among the dates"),
        (RW, {"start": "1960Q1"}, "no earlier rows"),
        (RW, {"end": "1970Q1"}, "is before start"),
        (RW, {"window": 500}, "window=500 is longer"),
        (RW, {"start": "1960Q3", "transforms": "diff2"}, "no earlier rows to fit after losing 2"),
        (RW, {"window": 112, "transforms": "diff2"}, "window=112 is longer than the 111 rows"),
        (RW, {"store": "s3://bucket/windows"}, "a folder on a disk"),
        (RW, {"horizon": 0}, "horizon must be"),
        (RW, {"intervals": [90]}, "intervals must be"),
        (RW, {"client": "somewhere"}, "distributed.Client"),
        (RW, {"transforms": "log"}, "has no logarithm"),
        (RW, {"exog": np.ones(3)}, "exog has 3 rows"),
        ({"sv": SV_MODEL}, {"window": 3}, "Every window failed.*too few for 2 lags"),
    ],
)
def test_bad_arguments_are_refused_by_name(models, settings, message):
    with pytest.raises(ValueError, match=message):
        quiet(models, **settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(effective draws|a few draws dominate)")
def test_pits_are_uniform_at_horizons_one_and_four_on_data_from_the_model():
    model = jvar.VAR(1, errors=jvar.FactorSV(factors=1), prior_mean=0)
    data = jvar.simulate(8, 300, seed=3).data
    settings = {"horizon": 4, "window": 140, "draws": 100, "burn": 300, "chains": 1, "block": 80}
    pit = jvar.backtest({"m": model}, data, start=data.index[140], **settings)["pit"].sel(model="m")
    for horizon in (1, 4):
        # Every h-th forecast of one series is independent of the others.
        values = pit.sel(horizon=horizon).dropna("origin").to_numpy()[::horizon]
        assert min(stats.kstest(one, "uniform").pvalue for one in values.T) > 0.001 / 8
        # The series share a factor, so they are averaged within each date.
        normal = stats.norm.ppf(values)
        for moment, expected in ((normal, 0), (normal**2, 1), (abs(values - 0.5) < 0.45, 0.9)):
            assert stats.ttest_1samp(moment.mean(axis=1), expected).pvalue > 0.001


@pytest.mark.slow
def test_warm_rolling_windows_give_the_scores_of_cold_ones():
    data, errors = small_data(), jvar.OrderInvariantSV(jvar.SV(outliers=True))
    data.iloc[[30, 100, 114], 1] = np.nan
    models = {"m": jvar.VAR(1, errors=errors, prior=jvar.DirichletLaplace(), prior_mean=0.5)}
    settings = {"window": 80, "horizon": 1, "draws": 1000, "burn": 500}
    warm, cold = quiet(models, data, block=7, **settings), quiet(models, data, block=1, seed=1, **settings)
    for name in ("joint_log_score", "crps", "error"):
        z = (warm[name] - cold[name]) / np.hypot(warm[f"{name}_mcse"], cold[f"{name}_mcse"])
        assert abs(z).max() < 5


def test_an_identity_among_a_models_series_is_named_before_the_first_window(monkeypatch):
    data = jvar.simulate(3, 120).data
    monkeypatch.setattr("jvar.evaluation.backtesting._run", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="var: .*spread"), pytest.raises(ZeroDivisionError):
        jvar.backtest(
            {"var": jvar.VAR(1, errors=jvar.Wishart())}, data.assign(spread=data.y1 - data.y2), start="1988Q1"
        )


def test_so_is_an_identity_with_an_exogenous_series_as_in_a_fit(monkeypatch):
    data = jvar.simulate(3, 120).data
    exog = data[[]].assign(spread=data.y1 - data.y2, later=np.arange(120) == 118).astype(float)
    monkeypatch.setattr("jvar.evaluation.backtesting._run", lambda *_: 1 / 0)
    with (
        pytest.warns(UserWarning, match="var: y2 follows exactly from y1, spread"),
        pytest.raises(ZeroDivisionError),
    ):
        jvar.backtest({"var": jvar.VAR(1, errors=jvar.Wishart())}, data, exog=exog, start="1988Q1")
