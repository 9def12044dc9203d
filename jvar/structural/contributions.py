"""The sources of a series' history, as those of its level, its change or its growth rate."""

import numpy as np
from jaxtyping import Float

from jvar.data.panel import Panel
from jvar.forecasting.units import UnitConverter
from jvar.structural.measures import Measure


class SourceConverter:
    """Puts the sources of one series into one unit, so that they sum to the data in that unit.

    Sources add up in logarithms. A compounded growth rate is shared among them in proportion to their parts of
    its logarithm. What the level was before the first fitted date belongs to the source `initial`.
    """

    def __init__(self, panel: Panel, name: str, measure: Measure, lags: int) -> None:
        self._measure, self._rows = measure, len(panel.data) - lags
        self._converter = UnitConverter(panel, name, measure.unit, back=self._rows)
        self._levels = UnitConverter(panel, name, "level", back=self._rows + measure.lag)

    def convert(
        self,
        data: Float[np.ndarray, "draw date series"],
        parts: Float[np.ndarray, "draw time source"],
        initial: int,
    ) -> Float[np.ndarray, "draw time source"]:
        """The sources in the unit, from those in the model's units. `initial` is the position of that source."""
        measure, converter, none = self._measure, self._converter, data[:, :0]
        if converter.compounded:
            # The model's sums are rates of change, and the logarithm of the level sums log(1 + rate).
            rates = converter.base(data, none)[:, -self._rows :]
            parts = parts.cumsum(axis=1) * _ratio(_logarithm(1 + rates), rates)[..., None]
            measure = measure._replace(sums=1)
        parts, total = measure.of(parts), self._total(data)
        parts[..., initial] += total - parts.sum(axis=2)
        if converter.lag:
            parts *= _ratio(100 * np.expm1(total / 100), total)[..., None]
        return np.where(np.isnan(total)[..., None], np.nan, parts)

    def _total(self, data: Float[np.ndarray, "draw date series"]) -> Float[np.ndarray, "draw time"]:
        """What the sources must sum to before any compounding."""
        levels, lag = self._levels.whole_path(data, data[:, :0]), self._measure.lag
        base = _logarithm(levels) if self._levels.logged or self._levels.compounded else levels
        return self._measure.factor * (base[:, lag:] - base[:, :-lag] if lag else base)[:, -self._rows :]


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The ratio of two quantities that vanish together, and whose ratio then tends to 1."""
    return np.divide(top, bottom, out=np.ones_like(top), where=np.abs(bottom) > 1e-8)
