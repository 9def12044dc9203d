"""R's .RData and .rds files. The package rdata parses them without R, so nothing in them is evaluated."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.reading.grid import Grid
from jvar.reading.packing import opening
from jvar.reading.workspaces import Variable, workspace_grid

_START = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)")
_DATA_TYPES = {"VEC", "REAL", "INT", "LGL", "STR"}
_PERIODS = {1: "Y", 4: "Q", 12: "M"}
_DAY = 86400
_Attributes = Mapping[str, Any]


class _Guess(UserWarning):
    """A warning that the user must see, unlike rdata's own about classes that it passes over."""


def is_r_file(raw: bytes) -> bool:
    """Whether unpacked bytes start as R's `save` or `saveRDS` writes them."""
    return bool(_START.match(raw))


def read_r_file(raw: bytes, sheet: str | int | None) -> Grid:
    """The cells of a data frame, a matrix, or ts, zoo and xts series."""
    from rdata import conversion, parser

    classes = dict(conversion.DEFAULT_CLASS_MAP) | _CLASSES
    with opening("an R file"), warnings.catch_warnings(record=True, action="always") as caught:
        parsed = parser.parse_data(raw)
        objects = dict(_saved(parsed.object)) if raw.startswith(b"RD") else {"value": parsed.object}
        variables = {}
        for name, one in objects.items():
            if one.info.type.name in _DATA_TYPES:
                value = conversion.convert(one, classes, default_encoding=parsed.extra.encoding or "utf-8")
                variables.update(_variables(name, value))
    for message in dict.fromkeys(str(one.message) for one in caught or () if one.category is _Guess):
        warnings.warn(message, stacklevel=2)
    return workspace_grid(variables, sheet)


def _saved(pair: Any) -> Iterator[tuple[str, Any]]:
    """A workspace's objects by name, still unconverted, so that its functions can be passed over."""
    while pair.info.type.name == "LIST":
        symbol = pair.tag.referenced_object or pair.tag
        yield symbol.value.value.decode(errors="replace"), pair.value[0]
        pair = pair.value[1]


def _variables(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, dict):
        for field, one in value.items():
            yield from _variables(f"{name}${field}", one)
    elif isinstance(value, pd.Series | pd.DataFrame):
        yield name, value
    elif hasattr(value, "coords") and value.ndim <= 2:
        yield name, _labelled(value)
    elif isinstance(value, np.ndarray | pd.Index) and value.ndim <= 2:
        yield name, _column(value)


def _column(values: Any) -> np.ndarray:
    """Values with NaN for R's missing integers, which rdata masks."""
    if isinstance(values, pd.Index | pd.Categorical):
        return np.asarray(values.astype(object))
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)


def _labelled(values: Any, dates: pd.Index | None = None) -> pd.Series | pd.DataFrame:
    """A vector or a matrix with the names that it has, and with `dates` in place of its rows' names."""
    rows, columns = None, None
    if hasattr(values, "coords"):
        names = [values[dim].to_numpy() if dim in values.coords else None for dim in values.dims]
        rows, columns = names[0], names[1] if values.ndim == 2 else None
    array, index = _column(values), rows if dates is None else dates
    if array.ndim == 1 or (columns is None and array.shape[1] == 1):
        return pd.Series(array.ravel(), index)
    return pd.DataFrame(
        array, index, [f"y{n + 1}" for n in range(array.shape[1])] if columns is None else columns
    )


def _data_frame(columns: Any, attributes: _Attributes) -> pd.DataFrame:
    if not len(columns):
        return pd.DataFrame()
    if "names" not in attributes:
        columns = {f"y{n + 1}": one for n, one in enumerate(columns)}
    elif len(columns) < len(attributes["names"]):
        raise ValueError("a data frame has several columns of one name")
    frame = pd.concat([_frame_part(str(name), one) for name, one in columns.items()], axis=1)
    rows = attributes["row.names"]
    # Rows that were picked from a longer table keep their numbers, as integers or as text.
    if rows.dtype.kind in "OU" and not all(str(row).isdigit() and not 1500 < int(row) < 2200 for row in rows):
        frame.index = pd.Index(rows)
    return frame


def _frame_part(name: str, values: Any) -> pd.DataFrame:
    array = _column(values)
    return pd.DataFrame({name: array}) if array.ndim == 1 else pd.DataFrame(array).add_prefix(f"{name}.")


def _ts(values: Any, attributes: _Attributes) -> pd.Series | pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    # R starts a series that was given no dates in the year 1.
    if start < 1000:
        return _labelled(values)
    times = start + np.arange(len(values)) / frequency
    if frequency in _PERIODS:
        return _labelled(values, _periods(times, int(frequency)))
    warnings.warn(
        f"A ts series has {frequency:g} rows a year, which do not give their days; it was read without dates.",
        _Guess,
        stacklevel=1,
    )
    return _labelled(values)


def _zoo(values: Any, attributes: _Attributes) -> pd.Series | pd.DataFrame:
    dates = attributes["index"]
    if "xts" in attributes["class"] and not isinstance(dates, pd.Index):
        dates = _times(dates, attributes)
    return _labelled(
        values, pd.Index(dates, name="date" if np.asarray(dates).dtype.kind not in "fiu" else "t")
    )


def _periods(years: Any, per_year: int) -> pd.PeriodIndex:
    ordinals = np.floor((_column(years) - 1970) * per_year + 1e-3)
    known = np.where(np.isnan(ordinals), 0, ordinals).astype(np.int64)
    periods: Any = pd.PeriodIndex.from_ordinals(known, freq=_PERIODS[per_year])
    return periods.where(~np.isnan(ordinals))


def _days(days: Any, _: _Attributes) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(np.floor(_column(days)), unit="D"))


def _times(seconds: Any, attributes: _Attributes) -> pd.DatetimeIndex:
    """Times on the clock of their zone, since midnight in Berlin is in the day before at Greenwich."""
    seconds = _column(seconds)
    times: Any = pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True))
    if zone := str(attributes.get("tzone", [""])[0]):
        return times.tz_convert(zone).tz_localize(None)
    if np.nansum(seconds % _DAY):
        daily = np.diff(np.unique(seconds[~np.isnan(seconds)])).min(initial=_DAY) > 0.9 * _DAY
        times = times.round("D") if daily else times
        warnings.warn(
            f"The times have no zone that can be read, and were taken {'to the nearest midnight ' * bool(daily)}"
            f"in UTC, from {times.min():%Y-%m-%d}; if that is wrong, save them as R's Date, or as text.",
            _Guess,
            stacklevel=1,
        )
    return times.tz_localize(None)


def _integer64(values: Any, _: _Attributes) -> np.ndarray:
    """The package bit64 keeps integers in the bits of doubles, and the smallest means missing."""
    integers = np.asarray(values, dtype=np.float64).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)


_CLASSES: dict[str | bytes, Any] = {
    "data.frame": _data_frame,
    "ts": _ts,
    "zoo": _zoo,
    "POSIXct": _times,
    "integer64": _integer64,
    "yearmon": lambda years, _: _periods(years, 12),
    "yearqtr": lambda years, _: _periods(years, 4),
    # The last three are tsibble's.
    **dict.fromkeys(("Date", "yearweek", "yearmonth", "yearquarter"), _days),
}
