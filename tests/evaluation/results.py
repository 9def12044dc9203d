"""Small backtests that tests share."""

import functools
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import jvar
from tests.fits import small_data

SV_MODEL = jvar.VAR(2, errors=jvar.FactorSV(factors=1), prior=jvar.Normal(sd=0.3))
CONSTANT_MODEL = jvar.VAR(1, errors=jvar.Wishart(), prior=jvar.Normal(sd=1))


def quiet(models, data=None, **settings):
    """A short backtest of the last seven rows of `small_data`, without its warnings of too few draws."""
    settings = {"start": "1988Q2", "horizon": 2, "draws": 40, "burn": 40, "block": 4} | settings
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(effective draws|a few draws dominate)")
        return jvar.backtest(models, small_data() if data is None else data, **settings)


@functools.cache
def reference():
    return quiet({"rw": jvar.RandomWalk(), "sv": SV_MODEL})


@functools.cache
def benchmarks_only():
    models = {"rw": jvar.RandomWalk(), "ar": jvar.AR(1), "ar4": jvar.AR(4)}
    return quiet(models, start="1982Q1", series=["gdp", "rate"], horizon=3)


def given_scores(scores, horizon=1):
    """A result whose joint and marginal log scores at every horizon are `scores` (model, origin)."""
    scores = np.asarray(scores, float)
    joint = np.repeat(scores[..., None], horizon, axis=2)
    return xr.Dataset(
        {
            "joint_log_score": (("model", "origin", "horizon"), joint),
            "log_score": (("model", "origin", "horizon", "series"), joint[..., None]),
            "failure": (("model", "origin"), np.where(np.isnan(scores), "failed", "")),
        },
        coords={
            "model": list("abcdefgh"[: len(scores)]),
            "origin": pd.period_range("1990Q1", periods=scores.shape[1], freq="Q"),
            "horizon": np.arange(1, horizon + 1),
            "series": ["y"],
        },
    )
