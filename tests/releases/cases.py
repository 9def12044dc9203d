"""The calls that wrote the first release's stores, and what a user can read from a fit.

This file runs on that release and on every later version, so it uses that release's public names alone.
Do not adapt it to a change in jvar: a call that fails here fails in users' programs too.
"""

import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jvar
from jvar.priors import Prior, PriorState, Proposal

RELEASE = Path(__file__).with_name("33d346e")


class StudentPrior(Prior):
    """A user's own prior: d ~ N(0, v), with v inverse-gamma(ν/2, νs²/2), and s falling with the lag."""

    freedom: float = 3.0
    scale: float = 0.2

    def prepare(self, layout):
        return np.broadcast_to(self.scale / layout.lag, layout.mask.shape)

    def init(self, key, scale):
        return PriorState(local={"variance": self._draw(key, scale, 0.0, 0)}, shared={"moves": jnp.zeros(())})

    def variance(self, state, scale):
        return state.local["variance"]

    def update(self, key, state, scale, deviation):
        return PriorState(
            {"variance": self._draw(key, scale, deviation, 1)}, {"moves": state.shared["moves"] + 1}
        )

    def propose(self, key, state, scale, information):
        return Proposal(self.init(key, scale).local, log_ratio=jnp.zeros(scale.shape))

    def record(self, state, scale):
        """A scalar, a vector and a matrix. `moves` counts the sweeps, and so shows where a chain came from."""
        variance = state.local["variance"]
        return {"moves": state.shared["moves"], "mean_variance": variance.mean(axis=1), "spread": variance}

    def group_names(self, layout, rows, columns):
        return rows

    def _draw(self, key, scale, deviation, seen):
        gamma = jax.random.gamma(key, (self.freedom + seen) / 2, scale.shape)
        return (self.freedom * scale**2 + deviation**2) / (2 * gamma)


def table():
    """Simulated levels of three series and an exogenous one, from 1960Q1 to 1971Q4."""
    frame = pd.read_csv(RELEASE / "data.csv", index_col=0, dtype=str).map(float)
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))


def inputs(gaps=False, exog=False):
    """The data of a fit, up to 1969Q4, as keywords. Gaps are a hole and a ragged edge."""
    data = table().loc[:"1969Q4", ["gdp", "prices", "rate"]].copy()
    if gaps:
        data.loc["1966Q2", "prices"] = data.loc["1969Q4", "gdp"] = np.nan
    # A store is extended only on the same data, bit for bit, and logarithms can differ between machines.
    return {"data": data, "transforms": {"gdp": "diff"}, "exog": table()[["oil"]] if exog else None}


def _fit(model, given, **run):
    return {"model": model, **given, "draws": 3, "burn": 40, "chains": 2, "seed": 5, "progress": False} | run


FITS = {
    "factor": _fit(
        jvar.VAR(2, errors=jvar.FactorSV(1, jvar.SV(outliers=True)), prior=StudentPrior(), prior_mean=0),
        inputs(gaps=True, exog=True),
        solver="collapsed",
        thin=2,
    ),
    "cholesky": _fit(
        jvar.VAR(
            1,
            errors=jvar.CholeskySV(jvar.SSVS(), jvar.SV(student_t=True)),
            prior=jvar.DirichletLaplace(groups="own-cross-lag"),
            prior_mean={"prices": 0, "gdp": 0, "rate": 0.5},
        ),
        inputs(gaps=True),
        solver="bhattacharya",
    ),
    "order-invariant": _fit(
        jvar.VAR(2, errors=jvar.OrderInvariantSV(), prior=jvar.MinnesotaHorseshoe(), prior_mean=0),
        inputs(exog=True),
        keep_local=True,
    ),
    "wishart": _fit(
        jvar.VAR(
            1, errors=jvar.Wishart(), prior=jvar.R2D2(), intercept=False, prior_mean=0, standardize=False
        ),
        {"data": table()[["prices", "rate"]].to_numpy()},
        solver="precision",
        chains=3,
    ),
    "conjugate": _fit(
        jvar.VAR(
            2,
            errors=jvar.Wishart(),
            prior=jvar.ConjugateMinnesota(sum_of_coefficients=True, learn="sample"),
            prior_mean=1,
        ),
        {"data": inputs()["data"]},
    ),
    "burn-in": _fit(
        jvar.VAR(1, errors=jvar.FactorSV(0, jvar.Constant()), prior=jvar.Minnesota(), prior_mean=0),
        inputs(gaps=True),
    ),
}
"""The keywords of `jvar.fit` behind each store. The run of "burn-in" was interrupted before its first draw."""

