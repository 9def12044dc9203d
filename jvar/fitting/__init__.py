"""Fitting a model: the checks before, the loop over chunks of sweeps, and the diagnosis after."""
