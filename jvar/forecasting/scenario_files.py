"""Reading a scenario from a spreadsheet."""

import io
import re
import zipfile
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from jvar.data.date_cells import looks_like_date
from jvar.data.names import select_names
from jvar.forecasting.conditions import Condition
from jvar.reading.formats import read_grid
from jvar.reading.grid import MAX_BYTES, Grid, text_of
from jvar.reading.numerals import parse_numbers

_LIST_COLUMNS = ["series", "date", "value", "until", "sd", "units", "above", "below"]
_NUMBERS = "value", "above", "below"
# In a number format, a quoted or escaped % is only a label, and does not multiply by 100.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def read_scenario(
    source: str | PathLike[str] | IO[Any], *, sheet: str | int | None = None
) -> list[Condition]:
    """The conditions in a small CSV or Excel file whose first row names the columns.

    Either the first column holds dates and each other one a series, empty where it is free; or each row is a
    condition, in the columns `series`, `date` and `value`, and optionally `until` (for the average from
    `date` to it), `sd` and `units`. A row can have `above` or `below`, or both, in place of its value. In either
    layout a series can be a sum, such as `long - short`. The first may be transposed, with the dates across. Cells of an
    .xlsx file that are formatted as percentages are refused, since 2% is stored as 0.02.

    Args:
        source: A path, or an open file.
        sheet: The name or position of a workbook's sheet.

    Example:
        >>> import io
        >>> conditions = jvar.read_scenario(io.StringIO("date,rate\\n2025Q1,3\\n2025Q2,2.5"))
        >>> [(str(condition), condition.value) for condition in conditions]
        [('rate at 2025Q1', 3.0), ('rate at 2025Q2', 2.5)]
    """
    grid = _read_cells(source, sheet)
    rows = {line: row for line, row in zip(grid.lines, grid.rows, strict=True) if any(c != "" for c in row)}
    if len(rows) < 2:
        raise ValueError("The scenario is empty; give a row of names, and a row for each date below it.")
    width = max(map(len, rows.values()))
    cells = np.array([[*row, *[""] * (width - len(row))] for row in rows.values()], dtype=object)
    cells = cells[:, (cells != "").any(axis=0)]
    names, places = [text_of(cell) for cell in cells[0]], [f"line {line}" for line in list(rows)[1:]]
    if _dates_across(names[1:], [text_of(cell) for cell in cells[1:, 0]]):
        cells, places = cells.T, names[1:]
        names = ["", *(text_of(cell) for cell in cells[0, 1:])]
    is_list = "series" in (lowered := {name.lower() for name in names}) and bool(lowered & set(_NUMBERS))
    names = [name.lower() for name in names] if is_list else names
    if "" in names[1:] or len(set(names)) < len(names):
        raise ValueError(f"The scenario's columns are called {names}; give each a name of its own.")
    columns = dict(zip(names, cells[1:].T.tolist(), strict=True))
    conditions = (_from_list if is_list else _from_table)(columns, places, grid.separator)
    if not conditions:
        raise ValueError("The scenario holds no values; put dates in its first column, and series beside it.")
    return conditions


def _read_cells(source: Any, sheet: str | int | None) -> Grid:
    if hasattr(source, "read"):
        # An open file can be read only once, and a workbook is needed twice.
        raw = source.read(MAX_BYTES + 1)
        source = raw if isinstance(raw, bytes) else io.StringIO(raw)
    grid = read_grid(source, sheet=sheet)
    if isinstance(source, bytes | str | Path):
        file = io.BytesIO(source if isinstance(source, bytes) else Path(source).expanduser().read_bytes())
        if grid.rows and zipfile.is_zipfile(file) and "xl/workbook.xml" in zipfile.ZipFile(file).namelist():
            _refuse_percentages(file, grid)
    return grid


def _refuse_percentages(file: io.BytesIO, grid: Grid) -> None:
    """The grid knows neither formats nor its sheet, so its cells are found again by place and value."""
    from openpyxl import load_workbook

    read = {
        (line, place): value
        for line, row in zip(grid.lines, grid.rows, strict=True)
        for place, value in enumerate(row, start=1)
    }
    for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
        for row in sheet.iter_rows(max_row=grid.lines[-1], max_col=max(map(len, grid.rows))):
            for cell in row:
                value: Any = cell.value
                if not value or isinstance(value, str) or read.get((cell.row, cell.column)) != value:  # pyright: ignore
                    continue
                if "%" in _LITERAL.sub("", cell.number_format):
                    raise ValueError(
                        f"Cell {cell.coordinate} of the scenario is formatted as a percentage: it shows "
                        f"{100 * value:g}% and holds {value:g}. Format such cells as plain numbers, and type "
                        f"{100 * value:g} for a rate in percent; keep {value:g} only if the series is a fraction."
                    )


def _dates_across(across: list[str], down: list[str]) -> bool:
    dated = [text.isdigit() or looks_like_date(text) for text in across + down]
    return bool(across) and all(dated[: len(across)]) and not any(dated[len(across) :])


def _from_table(columns: dict[str, list], places: list[str], separator: str | None) -> list[Condition]:
    dates = _texts(columns, next(iter(columns)), places)
    values = parse_numbers(dict(list(columns.items())[1:]), places, None, separator)
    return [
        Condition(name, date, float(value))
        for name, column in values.items()
        for date, value in zip(dates, column, strict=True)
        if not np.isnan(value)
    ]


def _from_list(columns: dict[str, list], places: list[str], separator: str | None) -> list[Condition]:
    select_names(_LIST_COLUMNS, list(columns), "columns that a list of conditions can have")
    columns = {name: [""] * len(places) for name in _LIST_COLUMNS} | columns
    numbers = parse_numbers({name: columns[name] for name in (*_NUMBERS, "sd")}, places, None, separator)
    names, dates = (_texts(columns, name, places) for name in ("series", "date"))
    conditions = []
    for row, place in enumerate(places):
        given = {name: float(column[row]) for name, column in numbers.items() if not np.isnan(column[row])}
        if given.keys().isdisjoint(_NUMBERS):
            raise ValueError(
                f"The scenario has no value on {place}; fill it in, or give a range by above and below."
            )
        until, unit = text_of(columns["until"][row]), text_of(columns["units"][row]).lower()
        when = (dates[row], until) if until else dates[row]
        conditions.append(Condition(names[row], when, units=unit or None, **given))
    return conditions


def _texts(columns: dict[str, list], name: str, places: list[str]) -> list[str]:
    texts = [text_of(cell) for cell in columns[name]]
    if "" in texts:
        raise ValueError(f"The scenario has no {name or 'date'} on {places[texts.index('')]}; fill it in.")
    return texts
