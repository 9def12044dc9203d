"""The simple forecasts that a model has to beat."""

import abc

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import span
from jvar.evaluation.tally import SEGMENTS, Scores, Tally
from jvar.forecasting.predictive import Components
from jvar.results.recursion import moving_average_rows, propagate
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
    """A benchmark for `backtest`: each series stays at its last value, after any transformation.

    yₜ = yₜ₋₁ + εₜ, with a constant variance σ² under the prior p(σ²) ∝ 1/σ².

    Example:
        >>> result = jvar.backtest({"walk": jvar.RandomWalk()}, jvar.simulate(3, 80).data, start="1979Q1")
    """

    @property
    def _order(self) -> int:
        return 1

    def _draw(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tile([1.0, 0.0], (_DRAWS, 1)), _draw_variance(rng, rows[:, 0] - rows[:, 1], 0)


class AR(Benchmark):
    """A benchmark for `backtest`: each series follows its own lags and an intercept, under a flat prior.

    yₜ = c + b₁yₜ₋₁ + … + bₚyₜ₋ₚ + εₜ, with a constant variance σ² under the prior p(σ²) ∝ 1/σ².

    Args:
        lags: p.

    Example:
        >>> result = jvar.backtest({"ar": jvar.AR(4)}, jvar.simulate(3, 80).data, start="1979Q1")
    """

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
        # By name, so that a series has the same scores whichever others are chosen.
        rng = np.random.default_rng([seed, *str(name).encode()])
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
    slopes, intercept = coef[:, None, :-1], coef[:, -1]
    state = values[None, last + 1 - order : last + 1, None]
    since = values[last + 1 :]
    # Steps after the last observed value need no filter.
    filtered = len(since) - int(np.isnan(since[::-1]).cumprod().sum())
    for value in since[:filtered]:
        state = _filter_step(slopes, intercept, state, value)
    steps = len(since) - filtered + horizon
    paths = _continue(slopes, intercept, state, steps)
    unforeseen = np.cumsum(moving_average_rows(slopes, np.array([0]), steps)[..., 0, 0] ** 2, axis=1)
    spread = unforeseen + np.sum(paths[..., 1:] ** 2, axis=2)
    return paths[:, -horizon:, 0], variance[:, None] * spread[:, -horizon:]


def _continue(
    slopes: Float[np.ndarray, "draw 1 lag"],
    intercept: Float[np.ndarray, " draw"],
    state: Float[np.ndarray, "#draw lag column"],
    steps: int,
) -> Float[np.ndarray, "draw step column"]:
    """The next steps of a state, without new shocks.

    A state's first column is the mean of the last values, and the rest are a root of their covariance over σ².
    """
    forcing = np.zeros((len(slopes), steps, 1, state.shape[2]))
    forcing[..., 0] = intercept[:, None, None]
    return propagate(slopes, forcing, state[:, :, None])[:, :, 0]


def _filter_step(slopes: np.ndarray, intercept: np.ndarray, state: np.ndarray, value: float) -> np.ndarray:
    """The state one date later, at which the series is `value` or NaN: a step of a square-root Kalman filter."""
    lags, columns = state.shape[1:]
    moved = np.zeros((len(slopes), lags, columns + 1))
    moved[:, :-1, :-1], moved[:, -1:, :-1] = state[:, 1:], _continue(slopes, intercept, state, 1)
    moved[:, -1, -1] = 1
    if not np.isnan(value):
        root, surprise = moved[..., 1:], moved[:, -1].copy()
        surprise[:, 0] -= value
        cross = np.einsum("dlc,dc->dl", root, root[:, -1])
        moved -= (cross / cross[:, -1:])[..., None] * surprise[:, None]
    if columns <= 2 * lags:
        return moved
    # Every date adds a column to the root, though as many as there are lags are enough.
    return np.concatenate([moved[..., :1], np.asarray(np.linalg.qr(moved[..., 1:].mT, mode="r")).mT], axis=2)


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
