"""Data from a known model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jvar.results.recursion import propagate
from jvar.settings import require_count, require_number, require_seed

_WARM_UP = 200


class Simulation(NamedTuple):
    """Simulated data, and the `coef`, `loadings` and `log_variance` behind them, labelled as in a posterior."""

    data: pd.DataFrame
    truth: xr.Dataset


def simulate(
    series: int = 5, rows: int = 200, *, lags: int = 1, factors: int = 1, links: float = 2.0, seed: int = 0
) -> Simulation:
    """Quarterly data from a sparse, stable VAR with factor stochastic volatility.

    yₜ = c + B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + Λfₜ + uₜ. The log variances of f and u are AR(1), with persistence 0.95 and
    innovations of standard deviation 0.2.

    Args:
        series: The number of series, which are called y1, y2 and so on.
        rows: The number of quarters, from 1960Q1.
        lags: p.
        factors: The number of common factors in the errors.
        links: How many lagged values a series depends on, on average, besides its own first lag.
        seed: Decides both the model and the data.

    Example:
        >>> data, truth = jvar.simulate(3, 80, lags=2)
        >>> data.shape, truth["coef"].shape
        ((80, 3), (3, 7))
    """
    for name, value, minimum in (("series", series, 1), ("lags", lags, 1), ("factors", factors, 0)):
        require_count(name, value, minimum)
    require_count("rows", rows, lags + 1)
    require_number("links", links, above=-1e-300)
    require_seed(seed)
    rng = np.random.default_rng(seed)
    lag_coef = _stable_coefficients(rng, series, lags, links)
    intercept, loadings = rng.normal(0, 0.3, series), rng.normal(0, 0.6, (series, factors))
    level = np.concatenate([rng.normal(-1, 0.3, series), np.zeros(factors)])
    log_variance = np.tile(level, (_WARM_UP + lags + rows, 1))
    values = np.zeros((len(log_variance), series))
    for t in range(lags, len(values)):
        log_variance[t] += 0.95 * (log_variance[t - 1] - level) + rng.normal(0, 0.2, len(level))
        shocks = rng.normal(0, np.exp(log_variance[t] / 2))
        # The shocks are added afterwards, in this order: a store resumes only on data equal to the last bit.
        mean = propagate(lag_coef[None], intercept[None, None, :, None], values[None, :t, :, None]).ravel()
        values[t] = mean + shocks[:series] + loadings @ shocks[series:]

    names = [f"y{number + 1}" for number in range(series)]
    factor_names = [f"factor {number + 1}" for number in range(factors)]
    dates = pd.period_range("1960Q1", periods=rows, freq="Q")
    truth = xr.Dataset(
        {
            "coef": (("equation", "regressor"), np.column_stack([lag_coef, intercept])),
            "loadings": (("series", "factor"), loadings),
            "log_variance": (("time", "shock"), log_variance[lags - rows :]),
        },
        coords={
            "equation": names,
            "regressor": [f"{name}.L{lag + 1}" for lag in range(lags) for name in names] + ["intercept"],
            "series": names,
            "factor": factor_names,
            "time": dates[lags:].rename("time"),
            "shock": names + factor_names,
        },
    )
    return Simulation(pd.DataFrame(values[-rows:], index=dates, columns=pd.Index(names)), truth)


def _stable_coefficients(rng: np.random.Generator, series: int, lags: int, links: float) -> np.ndarray:
    shape = series, series * lags
    sizes = rng.choice([-1, 1], shape) * rng.uniform(0.15, 0.35, shape)
    coef = sizes * (rng.random(shape) < links / max(series * lags - 1, 1))
    coef[np.arange(series), np.arange(series)] = rng.uniform(0.2, 0.6, series)
    # Absolute row sums below one are enough for stability, and need no eigenvalues.
    return coef * np.minimum(1, 0.95 / np.abs(coef).sum(axis=1, keepdims=True))
