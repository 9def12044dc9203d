"""How each release and each revision moves the mean path of every series (Bańbura and Modugno 2014)."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jvar.data.panel import Panel
from jvar.nowcasting.carrying import Carrier
from jvar.nowcasting.shadows import fill_shadow
from jvar.results.batches import Batch, batches, draw_count, first_draw
from jvar.results.edge import Published, Tail, last_rows, missing_values
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import LatentCells, Precision, independent_rows
from jvar.results.recursion import propagate
from jvar.sampling.anchors import named_shifts
from jvar.sampling.lower_bounds import censored_cells, without_cells


class Readings(NamedTuple):
    """Published values as weighted sums of some free cells, each with its series and its last row."""

    weights: Float[np.ndarray, "reading cell"]
    column: Int[np.ndarray, " reading"]
    row: Int[np.ndarray, " reading"]
    value: Float[np.ndarray, " reading"]

    def take(self, chosen: np.ndarray) -> "Readings":
        """Some of them."""
        return Readings(*(part[chosen] for part in self))

    def beyond(self, known: Float[np.ndarray, "known cell"]) -> "Readings":
        """Those that neither the `known` sums nor earlier readings determine."""
        numbers = independent_rows(np.vstack([known, self.weights])) - len(known)
        return self.take(numbers[numbers >= 0])

    def implied_by(self, other: "Readings") -> Float[np.ndarray, "implied cell"]:
        """The weights of those that the `other` readings determine."""
        basis = np.linalg.qr(other.weights[independent_rows(other.weights)].T)[0]
        rest = np.linalg.norm(self.weights - self.weights @ basis @ basis.T, axis=1)
        return self.weights[rest < 1e-9 * np.linalg.norm(self.weights, axis=1)]


class Effects:
    """Means over the draws, under each draw's variances as they were expected before the newer data.

    Revisions come first, with a withdrawn value as a revision. The releases' surprises I are then taken together:
    each draw's mean path moves by Cov(y, I) Var(I)⁻¹ I.

    The paths are those of any shadows. A value that is newly at a lower bound is no reading of one, and is left out.

    Attributes:
        releases: The values that only the newer data have, by date.
        surprise: Each release less its expectation.
        revised: The names of the series, and then of the exogenous ones, whose earlier values have changed.
    """

    def __init__(self, fit: Fit, panel: Panel, exog: Float[np.ndarray, "horizon exog"], seed: int) -> None:
        was, now = (censored_cells(fit.model.lower_bound, one) for one in (panel_of(fit), panel))
        was = np.pad(was, ((0, len(now) - len(was)), (0, 0)))
        panel, self._censored = without_cells(panel, now & ~was), (was, now & was)
        self._fit, self._exog, self._carrier = fit, exog, Carrier(fit, panel, None)
        carrier, names = self._carrier, list(panel.data.columns)
        old, new = carrier.old.lengthened(carrier.added), carrier.new
        self._old, self._free = old, old.free_from(carrier.start) | new.free_from(carrier.start)
        before, after = (_readings(known, self._free) for known in (old, new))
        self._kept = np.vstack([before.implied_by(after), after.implied_by(before)])
        self._withdrawn, self.releases = before.beyond(self._kept), after.beyond(self._kept)
        self._columns = np.union1d(_revised(panel_of(fit), panel, carrier.start), self._withdrawn.column)
        self._exog_change, changed = _exog_changes(panel_of(fit), panel, len(self._free))
        if moved := [name for name in changed if name in named_shifts(fit.model.steady_state)]:
            raise ValueError(
                f"Earlier values of {', '.join(moved)}, which shifts the steady state, have changed. That is another "
                "model and not news; keep those values, or fit again."
            )
        self.revised = [names[column] for column in self._columns] + changed
        sources, count = len(self.revised) + len(self.releases.row) + 1, len(names)
        work_bytes = LatentCells.work_bytes(first_draw(fit), self._free) + 32 * sources * (
            self._free.sum() + count * (fit.model.lags + len(exog) + len(self._free) // 2)
        )
        totals: list = [0.0] * 5
        for batch in batches(fit, work_bytes):
            totals = [total + part for total, part in zip(totals, self._sums(batch, seed), strict=True)]
        self._old_missing, self._new_missing, self._shifts, self._future, self.surprise = (
            total / draw_count(fit) for total in totals
        )

    def paths(self, column: int) -> list[np.ndarray]:
        """For one series over all rows: its earlier mean, and the moves (source, row) by each revision, by a unit
        of each release, and by each release."""
        carrier, (rows, columns) = self._carrier, np.nonzero(self._free)
        earlier = self._old.series(column, self._old_missing[None])[0]
        paths = np.zeros((self._shifts.shape[1], len(earlier)))
        paths[0] = earlier
        if column in self._columns:
            later = carrier.new.series(column, self._new_missing[None])[0]
            paths[1 + np.searchsorted(self._columns, column)] = later - earlier
        paths[:, carrier.start - 1 + rows[columns == column]] += self._shifts[columns == column].T
        paths = np.hstack([paths, self._future[:, column].T])
        earlier, *moves = np.split(paths, np.cumsum([1, len(self.revised), len(self.surprise)]))
        return [earlier[0], *moves]

    def _sums(self, batch: Batch, seed: int) -> list[np.ndarray]:
        """The parts of `paths`, summed over a batch."""
        carrier, model, lags = self._carrier, self._fit.model, self._fit.model.lags
        new_missing, records = carrier.missing(batch), carrier.records(batch, carrier.streams(batch, seed))
        later = fill_shadow(last_rows(carrier.new, new_missing, carrier.first), batch.view, self._censored[1])
        added = later[:, later.shape[1] - carrier.added :].reshape(len(later), -1)
        old_missing = np.hstack([missing_values(batch), added])
        earlier = fill_shadow(last_rows(self._old, old_missing, carrier.first), batch.view, self._censored[0])
        tail = Tail(model, carrier.panel, records, earlier)
        cells, change = LatentCells(tail, self._free, self._kept), later - tail.data
        precision = cells.given(tail).precision(self._cases(tail, change))
        shifts = precision.shift(precision.centre)
        if len(self._withdrawn.row):
            # The earlier mean knew the withdrawn values, and their series' revisions take that back.
            weights = self._withdrawn.weights
            moves = _unit_moves(precision, weights) * -(weights @ shifts[..., :1]).mT
            shifts[..., 0] += moves.sum(axis=2)
            shifts[..., 1 : 1 + len(self._columns)] -= moves @ np.equal.outer(
                self._withdrawn.column, self._columns
            )
        unrevised = np.where(np.isin(np.arange(tail.count), self._columns), 0.0, change)
        surprise = (unrevised[:, lags:][:, self._free] - shifts.sum(axis=2)) @ self.releases.weights.T
        shifts = np.concatenate([shifts, _unit_moves(precision, self.releases.weights)], axis=2)
        future, first = self._ahead(tail, change, shifts), 1 + len(self.revised)
        moved = [
            np.concatenate(
                [one.sum(axis=0), np.einsum("d...r,dr->...r", one[..., first:], surprise)], axis=-1
            )
            for one in (shifts, future)
        ]
        return [old_missing.sum(axis=0), new_missing.sum(axis=0), *moved, surprise.sum(axis=0)]

    def _cases(self, tail: Tail, change: np.ndarray) -> Float[np.ndarray, "draw time case series"]:
        """The residuals of the earlier data, and what each revision adds to them."""
        size, count, lags = tail.size, tail.count, tail.lags
        identity = np.broadcast_to(np.eye(count), (size, count, count))
        polynomial = np.concatenate([identity, -tail.lag_coef(-1)], axis=2).reshape(
            size, count, lags + 1, count
        )
        recent = np.lib.stride_tricks.sliding_window_view(change[..., self._columns], lags + 1, axis=1)
        of_series = recent[..., ::-1].swapaxes(1, 2) @ polynomial[..., self._columns].transpose(0, 3, 2, 1)
        level = tail.deterministic(tail.sample, tail.exog)
        of_exog = [tail.deterministic(tail.sample, tail.exog - one) - level for one in self._exog_change]
        cases = [tail.residuals - sum(of_exog), *of_series.swapaxes(0, 1), *of_exog]
        return np.stack(cases, axis=2)

    def _ahead(
        self, tail: Tail, change: np.ndarray, shifts: Float[np.ndarray, "draw cell source"]
    ) -> Float[np.ndarray, "draw horizon series source"]:
        """The earlier mean path after the newer data's last row, and each source's move of it."""
        lags, horizon, sources = tail.lags, len(self._exog), shifts.shape[2]
        forcing = np.zeros((tail.size, horizon, tail.count, sources))
        if not horizon:
            return forcing
        forcing[..., 0] = tail.deterministic(tail.ahead(horizon), self._exog)
        history, (rows, columns) = np.zeros((tail.size, lags, tail.count, sources)), np.nonzero(self._free)
        history[..., 0] = tail.data[:, tail.rows :]
        history[:, :, self._columns, 1 + np.arange(len(self._columns))] = change[
            :, tail.rows :, self._columns
        ]
        recent = rows >= tail.rows - lags
        history[:, rows[recent] - tail.rows + lags, columns[recent]] += shifts[:, recent]
        return propagate(tail.lag_coef(-1), forcing, history)


def _unit_moves(
    precision: Precision, weights: Float[np.ndarray, "reading cell"]
) -> Float[np.ndarray, "draw cell reading"]:
    """Cov(cells, I) Var(I)⁻¹, for the surprises I in these readings."""
    effects = precision.effects(weights)
    size = np.linalg.norm(effects, axis=1, keepdims=True)
    effects = effects / size
    return precision.shift(effects @ np.linalg.inv(effects.mT @ effects)) / size


def _readings(known: Published, free: Bool[np.ndarray, "time series"]) -> Readings:
    """All that is known of the `free` cells, by date."""
    row, column = np.nonzero(free)
    row = row + len(known.cells) - len(free)
    single = Readings(np.eye(len(row)), column, row, known.cells[row, column])
    sums = Readings(known.sums_of(free), known.column, known.last, known.value)
    both = Readings(*map(np.concatenate, zip(single, sums, strict=True)))
    both = both.take(np.lexsort((both.column, both.row)))
    return both.take(both.weights.any(axis=1) & ~np.isnan(both.value))


def _revised(old: Panel, new: Panel, start: int) -> Int[np.ndarray, " revised"]:
    """The series with a value that was changed or withdrawn, or that was added before the row `start`."""
    before = old.as_given.to_numpy()
    after, unknown = new.as_given.to_numpy()[: len(before)], np.isnan(before)
    early = np.arange(len(before))[:, None] < start + len(before) - len(old.data)
    return np.flatnonzero(np.where(unknown, early & ~np.isnan(after), after != before).any(axis=0))


def _exog_changes(old: Panel, new: Panel, rows: int) -> tuple[list[np.ndarray], list[str]]:
    """For each revised exogenous series, the change in all of them on the last rows; and those series' names."""
    if old.exog is None or new.exog is None:
        return [], []
    change = (new.exog - old.exog).fillna(0.0)
    names = [str(name) for name, values in change.items() if values.any()]
    return [change.to_numpy()[-rows:] * (change.columns == name) for name in names], names


def as_revised(old: Panel, new: Panel) -> Panel:
    """The earlier panel with the newer values of what it knew."""

    def revised(before: pd.DataFrame | None, after: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if before is None or after is None else after.reindex(before.index).where(before.notna())

    parts = {
        name: revised(getattr(old, name), getattr(new, name)) for name in ("data", "levels", "published")
    }
    return dataclasses.replace(old, **parts)
