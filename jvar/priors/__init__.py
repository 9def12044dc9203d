"""Priors, which turn coefficients into prior variances. A new one subclasses `Prior`."""

from jvar.blocks.groups import Groups
from jvar.priors.base import Layout, Prior, PriorState, Proposal

__all__ = ["Groups", "Layout", "Prior", "PriorState", "Proposal"]
