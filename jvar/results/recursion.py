"""The VAR's recursion for a batch of draws, and its moving-average form. No companion matrix is formed."""

import numpy as np
from jaxtyping import Float, Int

LagCoef = Float[np.ndarray, "draw series lagged"] | Float[np.ndarray, "draw #step series lagged"]
"""[B₁, …, Bₚ], for all steps or step by step. A `step` axis of length one also means all steps."""

_CACHE_BYTES = 2**20


def propagate(
    lag_coef: LagCoef,
    forcing: Float[np.ndarray, "draw step series source"],
    history: Float[np.ndarray, "#draw date series #source"] | None = None,
) -> Float[np.ndarray, "draw step series source"]:
    """yₜ = B₁yₜ₋₁ + … + Bₚyₜ₋ₚ + forcingₜ, for several sources at once, such as paths or shocks.

    It continues from the last p dates of `history`, or starts from zeros if there is none.
    """
    size, steps, count, sources = forcing.shape
    lags = lag_coef.shape[-1] // count
    by_step = lag_coef if lag_coef.ndim == 4 else lag_coef[:, None]
    by_step = np.broadcast_to(by_step, (size, steps, count, lags * count))
    # With time running backwards, each step's lags lie side by side in the order of the coefficients.
    path = np.empty((size, steps + (0 if history is None else lags), count, sources))
    path[:, :steps] = forcing[:, ::-1]
    if history is not None:
        path[:, steps:] = history[:, : -lags - 1 : -1]
    for step in range(steps):
        place = steps - step
        if width := count * min(lags, path.shape[1] - place):
            recent = path[:, place : place + lags].reshape(size, width, sources)
            path[:, place - 1] += by_step[:, step, :, :width] @ recent
    return path[:, :steps][:, ::-1]


def respond(
    lag_coef: Float[np.ndarray, "draw series lagged"],
    impact: Float[np.ndarray, "draw series shock"],
    rows: Int[np.ndarray, " row"],
    steps: int,
) -> Float[np.ndarray, "draw step row shock"]:
    """The chosen rows of Ψₛ impact, by a recursion over the rows or over the shocks, whichever are fewer."""
    if len(rows) < impact.shape[2]:
        return moving_average_rows(lag_coef, rows, steps) @ impact[:, None]
    return propagate(lag_coef, _impulse(impact, steps))[:, :, rows]


def moving_average_rows(
    lag_coef: Float[np.ndarray, "draw series lagged"], rows: Int[np.ndarray, " row"], steps: int
) -> Float[np.ndarray, "draw step row series"]:
    """The chosen rows of Ψ₀ = I, …, Ψ_(steps-1).

    Ψₛᵀ = Σₗ BₗᵀΨₛ₋ₗᵀ is the recursion of the transposed system, in which a row needs no other rows.
    """
    return _transposed_responses(_lag_blocks(lag_coef[:, None], steps), rows, steps)


def moving_average_by_step(
    lag_coef: Float[np.ndarray, "draw #step series lagged"], rows: Int[np.ndarray, " row"], steps: int
) -> Float[np.ndarray, "draw #step age row series"]:
    """How the chosen series at each step respond to the errors of `age` steps before.

    If all steps share their coefficients, they share these rows too, and the `step` axis has length one.
    """
    if lag_coef.shape[1] == 1:
        return moving_average_rows(lag_coef[:, 0], rows, steps)[:, None]
    blocks = _lag_blocks(lag_coef, steps)
    lags = np.arange(blocks.shape[2])
    psi = np.zeros((len(lag_coef), steps, steps, len(rows), lag_coef.shape[2]))
    for step in range(steps):
        # An error of some age passes through lag l at l steps after its own date.
        dates = np.minimum(step - np.arange(step + 1)[:, None] + lags + 1, step)
        psi[:, step, : step + 1] = _transposed_responses(blocks[:, dates, lags], rows, step + 1)
    return psi


def _lag_blocks(lag_coef: np.ndarray, steps: int) -> Float[np.ndarray, "draw #step lag series series"]:
    """B₁, B₂, … as separate matrices, as far as `steps` steps from rest reach."""
    size, dates, count, lagged = lag_coef.shape
    return lag_coef.reshape(size, dates, count, lagged // count, count).swapaxes(2, 3)[:, :, : steps - 1]


def _transposed_responses(
    blocks: Float[np.ndarray, "draw #step lag series series"], rows: Int[np.ndarray, " row"], steps: int
) -> Float[np.ndarray, "draw step row series"]:
    size, dates, lags, count, _ = blocks.shape
    psi, start = np.empty((size, steps, len(rows), count)), np.equal.outer(np.arange(count), rows)
    # Transposing copies the coefficients. A few draws at a time, the copy stays in the cache for all the steps.
    chunk = max(_CACHE_BYTES // max(blocks[:1].nbytes, 1), 1)
    for first in range(0, size, chunk):
        part = blocks[first : first + chunk]
        transposed = part.reshape(len(part), dates, lags * count, count).mT
        impulse = _impulse(np.broadcast_to(start, (len(part), *start.shape)), steps)
        psi[first : first + chunk] = propagate(transposed, impulse).mT
    return psi


def _impulse(impact: np.ndarray, steps: int) -> Float[np.ndarray, "draw step series source"]:
    forcing = np.zeros((len(impact), steps, *impact.shape[1:]))
    forcing[:, 0] = impact
    return forcing
