"""The Dataset that a backtest returns: building it, warning of its weak spots, and reading from it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label
from jvar.data.names import select_names
from jvar.evaluation.bounded import bounds_met, unlike_series, unlike_text
from jvar.evaluation.plan import Plan
from jvar.evaluation.real_time import RealTimePlan
from jvar.evaluation.tally import JOINT
from jvar.evaluation.window import Outcome
from jvar.forecasting.units import UNITS
from jvar.results.convergence import ESS_LIMIT
from jvar.results.model_json import call_text
from jvar.settings import SettingError, setting

_FEW_DRAWS = 10

_MARGINAL = (
    *("log_score", "crps", "error", "pit", "forecast", "forecast_sd"),
    *("log_score_mcse", "crps_mcse", "error_mcse", "pit_mcse", "supporting_draws"),
)
_DIMS = (
    dict.fromkeys(JOINT, ("horizon",))
    | dict.fromkeys(_MARGINAL, ("horizon", "series"))
    | {"ess": ("series",), "burn": ()}
)


def assemble(
    plan: Plan | RealTimePlan, outcomes: Mapping[str, list[Outcome]], intervals: list[float]
) -> xr.Dataset:
    """The scores of each model at all origins, with NaN where a window failed or a date lies beyond the data."""
    steps = np.arange(1, plan.settings.horizon + 1)
    sizes = {"horizon": len(steps), "series": len(plan.series)}
    lead = len(plan.models), len(plan.labels)
    arrays = {name: np.full((*lead, *(sizes[dim] for dim in dims)), np.nan) for name, dims in _DIMS.items()}
    for row, model in enumerate(plan.models):
        for column, outcome in enumerate(outcomes[model]):
            for name, values in outcome.scores.items():
                arrays[name][(row, column, *map(slice, values.shape))] = values
    failures = [[outcome.failure for outcome in outcomes[model]] for model in plan.models]
    result = xr.Dataset(
        {name: (("model", "origin", *dims), arrays[name]) for name, dims in _DIMS.items()},
        coords={
            "model": list(plan.models),
            "origin": plan.labels.rename("origin"),
            "horizon": steps,
            "series": plan.series,
            "interval": np.array(intervals, float),
        },
        attrs={"models": "\n".join(f"{name}: {call_text(model)}" for name, model in plan.models.items())},
    )
    if plan.units is not None:
        own = {model: [names[name] for name in plan.series] for model, names in plan.transforms.items()}
        result = result.assign_coords(
            units=("series", [UNITS[unit] for unit in plan.units.values()]),
            transformation=(("model", "series"), list(own.values())),
        )
    result.update(bounds_met(plan.models, plan.series, plan.outcomes))
    return plan.completed(result).assign(
        covered=(abs(result["pit"] - 0.5) <= result["interval"] / 2).where(result["pit"].notnull()),
        actual=(("origin", "horizon", "series"), plan.outcomes),
        failure=(("model", "origin"), np.array(failures)),
    )


def concerns(result: xr.Dataset) -> Iterator[str]:
    """What a user should know before trusting each model's scores."""
    origins = result.indexes["origin"]
    for model in result.indexes["model"]:
        own = result.sel(model=model)
        if len(failed := np.flatnonzero(own["failure"] != "")):
            yield (
                f"{model}: {len(failed)} of {len(origins)} windows failed, and `failure` holds the reasons. "
                f"The first, at the origin {label(origins[failed[0]])}: {own['failure'][failed[0]].item()}"
            )
        fewest = np.fmin(own["joint_supporting_draws"], own["supporting_draws"].min("series"))
        if len(thin := np.flatnonzero((np.asarray(fewest) < _FEW_DRAWS).any(axis=1))):
            yield (
                f"{model}: a few draws dominate a log score at {len(thin)} of {len(origins)} origins, first at "
                f"{label(origins[thin[0]])}; see `supporting_draws` and `joint_supporting_draws`. Such a score "
                "tends to be too low, by more than its Monte Carlo error says. "
                f"Raise {setting('draws')} or {setting('paths')}, or "
                "score fewer series."
            )
        if len(wild := np.flatnonzero(np.asarray(own["error_mcse"] > own["crps"]).any(axis=(1, 2)))):
            yield (
                f"{model}: a few explosive draws dominate the mean forecast at {len(wild)} of {len(origins)} origins, "
                f"first at {label(origins[wild[0]])}, so `error` and the RMSE mean little there. Compare by log score "
                "or CRPS, or use a tighter prior or a shorter horizon."
            )
        typical = own["ess"].to_pandas().median()
        if typical.min() < ESS_LIMIT:
            yield (
                f"{model}: the forecasts of {typical.idxmin()} rest on about {typical.min():.0f} effective draws "
                f"in a typical window, and should have {ESS_LIMIT}. "
                f"Raise {setting('burn')} and {setting('draws')}."
            )


def require_result(result: Any) -> None:
    """Refuse anything but a backtest's result, or a part of one that has kept its dimensions."""
    dims = {"model", "origin", "horizon", "series"}
    if not isinstance(result, xr.Dataset) or "log_score" not in result:
        raise ValueError(f"This needs the result of jvar.backtest, not {type(result).__name__}.")
    if absent := sorted(dims - set(result["log_score"].dims)):
        raise ValueError(f"The result has lost its dimension {absent[0]}; select with a list, as in [value].")
    if not result.indexes["origin"].is_monotonic_increasing:
        raise ValueError("The result's origins are out of order; sort them with result.sortby('origin').")


def at_horizon(result: xr.Dataset, horizon: int) -> xr.Dataset:
    """The result at one of its horizons."""
    require_result(result)
    if horizon not in (known := result.indexes["horizon"].tolist()):
        raise SettingError(
            "horizon",
            f"horizon must be one of the backtest's, {', '.join(map(str, known))}, not {horizon!r}.",
        )
    return result.sel(horizon=horizon)


def log_scores(result: xr.Dataset, horizon: int, series: str | None) -> pd.DataFrame:
    """The joint log scores, or those of one series, by origin and model. They are refused unless they compare."""
    result = at_horizon(result, horizon)
    if series is not None:
        if not isinstance(series, str):
            raise SettingError(
                "series", f"series must be one name, or None for the joint score, not {series!r}."
            )
        select_names(list(result.indexes["series"]), series, "series")
    if unlike := [name for name in unlike_series(result) if series in (None, name)]:
        raise ValueError(unlike_text(unlike))
    scores = result["joint_log_score"] if series is None else result["log_score"].sel(series=series)
    values = scores.transpose("origin", "model").to_numpy()
    return pd.DataFrame(values, index=result.indexes["origin"], columns=result.indexes["model"])


def working_models(result: xr.Dataset) -> list[str]:
    """The models that have a forecast at some origin."""
    return list(result.indexes["model"][(result["failure"] == "").any("origin").to_numpy()])


def choose_benchmark(result: xr.Dataset, benchmark: str | None) -> str:
    """The model that others are measured against: by default the first that has any forecasts."""
    models = working_models(result)
    return select_names(models, benchmark, "models that have forecasts")[0][0]
