"""Random directions that meet linear inequalities, and the probability of meeting them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jvar.results.streams import Streams
from jvar.structural.algebra import NEGLIGIBLE

_HITS = 8
_SMALLEST_BLOCK = 16
_BLOCK_NUMBERS = 2**20
_PATIENCE = 200


class Cone(NamedTuple):
    """For each problem a direction, and an unbiased estimate of the probability, which is 0 if none was found.

    `depth` is the largest number of leading inequalities that any one direction met.
    """

    direction: Float[np.ndarray, "problem dimension"]
    probability: Float[np.ndarray, " problem"]
    depth: int


def search_cone(streams: Streams, rows: Float[np.ndarray, "problem row dimension"], tries: int) -> Cone:
    """For each problem draw x ~ N(0, I), given that all of `rows` x are positive for x or for -x.

    Only the part of x in the span of the rows matters to that, so the rest is drawn once, afterwards.
    """
    rows = np.where(np.linalg.norm(rows, axis=2, keepdims=True) > NEGLIGIBLE, rows, 0.0)
    basis, upper = np.linalg.qr(rows.mT)
    inside = _count_hits(streams.branch("tries"), upper.mT, tries)
    free = streams.branch("free").standard_normal((len(rows), rows.shape[2], 1))
    direction = free + basis @ (inside.direction[..., None] - basis.mT @ free)
    return inside._replace(direction=direction[..., 0])


def _count_hits(streams: Streams, rows: np.ndarray, tries: int) -> Cone:
    """Try directions until `_HITS` of them fit, or `tries` are spent, and keep the first that fits.

    If the last hit comes at try n, (hits - 1)/(n - 1) is unbiased, and if the tries run out, hits/tries is
    (Girshick, Mosteller and Savage 1946). So easy problems cost little, and hard ones lose no weight.
    """
    count, inequalities, dimension = rows.shape
    first, probability, hits = np.ones((count, dimension)), np.zeros(count), np.zeros(count, int)
    active, spent, depth = np.arange(count), 0, 0
    hard: dict[int, np.random.Generator] = {}
    while len(active) and spent < tries:
        block = min(
            max(spent // 3, _SMALLEST_BLOCK),
            max(_BLOCK_NUMBERS // (len(active) * inequalities), 1),
            tries - spent,
        )
        block = min(block, _PATIENCE - spent) if spent < _PATIENCE else block
        # A problem's n-th try is the same however the other problems have cut the tries into blocks.
        shape = len(active), block, dimension
        if spent < _PATIENCE:
            trial = streams.take(active).standard_normal(shape, skip=spent * dimension)
        else:
            trial = np.empty(shape)
            for one, out in zip(active, trial, strict=True):
                hard[one].standard_normal(out=out)
        value = rows[active] @ trial.mT
        flip = np.sign(value[:, 0])
        met = value * flip[:, None] > 0
        fits = np.logical_and.reduce(met, axis=1)
        depth = inequalities if depth == inequalities or fits.any() else max(depth, met.argmin(axis=1).max())

        new = np.flatnonzero((hits[active] == 0) & fits.any(axis=1))
        place = fits[new].argmax(axis=1)
        first[active[new]] = trial[new, place] * flip[new, place, None]
        running = hits[active, None] + fits.cumsum(axis=1)
        hits[active], done = running[:, -1], running[:, -1] >= _HITS
        probability[active[done]] = (_HITS - 1) / (spent + (running[done] >= _HITS).argmax(axis=1))
        active = active[~done]
        if spent + block == _PATIENCE:
            active = active[np.array([hits[one] > 0 or _is_open(rows[one]) for one in active], bool)]
            hard = dict(zip(active, streams.take(active).generators(), strict=True))
        spent += block
    probability[active] = hits[active] / tries
    return Cone(first, probability, int(depth))


def _is_open(rows: Float[np.ndarray, "row dimension"]) -> bool:
    """Whether any direction fits. By Gordan's theorem, none does if an average of the rows is zero."""
    from scipy.optimize import nnls

    system = np.vstack([rows.T, np.ones(len(rows))])
    try:
        return nnls(system, np.eye(len(system))[-1])[1] > NEGLIGIBLE
    except RuntimeError:
        return True  # The solver ran out of iterations, which proves nothing; the search itself goes on.
