"""Find series that other series determine, such as a spread beside its two rates.

Such a series has no shock of its own, so the errors' covariance is singular or nearly so. The search explains
each series' changes, because levels that trend are close to one another without any identity. It adds one
regressor at a time, because with more series than rows a regression on all of them fits anything.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jvar.data.dates import listing

# What an identity may leave unexplained, as a share of a series' usual change. FRED's spreads leave up to 0.03,
# and its indices 0.09 or more beside their components, whose weights change.
_NEAR = 0.04
# It may leave more, up to this, if the series' own rounding accounts for it.
_COARSEST = 0.5
# What double precision leaves, on the same scale.
_EXACT = 1e-7
# The chance that a search of unrelated series finds as close a fit.
_FALSE_ALARM = 1e-6
_SPARE_ROWS = 6
# The search ends after this many regressors in a row that explain no more than chance would.
_PATIENCE = 3
# In a very wide table, a series is compared with this many on either side of it.
_NEIGHBOURS = 500
# A copy must agree in this many distinct values, since dummies and floors agree by chance.
_FEWEST_COPIED = 10
_LONGEST_LAG = 12


class Identity(NamedTuple):
    """Series that determine one another.

    Attributes:
        series: All that take part, in the order of the table's columns.
        drop: The one to leave out.
        unexplained: What the identity leaves over, as a share of a usual change. It is near 0 if it is exact.
    """

    series: tuple[str, ...]
    drop: str
    unexplained: float

    def __str__(self) -> str:
        return f"{self.drop} (from {listing([name for name in self.series if name != self.drop], 4)})"


def identities(data: pd.DataFrame, exog: pd.DataFrame | None = None) -> list[Identity]:
    """The exact and near identities among the series. None is left once every `drop` has been dropped.

    An identity is Δxⱼ = c + Σ aᵢ Δxᵢ + Σ bᵢ xᵢ, on the rows that have all its series. The second sum finds
    a spread in levels beside the differences of its rates. Of the series that weigh much in it, the one to
    drop has the fewest values, or is the more coarsely rounded of a pair, or else comes last. Rounded and
    lagged copies are also sought in levels.

    Args:
        data: A row for each date and a column for each series, with NaN where a value is missing.
        exog: Series on the same rows that may take part, but are never the one to drop.
    """
    frame = data if exog is None else pd.concat([data, exog], axis=1)
    values = given = frame.to_numpy(dtype=float)
    seen = ~np.isnan(values)
    size = np.abs(values).max(axis=0, where=seen, initial=0.0)
    tolerances = [_tolerance(column[~np.isnan(column)]) for column in values.T]
    values = values / np.where(size > 0, size, 1.0)
    names, own = [str(name) for name in frame.columns], data.shape[1]
    kept = np.ones(len(names), dtype=bool)
    found = {}
    for target in reversed(range(own)):
        while kept[target]:
            others = np.flatnonzero(kept & (np.abs(np.arange(len(names)) - target) <= _NEIGHBOURS))
            relation = _explain(values, target, others[others != target], tolerances[target])
            if relation is None:
                break
            weights, unexplained = relation
            drop = _most_dispensable(values, {c: weight for c, weight in weights.items() if c < own})
            kept[drop] = False
            found[drop] = Identity(tuple(names[c] for c in sorted(weights)), names[drop], unexplained)
    for copy in reversed(range(len(names))):
        # The past of an exogenous series is not in the model, so only the fit's own series count as lagged.
        for lag in range(_LONGEST_LAG + 1 if copy < own else 1):
            allowed = (
                kept
                & (np.arange(len(names)) != copy)
                & ((np.arange(len(names)) < own) | (copy < own and not lag))
            )
            if kept[copy] and (match := _original(given, copy, np.flatnonzero(allowed), lag)) is not None:
                drop = copy if copy < own else match[0]
                kept[drop] = False
                found[drop] = Identity(
                    tuple(names[c] for c in sorted((copy, match[0]))), names[drop], match[1]
                )
    return [found[column] for column in sorted(found)]


def _original(values: np.ndarray, copy: int, others: np.ndarray, lag: int) -> tuple[int, float] | None:
    """The series that `copy` repeats `lag` rows later, up to its rounding, and the share left over.

    Levels are compared, because coarse rounding leaves little of a smooth series' changes.
    """
    rows = lag + np.flatnonzero(~np.isnan(values[lag:, copy]))
    own = values[rows, copy]
    if len(np.unique(own)) < _FEWEST_COPIED or np.abs(own).max() >= 1e15:
        return None
    reach = _step(own) / 2 + 1e-12 * np.abs(own).max()
    for row in rows[[0, len(rows) // 2, -1]]:
        others = others[~(np.abs(values[row - lag, others] - values[row, copy]) > reach)]
    for other in others:
        both = ~np.isnan(values[rows - lag, other])
        errors = (values[rows - lag, other] - own)[both]
        if len(np.unique(own[both])) >= _FEWEST_COPIED and np.abs(errors).max() <= reach:
            return int(other), float(np.diff(errors).std() / (np.diff(own[both]).std() or 1.0))
    return None


def _step(values: np.ndarray) -> float:
    """The unit of the last decimal, or 0 if the values are not rounded."""
    return next((10.0**-places for places in range(7) if (values.round(places) == values).all()), 0.0)


def identity_warning(found: list[Identity]) -> str:
    """One message for any number of identities, which shows the closest."""
    if len(found) == 1:
        (one,) = found
        others = listing([name for name in one.series if name != one.drop])
        return (
            f"{one.drop} follows {'almost ' * (one.unexplained > _EXACT)}exactly from {others}, so it has no "
            f"shock of its own, which can distort the forecasts and responses of all of them; drop {one.drop}."
        )
    closest = [str(one) for one in sorted(found, key=lambda one: (one.unexplained > _EXACT, len(one.series)))]
    return (
        f"{len(found)} series follow exactly or almost exactly from others, so they have no shocks of their own, "
        f"which can distort forecasts and responses: {listing(closest, 3)}. Drop them"
        + ("; jvar.data.inspect_data and jvar inspect list them." if len(found) > 3 else ".")
    )


def _tolerance(values: np.ndarray) -> float:
    """The share of a series' usual change that an identity may leave over."""
    if len(values) < 3 or not 1e-15 < np.abs(values).max() < 1e15:
        return _NEAR
    size = np.abs(values).max()
    step = _step(values)
    usual = size * _usual_change(np.diff(values) / size)
    # The difference of two rounding errors has a standard deviation of step / √6.
    allowed = 1.3 * step / math.sqrt(6) / usual if usual else 0.0
    # A series that seldom moves by more than a step, such as a dummy, is not a rounded one.
    return _NEAR if allowed > 2 * _COARSEST else min(max(allowed, _NEAR), _COARSEST)


