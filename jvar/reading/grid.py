"""The cells of a file before any layout is known, and the limits on their number."""

import re
from dataclasses import dataclass
from enum import IntEnum

from jvar.data.date_cells import looks_like_date
from jvar.reading.numerals import LONGEST_CELL, Cell, is_missing, is_number

MAX_BYTES = 200_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 10_000_000
# A footnote mark, or the World Bank's "[YR1960]".
_DATE_NOTE = re.compile(r"(?<=\w) ?(\*+|\([a-z]\)|\[[a-z]\]|\[YR\d{4}\])$|(?<=\d) ?[pre]$", re.IGNORECASE)


class Kind(IntEnum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


@dataclass(frozen=True)
class Grid:
    """Rows of cells, each with its line in the file. A float is a number that the file stored as one."""

    rows: list[list[Cell]]
    lines: list[int]
    separator: str | None = None
    # The line of the names, in formats that mark it.
    header: int | None = None
    # JMulTi files state their first date and no other.
    start: str | None = None
    # The year from which the program that wrote the file counts days.
    origin: int | None = None


def check_size(rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "save only the series you need."
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The table has {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} cells; "
            "save only the series and dates you need."
        )


def text_of(cell: Cell) -> str:
    """A cell as it would be typed."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def date_of(cell: Cell) -> str:
    """A cell's text without the footnote marks that a date may carry."""
    return _DATE_NOTE.sub("", text_of(cell)[:LONGEST_CELL])


def kind_of(cell: Cell) -> Kind:
    """What a cell holds, judged alone. Years and serials count as numbers."""
    if not isinstance(cell, str):
        return Kind.NUMBER
    if not cell:
        return Kind.EMPTY
    if len(cell) > LONGEST_CELL:
        return Kind.TEXT
    if is_number(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.MISSING
    date = date_of(cell)
    if cell.endswith("]") and date.isdigit():
        return Kind.DATE
    return Kind.DATE if looks_like_date(date) else Kind.TEXT
