"""The model."""

import math
from collections.abc import Iterable, Mapping

import equinox as eqx
import numpy as np

from jvar.conjugate.prior import ConjugateMinnesota
from jvar.data.dates import listing, periods_per_year
from jvar.data.names import require_known
from jvar.data.panel import Panel
from jvar.error_models.base import ErrorModel
from jvar.priors.base import Prior
from jvar.priors.horseshoe import Horseshoe
from jvar.sampling.anchors import Anchors, as_anchors
from jvar.sampling.binding import Binding, Inputs, JointPrior, Options, bind_sweep
from jvar.sampling.combinations import weight_matrix
from jvar.sampling.drift import Drift
from jvar.sampling.dummy_observations import DummyObservations
from jvar.sampling.lower_bounds import (
    LowerBounds,
    as_lower_bounds,
    floors,
    require_censorable,
)
from jvar.sampling.missing import MissingValues
from jvar.sampling.problem import Observation
from jvar.sampling.shadow import CensoredValues
from jvar.sampling.zeros import Zeros, as_zeros, free_series, without_own_lags
from jvar.settings import ADDED, ByName, SettingError, require_choice, require_count, require_number, setting
from jvar.variances.base import Draws

_INTERCEPT_SD = 10.0


class VAR(eqx.Module):
    """yₜ = B xₜ + εₜ, where xₜ holds the lags of y, any exogenous series, and a constant.

    Args:
        lags: The number of lags. With 0 the series are their means plus errors, and `prior` has nothing to govern.
        errors: The model of εₜ. It has no default, because none suits both 3 series and 200.
        prior: The prior of the lag coefficients.
        intercept: The prior standard deviation of the intercepts. True means 10, and False no intercept.
        prior_mean: The prior mean of each series' own first lag: a number, or a mapping by name in which
            a series left out has 0. Use 1 for series in levels. None means 0, with a warning that names
            any series that looks non-stationary.
        standardize: Apply the priors to series of variance 1 and, if there is an intercept, mean 0.
            Results are in the data's own units either way.
        zeros: For an equation, the series whose lags are left out of it, as in `{"oil": ["infl", "rate"]}`.
            Those coefficients are exactly 0, and do not count in the prior's global scales.
        steady_state: The mean and standard deviation of a series' long-run value, in the units of `fit.data`, as in
            `{"infl": (2.0, 0.25)}` (Villani 2009). Exogenous dummies can shift it:
            `{"infl": {"intercept": (2.0, 0.25), "before_target": (5.0, 1.0)}}`. Series that are left out get a loose
            prior about their mean, so none may trend. It replaces the prior of the intercepts. For a series under
            `aggregate=` it is that of one row, such as growth in a month.
        dummies: `DummyObservations`, which say that series in levels have unit roots, or move together.
        lower_bound: For a series in levels, the value at or under which it is censored, as in `{"rate": 0.25}`. The VAR
            is then of its shadow, which `jvar.shadow_rate` gives, and forecasts are the larger of shadow and bound.
        drift: `Drift()`, which lets the coefficients follow random walks.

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
    zeros: Zeros | None = eqx.field(default=None, metadata=ADDED)
    steady_state: Anchors | None = eqx.field(default=None, metadata=ADDED)
    dummies: DummyObservations | None = eqx.field(default=None, metadata=ADDED)
    lower_bound: LowerBounds | None = eqx.field(default=None, metadata=ADDED)
    drift: Drift | None = eqx.field(default=None, metadata=ADDED)

    def __init__(
        self,
        lags: int,
        *,
        errors: ErrorModel,
        prior: Prior | ConjugateMinnesota = Horseshoe(),  # noqa: B008 - priors are immutable
        intercept: float | bool = 10.0,
        prior_mean: float | Mapping[str, float] | None = None,
        standardize: bool = True,
        zeros: Mapping[str, str | Iterable[str]] | None = None,
        steady_state: Anchors | None = None,
        dummies: DummyObservations | None = None,
        lower_bound: LowerBounds | None = None,
        drift: Drift | None = None,
    ) -> None:
        require_count("lags", lags, minimum=0)
        self.lags = int(lags)
        self.errors = errors
        self.prior = prior
        self.intercept = _INTERCEPT_SD if intercept is True else intercept
        self.prior_mean = ByName(prior_mean) if hasattr(prior_mean, "items") else prior_mean
        self.standardize = standardize
        self.zeros = as_zeros(zeros)
        self.steady_state = as_anchors(steady_state)
        self.dummies = dummies
        self.lower_bound = as_lower_bounds(lower_bound)
        self.drift = drift

    def __check_init__(self) -> None:
        if not isinstance(self.errors, ErrorModel):
            raise SettingError(
                "errors",
                f"errors must be FactorSV(), CholeskySV(), OrderInvariantSV(), CommonSV() or Wishart(), "
                f"not {self.errors!r}.",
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
        if not self.lags:
            _check_no_lags(self)
        if self.zeros:
            _check_zeros(self)
        if self.steady_state:
            _check_steady_state(self)
        if self.dummies is not None:
            _check_dummies(self)
        if self.lower_bound:
            _check_lower_bound(self)
        if self.drift is not None:
            _check_drift(self)


def _check_no_lags(model: VAR) -> None:
    means = model.prior_mean.values() if isinstance(model.prior_mean, Mapping) else [model.prior_mean]
    needs_lags = {
        "prior": isinstance(model.prior, JointPrior),
        "prior_mean": any(means),
        "zeros": model.zeros,
        "dummies": model.dummies,
    }
    for name, stated in needs_lags.items():
        if stated:
            raise SettingError(
                name,
                f"This {setting(name)} is about lag coefficients, and the model has no lags; leave it out, or add lags.",
            )
    if not model.intercept:
        raise SettingError(
            "intercept",
            f"A model without lags needs an intercept. For a mean of 0, give {setting('intercept', 1e-9)} and "
            f"{setting('standardize', False)}.",
        )


def _check_zeros(model: VAR) -> None:
    if isinstance(model.prior, JointPrior):
        raise SettingError(
            "zeros",
            f"{type(model.prior).__name__} needs the same regressors in every equation, and so takes no "
            f"{setting('zeros')}; take Minnesota() as the prior.",
        )
    stated = model.prior_mean if isinstance(model.prior_mean, Mapping) else {}
    if clash := [name for name in without_own_lags(model.zeros) if stated.get(name)]:
        raise SettingError(
            "zeros",
            f"zeros leaves out the own lags of {listing(clash)}, to which {setting('prior_mean')} gives a mean; "
            "drop one of the two.",
        )


def _check_steady_state(model: VAR) -> None:
    if isinstance(model.prior, JointPrior):
        raise SettingError(
            "steady_state",
            f"A steady state makes the intercepts depend on the lag coefficients, which {type(model.prior).__name__} "
            "cannot allow; take Minnesota() as the prior.",
        )
    if model.intercept != _INTERCEPT_SD:
        raise SettingError(
            "intercept",
            f"A steady state implies the intercepts, and replaces their prior; leave out {setting('intercept')}.",
        )


def _check_dummies(model: VAR) -> None:
    if not isinstance(model.dummies, DummyObservations):
        raise SettingError(
            "dummies",
            f"dummies must be like DummyObservations(sum_of_coefficients=1), not a {type(model.dummies).__name__}. "
            f"Dummies for dates are exogenous series, which go in {setting('exog', to='fit')}.",
        )
    model.dummies._require_prior(model.prior)
    if model.steady_state:
        raise SettingError(
            "dummies",
            "Dummy observations say that the series have unit roots, and a steady state that they have none; keep "
            f"{setting('dummies')} for series in levels, or {setting('steady_state')} for stationary ones.",
        )


def _check_lower_bound(model: VAR) -> None:
    if isinstance(model.prior, JointPrior):
        raise SettingError(
            "lower_bound",
            f"A lower bound makes values latent, and {type(model.prior).__name__} needs complete data; take "
            "Minnesota() as the prior.",
        )


def _check_drift(model: VAR) -> None:
    if not isinstance(model.drift, Drift):
        raise SettingError("drift", f"drift must be Drift(), with its parentheses, not {model.drift!r}.")
    if isinstance(model.prior, JointPrior):
        raise SettingError(
            "drift",
            f"{type(model.prior).__name__} has a closed form only for constant coefficients, and so takes no "
            f"{setting('drift')}; take Minnesota() as the prior.",
        )
    if model.steady_state:
        raise SettingError(
            "drift",
            "Drifting coefficients move the series' long-run values, and a steady state holds them; keep "
            f"{setting('drift')} or {setting('steady_state')}.",
        )
    drift = model.drift
    if not ((drift.lags and model.lags) or (drift.intercept and model.intercept) or drift.exog):
        raise SettingError(
            "drift",
            f"This {setting('drift')} lets none of the model's coefficients drift; leave it out, or choose others.",
        )


def require_series(model: VAR, series: list[str]) -> None:
    """Refuse a model that names other series than these."""
    own_lag_means(model, series)
    free_series(model.zeros, series)
    require_known("steady_state", model.steady_state, series)
    require_known("lower_bound", model.lower_bound, series)
    if model.dummies and model.dummies.long_run:
        weight_matrix(model.dummies.long_run, series)


def bind(model: VAR, panel: Panel, options: Options) -> Binding:
    """The model's sampler for these data. Needs double precision."""
    require_censorable(model.lower_bound, panel, model.lags)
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
    free = free_series(model.zeros, list(panel.data.columns))
    given = model.lags, model.errors, model.intercept, model.standardize
    return Inputs(
        panel,
        *given,
        own_mean * free.diagonal(),
        per_year,
        free=free,
        anchors=model.steady_state,
        dummies=model.dummies,
        bounds=model.lower_bound,
        drift=model.drift,
    )