BACKTEST = {
    "models": {
        "ar": jvar.AR(1),
        "var": jvar.VAR(1, errors=jvar.FactorSV(1), prior=jvar.Horseshoe(), prior_mean=0),
        "walk": jvar.RandomWalk(),
    },
    "data": table()[["gdp", "prices", "rate"]].assign(prices=table()["prices"].drop(pd.Period("1966Q2"))),
    "transforms": {"gdp": "diff"},
    "series": ["gdp", "rate"],
    "start": "1970Q1",
    "horizon": 2,
    "window": 32,
    "block": 3,
    "draws": 20,
    "burn": 30,
    "warm_burn": 7,
    "seed": 3,
    "progress": False,
}
"""The keywords of `jvar.backtest`: eight windows for each model, in blocks of three."""

FINISHED = {"ar": 8, "var": 4, "walk": 0}
"""The windows of each model that were finished when the backtest was interrupted."""


def unpack(name, folder):
    """Copy one of the release's stores into a folder. Return its path, and the values recorded with it."""
    with zipfile.ZipFile(RELEASE / f"{name}.zip") as archive:
        archive.extractall(folder)
    with np.load(folder / "values.npz") as values:
        return folder / "store", dict(values)


def flatten(name, value):
    """A labelled result as plain arrays by name: its values, its dimensions and its labels, as text."""
    if value is None:
        return {}
    if isinstance(value, xr.Dataset):
        parts = [flatten(f"{name}.{variable}", array) for variable, array in value.data_vars.items()]
        return {key: array for part in parts for key, array in part.items()}
    if isinstance(value, pd.DataFrame):
        value = xr.DataArray(value, dims=("date", "column"))
    labels = {f"{name}:{key}": np.asarray(coord).astype(str) for key, coord in value.coords.items()}
    return {name: np.asarray(value), f"{name}:dims": np.array(value.dims, str)} | labels


def contents(fit):
    """All that a fit holds, besides its model."""
    found = {"transforms": np.array(sorted((fit.transforms or {}).items()), str)}
    for name in ("posterior", "data", "levels", "exog"):
        found |= flatten(name, getattr(fit, name))
    return found


def analyses(fit):
    """The analyses that need no random numbers, so that the draws alone decide them."""
    results = {
        "fitted": jvar.fitted(fit),
        "residuals": jvar.residuals(fit),
        "volatility": jvar.volatility(fit),
        "covariance": jvar.covariance(fit),
        "irf": jvar.irf(fit, 3),
        "long_run_irf": jvar.irf(fit, 3, identify=jvar.LongRun(), cumulative=True),
        "generalized_irf": jvar.irf(fit, 3, identify=jvar.Generalized(), at=fit.data.index[20]),
        "fevd": jvar.fevd(fit, 3),
        "structural_shocks": jvar.structural_shocks(fit),
        "historical_decomposition": jvar.historical_decomposition(fit),
        "connectedness": jvar.connectedness(fit, 3),
    }
    if fit.data.isna().to_numpy().any():
        results["imputed"] = jvar.imputed(fit)
    if getattr(getattr(fit.model.errors, "volatility", None), "outliers", False):
        results["outlier_probability"] = jvar.outlier_probability(fit)
    found = {}
    for name, result in results.items():
        # One draw and the last dates keep the record small.
        part = result.isel(chain=[-1], draw=[-1], time=slice(-16, None), missing_dims="ignore")
        found |= flatten(f"analysis.{name}", part)
    return found
