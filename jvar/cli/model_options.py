"""The options that state a model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from cyclopts import Group, Parameter

from jvar.cli.messages import say
from jvar.cli.model_text import parse_part
from jvar.cli.options import OptionTable, Words, by_name
from jvar.conjugate.prior import ConjugateMinnesota
from jvar.error_models.base import ErrorModel, VolatileErrors
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.model import VAR
from jvar.priors.base import Prior
from jvar.results.model_json import call_text
from jvar.variances.base import Volatility
from jvar.variances.stochastic import SV

_MODEL = Group("Model", sort_key=1)
# Beyond this, errors that couple all equations are slow, and factors are the better choice.
_MOST_COUPLED = 20


@Parameter(name="*", group=_MODEL)
@dataclass(frozen=True, kw_only=True)
class ModelOptions(OptionTable):
    """A model, in words.

    Args:
        lags: The number of lags.
        prior: horseshoe, dl, ng, r2d2, ssvs, minnesota, minnesota-horseshoe, normal, fixed or conjugate; or a
            call as in Python, like "NormalGamma(a=0.3)".
        errors: factor, cholesky, order-invariant or wishart, or a call. By default, chosen by the number of
            series.
        factors: The number of factors, for factor errors.
        volatility: sv or constant, or a call like "SV(sigma=0.1)".
        outliers: Allow one-off outliers.
        student_t: Give the shocks Student-t tails.
        prior_mean: The prior mean of each series' own first lag: one number, or NAME=NUMBER for each. Use 1
            for series in levels.
        intercept: The prior standard deviation of the intercepts, or 0 for none.
        standardize: Apply the priors to standardised series. Results are in the data's units either way.
    """

    lags: int = 4
    prior: str = "horseshoe"
    errors: str | None = None
    factors: int | None = None
    volatility: str | None = None
    outliers: Annotated[bool, Parameter(negative=())] = False
    student_t: Annotated[bool, Parameter(negative=())] = False
    prior_mean: Words = None
    intercept: float = 10.0
    standardize: bool = True

    def build(self, series: Sequence[str] | pd.Index) -> VAR:
        """The model for these series. If it chooses the error model, it says so."""
        prior = parse_part(self.prior, (Prior, ConjugateMinnesota), "--prior")
        errors = self._errors(prior, len(series))
        if self.errors is None and self.factors is None:
            why = "the conjugate prior" if isinstance(errors, Wishart) else f"{len(series)} series"
            say(f"Chose {call_text(errors)} errors for {why}; --errors chooses others.")
        means = by_name(self.prior_mean, list(series), "--prior-mean")
        return VAR(
            self.lags,
            prior=prior,
            errors=self._with_volatility(errors),
            intercept=self.intercept or False,
            prior_mean=_prior_mean(means, len(series)),
            standardize=self.standardize,
        )

    def _errors(self, prior: object, series: int) -> ErrorModel:
        if self.errors is None and self.factors is None:
            if isinstance(prior, ConjugateMinnesota):
                return Wishart()
            return (
                OrderInvariantSV()
                if 1 < series <= _MOST_COUPLED
                else FactorSV(factors=4 if series > 1 else 0)
            )
        errors = parse_part(self.errors or "factor", ErrorModel, "--errors")
        if self.factors is None:
            return errors
        if not isinstance(errors, FactorSV):
            raise ValueError(f"--factors is for factor errors, not {type(errors).__name__}; leave it out.")
        return dataclasses.replace(errors, factors=self.factors)

    def _with_volatility(self, errors: ErrorModel) -> ErrorModel:
        tails = {name: True for name in ("outliers", "student_t") if getattr(self, name)}
        if self.volatility is None and not tails:
            return errors
        if not isinstance(errors, VolatileErrors):
            raise ValueError(
                f"{type(errors).__name__} errors have a constant covariance; leave out --volatility, "
                "--outliers and --student-t, or choose other --errors."
            )
        volatility = errors.volatility
        if self.volatility is not None:
            volatility = parse_part(self.volatility, Volatility, "--volatility")
        if tails and not isinstance(volatility, SV):
            raise ValueError("--outliers and --student-t need stochastic volatility; use --volatility sv.")
        return dataclasses.replace(errors, volatility=dataclasses.replace(volatility, **tails))


def _prior_mean(means: dict[str, Any], series: int) -> float | dict[str, float] | None:
    try:
        numbers = {name: float(mean) for name, mean in means.items()}
    except (ValueError, TypeError) as error:
        raise ValueError(f"--prior-mean takes a number, or NAME=NUMBER for each series; {error}.") from None
    distinct = set(numbers.values())
    return distinct.pop() if len(numbers) == series and len(distinct) == 1 else numbers or None
