"""Imposing conditions on simulated paths, jointly over all dates."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.forecasting.drivers import ChosenShocks, Drivers, Levers
from jvar.forecasting.least_shifts import (
    NEGLIGIBLE,
    Factored,
    Unmet,
    factor,
    shift_by_gram,
    shift_into_ranges,
    stuck_text,
)
from jvar.forecasting.open_values import EdgeLevers, OpenValues
from jvar.forecasting.shock_sizes import shock_record
from jvar.forecasting.targets import Targets
from jvar.forecasting.truncated import draw_truncated
from jvar.results.memory import require_memory
from jvar.results.recursion import propagate
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.settings import setting

FAR = 10
"""The standard deviations beyond which a condition is probably in the wrong units."""

WILD, MOST_STRAINED = 25, 0.05
"""The standard deviations beyond which a chosen shock is absurd, and the share of paths that may need such."""

_IMPROBABLE = 1e-12
_CHUNK_BYTES = 2**25


class FreePaths(NamedTuple):
    """Paths without conditions, and the standard normal shocks that made them, with their standard deviations.

    They continue `data`, which end with the sample's last row, and are each draw's or each path's own.
    """

    values: Float[np.ndarray, "draw path horizon series"]
    shocks: Float[np.ndarray, "draw path horizon shock"]
    shock_sd: Float[np.ndarray, "draw path horizon shock"]
    data: Float[np.ndarray, "draw_or_path date series"]


class Scenario:
    """Conditions r on the standardised future shocks w that may move: Gw = r, less what the other shocks do.

    Given a draw, its future variances and the other shocks, w + G⁺(r - Gw) is a draw of w given the conditions,
    if w is a free draw (Matheron's rule). The error of a reading is one more element of w. With chosen shocks
    this is the scenario of Antolín-Díaz, Petrella and Rubio-Ramírez (2021). A path that is then outside a range
    gets new values of the ranged quantities, from their truncated normal distribution. With an `edge`, w also holds
    the standardised unpublished values of the sample.
    """

    def __init__(
        self, targets: Targets, drivers: Drivers | None, paths: int, edge: OpenValues | None = None
    ) -> None:
        from scipy.special import chdtri

        count = 1 if drivers is None else len(drivers.names)
        cure = f"choose fewer with {setting('shocks')}, {setting('draws')} or {setting('paths')}"
        require_memory(24 * paths * targets.steps * count, f"Measuring the shocks of {paths:,} paths", cure)
        self._targets, self._drivers, self._paths, self.edge = targets, drivers, paths, edge
        self._used = targets.equal + targets.ranged
        # For targets drawn from the forecast itself, the gap to a free path has twice the forecast's variance,
        # so the squared norm of the shift, their Mahalanobis distance, is 2χ², or less with noisy targets.
        self._longest_shift = 2 * chdtri(len(self._used), _IMPROBABLE)
        self._far, self._missed = np.zeros((2, len(targets)), dtype=int)
        self._blocked = np.zeros(len(targets.ranged), dtype=int)
        self._strained = self._pushed = 0
        self._needed: list[np.ndarray] = []
        self._totals: list[np.ndarray] = []

    def work_bytes(self, view: DrawView) -> int:
        """The memory that `impose` needs for one path of a draw like these. It refuses more than there is."""
        count, steps = len(self._targets), self._targets.steps
        size = 32 * count * (steps * view.shock_count + count)
        if self._drivers is not None:
            size += (
                24 * steps * view.shock_count * (view.shock_count - view.count + len(self._drivers.names) + 1)
            )
        if self.edge is not None:
            size += 32 * count * self.edge.weights.shape[1]
        require_memory(size, f"Imposing {count} conditions", "give fewer, or on earlier dates")
        return size

    def impose(
        self, view: DrawView, streams: Streams, free: FreePaths, impact: Callable[[], np.ndarray] | None
    ) -> FreePaths:
        """The `free` paths, moved so that they meet the conditions. `impact` gives that of any chosen shocks."""
        chosen = ChosenShocks(view, impact(), self._drivers.own) if self._drivers and impact else None
        targets, (size, paths, horizon, _) = self._targets, free.values.shape
        steps, direction = targets.steps, view.impact if chosen is None else chosen.direction
        shocks, shock_sd = free.shocks[:, :, :steps], free.shock_sd[:, :, :steps]
        responses = targets.responses(view, view.ahead(steps))
        of_all = targets.effects(responses, view.impact)
        unit = of_all if chosen is None else targets.effects(responses, direction)
        of_all = of_all.reshape(size, len(targets), -1).mT
        spread = np.sqrt((shock_sd**2).reshape(size, paths, -1) @ of_all**2 + targets.sd**2)
        value, magnitude = self._measure(free)
        mean = value - (shock_sd * shocks).reshape(size, paths, -1) @ of_all
        edge, edge_shifts = self.edge and self.edge.levers(view, targets.effects(responses)), []
        if edge is not None:
            spread = np.hypot(spread, np.linalg.norm(edge.effects, axis=2)[:, None])
            mean = mean - (edge.effects @ edge.free[..., None]).mT
        amounts, needed = np.zeros((size, paths, horizon, direction.shape[2])), []
        chunk = max(_CHUNK_BYTES // (size * self.work_bytes(view)), 1)
        for part in np.split(np.arange(paths), range(chunk, paths, chunk)):
            own = shock_sd[:, part], shocks[:, part]
            levers = Levers(*own) if chosen is None else chosen.levers(*own)
            of_paths = streams.take(np.arange(size).repeat(len(part))), np.tile(part, size)
            (shift, expected), beside = self._shifts(
                levers, edge, unit, *of_paths, *(one[:, part] for one in (value, mean, spread))
            )
            amounts[:, part, :steps] = levers.amounts(shift)
            edge_shifts.append(beside[0])
            length, of_edge = np.linalg.norm(beside, axis=3)
            self._totals.append(np.hypot(np.linalg.norm(expected, axis=(2, 3)), of_edge).ravel())
            if chosen is None:
                self._strained += int(np.sum(np.sum(shift**2, axis=(2, 3)) + length**2 > self._longest_shift))
                sizes = [of_edge[..., None]] * (edge is not None) + [np.linalg.norm(expected, axis=3)]
                needed.append(np.concatenate(sizes, axis=2)[..., None])
            else:
                self._strained += int(np.sum(np.abs(levers.sizes(shift)).max(axis=(2, 3)) > WILD))
                needed.append(levers.sizes(expected))
        self._needed.append(np.concatenate(needed, axis=1).reshape(size * paths, *needed[0].shape[2:]))
        errors, history = np.moveaxis(amounts @ direction.mT[:, None], 1, 3), None
        if self.edge is not None and edge is not None:
            change = edge.change(np.concatenate(edge_shifts, axis=1), min(self.edge.rows, free.data.shape[1]))
            data = free.data[:, None, -change.shape[2] :] + change
            free, history = free._replace(data=data.reshape(-1, *data.shape[2:])), np.moveaxis(change, 1, 3)
        moves = propagate(view.lag_coef_over(view.ahead(horizon)), errors, history)
        moved = free._replace(values=free.values + np.moveaxis(moves, 3, 1))
        self._check(self._measure(moved)[0], magnitude, spread)
        self._far += np.sum(np.abs(targets.gap(value)) > FAR * spread, axis=(0, 1))
        return moved

    def report(self, dates: pd.Index) -> dict[str, Any]:
        """The record of the shocks so far, for the paths' `attrs`, after any warnings."""
        needed, total = np.concatenate(self._needed), np.concatenate(self._totals)
        if self._drivers is not None and self._missed.any():
            report_rounding(self._targets, self._missed / len(needed), self._drivers.names, "paths")
        self._warn(len(needed))
        if self._drivers is None:
            return shock_record(needed, total, dates if self.edge is None else self.edge.date.append(dates))
        return shock_record(needed, total, dates, self._drivers.names, self._drivers.scheme)

    def _warn(self, paths: int) -> None:
        """Of targets far from most of the `paths`, as in the wrong units, or out of reach of some."""
        names = self._targets.names
        if self._pushed:
            warnings.warn(
                f"In {100 * self._pushed / paths:.2g}% of the paths, the range of {names(self._targets.ranged)} is "
                "too far out or too narrow for an exact draw. Those paths were moved to its nearest point instead; "
                "widen it, or let more shocks move.",
                stacklevel=4,
            )
        if far := np.flatnonzero(self._far > paths / 2).tolist():
            warnings.warn(
                f"The scenario puts {names(far)} over {FAR} standard deviations from the baseline; "
                "check the units. Growth rates are in percent, and model units are not multiplied by 100.",
                stacklevel=4,
            )
        elif self._strained > MOST_STRAINED * paths and self._drivers is not None:
            warnings.warn(
                f"The scenario needs shocks to {listing(self._drivers.names)} of over {WILD} standard deviations in "
                f"{self._strained / paths:.0%} of the paths, to meet {names(self._used)} whatever the other shocks "
                "do. Those paths count in full, and widen the bands of other series. Let more shocks move, or "
                "give the conditions a standard deviation, as in jvar.Condition(..., sd=).",
                stacklevel=4,
            )
        elif self._strained > MOST_STRAINED * paths:
            warnings.warn(
                f"The scenario needs wildly improbable shocks in {self._strained / paths:.0%} of the paths, to "
                f"meet {names(self._used)}. Conditions do not reweight the draws, so those paths count in "
                "full, and the bands of other series may be too wide. Give the conditions a standard deviation, "
                "as in jvar.Condition(..., sd=), or reweight a forecast without conditions by jvar.tilt.",
                stacklevel=4,
            )

    def _measure(self, paths: FreePaths) -> list[Float[np.ndarray, "draw path condition"]]:
        found = self._targets.measure(paths.data, paths.values.reshape(-1, *paths.values.shape[2:]))
        return [one.reshape(*paths.values.shape[:2], -1) for one in found]

    def _shifts(
        self,
        levers: Levers,
        edge: EdgeLevers | None,
        unit: np.ndarray,
        streams: Streams,
        labels: np.ndarray,
        *by_path: np.ndarray,
    ) -> tuple[Float[np.ndarray, "2 draw path step shock"], Float[np.ndarray, "2 draw path cell"]]:
        """The shift of each path's w, and the part of it that does not undo the path's own shocks; and the `edge`'s.

        `by_path` are the conditioned quantities in the free paths, their means, and their standard deviations.
        """
        targets, equal = self._targets, self._targets.equal
        value, mean, spread = (one.reshape(len(labels), -1) for one in by_path)
        effects, free = levers.effects(unit).reshape(*value.shape, -1), levers.free.reshape(len(labels), -1)
        (size, paths), own = levers.free.shape[:2], free.shape[1]
        if edge is not None:
            effects = np.concatenate([effects, edge.effects.repeat(paths, axis=0)], axis=2)
            free = np.hstack([free, edge.free.repeat(paths, axis=0)])
        count = free.shape[1]
        effects /= spread[..., None]
        if self._drivers is not None and (idle := np.linalg.norm(effects, axis=2) <= NEGLIGIBLE).any():
            raise self._unmet(list(range(len(targets))), effects, idle)
        if targets.sd.any():
            noise = streams.branch("readings", labels).standard_normal(value.shape)
            effects, free = (
                targets.with_readings(effects, spread),
                np.hstack([free, noise[:, targets.sd > 0]]),
            )
            value = value + targets.sd * noise
        gaps = np.stack([targets.gap(one) / spread for one in (value, mean)], axis=2)[:, equal]
        fixed = effects if equal == list(range(len(targets))) else effects[:, equal]
        try:
            factored = factor(fixed) if self._drivers is not None or targets.ranged else None
            shifts = shift_by_gram(fixed, gaps) if factored is None else factored.shift(gaps)
        except Unmet as error:
            raise self._unmet(equal, fixed, error.stuck) from None
        if factored is not None and (ranged := targets.ranged):
            effects, spread = effects[:, ranged], spread[:, ranged]
            value = value[:, ranged] + spread * (effects @ shifts[..., :1])[..., 0]
            bounds = [(end[ranged] - value) / spread for end in (targets.lower, targets.upper)]
            shifts += self._into_ranges(streams.branch("ranges", labels), effects, factored, free, *bounds)
        both = np.moveaxis(shifts, 2, 0)
        return both[..., :own].reshape(2, *levers.free.shape), both[..., own:count].reshape(
            2, size, paths, count - own
        )

    def _into_ranges(
        self,
        streams: Streams,
        effects: Float[np.ndarray, "path range shock"],
        fixed: Factored,
        free: Float[np.ndarray, "path shock"],
        lower: Float[np.ndarray, "path range"],
        upper: Float[np.ndarray, "path range"],
    ) -> Float[np.ndarray, "path shock 1"]:
        """A further shift, which keeps the `fixed` conditions, and whose effects lie within these bounds.

        A path that is in its ranges already stays, as the first proposal of a rejection sampler would. One for
        which no draw is found takes the shortest way into them, which is where draws end up far in the tail.
        """
        shift = np.zeros((*free.shape, 1))
        rows = np.flatnonzero(((lower > NEGLIGIBLE) | (upper < -NEGLIGIBLE)).any(axis=1))
        if not len(rows):
            return shift
        size = np.linalg.norm(effects[rows], axis=2)
        left = fixed.left_of(effects)[rows] / size[..., None]
        now = (left @ free[rows, :, None])[..., 0]
        lower, upper = lower[rows] / size, upper[rows] / size
        drawn = draw_truncated(streams.take(rows), left @ left.mT, now + lower, now + upper)
        found = ~np.isnan(drawn[:, 0])
        shift[rows[found]] = shift_by_gram(left[found], (drawn - now)[found, :, None], ridge=1e-14)
        shift[rows[~found]], stuck = shift_into_ranges(left[~found], lower[~found], upper[~found])
        self._pushed += int(np.sum(~stuck.any(axis=1)))
        self._blocked += stuck.sum(axis=0)
        if self._blocked.max() > MOST_STRAINED * self._paths * (self._drivers is not None):
            ranges = self._targets.names([self._targets.ranged[row] for row in np.flatnonzero(self._blocked)])
            by = "" if self._drivers is None else f" by shocks to {listing(self._drivers.names)}"
            raise ValueError(
                f"The range of {ranges} cannot be met{by} together with the other conditions, which leave it no "
                f"room in some paths; widen or drop it{', or let more shocks move' * bool(by)}."
            )
        return shift

    def _check(self, *by_path: Float[np.ndarray, "draw path condition"]) -> None:
        missed = self._targets.missed(*(one.reshape(-1, len(self._targets)) for one in by_path)).sum(axis=0)
        if self._drivers is None and missed.any():
            raise self._unreachable([number for number in self._used if missed[number]])
        self._missed += missed

    def _unmet(self, numbers: list[int], effects: np.ndarray, stuck: np.ndarray) -> ValueError:
        if self._drivers is None:
            return self._unreachable(numbers)
        names = [self._targets.names([number]) for number in numbers]
        return ValueError(
            f"{stuck_text(names, effects, stuck, listing(self._drivers.names))}. Drop the condition, move it to a "
            f"later date, or name more {setting('shocks')}."
        )

    def _unreachable(self, numbers: list[int]) -> ValueError:
        return ValueError(
            f"The conditions on {self._targets.names(numbers)} cannot be met together: in some draws these series "
            "move as one, or explode. Drop some, give them a standard deviation, or use jvar.drop_explosive."
        )


def report_rounding(
    targets: Targets, shares: Float[np.ndarray, " condition"], shocks: list[str], of: str
) -> None:
    """Refuse conditions that many paths miss because the chosen shocks explode, and warn if only a few do."""
    text = (
        f"In {100 * shares.max():.2g}% of the {of}, shocks to {listing(shocks)} cannot meet "
        f"{targets.names(np.flatnonzero(shares).tolist())}: they have so little effect there that they would have to "
        f"explode. Give conditions on fewer dates, or name more {setting('shocks')}."
    )
    if shares.max() > MOST_STRAINED:
        raise ValueError(text)
    warnings.warn(text, stacklevel=4)
