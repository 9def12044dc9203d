"""The shadow of a series with a lower bound."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jvar.data.dates import Date, locate
from jvar.forecasting import nowcasts
from jvar.plot import style
from jvar.plot.selection import affordable
from jvar.results.batches import DrawChoice, first_draw, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates
from jvar.sampling.lower_bounds import require_shadow

# The dates before the first at the bound, as a share of those from there on, and at least.
_LEAD_SHARE, _LEAST_LEAD = 0.15, 8


def shadow_rate(
    fit: Fit, *, start: Date | None = None, bands: Sequence[float] = (0.68, 0.9), draws: DrawChoice = None
) -> Figure:
    """The shadow of each series with a lower bound, with its data and the bound.

    Args:
        fit: A fit of a model with `lower_bound`.
        start: The first date to show; by default a little before the first at the bound.
        bands: The share of the draws within each band.
        draws: The draws to use. By default all, or as many as fit in a quarter of a gigabyte.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), lower_bound={"y1": data["y1"].quantile(0.2)})
        >>> figure = jvar.plot.shadow_rate(jvar.fit(model, data, draws=100, burn=100, chains=2))
    """
    dates, bounds = data_dates(select_draws(fit, None)), fit.model.lower_bound or {}
    require_shadow(bounds)
    if start is None:
        first = int(np.argmax(first_draw(fit).censored.any(axis=1)))
        first = max(first - max(round(_LEAD_SHARE * (len(dates) - first)), _LEAST_LEAD), 0)
    else:
        first = locate(dates, start)
    fit, thinned = affordable(fit, draws, len(dates) * len(bounds))
    shadow, dates = nowcasts.shadow_rate(fit).isel(time=slice(first, None)), dates[first:]
    names = [str(name) for name in shadow["series"].to_numpy()]
    figure, axes = style.band_panels(names, dates, style.pooled(shadow), bands)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(style.positions(dates), fit.data.loc[dates, name].to_numpy(), color=style.INK, linewidth=1.1)
        ax.axhline(bounds[name], color=style.RED, linewidth=0.8, linestyle="--")
    style.caption(
        figure, f"Data (black), lower bound (orange) and shadow (blue): {style.bands_text(bands)}.{thinned}"
    )
    return figure
