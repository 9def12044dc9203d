import jax
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.fitting import loop
from jvar.fitting.sampler import Sampler, checked_panel, make_sampler
from jvar.sampling.cluster import SharedChains
from tests.fits import ERROR_MODELS, sampled_fit
from tests.fitting.cases import DATA, FACTOR, FUSED, PLAIN, RUN, assert_same_draws


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(SharedChains, "__init__", lambda *_: pytest.fail("sampling began"))


@pytest.mark.quick
def test_a_fit_has_named_dimensions_series_and_dates():
    posterior = sampled_fit().posterior
    assert dict(posterior["coef"].sizes) == {"chain": 2, "draw": 100, "equation": 4, "regressor": 9}
    assert list(posterior["regressor"].values[[0, 1, 4, 8]]) == ["gdp.L1", "prices.L1", "gdp.L2", "intercept"]
    assert posterior.indexes["time"].equals(DATA.index[2:])
    assert set(posterior.dims) <= set(posterior.coords)
    assert all(np.isfinite(variable).all() for variable in posterior.data_vars.values())


def test_chains_and_draws_differ_and_a_seed_repeats_a_run():
    first, again, other = (jvar.fit(FACTOR, DATA, draws=4, burn=0, chains=3, seed=seed) for seed in (1, 1, 2))
    assert_same_draws(first, again)
    assert len(np.unique([one.posterior["coef"][..., 0, 0] for one in (first, other)])) == 2 * 3 * 4


def test_chains_start_apart():
    with jax.enable_x64(True):
        sampler = make_sampler(FACTOR, sampled_fit()._panel)
        starts = SharedChains(sampler.kernel, sampler.problem, 0, 3).start()
    assert np.all(np.ptp(starts.deviation, axis=0) > 0)


def test_a_chain_does_not_depend_on_how_many_others_run():
    one, three = (jvar.fit(PLAIN, DATA, draws=5, burn=2, chains=count) for count in (1, 3))
    np.testing.assert_array_equal(one.posterior["coef"][0], three.posterior["coef"][0])


@pytest.mark.parametrize("seconds", [1e-9, 0.003, 1e9])
def test_draws_do_not_depend_on_the_lengths_of_chunks(monkeypatch, seconds):
    expected = jvar.fit(FACTOR, DATA, draws=25, **RUN)
    monkeypatch.setattr(loop, "CHUNK_SECONDS", seconds)
    assert_same_draws(jvar.fit(FACTOR, DATA, draws=25, **RUN), expected)


def test_burn_and_thin_select_sweeps_also_across_full_chunks():
    every = jvar.fit(PLAIN, DATA, draws=1807, burn=0, chains=1).posterior["coef"]
    some = jvar.fit(PLAIN, DATA, draws=600, burn=7, thin=3, chains=1).posterior["coef"]
    np.testing.assert_array_equal(some, every[:, 9::3])