def _most_dispensable(values: np.ndarray, weights: dict[int, float]) -> int:
    # Without a small part, a total would still nearly equal the other parts.
    heavy = [column for column, weight in weights.items() if weight >= 0.3 * max(weights.values())]
    observed = {column: values[~np.isnan(values[:, column]), column] for column in heavy}
    detail = {column: len(np.unique(observed[column])) if len(weights) == 2 else 0 for column in heavy}
    # A few missing values do not outweigh the order of the columns.
    longest = max(map(len, observed.values()))
    return min(heavy, key=lambda c: (min(len(observed[c]), 0.9 * longest), detail[c], -c))


def _explain(
    values: np.ndarray, target: int, others: np.ndarray, tolerance: float
) -> tuple[dict[int, float], float] | None:
    """The size of each series' term in an identity for `target`, and the share left over, if there is one."""
    rows = np.flatnonzero(~np.isnan(values[:, target]))
    if len(rows) < _SPARE_ROWS + 3 or not len(others):
        return None
    change, levels = np.diff(values[rows, target]), values[rows][:, others]
    # Across a gap in the target, its change is no longer one row's.
    current = np.where((np.diff(rows) == 1)[:, None], levels[1:], np.nan)
    regressors = np.hstack([np.diff(levels, axis=0), current])
    chosen = _select_forward(change, regressors, tolerance)
    if not chosen:
        return None
    chosen = _prune(change, regressors, chosen, tolerance)
    terms, unexplained, used = _regress(change, regressors[:, chosen])
    # Each of the possible choices of regressors fits this well with a chance of about unexplained ** spare.
    choices = math.log(values.shape[1] * math.comb(regressors.shape[1], len(chosen)))
    chance = choices + (used - len(chosen) - 1) * math.log(max(unexplained, _EXACT))
    if unexplained > tolerance or chance > math.log(_FALSE_ALARM):
        return None
    weights = {target: 1.0}
    for column, term in zip(others[np.array(chosen) % len(others)].tolist(), terms, strict=True):
        weights[column] = max(weights.get(column, 0.0), term)
    return weights, unexplained


def _select_forward(change: np.ndarray, regressors: np.ndarray, tolerance: float) -> list[int]:
    """Add the regressor that explains most, while that helps. Returns those of the best near fit, or none.

    A regressor with gaps is judged as if they held its mean. Once it is chosen, their rows are left out.
    """
    chosen: list[int] = []
    best, closest, idle = [], tolerance, 0
    search = _Search(change, regressors, chosen)
    while idle < _PATIENCE and closest > _EXACT and (step := search.best()) is not None:
        column, gain = step
        chosen.append(column)
        idle = idle + 1 if gain * search.spare < 2 * math.log(regressors.shape[1]) + 4 else 0
        if search.seen[:, column].all():
            search.add(column)
        else:
            search = _Search(change, regressors, chosen)
        if search.unexplained < closest:
            best, closest = list(chosen), search.unexplained / 2
    return best


