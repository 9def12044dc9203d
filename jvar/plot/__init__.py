"""Pictures of a fit and its analyses. Each function returns a Matplotlib figure."""

from jvar.plot.forecasts import fan
from jvar.plot.in_sample import correlations, fitted, outliers, volatility
from jvar.plot.parameters import b0, coefficients, loadings

__all__ = ["b0", "coefficients", "correlations", "fan", "fitted", "loadings", "outliers", "volatility"]
