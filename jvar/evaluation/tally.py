"""Scores of a mixture of Gaussians, summed as its components arrive."""

import numpy as np
from jaxtyping import Float

from jvar.evaluation.measures import Link
from jvar.forecasting.predictive import Components, LogMean, log_mean
from jvar.results.normals import excess_distance, excess_variance, mean_excess

SEGMENTS = 20
"""Draws are summed in about this many runs of consecutive ones, whose scatter gives the Monte Carlo error."""

Scores = dict[str, np.ndarray]

JOINT = "joint_log_score", "joint_log_score_mcse", "joint_supporting_draws"
"""The scores of all series together."""

# Under stochastic volatility an exponential has so heavy a tail that its CRPS is infinite. So there, a component
# counts as no wider than this in logarithms, at which one standard deviation is a factor of twenty.
_WIDEST = 3.0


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

    With a `link`, the components are those of its Gaussian, and `actual` and the scores are in reported units.
    The forecast is then the reported value of the Gaussian's mean, since an exponential may have no mean.

    With `floors`, the components are those of shadows, and the forecast is of the larger of shadow and floor. An outcome
    at or under its floor scores the log of that probability, and its PIT lies anywhere within it, as `seed` decides.
    The error and the CRPS are of the outcome as it is, like any other model's.
    """

    def __init__(
        self,
        actual: Float[np.ndarray, "horizon series"],
        segments: int,
        link: Link | None = None,
        floors: Float[np.ndarray, " series"] | None = None,
        seed: int = 0,
    ) -> None:
        self._link = link or Link(
            np.zeros(actual.shape[1], bool), np.ones(actual.shape[1]), np.zeros(actual.shape[1])
        )
        self._missing, self._reported = np.isnan(actual), actual
        self._actual = np.nan_to_num(self._link.gaussian(actual))
        floors = np.full(actual.shape[1], -np.inf) if floors is None else floors
        self._bounded, self._floors = np.isfinite(floors), floors[np.isfinite(floors)]
        self._censored, self._actual = actual <= floors, np.maximum(self._actual, floors)
        self._shortfall = np.where(self._censored, floors - actual, 0.0)
        self._pit_share = np.where(self._censored, np.random.default_rng(seed).random(actual.shape), 1.0)
        self._log_jacobian = np.where(self._missing, 0, -np.log(self._link.slope(self._actual)))
        self._count, self._spread = np.zeros(segments), np.zeros((segments, *actual.shape))
        self._joint, self._marginal = LogMean(actual.shape[:1], segments), LogMean(actual.shape, segments)
        self._mean, self._variance, self._pit, self._distance = (
            Average(segments, actual.shape) for _ in range(4)
        )
        self._first: tuple[int, Components] | None = None
        self._last: tuple[int, Components] | None = None

    def add(self, segment: int, group: Components) -> None:
        """Count a group of consecutive draws, which lies within one segment."""
        from scipy.special import log_ndtr, ndtr

        error, variance = self._actual - group.mean, group.variance
        log_density = -(error**2 / variance + np.log(2 * np.pi * variance)) / 2
        cells = self._censored
        log_density[..., cells] = log_ndtr(error[..., cells] / np.sqrt(variance[..., cells]))
        self._count[segment] += len(error)
        self._joint.add(group.joint, segment)
        self._marginal.add(log_mean(log_density), segment)
        for average, values in zip((self._mean, self._variance), self._moments(group), strict=True):
            average.add(segment, values)
        self._pit.add(segment, self._pit_share * ndtr(error / np.sqrt(variance)).mean(axis=0))
        distance = self._apart(group.mean, variance, self._actual, np.zeros_like(self._actual))
        # Censoring brings a shadow that much nearer to an outcome at or above the floor.
        mean, variance = self._over_floors(group.mean, variance)
        distance[..., self._bounded] -= mean_excess(-mean, variance)
        self._distance.add(segment, distance.mean(axis=0) + self._shortfall)
        if self._last is not None:
            self._pair(self._spread, self._last, (segment, group))
        self._last = segment, group
        self._first = self._first or self._last

    def scores(self) -> Scores:
        """The scores by horizon and series, with NaN where the actual value is missing."""
        assert self._first is not None and self._last is not None
        spread = self._spread.copy()
        self._pair(spread, self._last, self._first)
        # A draw enters E|X - X'| on both sides, so it moves the CRPS by the whole of its spread.
        influence = self._distance.by_segment - spread / self._count[:, None, None]
        forecast, slope = self._link.reported(self._mean.mean), self._link.slope(self._mean.mean)
        marginal = self._log_scores(self._marginal, "", self._log_jacobian) | {
            "crps": self._distance.mean - spread.sum(axis=0) / self._count.sum() / 2,
            "crps_mcse": standard_error(influence, self._count),
            "error": self._reported - forecast,
            "error_mcse": slope * self._mean.error,
            "pit": self._pit.mean.clip(0, 1),
            "pit_mcse": self._pit.error,
        }
        joint, unseen = (
            self._log_scores(self._joint, "joint_", self._log_jacobian.sum(axis=1)),
            self._missing.all(axis=1),
        )
        return (
            {name: np.where(unseen, np.nan, values) for name, values in joint.items()}
            | {name: np.where(self._missing, np.nan, values) for name, values in marginal.items()}
            | {
                "forecast": forecast,
                "forecast_sd": slope * np.sqrt(self._mean.variance + self._variance.mean),
            }
        )

    def _over_floors(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments of the bounded series' shadows less their floors."""
        return mean[..., self._bounded] - self._floors, variance[..., self._bounded]

    def _moments(self, group: Components) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's mean and variance, after any censoring."""
        mean, variance, shadow = group.mean.copy(), group.variance.mean(axis=0), self._over_floors(*group[:2])
        excess = mean_excess(*shadow)
        mean[..., self._bounded] = self._floors + excess.mean(axis=0)
        variance[..., self._bounded] = excess_variance(*shadow).mean(axis=0) + excess.var(axis=0)
        return mean, variance

    def _log_scores(self, mean: LogMean, prefix: str, log_jacobian: np.ndarray) -> Scores:
        return {
            f"{prefix}log_score": mean.value + log_jacobian,
            f"{prefix}log_score_mcse": standard_error(mean.by_segment, self._count),
            f"{prefix}supporting_draws": mean.supporting_draws,
        }

    def _pair(self, spread: np.ndarray, one: tuple[int, Components], other: tuple[int, Components]) -> None:
        """Credit E|X - X'| between two groups to their segments. Each group is in two pairs, so at half weight."""
        size = min(len(one[1].mean), len(other[1].mean))
        first, second = ((group.mean[:size], group.variance[:, :size]) for _, group in (one, other))
        distance = self._apart(*first, *second)
        distance[..., self._bounded] = excess_distance(
            *self._over_floors(*first), *self._over_floors(*second)
        )
        distance = distance.mean(axis=(0, 1))
        for segment, group in (one, other):
            spread[segment] += distance * len(group.mean) / 2

    def _apart(self, *moments: np.ndarray) -> np.ndarray:
        """E|X - X'| in reported units, from the mean and variance of one Gaussian and then of the other."""
        distance, logged = _mean_absolute(moments[0] - moments[2], moments[1] + moments[3]), self._link.logged
        if logged.any():
            distance[..., logged] = self._link.scale[logged] * _log_normal_distance(
                *(one[..., logged] for one in (*moments, self._actual + 1))
            )
        return distance


