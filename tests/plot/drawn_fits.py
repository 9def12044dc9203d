"""Fits of any size whose draws are random numbers around a known truth, so that no sampler runs."""

import numpy as np

import jvar
from tests.fits import given_fit

AWKWARD = ["US$ per $", "<b>bold</b>", "=A1", r"$\frac{$ & _x"]


def factor_fit(series=4, *, names=(), rows=60, lags=2, draws=20, outliers=False, **options):
    data, truth = jvar.simulate(series, rows, lags=lags, factors=2, seed=1)
    data.columns = [*names, *data.columns[len(names) :]]
    rng = np.random.default_rng(0)

    def around(value, sd):
        return np.asarray(value) + sd * rng.standard_normal((2, draws, *np.shape(value)))

    shocks, coef = np.ones(series + 2), truth["coef"].to_numpy()
    values = {
        "coef": around(coef, 0.002 + 0.1 * np.abs(coef)),
        "loadings": around(truth["loadings"], 0.1),
        "log_variance": around(truth["log_variance"], 0.3),
        "mu": -shocks,
        "phi": 0.95 * shocks,
        "sigma": 0.2 * shocks,
    }
    if outliers:
        spike = np.zeros(truth["log_variance"].shape)
        spike[30, series - 1] = np.log(25)
        values |= {"log_multiplier": spike, "outlier_rate": 0.02 * shocks}
    errors = jvar.FactorSV(2, jvar.SV(outliers=outliers))
    return given_fit(data, lags, errors=errors, chains=2, draws=draws, **values, **options)
