import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.blocks import drift as block
from jvar.blocks.walk_roots import whiten_densely, whiten_in_turn
from jvar.cli.model_options import ModelOptions
from jvar.results.model_json import decode, encode
from jvar.sampling import imputation
from jvar.sampling.chains import sampling_context
from tests.joint import run_joint_test

DATES, FITTED, DRAWS = 8, 7, 4000


def small_equation():
    """The last date is padding, a further row speaks of b alone, and the second coefficient is constant."""
    rng = np.random.default_rng(0)
    x, z, weight = rng.normal(size=(9, 3)), rng.normal(size=9), rng.gamma(3, size=9)
    weight[FITTED] = 0
    rows = 1.0 * (np.arange(DATES) < FITTED)
    return block.Equation(x, z, weight, rows, np.array([1.0, 0.2, 3.0]), np.array([0.5, 0.0, 0.8]))


@functools.cache
def block_draws(whiten):
    move = functools.partial(block._update_marginally, whiten)
    scales = block.Scales(np.array([0.3, 0.0, -0.5]), np.zeros(3), np.zeros(()))
    with sampling_context():
        keys = jax.random.split(jax.random.key(0), DRAWS)
        return jax.device_get(jax.jit(jax.vmap(move, (0, None, None)))(keys, scales, small_equation()))


def test_given_their_sizes_the_paths_are_draws_from_the_dense_posterior():
    (x, z, weight, _, variance, unit), (coef, scales, walks) = small_equation(), block_draws(whiten_in_turn)
    sd, reached = unit * np.exp(scales.log_square / 2), np.tri(9, FITTED) * (np.arange(9) < DATES)[:, None]
    of_steps = np.einsum("ts,tj,dj->dtsj", reached, x, sd).reshape(DRAWS, 9, -1)
    design = np.concatenate([np.tile(x, (DRAWS, 1, 1)), of_steps], axis=2)
    precision = design.mT * weight @ design + np.diag(np.r_[1 / variance, np.ones(3 * FITTED)])
    mean = np.linalg.solve(precision, (design.mT @ (weight * z))[..., None])[..., 0]
    drawn = np.hstack([coef, np.diff(walks.walk, axis=1, prepend=0)[:, :FITTED].reshape(DRAWS, -1)])
    standard = ((drawn - mean)[:, None] @ np.linalg.cholesky(precision))[:, 0]
    assert 0.1 < np.mean(scales.log_global != 0) < 0.9
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / DRAWS**0.5
    identity = np.eye(standard.shape[1])
    assert (np.abs(standard.T @ standard / DRAWS - identity) < 5 * np.sqrt((1 + identity) / DRAWS)).all()


@pytest.mark.thorough
@pytest.mark.parametrize("width", [16, 60])
def test_the_filter_gives_the_dense_root_for_many_regressors_and_chains(width):
    rng, factors = np.random.default_rng(0), np.array([1.0, 0.3])
    x, columns = rng.normal(size=(40, 30, width)), rng.normal(size=(30, width + 3))

    def whitened(whiten, x):
        white = whiten(x, factors, columns)
        return white.columns, white.diagonal, white.solve_transposed(np.int32(1), columns[:, 0])

    with sampling_context():
        forms = [
            jax.jit(jax.vmap(functools.partial(whitened, f)))(x) for f in (whiten_in_turn, whiten_densely)
        ]
    for one, other in zip(*forms, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-8)


@pytest.mark.slow
def test_the_filter_and_the_dense_root_give_the_same_draws():
    for one, other in zip(
        *(jax.tree.leaves(block_draws(f)) for f in (whiten_in_turn, whiten_densely)), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drift": jvar.Drift}, "parentheses"),
        ({"drift": True}, "must be Drift"),
        ({"drift": jvar.Drift(), "prior": jvar.ConjugateMinnesota()}, "take Minnesota"),
        ({"drift": jvar.Drift(), "steady_state": {"y1": (0, 1)}}, "long-run values"),
        ({"drift": jvar.Drift(lags=False), "intercept": False}, "none of the model's coefficients"),
    ],
)
def test_drift_that_cannot_be_is_refused_when_the_model_is_built(settings, message):
    with pytest.raises(ValueError, match=message):
        jvar.VAR(2, errors=jvar.Wishart(), **settings)


def test_the_command_line_reads_drift_and_a_model_without_it_keeps_its_text():
    for options, expected in (
        (ModelOptions(drift=True), jvar.Drift()),
        (ModelOptions.from_table({"drift": True}), jvar.Drift()),
        (ModelOptions(drift_prior="Drift(scale=0.05, lags=False)"), jvar.Drift(0.05, lags=False)),
    ):
        model = options.build(["a", "b"])
        assert model.drift == expected
        assert decode(encode(model)) == model
    assert "drift" not in encode(ModelOptions().build(["a", "b"]))["settings"]


