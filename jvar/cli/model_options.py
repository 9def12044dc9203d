"""The options that state a model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from cyclopts import Group, Parameter

from jvar.cli.anchor_words import read_lower_bound, read_steady_state, read_zeros
from jvar.cli.messages import say
from jvar.cli.model_text import parse_part
from jvar.cli.options import OptionTable, Words, by_name
from jvar.conjugate.prior import ConjugateMinnesota
from jvar.error_models.base import ErrorModel, VolatileErrors
from jvar.error_models.common import CommonSV
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.model import VAR
from jvar.priors.base import Prior
from jvar.results.model_json import call_text
from jvar.sampling.drift import Drift
from jvar.sampling.dummy_observations import DummyObservations
from jvar.variances.base import Volatility
from jvar.variances.stochastic import SV

_MODEL = Group("Model", sort_key=1)
# Beyond this, errors that couple all equations are slow, and factors are the better choice.
_MOST_COUPLED = 20
# Without a floor, series that nearly repeat each other keep the chains of a large panel apart.
_FLOOR = 0.02


@Parameter(name="*", group=_MODEL)
@dataclass(frozen=True, kw_only=True)
class ModelOptions(OptionTable):
    """A model, in words.

    Args:
        lags: The number of lags.
        prior: horseshoe, dl, ng, r2d2, ssvs, minnesota, minnesota-horseshoe, normal, fixed or conjugate; or a
            call as in Python, like "NormalGamma(a=0.3)". By default minnesota for up to 20 series that are
            mostly in levels, as --prior-mean says, and otherwise horseshoe.
        errors: factor, cholesky, order-invariant, common or wishart, or a call. By default, chosen by the number
            of series; for the conjugate prior wishart, or common with --volatility or --outliers.
        factors: The number of factors, for factor errors.
        volatility: sv or constant, or a call like "SV(sigma=0.1)".
        outliers: Allow one-off outliers.
        student_t: Give the shocks Student-t tails.
        prior_mean: The prior mean of each series' own first lag: one number, or NAME=NUMBER for each. Use 1
            for series in levels.
        intercept: The prior standard deviation of the intercepts, or 0 for none.
        standardize: Apply the priors to standardised series. Results are in the data's units either way.
        zeros: Leave lags out of equations, as EQUATIONS=SERIES with commas between names: oil,world=infl,rate.
        steady_state: The mean and standard deviation of long-run values, after any transformation, as NAME=MEAN,SD
            for each series. NAME:DUMMY=MEAN,SD states a shift with a series of --exog.
        dummies: Dummy observations for series in levels, as a call: "dummies(sum_of_coefficients=1, single_unit_root=1)".
        lower_bound: Censor a series in levels at or under a value, and model its shadow, as NAME=BOUND: FEDFUNDS=0.25.
        drift: Let the coefficients follow random walks, shrunk toward constant ones.
        drift_prior: The same with settings, as a call: "Drift(scale=0.05, lags=False)".
    """

    lags: int = 4
    prior: str | None = None
    errors: str | None = None
    factors: int | None = None
    volatility: str | None = None
    outliers: Annotated[bool, Parameter(negative=())] = False
    student_t: Annotated[bool, Parameter(negative=())] = False
    prior_mean: Words = None
    intercept: float = 10.0
    standardize: bool = True
    zeros: Words = None
    steady_state: Words = None
    dummies: str | None = None
    lower_bound: Words = None
    drift: Annotated[bool, Parameter(negative=())] = False
    drift_prior: str | None = None

    def build(self, series: Sequence[str] | pd.Index) -> VAR:
        """The model for these series. It says what it has chosen, but for the usual prior."""
        means = _prior_mean(self.prior_mean, list(series))
        each = [means.get(name, 0.0) if isinstance(means, dict) else means or 0.0 for name in series]
        levels = self.prior is None and len(series) <= _MOST_COUPLED and sum(each) > len(series) / 2
        levels |= self.prior is None and self.dummies is not None
        model = self._model("minnesota" if levels else "horseshoe", _FLOOR, means, list(series))
        if levels:
            say("Chose the Minnesota() prior for series in levels; --prior chooses another.")
        if self.errors is None and self.factors is None:
            why = (
                "the conjugate prior"
                if isinstance(model.prior, ConjugateMinnesota)
                else f"{len(series)} series"
            )
            errors = call_text(self._errors(model.prior, len(series), _FLOOR))
            say(f"Chose {errors} errors for {why}; --errors chooses others.")
        return model

    def build_as_first_released(self, series: Sequence[str] | pd.Index) -> VAR:
        """The model that these options meant in the first release, whose stores the same command must resume."""
        means = _prior_mean(self.prior_mean, list(series))
        return self._model("horseshoe" if self.dummies is None else "minnesota", 0.0, means, list(series))

    def _model(
        self, usual_prior: str, floor: float, means: float | dict[str, float] | None, series: list[str]
    ) -> VAR:
        prior = parse_part(
            usual_prior if self.prior is None else self.prior, (Prior, ConjugateMinnesota), "--prior"
        )
        return VAR(
            self.lags,
            prior=prior,
            errors=self._with_volatility(self._errors(prior, len(series), floor)),
            intercept=self.intercept or False,
            prior_mean=means,
            standardize=self.standardize,
            zeros=read_zeros(self.zeros, series),
            steady_state=read_steady_state(self.steady_state, series),
            lower_bound=read_lower_bound(self.lower_bound, series),
            dummies=None
            if self.dummies is None
            else parse_part(self.dummies, DummyObservations, "--dummies"),
            drift=parse_part(self.drift_prior or "drift", Drift, "--drift-prior")
            if self.drift or self.drift_prior
            else None,
        )

    def _errors(self, prior: object, series: int, floor: float) -> ErrorModel:
        if self.errors is None and self.factors is None:
            if isinstance(prior, ConjugateMinnesota):
                return CommonSV() if self.volatility or self.outliers else Wishart()
            if series > _MOST_COUPLED:
                return FactorSV(factors=4, floor=floor)
            return OrderInvariantSV() if series > 1 else FactorSV(factors=0)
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


def _prior_mean(words: Any, series: list[str]) -> float | dict[str, float] | None:
    means = by_name(words, series, "--prior-mean")
    try:
        numbers = {name: float(mean) for name, mean in means.items()}
    except (ValueError, TypeError) as error:
        raise ValueError(f"--prior-mean takes a number, or NAME=NUMBER for each series; {error}.") from None
    distinct = set(numbers.values())
    return distinct.pop() if len(numbers) == len(series) and len(distinct) == 1 else numbers or None