def test_a_second_fit_of_the_same_shape_does_not_compile():
    jvar.fit(FACTOR, DATA, draws=2, burn=0, chains=1)
    events = []

    def listen(event, seconds, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        model = jvar.VAR(2, errors=jvar.FactorSV(factors=2), intercept=3.0, prior_mean=0.5)
        jvar.fit(model, jvar.simulate(4, 120, seed=9).data, draws=7, burn=3, thin=2, chains=3, seed=5)
        assert not [event for event in events if "backend_compile" in event]
        jax.jit(lambda x: x + 1)(1.0)
        assert [event for event in events if "backend_compile" in event]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_one_series_one_lag_one_draw_and_one_chain_drop_no_axis(tmp_path):
    model = jvar.VAR(1, errors=jvar.FactorSV(factors=0))
    fit = jvar.fit(model, DATA["gdp"].to_numpy(), draws=1, burn=0, chains=1, store=tmp_path / "run")
    assert fit.posterior["coef"].shape == (1, 1, 1, 2)
    assert jvar.covariance(fit).shape == jvar.forecast(fit, 1).shape == (1, 1, 1, 1)
    assert jvar.volatility(fit).shape == jvar.residuals(fit).shape == (1, 1, 119, 1)
    assert "1 chain of 1 draw " in repr(fit)
    assert not jvar.diagnose(fit).converged


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*too little heteroskedasticity")
@pytest.mark.parametrize("errors", ERROR_MODELS)
@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_the_units_of_a_series_rescale_results_and_change_nothing_else(errors, factor):
    unit, model = np.array([1, factor, 1, 1]), jvar.VAR(2, errors=ERROR_MODELS[errors])
    plain, scaled = (jvar.fit(model, data, draws=3, burn=2, chains=1) for data in (DATA, DATA * unit))
    for function in (jvar.fitted, jvar.volatility, lambda fit: jvar.forecast(fit, 3)):
        np.testing.assert_allclose(function(scaled) / unit, function(plain), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        jvar.covariance(scaled) / np.outer(unit, unit), jvar.covariance(plain), atol=1e-6
    )


@pytest.mark.parametrize("standardize", [True, False])
def test_series_in_100_log_levels_fit(standardize):
    levels = 900 + (0.8 + DATA - DATA.mean()).cumsum()
    model = jvar.VAR(2, errors=FACTOR.errors, prior_mean=1, standardize=standardize)
    fit = jvar.fit(model, levels, draws=100, burn=200, chains=1)
    assert all(np.isfinite(variable).all() for variable in fit.posterior.data_vars.values())
    error = jvar.residuals(fit).mean(["chain", "draw"]).values
    np.testing.assert_array_less(np.sqrt(np.mean(error**2, axis=0)), 1.2 * DATA.std())


def test_levels_under_a_white_noise_prior_are_warned_of_by_name():
    with pytest.warns(UserWarning, match="non-stationary.*rate") as caught:
        jvar.fit(FACTOR, DATA.assign(rate=(DATA["rate"] + 3).cumsum()), draws=1, burn=0, chains=1)
    assert caught[0].filename == __file__


def test_levels_that_prior_mean_leaves_out_are_warned_of_too():
    levels = DATA.assign(rate=(DATA["rate"] + 3).cumsum(), jobs=(DATA["jobs"] + 3).cumsum())
    with pytest.warns(UserWarning, match="white noise: rate[.]"):
        checked_panel(jvar.VAR(2, errors=jvar.Wishart(), prior_mean={"jobs": 1}), levels)


def test_a_missing_value_is_drawn():
    gappy = DATA.copy()
    gappy.iloc[50, 1] = np.nan
    cells = jvar.imputed(jvar.fit(PLAIN, gappy, draws=20, burn=5, chains=1)).values[0]
    assert len(np.unique(cells[:, 50, 1])) == 20
    assert np.isfinite(cells).all()
    assert np.all(cells[:, gappy.notna()] == gappy.to_numpy()[gappy.notna()])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(rate=1.0), "rate is constant"),
        (DATA.assign(rate=DATA["gdp"]), "rate duplicates gdp"),
        (DATA.assign(rate=np.inf), "rate is infinite at 1960Q1"),
        (DATA.assign(rate="n/a"), "rate is not numeric"),
        (DATA[:2], "too few for 2 lags"),
        (pd.DataFrame(), "empty"),
    ],
)
def test_bad_data_are_refused_by_name_before_sampling(no_sampling, data, message):
    with pytest.raises(ValueError, match=message):
        jvar.fit(PLAIN, data)


@pytest.mark.parametrize(
    "settings",
    [
        {"draws": 0},
        {"draws": 1.5},
        {"burn": -1},
        {"thin": 0},
        {"chains": True},
        {"seed": -1},
        {"solver": "qr"},
        {"store": "s3://a/b"},
        {"store": True},
    ],
)
def test_impossible_settings_are_refused_by_name_before_sampling(no_sampling, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        jvar.fit(PLAIN, DATA, **settings)


def test_draws_that_would_not_fit_in_memory_are_refused_before_the_first_sweep(no_sampling):
    # A draw holds 4 × 9 coefficients and a 4 × 4 covariance, which is 416 bytes.
    with pytest.raises(ValueError, match=r"41,600\.0 GB of memory.*thin=.*store="):
        jvar.fit(PLAIN, DATA, draws=10**9, chains=100)


@pytest.mark.parametrize("stored", [False, True])
def test_a_non_finite_state_names_sweep_and_block_and_keeps_every_draw_before(tmp_path, stored):
    with pytest.raises(jvar.SamplingError, match="sweep 30, in the block 'prior'") as caught:
        jvar.fit(FUSED, DATA, draws=100, store=tmp_path / "run" if stored else None, **RUN)
    assert_same_draws(caught.value.fit, jvar.fit(FUSED, DATA, draws=12, **RUN))


def test_a_fault_in_the_burn_in_leaves_a_fit_that_prints_and_explains_itself():
    with pytest.raises(jvar.SamplingError) as caught:
        jvar.fit(FUSED, DATA, burn=50, chains=1)
    assert "0 draws" in repr(caught.value.fit)
    with pytest.raises(ValueError, match="no draws yet"):
        jvar.forecast(caught.value.fit, 1)


def test_ctrl_c_returns_the_draws_so_far(monkeypatch, ctrl_c):
    expected, pack = jvar.fit(PLAIN, DATA, draws=20, **RUN), Sampler.checkpoint
    monkeypatch.setattr(loop, "CHUNK_SECONDS", 1e-9)
    monkeypatch.setattr(
        Sampler, "checkpoint", lambda self, done, states: ctrl_c() if done > 15 else pack(self, done, states)
    )
    with pytest.warns(UserWarning, match="5 of the 20 draws"):
        assert_same_draws(jvar.fit(PLAIN, DATA, draws=20, **RUN), expected, 5)
    with pytest.raises(KeyboardInterrupt):
        jvar.fit(PLAIN, DATA, burn=100)


@pytest.mark.parametrize("progress", [True, None])
def test_progress_is_shown_on_request_and_not_in_a_pipe(capsys, monkeypatch, progress):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    jvar.fit(PLAIN, DATA, draws=10, progress=progress, **RUN)
    assert ("25/25" in capsys.readouterr().err) == bool(progress)