def observation(model: VAR, panel: Panel) -> Observation:
    """The part from which analyses take each draw's series."""
    uncensored = MissingValues(model.lags)
    if not model.lower_bound:
        return uncensored
    return CensoredValues(uncensored, tuple(floors(model.lower_bound, panel.data.columns).tolist()))


def log_scaling(model: VAR, panel: Panel, draws: Draws, steps: np.ndarray) -> np.ndarray | None:
    """What pandemic scaling adds to all log variances so many `steps` after the last row, as (draw, step), or None."""
    prior = model.prior
    return prior._log_scaling(panel, model.lags, draws, steps) if isinstance(prior, JointPrior) else None


def own_lag_means(model: VAR, series: list[str]) -> np.ndarray:
    """The prior mean of each series' own first lag."""
    if not isinstance(model.prior_mean, Mapping):
        return np.full(len(series), float(model.prior_mean or 0.0))
    require_known("prior_mean", model.prior_mean, series)
    return np.array([float(model.prior_mean.get(name, 0.0)) for name in series])


def without_prior_mean(model: VAR, series: list[str]) -> list[str]:
    """The series whose prior mean is 0 only because none was stated."""
    series = [name for name in series if name not in without_own_lags(model.zeros)]
    if isinstance(model.prior_mean, Mapping):
        return [name for name in series if name not in model.prior_mean]
    return series if model.prior_mean is None else []
