"""R-hat for many short chains, which the ordinary one fails however well they have converged.

The ordinary R-hat wants about twenty effective draws in every chain. The nested one (Margossian et al. 2024)
compares groups of chains that started from one point, and wants them only in every group.
"""

import numpy as np
from jaxtyping import Float

from jvar.results.batches import draw_shape
from jvar.results.fit import Fit

_STARTS, _SHORT = 16, 100


def starts_for(chains: int) -> int:
    """The `Run.starts` of a new run."""
    return _STARTS if chains >= 2 * _STARTS else 0


def shared_starts(fit: Fit) -> int:
    """The number of starting points that a fit's chains shared, or 0 if it is not known that they shared any."""
    run = fit._run
    if run is None or not np.array_equal(fit.posterior["chain"], np.arange(run.chains)):
        return 0
    return run.starts


def nested_rhat(
    values: Float[np.ndarray, "summary chain draw"], starts: int
) -> Float[np.ndarray, " summary"]:
    """The nested R-hat, or `_lasting_rhat` where that is larger. Chain c began at start c mod `starts`."""
    from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]

    # The groups must be equal. Their first and second halves count as groups of their own, so that a drift shows.
    chains, half = values.shape[1] // starts * starts, values.shape[2] // 2
    halves = np.concatenate([values[:, :chains, :half], values[:, :chains, -half:]], axis=1)
    group = np.arange(chains) % starts
    nested = array_stats.rhat_nested(halves, np.concatenate([group, starts + group]))
    return np.maximum(nested, [_lasting_rhat(one) for one in values])


def _lasting_rhat(values: Float[np.ndarray, "chain draw"]) -> float:
    """The R-hat of those differences between chains that last from the first quarter of the draws to the last.

    Chains from one start may fall into different modes and stay there. If every start feeds the modes alike, the
    nested R-hat is 1, although nothing says that their shares are right.
    """
    scores, quarter = _normal_scores(values), values.shape[1] // 4
    first, last = (part.mean(axis=1) - part.mean() for part in (scores[:, :quarter], scores[:, -quarter:]))
    # Two standard errors are left out: among hundreds of summaries, chance alone would fail some. They are those
    # of independent quarters, since a few stuck chains would inflate the products' own spread and hide in it.
    share = (np.mean(first * last) - 2 * first.std() * last.std() / np.sqrt(len(first))) / scores.var()
    return float(np.clip(1 - share, 1e-4, 1) ** -0.5)


def most_ess(values: Float[np.ndarray, "summary chain draw"]) -> Float[np.ndarray, " summary"]:
    """What the scatter of many short chains' means allows as their ESS, and infinity for other chains.

    The usual estimate sums autocorrelations, of which a short chain shows too few.
    """
    if not _many_and_short(values):
        return np.full(len(values), np.inf)
    scores = np.array([_normal_scores(one) for one in values])
    return (scores.std(axis=(1, 2)) / least_error(scores)) ** 2


def least_error(values: Float[np.ndarray, "summary chain draw"]) -> Float[np.ndarray, " summary"]:
    """The Monte Carlo error of a mean by that same scatter, and zero for other chains."""
    if not _many_and_short(values):
        return np.zeros(len(values))
    return values.mean(axis=2).std(axis=1, ddof=1) / np.sqrt(values.shape[1])


def _many_and_short(values: np.ndarray) -> bool:
    return values.shape[1] >= 2 * _STARTS and values.shape[2] < _SHORT


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return ndtri((rankdata(values).reshape(values.shape) - 0.5) / values.size)


def note_on_nesting(fit: Fit) -> list[str]:
    """What a verdict says of it."""
    if not (starts := shared_starts(fit)):
        return []
    return [
        f"The R-hat is nested: the {draw_shape(fit)[0]} chains began at {starts} points, and it compares those groups. "
        "Many chains need few draws each, but the burn-in must be as long as for one."
    ]
