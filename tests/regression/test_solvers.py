import jax
import numpy as np
import pytest
from scipy import stats

from jvar.blocks import update_equations
from jvar.regression import Bhattacharya, Collapsed, Precision
from jvar.sampling.chains import sampling_context

SOLVERS = [Precision(), Bhattacharya(), Collapsed(block=3), Collapsed(block=3, single_precision=True)]
COUNT, ROWS, REGRESSORS = 4000, 6, 7


def assert_standard_normal(z):
    """Every mean and every second moment, at a false-alarm rate of 1e-4 in all."""
    count, size = z.shape
    moments = np.concatenate(
        [z.mean(axis=0), ((z.T @ z / count - np.eye(size)) / np.sqrt(1 + np.eye(size))).ravel()]
    )
    assert np.abs(moments).max() * np.sqrt(count) < stats.norm.isf(1e-4 / (2 * len(moments)))


@pytest.mark.parametrize("coupled", [False, True], ids=["independent", "coupled"])
@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_each_solver_keeps_the_dense_posterior_of_all_equations(solver, coupled):
    rng = np.random.default_rng(0)
    # Eight equations are enough for the solvers to form all Gram matrices by one product.
    equations = 8
    x, y = rng.standard_normal((ROWS, REGRESSORS)), rng.standard_normal((ROWS, equations))
    weight = np.exp(rng.normal(0, 2, (ROWS, equations)))
    variance = np.exp(rng.choice([-80.0, -3, 0, 4], (equations, REGRESSORS)))
    rotation = np.eye(equations) + coupled * 0.3 * rng.standard_normal((equations, equations))
    sd = np.sqrt(variance).ravel()
    stacked = np.vstack([np.kron(np.sqrt(weight[t])[:, None] * rotation, x[t]) for t in range(ROWS)]) * sd
    precision = np.eye(len(sd)) + stacked.T @ stacked
    mean = np.linalg.solve(precision, stacked.T @ (np.sqrt(weight) * (y @ rotation.T)).ravel())
    root = np.linalg.cholesky(precision)
    start = (mean + rng.standard_normal((COUNT, len(sd))) @ np.linalg.inv(root)) * sd

    def move(key, current):
        given = {"rotation": rotation if coupled else None, "solver": solver}
        return update_equations(key, current, x, y.T, weight.T, variance, **given)[0]

    with sampling_context():
        keys = jax.random.split(jax.random.key(0), COUNT)
        moved = np.asarray(jax.jit(jax.vmap(move))(keys, start.reshape(COUNT, equations, -1))).reshape(
            COUNT, -1
        )
    assert np.all(moved != start)
    assert_standard_normal((moved / sd - mean) @ root)
