"""Bayesian vector autoregressions with stochastic volatility, in JAX."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

from jvar import blocks as blocks
from jvar.conjugate.prior import ConjugateMinnesota
from jvar.data import event_dummies, example_data, seasonal_dummies, trend
from jvar.data.writing import write_table
from jvar.error_models.cholesky import CholeskySV
from jvar.error_models.common import CommonSV
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.evaluation.backtesting import backtest
from jvar.evaluation.benchmarks import AR, RandomWalk
from jvar.evaluation.comparison import compare
from jvar.evaluation.pooling import pool, pool_score
from jvar.fitting.diagnosis import diagnose
from jvar.fitting.evidence import marginal_likelihood
from jvar.fitting.fit import fit
from jvar.fitting.gibbs import from_states, gibbs
from jvar.fitting.lag_comparison import compare_lags
from jvar.fitting.loop import SamplingError
from jvar.forecasting.conditions import Condition
from jvar.forecasting.density import log_score
from jvar.forecasting.nowcasts import imputed, shadow_rate
from jvar.forecasting.outlook import forecast_table
from jvar.forecasting.paths import forecast
from jvar.forecasting.scenario_files import read_scenario
from jvar.forecasting.shock_sizes import scenario_shocks
from jvar.forecasting.tables import probability, quantile_table, scenario_table
from jvar.forecasting.tilting import tilt
from jvar.model import VAR
from jvar.nowcasting.news import forecast_change, news
from jvar.nowcasting.updating import update
from jvar.priors.dirichlet_laplace import DirichletLaplace
from jvar.priors.horseshoe import Horseshoe
from jvar.priors.minnesota import Minnesota, MinnesotaHorseshoe
from jvar.priors.normal import Fixed, Normal
from jvar.priors.normal_gamma import R2D2, NormalGamma
from jvar.priors.ssvs import SSVS
from jvar.reading.fred import fred_codes, read_fred
from jvar.reading.levels import read_levels
from jvar.reading.reader import read_data
from jvar.reading.vintages import read_vintages
from jvar.report.writing import write_report
from jvar.results.convergence import ConvergenceWarning
from jvar.results.export import to_arviz
from jvar.results.fit import Fit
from jvar.results.in_sample import (
    coefficient_paths,
    covariance,
    fitted,
    outlier_probability,
    residuals,
    volatility,
)
from jvar.results.stability import drop_explosive
from jvar.results.store import load, save
from jvar.sampling.drift import Drift
from jvar.sampling.dummy_observations import DummyObservations
from jvar.settings import SettingError
from jvar.simulation import simulate
from jvar.structural.bounds import Bound
from jvar.structural.counterfactuals import counterfactual
from jvar.structural.generalized import Generalized
from jvar.structural.history import historical_decomposition, structural_shocks
from jvar.structural.latent import Factors, Heteroskedastic
from jvar.structural.max_share import MaxShare
from jvar.structural.narratives import Narrative
from jvar.structural.proxy import Proxy
from jvar.structural.responses import fevd, irf
from jvar.structural.signs import Signs
from jvar.structural.spillovers import connectedness
from jvar.structural.tables import response_table
from jvar.structural.triangular import LongRun, Recursive
from jvar.variances.constant import Constant
from jvar.variances.stochastic import SV

if TYPE_CHECKING:
    from jvar import plot as plot
    from jvar import testing as testing

__version__ = version("jvar")

__all__ = [
    "AR",
    "R2D2",
    "SSVS",
    "SV",
    "VAR",
    "Bound",
    "CholeskySV",
    "CommonSV",
    "Condition",
    "ConjugateMinnesota",
    "Constant",
    "ConvergenceWarning",
    "DirichletLaplace",
    "Drift",
    "DummyObservations",
    "FactorSV",
    "Factors",
    "Fit",
    "Fixed",
    "Generalized",
    "Heteroskedastic",
    "Horseshoe",
    "LongRun",
    "MaxShare",
    "Minnesota",
    "MinnesotaHorseshoe",
    "Narrative",
    "Normal",
    "NormalGamma",
    "OrderInvariantSV",
    "Proxy",
    "RandomWalk",
    "Recursive",
    "SamplingError",
    "SettingError",
    "Signs",
    "Wishart",
    "backtest",
    "coefficient_paths",
    "compare",
    "compare_lags",
    "connectedness",
    "counterfactual",
    "covariance",
    "diagnose",
    "drop_explosive",
    "event_dummies",
    "example_data",
    "fevd",
    "fit",
    "fitted",
    "forecast",
    "forecast_change",
    "forecast_table",
    "fred_codes",
    "from_states",
    "gibbs",
    "historical_decomposition",
    "imputed",
    "irf",
    "load",
    "log_score",
    "marginal_likelihood",
    "news",
    "outlier_probability",
    "pool",
    "pool_score",
    "probability",
    "quantile_table",
    "read_data",
    "read_fred",
    "read_levels",
    "read_scenario",
    "read_vintages",
    "residuals",
    "response_table",
    "save",
    "scenario_shocks",
    "scenario_table",
    "seasonal_dummies",
    "shadow_rate",
    "simulate",
    "structural_shocks",
    "tilt",
    "to_arviz",
    "trend",
    "update",
    "volatility",
    "write_report",
    "write_table",
]


def __getattr__(name: str) -> ModuleType:
    """Import the plots and the tests of samplers on first use, because Matplotlib and SciPy are slow to import."""
    if name in ("plot", "testing"):
        return import_module(f"jvar.{name}")
    raise AttributeError(f"module 'jvar' has no attribute {name!r}")
