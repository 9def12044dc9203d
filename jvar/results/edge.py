"""The last rows of a sample: which of them hold a ragged edge, and a view of those alone."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jvar.data.constraints import constraints
from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.results.batches import Batch
from jvar.results.fit import Fit
from jvar.results.view import DrawView
from jvar.variances.base import Draws

_MARGIN = 12
# A series with fewer sums has holes, whose length says nothing of its edge.
_MANY_SUMS = 5


class Published(NamedTuple):
    """What a panel says of the model's series: single `cells`, and weighted sums of one series' latent cells.

    Sum i is `weights[i]` times the series `column[i]`, and equals `value[i]`.
    """

    cells: Float[np.ndarray, "date series"]
    column: Int[np.ndarray, " sum"]
    weights: Float[np.ndarray, "sum date"]
    value: Float[np.ndarray, " sum"]

    @property
    def latent(self) -> Bool[np.ndarray, "date series"]:
        """The cells that a fit draws."""
        return np.isnan(self.cells)

    @property
    def first(self) -> Int[np.ndarray, " sum"]:
        """The first row of each sum."""
        return np.argmax(self.weights != 0, axis=1)

    @property
    def last(self) -> Int[np.ndarray, " sum"]:
        """The last row of each sum."""
        return len(self.cells) - 1 - np.argmax(self.weights[:, ::-1] != 0, axis=1)

    @property
    def ends(self) -> Int[np.ndarray, " series"]:
        """The first row of each series' ragged edge: the one after the last of which anything is known."""
        ends = np.max(~self.latent * np.arange(1, len(self.cells) + 1)[:, None], axis=0)
        np.maximum.at(ends, self.column, self.last + 1)
        return ends

    def sums_of(self, free: Bool[np.ndarray, "date series"]) -> Float[np.ndarray, "sum cell"]:
        """The weights of the sums on the `free` cells of the last rows, in order of date."""
        row, column = np.nonzero(free)
        return self.weights[:, row + len(self.cells) - len(free)] * (self.column[:, None] == column)


def published(panel: Panel) -> Published:
    """What is known of a panel's series."""
    found = constraints(panel)
    weights = np.zeros((len(found), len(panel.data)))
    for row, one in zip(weights, found, strict=True):
        row[one.first : one.last + 1] = one.weights
    column, value = np.array([one.column for one in found], int), np.array([one.value for one in found])
    return Published(panel.data.to_numpy(), column, weights, value)


def edge_start(known: Published, lags: int, needed: int | None = None, rows: int | None = None) -> int:
    """The first row whose latent values are drawn again, when the ragged edge or the row `needed` is in question.

    It lies `rows` before those: by default so many that earlier latent values hardly bear on the edge. A series that
    ended over twice as long ago has no edge. The first fitted row is always held, so that volatilities have a start.
    """
    spans = known.last - known.first
    aggregated = np.flatnonzero(np.bincount(known.column) >= _MANY_SUMS)
    typical = int(max((np.median(spans[known.column == column]) for column in aggregated), default=0))
    margin, count = max(_MARGIN, lags + typical), len(known.cells)
    edge = min(
        known.ends[known.ends >= count - 2 * margin].min(initial=count), count if needed is None else needed
    )
    return max(int(edge) - (margin if rows is None else rows), lags + 1)


class Tail(DrawView):
    """A view of a panel's last rows, given their `values` and records. The first p of those rows are only lags."""

    def __init__(
        self, model: VAR, panel: Panel, draws: Draws, values: Float[np.ndarray, "draw date series"]
    ) -> None:
        super().__init__(model, panel, draws, len(values))
        self._completed, self.rows = values, values.shape[1] - model.lags
        self.sample = slice(0, self.rows)

    @property
    def exog(self) -> Float[np.ndarray, "time exog"]:
        exog = self._panel.exog
        return np.zeros((self.rows, 0)) if exog is None else exog.to_numpy()[-self.rows :]

    def changed(self, *, draws: Draws | None = None, values: np.ndarray | None = None) -> "Tail":
        """The view with other records, or other values of the series."""
        return Tail(self._model, self._panel, draws or self._draws, self.data if values is None else values)


def time_variables(fit: Fit) -> list[str]:
    """The variables of the posterior that have a value for each fitted row."""
    return [str(name) for name, one in fit.posterior.data_vars.items() if "time" in one.dims]


def late_records(fit: Fit, batch: Batch, first: int) -> dict[str, np.ndarray]:
    """A batch's records, with those that vary over time from the row `first` of the data on."""
    records = {}
    for name, one in fit.posterior.data_vars.items():
        late = [slice(first - fit.model.lags, None) if dim == "time" else slice(None) for dim in one.dims[2:]]
        records[str(name)] = batch.records[str(name)][:, *late]
    return records


def last_rows(
    known: Published, missing: Float[np.ndarray, "draw cell"], first: int
) -> Float[np.ndarray, "draw date series"]:
    """The rows of the data from `first` on, with each draw's latent values."""
    values, latent = np.tile(known.cells[first:], (len(missing), 1, 1)), known.latent[first:]
    values[:, latent] = missing[:, missing.shape[1] - latent.sum() :]
    return values


def missing_values(batch: Batch) -> Float[np.ndarray, "draw cell"]:
    """A batch's latent cells, of which it may have none."""
    return batch.records["missing"] if "missing" in batch.records else np.zeros((batch.view.size, 0))
