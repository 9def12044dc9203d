"""The predictive density, which is Gaussian given a draw and a path of future variances.

`log_score` and backtests both score with what is here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from jvar.results.normals import log_censored_density
from jvar.results.recursion import moving_average_by_step
from jvar.results.streams import Streams
from jvar.results.view import DrawView


class Quantities(Protocol):
    """What is scored in place of the chosen series: sums of each one's values, with a `filter` of weights by age."""

    filter: Float[np.ndarray, "age chosen"]

    def mean(self, data: np.ndarray, future: np.ndarray) -> Float[np.ndarray, "draw step chosen"]:
        """The quantities, if the model's series take the values `future`."""
        ...


class Outcomes(NamedTuple):
    """What is scored.

    Attributes:
        actual: The values, with NaN where there is none.
        steps: How many dates lie between the sample and each row.
        columns: The positions of the chosen series.
        names: What a message calls each row.
        quantities: What the values are, unless they are the series themselves.
    """

    actual: Float[np.ndarray, "row chosen"]
    steps: Int[np.ndarray, " row"]
    columns: Int[np.ndarray, " chosen"]
    names: Sequence[str]
    quantities: Quantities | None = None


class Components(NamedTuple):
    """Some draws' Gaussian forecasts, of the shadow under a lower bound. `joint` is each one's log density of the actual rows."""

    mean: Float[np.ndarray, "draw row chosen"]
    variance: Float[np.ndarray, "path draw row chosen"]
    joint: Float[np.ndarray, "draw row"]


class SingularForecast(ValueError):
    """A forecast has no density. The message gives the cause, and leaves the cure to the caller."""

    def in_backtest(self) -> ValueError:
        """The refusal, with the cures that a backtest has."""
        return ValueError(f"{self}; use a tighter prior, a shorter horizon or fewer series.")


def components(
    view: DrawView, streams: Streams, outcomes: Outcomes, exog: Float[np.ndarray, "step exog"], paths: int
) -> Components:
    """Each draw's forecasts of the outcomes, under `paths` paths of future variances.

    A draw's paths count as one term of `joint`: they share its mean, and with constant variances are all the same.
    """
    view = view.continued(streams)
    mean, quantities = view.mean_path(exog), outcomes.quantities
    mean = (mean[..., outcomes.columns] if quantities is None else quantities.mean(view.data, mean))[
        :, outcomes.steps
    ]
    covariances = _covariances(view, streams, len(exog), outcomes, paths)
    return gaussian_components(mean, covariances, outcomes, view.floors, streams)


def gaussian_components(
    mean: Float[np.ndarray, "draw row chosen"],
    covariances: Iterable[Float[np.ndarray, "draw step chosen chosen"]],
    outcomes: Outcomes,
    floors: Float[np.ndarray, " series"],
    streams: Streams,
) -> Components:
    """Score the outcomes under a mean, and a covariance for each path of variances."""
    floors, chance = floors[outcomes.columns], streams.branch("censored")
    error, censored = np.maximum(outcomes.actual, floors) - mean, outcomes.actual <= floors
    variances, joints = [], []
    for covariance in covariances:
        joint = np.empty(mean.shape[:2])
        for row, (step, seen) in enumerate(zip(outcomes.steps, ~np.isnan(outcomes.actual), strict=True)):
            block = covariance[:, step] if seen.all() else covariance[:, step, seen][:, :, seen]
            try:
                joint[:, row] = log_censored_density(error[:, row, seen], block, censored[row, seen], chance)
            except np.linalg.LinAlgError:
                raise SingularForecast(
                    f"The forecast's covariance at {outcomes.names[row]} is singular in some draws, because "
                    "they explode or some series move as one"
                ) from None
        variances.append(np.diagonal(covariance, axis1=2, axis2=3)[:, outcomes.steps])
        joints.append(joint)
    return Components(mean, np.stack(variances), log_mean(np.stack(joints)))


def component_bytes(count: int, steps: int, chosen: int, paths: int) -> int:
    """The memory that `components` needs for one draw of `count` series."""
    return 8 * steps * chosen * (5 * count + paths)


def _covariances(
    view: DrawView, streams: Streams, horizon: int, outcomes: Outcomes, paths: int
) -> Iterator[Float[np.ndarray, "draw horizon chosen chosen"]]:
    """For each path of variances, the covariance Σₛ Ψₛ Σ_(T+h-s) Ψₛᵀ of the chosen series at each step."""
    columns = outcomes.columns
    psi = moving_average_by_step(view.lag_coef_over(view.ahead(horizon)), columns, horizon)
    if outcomes.quantities is not None:
        psi = filtered(psi, outcomes.quantities.filter)
    responses = psi @ view.impact[:, None, None]
    responses = np.broadcast_to(responses, (view.size, horizon, *responses.shape[2:]))
    for path in range(paths):
        variance = np.exp(view.future_log_variance(streams.branch("variances", path), horizon))
        covariance = np.zeros((view.size, horizon, len(columns), len(columns)))
        for age in range(horizon):
            response = responses[:, age:, age]
            covariance[:, age:] += (response * variance[:, : horizon - age, None]) @ response.mT
        yield covariance


def filtered(
    responses: Float[np.ndarray, "draw #step age chosen source"], weights: Float[np.ndarray, "age chosen"]
) -> Float[np.ndarray, "draw #step age chosen source"]:
    """The responses of weighted sums of each series' latest values, from those of the series."""
    sums, (_, steps, ages, *_) = np.zeros(responses.shape), responses.shape
    for lag in np.flatnonzero(weights[:ages].any(axis=1)):
        # The value `lag` dates before a step is that much nearer to the shock.
        late = lag if steps > 1 else 0
        sums[:, late:, lag:] += weights[lag, :, None] * responses[:, : steps - late, : ages - lag]
    return sums


def log_mean(logs: np.ndarray) -> np.ndarray:
    """The log of the mean of exp(`logs`) over the first axis."""
    return np.logaddexp.reduce(logs) - np.log(len(logs))


class LogMean:
    """The log of the mean of densities, which arrive as logs, a few draws at a time.

    Draws may be counted in several segments, whose scatter shows the Monte Carlo error.
    """

    def __init__(self, shape: tuple[int, ...], segments: int = 1) -> None:
        self._count = np.zeros(segments)
        self._sum, self._square = np.full((segments, *shape), -np.inf), np.full(shape, -np.inf)

    def add(self, log_density: np.ndarray, segment: int = 0) -> None:
        """Count draws, which lie along the first axis."""
        self._count[segment] += len(log_density)
        self._sum[segment] = np.logaddexp(self._sum[segment], np.logaddexp.reduce(log_density))
        self._square = np.logaddexp(self._square, np.logaddexp.reduce(2 * log_density))

    @property
    def value(self) -> np.ndarray:
        return np.logaddexp.reduce(self._sum) - np.log(self._count.sum())

    @property
    def supporting_draws(self) -> np.ndarray:
        """How many draws the mean rests on: (Σp)²/Σp²."""
        return np.exp(2 * np.logaddexp.reduce(self._sum) - self._square)

    @property
    def by_segment(self) -> np.ndarray:
        """Each segment's mean density, as a multiple of the mean of all."""
        return (np.exp(self._sum - self.value).T / self._count).T
