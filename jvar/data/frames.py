"""Any table that a user passes, as a DataFrame of floats, and matched to the data by date."""

import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jvar.data.dates import align_dates, label, listing, span

TableLike = pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | ArrayLike
"""A table with a row for each date and a column for each series."""


def as_frame(data: Any, *, what: str = "data", prefix: str = "y") -> pd.DataFrame:
    """A float64 copy with distinct string names and no infinite values. The index is left as it is."""
    frame = _table(data, what, prefix)
    if not frame.size:
        raise ValueError(f"{what} is empty: it has {frame.shape[0]} rows and {frame.shape[1]} columns.")
    names = pd.Index([" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns])
    if names.has_duplicates:
        repeated = list(names[names.duplicated()].unique())
        raise ValueError(f"{what} has duplicated columns named {listing(repeated)}; drop or rename them.")
    values = np.column_stack([_floats(frame.iloc[:, i], name) for i, name in enumerate(names)])
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"{names[column]} is infinite at {label(frame.index[row])}; "
            "correct it, or mark it missing with NaN."
        )
    return pd.DataFrame(values, index=frame.index, columns=names)


def dated_frame(table: Any, rows: pd.Index, like: pd.Index, what: str) -> pd.DataFrame:
    """A table with dates of the same kind as `like`. One that has no index must have exactly the given `rows`."""
    frame = as_frame(table, what=what, prefix="x")
    columns = table.values() if isinstance(table, Mapping) else [table]
    if any(isinstance(column, pd.DataFrame | pd.Series) or hasattr(column, "coords") for column in columns):
        try:
            return align_dates(frame, like)
        except ValueError as error:
            raise ValueError(f"{what} cannot be matched to the data by date. {error}") from None
    if len(frame) != len(rows):
        raise ValueError(
            f"{what} has {len(frame)} rows and no dates, but {span(rows)} is {len(rows)} rows; "
            "give exactly those, or a Series or DataFrame with dates."
        )
    return frame.set_axis(rows, axis=0)


def _table(data: Any, what: str, prefix: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if isinstance(data, tuple) and len(data) == 2 and isinstance(data[0], pd.DataFrame):
        raise ValueError(
            f"{what} is a pair, as jvar.read_levels returns, and must be one table. Unpack it: "
            "levels, transforms = jvar.read_levels(...), and then jvar.fit(model, levels, transforms=transforms)."
        )
    if hasattr(data, "to_pandas"):
        return _table(data.to_pandas(), what, prefix)  # pyright: ignore[reportAttributeAccessIssue]
    # asarray would uncover the values that a mask hides.
    array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
    if array.ndim not in (1, 2):
        got = f"an array of shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        raise ValueError(
            f"{what} must be a DataFrame or a 2-D array with a row for each date, not {got}; "
            "jvar.read_data reads files."
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=[f"{prefix}{i + 1}" for i in range(array.shape[1])])


def _floats(column: pd.Series, name: str) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    missing = column.isna().to_numpy()
    odd = [
        (date, value)
        for date, value in column.dropna().items()
        if not isinstance(value, numbers.Real | Decimal | np.bool_)
    ]
    if not odd:
        return np.array([np.nan if gap else float(value) for value, gap in zip(column, missing, strict=True)])
    # One stray word makes pandas keep a whole column as text, and that word is the one to show.
    date, value = next(((d, v) for d, v in odd if not re.fullmatch(r"[-+.\deE]*\d", str(v))), odd[0])
    raise ValueError(
        f"{name} is not numeric: it holds {'the text ' * isinstance(value, str)}{value!r} at {label(date)}. "
        "Convert it to numbers or drop it; if it holds the dates, make it the index. "
        "jvar.read_data does this for files."
    )
