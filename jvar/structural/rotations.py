"""Weighted draws of the columns of a rotation Q, such that the impact chol(Σ) Q meets restrictions.

The target is the posterior times a uniform Q, conditioned on the restrictions. Columns are drawn in turn,
each uniform among the directions that are orthogonal to the earlier ones and meet its restrictions. The
weight is the product of the probabilities of meeting the signs. So the cost is the sum of the shocks'
costs, where rejecting whole rotations costs their product.

With zeros β(θ) = 0 the target is that of Arias, Rubio-Ramírez and Waggoner (2018): the density of the
structural parameters θ = (A₀, A₊), restricted to that surface. By the coarea formula, their importance
weight has the closed form √det(Dβ Dβᵀ) / Πⱼ √det(ZⱼPⱼZⱼᵀ), where Zⱼqⱼ = 0 are shock j's zeros and Pⱼ
projects off the earlier columns.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jvar.results.recursion import moving_average_rows, respond
from jvar.results.streams import Streams
from jvar.structural.algebra import NEGLIGIBLE, long_run_multiplier, unit_rows
from jvar.structural.cone import search_cone
from jvar.structural.measures import Measure
from jvar.structural.restrictions import LONG_RUN, SignRestriction


class Responses:
    """A batch's restricted responses, as linear functions of a column of Q."""

    def __init__(
        self,
        lag_coef: Float[np.ndarray, "draw series lagged"],
        lower: Float[np.ndarray, "draw series series"],
        unit: Float[np.ndarray, " series"],
        series: list[str],
        cells: Sequence[SignRestriction],
        measures: Mapping[str, Measure],
    ) -> None:
        self.lag_coef, self.lower, self.unit = lag_coef, lower, unit
        names = list(dict.fromkeys(cell.series for cell in cells))
        rows = np.array([series.index(name) for name in names])
        responses = moving_average_rows(lag_coef, rows, steps_needed(cells)) @ lower[:, None]
        self._paths = {name: measures[name].of(responses[:, :, row]) for row, name in enumerate(names)}
        self._series = series
        needed = any(cell.horizon == LONG_RUN for cell in cells)
        self.long_run = long_run_multiplier(lag_coef, unit) @ lower if needed else np.zeros_like(lower)

    def take(self, draws: Int[np.ndarray, " chosen"]) -> Self:
        """The responses of some of the draws, which may repeat."""
        chosen = copy.copy(self)
        chosen.lag_coef, chosen.lower, chosen.long_run = (
            self.lag_coef[draws],
            self.lower[draws],
            self.long_run[draws],
        )
        chosen._paths = {name: path[draws] for name, path in self._paths.items()}
        return chosen

    def row(self, series: str, horizon: int | str) -> Float[np.ndarray, "draw series"]:
        """The r such that the series' response to the shock with column q is r·q."""
        if horizon == LONG_RUN:
            return self.long_run[:, self._series.index(series)]
        return self._paths[series][:, int(horizon)]

    def rows(self, cells: Sequence[SignRestriction]) -> Float[np.ndarray, "draw cell series"]:
        """The cells' rows, negated where the response must be negative."""
        rows = np.empty((len(self.lower), len(cells), len(self.unit)))
        for place, cell in enumerate(cells):
            rows[:, place] = (cell.sign or 1) * self.row(cell.series, cell.horizon)
        return rows


class Rotations(NamedTuple):
    """Columns of Q with their log weights, the probability of the signs, and each shock's `Cone.depth`."""

    columns: Float[np.ndarray, "draw series shock"]
    log_weight: Float[np.ndarray, " draw"]
    probability: Float[np.ndarray, " draw"]
    depth: list[int]


def steps_needed(cells: Sequence[SignRestriction]) -> int:
    """How many steps of the responses the cells reach, counting the impact."""
    return 1 + max((cell.horizon for cell in cells if cell.horizon != LONG_RUN), default=0)


