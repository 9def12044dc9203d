import jax
import numpy as np
import pytest

import jvar
from jvar.error_models.base import Whitening
from jvar.sampling import imputation
from jvar.sampling.chains import sampling_context
from jvar.sampling.units import lag_matrix
from tests.regression.test_solvers import assert_standard_normal

COUNT, DATES, SERIES, LAGS = 20_000, 9, 3, 2


@pytest.mark.parametrize("blocks", [False, True], ids=["one block, from any start", "several blocks"])
def test_imputation_matches_dense_gaussian_conditioning(blocks, monkeypatch):
    if blocks:
        monkeypatch.setattr(imputation, "_ONE_BLOCK", 4)
        monkeypatch.setattr(imputation, "_BLOCK", 4)
    rng = np.random.default_rng(0)
    data = rng.standard_normal((DATES, SERIES))
    data[:4, 0] = data[5, 1] = data[6] = data[-1, 1:] = np.nan
    lag_coef, offset = (
        rng.normal(0, 0.4, (SERIES, SERIES * LAGS)),
        rng.standard_normal((DATES - LAGS, SERIES)),
    )
    rotation, weight = (
        np.eye(SERIES) + rng.normal(0, 0.4, (SERIES, SERIES)),
        np.exp(rng.standard_normal(offset.shape)),
    )

    # All cells as one Gaussian vector, built forward from the first rows, then conditioned on what is seen.
    mean, root = np.zeros((DATES, SERIES)), np.zeros((DATES, SERIES, DATES * SERIES))
    for t in range(DATES):
        own = slice(t * SERIES, (t + 1) * SERIES)
        if t < LAGS:
            mean[t], root[t][:, own] = np.nanmean(data, axis=0), np.diag(2 * np.nanstd(data, axis=0))
        else:
            mean[t] = lag_coef @ mean[t - LAGS : t][::-1].ravel() + offset[t - LAGS]
            root[t] = lag_coef @ root[t - LAGS : t][::-1].reshape(SERIES * LAGS, -1)
            root[t][:, own] = np.linalg.inv(rotation) / np.sqrt(weight[t - LAGS])
    mean, root, hidden = mean.ravel(), root.reshape(mean.size, -1), np.isnan(data).ravel()
    joint = root @ root.T
    gain = np.linalg.solve(joint[~hidden][:, ~hidden], joint[~hidden][:, hidden]).T
    centre = mean[hidden] + gain @ (data.ravel() - mean)[~hidden]
    spread = np.linalg.cholesky(joint[hidden][:, hidden] - gain @ joint[~hidden][:, hidden])

    gaps = imputation.find_gaps(data)
    noise = rng.standard_normal((COUNT, len(centre)))
    start = centre + noise @ spread.T if blocks else 10 * noise

    def move(key, values):
        series = jax.numpy.asarray(data).at[gaps.row, gaps.column].set(values)
        residual = series[LAGS:] - lag_matrix(series, LAGS) @ lag_coef.T
        return imputation.update_gaps(
            key, values, gaps, lag_coef, residual, Whitening(offset, rotation, weight)
        )

    with sampling_context():
        moved = np.asarray(jax.jit(jax.vmap(move))(jax.random.split(jax.random.key(0), COUNT), start))
    assert np.all(moved != start)
    assert_standard_normal(np.linalg.solve(spread, (moved - centre).T).T)


def test_a_trending_series_that_starts_late_keeps_its_drift():
    levels = np.cumsum(1 + np.random.default_rng(0).standard_normal((200, 1)), axis=0)
    levels[:160] = np.nan
    data = np.hstack([levels, np.random.default_rng(1).standard_normal((200, 1))])
    model = jvar.VAR(1, prior=jvar.Fixed(), errors=jvar.FactorSV(0, jvar.Constant()), prior_mean={"y1": 1})
    drift = jvar.fit(model, data, chains=1).posterior["coef"].sel(equation="y1", regressor="intercept")
    steps = np.diff(levels[160:, 0])
    assert abs(drift.mean() - steps.mean()) < 0.5 * steps.std() / np.sqrt(len(steps))
