"""How far a quantile of the draws would move if the whole computation were repeated with other seeds.

To first order, the estimate q of the p-quantile is off by the mean over the draws x of s(p − 1{x ≤ q}), where
s is the slope of the quantile function (Bahadur's representation). So its error is that of a mean of
autocorrelated terms, and the error of a difference of two quantiles is that of the terms' differences.

The terms are first summed over stretches of each chain. Several paths of one draw, and copies of a resampled
draw, lie side by side, so a stretch holds their dependence. The autocovariances of the sums hold the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_STRETCHES = 64
# Chains are apart if this share of the stretches' variance lies between them. By chance it is under 1/64.
_APART = 0.25
_FEWEST_DRAWS, _FEWEST_BEYOND = 10, 5


class QuantileNoise(NamedTuple):
    """What the Monte Carlo error of some quantiles is computed from.

    Attributes:
        parts: What each stretch of draws adds to the estimate's error. NaN where that cannot be judged.
        by_chain: The estimate from each chain alone.
    """

    parts: Float[np.ndarray, "cell share chain stretch"]
    by_chain: Float[np.ndarray, "cell share chain"]


def quantile_noise(
    values: Float[np.ndarray, "cell chain draw"], shares: Sequence[float], posterior_draws: int
) -> QuantileNoise:
    """The noise in each cell's quantiles over all chains. `posterior_draws` is how many lie behind a cell."""
    values = np.ascontiguousarray(values)
    _, chains, draws = values.shape
    ordered, count = np.sort(values.reshape(len(values), -1)), chains * draws
    starts = np.linspace(0, draws, min(_STRETCHES, draws), endpoint=False).astype(int)
    lengths, parts = np.diff(starts, append=draws), []
    with np.errstate(invalid="ignore", over="ignore"):
        constant = ordered[:, -1] - ordered[:, 0] <= 1e-12 * np.abs(ordered[:, 0])
        for share in shares:
            below = values <= _quantile(ordered, share)[:, None, None]
            counts = np.add.reduceat(below, starts, axis=2, dtype=float)
            excess = (counts.sum(axis=(1, 2), keepdims=True) * lengths / count - counts) / count
            slope = _slope(ordered, share, np.sqrt(_variance_of_sum(excess)))
            too_few = posterior_draws < _FEWEST_DRAWS or min(share, 1 - share) * count < _FEWEST_BEYOND
            slope = np.where(too_few | np.isnan(ordered[:, -1]), np.nan, slope)
            parts.append(np.where(constant, 0, slope)[:, None, None] * excess)
        by_chain = np.moveaxis(np.quantile(values, shares, axis=2), 0, 1)
    return QuantileNoise(np.stack(parts, axis=1), by_chain)


def standard_error(noise: QuantileNoise) -> Float[np.ndarray, "cell share"]:
    """The Monte Carlo error of the quantiles: their standard deviation over repetitions."""
    chains, stretches = noise.parts.shape[-2:]
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.sqrt(_variance_of_sum(noise.parts))
        if chains == 1:
            return error
        between = noise.by_chain.std(axis=-1, ddof=1) / np.sqrt(chains)
        means = noise.parts.mean(axis=-1, keepdims=True)
        spread, within = means.var(axis=(-2, -1)), _variance_of_sum(noise.parts - means)
        # Autocovariances can miss a small lasting gap between chains. The chains' own estimates cannot, but
        # they are few, so they count only where they differ by more than chance, at about the 5% level.
        doubtful = (spread * (chains * stretches) ** 2 > (chains + 3) * within) | (between > 4 * error)
        # Once chains hardly overlap, no slope says how far apart they are.
        apart = (spread > _APART * noise.parts.var(axis=(-2, -1))) & (stretches == _STRETCHES)
        combined = np.where(apart, between, np.where(doubtful, np.maximum(between, error), error))
        return np.where(np.isnan(error), np.nan, combined)


def difference_error(first: QuantileNoise, second: QuantileNoise) -> Float[np.ndarray, "cell share"]:
    """The error of the differences of two sets of quantiles, less the noise that their draws share."""
    if first.parts.shape != second.parts.shape:
        return np.hypot(standard_error(first), standard_error(second))
    with np.errstate(invalid="ignore"):
        return standard_error(QuantileNoise(first.parts - second.parts, first.by_chain - second.by_chain))


def mean_error(values: Float[np.ndarray, "... chain draw"]) -> Float[np.ndarray, " ..."]:
    """The Monte Carlo error of the mean over all chains."""
    terms = (values - values.mean(axis=(-2, -1), keepdims=True)) / np.prod(values.shape[-2:])
    return np.sqrt(_variance_of_sum(terms))


def _slope(
    ordered: Float[np.ndarray, "cell draw"], share: float, error: Float[np.ndarray, " cell"]
) -> Float[np.ndarray, " cell"]:
    """The slope of the quantile function, over two `error`s of the share each way, or at most half a normal score.

    It is taken against normal scores, in which the function is nearly straight even in its tails.
    """
    from scipy.special import ndtr, ndtri

    score = ndtri(share)
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    reach = np.minimum(np.maximum(2 * error, 1 / ordered.shape[1]) / density, 0.5)
    rise = _quantile(ordered, ndtr(score + reach)) - _quantile(ordered, ndtr(score - reach))
    return rise / (2 * reach * density)


def _quantile(
    ordered: Float[np.ndarray, "cell draw"], share: float | Float[np.ndarray, " cell"]
) -> Float[np.ndarray, " cell"]:
    """`np.quantile` of sorted rows, each of which may have a share of its own."""
    rows, place = np.arange(len(ordered)), np.asarray(share) * (ordered.shape[1] - 1)
    low, high = ordered[rows, np.floor(place).astype(int)], ordered[rows, np.ceil(place).astype(int)]
    return low + place % 1 * (high - low)


def _variance_of_sum(terms: Float[np.ndarray, "... chain step"]) -> Float[np.ndarray, " ..."]:
    """The variance that the sum of the terms had, before they were centred on their mean over all chains.

    Autocovariances are summed until a pair of them is negative (after Geyer's initial monotone sequence).
    They are about the mean of all chains, so in chains that disagree they never die out, and the result is
    then the one that the variance between the chains' means gives.
    """
    chains, steps = terms.shape[-2:]
    power = np.square(np.abs(np.fft.rfft(terms, 2 * steps))).sum(axis=-2)
    products = np.fft.irfft(power)[..., : steps + steps % 2]
    pairs = np.minimum.accumulate(products[..., ::2] + products[..., 1::2], axis=-1)
    # The pair that ends the sum is part of it; keeping only positive noise would overstate the variance.
    kept = np.arange(pairs.shape[-1]) <= np.sum(pairs > 0, axis=-1, keepdims=True)
    total = 2 * np.sum(pairs * kept, axis=-1) - products[..., 0]
    # Centring takes from each product an equal share of the variance sought, which this gives back.
    lags = np.clip(2 * kept.sum(axis=-1) - 1, 0, steps - 1)
    lost = (1 - (steps - lags) * (steps - lags - 1) / steps**2) / chains
    # Noise can make the first autocovariance so negative that almost nothing would be left.
    return np.maximum(total, products[..., 0] / 2) / np.maximum(1 - lost, 0.25)
