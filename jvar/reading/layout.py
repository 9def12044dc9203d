"""Cut the table out of a sheet: its rows, and the titles, units and notes around them.

A row with numbers is never dropped without a word, and no cell is taken for another column's.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jvar.data.dates import listing
from jvar.reading.date_columns import DATE_NAME, DateColumn, find_date_column
from jvar.reading.dates_across import find_date_row, join_date_rows, turn
from jvar.reading.grid import Kind, date_of, text_of
from jvar.reading.header import DESCRIPTIVE, find_names
from jvar.reading.numerals import Cell
from jvar.reading.sheet import Sheet, check_lengths, count
from jvar.settings import setting


@dataclass(frozen=True)
class Table:
    """Columns of cells by name, with each row's date as written.

    `dates` is None if the rows are undated. `descriptions` holds labelled rows above the data, such as FRED's
    codes, by label and then by column.
    """

    columns: dict[str, list[Cell]]
    kinds: dict[str, np.ndarray]
    dates: list[str] | None
    places: list[str]
    descriptions: dict[str, dict[str, Cell]]
    date_name: str


def find_table(
    sheet: Sheet,
    dates: str | Sequence[str] | Literal[False] | None,
    separator: str | None,
    counted: bool = False,
) -> Table:
    """The one table that the sheet holds. `counted` is the user's word that its dates count days."""
    if not (sheet.kinds == Kind.NUMBER).any():
        raise ValueError(f"The file holds no rows of numbers; it begins with {sheet.quote(0)}.")
    sheet = join_date_rows(sheet) if dates is None else sheet
    found = None if dates is False else find_date_column(sheet, dates, counted)
    if dates is None and (across := find_date_row(sheet)):
        down = len(set(found.sheet.cells[found.dated, found.column])) if found else 0
        if len(set(sheet.cells[across[0], across[1]])) > down:
            found = turn(sheet, *across)
    if found is None:
        rows = _undated_rows(sheet)
        key, spent = None, ()
    else:
        sheet, key, spent = found.sheet, found.column, found.spent
        rows = _dated_rows(found)
    used = np.flatnonzero((sheet.kinds[rows] != Kind.EMPTY).any(axis=0))
    columns = [int(column) for column in used if column != key and column not in spent]
    if columns and _numbers_rows(sheet, rows, columns[0], key):
        counter = sheet.cells[rows, columns.pop(0)]
        if key is None and float(counter[0]) > float(counter[-1]):
            rows = rows[::-1]
    numeric = [column for column in columns if (sheet.kinds[rows, column] == Kind.NUMBER).any()]
    if not numeric:
        raise ValueError(
            f"The file holds dates but no numbers, as on {sheet.quote(rows[0])}; check {setting('sep')}."
        )
    header, names = find_names(sheet, int(rows.min()), key, numeric)
    check_lengths(sheet, rows, max(numeric), separator)
    descriptions = _surroundings(sheet, rows, header, key, numeric)
    if unnamed := [column for column in numeric if not names[column]]:
        row = rows[int((sheet.kinds[rows, unnamed[0]] == Kind.NUMBER).argmax())]
        raise ValueError(
            f"Column {unnamed[0] + 1} has a number on {sheet.quote(row)} but no name; name it, or look for a "
            f"separator inside a number, or pass {setting('sep')} or {setting('header')}."
        )
    for column in columns:
        names[column] = names[column] or f"column {column + 1}"
    longer = rows[sheet.lengths[rows] > sheet.lengths[rows[0] if header is None else header]]
    if 0 < 2 * len(longer) < len(rows):
        warnings.warn(
            f"There are extra cells on {sheet.quote(longer[0])}; look for a separator inside a number.",
            stacklevel=2,
        )
    kept = [c for c, name in enumerate(names) if c != key and c not in spent and name]
    kept = [c for c in kept if c in columns or (header is not None and c not in used)]
    chosen = [names[column] for column in kept]
    if repeated := [name for name in dict.fromkeys(chosen) if chosen.count(name) > 1]:
        cure = f", or if another line holds the names, pass it as {setting('header')}" * bool(rows.min() > 1)
        raise ValueError(f"Several columns are named {listing(repeated)}; rename them{cure}.")
    return Table(
        {names[column]: sheet.cells[rows, column].tolist() for column in kept},
        {names[column]: sheet.kinds[rows, column] for column in kept},
        None if key is None else [date_of(cell) for cell in sheet.cells[rows, key]],
        [sheet.place(row) for row in rows],
        {tag: {names[c]: sheet.cells[row, c] for c in kept} for tag, row in descriptions.items()},
        "" if key is None else names[key],
    )


