"""The model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jvar.conjugate.prior import ConjugateMinnesota
from jvar.data.dates import periods_per_year
from jvar.data.panel import Panel
from jvar.error_models.base import ErrorModel
from jvar.priors.base import Prior
from jvar.priors.horseshoe import Horseshoe
from jvar.sampling.binding import Binding, Inputs, JointPrior, Options, bind_sweep
from jvar.sampling.coefficients import ConstantCoefficients
from jvar.sampling.missing import MissingValues
from jvar.sampling.problem import MeanEquation, Observation
from jvar.settings import SettingError, require_choice, require_count, require_number


class _ByName(Mapping[str, float]):
    """A mapping that cannot change, so that a model that holds one is a value."""

    def __init__(self, items: Any) -> None:
        self._items = {str(name): value for name, value in items.items()}

    def __getitem__(self, name: str) -> float:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class VAR(eqx.Module):
    """yₜ = B xₜ + εₜ, where xₜ holds the lags of y, any exogenous series, and a constant.

    Args:
        lags: The number of lags.
        errors: The model of εₜ. It has no default, because none suits both 3 series and 200.
        prior: The prior of the lag coefficients.
        intercept: The prior standard deviation of the intercepts. True means 10, and False no intercept.
        prior_mean: The prior mean of each series' own first lag: a number, or a mapping by name in which
            a series left out has 0. Use 1 for series in levels. None means 0, with a warning that names
            any series that looks non-stationary.
        standardize: Apply the priors to series of variance 1 and, if there is an intercept, mean 0.
            Results are in the data's own units either way.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV(factors=4))
        >>> in_levels = jvar.VAR(2, errors=jvar.CholeskySV(), prior_mean={"FEDFUNDS": 1, "UNRATE": 1})
    """

    lags: int
    errors: ErrorModel
    prior: Prior | JointPrior
    intercept: float | bool
    prior_mean: float | Mapping[str, float] | None
    standardize: bool

    def __init__(
        self,
        lags: int,
        *,
        errors: ErrorModel,
        prior: Prior | ConjugateMinnesota = Horseshoe(),  # noqa: B008 - priors are immutable
        intercept: float | bool = 10.0,
        prior_mean: float | Mapping[str, float] | None = None,
        standardize: bool = True,
    ) -> None:
        require_count("lags", lags)
        self.lags = int(lags)
        self.errors = errors
        self.prior = prior
        self.intercept = 10.0 if intercept is True else intercept
        self.prior_mean = _ByName(prior_mean) if hasattr(prior_mean, "items") else prior_mean
        self.standardize = standardize

    def __check_init__(self) -> None:
        if not isinstance(self.errors, ErrorModel):
            raise SettingError(
                "errors",
                f"errors must be FactorSV(), CholeskySV(), OrderInvariantSV() or Wishart(), not {self.errors!r}.",
            )
        if not isinstance(self.prior, Prior | JointPrior):
            raise SettingError(
                "prior", f"prior must be a prior such as Horseshoe() or Minnesota(), not {self.prior!r}."
            )
        if isinstance(self.prior, JointPrior):
            self.prior._require_errors(self.errors)
        if self.intercept is not False:
            require_number("intercept", self.intercept, subject="intercept, unless it is True or False,")
        require_choice("standardize", self.standardize, (True, False))
        if self.prior_mean is not None:
            for mean in (
                self.prior_mean.values() if isinstance(self.prior_mean, Mapping) else [self.prior_mean]
            ):
                require_number("prior_mean", mean, above=-math.inf)


def bind(model: VAR, panel: Panel, options: Options) -> Binding:
    """The model's sampler for these data. Needs double precision."""
    inputs, prior = inputs_of(model, panel), model.prior
    return (
        prior._bind(inputs, options) if isinstance(prior, JointPrior) else bind_sweep(prior, inputs, options)
    )


def inputs_of(model: VAR, panel: Panel) -> Inputs:
    """The data, with what the model says of them apart from its prior."""
    own_mean, per_year = (
        own_lag_means(model, list(panel.data.columns)),
        periods_per_year(panel.data.index) or 4,
    )
    return Inputs(panel, model.lags, model.errors, model.intercept, model.standardize, own_mean, per_year)


def mean_equation(model: VAR) -> MeanEquation:
    """The part from which analyses take the coefficients at a date."""
    return ConstantCoefficients(model.lags)


def observation(model: VAR) -> Observation:
    """The part from which analyses take each draw's series."""
    return MissingValues(model.lags)


def own_lag_means(model: VAR, series: list[str]) -> np.ndarray:
    """The prior mean of each series' own first lag."""
    if not isinstance(model.prior_mean, Mapping):
        return np.full(len(series), float(model.prior_mean or 0.0))
    if unknown := [name for name in model.prior_mean if name not in series]:
        raise SettingError(
            "prior_mean",
            f"prior_mean names {', '.join(unknown)}, which the data do not have; check the spelling.",
        )
    return np.array([float(model.prior_mean.get(name, 0.0)) for name in series])


def without_prior_mean(model: VAR, series: list[str]) -> list[str]:
    """The series whose prior mean is 0 only because none was stated."""
    if isinstance(model.prior_mean, Mapping):
        return [name for name in series if name not in model.prior_mean]
    return series if model.prior_mean is None else []
