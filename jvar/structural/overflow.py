"""Saying in plain words that responses have left the range of floating point."""

import warnings

import numpy as np
import xarray as xr

from jvar.settings import setting


def quiet_overflow() -> np.errstate:
    """Silence NumPy's warnings, which name neither cause nor cure. `report_overflow` takes their place."""
    return np.errstate(over="ignore", invalid="ignore")


def finite_or_nan(totals: np.ndarray) -> np.ndarray:
    """Totals to divide by. A share of an infinite total would be zero, and look like a result."""
    return np.where(np.isfinite(totals), totals, np.nan)


def report_overflow(result: xr.DataArray) -> None:
    """Warn if any draw of a result (chain, draw, …) is not finite."""
    kept = (0, 1) if "horizon" in result.dims else (0,)
    others = tuple(axis for axis in range(result.ndim - 1) if axis not in kept)
    faulty = np.concatenate([~np.isfinite(chain).all(axis=others) for chain in result.to_numpy()])
    if not faulty.any():
        return
    count = np.count_nonzero(faulty.reshape(len(faulty), -1).any(axis=1))
    text = f"In {count:,} of the {len(faulty):,} draws the responses overflow, so the result is not finite"
    if "horizon" in result.dims:
        first = int(faulty.any(axis=0).argmax())
        if not first:
            warnings.warn(
                f"{text}, even on impact; give the series, and any scale, smaller units.", stacklevel=3
            )
            return
        text += f" from horizon {result['horizon'].item(first)} on"
    warnings.warn(
        f"{text}. Explosive draws grow without bound: lower {setting('horizon')}, or use jvar.drop_explosive(fit).",
        stacklevel=3,
    )
