"""Shocks rescaled to move a series by a chosen amount on impact."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jvar.data.names import select_names
from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.settings import require_number, setting
from jvar.structural.algebra import NEGLIGIBLE
from jvar.structural.base import Identification
from jvar.structural.measures import Measures

Size = float | tuple[str, float]
Scale = Size | Mapping[str, Size] | None

_DOUBTFUL = 0.025


class Scaling:
    """Rescales batches of impacts, and counts how often that reverses a shock."""

    def __init__(
        self, fit: Fit, identify: Identification, shocks: list[str], scale: Scale, measures: Measures
    ) -> None:
        sizes = scale if isinstance(scale, Mapping) else {} if scale is None else dict.fromkeys(shocks, scale)
        if sizes:
            select_names(shocks, list(sizes), "chosen shocks, which are what scale maps")
        self._series, self._shocks = series_names(fit), shocks
        self._targets = {shock: _target(fit, identify, shock, size) for shock, size in sizes.items()}
        self._measures = measures.checked([series for series, _ in self._targets.values()])
        self._reversed, self._draws = dict.fromkeys(sizes, 0), 0

    def rescale(
        self, impact: Float[np.ndarray, "draw series shock"], sd: Float[np.ndarray, "draw series"]
    ) -> Float[np.ndarray, "draw series shock"]:
        """The impacts at their chosen sizes. `sd` is the standard deviation of the series' errors."""
        factor = np.ones((len(impact), len(self._shocks)))
        self._draws += len(impact)
        for shock, (series, size) in self._targets.items():
            row, column = self._series.index(series), self._shocks.index(shock)
            if np.all(np.abs(impact[:, row, column]) <= NEGLIGIBLE * sd[:, row]):
                raise ValueError(
                    f"The shock {shock!r} does not move {series} on impact, so it cannot be scaled by it; scale "
                    f"by another series, or choose the shocks with {setting('shocks')}."
                )
            factor[:, column] = size / (self._measures[series].factor * impact[:, row, column])
            self._reversed[shock] += int(np.sum(factor[:, column] < 0))
        return impact * factor[:, None]

    def report(self) -> str:
        """The shocks' sizes in words, with a warning for any whose divisor has no clear sign."""
        for shock, count in self._reversed.items():
            if (share := min(count, self._draws - count) / self._draws) > _DOUBTFUL:
                warnings.warn(
                    f"The impact of {shock!r} on {self._targets[shock][0]} has the opposite sign in {share:.0%} of "
                    "the draws, so scaling by it divides by numbers near zero; scale by another series.",
                    stacklevel=3,
                )
        sizes = [
            f"{shock} moves {series} by {size:g}{self._unit_text(series)}"
            for shock, (series, size) in self._targets.items()
        ]
        rest = "one standard deviation" if not sizes else "others of one standard deviation"
        return "; ".join(sizes + [rest] * (len(sizes) < len(self._shocks)))

    def _unit_text(self, series: str) -> str:
        label = self._measures[series].label
        return f" ({label})" if label not in ("", "level") else ""


def _target(fit: Fit, identify: Identification, shock: str, size: Any) -> tuple[str, float]:
    paired = isinstance(size, tuple | list) and len(size) == 2
    pair: Any = size if paired else (identify.scaled_series(shock), size)
    series, amount = pair
    require_number("scale", amount, above=-math.inf, subject="The size in scale")
    if not amount:
        raise ValueError("A shock cannot be scaled to an impact of 0; choose another size.")
    if not paired and series == shock and shock not in series_names(fit):
        raise ValueError(
            f"Say which series the shock {shock!r} should move, as in {setting('scale', ('series', amount))}."
        )
    return select_series(fit, str(series))[0][0], float(amount)
