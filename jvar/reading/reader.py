"""Read a table of time series from a file, as a statistical office or a spreadsheet saved it."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jvar.data.calendars import to_periods
from jvar.data.date_cells import month_number
from jvar.data.date_text import frequency_unit, parse_dates, unused_origin
from jvar.data.dates import date_faults, date_remarks, label, listing
from jvar.data.day_counts import count_advice, steps_by_periods
from jvar.reading.date_columns import DATE_NAME, names_a_period
from jvar.reading.formats import Source, read_grid
from jvar.reading.grid import Grid, Kind, text_of
from jvar.reading.layout import Table, find_table
from jvar.reading.long_layout import NOTE_NAME, VALUE_NAME, identifiers, spread
from jvar.reading.missing_codes import warn_of_codes
from jvar.reading.numerals import Cell, parse_numbers
from jvar.reading.sheet import count, make_sheet, several
from jvar.reading.stacks import one_frequency, one_table
from jvar.settings import SettingError, setting

_SERIES_NAME = re.compile(r"(series|variable|indicator)([ _](id|name|code))?|name", re.IGNORECASE)


def read_data(
    source: Source,
    *,
    sheet: str | int | None = None,
    dates: str | Sequence[str] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    century: int | None = None,
    frequency: str | None = None,
    origin: int | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    skip: Iterable[int] | int = (),
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, Parquet, MATLAB or R into a DataFrame of floats, oldest row first.

    Monthly, quarterly and annual dates become a PeriodIndex, and other dates a DatetimeIndex. The keywords
    are needed only where the file is ambiguous, and then an error or a warning names the one to use.

    Args:
        source: A path, an open file, bytes or a DataFrame.
        sheet: A workbook's sheet, or a variable of a MATLAB or R file, by name or by position from 0.
        dates: The name of the column of dates, the names of the year and month (or quarter) columns, or False
            if there are no dates.
        dayfirst: Whether 01/02/1960 is 1 February.
        century: The century of the earliest two-digit year, such as 1900.
        frequency: "M", "Q" or "Y": the rows to read from a file with several frequencies, and what the 1 of
            1960:1 counts.
        origin: The year from which dates count days: 1900 or 1904 (Excel), 1960 (Stata, SAS), 1970 (R) or 0
            (MATLAB).
        decimal: The decimal mark, "." or ",".
        missing: Marks for missing values beyond the usual ones, such as -999.
        sep: The separator. " " stands for any run of blanks.
        encoding: The encoding of a text file.
        header: The line that holds the names, counted from 1.
        skip: Lines to ignore, counted from 1.
        by: In a long table, the columns that tell the series apart.

    Example:
        >>> data = jvar.read_data(b"date;gdp\\n2020Q1;101,5\\n2020Q2;92,25\\n")
        >>> print(data.index[-1], data["gdp"].tolist())
        2020Q2 [101.5, 92.25]
    """
    return read_described(**locals())[0]


def read_described(
    source: Source,
    *,
    sheet: str | int | None = None,
    dates: str | Sequence[str] | Literal[False] | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    sep: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    skip: Iterable[int] | int = (),
    by: str | Sequence[str] | None = None,
    **date_options: Any,
) -> tuple[pd.DataFrame, Table]:
    """What `read_data` returns, and the table of cells that it came from."""
    grid = read_grid(source, sheet=sheet, sep=sep, encoding=encoding)
    cells = make_sheet(grid, header=header, skip=skip, missing=missing)
    keys, unit = several(by), frequency_unit(date_options.get("frequency"))
    if not keys and dates is not False:
        cells = one_table(cells, unit, header)
    counted = date_options.get("origin") is not None
    table = one_frequency(find_table(cells, dates, grid.separator, counted), unit)
    index = _index(table, grid, dates is False, date_options)
    if absent := [name for name in keys if name not in table.columns]:
        raise SettingError(
            "by",
            f"{setting('by')} names {listing(absent)}, but the columns are {listing(list(table.columns))}.",
        )
    labels = {
        name: [text_of(cell) for cell in column]
        for name, column in table.columns.items()
        if name in keys or _is_text(name, table.kinds[name])
    }
    numeric = [name for name in table.columns if name not in labels]
    # A stray repeated date is a fault to report, where in a long table most dates repeat.
    named = any(map(_SERIES_NAME.fullmatch, labels)) and any(map(VALUE_NAME.fullmatch, numeric))
    if not keys and (named or 4 * index.duplicated().sum() >= len(index)):
        keys = identifiers({name: texts for name, texts in labels.items() if not NOTE_NAME.fullmatch(name)})
    series = [" ".join(filter(None, parts)) for parts in zip(*(labels[key] for key in keys), strict=True)]
    if "" in series:
        raise ValueError(
            f"{listing(keys)} is empty on {table.places[series.index('')]}; name the series there."
        )
    if labels and any(VALUE_NAME.fullmatch(name) for name in numeric):
        numeric = [name for name in numeric if VALUE_NAME.fullmatch(name) or _varies(table, name, series)]
    places = table.places
    if table.dates is not None:
        places = [f"{date} ({place})" for date, place in zip(table.dates, places, strict=True)]
    values = parse_numbers({name: table.columns[name] for name in numeric}, places, decimal, grid.separator)
    if not values:
        raise ValueError(
            f"No column holds numbers; {listing(list(labels))} hold text. "
            f"Check {setting('sep')} and {setting('header')}."
        )
    frame = spread(values, series, index, table.places) if keys else _wide(values, labels, index, table)
    frame = _by_month(frame.sort_index())
    warn_of_codes(dict(zip(frame.columns, frame.to_numpy().T, strict=True)))
    for fault in date_faults(frame.index) + date_remarks(frame.index):
        warnings.warn(fault, stacklevel=3)
    return frame, table


