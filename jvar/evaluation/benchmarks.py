"""The simple forecasts that a model has to beat."""

import abc
import dataclasses

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import span
from jvar.data.transforms import lost_rows
from jvar.evaluation.measures import Measures, Reporting
from jvar.evaluation.tally import SEGMENTS, Scores, Tally
from jvar.forecasting.predictive import Components, filtered
from jvar.results.recursion import moving_average_rows, propagate
from jvar.settings import ADDED, require_choice, require_count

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

    yₜ = c + yₜ₋₁ + εₜ, with a constant variance σ² under the prior p(σ²) ∝ 1/σ².

    Args:
        drift: Estimate c under a flat prior, as for a series in logarithms that trends. Otherwise c is 0.

    Example:
        >>> result = jvar.backtest({"walk": jvar.RandomWalk()}, jvar.simulate(3, 80).data, start="1979Q1")
    """

    drift: bool = dataclasses.field(default=False, metadata=ADDED)

    def __check_init__(self) -> None:
        require_choice("drift", self.drift, (False, True))

    @property
    def _order(self) -> int:
        return 1

    def _draw(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = rows[:, 0] - rows[:, 1]
        if not self.drift:
            return np.tile([1.0, 0.0], (_DRAWS, 1)), _draw_variance(rng, change, 0)
        if len(change) > 1 and np.ptp(change) <= 1e-14 * np.abs(rows).max():
            raise ValueError("it is constant, or a straight line")
        variance = _draw_variance(rng, change - change.mean(), 1)
        drift = change.mean() + np.sqrt(variance / len(change)) * rng.standard_normal(_DRAWS)
        return np.column_stack([np.ones(_DRAWS), drift]), variance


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
    model: Benchmark,
    history: pd.DataFrame,
    actual: Float[np.ndarray, "horizon series"],
    seed: int,
    reporting: Reporting | None = None,
) -> Scores:
    """The scores of a benchmark's forecasts of each column of `history`."""
    mean, variance = np.empty((2, _DRAWS, *actual.shape))
    for column, name in enumerate(history.columns):
        # By name, so that a series has the same scores whichever others are chosen.
        rng = np.random.default_rng([seed, *str(name).encode()])
        try:
            mean[..., column], variance[..., column] = _forecast(
                model, rng, history.loc[:, [name]], len(actual), reporting
            )
        except ValueError as error:
            raise ValueError(f"{name} cannot be forecast from {span(history.index)}: {error}.") from None
    tally = Tally(actual, SEGMENTS, None if reporting is None else reporting.link)
    for segment, part in enumerate(np.split(np.arange(_DRAWS), SEGMENTS)):
        tally.add(segment, Components(mean[part], variance[None, part], np.zeros((len(part), len(actual)))))
    return with_joint_scores(tally.scores())


def with_joint_scores(scores: Scores) -> Scores:
    """The series are independent, so the joint score is a sum, with far less noise than a mean of products."""
    joint = {
        "joint_log_score": np.nansum(scores["log_score"], axis=1),
        "joint_log_score_mcse": np.sqrt(np.nansum(scores["log_score_mcse"] ** 2, axis=1)),
        "joint_supporting_draws": np.fmin.reduce(scores["supporting_draws"], axis=1),
    }
    return scores | {
        name: np.where(np.isnan(scores["error"]).all(axis=1), np.nan, one) for name, one in joint.items()
    }


def _forecast(
    model: Benchmark,
    rng: np.random.Generator,
    history: pd.DataFrame,
    horizon: int,
    reporting: Reporting | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's means and variances. The draws rest on the dates that are observed with all their lags."""
    order, values = model._order, history.to_numpy()[:, 0]
    if len(values) <= order or not len(complete := _complete_rows(values, order + 1)):
        raise ValueError("it has too few values")
    coef, variance = model._draw(rng, values[complete[:, None] - np.arange(order + 1)])
    last = _complete_rows(values, order)[-1]
    slopes, intercept = coef[:, None, :-1], coef[:, -1]
    state = values[None, last + 1 - order : last + 1, None]
    since = values[last + 1 :]
    # Steps after the last observed value need no filter.
    seen = len(since) - int(np.isnan(since[::-1]).cumprod().sum())
    for value in since[:seen]:
        state = _filter_step(slopes, intercept, state, value)
    steps = len(since) - seen + horizon
    paths = _continue(slopes, intercept, state, steps)
    psi = moving_average_rows(slopes, np.array([0]), steps)
    if reporting is not None and reporting.units[history.columns[0]] != "model":
        paths, psi = _in_units(reporting, history, horizon, paths, psi)
    unforeseen = np.cumsum(psi[..., 0, 0] ** 2, axis=1)
    spread = unforeseen + np.sum(paths[..., 1:] ** 2, axis=2)
    return paths[:, -horizon:, 0], variance[:, None] * spread[:, -horizon:]


def _in_units(
    reporting: Reporting,
    history: pd.DataFrame,
    horizon: int,
    paths: Float[np.ndarray, "draw step column"],
    psi: Float[np.ndarray, "draw age 1 1"],
) -> tuple[np.ndarray, np.ndarray]:
    """The `paths` of `_continue` and the responses `psi`, for the Gaussian behind the reported values.

    The changes are summed from the last date at which enough levels are known. Just after a gap, that date's own
    change is missing. The errors until then still move the later changes, and so join the root of the paths.
    """
    (name,) = history.columns
    levels = reporting.levels[name].loc[history.index[0] :].to_numpy()
    known = _complete_rows(levels, max(lost_rows(reporting.transforms[name]), 1))[-1] + 1
    data, steps = history.iloc[:known], len(history) - known + horizon
    measures, passed = Measures(reporting, [name], data, steps), paths.shape[1] - steps
    earlier = [psi[:, age : age + steps, 0] for age in range(1, passed + 1)]
    root = np.concatenate([paths[:, passed:, 1:], *earlier], axis=2)
    # Gaps before then reach only growth rates whose actual values are unknown too.
    filled = data.interpolate(limit_direction="both").to_numpy()[None]
    mean = measures.mean(filled, paths[:, passed:, :1])
    root = filtered(root[:, None, :, None], measures.filter)[:, 0, :, 0]
    return np.concatenate([mean, root], axis=2), filtered(psi[:, None, :steps], measures.filter)[:, 0]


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
