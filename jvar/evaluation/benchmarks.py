"""The simple forecasts that a model has to beat."""

import abc

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import span
from jvar.evaluation.tally import SEGMENTS, Components, Scores, Tally
from jvar.settings import require_count

_DRAWS = 4000

# Fewer degrees of freedom leave the forecast without a variance.
_FEWEST_FREEDOMS = 3


class Benchmark(eqx.Module):
    """An autoregression of each series on its own, with a constant variance and the prior p(σ²) ∝ 1/σ²."""

    @property
    @abc.abstractmethod
    def _order(self) -> int:
        """The number of lags."""

    @abc.abstractmethod
    def _draw(
        self, rng: np.random.Generator, rows: Float[np.ndarray, "time lag"]
    ) -> tuple[Float[np.ndarray, "draw regressor"], Float[np.ndarray, " draw"]]:
        """Draws of (lag coefficients, intercept) and of σ², given rows (yₜ, yₜ₋₁, …)."""


class RandomWalk(Benchmark):
    """A benchmark for `backtest`: each series stays at its last value, after any transformation."""

    @property
    def _order(self) -> int:
        return 1

    def _draw(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tile([1.0, 0.0], (_DRAWS, 1)), _draw_variance(rng, rows[:, 0] - rows[:, 1], 0)


class AR(Benchmark):
    """A benchmark for `backtest`: each series follows its own lags and an intercept, under a flat prior."""

    lags: int = 1

    def __check_init__(self) -> None:
        require_count("lags", self.lags)

    @property
    def _order(self) -> int:
        return self.lags

    def _draw(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre = rows.mean(axis=0)
        centred = rows - centre
        if np.linalg.matrix_rank(centred) <= self.lags:
            raise ValueError("it is constant, or its lags determine it exactly")
        basis, root = np.linalg.qr(centred[:, 1:])
        projection = basis.T @ centred[:, 0]
        variance = _draw_variance(rng, centred[:, 0] - basis @ projection, self.lags + 1)
        noise = np.sqrt(variance) * rng.standard_normal((self.lags + 1, _DRAWS))
        slopes = np.linalg.solve(root, projection[:, None] + noise[1:]).T
        intercept = centre[0] - slopes @ centre[1:] + noise[0] / np.sqrt(len(rows))
        return np.column_stack([slopes, intercept]), variance


def score_benchmark(
    model: Benchmark, history: pd.DataFrame, actual: Float[np.ndarray, "horizon series"], seed: int
) -> Scores:
    """The scores of a benchmark's forecasts of each column of `history`."""
    mean, variance = np.empty((2, _DRAWS, *actual.shape))
    for column, name in enumerate(history.columns):
        rng = np.random.default_rng([seed, column])
        try:
            mean[..., column], variance[..., column] = _forecast(
                model, rng, history[name].to_numpy(), len(actual)
            )
        except ValueError as error:
            raise ValueError(f"{name} cannot be forecast from {span(history.index)}: {error}.") from None
    tally = Tally(actual, SEGMENTS)
    for segment, part in enumerate(np.split(np.arange(_DRAWS), SEGMENTS)):
        tally.add(segment, Components(mean[part], variance[None, part], np.zeros((len(part), len(actual)))))
    scores = tally.scores()
    # The series are independent, so the joint score is a sum, with far less noise than a mean of products.
    joint = {
        "joint_log_score": np.nansum(scores["log_score"], axis=1),
        "joint_log_score_mcse": np.sqrt(np.nansum(scores["log_score_mcse"] ** 2, axis=1)),
        "joint_supporting_draws": np.fmin.reduce(scores["supporting_draws"], axis=1),
    }
    return scores | {name: np.where(np.isnan(actual).all(axis=1), np.nan, one) for name, one in joint.items()}


def _forecast(
    model: Benchmark, rng: np.random.Generator, values: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's means and variances. The draws rest on the dates that are observed with all their lags."""
    order = model._order
    if len(values) <= order or not len(complete := _complete_rows(values, order + 1)):
        raise ValueError("it has too few values")
    coef, variance = model._draw(rng, values[complete[:, None] - np.arange(order + 1)])
    last = _complete_rows(values, order)[-1]
    later = np.append(values[last + 1 :], np.full(horizon, np.nan))
    mean, spread = _filter(coef.T, values[last - np.arange(order)], later)
    return mean[-horizon:].T, (variance * spread[-horizon:]).T


def _filter(
    coef: Float[np.ndarray, "regressor draw"],
    recent: Float[np.ndarray, " lag"],
    later: Float[np.ndarray, " step"],
) -> tuple[Float[np.ndarray, "step draw"], Float[np.ndarray, "step draw"]]:
    """The mean and the variance over σ² of each step after `recent` (newest first), by a Kalman filter.

    Each is conditional on the values observed in `later` before that step.
    """
    slopes, intercept = np.ascontiguousarray(coef[:-1]), coef[-1]
    state, covariance = np.tile(recent[:, None], len(intercept)), np.zeros((len(recent), *slopes.shape))
    mean, spread = np.empty((2, len(later), len(intercept)))
    for step, value in enumerate(later):
        cross = np.einsum("ijd,jd->id", covariance, slopes)
        mean[step], spread[step] = (slopes * state).sum(axis=0) + intercept, (slopes * cross).sum(axis=0) + 1
        state, cross = np.vstack([mean[step], state[:-1]]), np.vstack([spread[step], cross[:-1]])
        covariance[1:, 1:] = covariance[:-1, :-1]
        covariance[0] = covariance[:, 0] = cross
        if not np.isnan(value):
            gain = cross / spread[step]
            state += gain * (value - mean[step])
            covariance -= gain[:, None] * cross
    return mean, spread


def _complete_rows(values: np.ndarray, length: int) -> np.ndarray:
    """The positions at which a run of `length` observed values ends."""
    runs = np.lib.stride_tricks.sliding_window_view(values, length)
    return np.flatnonzero(~np.isnan(runs).any(axis=1)) + length - 1


def _draw_variance(rng: np.random.Generator, residual: np.ndarray, estimated: int) -> np.ndarray:
    if len(residual) - estimated < _FEWEST_FREEDOMS:
        raise ValueError("it has too few values")
    if not residual.any():
        raise ValueError("it is constant")
    return residual @ residual / rng.chisquare(len(residual) - estimated, _DRAWS)
