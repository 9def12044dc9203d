"""Tables of text, with a row for each series."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label
from jvar.forecasting.nowcasts import ragged_edge
from jvar.forecasting.units import history, units_of
from jvar.plot.forecasts import unit_text
from jvar.plot.parameters import series_units
from jvar.plot.style import pooled
from jvar.results.batches import batches, draw_count
from jvar.results.fit import Fit

_RANKS = ["Largest", "Second", "Third", "Fourth"]


def forecast_overview(fit: Fit, paths: xr.DataArray, steps: Sequence[int] | None = None) -> pd.DataFrame:
    """The last value or its nowcast, and at the given steps (from 0) the median over a line with the 90% interval."""
    paths = paths if steps is None else paths.isel(time=list(steps))
    last, edges, rows = history(fit, paths).iloc[-1], ragged_edge(fit, paths), {}
    for name, unit in units_of(paths).items():
        low, median, high = np.quantile(pooled(paths.sel(series=name)), [0.05, 0.5, 0.95], axis=0)
        number = f"{{:z.{_decimals(high - low)}f}}".format
        cells = [
            "undefined" if np.isnan(m) else f"{number(m)}\n{number(a)} to {number(b)}"
            for a, m, b in zip(low, median, high, strict=True)
        ]
        latest = "–" if np.isnan(last[name]) else number(last[name])
        if name in edges:
            now = np.quantile(pooled(edges[name])[:, -1], [0.5, 0.05, 0.95])
            latest = "{} (nowcast)\n{} to {}".format(*map(number, now))
            latest = "undefined" if np.isnan(now[0]) else latest
        rows[name] = [unit_text(fit, name, unit) or "as given", latest, *cells]
    dates = [label(date) for date in [last.name, *paths.get_index("time")]]
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=pd.Index(["Units", f"Last ({dates[0]})", *dates[1:]])
    )


def data_table(fit: Fit) -> pd.DataFrame:
    """Each series' transformation, span, gaps and moments, as the model sees it."""
    rows = {
        name: {
            "Transformation": (fit.transforms or {}).get(str(name), "none"),
            "First": label(values.first_valid_index()),
            "Last": label(values.last_valid_index()),
            "Missing": values.isna().sum(),
            "Mean": f"{values.mean():.4g}",
            "Standard deviation": f"{values.std():.4g}",
        }
        for name, values in fit.data.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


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


def _decimals(widths: np.ndarray) -> int:
    """Enough decimals to give the narrowest interval three digits; more would be Monte Carlo noise."""
    usable = widths[np.isfinite(widths) & (widths > 0)]
    return max(2 - math.floor(math.log10(usable.min())), 0) if len(usable) else 3
