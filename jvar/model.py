"""The model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jvar.error_models.base import ErrorModel
from jvar.error_models.wishart import Wishart
from jvar.priors.base import Prior
from jvar.priors.conjugate import ConjugateMinnesota
from jvar.priors.horseshoe import Horseshoe
from jvar.settings import Code, SettingError, require_choice, require_count, require_number, setting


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
    """

    lags: int
    errors: ErrorModel
    prior: Prior | ConjugateMinnesota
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
        if not isinstance(self.prior, Prior | ConjugateMinnesota):
            raise SettingError(
                "prior", f"prior must be a prior such as Horseshoe() or Minnesota(), not {self.prior!r}."
            )
        if isinstance(self.prior, ConjugateMinnesota) and not isinstance(self.errors, Wishart):
            raise ValueError(
                f"ConjugateMinnesota is conjugate only with {setting('errors', Code('Wishart()'))}. "
                f"With {type(self.errors).__name__}, "
                "use Minnesota() or MinnesotaHorseshoe()."
            )
        if self.intercept is not False:
            require_number("intercept", self.intercept, subject="intercept, unless it is True or False,")
        require_choice("standardize", self.standardize, (True, False))
        if self.prior_mean is not None:
            for mean in (
                self.prior_mean.values() if isinstance(self.prior_mean, Mapping) else [self.prior_mean]
            ):
                require_number("prior_mean", mean, above=-math.inf)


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