def draw_rotations(
    streams: Streams,
    responses: Responses,
    shocks: Sequence[Sequence[SignRestriction]],
    tries: int,
    guides: Sequence[Float[np.ndarray, "draw row series"]],
) -> Rotations:
    """One weighted rotation for each draw, with a column for each of `shocks`. A failure has weight zero.

    Each shock's `guides` are more rows r for which r·q must be positive.
    """
    size, count, _ = responses.lower.shape
    columns, probability, depth = np.zeros((size, count, len(shocks))), np.ones(size), [0] * len(shocks)
    alive = np.arange(size)
    for shock, cells in enumerate(shocks):
        zeros = unit_rows(responses.rows([cell for cell in cells if not cell.sign])[alive])
        basis = _complement(np.concatenate([columns[alive, :, :shock], zeros.mT], axis=2), cells[0].shock)
        signs = np.concatenate([responses.rows([cell for cell in cells if cell.sign]), guides[shock]], axis=1)
        cone = search_cone(
            streams.branch("column", shock).take(alive), unit_rows(signs[alive]) @ basis, tries
        )
        columns[alive, :, shock] = (basis @ unit_rows(cone.direction)[..., None])[..., 0]
        probability[alive] *= cone.probability
        alive, depth[shock] = alive[cone.probability > 0], cone.depth
    log_weight = np.full(size, -np.inf)
    log_weight[alive] = np.log(probability[alive]) + log_zero_weight(responses, shocks, columns)[alive]
    return Rotations(columns, log_weight, probability, depth)


def _complement(vectors: Float[np.ndarray, "draw series vector"], shock: str) -> np.ndarray:
    """An orthonormal basis of what is orthogonal to the vectors, which have length one or zero."""
    basis, upper = np.linalg.qr(vectors, mode="complete")
    if (np.abs(np.diagonal(upper, axis1=1, axis2=2)) < NEGLIGIBLE).any():
        raise ValueError(
            f"A zero restriction on {shock!r} follows from the others or from the coefficients, at least in "
            "some draws, so it has no importance weight; drop it."
        )
    return basis[:, :, vectors.shape[2] :]


def log_zero_weight(
    responses: Responses,
    shocks: Sequence[Sequence[SignRestriction]],
    columns: Float[np.ndarray, "draw series shock"],
) -> Float[np.ndarray, " draw"]:
    """The log importance weight that zero restrictions bring, up to a constant."""
    zeros = [[cell for cell in cells if not cell.sign] for cells in shocks]
    if not any(zeros):
        return np.zeros(len(columns))
    # A failed search leaves columns of zeros, and so singular matrices. Its weight is never read.
    with np.errstate(invalid="ignore"):
        weight = np.linalg.slogdet(_gradient_products(responses, zeros, columns))[1]
        for shock, cells in enumerate(zeros):
            rows, earlier = responses.rows(cells), columns[:, :, :shock]
            rest = rows - rows @ earlier @ earlier.mT
            weight -= np.linalg.slogdet(rest @ rest.mT)[1]
    return weight / 2


def _gradient_products(
    responses: Responses, zeros: list[list[SignRestriction]], columns: np.ndarray
) -> Float[np.ndarray, "draw zero zero"]:
    """Dβ Dβᵀ, with the structural matrices acting on the series divided by their `unit`.

    With Lₛ the responses at step s, the gradient of Lₕ[i, j] in the matrix of lag l (A₀ is lag 0) is
    ±Σₛ Lₛ[i, :] ⊗ Lₕ₋ₗ₋ₛ[:, j]. Products of such terms need neither the gradients nor the rest of Q.
    """
    count = len(responses.unit)
    lags = range(responses.lag_coef.shape[2] // count + 1)
    cells = [(shock, cell) for shock, of_shock in enumerate(zeros) for cell in of_shock]
    steps = steps_needed([cell for _, cell in cells])
    paths = respond(responses.lag_coef, responses.lower @ columns, np.arange(count), steps)
    long_run = responses.long_run @ columns
    products = np.zeros((len(columns), len(cells), len(cells)))
    for lag in lags:
        terms = []
        for place, (shock, cell) in enumerate(cells):
            if cell.horizon == LONG_RUN:
                terms.append((place, responses.row(cell.series, LONG_RUN), long_run[:, :, shock]))
                continue
            for step in range(cell.horizon - lag + 1):
                terms.append(
                    (place, responses.row(cell.series, step), paths[:, cell.horizon - lag - step, :, shock])
                )
        if terms:
            places, lefts, rights = zip(*terms, strict=True)
            left, right = np.stack(lefts, axis=1), np.stack(rights, axis=1) / responses.unit
            member = np.eye(len(cells))[list(places)]
            products += member.T @ ((left @ left.mT) * (right @ right.mT)) @ member
    return products
