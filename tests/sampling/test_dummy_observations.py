import jax
import numpy as np
import pytest
from scipy import stats

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.error_models import factor
from jvar.priors.base import PriorState
from jvar.regression.autoregression import autoregression_variance
from jvar.results.model_json import decode, encode
from jvar.sampling import Block, Sweep, choice, dummy_prior, dummy_scales
from jvar.sampling.units import lag_matrix
from tests.fits import small_data
from tests.joint import run_joint_test

SV = jvar.SV(mu=(0, 1), phi=(8, 4), sigma=0.5)
LEARNED = jvar.Minnesota(hyperprior=(4, 40))
# The test's series are white noise, whose first rows are near 0. So it takes a small looseness for a row to matter.
FIRM = jvar.DummyObservations(0.05, 0.1)
RATIO = [{"y1": 1, "y2": 1}, {"y1": 1, "y2": -1}]


def joint_test(prior, errors, dummies, zeros=None, **options):
    model = jvar.VAR(
        2, prior=prior, errors=errors, intercept=1.0, prior_mean={"y1": 0.5}, dummies=dummies, zeros=zeros
    )
    return run_joint_test(model, **options)


@pytest.mark.slow
def test_dummies_keep_the_joint_distribution():
    assert joint_test(LEARNED, jvar.FactorSV(0, SV), FIRM, solver="bhattacharya")


@pytest.mark.slow
def test_the_long_run_keeps_the_joint_distribution_with_zeros_gaps_and_the_joint_draw(monkeypatch):
    monkeypatch.setattr(choice, "_DIRECTIONS", 0)
    monkeypatch.setattr(choice, "_FEWEST_DIRECTIONS", 2)
    dummies = jvar.DummyObservations(None, 0.3, long_run=RATIO, long_run_looseness=[0.2, 0.5])
    assert joint_test(
        LEARNED, jvar.CholeskySV(jvar.Normal(1), SV), dummies, {"y1": "y3"}, gaps=True, solver="joint"
    )


