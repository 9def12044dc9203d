"""Responses as those of a level, a change or a growth rate.

A response is a difference between two paths. In logarithms it does not depend on where the paths are, so every
unit is a linear filter of the model's own response: sums that undo its differences, then any new difference.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.forecasting.units import UnitChoice, UnitConverter, named_units
from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of, series_names
from jvar.settings import SettingError, setting

Cumulative = bool | str | Sequence[str]
"""All series, none, or those named."""

LABELS = "measures"
"""The attribute in which a result in the model's units says what its series measure, as JSON so that files take it."""

# The VAR is linear in the shadow of a series with a lower bound, and not in the series.
_SHADOW = "shadow"

# What each transformation measures, and then what its sums over horizons measure.
_LADDERS = {
    "level": ("level",),
    "diff": ("change", "level"),
    "diff2": ("second difference", "change", "level"),
    "log": ("log level",),
    "logdiff": ("log change", "log level"),
    "logdiff2": ("second log difference", "log change", "log level"),
    "pctdiff": ("change in growth rate", "growth rate"),
}
_OF_LOGS = {
    "level": "% of level",
    "change": "% change",
    "annualized": "% points, annualized",
    "yoy": "% points, year on year",
}
_SUMS = {low: high for ladder in _LADDERS.values() for low, high in pairwise(ladder)}
_SUMS[_OF_LOGS["change"]] = _OF_LOGS["level"]
# A share has no units: it needs the name of what varies.
_VARYING = {
    _OF_LOGS["level"]: "log level",
    _OF_LOGS["change"]: "log change",
    _OF_LOGS["annualized"]: "annualized growth",
    _OF_LOGS["yoy"]: "year-on-year growth",
}


class Measure(NamedTuple):
    """One series in one unit: `factor` times the difference over `lag` steps of the response summed `sums` times.

    A `lag` of 0 takes no difference. `label` is empty if the fit does not know what the series measures.
    """

    unit: str = "model"
    sums: int = 0
    lag: int = 0
    factor: float = 1.0
    label: str = ""

    @property
    def cumulated(self) -> bool:
        """Whether this is the plain sum that `cumulative` asks for."""
        return self.unit == "model" and self.sums > 0

    @property
    def net_sums(self) -> int:
        """The sums that the difference does not undo."""
        return self.sums - (self.lag > 0)

    def of(self, responses: Float[np.ndarray, "draw step *rest"]) -> Float[np.ndarray, "draw step *rest"]:
        """The model's responses, which are zero before the first step, in this unit."""
        # A difference over one step cancels a sum exactly.
        cancelled = self.lag == 1 and self.sums > 0
        for _ in range(self.sums - cancelled):
            responses = responses.cumsum(axis=1)
        values = self.factor * responses
        if self.lag and not cancelled:
            values[:, self.lag :] -= self.factor * responses[:, : -self.lag]
        return values

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """By how much the filter multiplies the spectrum, at frequencies in radians."""
        difference = (2 * np.sin(self.lag * frequencies / 2)) ** 2 if self.lag else 1.0
        return self.factor**2 * difference / (2 * np.sin(frequencies / 2)) ** (2 * self.sums)


class Measures(Mapping[str, Measure]):
    """The measure of each series of a fit, from the arguments `units` and `cumulative`.

    A series is checked when it is first asked for, so one word for all series need suit only those in use.
    """

    def __init__(self, fit: Fit, units: UnitChoice = None, cumulative: Cumulative = False) -> None:
        self._panel, self._names = panel_of(fit), series_names(fit)
        self._units, self._summed = (
            named_units(self._panel, units, "units"),
            cumulated_names(fit, cumulative),
        )
        self._bounded = fit.model.lower_bound or {}
        self._known: dict[str, Measure] = {}

    def __getitem__(self, name: str) -> Measure:
        if name not in self._known:
            self._known[name] = self._measure(name)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def checked(self, names: Sequence[str]) -> Self:
        """These measures, once they are known to suit these series."""
        self._known |= {name: self[name] for name in names}
        return self

    def convert(
        self, names: Sequence[str], responses: Float[np.ndarray, "draw step series source"]
    ) -> Float[np.ndarray, "draw step series source"]:
        """The responses of these series in their units, in place."""
        for row, name in enumerate(names):
            if (measure := self[name]).unit != "model" or measure.sums:
                responses[:, :, row] = measure.of(responses[:, :, row])
        return responses

    def mark(self, result: xr.DataArray, *, shares: bool = False) -> xr.DataArray:
        """The result with a record of what each series measures, as far as the fit knows, for `labels_of`.

        In the model's units it is no coordinate, which would become a column of `to_dataframe`, and would keep a
        result from merging with its cumulated twin.
        """
        measures = {name: self[name] for name in result.get_index("series")}
        if any(summed := [measure.cumulated for measure in measures.values()]):
            result = result.assign_coords(cumulated=("series", summed))
        labels = [measure.label for measure in measures.values()]
        labels = [_VARYING.get(label, label) for label in labels] if shares else labels
        labels = [
            f"{_SHADOW} {label}".strip() if name in self._bounded else label
            for name, label in zip(measures, labels, strict=True)
        ]
        if any(measure.unit != "model" for measure in measures.values()):
            units = {name: measure.unit for name, measure in measures.items()}
            return result.assign_coords(units=("series", labels)).assign_attrs(units=units)
        if any(labels):
            return result.assign_attrs({LABELS: json.dumps(dict(zip(measures, labels, strict=True)))})
        return result

    def _measure(self, name: str) -> Measure:
        unit, summed = self._units.get(name, "model"), name in self._summed
        if unit == "model":
            label = _LADDERS[self._panel.transforms[name]][0] if self._panel.transforms else ""
            return Measure(sums=int(summed), label=summed_label(label) if summed else label)
        if summed:
            raise SettingError(
                "cumulative",
                f'{name} has both "{unit}" units and {setting("cumulative")}, and the units already make the sums '
                f"that they need; leave {name} out of one.",
            )
        converter = UnitConverter(self._panel, name, unit)
        lag = converter.lag or int(unit == "change")
        if converter.logged or converter.compounded:
            sums = converter.order + converter.compounded
            return Measure(unit, sums, lag, 100.0 * converter.power, _OF_LOGS[unit])
        if converter.lag:
            raise SettingError(
                "units",
                f"{name} is not in logarithms, so what a shock does to its growth depends on its level. Give it "
                f'"level" or "change" units, as in {setting("units", {name: "level"})}, or fit its logarithm.',
            )
        return Measure(unit, converter.order, lag, 1.0, unit)


def labels_of(result: xr.DataArray) -> list[str]:
    """What each series of a result measures, or empty text where it does not say."""
    if "units" in result.coords:
        return np.broadcast_to(result["units"], result.sizes["series"]).tolist()
    recorded = json.loads(result.attrs.get(LABELS, "{}"))
    return [recorded.get(name, "") for name in result.get_index("series")]


def summed_label(label: str) -> str:
    """What the sum over horizons of a response measures, given what the response does."""
    return label and _SUMS.get(label, f"sum of {label}")


def cumulated_names(fit: Fit, cumulative: Cumulative) -> list[str]:
    """The series that a `cumulative` argument means."""
    if isinstance(cumulative, bool | np.bool_):
        return series_names(fit) if cumulative else []
    if not hasattr(cumulative, "__len__"):
        raise SettingError(
            "cumulative", f"cumulative must be True, False or names of series, not {cumulative!r}."
        )
    return select_series(fit, cumulative)[0] if len(cumulative) else []
