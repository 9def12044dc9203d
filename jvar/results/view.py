"""What every analysis sees of a batch of draws, whatever the prior and the error model."""

import copy
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jvar.data.panel import Panel
from jvar.model import VAR, log_scaling, observation
from jvar.results.drift_paths import future_coefficients, past_coefficients
from jvar.results.recursion import propagate
from jvar.results.streams import Streams
from jvar.sampling.anchors import shift_columns
from jvar.sampling.lower_bounds import censored_cells, floors
from jvar.sampling.units import lag_matrix
from jvar.variances.base import DrawRandom, Draws


class DrawView:
    """Some draws of yₜ = B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + dₜ + M eₜ, where eₜ ~ N(0, diag(exp hₜ)).

    Arrays have the draw as their first axis, are computed when first asked for, and must not be written to.
    Dates are positions among the fitted rows, which follow the first p rows of the data: -1 is the last,
    `sample` is all of them, and `ahead` gives those that follow.

    Attributes:
        size: The number of draws.
        rows: The number of fitted rows.
        count: The number of series.
    """

    def __init__(self, model: VAR, panel: Panel, draws: Draws, size: int) -> None:
        self._model, self._panel, self._draws = model, panel, draws
        self.size, self.lags = size, model.lags
        self.rows, self.count = len(panel.data) - model.lags, panel.data.shape[1]
        self.sample = slice(0, self.rows)
        self._shock_counts: dict[str, int] = {}
        self._future: Streams | None = None
        self._past = self._later = np.empty((size, 0))

    def ahead(self, horizon: int) -> slice:
        """The `horizon` dates after the sample."""
        return slice(self.rows, self.rows + horizon)

    def coefficients(self, dates: slice) -> Float[np.ndarray, "draw #time equation regressor"]:
        """The coefficients on some dates. The `time` axis has length one if those dates share them."""
        if not self.coefficients_change or dates.start == self.rows - 1:
            return self._draws["coef"][:, None]
        if dates.start >= self.rows:
            if self._future is None:
                raise RuntimeError(
                    "Drifting coefficients after the sample are random; ask `continued` for them."
                )
            if self._later.shape[1] < dates.stop - self.rows:
                self._later = future_coefficients(self._draws, self._future, dates.stop - self.rows)
            return self._later[:, dates.start - self.rows : dates.stop - self.rows]
        if self._past.shape[1] < self.rows - dates.start:
            self._past = self.coefficients_since(dates.start)
        first = self.rows - self._past.shape[1]
        return self._past[:, dates.start - first : dates.stop - first]

    def coefficients_since(
        self, start: int, equations: np.ndarray | slice = slice(None)
    ) -> Float[np.ndarray, "draw #time equation regressor"]:
        """Some equations' coefficients from a date to the last. If they drift, this is quicker for a few equations."""
        if not self.coefficients_change:
            return self.coefficients(self.sample)[:, :, equations]
        skipped = len(self._panel.data) - self.lags - self.rows
        return past_coefficients(self._draws, self.regressors(start), skipped + start, equations)

    def continued(self, streams: Streams) -> "DrawView":
        """The view with one future for each draw's coefficients, which the dates `ahead` need if those drift."""
        if not self.coefficients_change:
            return self
        view = copy.copy(self)
        view._future, view._later = streams, np.empty((self.size, 0))
        return view

    def held(self) -> "DrawView":
        """The view in which every date has the last date's coefficients."""
        if not self.coefficients_change:
            return self
        view = copy.copy(self)
        view.coefficients_change = False
        vars(view).pop("fitted", None)
        return view

    @property
    def drift_effect(self) -> Float[np.ndarray, "draw time series"]:
        """`fitted` less what it would be under the last date's coefficients, for a model with `drift`."""
        return self._draws["drift_effect"]

    def regressors(self, start: int = 0) -> Float[np.ndarray, "#draw time regressor"]:
        """xₜ on the fitted rows from `start` on, for a model without a steady state."""
        lagged = lag_matrix(self._completed[:, start:], self.lags)
        others = np.hstack([self.exog, np.ones((self.rows, int(bool(self._model.intercept))))])[start:]
        return np.concatenate([lagged, np.broadcast_to(others, (len(lagged), *others.shape))], axis=2)

    @cached_property
    def _completed(self) -> Float[np.ndarray, "#draw date series"]:
        """The data with each draw's values in the gaps. The `draw` axis has length one if the draws share them."""
        return observation(self._model, self._panel).complete(self._draws, self._panel.data.to_numpy())

    @property
    def data(self) -> Float[np.ndarray, "draw date series"]:
        """All rows of the data, the first p included, with each draw's values in the gaps, and its shadow at a bound."""
        return np.broadcast_to(self._completed, (self.size, *self._completed.shape[1:]))

    @cached_property
    def floors(self) -> Float[np.ndarray, " series"]:
        """Each series' lower bound, or -inf."""
        return floors(self._model.lower_bound, self._panel.data.columns)

    @property
    def censored(self) -> Bool[np.ndarray, "date series"]:
        """The cells of the data that are at or under their bounds."""
        return censored_cells(self._model.lower_bound, self._panel)

    def censor(self, values: Float[np.ndarray, "*batch series"]) -> Float[np.ndarray, "*batch series"]:
        """What is seen of values of the VAR's series: each or its lower bound, whichever is larger."""
        return np.maximum(values, self.floors) if self._model.lower_bound else values

    @property
    def exog(self) -> Float[np.ndarray, "time exog"]:
        """The exogenous series on the fitted rows. A model without any has no columns."""
        exog = self._panel.exog
        return np.zeros((self.rows, 0)) if exog is None else exog.to_numpy()[self.lags :]

    def lag_coef(self, at: int) -> Float[np.ndarray, "draw series lagged"]:
        """[B₁, …, Bₚ] at one date."""
        at = at + self.rows if at < 0 else at
        return self.lag_coef_over(slice(at, at + 1))[:, 0]

    def lag_coef_over(self, dates: slice) -> Float[np.ndarray, "draw #time series lagged"]:
        """[B₁, …, Bₚ] on some dates, with a `time` axis as in `coefficients`."""
        return self.coefficients(dates)[..., : self.lags * self.count]

    def deterministic(
        self, dates: slice, exog: Float[np.ndarray, "time exog"]
    ) -> Float[np.ndarray, "draw time series"]:
        """dₜ, the intercept plus the exogenous terms, on dates at which the exogenous series are `exog`."""
        terms = np.hstack(
            [self.exog_regressors(exog, dates.start), np.ones((len(exog), int(bool(self._model.intercept))))]
        )
        return _by_date(self.coefficients(dates)[..., self.lags * self.count :], terms[None])

    def intercept(self, dates: slice) -> Float[np.ndarray, "draw #time series"]:
        """The part of dₜ that no exogenous series explains."""
        return self.coefficients(dates)[..., -1] * bool(self._model.intercept)

    def exog_regressors(self, exog: Float[np.ndarray, "*batch time exog"], start: int | None) -> np.ndarray:
        """The exogenous series from the date `start` on, and beside them the lags of those that shift a steady state.

        Their earlier values are those of the data; or zeros, if `start` is None.
        """
        if not (shifts := shift_columns(self._model.steady_state, self._panel)):
            return exog
        earlier = np.zeros((*exog.shape[:-2], self.lags, len(shifts)))
        if start is not None and self._panel.exog is not None:
            end = len(self._panel.exog) - self.rows + start
            earlier += self._panel.exog.to_numpy()[end - self.lags : end, shifts]
        lagged = lag_matrix(np.concatenate([earlier, exog[..., shifts]], axis=-2), self.lags)
        return np.concatenate([exog, lagged], axis=-1)

    @property
    def steady_state(self) -> Float[np.ndarray, "draw series"]:
        """The long-run values of a model with `steady_state`, with any shifts as at the last date."""
        shifts, value = shift_columns(self._model.steady_state, self._panel), self._draws["steady_state"]
        return value + self._draws["steady_state_shift"] @ self.exog[-1, shifts] if shifts else value

    @cached_property
    def fitted(self) -> Float[np.ndarray, "draw time series"]:
        """The mean of each fitted row, given the rows before."""
        if self.coefficients_change:
            return self.held().fitted + self.drift_effect
        lagged = _by_date(self.lag_coef_over(self.sample), lag_matrix(self._completed, self.lags))
        return lagged + self.deterministic(self.sample, self.exog)

    @property
    def residuals(self) -> Float[np.ndarray, "draw time series"]:
        """The data less `fitted`."""
        return self.data[:, self.lags :] - self.fitted

    def mean_path(self, exog: Float[np.ndarray, "horizon exog"]) -> Float[np.ndarray, "draw horizon series"]:
        """The mean of the dates after the sample, on which the exogenous series are `exog`."""
        dates = self.ahead(len(exog))
        forcing = self.deterministic(dates, exog)[..., None]
        return propagate(self.lag_coef_over(dates), forcing, self.data[..., None])[..., 0]

    @cached_property
    def impact(self) -> Float[np.ndarray, "draw series shock"]:
        """M."""
        impact = self._model.errors.impact(self._draws)
        return self._checked("impact", impact, ("series", "shock"))

    @cached_property
    def _log_variance(self) -> np.ndarray:
        values = self._model.errors.log_variance(self._draws)
        values = self._checked("log_variance", values, ("time", "shock"), ("shock",))
        scaling = log_scaling(self._model, self._panel, self._draws, np.arange(1 - self.rows, 1))
        return values if scaling is None else values[:, None] + scaling[..., None]

    @property
    def shock_count(self) -> int:
        """The number of the error model's independent shocks."""
        return self._log_variance.shape[-1]

    @cached_property
    def log_multiplier(self) -> Float[np.ndarray, "draw time shock"] | None:
        """What outliers or heavy tails add to h at single dates, or None if the model has neither."""
        values = self._model.errors.log_multiplier(self._draws)
        return None if values is None else self._checked("log_multiplier", values, ("time", "shock"))

    def log_variance(self, at: int | slice = slice(None), outliers: bool = False) -> np.ndarray:
        """h: (draw, shock) at one date, or (draw, time, shock) on several. `outliers` adds `log_multiplier`."""
        path = self._log_variance
        if path.ndim == 2:
            path = np.broadcast_to(path[:, None], (self.size, self.rows, self.shock_count))
        if outliers and self.log_multiplier is not None:
            return path[:, at] + self.log_multiplier[:, at]
        return path[:, at]

    def root(self, at: int, outliers: bool = False) -> Float[np.ndarray, "draw series shock"]:
        """An R with Σ = RRᵀ at one date."""
        return self.impact * np.exp(self.log_variance(at, outliers) / 2)[:, None]

    def error_variance(
        self, columns: np.ndarray | slice = slice(None), outliers: bool = False
    ) -> Float[np.ndarray, "draw time chosen"]:
        """The diagonal of Σ on the fitted rows, for some of the series."""
        squares = self.impact[:, columns].mT ** 2
        return np.exp(self.log_variance(outliers=outliers)) @ squares

    def future_log_variance(self, rng: DrawRandom, horizon: int) -> Float[np.ndarray, "draw horizon shock"]:
        """One path of h after the sample for each draw, outliers included."""
        if (
            scaling := log_scaling(self._model, self._panel, self._draws, 1 + np.arange(horizon))
        ) is not None:
            return self._model.errors.log_variance(self._draws)[:, None] + scaling[..., None]
        # A copy, since a part may well step its argument forward in place.
        last = self.log_variance(-1).copy()
        values = self._model.errors.simulate_log_variance(rng, self._draws, last, horizon)
        return self._checked("simulate_log_variance", values, ("horizon", "shock"), horizon=horizon)

    @cached_property
    def factors(self) -> Float[np.ndarray, "draw time factor"]:
        """The common factors on the fitted rows, for a model that has any. They are the last shocks."""
        errors = self._model.errors
        values = errors.factor_values(self._draws)
        return self._checked("factor_values", values, ("time", "factor"), factor=errors.factor_count)

    @property
    def volatility_changes(self) -> bool:
        """Whether Σ depends on the date, outliers apart."""
        return self._log_variance.ndim == 3

    @cached_property
    def coefficients_change(self) -> bool:
        """Whether the coefficients depend on the date."""
        return self._model.drift is not None

    @property
    def changes_with_date(self) -> bool:
        """Whether Σ or the coefficients depend on the date, so that each date has responses of its own."""
        return self.volatility_changes or self.coefficients_change

    def _checked(self, method: str, values: np.ndarray, *forms: tuple[str, ...], **sizes: int) -> np.ndarray:
        """What the error model returned, if it has one of these forms. NumPy would broadcast many a wrong one."""
        part, shape = type(self._model.errors).__name__, np.shape(values)
        sizes |= {"draw": self.size, "time": self.rows, "series": self.count}
        allowed = [("draw", *dims) for dims in forms]
        if not shape or shape not in [tuple(sizes.get(dim, shape[-1]) for dim in dims) for dims in allowed]:
            texts = [
                ", ".join(f"{dim}={sizes[dim]}" if dim in sizes else dim for dim in dims) for dims in allowed
            ]
            raise ValueError(
                f"{part}.{method} returned the shape {shape}, and must return ({') or ('.join(texts)})."
            )
        if "shock" in forms[0]:
            for other, count in self._shock_counts.items():
                if count != shape[-1]:
                    raise ValueError(
                        f"The number of shocks is {shape[-1]} in {part}.{method} and {count} in {other}; the last "
                        "axis of each must have a place for every shock, also where shocks share a value."
                    )
            self._shock_counts[method] = shape[-1]
        return np.asarray(values)


def _by_date(
    coef: Float[np.ndarray, "draw #time series regressor"],
    regressors: Float[np.ndarray, "#draw time regressor"],
) -> Float[np.ndarray, "draw time series"]:
    """Each date's coefficients times its regressors."""
    if coef.shape[1] == 1:
        return regressors @ coef[:, 0].mT
    return (coef @ regressors[..., None])[..., 0]
