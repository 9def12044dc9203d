"""Mean scores beside a benchmark's, with tests of equal accuracy."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import listing
from jvar.evaluation.bounded import unlike_series
from jvar.evaluation.result import choose_benchmark, require_result, working_models

JOINT = "(joint)"


class _Test(NamedTuple):
    """Tests against the model `base`, of losses summed within `groups` of origins."""

    base: int
    horizon: int
    groups: np.ndarray


def compare(result: xr.Dataset, benchmark: str | None = None) -> pd.DataFrame:
    """A table of a backtest by series, horizon and model, relative to a benchmark: by default the first model.

    The series "(joint)" holds the joint log score. Means are over the `origins` at which every model has
    a score, so that no model gains by failing. A positive `log_score_gain`, and a `crps_ratio` or
    `rmse_ratio` below one, beat the benchmark. The columns that end in `_p` are two-sided p-values of
    Diebold-Mariano tests, `log_score_mcse` is the Monte Carlo error of the mean log score, and
    `coverage_90` is the share of outcomes within the central 90% interval. A backtest with `units` has them
    in the first column. On vintages, the origins that forecast the same period count as one in the tests.
    Where a lower bound makes a model score another event than the benchmark, its gain and p-value are NaN.

    Args:
        result: What `jvar.backtest` returned.
        benchmark: The model that the others are measured against; by default the first.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> table = jvar.compare(result, benchmark="walk")[["log_score_gain", "rmse_ratio"]]
    """
    require_result(result)
    benchmark, models = choose_benchmark(result, benchmark), working_models(result)
    if idle := [name for name in result.indexes["model"] if name not in models]:
        warnings.warn(f"Left out {listing(idle)}, of which every window failed.", stacklevel=2)
    result = result.sel(model=models).transpose("series", "horizon", "model", "origin", ...)
    base, horizons = models.index(benchmark), result.indexes["horizon"]
    values = {str(name): variable.to_numpy() for name, variable in result.data_vars.items()}
    joint, marginal, groups = [], [], _groups(result)
    for step, horizon in enumerate(horizons):
        scores = values["joint_log_score"][step], values["joint_log_score_mcse"][step]
        slowest = groups[groups[:, step].max(axis=1).argmin(), step]
        joint.append(pd.DataFrame(_log_score_columns(*scores, _Test(base, horizon, slowest))))
    for cell in np.ndindex(values["log_score"].shape[:2]):
        scores, test = values["log_score"][cell], _Test(base, horizons[cell[1]], groups[cell])
        columns = _log_score_columns(scores, values["log_score_mcse"][cell], test)
        common = _common(scores)
        columns |= _loss_columns("crps", values["crps"][cell], 1, common, test)
        columns |= _loss_columns("rmse", values["error"][cell], 2, common, test)
        for place, level in enumerate(result.indexes["interval"]):
            columns[f"coverage_{100 * level:g}"] = _mean(values["covered"][cell][..., place], common)
        marginal.append(pd.DataFrame(columns))
    labels = [[JOINT, *result.indexes["series"]], horizons, models]
    # Levels in the order of the rows let pandas select from them without sorting.
    codes = np.indices([len(level) for level in labels]).reshape(3, -1)
    index = pd.MultiIndex(levels=labels, codes=list(codes), names=["series", "horizon", "model"])
    table = pd.concat(joint + marginal).set_axis(index, axis=0)
    if "at_bound" in result:
        _blank_unlike_gains(table, result, benchmark)
    if "units" in result.coords:
        table.insert(0, "units", index.get_level_values("series").map(result["units"].to_series()))
    return table


def diebold_mariano(difference: np.ndarray, horizon: int) -> float:
    """The two-sided p-value of a zero mean in differences of loss by origin, with NaN where there is none.

    Forecasts of h steps overlap, so the variance counts h - 1 autocovariances; with Bartlett's weights if
    it would otherwise not be positive. The small-sample correction is Harvey, Leybourne and Newbold's (1997).
    """
    from scipy.special import stdtr

    seen = ~np.isnan(difference)
    count = int(seen.sum())
    if count <= 2 * horizon or not np.ptp(difference[seen]):
        return np.nan
    mean = difference[seen].mean()
    centred, lags = np.where(seen, difference - mean, 0.0), np.arange(horizon)
    terms = np.array([centred[lag:] @ centred[: len(centred) - lag] * (2 if lag else 1) for lag in lags])
    variance = (terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)) / count**2
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    return float(2 * stdtr(count - 1, -abs(mean) * np.sqrt(correction / variance)))


def _blank_unlike_gains(table: pd.DataFrame, result: xr.Dataset, benchmark: str) -> None:
    """Empty the gain in log score, and its test, where a model scores another event than the benchmark."""
    scored = {JOINT, *result.indexes["series"]}
    for horizon, model in product(result.indexes["horizon"], result.indexes["model"].drop(benchmark)):
        if unlike := unlike_series(result.sel(model=[benchmark, model], horizon=horizon)):
            rows = [(name, horizon, model) for name in (JOINT, *unlike) if name in scored]
            table.loc[rows, ["log_score_gain", "log_score_p"]] = np.nan


def _log_score_columns(scores: np.ndarray, mcse: np.ndarray, test: _Test) -> dict[str, np.ndarray]:
    common = _common(scores)
    mean = _mean(scores, common)
    return {
        "origins": np.full(len(scores), common.sum()),
        "log_score": mean,
        "log_score_mcse": np.sqrt(_mean(mcse**2, common) / max(common.sum(), 1)),
        "log_score_gain": mean - mean[test.base],
        "log_score_p": _tests(scores, common, test),
    }


def _loss_columns(
    name: str, values: np.ndarray, power: int, common: np.ndarray, test: _Test
) -> dict[str, np.ndarray]:
    mean = _mean(values**power, common) ** (1 / power)
    tests = _tests(values**power, common, test)
    return {name: mean, f"{name}_ratio": mean / mean[test.base], f"{name}_p": tests}


def _common(scores: np.ndarray) -> np.ndarray:
    """The origins at which every model has a score."""
    return np.isnan(scores).sum(axis=0) == 0


def _mean(values: np.ndarray, common: np.ndarray) -> np.ndarray:
    return values[:, common].mean(axis=1) if common.any() else np.full(len(values), np.nan)


def _tests(losses: np.ndarray, common: np.ndarray, test: _Test) -> np.ndarray:
    seen = np.bincount(test.groups, common) > 0
    sums = (np.bincount(test.groups, np.where(common, own - losses[test.base], 0)) for own in losses)
    return np.array([diebold_mariano(np.where(seen, own, np.nan), test.horizon) for own in sums])


def _groups(result: xr.Dataset) -> np.ndarray:
    """By series, horizon and origin, a number that the origins share which forecast the same period."""
    if "target" not in result.coords:
        return np.broadcast_to(np.arange(result.sizes["origin"]), result["log_score"][:, :, 0].shape)
    targets = result["target"].transpose("series", "horizon", "origin").to_numpy()
    return np.apply_along_axis(lambda own: np.unique(own, return_inverse=True)[1], 2, targets)
