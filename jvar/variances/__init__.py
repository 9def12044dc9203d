"""Models of the variances of independent shocks. A new one subclasses `Volatility`."""

from jvar.variances.base import Shocks, Volatility

__all__ = ["Shocks", "Volatility"]
