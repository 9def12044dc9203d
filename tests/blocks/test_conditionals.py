"""The blocks at their defaults, which the sweep's joint-distribution tests do not reach."""

import jax
import numpy as np
import pytest
from scipy import stats

from jvar import blocks
from jvar.testing.ranks import paired_scores
from tests.regression.test_solvers import assert_standard_normal

COUNT = 10_000


def over_chains(step, *arrays):
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(0), COUNT), *arrays))


def assert_same_distribution(before, after):
    scores = paired_scores(dict(enumerate(before)), dict(enumerate(after)))
    assert max(scores.values()) < stats.norm.isf(1e-4 / (2 * len(scores))), max(scores, key=scores.get)
    assert all(np.mean(old != new) > 0.5 for old, new in zip(before, after, strict=True))


@pytest.mark.parametrize("draw", [blocks.draw_precision, blocks.draw_bhattacharya])
def test_the_exact_draws_match_dense_algebra(draw):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(5, 7)), rng.normal(size=(2, 5))
    weight, variance = np.exp(rng.normal(size=(2, 5))), np.exp(rng.normal(0, 2, (2, 7)))
    weight[0, 3] = 0
    found = over_chains(lambda key: draw(key, x, z, weight, variance))
    standard = []
    for own in range(2):
        precision = x.T * weight[own] @ x + np.diag(1 / variance[own])
        mean = np.linalg.solve(precision, x.T @ (weight[own] * z[own]))
        standard.append((found[:, own] - mean) @ np.linalg.cholesky(precision))
    assert_standard_normal(np.hstack(standard))


@pytest.mark.parametrize("rows", [pytest.param(1, marks=pytest.mark.slow), 6])
def test_the_two_volatility_steps_keep_the_joint_distribution_when_called_apart(rows):
    rng = np.random.default_rng(0)
    mu, phi, sigma = (
        rng.normal(1, 1, (COUNT, 2)),
        2 * rng.beta(8, 4, (COUNT, 2)) - 1,
        np.abs(rng.normal(size=(COUNT, 2))),
    )
    path = [rng.normal(mu, sigma / np.sqrt(1 - phi**2))]
    while len(path) < rows:
        path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
    path = np.stack(path, axis=1)
    shocks = rng.normal(0, np.exp(path / 2))

    def step(key, path, shocks, *parameters):
        first, second = jax.random.split(key)
        path = blocks.update_log_variance(first, path, shocks, *parameters)
        return blocks.update_volatility_parameters(
            second, path, shocks, *parameters, mu_prior=(1, 1), phi_prior=(8, 4)
        )

    moved = over_chains(step, path, shocks, mu, phi, sigma)
    assert_same_distribution(
        (path, mu, phi, sigma, shocks * np.exp(-path / 2)), (*moved, shocks * np.exp(-moved.log_variance / 2))
    )


def test_the_step_for_b0_keeps_the_joint_distribution():
    rng = np.random.default_rng(0)
    b0, path = np.eye(3) + rng.normal(size=(COUNT, 3, 3)), rng.normal(size=(COUNT, 5, 3))
    residual = rng.normal(0, np.exp(path / 2)) @ np.linalg.inv(b0).mT
    moved = over_chains(blocks.update_b0, b0, residual, path)
    assert_same_distribution(*((one, residual @ one.mT, np.linalg.det(one)) for one in (b0, moved)))


@pytest.mark.parametrize("rank", [pytest.param(2, marks=pytest.mark.slow), 4])
def test_the_joint_draw_keeps_the_dense_posterior_and_at_full_rank_forgets_its_start(rank):
    rng = np.random.default_rng(0)
    x, z, roots = rng.normal(size=(6, 4)), rng.normal(size=(3, 6)), rng.normal(size=(6, 3, 3))
    precision, sd = roots @ roots.mT, np.exp(rng.choice([-40.0, -1, 0, 2], (3, 4)))
    flat = sd.ravel()
    whole = np.eye(12) + sum(np.kron(precision[t], np.outer(x[t], x[t])) for t in range(6)) * np.outer(
        flat, flat
    )
    mean = np.linalg.solve(whole, flat * sum(np.kron(precision[t] @ z[:, t], x[t]) for t in range(6)))
    root, noise = np.linalg.cholesky(whole), rng.normal(size=(COUNT, 12))
    start = (10 * noise if rank == 4 else mean + noise @ np.linalg.inv(root)).reshape(COUNT, 3, 4) * sd
    moved = over_chains(
        lambda key, coef: blocks.update_jointly(key, coef, x, z, precision, sd**2, rank=rank)[0], start
    )
    assert_standard_normal(((moved / sd).reshape(COUNT, 12) - mean) @ root)


def test_rounding_gets_no_absurdly_wide_prior_accepted():
    rng = np.random.default_rng(0)
    x, z, precision = rng.normal(size=(200, 5)), rng.normal(size=(2, 200)), np.tile(np.eye(2), (200, 1, 1))

    def offer(key, log_size):
        return blocks.update_jointly(
            key, 0.1 + 0 * z[:, :5], x, z, precision, 0.01, other_variance=jax.numpy.exp(log_size)
        )[1]

    assert not over_chains(offer, rng.uniform(20, 100, COUNT)).any()
