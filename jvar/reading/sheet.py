"""A rectangle of classified cells, on which layouts are worked out."""

import numbers
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from jvar.reading.grid import Grid, Kind, check_size, kind_of, text_of
from jvar.reading.numerals import could_equal
from jvar.settings import SettingError, setting


@dataclass(frozen=True)
class Sheet:
    """`cells` and `kinds` are (row, column). `lines` numbers the rows, and `lengths` is their width."""

    cells: np.ndarray
    kinds: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    # The row that holds the names, where the user or the format has said so.
    header: int | None = None
    # What a row is in the file, which is "column" once a table with dates across has been turned.
    row_word: str = "line"

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def texts(self, row: int) -> list[str]:
        return [text_of(cell) for cell in self.cells[row]]

    def quote(self, row: int) -> str:
        """A row's place and first cells, for a message."""
        return f"{self.place(row)} ({', '.join(text for text in self.texts(row) if text)[:50]!r})"

    def between(self, first: int, end: int) -> "Sheet":
        """The rows from `first` up to `end`, and only the columns that they reach."""
        rows, width = slice(first, end), self.lengths[first:end].max()
        header = None if self.header is None or not first <= self.header < end else self.header - first
        cells, kinds = self.cells[rows, :width], self.kinds[rows, :width]
        return Sheet(cells, kinds, self.lines[rows], self.lengths[rows], header, self.row_word)

    def with_row(self, row: int, cells: list[str]) -> "Sheet":
        """A copy in which one row is replaced."""
        new_cells, kinds = self.cells.copy(), self.kinds.copy()
        new_cells[row], kinds[row] = cells, [kind_of(cell) for cell in cells]
        return replace(self, cells=new_cells, kinds=kinds)

    def with_column(self, column: int, cells: list[str]) -> "Sheet":
        """A copy in which one column is replaced."""
        new_cells, kinds = self.cells.copy(), self.kinds.copy()
        new_cells[:, column] = cells
        kinds[:, column] = [kind_of(cell) for cell in cells]
        return replace(self, cells=new_cells, kinds=kinds)


def make_sheet(
    grid: Grid,
    *,
    header: int | None = None,
    skip: Iterable[int] | int = (),
    missing: Iterable[str | float] | str | float = (),
) -> Sheet:
    """Classify the cells, without the lines in `skip`, and with the user's marks for missing values."""
    skipped = set(several(skip))
    kept = [i for i, line in enumerate(grid.lines) if line not in skipped]
    if not kept:
        raise ValueError("The file is empty; export it again.")
    lines, rows = [grid.lines[i] for i in kept], [grid.rows[i] for i in kept]
    lengths = np.array([len(row) for row in rows])
    check_size(len(rows), int(lengths.max()))
    cells = np.full((len(rows), lengths.max()), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = row
    for mark in several(missing):
        cells[_is_mark(cells, mark)] = "NA"
    classify = cache(kind_of)
    kinds = np.array([[classify(cell) for cell in row] for row in cells.tolist()], dtype=np.int8)
    header = grid.header if header is None else header
    if header is not None and header not in lines:
        raise SettingError(
            "header", f"{setting('header', header)} is not a line with names; lines are counted from 1."
        )
    return Sheet(cells, kinds, np.array(lines), lengths, None if header is None else lines.index(header))


def several(given: Any) -> list[Any]:
    """A setting that may be None, one value or many, as a list."""
    return [] if given is None else [given] if isinstance(given, str | numbers.Real) else list(given)


def _is_mark(cells: np.ndarray, mark: str | float) -> np.ndarray:
    try:
        number = float(mark)
    except ValueError:
        return cells == str(mark).strip()

    return np.vectorize(cache(lambda cell: could_equal(cell, number)), otypes=[bool])(cells)


def count(kinds: np.ndarray, *wanted: Kind, axis: int = -1) -> np.ndarray:
    """How many cells along an axis are of the wanted kinds."""
    return np.isin(kinds, wanted).sum(axis=axis)


def check_lengths(sheet: Sheet, rows: np.ndarray, last: int, separator: str | None) -> None:
    """Refuse, or warn of, rows of numbers that end before the column `last`."""
    short = rows[(sheet.lengths[rows] <= last) & (count(sheet.kinds[rows], Kind.NUMBER) > 0)]
    if not len(short):
        return
    problem = f"There are fewer cells on {sheet.quote(short[0])} than on other lines"
    if separator is not None and not separator.strip(" "):
        raise ValueError(f"{problem}, and blanks do not show which is missing; write NA in its place.")
    if len(short) > len(rows) // 2 or sheet.lengths[: rows.min()].max(initial=last + 1) <= last:
        long = rows[sheet.lengths[rows].argmax()]
        raise ValueError(
            f"There are more cells on {sheet.quote(long)} than on {sheet.place(short[0])}; "
            f"look for a separator inside a number, or pass {setting('sep')}."
        )
    warnings.warn(f"{problem}; its last series were read as missing.", stacklevel=2)