def standard_error(means: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The standard error of the overall mean, from the `means` of segments of `count` draws."""
    if len(count) < 2:
        return np.full(means.shape[1:], np.nan)
    deviation = means - np.average(means, axis=0, weights=count)
    return np.sqrt(np.average(deviation**2, axis=0, weights=count) / (len(count) - 1))


def _mean_absolute(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E|Z| for Z ~ N(mean, variance)."""
    from scipy.special import erf

    scale = np.sqrt(2 * variance)
    return mean * erf(mean / scale) + scale / np.sqrt(np.pi) * np.exp(-((mean / scale) ** 2))


@np.errstate(over="ignore", invalid="ignore")
def _log_normal_distance(
    mean: np.ndarray,
    variance: np.ndarray,
    other_mean: np.ndarray,
    other_variance: np.ndarray,
    cap: np.ndarray,
) -> np.ndarray:
    """E|X - X'| = E X + E X' - 2 E min(X, X') for log-normals, with medians in place of the first two terms.

    Those terms cancel in the CRPS whatever they are, and the means would drown it in noise. So would
    the medians of explosive draws, which are cut at exp(`cap`), a value above the actual one. The minimum follows
    from Margrabe's (1978) formula.
    """
    from scipy.special import log_ndtr

    variance, other_variance = np.minimum(variance, _WIDEST**2), np.minimum(other_variance, _WIDEST**2)
    gap, sd = other_mean - mean, np.sqrt(variance + other_variance)
    least = np.exp(mean + variance / 2 + log_ndtr((gap - variance) / sd))
    least += np.exp(other_mean + other_variance / 2 + log_ndtr((-gap - other_variance) / sd))
    return np.exp(np.minimum(mean, cap)) + np.exp(np.minimum(other_mean, cap)) - 2 * least
