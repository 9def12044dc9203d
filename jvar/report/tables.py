"""Tables of text, with a row for each series."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.calendars import PERIOD_NAMES
from jvar.data.dates import label
from jvar.forecasting.nowcasts import ragged_edge
from jvar.forecasting.slower import slower
from jvar.forecasting.tables import path_noise
from jvar.forecasting.units import history, units_of
from jvar.plot.forecasts import unit_text
from jvar.plot.parameters import series_units
from jvar.plot.style import pooled
from jvar.report.digits import supported_text
from jvar.results.batches import batches, draw_count
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.monte_carlo import standard_error

_RANKS = ["Largest", "Second", "Third", "Fourth"]
_MOST_DECIMALS = 8
_SHARES = 0.05, 0.5, 0.95


def forecast_overview(fit: Fit, paths: xr.DataArray, steps: Sequence[int] | None = None) -> pd.DataFrame:
    """The last value or its nowcast, and at the given steps (from 0) the median over a line with the 90% interval.

    Simulated numbers have the digits that their Monte Carlo error supports.
    """
    paths = paths if steps is None else paths.isel(time=list(steps))
    last, edges, rows = history(fit, paths).iloc[-1], ragged_edge(fit, paths), {}
    for name, unit in units_of(paths).items():
        if name in edges:
            latest = _intervals(edges[name][:, :, -1:], name, " (nowcast)")[0]
        else:
            latest = (
                "–"
                if np.isnan(last[name])
                else _observed(last[name], pooled(paths.sel(series=name)[:, :, :1]))
            )
        rows[name] = [unit_text(fit, name, unit) or "as given", latest, *_intervals(paths, name)]
    dates = [label(date) for date in [last.name, *paths.get_index("time")]]
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=pd.Index(["Units", f"Last ({dates[0]})", *dates[1:]])
    )


def data_table(fit: Fit) -> pd.DataFrame:
    """Each series' transformation, span, gaps and moments, as the model sees it."""
    decimals = int(np.clip(1 - np.floor(np.log10(fit.data.std().min())), 0, _MOST_DECIMALS))
    panel = panel_of(fit)
    slow = {name: one for name in fit.data.columns if (one := slower(panel, name))}
    notes = {name: f", of each {PERIOD_NAMES[one.frequency]}'s {one.how}" for name, one in slow.items()}
    rows = {
        name: {
            "Transformation": (fit.transforms or {}).get(str(name), "none") + notes.get(name, ""),
            "First": label(values.first_valid_index()),
            "Last": label(values.last_valid_index()),
            "Missing": _missing_periods(values, slow[name].rows) if name in slow else values.isna().sum(),
            "Mean": f"{values.mean():z.{decimals}f}",
            "Standard deviation": f"{values.std():.{decimals}f}",
        }
        for name, values in fit.data.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _missing_periods(values: pd.Series, rows: int) -> int:
    """How many last rows of a period lack a value."""
    gaps = values.isna().to_numpy()
    return int(gaps[gaps.argmin() % rows :: rows].sum())


def coefficient_table(fit: Fit) -> pd.DataFrame:
    """Each equation's lagged regressors with the largest standardised posterior means."""
    total = sum(batch.view.lag_coef(-1).sum(axis=0) for batch in batches(fit))
    unit = series_units(fit, True)
    means = total / draw_count(fit) * np.tile(unit, fit.model.lags) / unit[:, None]
    names = fit.posterior.indexes["regressor"]
    cells = [
        [f"{row[place]:z.2f}\n{names[place]}" for place in np.argsort(-np.abs(row))[: len(_RANKS)]]
        for row in means
    ]
    return pd.DataFrame(cells, index=fit.data.columns, columns=pd.Index(_RANKS))


def convergence_table(summaries: pd.DataFrame) -> pd.DataFrame:
    """Each series' worst figures among a diagnosis's summaries, worst series first."""
    worst = (
        summaries.groupby("series").agg({"rhat": "max", "ess": "min"}).sort_values("rhat", ascending=False)
    )
    return pd.DataFrame(
        {
            "Worst R-hat": worst.loc[:, "rhat"].map("{:.3f}".format),
            "Least effective draws": worst.loc[:, "ess"].map("{:.0f}".format),
        }
    )


def _intervals(paths: xr.DataArray, name: str, remark: str = "") -> list[str]:
    """For each date, the median over a line with the 90% interval."""
    values = np.quantile(pooled(paths.sel(series=name)), _SHARES, axis=0).T
    text = supported_text(values, standard_error(path_noise(paths, name, _SHARES)))
    return [
        median if median == "undefined" else f"{median}{remark}\n{low} to {high}"
        for low, median, high in text
    ]


def _observed(value: float, following: np.ndarray) -> str:
    """A value of the data, with the decimals that would give the next date's 90% interval three digits."""
    width = np.ptp(np.quantile(following, [0.05, 0.95]))
    return f"{value:z.{max(2 - math.floor(math.log10(width)), 0) if 0 < width < math.inf else 3}f}"
