"""z-scores that need no moments, and that see location, scale and tails."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy import stats

Statistics = Mapping[str, Float[np.ndarray, "chain *shape"]]


def paired_scores(before: Statistics, after: Statistics) -> dict[str, float]:
    """|z| for the change in each element of each statistic, across independent chains."""
    scores = {}
    for name in before:
        count = len(before[name])
        both = np.concatenate([before[name], after[name]], dtype=float)
        places, both = list(np.ndindex(both.shape[1:])), both.reshape(2 * count, -1)
        # The last bits of a constant must not be ranked. Infinities are ranked, and a NaN fails the test.
        bounded = both.clip(-1e300, 1e300)
        steady = np.ptp(bounded, axis=0) <= 1e-9 * np.abs(bounded).max(axis=0)
        varying = np.flatnonzero(~steady)
        rank = stats.rankdata(both[:, varying], axis=0) / (2 * count)
        for kind, values, _ in _features(rank):
            change = values[count:] - values[:count]
            z = change.mean(axis=0) / (change.std(axis=0) + 1e-300) * np.sqrt(count)
            scores |= {
                f"{kind} of {name}{list(places[at]) or ''}": abs(one)
                for at, one in zip(varying, z, strict=True)
            }
    return scores


def uniform_scores(name: str, values: Float[np.ndarray, " chain"]) -> dict[str, float]:
    """|z| for independent values that should be uniform on (0, 1)."""
    return {
        f"{kind} of {name}": float(abs(feature.mean() - mean) / sd * np.sqrt(len(values)))
        for kind, feature, (mean, sd) in _features(values)
    }


def _features(rank: np.ndarray) -> list[tuple[str, np.ndarray, tuple[float, float]]]:
    """Functions of a rank, with the mean and standard deviation that each has if the rank is uniform."""
    distance = np.abs(rank - 0.5)
    return [
        ("location", rank, (0.5, 12**-0.5)),
        ("scale", distance, (0.25, 48**-0.5)),
        ("tails", (distance > 0.48).astype(float), (0.04, (0.04 * 0.96) ** 0.5)),
    ]