TAME = {"prior": jvar.Normal(0.3), "intercept": 0.5}
ALONE = jvar.VAR(1, errors=jvar.Wishart(), drift=jvar.Drift(scale=0.5), **TAME)
COMBINED = jvar.VAR(
    2,
    errors=jvar.CommonSV(volatility=jvar.SV(outliers=True)),
    zeros={"y3": ["y1"]},
    lower_bound={"y1": 0.2},
    drift=jvar.Drift(scale=0.2),
    **TAME,
)
WITH_DUMMIES = jvar.VAR(
    1,
    errors=jvar.FactorSV(1),
    prior_mean=1,
    dummies=jvar.DummyObservations(1, 1),
    drift=jvar.Drift(0.5),
    **TAME,
)
AGGREGATED = jvar.VAR(2, errors=jvar.Wishart(), drift=jvar.Drift(0.3), **TAME)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ALONE, {}),
        (COMBINED, {"gaps": True}),
        (WITH_DUMMIES, {}),
        (AGGREGATED, {"aggregate": True, "rows": 13}),
    ],
    ids=["alone", "combined", "dummies", "aggregated"],
)
def test_the_sweep_with_drift_passes_the_joint_distribution_test(model, options):
    assert run_joint_test(model, chains=4000, **options)


@pytest.mark.slow
def test_sizes_that_are_judged_without_the_determinant_fail_the_joint_distribution_test(monkeypatch):
    def wrong(*given):
        right = whiten_densely(*given)
        return right._replace(diagonal=0 * right.diagonal + 1)

    monkeypatch.setattr(block, "whiten_densely", wrong)
    assert not run_joint_test(ALONE, chains=4000)


def test_a_cell_meets_the_coefficients_of_each_later_date():
    effects = np.arange(6 * 3 * 2 * 2.0).reshape(6, 3, 2, 2)
    found = imputation.effects_of(effects, np.array([3]), np.array([1]))
    # The row 3 of the data is the fitted date 1, after two lags.
    np.testing.assert_array_equal(found[:, 0], effects[[1, 2, 3], [0, 1, 2], 1])


def simulated(seed, step):
    """200 rows of 2 series. The first one's own lag and the second one's intercept are walks with such steps."""
    rng, values = np.random.default_rng(seed), np.zeros((201, 2))
    truth = np.tile([[0.3, 0.2, 0.0], [0.0, 0.5, 0.0]], (200, 1, 1))
    while True:
        walks = rng.normal(0, step, (200, 2)).cumsum(axis=0)
        if np.abs(0.3 + walks[:, 0] / 4).max() < 0.95:
            break
    truth[:, 0, 0] += walks[:, 0] / 4
    truth[:, 1, 2] += walks[:, 1]
    for row, coef in enumerate(truth):
        values[row + 1] = coef @ np.append(values[row], 1) + rng.standard_normal(2)
    return pd.DataFrame(values, pd.period_range("1970Q1", periods=201, freq="Q"), pd.Index(["a", "b"])), truth


def paths_of(seed, step):
    data, truth = simulated(seed, step)
    model = jvar.VAR(1, prior=jvar.Normal(1), errors=jvar.Wishart(), prior_mean=0, drift=jvar.Drift())
    fit = jvar.fit(model, data, draws=700, burn=200, chains=1, seed=seed)
    return jvar.coefficient_paths(fit).to_numpy()[0], truth


@pytest.mark.slow
def test_the_bands_cover_paths_that_drift():
    """The truth is not drawn from the prior, which expects less drift, so the bands may miss a little more often."""
    shares = []
    for seed in range(20):
        paths, truth = paths_of(seed, 0.12)
        inside = np.abs((paths < truth).mean(axis=0) - 0.5) < 0.45
        moving = truth.std(axis=0) > 1e-9
        flat = np.abs(truth.mean(axis=0) - truth)[:, moving].mean()
        error = np.abs(np.median(paths, axis=0) - truth)[:, moving].mean()
        shares.append([inside[:, moving].mean(), inside[:, ~moving].mean(), error / flat])
    print(mean := np.mean(shares, axis=0), error := stats.sem(shares))
    assert (mean[:2] + 2 * error[:2] > 0.8).all() and mean[0] < 0.98
    assert mean[2] < 1


@pytest.mark.slow
def test_constant_coefficients_are_found_to_be_constant():
    excluded, ranges = [], []
    for seed in range(20):
        paths, _ = paths_of(seed, 0.0)
        excluded.append(np.abs((paths[:, -1] > paths[:, 0]).mean(axis=0) - 0.5) > 0.45)
        ranges.append(np.ptp(np.median(paths, axis=0), axis=0) / paths.mean(axis=1).std(axis=0))
    print(np.mean(excluded), np.median(ranges), np.max(ranges))
    assert np.mean(excluded) < 0.05
    assert np.median(ranges) < 0.5
