"""Noticing paths that were rescaled after the forecast, before they are set beside the fit's data.

A forecast records its first value of each series, with that value's labels. Selections keep labels and
values together, so a different value under the same labels means arithmetic.
"""

import warnings

import numpy as np
import xarray as xr

from jvar.data.dates import listing
from jvar.settings import setting

_LABELS = ("chain", "draw", "time")


def with_first_values(paths: xr.DataArray) -> xr.DataArray:
    """The paths (chain, draw, time, series), with the record that `warn_if_altered` reads."""
    values = dict(zip(paths.get_index("series"), paths.to_numpy()[0, 0, 0].tolist(), strict=True))
    labels = [paths.get_index(dim)[:1].tolist()[0] for dim in _LABELS]
    return paths.assign_attrs(first={"labels": labels, "values": values})


def carry_over(paths: xr.DataArray, resampled: xr.DataArray) -> xr.DataArray:
    """`resampled` with a record of its own, unless the `paths` that it came from were altered already."""
    return resampled if _changes(paths) else with_first_values(resampled)


def warn_if_altered(paths: xr.DataArray) -> None:
    """Warn if the recorded values have changed. Paths without the record, or without those values, pass."""
    if changes := _changes(paths):
        warnings.warn(
            f"The paths of {listing(changes)} were changed after the forecast, but the data and nowcasts "
            "beside them come from the fit, and were not. If you rescaled the paths, pass them as "
            f"jvar.forecast returned them; for percent, forecast with {setting('units', 'annualized')} or "
            f"{setting('units', 'yoy')}.",
            stacklevel=3,
        )


def _changes(paths: xr.DataArray) -> list[str]:
    """The series whose recorded value is no longer there."""
    if (first := paths.attrs.get("first")) is None:
        return []
    places = [
        np.flatnonzero(paths.get_index(dim).isin([wanted]))
        for dim, wanted in zip(_LABELS, first["labels"], strict=True)
    ]
    # Labels repeat where forecasts were joined, and the record is then of one of them.
    found = paths.to_numpy()[np.ix_(*places)].reshape(-1, paths.sizes["series"])
    return [
        name
        for name, now in zip(paths.get_index("series"), found.T, strict=True)
        if np.isfinite(before := first["values"].get(name, np.nan))
        and np.isfinite(now).any()
        and not np.isclose(now, before, rtol=1e-6, atol=0).any()
    ]
