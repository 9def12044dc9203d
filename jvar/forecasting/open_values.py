"""What conditions can move in the sample: the values of its last rows that are not yet published."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jvar.data.panel import Panel
from jvar.forecasting.linearizing import LinearCondition
from jvar.results.edge import edge_start, published
from jvar.results.latent_cells import LatentCells, Precision, independent_rows
from jvar.results.view import DrawView


class EdgeLevers(NamedTuple):
    """Standard normal numbers by which a draw's unpublished values can be moved, like the shocks of `Levers`."""

    effects: Float[np.ndarray, "draw condition cell"]
    free: Float[np.ndarray, "draw cell"]
    precision: Precision
    cells: LatentCells

    def change(self, shift: Float[np.ndarray, "draw path cell"], rows: int) -> np.ndarray:
        """What a shift of those numbers adds to the sample's last rows, as (draw, path, row, series)."""
        free = self.cells.free
        change = np.zeros((*shift.shape[:2], max(rows, len(free)), free.shape[1]))
        change[:, :, -len(free) :][:, :, free] = self.precision.shift(shift.mT).mT
        return change[:, :, -rows:]


class OpenValues:
    """The latent cells of the last rows, and the weights of some conditions on them.

    Given a draw they are Gaussian, and move only in ways that keep all that is published.

    Attributes:
        date: The sample's last date.
        rows: How many of the last rows a path needs, to be measured and continued.
        weights: The conditions' direct weights, less what published sums settle.
    """

    def __init__(self, panel: Panel, lags: int, conditions: list[LinearCondition], rows: int) -> None:
        known, self.date = published(panel), panel.data.index[-1:]
        past = np.array([linear.past_weights(*panel.data.shape) for linear in conditions]) * known.latent
        named = np.flatnonzero(past[[linear.first < 0 for linear in conditions]].any(axis=(0, 2)))
        self._free = known.free_from(edge_start(known, lags, int(named[0]) if len(named) else None))
        self._sums = known.sums_of(self._free)
        basis = np.linalg.qr(self._sums[independent_rows(self._sums)].T)[0]
        direct = past[:, -len(self._free) :][:, self._free]
        self.weights = direct - direct @ basis @ basis.T
        for linear, left, whole in zip(conditions, self.weights, direct, strict=True):
            if linear.last < 0 and np.linalg.norm(left) <= 1e-9 * np.linalg.norm(whole):
                raise ValueError(
                    f"The condition on {linear.condition} lies in the first rows of the sample, whose missing values "
                    "no equation explains; drop it, or put the value in the data and fit again."
                )
        self.rows = max(rows, lags, *(term.converter.past for linear in conditions for term in linear.terms))

    def work_bytes(self, view: DrawView) -> int:
        """The memory that `levers` needs for one draw like these."""
        return LatentCells.work_bytes(view, self._free)

    def levers(
        self, view: DrawView, of_errors: Float[np.ndarray, "draw condition step series"]
    ) -> EdgeLevers:
        """The draws' levers, given how each future error moves each condition."""
        row, column = np.nonzero(self._free)
        weights = np.tile(self.weights, (view.size, 1, 1))
        # A cell of some age enters a future step as an error would, through the coefficients of that many more lags.
        age, lag_coef = len(self._free) - row, view.lag_coef_over(view.ahead(of_errors.shape[2]))
        for step in range(min(view.lags, of_errors.shape[2])):
            near, own = age + step <= view.lags, lag_coef[:, min(step, lag_coef.shape[1] - 1)]
            weights[..., near] += (
                of_errors[:, :, step] @ own[..., ((age + step - 1) * view.count + column)[near]]
            )
        cells = LatentCells(view, self._free, self._sums)
        precision = cells.given(view).precision(view.residuals[:, -len(self._free) :, None])
        return EdgeLevers(
            precision.effects(weights).mT, -precision.allowed(precision.centre)[..., 0], precision, cells
        )
