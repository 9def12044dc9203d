"""A user's program, written against the first release from its public names alone.

Do not adapt it to a change in jvar: what fails here fails in users' programs too.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jvar
import jvar.data
import jvar.plot
from jvar.priors import PriorState
from tests.releases import cases

# Runs this short are rightly warned of.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The model and data of the store "factor", so that both share a compilation.
CALL = cases.FITS["factor"]
MODEL, DATA = CALL["model"], CALL["data"]
GIVEN = {"transforms": CALL["transforms"], "exog": CALL["exog"]}
SERIES, DRAW = ["gdp", "prices", "rate"], ["chain", "draw"]


@pytest.fixture(scope="module")
def fit():
    return jvar.fit(**CALL | {"draws": 100})


@pytest.fixture(scope="module")
def baseline(fit):
    return jvar.forecast(fit, 4, exog=GIVEN["exog"], seed=1)


def loop(model, data, **given):
    """Two chains of five sweeps of `gibbs`: the states, and the draws that they stand for."""
    with jax.enable_x64(True):
        sampler = jvar.gibbs(model, data, **given)

        def step(state, key):
            # A state that is taken apart and put together again is still a state.
            state, draw = sampler.step(key, type(state)(*state)._replace(deviation=state.deviation + 0.0))
            return state, (state, draw)

        def chain(key):
            start_key, run_key = jax.random.split(key)
            return jax.lax.scan(step, sampler.init(None, start_key), jax.random.split(run_key, 5))[1]

        return jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 2)))


@pytest.fixture(scope="module")
def sweeps():
    return loop(MODEL, DATA, **GIVEN)


def test_data_are_read_and_checked():
    data = jvar.read_data(cases.RELEASE / "data.csv")
    np.testing.assert_allclose(data, cases.table())
    assert jvar.data.periods_per_year(data.index) == 4
    assert jvar.data.locate(data.index, "1961Q1") == 4
    assert jvar.data.decode_index(jvar.data.encode_index(data.index)).equals(data.index)
    assert [str(date) for date in jvar.data.future_dates(data.index, 2)] == ["1972Q1", "1972Q2"]
    assert jvar.data.inspect_data(DATA).rows == 40
    panel = jvar.data.make_panel(DATA, lags=2, **GIVEN)
    np.testing.assert_array_equal(panel.data["gdp"], DATA["gdp"].diff()[1:])
    assert jvar.trend(data.index, horizon=2).shape == (50, 1)
    assert jvar.seasonal_dummies(data.index).shape == (48, 3)


def test_a_prior_of_ones_own_is_fitted_recorded_saved_and_loaded(fit, tmp_path):
    posterior = fit.posterior
    assert posterior["coef"].sizes == {"chain": 2, "draw": 100, "equation": 3, "regressor": 8}
    assert posterior["regressor"].values.tolist()[-3:] == ["rate.L2", "oil", "intercept"]
    assert posterior["moves"].dims == ("chain", "draw")
    assert posterior["mean_variance"]["group"].values.tolist() == SERIES
    assert posterior["spread"].dims == ("chain", "draw", "equation", "lagged")
    np.testing.assert_allclose(posterior["spread"].mean("lagged"), posterior["mean_variance"])
    assert "StudentPrior" in repr(fit)
    assert {"rhat", "ess", "ess_tail"} <= set(jvar.diagnose(fit).table)
    np.testing.assert_array_equal(jvar.to_arviz(fit).posterior["coef"], posterior["coef"])

    jvar.save(fit, tmp_path / "fit.zarr")
    with pytest.raises(ValueError, match="StudentPrior"):
        jvar.load(tmp_path / "fit.zarr")
    again = jvar.load(tmp_path / "fit.zarr", types=[cases.StudentPrior])
    assert again.model == MODEL
    xr.testing.assert_identical(again.posterior, posterior)
    pd.testing.assert_frame_equal(again.levels, fit.levels)


def test_the_state_of_gibbs_unpacks_into_its_five_fields(sweeps):
    states, draws = sweeps
    deviation, prior, errors, imputed, fault = states
    assert states._fields == ("deviation", "prior", "errors", "imputed", "fault")
    assert (deviation.shape, imputed.shape, fault.tolist()) == ((2, 5, 3, 8), (2, 5, 2), [[0] * 5] * 2)
    assert isinstance(prior, PriorState)
    np.testing.assert_array_equal(prior.local["variance"], draws["spread"])
    np.testing.assert_array_equal(prior.shared["moves"], [[1, 2, 3, 4, 5]] * 2)
    loadings, factors, loadings_prior, volatility = errors
    assert errors._fields == ("loadings", "factors", "prior", "volatility")
    assert factors.shape == (2, 5, 37, 1)
    assert isinstance(loadings_prior, PriorState)
    np.testing.assert_array_equal(volatility["phi"], draws["phi"])

    # The state is in the sampler's units, in which each series has mean 0 and variance 1.
    data = jvar.data.make_panel(DATA, lags=2, **GIVEN).data
    centre, scale = data.mean().to_numpy(), data.std().to_numpy()
    np.testing.assert_allclose(deviation[..., :3] * scale[:, None] / scale, draws["coef"][..., :3])
    np.testing.assert_allclose(centre[[1, 0]] + scale[[1, 0]] * imputed, draws["missing"])
    np.testing.assert_allclose(scale[:, None] * loadings, draws["loadings"])


def test_states_and_edited_states_become_a_fit(sweeps):
    states, draws = sweeps
    own = jvar.from_states(MODEL, DATA, states, **GIVEN)
    np.testing.assert_allclose(own.posterior["coef"], draws["coef"], atol=1e-12)
    assert jvar.forecast(own, 2, exog=GIVEN["exog"]).shape == (2, 5, 2, 3)

    edited = states._replace(
        deviation=0 * states.deviation,
        prior=states.prior._replace(shared={"moves": -states.prior.shared["moves"]}),
        errors=states.errors._replace(loadings=2 * states.errors.loadings),
    )
    posterior = jvar.from_states(MODEL, DATA, edited, **GIVEN).posterior
    assert (posterior["coef"].isel(regressor=slice(6)) == 0).all()
    np.testing.assert_array_equal(posterior["moves"], -own.posterior["moves"])
    np.testing.assert_allclose(abs(posterior["loadings"]), 2 * abs(own.posterior["loadings"]))


@pytest.mark.parametrize(
    ("fault", "block"), [(1, "error model"), (2, "prior"), (3, "missing values"), (4, "coefficients")]
)
def test_a_states_fault_is_the_number_of_a_block(sweeps, fault, block):
    states = sweeps[0]._replace(fault=sweeps[0].fault + fault)
    with pytest.raises(jvar.SamplingError, match=f"block '{block}'"):
        jvar.from_states(MODEL, DATA, states, **GIVEN)


@pytest.mark.parametrize("learn", ["maximize", pytest.param("sample", marks=pytest.mark.slow)])
def test_the_conjugate_state_unpacks_into_its_four_fields(learn):
    prior, data = jvar.ConjugateMinnesota(learn=learn), cases.inputs()["data"]
    model = jvar.VAR(1, errors=jvar.Wishart(), prior=prior, prior_mean=1, standardize=False)
    states, draws = loop(model, data)
    deviation, covariance, position, fault = states
    assert states._fields == ("deviation", "covariance", "position", "fault")
    assert (position.shape, fault.any()) == ((2, 5, int(learn == "sample")), False)
    np.testing.assert_allclose(deviation[..., :3] + np.eye(3), draws["coef"][..., :3])
    np.testing.assert_allclose(covariance, draws["covariance"])
    doubled = jvar.from_states(model, data, states._replace(covariance=2 * covariance))
    np.testing.assert_allclose(doubled.posterior["covariance"], 2 * covariance)


def test_the_sample_is_read_from_a_fit(fit):
    total = (jvar.fitted(fit) + jvar.residuals(fit)).sel(series="rate").mean(DRAW)
    np.testing.assert_allclose(total, DATA["rate"][3:])
    variance = np.diagonal(jvar.covariance(fit), axis1=-2, axis2=-1)
    np.testing.assert_allclose(jvar.volatility(fit).isel(time=-1) ** 2, variance)
    assert (jvar.imputed(fit, series="gdp").isel(time=-1).std(DRAW) > 0).all()
    assert 0 < jvar.outlier_probability(fit).mean() < 0.5


def test_forecasts_are_labelled_repeatable_and_in_any_units(fit, baseline, tmp_path):
    assert baseline.dims == ("chain", "draw", "time", "series")
    assert [str(date) for date in baseline.indexes["time"]] == ["1970Q1", "1970Q2", "1970Q3", "1970Q4"]
    xr.testing.assert_identical(jvar.forecast(fit, 4, exog=GIVEN["exog"], seed=1), baseline)
    levels = jvar.forecast(fit, 4, exog=GIVEN["exog"], seed=1, units="level")
    np.testing.assert_allclose(levels.sel(series="gdp").diff("time"), baseline.sel(series="gdp")[:, :, 1:])
    falls = jvar.probability(baseline, below={"gdp": 0})
    np.testing.assert_allclose(falls, (baseline.sel(series="gdp") < 0).mean(DRAW))
    table = jvar.quantile_table(baseline, (0.5,), series="rate")
    np.testing.assert_allclose(table.iloc[:, -1], baseline.sel(series="rate").median(DRAW))
    jvar.write_table(table, tmp_path / "table.csv")
    assert "1970Q4" in (tmp_path / "table.csv").read_text()


def test_scenarios_meet_their_conditions(fit, baseline):
    rates = pd.DataFrame({"rate": [0.5, 1.0]}, index=["1970Q1", "1970Q2"])
    conditions = [rates, jvar.Condition("prices", ("1970Q1", "1970Q4"), 0.25)]
    scenario = jvar.forecast(fit, 4, conditions=conditions, exog=GIVEN["exog"], seed=1)
    np.testing.assert_allclose(scenario.sel(series="rate")[:, :, :2] - [0.5, 1.0], 0, atol=1e-8)
    np.testing.assert_allclose(scenario.sel(series="prices").mean("time"), 0.25)
    assert len(jvar.scenario_table(scenario, baseline)) == 4 * 3

    first = baseline.sel(series="rate").isel(time=0)
    target = float(first.mean() + 0.3 * first.std())
    tilted = jvar.tilt(baseline, mean={"rate": {"1970Q1": target}})
    assert 1 < tilted.effective_sample_size < 200
    assert tilted.paths.sel(series="rate").isel(time=0).mean() > first.mean()


def test_outcomes_score_higher_than_values_far_from_them(fit):
    actual = cases.table().loc["1970Q1":"1970Q2", ["prices", "rate"]]
    near, far = (
        jvar.log_score(fit, values, series=["prices", "rate"], exog=GIVEN["exog"])
        for values in (actual, actual + 30)
    )
    assert np.isfinite(np.asarray(near)).all()
    assert (np.asarray(near) > np.asarray(far)).all()


def test_structural_analyses_keep_their_identities(fit):
    responses = jvar.irf(fit, 4, identify=jvar.Recursive([..., "gdp"]), at="1968Q1")
    assert responses.sizes == {"chain": 2, "draw": 100, "horizon": 5, "series": 3, "shock": 3}
    np.testing.assert_allclose(responses.sel(horizon=0, shock="gdp", series="rate"), 0, atol=1e-12)
    np.testing.assert_allclose(jvar.fevd(fit, 4).sum("shock"), 1)
    parts = jvar.historical_decomposition(fit, series="rate").sum("source").mean(DRAW)
    np.testing.assert_allclose(parts.squeeze(), DATA["rate"][3:])
    total = jvar.connectedness(fit, 4).total
    assert ((total > 0) & (total < 100)).all()

    signs = jvar.Signs({"demand": {"gdp": "+", "prices": "+", "rate": 0}})
    impact = jvar.irf(fit, 2, identify=signs, seed=1).sel(horizon=0, shock="demand")
    assert (impact.sel(series=["gdp", "prices"]) > 0).all()
    np.testing.assert_allclose(impact.sel(series="rate"), 0, atol=1e-8)

    shock = jvar.structural_shocks(fit, shocks="rate").mean([*DRAW, "shock"]).to_series()
    proxied = jvar.irf(fit, 2, identify=jvar.Proxy(shock, target="rate", name="policy"), scale=0.25)
    np.testing.assert_allclose(proxied.sel(horizon=0, shock="policy", series="rate"), 0.25)
    assert "factor 1" in jvar.irf(fit, 2, identify=jvar.Factors())["shock"]


def test_a_backtest_is_compared_and_pooled():
    result = jvar.backtest(**cases.BACKTEST)
    assert result["log_score"].sizes == {"model": 3, "origin": 8, "horizon": 2, "series": 2}
    assert (result["failure"] == "").all()
    np.testing.assert_array_equal(result["actual"].sel(horizon=1, series="rate"), cases.table()["rate"][40:])
    assert {"log_score_gain", "crps_ratio", "rmse_ratio", "coverage_90"} <= set(jvar.compare(result, "ar"))
    weights = jvar.pool(result, "dynamic", forgetting=0.95)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert np.isfinite(jvar.pool_score(result, weights).mean()).all()


def test_plots_have_a_panel_for_each_series(fit, baseline):
    for figure in (jvar.plot.fan(fit, baseline), jvar.plot.fitted(fit), jvar.plot.fevd(jvar.fevd(fit, 2))):
        assert len([axes for axes in figure.axes if axes.has_data()]) == 3
        plt.close(figure)