def _index(table: Table, grid: Grid, undated: bool, date_options: dict[str, Any]) -> pd.Index:
    rows, start = len(table.places), grid.start
    if date_options.get("origin") is not None:
        _check_counts_days(table)
    if table.dates is not None:
        likely = 1960 if re.search("sas|stata|^daten$", table.date_name, re.IGNORECASE) else grid.origin
        return to_periods(parse_dates(table.dates, likely_origin=likely, **date_options)).rename("date")
    if undated:
        return pd.RangeIndex(rows)
    if start is not None:
        first = parse_dates([start], **date_options)
        if not isinstance(first, pd.PeriodIndex):
            raise ValueError(
                f"<{start}> is not a year, quarter or month; pass {setting('dates', False)} to ignore it."
            )
        return pd.period_range(start=str(first[0]), periods=rows, freq=first.freq, name="date")
    # Without its dates, a file that runs newest first would be fitted backwards.
    for position, (name, column) in enumerate(table.columns.items()):
        is_text = _is_text(name, table.kinds[name]) and len(set(column)) > 1
        advice = count_advice(_numbers(column)) if DATE_NAME.fullmatch(name) else ""
        plainly_dates = DATE_NAME.fullmatch(name) and re.search(
            "dat(e(?!n)|u)|year|period", name, re.IGNORECASE
        )
        if plainly_dates or (is_text and (position == 0 or DATE_NAME.fullmatch(name))):
            raise ValueError(
                f"{name} holds {text_of(column[0])!r} on {table.places[0]}, which cannot be read as a date; "
                f"write dates like 1960Q1 or 1960-01-31, or pass {setting('dates', False)} "
                f"to take the rows in the file's order.{advice}"
            )
        if DATE_NAME.fullmatch(name) and name.lower() not in ("index", "data") and _runs_one_way(column):
            warnings.warn(
                f"{name} looks like dates, but {text_of(column[0])!r} cannot be read as one, so it was kept as a "
                f"series; write dates like 1960Q1 or 1960-01-31, or pass {setting('dates', False)} to confirm that."
                + advice,
                stacklevel=4,
            )
    return pd.RangeIndex(rows)


def _check_counts_days(table: Table) -> None:
    if table.dates is None:
        raise unused_origin("no column was taken for dates")
    values = _numbers(table.dates)
    if names_a_period(table.date_name) and values.max() <= 2200 and not steps_by_periods(values):
        raise unused_origin(f"the dates are those of the column {table.date_name!r}")


def _numbers(column: Sequence[Cell]) -> np.ndarray:
    return np.array(pd.to_numeric(list(column), errors="coerce"), dtype=float)


def _runs_one_way(column: list[Cell]) -> bool:
    steps = np.diff(_numbers(column))
    return len(steps) > 2 and bool((steps > 0).all() or (steps < 0).all())


def _is_text(name: str, kinds: np.ndarray) -> bool:
    """A column with more than the odd number in it is a series, and its words are faults."""
    numbers, words = count(kinds, Kind.NUMBER), count(kinds, Kind.TEXT, Kind.DATE)
    return bool(words > 10 * numbers or (not numbers and NOTE_NAME.fullmatch(name)))


def _varies(table: Table, name: str, series: list[str]) -> bool:
    """Whether a column changes within a series, as codes and multipliers do not."""
    series = series or [""] * len(table.places)
    return len(set(zip(series, table.columns[name], strict=True))) > len(set(series))


def _wide(
    values: dict[str, np.ndarray], labels: dict[str, list[str]], index: pd.Index, table: Table
) -> pd.DataFrame:
    if index.has_duplicates:
        date = index[index.duplicated()].to_numpy(dtype=object)[0]
        where = [table.places[row] for row in np.flatnonzero(index == date)]
        raise ValueError(
            f"The date {label(date)} is repeated, on {listing(where, 4)}; "
            "keep one row for each date, or if a column tells series apart, "
            f"pass its name as {setting('by')}."
        )
    if varying := [
        name for name, texts in labels.items() if len(set(texts)) > 1 and not NOTE_NAME.fullmatch(name)
    ]:
        example = next(text for text in labels[varying[0]] if text)
        warnings.warn(
            f"Left out {listing(varying)}: text such as {example[:40]!r}, not numbers.", stacklevel=4
        )
    frame = pd.DataFrame(values, index=index)
    names = [
        texts[0] for name, texts in labels.items() if _SERIES_NAME.fullmatch(name) and len(set(texts)) == 1
    ]
    if names and len(values) == 1 and VALUE_NAME.fullmatch(next(iter(values))):
        frame.columns = names[:1]
    return frame


def _by_month(frame: pd.DataFrame) -> pd.DataFrame:
    """One series from a table with a row for each year and a column for each month or quarter."""
    if not isinstance(frame.index, pd.PeriodIndex) or not frame.index.freqstr.startswith("Y"):
        return frame
    months = {month_number(name): name for name in frame.columns}
    quarters = {
        int(m[1]): name for name in frame.columns if (m := re.fullmatch(r"(?i)q(?:tr)? ?([1-4])", name))
    }
    for unit, per_year, found in (("M", 12, months), ("Q", 4, quarters)):
        if all(n + 1 in found for n in range(per_year)):
            names = [found[n + 1] for n in range(per_year)]
            if others := [name for name in frame.columns if name not in names]:
                warnings.warn(f"Left out {listing(others)}, beside the periods of each year.", stacklevel=4)
            ordinals = np.add.outer([year.ordinal * per_year for year in frame.index], np.arange(per_year))
            index = pd.PeriodIndex.from_ordinals(ordinals.ravel(), freq=unit, name="date")
            return pd.DataFrame({"value": frame.loc[:, names].to_numpy().ravel()}, index=index)
    return frame
