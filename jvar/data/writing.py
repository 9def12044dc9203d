"""Writing a table as a spreadsheet, in which text stays text."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import label

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")


def write_table(table: pd.DataFrame | pd.Series, path: str | Path) -> None:
    """Write a table, with its index, as CSV or as an Excel workbook.

    Text never becomes a formula. In CSV, which has no types, text that looks like one follows an apostrophe.

    Args:
        table: Any DataFrame or Series, such as `quantile_table` returns.
        path: A name that ends in .csv or .xlsx. An existing file is replaced.

    Example:
        >>> jvar.write_table(jvar.example_data(), "us.xlsx")
        >>> jvar.read_data("us.xlsx").shape
        (203, 12)
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        cure = (
            "summarise draws with jvar.quantile_table, or keep every value with .to_series()"
            if hasattr(table, "to_series")
            else "give the table first, and then the path"
        )
        raise ValueError(f"write_table takes a DataFrame or a Series, not a {type(table).__name__}; {cure}.")
    ending = table_format(path)
    frame = pd.DataFrame(table).reset_index(allow_duplicates=True)
    rows = [[_cell(value) for value in row] for row in (frame.columns, *frame.itertuples(index=False))]
    if ending == ".xlsx":
        _write_workbook(rows, path)
        return
    rows = [[f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row] for row in rows]
    # Without the byte-order mark, Excel misreads names that are not ASCII.
    encoding = "utf-8" if all(str(cell).isascii() for row in rows for cell in row) else "utf-8-sig"
    pd.DataFrame(rows).to_csv(path, header=False, index=False, encoding=encoding)


def table_format(path: str | Path) -> str:
    """The ending of a file that `write_table` can write."""
    ending = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
    if ending not in (".csv", ".xlsx"):
        raise ValueError(f"A table cannot be written to {path}; end the name with .csv or .xlsx.")
    return ending


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else float(value)
    return value if isinstance(value, int | float | np.number | None) else label(value)


def fill_sheet(
    sheet: Any, rows: Sequence[Sequence[Any]], decimals: Sequence[int] | None = None, widest: int = 45
) -> None:
    """Put a header and rows into a sheet of openpyxl, in columns as wide as their contents, up to `widest` letters.

    `decimals` are those that each row below the header shows. The cells keep every digit.
    """
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    widths: dict[int, int] = {}
    numeric = set()
    for row, values in enumerate(rows, start=1):
        for column, value in enumerate(map(_cell, values), start=1):
            if isinstance(value, str) or value in (np.inf, -np.inf):
                shown = ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
                sheet.cell(row, column, shown).data_type = "s"
            elif value is not None:
                shown, cell = f"{value:.9g}", sheet.cell(row, column, value)
                numeric.add(column)
                if decimals is not None:
                    shown, cell.number_format = f"{value:.{decimals[row - 2]}f}", f"{0:.{decimals[row - 2]}f}"
            else:
                continue
            widths[column] = max(widths.get(column, 0), len(shown))
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column)].width = min(max(width + 3, 9), widest)
        header = sheet.cell(1, column)
        header.font, header.alignment = Font(bold=True), Alignment("right" if column in numeric else "left")
    sheet.freeze_panes = "A2"


def _write_workbook(rows: list[list[Any]], path: str | Path) -> None:
    from openpyxl import Workbook

    book = Workbook()
    fill_sheet(book.worksheets[0], rows)
    book.save(path)
