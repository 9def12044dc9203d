"""The data and models that the benchmarks share."""

import os
import platform
import sys
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jvar

SHARED = Path(os.environ.get("JVAR_SHARED", Path(__file__).resolve().parents[2] / "shared"))
PRIORS = {
    "DL": jvar.DirichletLaplace(),
    "HS": jvar.Horseshoe(),
    "NG": jvar.NormalGamma(),
    "SSVS": jvar.SSVS(),
}


@dataclass(frozen=True)
class Case:
    """A model of some of FRED-QD's 215 complete series, spread evenly over its columns, or of simulated ones.

    The source "levels" sums those series up, which makes the regressors nearly collinear.
    """

    series: int = 215
    rows: int = 224
    lags: int = 4
    prior: str = "DL"
    errors: str = "factor"
    factors: int = 4
    source: str = "fred"

    def __str__(self) -> str:
        errors = f"{self.factors} factors" if self.errors == "factor" else self.errors
        source = "" if self.source == "fred" else f", {self.source}"
        return f"m={self.series} T={self.rows} p={self.lags} {self.prior}, {errors}{source}"

    def data(self) -> pd.DataFrame:
        """The series, standardised here so that the peer sees the same numbers."""
        if self.source == "vignette":
            names = ["GDPC1", "GDPCTPI", "FEDFUNDS", "EXUSUKx", "S&P 500"]
            return (
                100 * jvar.read_data(SHARED / "data" / "usmacro_growth.csv").loc[:, names].iloc[: self.rows]
            )
        if self.source == "simulated":
            frame = jvar.simulate(self.series, self.rows, lags=self.lags, factors=self.factors).data
            frame = frame.reset_index(drop=True)
        else:
            frame = huge_data().iloc[-self.rows :, np.linspace(0, 214, self.series).round().astype(int)]
        if self.source == "levels":
            frame = frame.cumsum()
        return (frame - frame.mean()) / frame.std()

    def model(self) -> jvar.VAR:
        """The model. With two factors the loadings are standard normal, as they are for the peer."""
        if self.source == "vignette":
            prior, errors = jvar.Horseshoe("own-cross-lag"), jvar.FactorSV(4, jvar.SV(phi=(10, 3)))
            return jvar.VAR(self.lags, prior=prior, errors=errors, prior_mean=0, standardize=False)
        loadings = {"loadings": jvar.Normal(1)} if self.factors == 2 else {}
        errors = {
            "factor": jvar.FactorSV(self.factors, **loadings),
            "cholesky": jvar.CholeskySV(),
            "order-invariant": jvar.OrderInvariantSV(),
        }
        mean = float(self.source == "levels")
        return jvar.VAR(self.lags, prior=PRIORS[self.prior], errors=errors[self.errors], prior_mean=mean)


VIGNETTE = Case(5, 230, 2, "HS", source="vignette")


def huge_data() -> pd.DataFrame:
    """FRED-QD from 1959Q3 to 2015Q2: 224 rows of 215 series."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return jvar.read_fred(SHARED / "data" / "fred_qd_2015q3.csv", start="1959Q3", end="2015Q2")


def ragged_data(series: int | None = None) -> pd.DataFrame:
    """FRED-QD from 1959Q3 to 2025, with its gaps: all 245 series, or those that have the most."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = jvar.read_fred(SHARED / "data" / "fred_qd_2025q2.csv", start="1959Q3", balanced=False)
    data = data.loc[:, data.isna().sum().sort_values().index[-series:]] if series else data
    return data.dropna(how="all")


def require_shared() -> None:
    """End with a visible skip if the third-party data are absent."""
    if not (SHARED / "data").is_dir():
        print("Skipped: no third-party data. Set JVAR_SHARED to the folder that holds data/.")
        sys.exit(0)


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def versions() -> str:
    """What a benchmark ran on."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("jvar", "jax", "numpy", "scipy"))
    return f"Python {platform.python_version()}, {packages}; {core_count()} cores, {jax.devices()[0].device_kind}"
