"""Matrix algebra on batches of draws, written so that the series' units cannot harm its accuracy."""

import numpy as np
from jaxtyping import Float

# In quantities scaled to be of order one, anything below this is rounding error.
NEGLIGIBLE = 1e-10


def triangularize(root: Float[np.ndarray, "... series shock"]) -> Float[np.ndarray, "... series series"]:
    """The Cholesky factor of RRᵀ. Forming that product would lose half the digits of a near-identity."""
    lower = np.asarray(np.linalg.qr(root.mT, mode="r")).mT
    return lower * diagonal_signs(lower)


def diagonal_signs(matrix: np.ndarray) -> np.ndarray:
    """A row of ±1 that, multiplied in, makes the diagonal positive."""
    return np.where(np.diagonal(matrix, axis1=-2, axis2=-1) < 0, -1.0, 1.0)[..., None, :]


def solve_rows(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """matrix⁻¹ right, where each row is in the units of one series."""
    size = np.linalg.norm(matrix, axis=-1, keepdims=True)
    return np.linalg.solve(matrix / size, right / size)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row divided by its length. Rows of zeros stay so."""
    size = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(size > 0, size, 1.0)


def long_run_multiplier(
    lag_coef: Float[np.ndarray, "draw series lagged"], unit: Float[np.ndarray, " series"]
) -> Float[np.ndarray, "draw series series"]:
    """Ψ(1) = (I - B₁ - … - Bₚ)⁻¹. `unit` is any measure of each series' size."""
    size, count, _ = lag_coef.shape
    balance = unit / unit[:, None]
    total = lag_coef.reshape(size, count, -1, count).sum(axis=2)
    try:
        return np.linalg.inv(np.eye(count) - total * balance) / balance
    except np.linalg.LinAlgError:
        raise ValueError(
            "The model has a unit root, so shocks have no finite long-run effect; difference the series "
            "that trend."
        ) from None