@pytest.mark.slow
@pytest.mark.parametrize("move", ["prior", "all equations"])
def test_rows_that_count_as_data_are_caught(move, monkeypatch):
    monkeypatch.setattr(dummy_prior, "log_evidence", lambda log_kappa, context: 0.0)
    assert not joint_test(LEARNED, jvar.Wishart(3), FIRM, solver="joint", sweep=Sweep((move,)), chains=2000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "errors", "options"),
    [
        (jvar.Horseshoe("own-cross-lag"), jvar.Wishart(3), {"solver": "joint"}),
        (jvar.MinnesotaHorseshoe(), jvar.FactorSV(0, jvar.Constant(3, 2)), {"zeros": {"y1": "y3"}}),
        (jvar.DirichletLaplace("learn", floor=1e-3), jvar.Wishart(3), {}),
        (jvar.NormalGamma(0.5, b=3, c=0.05), jvar.Wishart(3), {}),
        (jvar.R2D2("learn", b=3), jvar.FactorSV(0, jvar.Constant(3, 2)), {}),
        (jvar.SSVS(0.05, 1, (2, 2), relative=False), jvar.Wishart(3), {"gaps": True}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_local_scales_keep_the_joint_distribution(prior, errors, options, monkeypatch):
    # Fewer than the seven regressors, so that some are integrated out beforehand.
    monkeypatch.setattr(dummy_scales, "_TRIED", 4)
    assert joint_test(prior, errors, FIRM, **options)


@pytest.mark.slow
@pytest.mark.parametrize("move", ["coefficients", "all equations"])
def test_rows_that_count_as_data_for_local_scales_are_caught(move, monkeypatch):
    original = dummy_scales._try_scales
    monkeypatch.setattr(
        dummy_scales,
        "_try_scales",
        lambda both, rows, factor: original(both, jax.tree.map(lambda x: 0 * x, rows), factor),
    )
    monkeypatch.setattr(dummy_prior, "_log_density", lambda root, context: 0.0)
    assert not joint_test(
        jvar.Horseshoe(), jvar.Wishart(3), FIRM, solver="joint", sweep=Sweep((move,)), chains=2000
    )


def levels():
    data = small_data().iloc[:40, :2]
    return (data - data.mean()).cumsum() * [1, 30] + [10, -200]


def test_the_coefficients_have_the_posterior_of_the_stated_rows():
    """Dense algebra in the data's units, with the rows written from their definitions, given the errors' covariance."""
    data, looseness, weights = levels(), np.array([0.5, 0.5, 2, 1, 3]), np.array([[1, 0.1], [1, -0.1]])
    combinations = [dict(zip(data.columns, row, strict=True)) for row in weights]
    dummies = jvar.DummyObservations(0.5, 2, long_run=combinations, long_run_looseness=(1, 3))
    settings = {"prior_mean": 0.8, "standardize": False, "dummies": dummies}
    model = jvar.VAR(2, prior=jvar.Normal(0.5), errors=jvar.Wishart(), **settings)
    with jax.enable_x64(True):
        sampler = jvar.gibbs(model, data, solver="joint", sweep=Sweep(("all equations",)))
        state = jax.jit(sampler.init)(jax.random.key(0))
        keys = jax.random.split(jax.random.key(1), 4000)
        draws = jax.device_get(jax.jit(jax.vmap(lambda key: sampler.step(key, state)[1]))(keys))
    values, inverse = data.to_numpy(), np.linalg.inv(draws["covariance"][0])
    first = values[:2].mean(axis=0)
    y_plus = np.vstack([np.diag(first), first, (weights @ first)[:, None] * np.linalg.inv(weights).T])
    x_plus = np.column_stack([y_plus, y_plus, [0, 0, 1, 0, 0]]) / looseness[:, None]
    x, scales = (
        np.column_stack([lag_matrix(values, 2), np.ones(38)]),
        np.diag(1 / autoregression_variance(values)),
    )
    prior = np.tile([0.5] * 4 + [10], 2) ** -2.0
    covariance = np.linalg.inv(
        np.kron(inverse, x.T @ x) + np.kron(scales, x_plus.T @ x_plus) + np.diag(prior)
    )
    score = inverse @ values[2:].T @ x + scales @ (y_plus.T / looseness) @ x_plus
    mean = covariance @ (score.ravel() + prior * 0.8 * np.eye(2, 5).ravel())
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (np.reshape(draws["coef"], (-1, 10)) - mean).T)
    assert np.abs(standard.mean(axis=1)).max() < 4.5 / 4000**0.5
    assert np.abs(np.cov(standard) - np.eye(10)).max() < 4.5 * (2 / 4000) ** 0.5


@pytest.mark.thorough
@pytest.mark.parametrize(
    "prior",
    [jvar.NormalGamma(1, b=1e8, c=0.5), pytest.param(jvar.R2D2(1, b=1e8), marks=pytest.mark.slow)],
    ids=lambda prior: type(prior).__name__,
)
def test_gamma_scales_reach_their_upper_tail(prior):
    """A joint test starts in the target, and so misses a part of it that no move enters or leaves.

    Here ξ is 1e8, so the data cannot tell one λ from another, and λξ is exponential.
    """
    model = jvar.VAR(1, prior=prior, errors=jvar.Wishart(), prior_mean=1, dummies=jvar.DummyObservations(1))
    with jax.enable_x64(True):
        sampler = jvar.gibbs(model, levels(), solver="precision", sweep=Sweep(("prior", "coefficients")))

        def chain(key):
            state, log_rate = sampler.init(key), np.log([1e8])
            local, shared = state.prior
            start = PriorState(
                local | {"log_scale": np.tile(-log_rate, (2, 2))}, shared | {"log_rate": log_rate}
            )
            keys = jax.random.split(jax.random.fold_in(key, 1), 150)
            state, _ = jax.lax.scan(
                lambda one, key: sampler.step(key, one), state._replace(prior=start), keys
            )
            return state.prior.local["log_scale"] + state.prior.shared["log_rate"]

        scaled = np.exp(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 250)))
    assert stats.kstest(scaled.ravel(), "expon").pvalue > 1e-4


@pytest.mark.slow
def test_rounding_does_not_get_a_huge_global_scale_accepted():
    """With one lag the rows fix every coefficient, so only its prior holds τ back: log τ² > 35 has a chance of 1e-8."""
    settings = {
        "prior_mean": 1,
        "intercept": False,
        "standardize": False,
        "dummies": jvar.DummyObservations(1, 1),
    }
    model = jvar.VAR(1, prior=jvar.Horseshoe(), errors=jvar.Wishart(), **settings)
    with jax.enable_x64(True):
        sampler = jvar.gibbs(model, levels() / [1, 30] + 900, solver="joint", sweep=Sweep(("all equations",)))

        def chain(key):
            keys = jax.random.split(jax.random.fold_in(key, 1), 1000)
            return jax.lax.scan(lambda one, key: sampler.step(key, one), sampler.init(key), keys)[1][
                "global_scale"
            ]

        log_square = 2 * np.log(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 20)))
    assert 5 < log_square.max() < 35


