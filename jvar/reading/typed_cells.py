"""The cells of tables whose values have types: DataFrames, and the formats that libraries read."""

import datetime
import math
import numbers
from decimal import Decimal
from typing import Any

import pandas as pd

from jvar.reading.grid import Grid, check_size
from jvar.reading.numerals import Cell


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A row of names, and a row for each of the frame's, after its index if that holds dates or labels."""
    check_size(*frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    index = frame.index
    # Unnamed integers are row numbers that pandas made up, unless they are years.
    if (
        index.name is not None
        or index.dtype.kind not in "iu"
        or (len(index) and index.to_numpy().min() > 1500)
    ):
        names = [name or ("date" if index.nlevels == 1 else "") for name in index.names] + names
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns
    cells = [[cell_of(value) for value in column.tolist()] for column in columns]
    rows = [[cell_of(name) for name in names], *map(list, zip(*cells, strict=True))]
    return Grid(rows, list(range(1, len(rows) + 1)), header=1)


def cell_of(value: Any) -> Cell:
    """A number as a float, a missing value as "", and anything else as text."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | numbers.Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        if value.freqstr.startswith("W"):
            return f"{value.end_time:%Y-%m-%d}"
        return f"{value.year}M{value.month}" if value.freqstr == "M" else str(value)
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    return str(value)