class _Search:
    """A regression that grows by Gram-Schmidt steps, on the rows that have all the `chosen` regressors."""

    def __init__(self, change: np.ndarray, regressors: np.ndarray, chosen: list[int]) -> None:
        rows = ~np.isnan(regressors[:, chosen]).any(axis=1)
        columns = regressors[rows]
        self.seen = ~np.isnan(columns)
        self.counts = self.seen.sum(axis=0)
        columns[~self.seen] = 0.0
        self.columns = (columns - columns.sum(axis=0) / np.maximum(self.counts, 1)) * self.seen
        self.lengths = np.einsum("rc,rc->c", self.columns, self.columns)
        # No series exceeds 1, so a column below the second term is a constant with rounding errors.
        self.shortest = 1e-12 * self.lengths + 1e-26 * len(columns)
        self.residual = change[rows] - change[rows].mean()
        self.usual = _usual_change(change[rows])
        self.basis = np.empty((len(columns), 0))
        for column in chosen:
            self.add(column)

    @property
    def spare(self) -> int:
        return len(self.residual) - self.basis.shape[1] - 1

    @property
    def unexplained(self) -> float:
        return math.sqrt(self.residual @ self.residual / self.spare) / self.usual if self.usual else math.inf

    def best(self) -> tuple[int, float] | None:
        """The next regressor, and the share of the residual's squares that it explains."""
        # An identity with a much shorter series is found when that series is the target.
        needed = max(self.basis.shape[1] + 2 + _SPARE_ROWS, len(self.residual) // 2)
        usable = np.flatnonzero((self.lengths > self.shortest) & (self.counts >= needed))
        if not len(usable) or not self.usual:
            return None
        gains = (self.residual @ self.columns)[usable] ** 2 / self.lengths[usable]
        return int(usable[gains.argmax()]), float(gains.max() / (self.residual @ self.residual))

    def add(self, column: int) -> None:
        if self.lengths[column] <= self.shortest[column]:
            return
        direction = self.columns[:, column]
        for _ in range(2):  # One pass leaves errors as large as an exact identity's residual.
            direction = direction - self.basis @ (direction @ self.basis)
        direction = direction / np.linalg.norm(direction)
        self.basis = np.column_stack([self.basis, direction])
        self.residual = self.residual - direction * (direction @ self.residual)
        self.lengths = self.lengths - (direction @ self.columns) ** 2


def _prune(change: np.ndarray, regressors: np.ndarray, chosen: list[int], tolerance: float) -> list[int]:
    """Leave out the regressors that the identity can do without."""
    full = _regress(change, regressors[:, chosen])[1]
    allowed = _EXACT if full <= _EXACT else min(max(1.5 * full, _NEAR / 4), tolerance)
    while len(chosen) > 1:
        fewer = [[other for other in chosen if other != column] for column in chosen]
        left = [_regress(change, regressors[:, columns])[1] for columns in fewer]
        if min(left) > allowed:
            break
        chosen = fewer[int(np.argmin(left))]
    return chosen


def _regress(change: np.ndarray, regressors: np.ndarray) -> tuple[np.ndarray, float, int]:
    """Each term's size relative to the change, the share left over, and the number of complete rows."""
    rows = ~np.isnan(regressors).any(axis=1)
    response, columns = change[rows] - change[rows].mean(), regressors[rows] - regressors[rows].mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(lengths > 0, lengths, 1.0)
    slopes = np.linalg.lstsq(columns, response)[0]
    left = np.linalg.norm(response - columns @ slopes) / math.sqrt(len(response) - len(slopes) - 1)
    return np.abs(slopes) / np.linalg.norm(response), float(left / _usual_change(response)), len(response)


def _usual_change(change: np.ndarray) -> float:
    """The size of the changes, without what unrelated series also share: growth, seasons and a few crises."""
    centred = change - np.median(change)
    versions = [centred, *(change[lag:] - change[:-lag] for lag in (1, 4, 12) if len(change) > 3 * lag)]
    trimmed = min(np.sort(one**2)[: math.floor(0.95 * len(one))].mean() for one in versions)
    # The floor is for a series that seldom moves, which only an exact identity then explains.
    return math.sqrt(max(trimmed, 1e-8 * np.mean(centred**2))) if np.ptp(change) > 1e-13 else 0.0
