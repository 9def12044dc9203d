"""A known monthly VAR with any pattern of published values, and its distribution by dense algebra."""

import numpy as np
import pandas as pd

import jvar
from jvar.data.constraints import constraint_matrix
from jvar.data.panel import make_panel
from jvar.results.schema import labelled_posterior, regressor_names
from tests.forecasting.models import COVARIANCE, NAMES, conditioned

LAGS = 2
COEF = np.array(
    [
        [0.4, 0.2, 0.1, 0.1, -0.1, 0.0, 0.3],
        [0.2, 0.3, -0.2, 0.0, 0.1, 0.1, -0.1],
        [-0.1, 0.2, 0.5, 0.1, 0.0, -0.2, 0.2],
    ]
)


def monthly(rows=63, seed=0):
    """Simulated rows from January 2000."""
    errors = np.random.default_rng(seed).multivariate_normal(np.zeros(3), COVARIANCE, rows)
    values = np.zeros((rows + 2, 3))
    for row, error in enumerate(errors):
        values[row + 2] = COEF @ np.r_[values[row + 1], values[row], 1] + error
    return pd.DataFrame(values[2:], pd.period_range("2000-01", periods=rows, freq="M"), NAMES)


def ragged(data, **missing):
    """The data without the last few values of some series."""
    data = data.copy()
    for name, count in missing.items():
        data.loc[data.index[-count:], name] = np.nan
    return data


def quarterly(data):
    """The data with `a` as quarterly means of the level that its values are the changes of."""
    level = 100 + data["a"].cumsum()
    return data.assign(a=level.rolling(3).mean().where(data.index.month % 3 == 0))


MIXED = {"transforms": {"a": "diff"}, "aggregate": {"a": "mean"}}


def dense(panel, horizon=0, covariance=COVARIANCE):
    """The mean and covariance of all cells (date, series) and `horizon` further rows, given what is published.

    The first rows are independent N(0, 1). `covariance` may have one matrix for each later row.
    """
    rows = len(panel.data) + horizon
    system, forcing = np.eye(3 * rows), np.tile(COEF[:, -1], rows)
    for lag in range(1, LAGS + 1):
        system[3 * LAGS :] -= np.kron(np.eye(rows, k=-lag), COEF[:, 3 * lag - 3 : 3 * lag])[3 * LAGS :]
    forcing[: 3 * LAGS] = 0
    blocks = np.concatenate(
        [np.tile(np.eye(3), (LAGS, 1, 1)), np.broadcast_to(covariance, (rows - LAGS, 3, 3))]
    )
    noise, inverse = (
        np.einsum("st,tij->sitj", np.eye(rows), blocks).reshape(3 * rows, -1),
        np.linalg.inv(system),
    )
    values, cells = panel.data.to_numpy().ravel(), np.eye(3 * rows)[: panel.data.size]
    (sums, totals), seen = constraint_matrix(panel), ~np.isnan(values)
    known = np.vstack([cells[seen], sums @ cells[~seen]])
    return conditioned(inverse @ forcing, inverse @ noise @ inverse.T, known, np.r_[values[seen], totals])


def known_fit(data, draws=2, errors=None, *, transforms=None, aggregate=None, dense_as=COVARIANCE, **values):
    """A fit with fixed parameters, whose missing cells are exact draws in antithetic pairs."""
    model = jvar.VAR(LAGS, errors=jvar.Wishart() if errors is None else errors)
    panel = make_panel(data, lags=LAGS, transforms=transforms, aggregate=aggregate)
    values = {"coef": COEF} | (values or {"covariance": dense_as})
    if (gaps := panel.data.isna().to_numpy().ravel()).any():
        mean, covariance = dense(panel, covariance=dense_as)
        size, vectors = np.linalg.eigh(covariance[np.ix_(gaps, gaps)])
        root = vectors * np.sqrt(np.where(size > 1e-9 * size.max(), size, 0))
        noise = np.random.default_rng(5).normal(size=(draws // 2, gaps.sum())) @ root.T
        values["missing"] = mean[gaps] + np.vstack([noise, -noise])
    dims, variables = {"coef": ("equation", "regressor"), "missing": ("cell",)} | model.errors.dims, {}
    for name, value in values.items():
        shape = (1, draws, *np.shape(value)[-len(dims[name]) :])
        variables[name] = ("chain", "draw", *dims[name]), np.broadcast_to(np.asarray(value, float), shape)
    labels = {"equation": NAMES, "regressor": regressor_names(model, panel), "series": NAMES}
    return jvar.Fit(
        model, labelled_posterior(variables, labels | model.errors.coords(None, NAMES), model, panel), panel
    )
