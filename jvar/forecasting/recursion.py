"""The VAR's recursion for a batch of draws. The companion matrix is never formed."""

import numpy as np
from jaxtyping import Float, Int


def propagate(
    lag_coef: Float[np.ndarray, "draw series lagged"],
    history: Float[np.ndarray, "draw date series"],
    forcing: Float[np.ndarray, "draw horizon series"],
) -> Float[np.ndarray, "draw horizon series"]:
    """yₜ = B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + forcingₜ, continuing from the last p rows of `history`."""
    size, count, lagged = lag_coef.shape
    recent = history[:, : -(lagged // count) - 1 : -1].reshape(size, lagged)
    path = np.empty((size, forcing.shape[1], count))
    for step in range(forcing.shape[1]):
        path[:, step] = (lag_coef @ recent[..., None])[..., 0] + forcing[:, step]
        recent = np.hstack([path[:, step], recent[:, : lagged - count]])
    return path


def moving_average_rows(
    lag_coef: Float[np.ndarray, "draw series lagged"], rows: Int[np.ndarray, " row"], steps: int
) -> Float[np.ndarray, "draw step row series"]:
    """The chosen rows of Ψ₀ = I, …, Ψ_(steps-1). By Ψₛ = Σₗ Ψₛ₋ₗBₗ, they need no other rows."""
    size, count, lagged = lag_coef.shape
    psi = np.zeros((size, steps, len(rows), count))
    psi[:, 0, np.arange(len(rows)), rows] = 1
    for step in range(steps - 1):
        reach = min(lagged // count, steps - 1 - step)
        onward = (psi[:, step] @ lag_coef[:, :, : reach * count]).reshape(size, len(rows), reach, count)
        psi[:, step + 1 : step + 1 + reach] += onward.transpose(0, 2, 1, 3)
    return psi
