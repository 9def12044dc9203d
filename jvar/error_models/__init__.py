"""Models of a VAR's errors. A new one subclasses `ErrorModel`."""

from jvar.error_models.base import ErrorModel, Sample, Whitening

__all__ = ["ErrorModel", "Sample", "Whitening"]
