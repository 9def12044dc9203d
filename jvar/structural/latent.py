"""Shocks that the error model itself identifies. The posterior holds them aligned in sign and order."""

import warnings
from dataclasses import dataclass

import numpy as np

from jvar.results.batches import Batch
from jvar.results.fit import Fit
from jvar.results.in_sample import mean_log_variance, volatility_changes
from jvar.structural.base import Identification, Identified


@dataclass(frozen=True)
class Heteroskedastic(Identification):
    """The shocks of `OrderInvariantSV`, which changes in their volatilities tell apart.

    Each is named after a series that it weighs heavily. The name is a label, not an interpretation.
    """

    def shock_names(self, fit: Fit) -> list[str]:
        if "b0" not in fit.posterior:
            raise ValueError(
                f"Heteroskedastic() needs a fit with errors=OrderInvariantSV(), and this one has "
                f"{type(fit.model.errors).__name__}, whose shocks volatility does not identify; refit, or "
                "choose another scheme."
            )
        return fit.posterior["shock"].to_numpy().tolist()

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        for concern in fit.model.errors.concerns(lambda: mean_log_variance(fit)):
            warnings.warn(concern, stacklevel=4)
        return Identified(lambda batch, at: batch.root(at))


@dataclass(frozen=True)
class Factors(Identification):
    """The common shocks of `FactorSV`. The series' own shocks are together the shock `other`."""

    def shock_names(self, fit: Fit) -> list[str]:
        if "loadings" not in fit.posterior:
            raise ValueError(
                "Factors() needs a fit with errors=FactorSV(factors=…) and at least one factor, and this one "
                "has no factors; refit, or choose another scheme."
            )
        names = fit.posterior["factor"].to_numpy().tolist()
        if (
            len(names) > 1
            and not volatility_changes(fit)
            and not getattr(fit.model.errors, "triangular", False)
        ):
            raise ValueError(
                "Any rotation of factors with constant variances fits equally well, so they are not "
                "identified; refit with volatility=SV() or triangular=True."
            )
        return names

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        count = fit._panel.data.shape[1]
        return Identified(lambda batch, at: batch.root(at)[:, :, count:])

    def leaves_other(self, fit: Fit) -> bool:
        return True

    def values(self, batch: Batch, dates: slice, impact: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return batch["factors"][:, dates] / np.exp(batch.log_variance(dates)[..., impact.shape[1] :] / 2)