@pytest.mark.slow
def test_firm_rows_give_unit_roots_in_a_store_an_update_and_a_backtest(tmp_path):
    data = levels()
    data.iloc[20, 0] = np.nan
    errors, dummies = jvar.FactorSV(0, jvar.Constant()), jvar.DummyObservations(1e-3)
    model = jvar.VAR(2, prior=jvar.Minnesota(), errors=errors, prior_mean=0, dummies=dummies)
    jvar.fit(model, data.iloc[:-1], draws=50, burn=50, chains=1, store=tmp_path / "run.zarr")
    fit = jvar.update(jvar.load(tmp_path / "run.zarr"), data)
    coef = fit.posterior["coef"].to_numpy()[0]
    assert fit.model == model
    assert np.abs(coef[..., :2] + coef[..., 2:4] - np.eye(2)).max() < 0.05
    result = jvar.backtest({"var": model}, data, start=data.index[-2], draws=50, burn=50)
    assert np.isfinite(result["joint_log_score"]).all()


def test_a_shift_of_the_factors_does_not_undo_firm_rows(monkeypatch):
    monkeypatch.setattr(factor, "_MANY_SERIES", 1)
    settings = {"prior": jvar.Normal(1), "prior_mean": 0, "dummies": jvar.DummyObservations(1e-3)}
    model = jvar.VAR(2, errors=jvar.FactorSV(1, jvar.Constant()), **settings)
    fit = jvar.fit(model, levels(), draws=20, burn=5, chains=1, solver="precision")
    coef = fit.posterior["coef"].to_numpy()[0]
    scale = np.outer(levels().std(), 1 / levels().std())
    assert np.abs((coef[..., :2] + coef[..., 2:4] - np.eye(2)) / scale).max() < 0.002


class OwnUpdate(jvar.Horseshoe):
    def update(self, key, state, context, deviation):
        return state


def test_a_solver_that_cannot_move_local_scales_is_refused():
    model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=1, dummies=FIRM)
    with pytest.raises(jvar.SettingError, match="only the precision solver"):
        jvar.fit(model, levels(), solver="collapsed")


class Rest(Block):
    name = "rest"

    def update(self, key, state, problem):
        return state


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": OwnUpdate()}, "such as Minnesota"),
        ({"prior": jvar.ConjugateMinnesota()}, "of its own"),
        ({"steady_state": {"gdp": (0, 1)}}, "unit roots"),
        ({"dummies": ["2020Q1"]}, "exogenous series"),
        ({"dummies": jvar.DummyObservations(long_run=RATIO)}, "long_run names y1, y2"),
        ({}, "would not see"),
    ],
)
def test_dummies_that_cannot_work_are_refused(settings, message):
    settings = {"prior": LEARNED, "dummies": FIRM, "prior_mean": 1} | settings
    with pytest.raises(jvar.SettingError, match=message):
        jvar.fit(jvar.VAR(1, errors=jvar.Wishart(), **settings), levels(), sweep=Sweep().add(Rest()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "at least one kind"),
        ({"sum_of_coefficients": True}, "only ConjugateMinnesota can learn"),
        ({"long_run": RATIO, "long_run_looseness": [1, 2, 3]}, "has 2 combinations"),
        ({"single_unit_root": 1, "long_run_looseness": 2}, "has 0 combinations"),
    ],
)
def test_a_looseness_must_be_a_number_for_each_row(settings, message):
    with pytest.raises(ValueError, match=message):
        jvar.DummyObservations(**settings)


def test_the_command_line_reads_dummies_and_chooses_the_minnesota_prior():
    options = ModelOptions(dummies=f"dummies(1, long_run={RATIO}, long_run_looseness=(1, 2))")
    model = options.build(["y1", "y2"])
    assert model.dummies == jvar.DummyObservations(1, long_run=RATIO, long_run_looseness=(1, 2))
    assert model.prior == options.build_as_first_released(["y1", "y2"]).prior == jvar.Minnesota()
    assert decode(encode(model)) == model
