"""Scoring in reporting units, whatever transformations a model has.

Given a draw and its future variances, every scored quantity is Gaussian, or a multiple of the exponential of a
Gaussian less a constant. So models forecast that Gaussian, and a `Link` carries their scores over.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jvar.data.panel import Panel
from jvar.forecasting.units import GROWTH, UnitConverter


class Link(NamedTuple):
    """A reported value y from its Gaussian g: y = g, or for a `logged` series y = `scale` exp(g) - `offset`."""

    logged: Bool[np.ndarray, " series"]
    scale: Float[np.ndarray, " series"]
    offset: Float[np.ndarray, " series"]

    def gaussian(self, reported: Float[np.ndarray, "... series"]) -> np.ndarray:
        """g."""
        return np.where(
            self.logged, np.log(np.where(self.logged, reported + self.offset, 1) / self.scale), reported
        )

    @np.errstate(over="ignore")
    def slope(self, gaussian: Float[np.ndarray, "... series"]) -> np.ndarray:
        """dy/dg."""
        return self.scale * np.exp(np.where(self.logged, gaussian, 0))

    def reported(self, gaussian: Float[np.ndarray, "... series"]) -> np.ndarray:
        """y."""
        return np.where(self.logged, self.slope(gaussian) - self.offset, gaussian)


@dataclass(frozen=True, eq=False)
class Reporting:
    """The `levels` of the scored series up to an origin, one model's `transforms` of them, and their `units`."""

    levels: pd.DataFrame
    transforms: dict[str, str]
    units: dict[str, str]

    @property
    def link(self) -> Link:
        units = self.units.items()
        logged = np.array(
            [unit != "model" and self.transforms[name].startswith("log") for name, unit in units]
        )
        growth = np.array([unit in GROWTH for unit in self.units.values()])
        return Link(logged, np.where(growth, 100.0, 1.0), np.where(growth, 100.0, 0.0))


class Measures:
    """The Gaussian quantities behind some scored series, on the `steps` dates after a model's `data`.

    Attributes:
        filter: The weight of the model's value of each age in the quantity.
    """

    def __init__(self, reporting: Reporting, names: list[str], data: pd.DataFrame, steps: int) -> None:
        panel = Panel(data, reporting.levels.loc[: data.index[-1]], reporting.transforms)
        self._converters = [UnitConverter(panel, name, reporting.units[name]) for name in names]
        self.filter: Float[np.ndarray, "age chosen"] = np.zeros((steps, len(names)))
        for column, converter in enumerate(self._converters):
            base = np.eye(1, converter.past + steps, converter.past)
            for _ in range(converter.order):
                base = np.cumsum(base, axis=1)
            self.filter[:, column] = _from_base(converter, base)[0]

    def mean(
        self, data: Float[np.ndarray, "draw date series"], future: Float[np.ndarray, "draw step series"]
    ) -> Float[np.ndarray, "draw step chosen"]:
        """The quantities, if the model's series take the values `future`."""
        return np.stack([_from_base(one, one.base(data, future)) for one in self._converters], axis=2)


def _from_base(converter: UnitConverter, base: Float[np.ndarray, "path past+step"]) -> np.ndarray:
    lag, future = converter.lag or int(converter.change), base[:, converter.past :]
    return converter.power * (future - base[:, converter.past - lag : -lag]) if lag else future


def scorable_units(transform: str) -> tuple[str, ...]:
    """The units in which a series with this transformation has such a predictive density."""
    if transform == "pctdiff":
        return ("model",)
    return (
        ("model", "level", "annualized", "yoy")
        if transform.startswith("log")
        else ("model", "level", "change")
    )
