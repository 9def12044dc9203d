"""Bayesian vector autoregressions with stochastic volatility, in JAX."""

from importlib.metadata import version

from jvar.data import event_dummies, example_data, fred_codes, read_data, read_fred, seasonal_dummies, trend
from jvar.error_models.cholesky import CholeskySV
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.fitting.diagnosis import diagnose
from jvar.fitting.fit import fit
from jvar.fitting.gibbs import from_states, gibbs
from jvar.fitting.loop import SamplingError
from jvar.forecasting.density import log_score
from jvar.forecasting.paths import forecast
from jvar.model import VAR
from jvar.priors.conjugate import ConjugateMinnesota
from jvar.priors.dirichlet_laplace import DirichletLaplace
from jvar.priors.horseshoe import Horseshoe
from jvar.priors.minnesota import Minnesota, MinnesotaHorseshoe
from jvar.priors.normal import Fixed, Normal
from jvar.priors.normal_gamma import R2D2, NormalGamma
from jvar.priors.ssvs import SSVS
from jvar.results.export import to_arviz
from jvar.results.fit import Fit
from jvar.results.in_sample import covariance, fitted, imputed, outlier_probability, residuals, volatility
from jvar.results.stability import drop_explosive
from jvar.results.store import load, save
from jvar.simulation import simulate
from jvar.variances.constant import Constant
from jvar.variances.stochastic import SV

__version__ = version("jvar")

__all__ = [
    "R2D2",
    "SSVS",
    "SV",
    "VAR",
    "CholeskySV",
    "ConjugateMinnesota",
    "Constant",
    "DirichletLaplace",
    "FactorSV",
    "Fit",
    "Fixed",
    "Horseshoe",
    "Minnesota",
    "MinnesotaHorseshoe",
    "Normal",
    "NormalGamma",
    "OrderInvariantSV",
    "SamplingError",
    "Wishart",
    "covariance",
    "diagnose",
    "drop_explosive",
    "event_dummies",
    "example_data",
    "fit",
    "fitted",
    "forecast",
    "fred_codes",
    "from_states",
    "gibbs",
    "imputed",
    "load",
    "log_score",
    "outlier_probability",
    "read_data",
    "read_fred",
    "residuals",
    "save",
    "seasonal_dummies",
    "simulate",
    "to_arviz",
    "trend",
    "volatility",
]


def __getattr__(name: str) -> object:
    """Import the plots on first use, because Matplotlib is slow to import."""
    import importlib

    if name == "plot":
        return importlib.import_module("jvar.plot")
    for layer in ("forecasting", "structural", "evaluation", "fitting"):
        if name in (module := importlib.import_module(f"jvar.{layer}")).__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'jvar' has no attribute {name!r}")
