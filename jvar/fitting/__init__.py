"""Fitting a model: the checks before, the loop over chunks of sweeps, and the diagnosis after."""

from jvar.fitting.evidence import marginal_likelihood

__all__ = ["marginal_likelihood"]
