"""Tables of simulated paths: quantiles, a scenario beside its baseline, and the probabilities of events."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import span
from jvar.data.names import select_names
from jvar.forecasting.shock_sizes import with_shocks
from jvar.forecasting.units import UNITS, units_of
from jvar.results.batches import SeriesChoice
from jvar.results.monte_carlo import QuantileNoise, difference_error, quantile_noise, standard_error
from jvar.settings import SettingError, require_choice, require_number, setting

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
MCSE = " mcse"
"""What follows a column's name in the name of the column of its Monte Carlo errors."""

_DIMS = ("chain", "draw", "time", "series")


def checked_paths(paths: Any, series: SeriesChoice = None) -> xr.DataArray:
    """The chosen series of a forecast, with any dimension that a selection dropped put back."""
    if not (
        isinstance(paths, xr.DataArray)
        and set(paths.dims) <= set(_DIMS) <= {*paths.dims, *paths.coords}
        and {"time", "series"} <= set(paths.coords)
    ):
        raise ValueError(
            "This needs the paths that jvar.forecast returned, with the dimensions (chain, draw, time, series)."
        )
    for dim in _DIMS:
        if dim not in paths.dims:
            paths = paths.expand_dims({dim: pd.Index(paths[dim].to_numpy().reshape(1))})
    if series is not None:
        paths = paths.isel(series=select_names(list(units_of(paths)), series, "series of the forecast")[1])
    return paths.transpose(*_DIMS)


def comparable(scenario: Any, baseline: Any, series: SeriesChoice) -> tuple[xr.DataArray, xr.DataArray]:
    """The chosen series of two forecasts, which must have the same dates and units."""
    scenario = checked_paths(scenario, series)
    baseline = checked_paths(baseline, list(units_of(scenario)))
    if not scenario.indexes["time"].equals(baseline.indexes["time"]):
        raise ValueError(
            f"The scenario runs from {span(scenario.indexes['time'])} and the baseline from "
            f"{span(baseline.indexes['time'])}; forecast both over the same dates."
        )
    for (name, unit), other in zip(units_of(scenario).items(), units_of(baseline).values(), strict=True):
        if unit != other:
            raise ValueError(
                f'{name} is in "{unit}" units in the scenario and in "{other}" units in the baseline; '
                f"forecast both with the same {setting('units')}."
            )
    if scenario.attrs.get("shadow", False) != baseline.attrs.get("shadow", False):
        raise ValueError(
            "Only one of the scenario and the baseline goes under its lower bounds; forecast both with the same "
            f"{setting('shadow')}."
        )
    if scenario.name == baseline.name and ("source_draw" in scenario.coords) != (
        "source_draw" in baseline.coords
    ):
        warnings.warn(
            "Only one of the scenario and the baseline has its draws reweighted by a scheme of identification, so "
            f"their difference is not the effect of the shocks alone; give both the same {setting('identify')}.",
            stacklevel=3,
        )
    return scenario, baseline


def stacked(paths: xr.DataArray, name: str) -> Float[np.ndarray, "path time"]:
    """One series' paths from all chains."""
    return paths.sel(series=name).to_numpy().reshape(-1, paths.sizes["time"])


