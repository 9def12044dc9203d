import jax
import numpy as np
import pytest
from jax.custom_batching import sequential_vmap

import jvar
from jvar import blocks
from jvar.distributions.platforms import by_platform
from jvar.distributions.power_normal import draw_power_normal, draw_tries, pick_power_normal
from jvar.distributions.tridiagonal import draw_tridiagonal
from jvar.regression import Alternative, Collapsed, scan_kernel
from jvar.testing import joint_distribution_test
from tests.gpu.forms import gpu_forms, in_both_forms


def test_a_process_without_an_accelerator_traces_no_form_but_the_cpus():
    def choose(value):
        return by_platform(value, cpu=lambda value: value + 1, gpu=lambda value: pytest.fail("traced"))

    assert jax.jit(choose)(1) == 2


def test_the_tests_do_reach_the_other_form():
    assert in_both_forms(lambda one: by_platform(one, cpu=abs, gpu=lambda one: one), -1) == (1, -1)


@pytest.mark.parametrize("dates", [1, 2, 64, 300])
def test_the_tridiagonal_draw_by_doubling_is_that_of_dense_algebra(dates):
    rng = np.random.default_rng(0)
    # From noise to nearly a random walk, and from paths that the data pin to ones that they hardly touch.
    phi, sigma = np.array([0.0, -0.9, 0.95, 0.9999, 0.99]), np.array([1.0, 3.0, 0.2, 1e-3, 1e-40])
    precision = rng.uniform(0.1, 9, (dates, 5)) * (np.arange(dates) < 0.8 * dates)[:, None]
    interior = (np.arange(dates) > 0) * 1.0 - (np.arange(dates) == dates - 1)
    diagonal, neighbour = precision + (1 + interior[:, None] * phi**2) / sigma**2, -phi / sigma**2
    noise, shift = rng.normal(size=(2, dates, 5))
    with jax.enable_x64(True), gpu_forms():
        found = np.asarray(jax.jit(draw_tridiagonal)(noise, diagonal, neighbour, shift))
    for path in range(5):
        matrix = np.diag(diagonal[:, path]) + neighbour[path] * (np.eye(dates, k=1) + np.eye(dates, k=-1))
        root = np.linalg.cholesky(matrix)
        expected = np.linalg.solve(root.T, np.linalg.solve(root, shift[:, path]) + noise[:, path])
        limit = 100 * np.finfo(float).eps * np.linalg.cond(matrix) * np.abs(expected).max()
        assert np.abs(found[:, path] - expected).max() < limit


@pytest.mark.thorough
@pytest.mark.quick
@pytest.mark.parametrize(
    ("rows", "regressors", "coupled", "single"),
    [(37, 50, False, False), (64, 9, True, False), (20, 30, False, True)],
)
def test_the_collapsed_move_of_several_chains_is_the_same_in_both_forms(rows, regressors, coupled, single):
    rng = np.random.default_rng(0)
    x, response = rng.normal(size=(rows, regressors)), rng.normal(size=(4, rows))
    weight = np.exp(rng.normal(0, 2, (2, 4, rows))) * (np.arange(rows) < rows - 1)
    variance, other = np.exp(rng.uniform(-12, 2, (2, 2, 4, regressors)))
    rotation = np.eye(4) + 0.3 * rng.normal(size=(4, 4)) if coupled else None

    def move(key, weight, variance, other):
        given = {"solver": Collapsed(4, single), "alternative": Alternative(other, 0.0), "rotation": rotation}
        return blocks.update_equations(key, variance**0.5, x, response, weight, variance, **given)

    keys = jax.random.split(jax.random.key(0))
    (expected, accepted), (found, taken) = in_both_forms(jax.vmap(move), keys, weight, variance, other)
    assert 0 < accepted.mean() < 1
    np.testing.assert_array_equal(taken, accepted)
    assert np.abs((found - expected) / np.where(accepted, other, variance) ** 0.5).max() < (
        1e-3 if single else 1e-9
    )


def test_the_power_normal_without_a_loop_makes_the_loops_draws():
    def both(key):
        return draw_power_normal(key, 0.1, 1.0), pick_power_normal(draw_tries(key), 0.1, 1.0)

    # One draw in 4,500 needs a second round of tries.
    with jax.enable_x64(True):
        expected, found = jax.jit(jax.vmap(both))(jax.random.split(jax.random.key(0), 50_000))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_the_rows_of_b0_are_the_same_in_both_forms():
    rng = np.random.default_rng(0)
    b0, residual = np.eye(7) + 0.3 * rng.normal(size=(7, 7)), rng.normal(size=(40, 7))
    residual[:, 1] = residual[:, 0] + 1e-3 * residual[:, 1]
    expected, found = in_both_forms(
        blocks.update_b0, jax.random.key(0), b0, residual, rng.normal(0, 2, (40, 7))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "solver"), [(jvar.FactorSV(2, floor=0.02), "auto"), (jvar.OrderInvariantSV(), "joint")]
)
def test_a_whole_sweep_is_the_same_in_both_forms(errors, solver):
    model, key = jvar.VAR(6, prior=jvar.Horseshoe(), errors=errors), jax.random.key(0)
    with jax.enable_x64(True):
        sampler = jvar.gibbs(model, jvar.simulate(7, 60).data, solver=solver)
        start = jax.jit(sampler.init)(key)
    expected, found = in_both_forms(lambda state: sampler.step(key, state)[1], start)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_the_gpus_forms_keep_the_joint_distribution(monkeypatch):
    # The interpreter copies all chains' arrays for each program, so it gets one chain at a time.
    monkeypatch.setattr(scan_kernel, "scan_in_kernel", sequential_vmap(scan_kernel.scan_in_kernel))
    model = jvar.VAR(2, prior=jvar.DirichletLaplace(0.3), errors=jvar.OrderInvariantSV(), intercept=1.0)
    with gpu_forms():
        assert joint_distribution_test(model, solver=Collapsed(block=2))
