"""What a backtest asks of models with lower bounds."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr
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


def bounds_met(
    models: Models, series: list[str], actual: Float[np.ndarray, "origin horizon series"]
) -> xr.Dataset:
    """`at_bound`: a model's bound where the outcome is at or under it, and else NaN. Without bounds, nothing.

    Its series have a dimension of their own, since a result's joint scores keep those that `sel` leaves out.
    """
    names = [name for name in series if any(name in _bounds(model) for model in models.values())]
    if not names:
        return xr.Dataset()
    bounds = np.array([[_bounds(model).get(name, np.nan) for name in names] for model in models.values()])
    bounds, values = bounds[:, None, None], actual[..., [series.index(name) for name in names]]
    met = ("model", "origin", "horizon", "bounded"), np.where(values <= bounds, bounds, np.nan)
    return xr.Dataset({"at_bound": met}, coords={"bounded": names})


def unlike_series(result: xr.Dataset) -> list[str]:
    """The series of which an outcome has a probability under one model, and under another a density or another event's.

    `result` is a backtest's, or what `bounds_met` gives before it has run.
    """
    if "at_bound" not in result:
        return []
    events = result["at_bound"].fillna(-np.inf).where(result.get("failure", "") == "")
    differ = events.max("model") > events.min("model")
    return [name for name in result.indexes["bounded"] if differ.sel(bounded=name).any()]


def unlike_text(unlike: list[str]) -> str:
    """Why the log scores of some `unlike_series` say nothing of which model is better, and what does."""
    return (
        f"The models do not share a lower bound on {listing(unlike)}. Where an outcome is at or under it, a model with "
        "the bound scores a probability, and one without a density, so those log scores and the joint ones cannot be "
        "compared or pooled. Compare the CRPS or the errors, keep only models with the same bound, or name other "
        f"series with {setting('series')}."
    )


def _bounds(model: VAR | Benchmark) -> LowerBounds:
    return (model.lower_bound or {}) if isinstance(model, VAR) else {}
