"""Each model's transformations in a backtest, and the units in which all can be scored."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jvar.data.names import select_names
from jvar.data.panel import Panel
from jvar.data.transforms import Transforms, by_series, checked_transforms
from jvar.evaluation.measures import scorable_units
from jvar.forecasting.units import UnitChoice, named_units
from jvar.settings import SettingError, setting

TransformsByModel = Transforms | Mapping[str, Transforms]
"""As in `fit`. A key that names a model holds that model's own, which replace the others where they differ."""


def transforms_by_model(
    transforms: Any, columns: Mapping[str, list[str]], levels: pd.DataFrame
) -> dict[str, dict[str, str]]:
    """The name of the transformation of each series of each model. A key that could name either names a series."""
    known, own = list(levels.columns), {}
    if isinstance(transforms, Mapping):
        for key, value in transforms.items():
            if isinstance(value, Mapping | pd.Series) or (key in columns and key not in known):
                own[select_names(list(columns), [key], "models")[0][0]] = by_series(value, known)
        transforms = {key: value for key, value in transforms.items() if key not in own}
    shared = {} if transforms is None else by_series(transforms, known)
    return {
        model: checked_transforms(shared | own.get(model, {}), levels, used)
        for model, used in columns.items()
    }


def scoring_units(
    panel: Panel, units: UnitChoice, series: list[str], transforms: Mapping[str, Mapping[str, str]]
) -> dict[str, str]:
    """The units of each scored series, if every model has a predictive density in them."""
    stated = named_units(panel, units, "units")
    shown = {name: stated.get(name, "model") for name in series}
    for name, unit in shown.items():
        models = {own[name]: model for model, own in reversed(list(transforms.items()))}
        if unit != "model" and panel.levels is None:
            raise SettingError(
                "units",
                f'{name} cannot be scored in "{unit}" units, because the backtest does not know its levels; give '
                f"the levels with {setting('transforms')} ({setting('transforms', 'level')} leaves them as they are).",
            )
        if unit == "model" and len(models) > 1:
            differing = " and ".join(f'"{transform}" in {model!r}' for transform, model in models.items())
            raise SettingError(
                "units",
                f"{name} has the transformations {differing}, whose scores cannot be compared; score it in common "
                f"units, such as {setting('units', {name: 'level'})}.",
            )
        for transform, model in models.items():
            if unit not in (allowed := scorable_units(transform)):
                other = {"level": "diff", "change": "diff"}.get(unit, "logdiff")
                raise SettingError(
                    "units",
                    f'{name} cannot be scored in "{unit}" units, in which the model {model!r} has no density in '
                    f'closed form, since it transforms {name} by "{transform}"; choose among the units '
                    f'{", ".join(allowed)}, or give that model another transformation, such as "{other}".',
                )
    return shown
