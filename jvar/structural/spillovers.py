"""Diebold and Yilmaz's connectedness."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import Date, label
from jvar.results.batches import DrawChoice, SeriesChoice, batches, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, fitted_position, series_names
from jvar.results.memory import require_memory
from jvar.results.recursion import moving_average_rows
from jvar.settings import SettingError, require_choice, require_count, setting
from jvar.structural.generalized import generalized_impact
from jvar.structural.overflow import finite_or_nan, quiet_overflow, report_overflow

_DIMS = {
    "table": ("series", "shock"),
    "total": (),
    "to_others": ("series",),
    "from_others": ("series",),
    "net": ("series",),
}


def connectedness(
    fit: Fit,
    horizon: int = 10,
    *,
    at: Date | slice | Sequence[Date] | pd.Index | None = None,
    series: SeriesChoice = None,
    draws: DrawChoice = None,
    table: bool = True,
) -> xr.Dataset:
    """How much of each series' forecast error is due to the others, in percent (Diebold and Yilmaz 2012).

    `table` (chain, draw, series, shock) holds the generalised variance shares, with rows that sum to 100.
    Without its diagonal, `from_others` is a row's sum, `to_others` a column's, `net` is to less from, and
    `total` the mean of `from_others`. Quantiles over chain and draw give credible bands.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        horizon: The forecast errors are those of this many steps.
        at: A date, by default the last. "all", a list of dates or a slice of dates, ends included, gives a
            path with the dimension `time`, which moves with the stochastic volatility and any drift.
        series: Report only these. The measures are still those of the whole system.
        draws: The number of draws to use from each chain, or their positions.
        table: Whether to keep the table, which is the bulk of a path.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> band = jvar.connectedness(fit, horizon=8)["total"].quantile([0.05, 0.95])
    """
    fit = judged_draws(fit, draws)
    require_count("horizon", horizon)
    require_choice("table", table, (True, False))
    names, rows = select_series(fit, series)
    positions, is_path = _positions(fit, at)
    dates = fitted_dates(fit)[positions].rename("time")
    coords = {dim: fit.posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords |= {"time": dates, "series": names} | ({"shock": names} if table else {})
    dims = {name: ("chain", "draw", "time", *own) for name, own in _DIMS.items() if table or name != "table"}
    shapes = {name: [len(coords[dim]) for dim in own] for name, own in dims.items()}
    cure = (
        f"choose fewer with {setting('series')}, {setting('draws')} or {setting('at')}, "
        f"or pass {setting('table', False)}"
    )
    require_memory(8 * sum(map(math.prod, shapes.values())), "The connectedness", cure)
    values = {name: np.empty(shape) for name, shape in shapes.items()}
    _fill(values, fit, horizon, positions, rows)
    result = xr.Dataset({name: (dims[name], values[name]) for name in dims}, coords, {"horizon": horizon})
    report_overflow(result["total"])
    if is_path:
        return result.assign_attrs(at=f"{label(dates[0])} to {label(dates[-1])}")
    return result.isel(time=0, drop=True).assign_attrs(at=label(dates[0]))


def _positions(fit: Fit, at: Any) -> tuple[np.ndarray, bool]:
    """The positions in time that `at` means, and whether it asks for a path."""
    if isinstance(at, str) and at == "all":
        at = slice(None)
    if isinstance(at, slice):
        if at.step is not None:
            require_count("at", at.step, subject="The step of at")
        first = 0 if at.start is None else fitted_position(fit, at.start)
        positions = np.arange(first, fitted_position(fit, at.stop) + 1, at.step)
    elif np.ndim(at):
        positions = np.array([fitted_position(fit, date) for date in at])
    else:
        return np.array([fitted_position(fit, at)]), False
    if not len(positions):
        raise SettingError(
            "at", f"{setting('at', at)} holds no date; give at least one, and a slice's earlier end first."
        )
    return positions, True


@quiet_overflow()
def _fill(
    values: dict[str, np.ndarray], fit: Fit, horizon: int, positions: np.ndarray, rows: np.ndarray
) -> None:
    count = len(series_names(fit))
    for batch in batches(fit, work_bytes=32 * horizon * count**2):
        view, psi = batch.view, None
        length = 1 if view.changes_with_date else len(positions)
        for start in range(0, len(positions), length):
            if psi is None or view.coefficients_change:
                psi = moving_average_rows(view.lag_coef(positions[start]), np.arange(count), horizon)
                psi = psi.reshape(view.size, -1, count)
            responses = psi @ generalized_impact(view, positions[start])
            measures = _measures(np.square(responses).reshape(-1, horizon, count, count).sum(axis=1), rows)
            for name, array in values.items():
                array[batch.place][:, start : start + length] = measures[name][:, None]


def _measures(explained: Float[np.ndarray, "draw series shock"], rows: np.ndarray) -> dict[str, np.ndarray]:
    table = 100 * (explained / finite_or_nan(explained.sum(axis=2, keepdims=True)))
    across = table * (1 - np.eye(table.shape[1]))
    received, sent = across.sum(axis=2), across.sum(axis=1)
    return {
        "table": table[:, rows][:, :, rows],
        "total": received.mean(axis=1),
        "to_others": sent[:, rows],
        "from_others": received[:, rows],
        "net": (sent - received)[:, rows],
    }
