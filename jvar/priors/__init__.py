"""Priors, which turn coefficients into prior variances. A new one subclasses `Prior`."""

from jvar.priors.base import Layout, Prior, PriorState, Proposal
from jvar.priors.groups import Groups

__all__ = ["Groups", "Layout", "Prior", "PriorState", "Proposal"]
