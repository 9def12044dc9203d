"""Exact draws of normal vectors within bounds, by minimax tilting (Botev 2017), for many problems at once.

With x = Lz, each zₖ is proposed from N(μₖ, 1), cut to what the bounds and the earlier z allow. That interval is
[aₖ - sₖ, bₖ - sₖ] around μₖ, where s = L̃z + μ and L̃ is the part of L below a unit diagonal. Its log probability
f(sₖ) is concave, so it lies under its tangent at any point tₖ. If μ = L̃ᵀf′(t), a proposal that is accepted with the
log probability Σ f(sₖ) - f(tₖ) - f′(tₖ)(sₖ - tₖ) is an exact draw. Newton's method finds the t that accepts most,
and a poor t would cost only time.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jvar.results.streams import Streams

# An element with less of its variance left than this is decided by the earlier ones.
_DECIDED = 1e-12
_SLACK = 1e-9
_NEWTON_STEPS, _HALVINGS = 40, 20
_FEW_ATTEMPTS, _MOST_ATTEMPTS, _MOST_AT_ONCE = 2**6, 2**12, 2**15
# So many standard deviations out, rounding would decide which proposals are accepted.
_FARTHEST = 1e6


class _Ordered(NamedTuple):
    """x[order] = root z. Elements that are not `free` have no z of their own, and are met by rejection."""

    order: np.ndarray
    root: Float[np.ndarray, "problem element element"]
    free: Bool[np.ndarray, "problem element"]
    lower: Float[np.ndarray, "problem element"]
    upper: Float[np.ndarray, "problem element"]

    def standardized(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L̃, a and b, in which elements that are not free have no bounds."""
        scale = np.where(self.free, np.diagonal(self.root, axis1=1, axis2=2), 1.0)
        below = np.tril(self.root / scale[..., None], -1) * self.free[..., None]
        return (
            below,
            np.where(self.free, self.lower / scale, -np.inf),
            np.where(self.free, self.upper / scale, np.inf),
        )


