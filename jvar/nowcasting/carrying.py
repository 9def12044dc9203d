"""A fit's draws on newer data, before anything is drawn given those."""

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.data.panel import Panel
from jvar.nowcasting.newer_data import refit_advice
from jvar.results.batches import Batch
from jvar.results.edge import edge_start, late_records, missing_values, published, time_variables
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import independent_rows
from jvar.results.streams import Streams


class Carrier:
    """Carries latent values from the `old` data of a fit to the `new`.

    Attributes:
        start: The first row that is drawn again.
        first: The first row of a `Tail` that has one fitted row before `start`.
    """

    def __init__(self, fit: Fit, panel: Panel, rows: int | None) -> None:
        self.fit, self.panel, self.old, self.new = fit, panel, published(panel_of(fit)), published(panel)
        old, new, lags = self.old, self.new, fit.model.lags
        self.added = len(new.cells) - len(old.cells)
        self.start = edge_start(
            old, lags, int(old.ends[new.ends > old.ends].min(initial=len(old.cells))), rows
        )
        self.first = self.start - 1 - lags
        self._places = np.full(new.cells.shape, -1)
        self._places[: len(old.cells)][old.latent] = np.arange(old.latent.sum())
        # A withdrawn value stands in for itself. Any number will do on a new row, since those are all drawn.
        level = np.nan_to_num(old.cells[-1])
        self._stand_ins = np.vstack([old.cells, np.tile(level, (self.added, 1))])[new.latent]
        self._corrections = [self._correction(column) for column in np.unique(new.column)]

    def streams(self, batch: Batch, seed: int) -> Streams:
        """Random numbers that differ from a forecast's, and from those of an earlier update with fewer values."""
        counts = [np.sum(~known.latent) + len(known.value) for known in (self.old, self.new)]
        return batch.streams(seed).branch("old values", counts[0]).branch("new values", counts[1])

    def missing(self, batch: Batch) -> Float[np.ndarray, "draw cell"]:
        """The latent cells of the new data: each draw's old values, moved as little as makes every sum hold."""
        places = self._places[self.new.latent]
        missing = np.tile(self._stand_ins, (batch.view.size, 1))
        missing[:, places >= 0] = missing_values(batch)[:, places[places >= 0]]
        for steps in self._corrections:
            for cells, weights, value, inverse in steps:
                missing[:, cells] += (value - missing[:, cells] @ weights.T) @ inverse
        return missing

    def records(self, batch: Batch, streams: Streams) -> dict[str, np.ndarray]:
        """The records from the row before `start` on, with the error model's own forecast on the new rows."""
        records, errors = late_records(self.fit, batch, self.start - 1), self.fit.model.errors
        later = errors.extend_rows(streams.branch("new rows"), records, self.added)
        if unknown := [name for name in time_variables(self.fit) if name not in later]:
            raise ValueError(
                f"The model cannot continue {listing(unknown)} on newer data. Give its part the methods extend_rows "
                f"and update_rows, or {refit_advice()}."
            )
        return records | {
            name: np.concatenate([records[name], later[name]], axis=1) for name in time_variables(self.fit)
        }

    def _correction(self, column: int) -> list[tuple[np.ndarray, ...]]:
        """Two least-squares steps for one series: for the sums that start before `start`, and then for all.

        The second moves only cells that are drawn again, so that what is released does not leak into held cells.
        """
        new, steps = self.new, []
        row, columns = np.nonzero(new.latent)
        cells, own = np.flatnonzero(columns == column), new.column == column
        weights = new.weights[own][:, row[cells]]
        value = new.value[own] - new.weights[own] @ np.nan_to_num(new.cells[:, column])
        everywhere = np.ones(len(cells), bool)
        for chosen, movable in (
            (new.first[own] < self.start, everywhere),
            (own[own], row[cells] >= self.start),
        ):
            numbers = np.flatnonzero(chosen)
            numbers = numbers[independent_rows(weights[numbers] * movable)]
            moving = weights[numbers] * movable
            steps.append(
                (cells, weights[numbers], value[numbers], np.linalg.solve(moving @ moving.T, moving))
            )
        return steps
