"""Shocks that the error model itself identifies. The posterior holds them aligned in sign and order."""

import warnings
from dataclasses import dataclass

import numpy as np

from jvar.results.error_shocks import factor_names, has_b0, mean_log_variance, shock_labels
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.results.view import DrawView
from jvar.settings import Code, setting
from jvar.structural.base import Identification, Identified, by_rule


@dataclass(frozen=True)
class Heteroskedastic(Identification):
    """The shocks of `OrderInvariantSV`, which changes in their volatilities tell apart.

    Each is named after a series that it weighs heavily. The name is a label, not an interpretation. An
    error model of your own can offer its shocks too, by `identifies_shocks`.

    The impact at date t is B₀⁻¹ diag(exp(hₜ/2)).

    Example:
        >>> model = jvar.VAR(1, errors=jvar.OrderInvariantSV())
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> responses = jvar.irf(fit, 8, identify=jvar.Heteroskedastic())
    """

    def shock_names(self, fit: Fit) -> list[str]:
        if not has_b0(fit):
            raise ValueError(
                f"Heteroskedastic() needs a fit with {setting('errors', Code('OrderInvariantSV()'))}, "
                "and this one has "
                f"{type(fit.model.errors).__name__}, whose shocks volatility does not identify; refit, or "
                "choose another scheme."
            )
        return shock_labels(fit)

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        for concern in fit.model.errors.concerns(lambda: mean_log_variance(fit)):
            warnings.warn(concern, stacklevel=4)
        return Identified(by_rule(DrawView.root))


@dataclass(frozen=True)
class Factors(Identification):
    """The common shocks of `FactorSV`. The series' own shocks are together the shock `other`.

    The impact at date t is the loadings times the factors' standard deviations at t. An error model of your own
    can offer its factors too, by `factor_count`, `factor_values` and `identifies_factors`.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.fevd(fit, 8, identify=jvar.Factors())["shock"].values.tolist()
        ['factor 1', 'other']
    """

    def shock_names(self, fit: Fit) -> list[str]:
        if not fit.model.errors.factor_count:
            raise ValueError(
                f"Factors() needs a fit with {setting('errors', Code('FactorSV(factors=…)'))} and at least "
                "one factor, and this one "
                "has no factors; refit, or choose another scheme."
            )
        if not fit.model.errors.identifies_factors:
            raise ValueError(
                f"The factors of this {type(fit.model.errors).__name__} are not identified. Any rotation of factors "
                "with constant variances fits equally well; refit with "
                f"{setting('volatility', Code('SV()'))} or FactorSV(triangular=True)."
            )
        return factor_names(fit)

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        return Identified(by_rule(lambda view, at: view.root(at)[:, :, view.count :]))

    def own_shocks(self, fit: Fit) -> np.ndarray:
        return len(series_names(fit)) + np.arange(fit.model.errors.factor_count)

    def leaves_other(self, fit: Fit) -> bool:
        return True

    def values(self, view: DrawView, dates: slice, impact: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return view.factors[:, dates] / np.exp(view.log_variance(dates)[..., impact.shape[1] :] / 2)
