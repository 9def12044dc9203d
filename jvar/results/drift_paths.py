"""Drifting coefficients by date, rebuilt from what a draw records, and continued after the sample.

A draw keeps the last date's coefficients, and for each equation a seed and one number a date (`blocks/drift.py`).
Those give back every step, so the paths are the very ones that the sampler drew. A step is w times a standard normal
number, for regressors less their `drift_centre`; the intercept makes up for that centring.
"""

import numpy as np
from jaxtyping import Float

from jvar.results.streams import Streams, normal_table
from jvar.variances.base import Draws

Paths = Float[np.ndarray, "draw time equation regressor"]

# Paths are rebuilt about so many numbers at a time, which stay in the processor's cache.
_CACHED = 2**14


def past_coefficients(
    draws: Draws,
    regressors: Float[np.ndarray, "#draw time regressor"],
    first: int,
    equations: np.ndarray | slice = slice(None),
) -> Paths:
    """The coefficients on the last fitted rows, which have these regressors and start at the position `first`."""
    dates, centre, last = regressors.shape[1], draws["drift_centre"], draws["coef"][:, equations]
    recipe = (
        (regressors - centre[:, None])[:, :, None],
        draws["drift_sd"][:, None, equations],
        draws["drift_seed"][:, equations],
        *(draws[name][:, -dates:, equations] for name in ("drift_pull", "drift_effect")),
    )
    paths = np.empty((len(last), dates, *last.shape[1:]))
    size = max(_CACHED // paths[0].size, 1)
    for start in range(0, len(paths), size):
        part = slice(start, start + size)
        _since_last(paths[part], first, *(one[part] for one in recipe))
        _from_last(paths[part], last[part], centre[part])
    return paths


def _since_last(
    moved: Paths,
    first: int,
    centred: Float[np.ndarray, "draw time 1 regressor"],
    sd: Float[np.ndarray, "draw 1 equation regressor"],
    seed: Float[np.ndarray, "draw equation"],
    pull: Float[np.ndarray, "draw time equation"],
    effect: Float[np.ndarray, "draw time equation"],
) -> None:
    """Fill `moved` with each date's coefficients less the last date's, and check them against their `effect`."""
    # Time runs backwards here: row i is the step into the i-th date from the end.
    steps = np.cumsum(centred[:, :0:-1] * pull[:, :0:-1, :, None], axis=1)
    steps *= sd
    steps += normal_table(seed, first + 1, steps.shape[1], sd.shape[3]).swapaxes(1, 2)[:, ::-1]
    steps *= -sd
    moved[:, -1] = 0.0
    np.cumsum(steps, axis=1, out=moved[:, ::-1][:, 1:])
    rebuilt = np.einsum("dtek,dtk->dte", moved, centred[:, :, 0])
    size = (sd @ np.abs(centred).max(axis=1, keepdims=True).mT)[..., 0]
    if not (np.abs(rebuilt - effect) <= 1e-5 * size).all():
        raise ValueError(
            "The coefficients' paths cannot be rebuilt, because the fit's data or draws are not those that the sampler "
            "recorded; use the fit as jvar.fit or jvar.load returned it, or a selection of its draws."
        )


def future_coefficients(draws: Draws, streams: Streams, horizon: int) -> Paths:
    """One path of the coefficients on the dates after the sample, for each draw."""
    sd = draws["drift_sd"]
    steps = streams.branch("drift").standard_normal((len(sd), horizon, *sd.shape[1:]))
    steps *= sd[:, None]
    return _from_last(np.cumsum(steps, axis=1, out=steps), draws["coef"], draws["drift_centre"])


def _from_last(moved: Paths, last: np.ndarray, centre: Float[np.ndarray, "draw regressor"]) -> Paths:
    # Without an intercept nothing is centred, and this takes away zero.
    moved[..., -1] -= np.einsum("dtek,dk->dte", moved, centre)
    moved += last[:, None]
    return moved
