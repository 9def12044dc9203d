"""Fits to test analyses on: made from given draws, or sampled once and shared."""

import functools

import numpy as np
import pandas as pd

import jvar
from jvar.data.panel import make_panel
from jvar.results.schema import labelled_posterior, regressor_names

ERROR_MODELS = {
    "factor": jvar.FactorSV(factors=2),
    "cholesky": jvar.CholeskySV(),
    "order-invariant": jvar.OrderInvariantSV(),
    "wishart": jvar.Wishart(),
}


def given_fit(
    data,
    lags,
    *,
    errors=None,
    draws=1,
    chains=1,
    intercept=True,
    transforms=None,
    exog=None,
    aggregate=None,
    lower_bound=None,
    **values,
):
    """A fit whose draws are `values`, such as coef= and covariance=, each broadcast over chains and draws."""
    model = jvar.VAR(
        lags,
        errors=jvar.Wishart() if errors is None else errors,
        intercept=intercept,
        lower_bound=lower_bound,
    )
    panel = make_panel(data, lags=lags, transforms=transforms, exog=exog, aggregate=aggregate)
    series = list(panel.data.columns)
    dims = {
        "coef": ("equation", "regressor"),
        "missing": ("cell",),
        "shadow": ("censored",),
    } | model.errors.dims
    variables = {}
    for name, value in values.items():
        shape = (chains, draws, *np.shape(value)[max(np.ndim(value) - len(dims[name]), 0) :])
        variables[name] = ("chain", "draw", *dims[name]), np.broadcast_to(np.asarray(value, float), shape)
    labels = {"equation": series, "regressor": regressor_names(model, panel), "series": series}
    return jvar.Fit(
        model, labelled_posterior(variables, labels | model.errors.coords(None, series), model, panel), panel
    )


def small_data():
    """Four simulated quarterly series, of 120 rows."""
    return jvar.simulate(4, 120, lags=2, seed=1).data.set_axis(
        pd.Index(["gdp", "prices", "rate", "jobs"]), axis=1
    )


@functools.cache
def sampled_fit(errors="factor"):
    """A short real run on `small_data`. Tests that share it share its compilation."""
    model = jvar.VAR(2, errors=ERROR_MODELS[errors])
    return jvar.fit(model, small_data(), draws=100, burn=100, chains=2, seed=1)
