"""Known models, and their forecasts by dense algebra and by brute force."""

import numpy as np
import pandas as pd
from scipy import stats

import jvar
from tests.fits import given_fit

NAMES = ["a", "b", "c"]
COVARIANCE = np.array([[1.0, 0.5, -0.3], [0.5, 2.0, 0.4], [-0.3, 0.4, 0.7]])
TRANSFORMS = ["level", "diff", "diff2", "log", "logdiff", "logdiff2", "pctdiff"]
FUTURE = pd.period_range("2010Q1", periods=12, freq="Q")


def frame(values, freq="Q"):
    """Rows that end in 2009."""
    dates = pd.period_range(end="2009-12", periods=len(values), freq=freq)
    return pd.DataFrame(values, index=dates, columns=NAMES[: values.shape[1]])


def noise(rows=40):
    return frame(np.random.default_rng(0).normal(size=(rows, 3)))


def levels(freq="Q"):
    steps = np.random.default_rng(1).normal(0.005, 0.01, size=(40, 3))
    return frame(100 * np.exp(np.cumsum(steps, axis=0)), freq)


def coefficients(lags, extra=1):
    return np.random.default_rng(lags).normal(0, 0.4 / np.sqrt(lags), size=(3, 3 * lags + extra))


def gaussian_fit(lags=2, draws=20_000, data=None, covariance=COVARIANCE, **options):
    data = noise() if data is None else data
    return given_fit(data, lags, draws=draws, coef=coefficients(lags), covariance=covariance, **options)


def level_fit(transform, data=None, draws=50):
    """A fit whose first series has `transform`, with small changes and each draw's own values in the gaps."""
    data, transforms = levels() if data is None else data, {"a": transform, "b": "logdiff", "c": "logdiff"}
    coef = 0.2 * coefficients(1) * [1, 1, 1, 0.01]
    if transform in ("level", "log"):
        coef[:, 0] = 1, 0, 0
    values = {"coef": coef, "covariance": 1e-4 * COVARIANCE}
    gaps = given_fit(data, 1, transforms=transforms, **values).data.isna().to_numpy()
    if gaps.any():
        centre = np.where(np.nonzero(gaps)[1] == 0, {"level": 100, "log": 4.6}.get(transform, 0), 0)
        values["missing"] = centre + np.random.default_rng(2).normal(0, 0.01, (draws, gaps.sum()))
    return given_fit(data, 1, draws=draws, transforms=transforms, **values)


def dense_moments(fit, horizon, covariances=COVARIANCE):
    """The mean and covariance of the stacked future (date, series), from one large linear system."""
    coef, data, lags = fit.posterior["coef"].to_numpy()[0, 0], fit.data.to_numpy(), fit.model.lags
    system = np.eye(3 * (lags + horizon))
    for lag in range(1, lags + 1):
        system -= np.kron(np.eye(lags + horizon, k=-lag), coef[:, 3 * lag - 3 : 3 * lag])
    inverse = np.linalg.inv(system[3 * lags :, 3 * lags :])
    mean = inverse @ (np.tile(coef[:, -1], horizon) - system[3 * lags :, : 3 * lags] @ data[-lags:].ravel())
    blocks = np.einsum("st,tij->sitj", np.eye(horizon), np.broadcast_to(covariances, (horizon, 3, 3)))
    return mean, inverse @ blocks.reshape(len(mean), -1) @ inverse.T


def conditioned(mean, covariance, rows, values, sd=0.0):
    gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + np.eye(len(rows)) * np.square(sd))
    return mean + gain @ (values - rows @ mean), covariance - gain @ rows @ covariance


def assert_gaussian_moments(paths, mean, covariance):
    """Every mean and covariance is within five standard errors."""
    sample = np.asarray(paths).reshape(-1, len(mean))
    variance = np.diag(covariance).clip(0)
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(sample))
    assert (np.abs(sample.mean(axis=0) - mean) < 5 * np.sqrt(variance / len(sample)) + 1e-9).all()
    assert (np.abs(np.cov(sample.T) - covariance) < 5 * error + 1e-9).all()


LOADINGS = np.array([[0.8], [-0.5], [0.3]])
VOLATILITY = {"mu": [-1.0, 0.0, -0.5, 0.0], "phi": [0.9, 0.7, 0.95, 0.8], "sigma": [0.6, 0.5, 0.4, 0.7]}
LAST = np.array([0.5, -1.0, 0.0, 1.0])
TAILS = {
    "normal": {},
    "outliers": {"outlier_rate": np.full(4, 0.1)},
    "student_t": {"degrees_of_freedom": np.full(4, 4.0)},
}


def volatile_fit(tails="normal", draws=20_000, **changes):
    """One factor and stochastic volatility. With tails, the last date is an outlier, which must not last."""
    path = np.vstack([np.zeros((9, 4)), LAST])
    values = {"coef": coefficients(2), "loadings": LOADINGS, "log_variance": path} | VOLATILITY | TAILS[tails]
    if TAILS[tails]:
        values["log_multiplier"] = np.full(path.shape, 5.0)
    errors = jvar.FactorSV(1, volatility=jvar.SV(**{tails: True} if TAILS[tails] else {}))
    return given_fit(noise(12), 2, errors=errors, draws=draws, **values | changes)


def brute_force(tails, horizon, count):
    """Paths (path, date, series) of `volatile_fit`, one date at a time."""
    rng, coef = np.random.default_rng(99), coefficients(2)
    mu, phi, sigma = map(np.array, VOLATILITY.values())
    rows, h = [np.tile(row, (count, 1)) for row in noise(12).to_numpy()[-2:]], LAST
    for _ in range(horizon):
        h = mu + phi * (h - mu) + sigma * rng.normal(size=(count, 4))
        shock = rng.normal(size=h.shape)
        if tails == "outliers":
            shock *= np.where(rng.random(h.shape) < 0.1, rng.integers(2, 21, h.shape), 1)
        elif tails == "student_t":
            shock = stats.t.rvs(4, size=h.shape, random_state=rng) / stats.t.std(4)
        shock *= np.exp(h / 2)
        mean = rows[-1] @ coef[:, :3].T + rows[-2] @ coef[:, 3:6].T + coef[:, 6]
        rows.append(mean + shock[:, :3] + shock[:, 3:] * LOADINGS.T)
    return np.stack(rows[2:], axis=1)
