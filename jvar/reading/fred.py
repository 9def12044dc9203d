"""The FRED-MD and FRED-QD files of McCracken and Ng, which carry their own transformation codes."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.date_text import parse_dates
from jvar.data.dates import label, listing, locate, periods_per_year, regular_index, span
from jvar.data.transforms import lost_rows, transform_frame, undefined
from jvar.reading.grid import text_of
from jvar.reading.layout import Table
from jvar.reading.reader import read_described
from jvar.settings import setting


def read_fred(
    source: Any,
    *,
    start: Any = None,
    end: Any = None,
    balanced: bool = True,
    transform: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Read a FRED-MD or FRED-QD file, with its own codes applied or, with `transform=False`, in levels.

    `start` and `end` are both included. Series are transformed before the window is cut, so only the file's
    own first rows are lost to differencing. `balanced` drops series with gaps in the window, and warns which.
    `options` are those of `read_data`.
    """
    levels, codes = levels_and_codes(*read_described(source, **options))
    first, last = window_rows(
        levels.index, start, end, max(map(lost_rows, codes.values())) if transform else 0
    )
    data = levels
    if transform:
        for name, code in codes.items():
            if reason := undefined(levels[name].iloc[first - lost_rows(code) : last + 1], code):
                warnings.warn(f"{reason}; such values are treated as missing.", stacklevel=2)
        data = transform_frame(levels, codes)
    data = data.iloc[first : last + 1]
    return drop_gappy(data) if balanced else data.copy()


def fred_codes(source: Any, **options: Any) -> dict[str, int]:
    """The transformation code of each series.

    1 is the level, 2 Δ, 3 Δ², 4 log, 5 Δlog, 6 Δ²log and 7 Δ(x_t / x_{t-1} − 1).
    """
    return levels_and_codes(*read_described(source, **options))[1]


def is_fred(table: Table) -> bool:
    """Whether a file has the dates and the row of codes that FRED-MD and FRED-QD have."""
    return bool(_code_rows(table)) and table.dates is not None


def _code_rows(table: Table) -> list[Any]:
    return [row for tag, row in table.descriptions.items() if tag.startswith(("transform", "tcode"))]


def levels_and_codes(levels: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, dict[str, int]]:
    """A FRED file's levels and codes, from what `read_described` returned."""
    if not is_fred(table):
        raise ValueError(
            'The file has no dates or no row of codes labelled "transform", so it is not FRED-MD or FRED-QD; '
            "read it with read_data."
        )
    codes, written_codes = {}, _code_rows(table)[0]
    for name in levels.columns:
        written = text_of(written_codes.get(name, ""))
        if not re.fullmatch(r"[1-7]([.,]0*)?([eE]\+?0+)?", written):
            raise ValueError(f"The transformation code of {name} is {written!r}; make it one of 1 to 7.")
        codes[name] = int(written[0])
    # Differences across a skipped date would be wrong without a sign of it.
    levels.index = regular_index(levels.index)
    filled = np.flatnonzero(~np.isnan(levels.to_numpy()).all(axis=1))
    return levels.iloc[: filled[-1] + 1], codes


def window_rows(index: pd.Index, start: Any, end: Any, lost: int) -> tuple[int, int]:
    """The first and last row from `start` to `end`, leaving out the `lost` rows that differencing uses up."""
    first = 0 if start is None else _edge(index, start, 0)
    last = len(index) - 1 if end is None else _edge(index, end, -1)
    if first > last:
        raise ValueError(f"start ({label(start)}) is after end ({label(end)}); swap them.")
    if last < lost:
        raise ValueError(f"The first {lost} rows are lost to differencing; choose a later end.")
    if start is not None and first < lost:
        warnings.warn(
            f"The data start at {index[lost]}, because differencing uses up the rows before it.", stacklevel=3
        )
    return max(first, lost), last


def _edge(index: pd.Index, date: Any, side: int) -> int:
    """The position of a date, or of the first (side 0) or last (side −1) row in a year or a quarter."""
    if isinstance(index, pd.PeriodIndex) and isinstance(date, str | int | pd.Period):
        text = str(date).strip().upper()
        if (len(text) == 4 and text.isdigit()) or ("Q" in text and periods_per_year(index) == 12):
            longer: Any = parse_dates([text])[0]
            if len(rows := np.flatnonzero(index.asfreq(longer.freq) == longer)):
                return int(rows[side])
            raise ValueError(f"{date} is not among the dates, which run from {span(index)}.")
    return locate(index, date)


def drop_gappy(data: pd.DataFrame) -> pd.DataFrame:
    """The series without gaps, with a warning that names the others."""
    gaps = np.isnan(data.to_numpy()).any(axis=0)
    dropped = [str(data.columns[column]) for column in np.flatnonzero(gaps)]
    if gaps.all():
        raise ValueError(
            f"Every series has gaps from {span(data.index)}; choose another window, or pass {setting('balanced', False)}."
        )
    if dropped:
        warnings.warn(
            f"Dropped {len(dropped)} series with gaps from {span(data.index)} ({setting('balanced', False)} keeps them): "
            f"{listing(dropped, len(dropped))}.",
            stacklevel=3,
        )
    return data.loc[:, ~gaps].copy()
