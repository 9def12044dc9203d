"""Scores of a mixture of Gaussians, summed as its components arrive."""

import numpy as np
from jaxtyping import Float

from jvar.forecasting.predictive import Components, LogMean, log_mean

SEGMENTS = 20
"""Draws are summed in about this many runs of consecutive ones, whose scatter gives the Monte Carlo error."""

Scores = dict[str, np.ndarray]


class Average:
    """The mean of a quantity over draws, with its Monte Carlo error by batch means."""

    def __init__(self, segments: int, shape: tuple[int, ...]) -> None:
        self._count = np.zeros((segments, *[1] * len(shape)))
        self._sum, self._square = np.zeros((segments, *shape)), np.zeros(shape)
        self._centre = np.zeros(shape)

    def add(self, segment: int, values: np.ndarray) -> None:
        """Count draws, which lie along the first axis."""
        # Sums about the first draw keep their digits for a series far from zero.
        self._centre = self._centre if self._count.any() else values[0].copy()
        offset = values - self._centre
        self._count[segment] += len(values)
        self._sum[segment] += offset.sum(axis=0)
        self._square += np.square(offset).sum(axis=0)

    @property
    def mean(self) -> np.ndarray:
        return self._sum.sum(axis=0) / self._count.sum() + self._centre

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self._square / self._count.sum() - (self._sum.sum(0) / self._count.sum()) ** 2, 0)

    @property
    def by_segment(self) -> np.ndarray:
        return self._sum / self._count + self._centre

    @property
    def error(self) -> np.ndarray:
        return standard_error(self._sum / self._count, self._count.ravel())

    @property
    def ess(self) -> np.ndarray:
        """The effective sample size, and NaN for a quantity that does not move."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.variance / self.error**2


class Tally:
    """Running sums from which all of one window's scores follow. Its size does not grow with the draws.

    CRPS is E|X - y| - E|X - X'|/2. Both terms have closed forms given components, and X' comes from the
    group of draws that was added before, so groups should come from different chains in turn.
    """

    def __init__(self, actual: Float[np.ndarray, "horizon series"], segments: int) -> None:
        self._missing, self._actual = np.isnan(actual), np.nan_to_num(actual)
        self._count, self._spread = np.zeros(segments), np.zeros((segments, *actual.shape))
        self._joint, self._marginal = LogMean(actual.shape[:1], segments), LogMean(actual.shape, segments)
        self._mean, self._variance, self._pit, self._distance = (
            Average(segments, actual.shape) for _ in range(4)
        )
        self._first: tuple[int, Components] | None = None
        self._last: tuple[int, Components] | None = None

    def add(self, segment: int, group: Components) -> None:
        """Count a group of consecutive draws, which lies within one segment."""
        from scipy.special import ndtr

        error, variance = self._actual - group.mean, group.variance
        log_density = -(error**2 / variance + np.log(2 * np.pi * variance)) / 2
        self._count[segment] += len(error)
        self._joint.add(group.joint, segment)
        self._marginal.add(log_mean(log_density), segment)
        self._mean.add(segment, group.mean)
        self._variance.add(segment, variance.mean(axis=0))
        self._pit.add(segment, ndtr(error / np.sqrt(variance)).mean(axis=0))
        self._distance.add(segment, _mean_absolute(error, variance).mean(axis=0))
        if self._last is not None:
            _pair(self._spread, self._last, (segment, group))
        self._last = segment, group
        self._first = self._first or self._last

    def scores(self) -> Scores:
        """The scores by horizon and series, with NaN where the actual value is missing."""
        assert self._first is not None and self._last is not None
        spread = self._spread.copy()
        _pair(spread, self._last, self._first)
        # A draw enters E|X - X'| on both sides, so it moves the CRPS by the whole of its spread.
        influence = self._distance.by_segment - spread / self._count[:, None, None]
        marginal = self._log_scores(self._marginal, "") | {
            "crps": self._distance.mean - spread.sum(axis=0) / self._count.sum() / 2,
            "crps_mcse": standard_error(influence, self._count),
            "error": self._actual - self._mean.mean,
            "error_mcse": self._mean.error,
            "pit": self._pit.mean.clip(0, 1),
            "pit_mcse": self._pit.error,
        }
        joint, unseen = self._log_scores(self._joint, "joint_"), self._missing.all(axis=1)
        return (
            {name: np.where(unseen, np.nan, values) for name, values in joint.items()}
            | {name: np.where(self._missing, np.nan, values) for name, values in marginal.items()}
            | {"forecast": self._mean.mean, "forecast_sd": np.sqrt(self._mean.variance + self._variance.mean)}
        )

    def _log_scores(self, mean: LogMean, prefix: str) -> Scores:
        return {
            f"{prefix}log_score": mean.value,
            f"{prefix}log_score_mcse": standard_error(mean.by_segment, self._count),
            f"{prefix}supporting_draws": mean.supporting_draws,
        }


def standard_error(means: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The standard error of the overall mean, from the `means` of segments of `count` draws."""
    if len(count) < 2:
        return np.full(means.shape[1:], np.nan)
    deviation = means - np.average(means, axis=0, weights=count)
    return np.sqrt(np.average(deviation**2, axis=0, weights=count) / (len(count) - 1))


def _pair(spread: np.ndarray, one: tuple[int, Components], other: tuple[int, Components]) -> None:
    """Credit E|X - X'| between two groups to their segments. Each group is in two pairs, so at half weight."""
    first, second = one[1], other[1]
    size = min(len(first.mean), len(second.mean))
    variance = first.variance[:, :size] + second.variance[:, :size]
    distance = _mean_absolute(first.mean[:size] - second.mean[:size], variance).mean(axis=(0, 1))
    for segment, group in (one, other):
        spread[segment] += distance * len(group.mean) / 2


def _mean_absolute(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E|Z| for Z ~ N(mean, variance)."""
    from scipy.special import erf

    scale = np.sqrt(2 * variance)
    return mean * erf(mean / scale) + scale / np.sqrt(np.pi) * np.exp(-((mean / scale) ** 2))