def path_noise(paths: xr.DataArray, name: str, shares: Sequence[float]) -> QuantileNoise:
    """The Monte Carlo noise in one series' quantiles, date by date."""
    labels = paths.get_index("draw")
    draws = (labels // paths.attrs["paths"]).nunique() if "paths" in paths.attrs else len(labels)
    values = paths.sel(series=name).transpose("time", "chain", "draw").to_numpy()
    return quantile_noise(values, shares, paths.sizes["chain"] * draws)


def named_quantiles(quantiles: Sequence[float]) -> tuple[list[float], list[str]]:
    """The checked shares, and the names of their columns."""
    shares = np.atleast_1d(quantiles).tolist()
    for share in shares:
        require_number("quantiles", share, below=1, subject="Each of quantiles, a share such as 0.05,")
    if not shares or len(set(shares)) < len(shares):
        raise SettingError("quantiles", f"Give at least one quantile, and none twice, not {shares}.")
    return shares, [f"{100 * share:.10g}%" for share in shares]


def quantile_table(
    paths: xr.DataArray,
    quantiles: Sequence[float] = QUANTILES,
    *,
    series: SeriesChoice = None,
    mcse: bool = False,
) -> pd.DataFrame:
    """A row for each series and date, with the `units` and a column for each quantile, such as `5%`.

    Args:
        paths: What `jvar.forecast` returned.
        quantiles: Shares between 0 and 1.
        series: The series to return; by default all.
        mcse: Add the Monte Carlo error of each number, in columns such as `5% mcse`: its standard deviation
            if the fit and the forecast were repeated with other seeds. It allows for autocorrelation, for
            several paths of one draw, and for chains that disagree, provided that the draws are in their
            order. It cannot see what no chain has visited. It is NaN with fewer than ten posterior draws,
            or fewer than five paths beyond the quantile.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> list(jvar.quantile_table(jvar.forecast(fit, 4, paths=50), [0.1, 0.9], mcse=True))
        ['units', '10%', '90%', '10% mcse', '90% mcse']
    """
    paths = checked_paths(paths, series)
    shares, columns = named_quantiles(quantiles)
    units, dates = units_of(paths), paths.indexes["time"]
    table = pd.DataFrame(
        np.vstack([np.quantile(stacked(paths, name), shares, axis=0).T for name in units]),
        index=pd.MultiIndex.from_product([list(units), dates], names=["series", "time"]),
        columns=pd.Index(columns),
    )
    if mcse:
        errors = [standard_error(path_noise(paths, name, shares)) for name in units]
        table[list(table.columns + MCSE)] = np.vstack(errors)
    table.insert(0, "units", np.repeat([UNITS[unit] for unit in units.values()], len(dates)))
    return with_shocks(table, paths, column=False)


def scenario_table(
    scenario: xr.DataArray,
    baseline: xr.DataArray,
    quantiles: Sequence[float] = (0.05, 0.95),
    *,
    series: SeriesChoice = None,
    mcse: bool = False,
) -> pd.DataFrame:
    """By series and date: the medians `baseline` and `scenario`, their `difference`, the scenario's quantiles.

    For a forecast under conditions, `attrs["shocks"]` says in a sentence which shocks moved and how far. If they
    were chosen with `identify`, the column `shocks` says so for each date, as `jvar.scenario_shocks` does.

    Args:
        scenario: A forecast under conditions, or the paths of a tilt.
        baseline: The forecast to compare it with, on the same dates and in the same units.
        quantiles: Shares between 0 and 1.
        series: The series to return; by default all.
        mcse: Add the Monte Carlo error of each number, as in `quantile_table`. That of the `difference`
            leaves out the noise that the two forecasts share. For tilted paths it counts the unequal
            weights but takes them as given, so it overstates the error of what the tilt pins down.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> baseline = jvar.forecast(fit, 4)
        >>> scenario = jvar.forecast(fit, 4, conditions={"y1": {"1980Q2": 1.0}})
        >>> list(jvar.scenario_table(scenario, baseline))
        ['units', 'baseline', 'scenario', 'difference', '5%', '95%']
    """
    scenario, baseline = comparable(scenario, baseline, series)
    table = quantile_table(scenario, quantiles, mcse=mcse)
    before, after = (quantile_table(paths, [0.5])["50%"].to_numpy() for paths in (baseline, scenario))
    table.insert(1, "baseline", before)
    table.insert(2, "scenario", after)
    table.insert(3, "difference", after - before)
    if mcse:
        errors = np.vstack([_median_errors(scenario, baseline, name) for name in units_of(scenario)])
        start = len(table.columns) - np.size(quantiles)
        for place, name in enumerate(["baseline", "scenario", "difference"]):
            table.insert(start + place, name + MCSE, errors[:, place])
    return with_shocks(table, scenario)


def _median_errors(scenario: xr.DataArray, baseline: xr.DataArray, name: str) -> Float[np.ndarray, "time 3"]:
    """The Monte Carlo errors of the baseline's median, of the scenario's, and of their difference."""
    before, after = (path_noise(paths, name, [0.5]) for paths in (baseline, scenario))
    return np.hstack([standard_error(before), standard_error(after), difference_error(after, before)])


def probability(
    paths: xr.DataArray,
    *,
    above: Mapping[str, float] | None = None,
    below: Mapping[str, float] | None = None,
    when: str = "at",
) -> pd.Series:
    """By date, the share of paths in which all the named series are strictly `above` and `below` their bounds.

    The share is NaN where a path that it depends on is undefined. A value that equals its bound but for
    rounding, as a condition does, is neither above nor below it.

    Args:
        paths: What `jvar.forecast` returned.
        above: Lower bounds by series, in the units of `paths`.
        below: Upper bounds, likewise.
        when: "at" that date, "by" it (at least once so far), or "throughout" (on every date so far).

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.probability(jvar.forecast(fit, 4), below={"y1": 0}, when="by").is_monotonic_increasing
        True
    """
    paths = checked_paths(paths)
    require_choice("when", when, ("at", "by", "throughout"))
    events = [*_events(paths, above, "above", np.greater), *_events(paths, below, "below", np.less)]
    if not events:
        raise ValueError('Name the event with above= or below=, such as below={"GDP": 0}.')
    event = np.min(events, axis=0)
    if when != "at":
        event = (np.maximum if when == "by" else np.minimum).accumulate(event, axis=1)
    return pd.Series(event.mean(axis=0), index=paths.indexes["time"], name="probability")


def _events(paths: xr.DataArray, bounds: Any, side: str, compare: np.ufunc) -> list[np.ndarray]:
    """For each bound, 1 where a path is beyond it, 0 where it is not, and NaN where it is undefined."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f'{side} must map series to bounds, such as {{"GDP": 0}}, not {bounds!r}.')
    events = []
    for name, bound in (bounds or {}).items():
        require_number(side, bound, above=-math.inf, subject=f"The bound on {name}")
        values = stacked(checked_paths(paths, str(name)), str(name))
        beyond = compare(values, bound) & ~np.isclose(values, bound, rtol=1e-9, atol=1e-10)
        events.append(np.where(np.isnan(values), np.nan, beyond))
    return events
