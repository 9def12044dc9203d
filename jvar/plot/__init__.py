"""Pictures of a fit and its analyses. Each function returns a Matplotlib figure."""

from jvar.plot.changes import forecast_change, news
from jvar.plot.counterfactuals import counterfactual
from jvar.plot.drifting import drift
from jvar.plot.evaluation import cumulative_scores, pit, pool_weights
from jvar.plot.factors import loadings
from jvar.plot.forecasts import fan
from jvar.plot.in_sample import correlations, fitted, outliers, volatility
from jvar.plot.parameters import b0, coefficients
from jvar.plot.scenarios import scenario
from jvar.plot.shadows import shadow_rate
from jvar.plot.structural import connectedness, fevd, historical_decomposition, irf, structural_shocks

__all__ = [
    "b0",
    "coefficients",
    "connectedness",
    "correlations",
    "counterfactual",
    "cumulative_scores",
    "drift",
    "fan",
    "fevd",
    "fitted",
    "forecast_change",
    "historical_decomposition",
    "irf",
    "loadings",
    "news",
    "outliers",
    "pit",
    "pool_weights",
    "scenario",
    "shadow_rate",
    "structural_shocks",
    "volatility",
]
