"""What a backtest asks of models with lower bounds."""

from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.evaluation.benchmarks import Benchmark
from jvar.model import VAR
from jvar.sampling.lower_bounds import LowerBounds, require_levels
from jvar.settings import SettingError, setting

Models = Mapping[str, VAR | Benchmark]


def require_scorable(
    models: Models,
    transforms: Mapping[str, Mapping[str, str]],
    units: Mapping[str, str],
    aggregated: Collection[str],
) -> None:
    """Refuse bounded series that are not in levels, in a model or in the scores."""
    for name, model in models.items():
        require_levels(_bounds(model), transforms[name], aggregated)
        for series in (
            series for series in _bounds(model) if units.get(series, "level") not in ("model", "level")
        ):
            raise SettingError(
                "units",
                f'{series} cannot be scored in "{units[series]}" units, in which the model {name!r} has no density in '
                f"closed form, since it has a lower bound; use {setting('units', {series: 'level'})}.",
            )


def unlike_series(
    models: Models, series: list[str], actual: Float[np.ndarray, "origin horizon series"]
) -> list[str]:
    """The series of which an outcome has a probability under one model, and under another a density or another event's."""
    unlike = []
    for name, values in zip(series, np.moveaxis(actual, 2, 0), strict=True):
        bounds = {_bounds(model).get(name, -np.inf) for model in models.values()}
        if len(bounds) > 1 and (values <= max(bounds)).any():
            unlike.append(name)
    return unlike


def unlike_scores(
    models: Models, series: list[str], actual: Float[np.ndarray, "origin horizon series"]
) -> list[str]:
    """A warning of any `unlike_series`."""
    if not (unlike := unlike_series(models, series, actual)):
        return []
    text = (
        f"The models do not share a lower bound on {listing(unlike)}. Where an outcome is at or under it, a model with "
        "the bound scores a probability, and one without a density, so those log scores and the joint ones cannot be "
        f"compared or pooled. Compare the CRPS or the errors, or leave {listing(unlike)} out of {setting('series')}."
    )
    return [text]


def _bounds(model: VAR | Benchmark) -> LowerBounds:
    return (model.lower_bound or {}) if isinstance(model, VAR) else {}
