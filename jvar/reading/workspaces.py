"""Make one table of the variables that MATLAB or R saved in a file."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jvar.data.dates import listing
from jvar.reading.grid import Grid
from jvar.reading.typed_cells import frame_grid
from jvar.reading.workbooks import named_sheet
from jvar.settings import SettingError, setting

Variable = np.ndarray | pd.Series | pd.DataFrame
"""A vector or a matrix without labels, one series with its dates, or a whole table."""

_NAMES = re.compile(r".*(name|label|mnem|header|series|var).*", re.IGNORECASE)


def workspace_grid(variables: Mapping[str, Variable], sheet: str | int | None) -> Grid:
    """The only table among the variables, or the one that holds the variable `sheet`.

    Arrays of one length make a table together, and so do series with one kind of dates.
    """
    tables = _tables(variables)
    if not tables:
        raise ValueError(
            "The file holds no table, matrix or vector of numbers; save the series as one, or as CSV."
        )
    if sheet is not None:
        chosen = named_sheet([name for names in tables for name in names], sheet, "table or series")
        return frame_grid(next(table for names, table in tables.items() if chosen in names))
    # A vector with a value for each series, such as its transformation, describes a table and is none itself.
    widths = {one.shape[1] for one in variables.values() if one.ndim == 2 and len(one) > one.shape[1]}
    tables = {
        names: table
        for names, table in tables.items()
        if len(table) not in widths or not all(isinstance(variables[name], np.ndarray) for name in names)
    }
    if len(tables) > 1:
        found = [f"{names[0]} ({len(table)} rows)" for names, table in tables.items()]
        raise SettingError(
            "sheet",
            f"The file holds several tables: {listing(found, 20)}; pass one name as {setting('sheet')}.",
        )
    return frame_grid(next(iter(tables.values())))


def _tables(variables: Mapping[str, Variable]) -> dict[tuple[str, ...], pd.DataFrame]:
    """Each table, by the names of the variables that make it."""
    arrays = {name: one for name, one in variables.items() if isinstance(one, np.ndarray) and one.size > 1}
    labels = {
        n: one for n, one in arrays.items() if one.dtype.kind in "OU" and one.ndim == 1 and _NAMES.match(n)
    }
    lengths = {len(one) for one in arrays.values() if one.ndim == 1}
    groups: dict[object, dict[str, pd.DataFrame]] = {}
    for name, one in variables.items():
        if isinstance(one, pd.DataFrame):
            groups[name] = {name: one}
        elif isinstance(one, pd.Series):
            key = one.index.dtype if isinstance(one.index, pd.PeriodIndex) else tuple(one.index)
            groups.setdefault(key, {})[name] = one.to_frame(name)
        elif name in arrays:
            # A matrix with a row for each series is as wide as the vector of its dates is long.
            across = one.ndim == 2 and len(one) < one.shape[1] and one.shape[1] in lengths
            frame = _columns(name, one.T if across else one, list(labels.values()))
            groups.setdefault(len(frame), {})[name] = frame
    return {
        names: pd.concat(frames, axis=1, sort=False)
        for group in groups.values()
        for names, frames in _apart(group).items()
        if any(dtype.kind in "fiu" for frame in frames for dtype in frame.dtypes)
    }


def _apart(group: dict[str, pd.DataFrame]) -> dict[tuple[str, ...], list[pd.DataFrame]]:
    """Matrices that one list of names fits make a table each, with the other arrays of their length."""
    columns = [tuple(frame.columns) for frame in group.values()]
    rivals = [name for name, frame in group.items() if columns.count(tuple(frame.columns)) > 1]
    return {
        (rival,): [frame for name, frame in group.items() if name == rival or name not in rivals]
        for rival in rivals
    } or {tuple(group): list(group.values())}


def _columns(name: str, array: np.ndarray, labels: list[np.ndarray]) -> pd.DataFrame:
    """A matrix's columns have the only list of names that fits them, or else its own name and a number."""
    if array.ndim == 1:
        return pd.DataFrame({name: array})
    fitting = [names for names in labels if len(names) == array.shape[1]]
    numbered = [f"{name}{column + 1}" for column in range(array.shape[1])]
    return pd.DataFrame(array, columns=fitting[0] if len(fitting) == 1 else numbered)
