"""A stand-in for a series that is never seen row by row, from which the priors take its scale and chains their start.

It is one draw from an AR(1) about a line, fitted to the published values by maximum likelihood, given those values.
For growth that is white noise, the AR(1) has 9/19 of the variance of the quarterly growth.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jvar.data.constraints import Constraint
from jvar.regression.autoregression import fit_autoregression

_PERSISTENCE = 0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 0.995
_HALVINGS = 30


def stand_in(known: Sequence[Constraint], dates: int, seed: int) -> Float[np.ndarray, " date"]:
    """Values that meet one series' constraints, with NaN before and after those.

    The draw's noise is scaled so that its AR(4) residual variance, which most priors use, is the fitted variance.
    """
    first, last = known[0].first, known[-1].last
    rows = np.arange(last + 1 - first)
    matrix, value = np.zeros((len(known), len(rows))), np.array([one.value for one in known])
    for weights, one in zip(matrix, known, strict=True):
        weights[one.first - first : one.last + 1 - first] = one.weights
    line = np.column_stack([np.ones(len(rows)), rows / len(rows)])

    def fitted(persistence: float) -> tuple[float, float, np.ndarray, np.ndarray]:
        loads = _filtered(matrix.T[::-1], persistence)[::-1]
        loads[0] /= np.sqrt(1 - persistence**2)
        root = np.linalg.cholesky(loads.T @ loads)
        whitened = np.linalg.solve(root, np.column_stack([value, matrix @ line]))
        coef = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
        variance = float(max(np.mean((whitened[:, 0] - whitened[:, 1:] @ coef) ** 2), 1e-8 * np.var(value)))
        return len(value) * np.log(variance) / 2 + np.log(np.diag(root)).sum(), variance, line @ coef, loads

    persistence = min(_PERSISTENCE, key=lambda one: fitted(one)[0])
    _, variance, trend, loads = fitted(persistence)
    noise = np.sqrt(variance) * np.random.default_rng(seed).standard_normal(len(rows))
    shocks = loads @ np.linalg.solve(
        loads.T @ loads, np.column_stack([value - matrix @ trend, noise @ loads])
    )
    shocks[:, 1] = noise - shocks[:, 1]
    shocks[0] /= np.sqrt(1 - persistence**2)
    mean, noise = _filtered(shocks, persistence).T
    low, high = 0.0, 4.0
    for _ in range(_HALVINGS):
        size = (low + high) / 2
        low, high = (
            (size, high) if fit_autoregression(trend + mean + size * noise, 4)[1] < variance else (low, size)
        )
    return np.pad(
        meeting(known, trend + mean + high * noise, first), (first, dates - 1 - last), constant_values=np.nan
    )


def meeting(known: Sequence[Constraint], values: Float[np.ndarray, " date"], first: int = 0) -> np.ndarray:
    """The values nearest to these that meet one series' constraints. They start at the row `first`."""
    matrix = np.zeros((len(known), len(values)))
    for weights, one in zip(matrix, known, strict=True):
        weights[one.first - first : one.last + 1 - first] = one.weights
    excess = matrix @ values - [one.value for one in known]
    return values - np.linalg.solve(matrix @ matrix.T, excess) @ matrix


def _filtered(shocks: Float[np.ndarray, "date column"], persistence: float) -> np.ndarray:
    values = shocks.copy()
    for date in range(1, len(values)):
        values[date] += persistence * values[date - 1]
    return values
