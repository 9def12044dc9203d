"""Structural analysis: what shocks are, and what they do."""

from jvar.structural.generalized import Generalized
from jvar.structural.history import historical_decomposition, structural_shocks
from jvar.structural.latent import Factors, Heteroskedastic
from jvar.structural.proxy import Proxy
from jvar.structural.responses import fevd, irf
from jvar.structural.signs import Signs
from jvar.structural.spillovers import connectedness
from jvar.structural.triangular import LongRun, Recursive

__all__ = [
    "Factors",
    "Generalized",
    "Heteroskedastic",
    "LongRun",
    "Proxy",
    "Recursive",
    "Signs",
    "connectedness",
    "fevd",
    "historical_decomposition",
    "irf",
    "structural_shocks",
]
