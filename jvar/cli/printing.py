"""Tables of simulated numbers on the screen."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import label
from jvar.forecasting.shock_sizes import scenario_shocks
from jvar.forecasting.tables import MCSE
from jvar.forecasting.units import UNITS
from jvar.report.digits import rounding_error, supported_text
from jvar.sampling.lower_bounds import LowerBounds

_MOST_SERIES, _MOST_SHOCKS = 12, 6


def print_by_series(table: pd.DataFrame, chosen: bool, mcse: bool, bounds: LowerBounds | None = None) -> None:
    """A table by series and date, made with `mcse=True`. Unless the user has `chosen` them, the first series.

    No level is rounded to under its series' `bounds`.
    """
    names = list(table.index.unique("series"))
    for name in names if chosen else names[:_MOST_SERIES]:
        rows = table.loc[name]
        unit = rows["units"].iloc[0]
        floor = (bounds or {}).get(name) if unit in (UNITS["model"], UNITS["level"]) else None
        numbers = numbers_text(rows, mcse, floor=floor)
        kinds = rows["kind"] if "kind" in rows else pd.Series("forecast", rows.index)
        numbers.index = [label(date) + f" {kind}" * (kind != "forecast") for date, kind in kinds.items()]
        if unit == "model units" and "transformation" in rows:
            unit = f"{unit}: {rows['transformation'].iloc[0]}"
        print(f"{name} ({unit})")
        # pandas trims the blanks that all headings start with, and short numbers would then run together.
        print(numbers.to_string(col_space=5), end="\n\n")
    if not chosen and len(names) > _MOST_SERIES:
        print(
            f"These are the first {_MOST_SERIES} of {len(names)} series; --series chooses, and --output writes all."
        )


def print_shocks(paths: xr.DataArray) -> None:
    """Which shocks moved in a scenario, and the median sizes of the largest by date."""
    sizes = scenario_shocks(paths)
    medians = sizes["50%"].unstack("shock", sort=False)
    medians.index, medians.columns = [label(date) for date in medians.index], list(medians.columns)
    largest = medians.abs().max().nlargest(_MOST_SHOCKS).index
    print(textwrap.fill(sizes.attrs["shocks"], 110))
    print(
        (medians.drop(columns=[name for name in medians if name not in largest]).round(1) + 0.0).to_string(),
        end="\n\n",
    )


def numbers_text(
    rows: pd.DataFrame, mcse: bool, *, fading: bool = False, floor: float | None = None
) -> pd.DataFrame:
    """The numbers of a table made with `mcse=True`, rounded, and with `mcse` followed by their errors.

    With `fading`, no row has more digits than an earlier one, so that a response which dies out ends in zeros.
    """
    names = [name for name in rows if f"{name}{MCSE}" in rows]
    values, errors = rows[names].to_numpy(), rows[[f"{name}{MCSE}" for name in names]].to_numpy()
    floors = np.maximum.accumulate(np.nan_to_num(errors, posinf=0)) if fading else 0
    coarse = np.maximum(errors, floors)
    text = pd.DataFrame(supported_text(values, coarse), rows.index, names)
    if quantiles := [place for place, name in enumerate(names) if str(name).endswith("%")]:
        for row in range(len(rows)):
            own = list(text.iloc[row, quantiles])
            text.iloc[row, quantiles] = _uncrossed(own, values[row, quantiles], coarse[row, quantiles])
    if floor is not None:
        for name in (name for name in names if name != "difference"):
            shown = np.asarray(pd.to_numeric(text[name], errors="coerce"), float)
            under = (shown < floor) & np.asarray(rows[name] >= floor)
            text[name] = text[name].mask(under, f"{floor:.10g}")
    text = pd.DataFrame(text.apply(_aligned))
    if mcse:
        errors = np.where(errors <= rounding_error(values), 0, errors)
        shown = pd.DataFrame(errors, rows.index, names).map(_error_text)
        text += shown.apply(lambda column: column.str.ljust(column.str.len().max()))
    return text.set_axis(pd.Index([f"  {name}" for name in names]), axis=1)


def rounding_note(mcse: bool) -> str:
    """What to say under such tables."""
    shown = "it is in parentheses" if mcse else "--mcse shows it"
    return f"Numbers are rounded to their Monte Carlo error; {shown}, and --output keeps all digits."


def _uncrossed(text: list[str], values: np.ndarray, errors: np.ndarray) -> list[str]:
    """Quantiles with unlike digits can print out of order, as -0.09 before -0.1. Those are rounded alike."""
    if "undefined" in text or (np.diff(np.array(text, float)[np.argsort(values)]) >= 0).all():
        return text
    return supported_text(values[None], np.full((1, len(values)), np.fmax.reduce(errors)))[0]


def _aligned(column: pd.Series) -> pd.Series:
    """With the decimal points under one another."""
    tails = column.str.extract(r"(\.\d*)$", expand=False).fillna("").str.len()
    return " " + column + (tails.max() - tails).map(" ".__mul__)


def _error_text(error: float) -> str:
    return f" ({float(f'{error:.2g}'):g})" if np.isfinite(error) else " (unknown)"
