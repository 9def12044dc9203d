"""What a user states of lower bounds, and which cells of the data they censor."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jvar.data.dates import span
from jvar.data.names import require_known
from jvar.data.panel import Panel
from jvar.settings import ByName, SettingError, require_choice, require_number, setting

LowerBounds = Mapping[str, float]
"""For a series, the value at or under which it is censored."""


def as_lower_bounds(stated: Any) -> LowerBounds | None:
    """What a user gave as `lower_bound`, checked and frozen. None if it names no series."""
    if stated is None:
        return None
    if not isinstance(stated, Mapping):
        raise SettingError(
            "lower_bound",
            f"lower_bound must give a number for a series, like {{'rate': 0.25}}, not {stated!r}.",
        )
    for name, bound in stated.items():
        require_number("lower_bound", bound, above=-math.inf, subject=f"The lower bound of {name}")
    return ByName({name: float(bound) for name, bound in stated.items()}) if stated else None


def floors(bounds: LowerBounds | None, series: Collection[str] | pd.Index) -> Float[np.ndarray, " series"]:
    """The bound of each of these series, and -inf where there is none."""
    return np.array([(bounds or {}).get(name, -np.inf) for name in series])


def censored_cells(bounds: LowerBounds | None, panel: Panel) -> Bool[np.ndarray, "date series"]:
    """The values that say only that the shadow is at or under its bound."""
    return panel.data.to_numpy() <= floors(bounds, panel.data.columns)


def without_cells(panel: Panel, cells: Bool[np.ndarray, "date series"]) -> Panel:
    """The panel with gaps in these cells, which must be of series in levels."""
    if not cells.any():
        return panel
    levels = panel.levels
    if levels is not None:
        levels = levels.mask(np.pad(cells, ((len(levels) - len(cells), 0), (0, 0))))
    return dataclasses.replace(panel, data=panel.data.mask(cells), levels=levels)


def shadow_panel(bounds: LowerBounds | None, panel: Panel) -> Panel:
    """What is known of the shadow series. Conversions of units fill its gaps from each draw."""
    return without_cells(panel, censored_cells(bounds, panel))


def require_shadow(bounds: LowerBounds | None, wanted: bool = True) -> None:
    """Refuse to give the shadow of a model that has none."""
    require_choice("shadow", wanted, (True, False))
    if wanted and not bounds:
        raise SettingError(
            "shadow",
            f"The model has no lower bound, and so no shadow; fit one with {setting('lower_bound', to='VAR')}.",
        )


def require_levels(
    bounds: LowerBounds | None, transforms: Mapping[str, str] | None, aggregated: Collection[str] | None
) -> None:
    """Refuse a bound on a series whose rows in the model are not the values that are bounded."""
    for name in bounds or {}:
        if (transform := (transforms or {}).get(name, "level")) != "level":
            raise SettingError(
                "lower_bound",
                f'{name} has a lower bound and is transformed by "{transform}", but a bound holds for the level. Fit '
                f"it as it is, with {setting('transforms', {name: 'level'})}.",
            )
        if name in (aggregated or ()):
            raise SettingError(
                "lower_bound",
                f"{name} has a lower bound and a lower frequency, so its values do not say which rows are at the "
                f"bound. Give it for every row and leave it out of {setting('aggregate')}, or drop the bound.",
            )


def require_censorable(bounds: LowerBounds | None, panel: Panel, lags: int) -> None:
    """Refuse bounds that do not suit these data."""
    require_known("lower_bound", bounds, list(panel.data.columns))
    require_levels(bounds, panel.transforms, panel.aggregate)
    for name, bound in (bounds or {}).items():
        values = panel.data.loc[:, name]
        if (above := int((values > bound).sum())) < lags + 3:
            raise SettingError(
                "lower_bound",
                f"{name} is above its lower bound of {bound:g} on only {above} dates from {span(values.index)}, too few "
                f"to learn its shadow from; its largest value is {values.max():g}. Check the bound's units, or "
                "choose a longer window.",
            )