@np.errstate(over="ignore", invalid="ignore")
def draw_truncated(
    streams: Streams,
    covariance: Float[np.ndarray, "problem element element"],
    lower: Float[np.ndarray, "problem element"],
    upper: Float[np.ndarray, "problem element"],
) -> Float[np.ndarray, "problem element"]:
    """For each problem x ~ N(0, covariance), given lower ≤ x ≤ upper.

    The covariance may be singular, and its diagonal should be of order one at most. The result is NaN where no
    draw was found: the bounds leave no room or next to none, or lie thousands of standard deviations out.
    """
    ordered = _ordered(covariance, lower, upper)
    standard = ordered.standardized()
    point, settled = _tangent_point(*standard)
    drawn, tried = np.full(lower.shape, np.nan), 0
    pending = np.flatnonzero(np.abs(point).max(axis=1) < _FARTHEST)
    while len(pending) and tried < _MOST_ATTEMPTS:
        width = max(tried // 2, 1)
        for rows in np.array_split(pending, math.ceil(len(pending) * width / _MOST_AT_ONCE)):
            attempts = streams.take(rows).branch("attempts", tried)
            z, accepted = _propose(attempts, width, *(part[rows] for part in (*standard, point)))
            x = z @ ordered.root[rows].mT
            inside = (x >= ordered.lower[rows, None] - _SLACK) & (x <= ordered.upper[rows, None] + _SLACK)
            accepted &= (inside | ordered.free[rows, None]).all(axis=2)
            done = accepted.any(axis=1)
            drawn[rows[done]] = x[done, accepted[done].argmax(axis=1)]
        tried += width
        pending = pending[np.isnan(drawn[pending, 0]) & (settled[pending] | (tried < _FEW_ATTEMPTS))]
    return np.take_along_axis(drawn, np.argsort(ordered.order, axis=1), axis=1)


def _ordered(covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> _Ordered:
    """A Cholesky factor that takes the least likely of the remaining intervals first (Genz and Bretz 2009)."""
    size, count = lower.shape
    every, root, mean = np.arange(size), np.zeros(covariance.shape), np.zeros(lower.shape)
    variance = np.diagonal(covariance, axis1=1, axis2=2).copy()
    order, free, taken = (
        np.empty((size, count), int),
        np.empty((size, count), bool),
        np.zeros((size, count), bool),
    )
    for place in range(count):
        open_ = (variance > _DECIDED) & ~taken
        sd = np.sqrt(np.where(open_, variance, 1.0))
        log_mass, centre, _ = _interval((lower - mean) / sd, (upper - mean) / sd)
        chosen = np.argmin(np.where(open_, log_mass, 1.0 + taken), axis=1)
        order[:, place], free[:, place] = chosen, open_[every, chosen]
        column = covariance[every, chosen] - (root @ root[every, chosen, :, None])[..., 0]
        root[..., place] = column * ~taken * (free[:, place] / sd[every, chosen])[:, None]
        taken[every, chosen] = True
        variance -= root[..., place] ** 2
        mean += root[..., place] * centre[every, chosen, None]
    rows = every[:, None], order
    return _Ordered(order, root[rows], free, lower[rows], upper[rows])


def _tangent_point(below: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The t that minimises the bound on the log weights, and whether it was found.

    It solves t = A f′(t), with A = (I + L̃)(I + L̃)ᵀ - I.
    """
    coupling = below @ below.mT + below + below.mT

    def state(rows: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log_mass, slope, variance = _interval(lower[rows] - point, upper[rows] - point)
        pull = (coupling[rows] @ slope[..., None])[..., 0]
        return np.sum(log_mass + slope * (pull / 2 - point), axis=1), point - pull, 1 - variance

    point, rows = np.zeros(lower.shape), np.arange(len(lower))
    bound, residual, bend = state(rows, point)
    for _ in range(_NEWTON_STEPS):
        jacobian = np.eye(lower.shape[1]) + coupling[rows] * bend[rows, None]
        step = np.linalg.solve(jacobian, residual[rows, :, None])[..., 0]
        worthwhile = np.sum(step * bend[rows] * residual[rows], axis=1) > 1e-3
        rows, step = rows[worthwhile], step[worthwhile]
        trying = np.ones(len(rows), bool)
        for _ in range(_HALVINGS):
            if not trying.any():
                break
            moved = point[rows[trying]] - step[trying]
            found = state(rows[trying], moved)
            better = found[0] < bound[rows[trying]]
            for kept, new in zip((point, bound, residual, bend), (moved, *found), strict=True):
                kept[rows[trying][better]] = new[better]
            trying[trying], step = ~better, step / 2
        if not len(rows := rows[~trying]):
            break
    return point, np.abs(residual).max(axis=1) < 10


def _propose(
    streams: Streams, width: int, below: np.ndarray, lower: np.ndarray, upper: np.ndarray, point: np.ndarray
) -> tuple[Float[np.ndarray, "problem attempt element"], Bool[np.ndarray, "problem attempt"]]:
    """`width` proposals of z for each problem, and which are accepted."""
    size, count = lower.shape
    uniform = streams.random((size, width, count + 1))
    height, slope, _ = _interval(lower - point, upper - point)
    centre = (slope[:, None] @ below)[:, 0]
    z, log_chance = np.zeros((size, width, count)), np.zeros((size, width))
    for k in range(count):
        shift = (z @ below[:, k, :, None])[..., 0] + centre[:, k, None]
        drawn, log_mass = _quantile(lower[:, k, None] - shift, upper[:, k, None] - shift, uniform[..., k])
        z[..., k] = centre[:, k, None] + drawn
        log_chance += log_mass - height[:, k, None] - slope[:, k, None] * (shift - point[:, k, None])
    return z, np.log(uniform[..., count]) < log_chance


def _left(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An interval, mirrored if its middle is above 0, and the sign. Only the left tail of Φ keeps its digits."""
    mirrored = lower > -upper
    return np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper), np.where(mirrored, -1.0, 1.0)


def _quantile(lower: np.ndarray, upper: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal numbers within intervals, from uniform ones, and the intervals' log probabilities."""
    from scipy.special import log_ndtr, ndtri_exp

    low, high, sign = _left(lower, upper)
    top = log_ndtr(high)
    inside = np.maximum(-np.expm1(log_ndtr(low) - top), 1e-300)
    return sign * np.clip(ndtri_exp(top + np.log1p(-share * inside)), low, high), top + np.log(inside)


def _interval(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log probability of intervals, and the mean and variance of a standard normal number within them."""
    from scipy.special import erfcx, log_ndtr

    low, high, sign = _left(lower, upper)
    top = log_ndtr(high)
    log_ratio = log_ndtr(low) - top
    inside = np.maximum(-np.expm1(log_ratio), 1e-300)
    # An open end has no density, and is given a finite place so that their product is 0.
    low, high = np.where(np.isinf(low), np.minimum(high, 0) - 40, low), np.where(np.isinf(high), 40, high)
    at_low, at_high = (np.sqrt(2 / np.pi) / erfcx(-end / np.sqrt(2)) / inside for end in (low, high))
    at_low = at_low * np.exp(log_ratio)
    mean = np.clip(at_low - at_high, low, high)
    variance = 1 + (low - mean) * at_low - (high - mean) * at_high
    return top + np.log(inside), sign * mean, np.clip(variance, 1e-12, 1)
