"""Known structural models, and fits that hold them, for the structural tests."""

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

import jvar
from tests.fits import given_fit

NAMES = list("abcdefg")
LAG_COEF = np.array(
    [[0.5, 0.1, -0.2, 0.1, 0.0, 0.05], [0.2, 0.4, 0.1, -0.1, 0.15, 0.0], [0.1, 0.3, 0.5, 0.0, -0.1, 0.1]]
)
IMPACT = np.array([[1.0, 0.6, -0.4], [-0.7, 0.9, -0.3], [0.2, 0.5, 0.8]])
KINDS = "wishart", "cholesky", "order-invariant", "factor"


def true_responses(lag_coef, impact, horizon):
    """(horizon, series, shock), by powers of the companion matrix."""
    count, size = lag_coef.shape
    companion = np.vstack([lag_coef, np.eye(size - count, size)])
    return np.array(
        [np.linalg.matrix_power(companion, h)[:count, :count] @ impact for h in range(horizon + 1)]
    )


def data_from(errors, lag_coef=LAG_COEF):
    count, size = lag_coef.shape
    values, lags = errors.copy(), size // count
    for t in range(lags, len(values)):
        values[t] += lag_coef @ values[t - lags : t][::-1].ravel()
    return pd.DataFrame(values, pd.period_range("1900-01", periods=len(values), freq="M"), NAMES[:count])


def exact_fit(impact=IMPACT, lag_coef=LAG_COEF, shocks=None, draws=1, chains=1):
    """A fit whose every draw is the truth."""
    shocks = np.random.default_rng(0).standard_normal((60, len(impact))) if shocks is None else shocks
    data = data_from(shocks @ impact.T, lag_coef)
    values = {"coef": lag_coef, "covariance": impact @ impact.T}
    return given_fit(
        data, lag_coef.shape[1] // len(impact), intercept=False, draws=draws, chains=chains, **values
    )


def explosive_fit(root):
    """Twenty draws of the truth, except that in the last the first series has that own first lag."""
    coef = np.tile(LAG_COEF, (20, 1, 1))
    coef[-1, 0, 0] = root
    return given_fit(exact_fit().data, 2, intercept=False, draws=20, coef=coef, covariance=IMPACT @ IMPACT.T)


def least_squares(data, lags, divisor=None):
    result = VAR(data.to_numpy()).fit(lags)
    coef = np.roll(result.params.T, -1, axis=1)
    covariance = result.sigma_u * result.df_resid / (divisor or result.df_resid)
    return result, given_fit(data, lags, coef=coef, covariance=covariance)


def flat_fit(data, lags, draws, seed=0, intercept=True):
    """Exact draws from the normal-inverse-Wishart posterior of a flat prior."""
    rng, values = np.random.default_rng(seed), data.to_numpy()
    y = values[lags:]
    x = np.column_stack(
        [values[lags - lag : -lag] for lag in range(1, lags + 1)] + [np.ones(len(y))] * intercept
    )
    estimate = np.linalg.lstsq(x, y)[0]
    root = np.linalg.cholesky((y - x @ estimate).T @ (y - x @ estimate))
    noise = rng.standard_normal((draws, len(y) - x.shape[1], y.shape[1]))
    covariance = root @ np.linalg.inv(noise.mT @ noise) @ root.T
    spread = np.linalg.inv(np.linalg.qr(x, mode="r")) @ rng.standard_normal((draws, *estimate.shape))
    coef = estimate.T + np.linalg.cholesky(covariance) @ spread.mT
    return given_fit(data, lags, draws=draws, intercept=intercept, coef=coef, covariance=covariance)


def random_fit(kind, *, count=3, lags=2, intercept=True, extras=False, unit=None, draws=3, names=None):
    """Arbitrary draws of an error model in two chains; `extras` adds exogenous series, gaps and outliers."""
    rng, rows, lead = np.random.default_rng(1), 40, (2, draws)
    unit = np.ones(count) if unit is None else np.array(unit)
    dates = pd.period_range("2000Q1", periods=rows, freq="Q")
    data = pd.DataFrame((2 + rng.standard_normal((rows, count))) * unit, dates, names or NAMES[:count])
    exog = pd.DataFrame({"x": rng.standard_normal(rows)}, dates) if extras else None
    per = np.concatenate([np.tile(unit, lags), np.ones(extras + intercept)])
    values = {"coef": rng.normal(0, 0.5 / count / lags**0.5, (*lead, count, len(per))) * unit[:, None] / per}
    if extras:
        data.iloc[[0, 17, -1], 0] = np.nan
        values["missing"] = rng.standard_normal((*lead, 3)) * unit[0]
    square = np.eye(count) + rng.normal(0, 0.3, (*lead, count, count))
    volatility, level = jvar.SV(outliers=extras), 2 * np.log(unit)
    if kind == "wishart":
        errors, root = jvar.Wishart(), unit[:, None] * square
        values["covariance"] = root @ root.mT
    elif kind == "cholesky":
        errors = jvar.CholeskySV(volatility=volatility)
        values["triangle"] = (np.eye(count) + np.tril(square, -1)) * unit[:, None] / unit
    elif kind == "order-invariant":
        errors, level = jvar.OrderInvariantSV(volatility=volatility), np.zeros(count)
        values["b0"] = square / unit
    else:
        errors, level = jvar.FactorSV(1, volatility), np.append(level, 0)
        values |= {
            "loadings": unit[:, None] * square[..., :1],
            "factors": rng.normal(size=(*lead, rows - lags, 1)),
        }
    if kind != "wishart":
        values["log_variance"] = level + rng.normal(0, 1, (*lead, rows - lags, len(level)))
        if extras:
            values["log_multiplier"] = 4.0 * (rng.random(values["log_variance"].shape) < 0.1)
    return given_fit(
        data, lags, errors=errors, intercept=intercept, exog=exog, chains=2, draws=draws, **values
    )


def schemes(kind, fit):
    """Every scheme with uncorrelated shocks that suits a `random_fit`."""
    residual = jvar.residuals(fit).mean(["chain", "draw"]).isel(series=0).to_series()
    signs = {"up": {"a": "+"}}
    if fit.data.shape[1] == 3:
        signs = {"up": {"a": "+", "b": "+"}, "down": {"a": "+", "b": "-", "c": {0: 0}}}
    own = {"order-invariant": [jvar.Heteroskedastic()], "factor": [jvar.Factors()]}.get(kind, [])
    reverse = jvar.Recursive(fit.data.columns[::-1])
    return [reverse, jvar.LongRun(), jvar.Signs(signs), jvar.Proxy(residual.iloc[5:], name="z"), *own]


def assert_within_posterior(draws, truth, sds=4.5):
    """The truth is within `sds` posterior standard deviations of the mean, in every cell."""
    mean, sd = draws.mean(["chain", "draw"]).to_numpy(), draws.std(["chain", "draw"]).to_numpy()
    np.testing.assert_array_less(np.abs(mean - truth), sds * sd + 1e-10)


def assert_same_moments(sample, size, reference, weight=None):
    """The first two moments agree within 4.5 standard errors. `size` is the sample's effective size."""
    weight = np.ones(len(reference)) if weight is None else weight
    error = np.sqrt(1 / size + np.sum(weight**2) / weight.sum() ** 2)
    for power in (1, 2):
        gap = np.mean(sample**power, axis=0) - np.average(reference**power, axis=0, weights=weight)
        np.testing.assert_array_less(np.abs(gap), 4.5 * error * np.std(reference**power, axis=0) + 1e-12)
