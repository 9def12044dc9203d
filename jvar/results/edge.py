"""The last rows of a sample: which of them hold a ragged edge, and a view of those alone."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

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

    def lengthened(self, rows: int) -> "Published":
        """The same, with further rows of which nothing is known."""
        cells = np.pad(self.cells, ((0, rows), (0, 0)), constant_values=np.nan)
        return self._replace(cells=cells, weights=np.pad(self.weights, ((0, 0), (0, rows))))

    def series(self, column: int, missing: Float[np.ndarray, "draw cell"]) -> Float[np.ndarray, "draw date"]:
        """One series, with each draw's latent values."""
        values, latent = np.tile(self.cells[:, column], (len(missing), 1)), self.latent
        values[:, latent[:, column]] = missing[:, np.nonzero(latent)[1] == column]
        return values

    def free_from(self, start: int) -> Bool[np.ndarray, "time series"]:
        """The latent cells from the row `start` on, after one row that is held."""
        return np.vstack([np.zeros(self.cells.shape[1], bool), self.latent[start:]])

    def sums_of(self, free: Bool[np.ndarray, "date series"]) -> Float[np.ndarray, "sum cell"]:
        """The weights of the sums on the `free` cells of the last rows, in order of date."""
        row, column = np.nonzero(free)
        return self.weights[:, row + len(self.cells) - len(free)] * (self.column[:, None] == column)


def published(panel: Panel) -> Published:
    """What is known of a panel's series."""
    if panel not in _KNOWN:
        _KNOWN[panel] = _published(panel)
    return _KNOWN[panel]


_KNOWN: WeakKeyDictionary[Panel, Published] = WeakKeyDictionary()


def _published(panel: Panel) -> Published:
    found = constraints(panel)
    weights = np.zeros((len(found), len(panel.data)))
    for row, one in zip(weights, found, strict=True):
        row[one.first : one.last + 1] = one.weights
    column, value = np.array([one.column for one in found], int), np.array([one.value for one in found])
    return Published(panel.data.to_numpy(), column, weights, value)


def ragged_start(known: Published, lags: int, columns: np.ndarray | slice = slice(None)) -> int:
    """The first row of the ragged edge of some series. A series that ended long ago has none."""
    count, ends = len(known.cells), known.ends[columns]
    return int(ends[ends >= count - 2 * _margin(known, lags)].min(initial=count))


def edge_start(known: Published, lags: int, needed: int | None = None, rows: int | None = None) -> int:
    """The first row whose latent values are drawn again, when the ragged edge or the row `needed` is in question.

    It lies `rows` before those. The first fitted row is always held, so that volatilities have a start.
    """
    edge = min(ragged_start(known, lags), len(known.cells) if needed is None else needed)
    return max(edge - (_margin(known, lags) if rows is None else rows), lags + 1)


def _margin(known: Published, lags: int) -> int:
    """So many rows that latent values before them hardly bear on what follows."""
    spans, aggregated = known.last - known.first, np.flatnonzero(np.bincount(known.column) >= _MANY_SUMS)
    return max(
        _MARGIN, lags + int(max((np.median(spans[known.column == one]) for one in aggregated), default=0))
    )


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

    def with_values(self, values: Float[np.ndarray, "draw date series"]) -> "Tail":
        """The same draws with other values of the series."""
        return Tail(self._model, self._panel, self._draws, values)

    def with_records(self, draws: Draws) -> "Tail":
        """The view with other records of the error model, which leave the residuals as they are."""
        tail = Tail(self._model, self._panel, draws, self.data)
        tail.fitted = self.fitted
        return tail


def time_variables(fit: Fit) -> list[str]:
    """The variables of the posterior that have a value for each fitted row."""
    return [str(name) for name in fit.posterior.data_vars if "time" in fit.posterior.variables[name].dims]


def late_records(fit: Fit, batch: Batch, first: int) -> dict[str, np.ndarray]:
    """A batch's records, with those that vary over time from the row `first` of the data on."""
    records = dict(batch.records)
    return records | {name: records[name][:, first - fit.model.lags :] for name in time_variables(fit)}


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