def _dated_rows(found: DateColumn) -> np.ndarray:
    sheet, key, dated = found.sheet, found.column, found.dated
    others = np.delete(sheet.kinds, [key, *found.spent], axis=1)
    holds_values = count(others, Kind.NUMBER, Kind.MISSING) > 0
    rows = np.flatnonzero(dated & holds_values)
    if not len(rows):
        return np.flatnonzero(dated)
    # A date that has only text beside it, and stands apart from the table, is a title or a footnote.
    words = count(others, Kind.TEXT, Kind.DATE)
    wordless = words <= words[rows].max()
    touching = np.diff(sheet.lines) == 1
    first, last = rows[0], rows[-1]
    while first > 0 and dated[first - 1] and (wordless[first - 1] or touching[first - 1]):
        first -= 1
    while last + 1 < len(dated) and dated[last + 1] and (wordless[last + 1] or touching[last]):
        last += 1
    above = [sheet.texts(row) for row in range(first)]
    for row in first + np.flatnonzero(~dated[first:last]):
        heading = (sheet.kinds[row] != Kind.EMPTY).sum() <= 1 and not (others[row] == Kind.NUMBER).any()
        empty = count(sheet.kinds[row], Kind.EMPTY, Kind.MISSING) == sheet.kinds.shape[1]
        if not heading and not empty and sheet.texts(row) not in above:
            raise _no_date(sheet, row)
    return first + np.flatnonzero(dated[first : last + 1])


def _no_date(sheet: Sheet, row: int) -> ValueError:
    cure = f"pass {setting('skip', [sheet.lines[row]])}" if sheet.row_word == "line" else "delete it"
    return ValueError(f"There is no date on {sheet.quote(row)}; correct it, or {cure}.")


def _undated_rows(sheet: Sheet) -> np.ndarray:
    numbers, words = count(sheet.kinds, Kind.NUMBER), count(sheet.kinds, Kind.TEXT, Kind.DATE)
    usual_words = np.median(words[numbers > 0])
    values = count(sheet.kinds, Kind.NUMBER, Kind.MISSING) > 0
    # One stray word in a first or last row must be refused later, not taken for a title or a note.
    nearly_full = numbers >= np.maximum(words, np.median(numbers[numbers > 0]) - 1)
    plausible = values & ((words <= usual_words) | nearly_full)
    if sheet.header is not None:
        plausible[: sheet.header + 1] = False
    elif _counts_columns(sheet):
        plausible[0] = False
    if not plausible.any():
        raise ValueError(f"The file holds no rows of numbers; it begins with {sheet.quote(0)}.")
    rows = np.flatnonzero(plausible)
    rows = np.arange(rows[0], rows[-1] + 1)
    if len(gaps := np.flatnonzero(np.diff(sheet.lines[rows]) > 1)):
        warnings.warn(
            f"The rows have no dates, and the empty or skipped ones after {sheet.place(rows[gaps[0]])} were "
            "not counted; write NA in them if they are periods without values.",
            stacklevel=2,
        )
    return rows


def _counts_columns(sheet: Sheet) -> bool:
    """Whether the first row is 0, 1, 2, …, as pandas names the columns of an array."""
    texts = [text for text in sheet.texts(0) if text]
    fractions = any(re.search(r"[.,]", text_of(cell)) for cell in sheet.cells[1:3].ravel())
    return len(texts) > 1 and fractions and texts == [str(n) for n in range(len(texts))]


def _numbers_rows(sheet: Sheet, rows: np.ndarray, column: int, key: int | None) -> bool:
    """Whether a leading column only counts the rows."""
    texts = [text_of(cell) for cell in sheet.cells[rows, column]]
    if rows[0] == 0 or len(rows) < 2 or not all(re.fullmatch(r"-?[0-9]+", text) for text in texts):
        return False
    name = text_of(sheet.cells[rows[0] - 1, column]).lower()
    numbers = [int(text) for text in texts]
    if set(np.diff(numbers).tolist()) not in ({1}, {-1}):
        return False
    if name in ("", "#", "unnamed: 0") or (name == "index" and (key is None or column < key)):
        return True
    if key is not None:
        return False
    # A "year" of 90, 91, 92 is a date that needs its century, not a count.
    return _lacks_corner(sheet, rows[0] - 1) or (bool(DATE_NAME.fullmatch(name)) and min(numbers) <= 1)


def _lacks_corner(sheet: Sheet, header: int) -> bool:
    """Whether the header is one name short, as R writes it above row names."""
    return 2 <= sheet.lengths[header] == sheet.cells.shape[1] - 1 and sheet.cells[header + 1, -1] != ""


def _surroundings(
    sheet: Sheet, rows: np.ndarray, header: int | None, key: int | None, numeric: list[int]
) -> dict[str, int]:
    """Account for the rows with numbers outside the data, and return those that describe the series."""
    descriptions = {}
    first, last = int(rows.min()), int(rows.max())
    for row in (*range(first), *range(last + 1, len(sheet.cells))):
        numbers = count(sheet.kinds[row, numeric], Kind.NUMBER)
        # With no date to go by, a full row right below the data may be data with a fault in every cell.
        doubtful = key is None and sheet.lines[row] == sheet.lines[last] + 1
        if row == header or not (numbers or (doubtful and all(sheet.kinds[row, numeric] != Kind.EMPTY))):
            continue
        tag = text_of(sheet.cells[row, key or 0]).lower().rstrip(": ")
        if DESCRIPTIVE.fullmatch(tag):
            descriptions[tag] = row
        elif header is not None and row < header and numbers < max(len(numeric), 2):
            continue
        elif key is not None and re.match(r"$|.{0,4}\d", tag) and (header is None or row > header):
            raise _no_date(sheet, row)
        else:
            warnings.warn(f"Skipped {sheet.quote(row)}, which is not a row of the data.", stacklevel=2)
    return descriptions
