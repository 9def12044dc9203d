"""The steady state in a fan chart."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes

from jvar.data.dates import periods_per_year
from jvar.forecasting import units
from jvar.plot import style
from jvar.results.batches import map_draws, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates, series_names
from jvar.sampling.anchors import named_shifts


def steady_states(fit: Fit, paths: xr.DataArray) -> dict[str, Float[np.ndarray, " draw"]]:
    """The draws of each anchored series' steady state in the units of `paths`, where those units have one."""
    shown = {
        name: unit for name, unit in units.units_of(paths).items() if name in (fit.model.steady_state or {})
    }
    if not shown:
        return {}
    draws = style.pooled(
        map_draws(fit, lambda view: view.steady_state, "steady", {"series": series_names(fit)})
    )
    found, frequency = {}, paths.attrs.get("frequency")
    for (name, unit), column in zip(shown.items(), select_series(fit, list(shown))[1], strict=True):
        transform, values = (fit.transforms or {}).get(name), draws[:, column]
        if frequency and unit not in units.GROWTH and not _same_by_period(fit, name):
            continue
        by_row = (transform, unit) == ("diff", "change") and not frequency
        if unit == "model" or (transform, unit) == ("level", "level") or by_row:
            found[name] = values
        elif (transform, unit) == ("log", "level"):
            found[name] = np.exp(values)
        elif transform == "logdiff" and unit in units.GROWTH:
            found[name] = 100 * np.expm1(values * periods_per_year(data_dates(fit)))
    return found


def _same_by_period(fit: Fit, name: str) -> bool:
    """Whether a series that stays at one value has it by quarter and year too. An aggregate's sums and changes do not."""
    how = (fit.aggregate or {}).get(name)
    return how is None or (how != "sum" and (fit.transforms or {}).get(name, "level") in ("level", "log"))


def draw_steady_state(ax: Axes, x: np.ndarray, draws: np.ndarray, bands: Sequence[float]) -> None:
    """The median along `x`, and the widest band as a bar at its end."""
    widest = _widest(bands)
    low, median, high = np.quantile(draws, [0.5 - widest / 2, 0.5, 0.5 + widest / 2])
    ax.plot(x[[0, -1]], [median, median], color=style.RED, linewidth=1.0, linestyle="--")
    ax.plot(x[[-1, -1]], [low, high], color=style.RED, linewidth=2.5, solid_capstyle="butt")


def steady_text(fit: Fit, bands: Sequence[float]) -> str:
    """A sentence for the caption."""
    when = ", with its shifts as at the data's last date" * bool(named_shifts(fit.model.steady_state))
    return f" Orange: the steady state{when} (median and {100 * _widest(bands):g}% interval)."


def _widest(bands: Sequence[float]) -> float:
    return float(np.max(bands, initial=0.0))
