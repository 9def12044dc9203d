"""Solvers of one weighted regression per equation, under a diagonal Gaussian prior. A new one subclasses `Solver`."""

from jvar.regression.base import Alternative, Solver
from jvar.regression.bhattacharya import Bhattacharya
from jvar.regression.collapsed import Collapsed
from jvar.regression.precision import Precision

__all__ = ["Alternative", "Bhattacharya", "Collapsed", "Precision", "Solver"]
