"""Excel and OpenDocument workbooks, and the choice among a workbook's sheets."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree

from jvar.data.dates import listing
from jvar.reading.grid import MAX_CELLS, MAX_COLUMNS, Grid, Kind, kind_of
from jvar.reading.packing import ZIP_START, opening
from jvar.reading.typed_cells import cell_of
from jvar.settings import SettingError, setting


class SheetTooLarge(ValueError):
    """A sheet is beyond the limits, which need not stop another from being read."""


def check_sheet(name: str, rows: int, columns: int) -> None:
    """Refuse a sheet whose cells reach too far."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise SheetTooLarge(
            f"The sheet {name!r} reaches row {rows:,} and column {columns:,}, and the limit is {MAX_CELLS:,} "
            f"cells in {MAX_COLUMNS:,} columns; delete any stray cells there, or save only the series you need."
        )


def named_sheet(names: list[str], sheet: str | int, what: str = "sheet") -> str:
    """The name that the user gave, by name or by position."""
    if str(sheet) in names:
        return str(sheet)
    if str(sheet).isdigit() and int(sheet) < len(names):
        return names[int(sheet)]
    raise SettingError(
        "sheet", f"The file has no {what} {sheet!r}; pass one of {listing(names, 20)} as {setting('sheet')}."
    )


def choose_sheet(names: list[str], sheet: str | int | None, read: Callable[[str], Grid]) -> Grid:
    """The sheet that the user named, or else the only one that holds a table."""
    if not names:
        raise ValueError("The workbook has no sheets; export it again.")
    if sheet is not None:
        return read(named_sheet(names, sheet))
    grids, too_large = {}, {}
    for name in names:
        try:
            grids[name] = read(name)
        except SheetTooLarge as error:
            too_large[name] = error
    tables = [name for name, grid in grids.items() if _holds_table(grid)]
    if len(tables) > 1:
        raise SettingError(
            "sheet", f"Several sheets hold numbers: {listing(tables, 20)}; pass one as {setting('sheet')}."
        )
    if too_large and not tables:
        raise next(iter(too_large.values()))
    if too_large:
        warnings.warn(
            f"Read the sheet {tables[0]!r}, and passed over {listing(list(too_large))} as too large; "
            f"pass {setting('sheet', tables[0])} to confirm that.",
            stacklevel=2,
        )
    return grids[tables[0]] if tables else max(grids.values(), key=lambda grid: len(grid.rows))


def is_workbook(raw: bytes) -> bool:
    """Whether a file that is no archive of others starts as .xlsx, .ods or .xls does."""
    return raw.startswith((ZIP_START, b"\xd0\xcf\x11\xe0"))


def read_workbook(raw: bytes, sheet: str | int | None) -> Grid:
    """The cells of one sheet."""
    from python_calamine import CalamineWorkbook

    with opening("a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def read(name: str) -> Grid:
        # The parser allocates a sheet's whole rectangle, so one stray cell far away would exhaust memory.
        with opening("a workbook"):
            extent = _extent(_sheet_xml(raw, name))
        check_sheet(name, *extent)
        with opening("a workbook"):
            found = book.get_sheet_by_name(name)
        check_sheet(name, *(last + 1 for last in found.end or (0, 0)))
        rows = [[cell_of(value) for value in row] for row in found.to_python(skip_empty_area=False)]
        filled = [i for i, row in enumerate(rows) if any(cell != "" for cell in row)]
        return Grid([rows[i] for i in filled], [i + 1 for i in filled])

    return choose_sheet(book.sheet_names, sheet, read)


def _sheet_xml(raw: bytes, name: str) -> bytes:
    """A sheet of an .xlsx file. It is empty for the other formats."""
    if not raw.startswith(b"PK"):
        return b""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    # Some writers differ from their own index in the case of a name.
    members = {member.lower().replace("\\", "/"): member for member in archive.namelist()}
    if "xl/workbook.xml" not in members:
        return b""
    book, links = (
        ElementTree.fromstring(archive.read(members[part]))
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == name)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(one.attrib["Target"] for one in links if one.get("Id") == link).lower()
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return archive.read(members.get(path) or members[target])


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column that hold a value."""
    rows = columns = 0
    for filled in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?!</c>)', xml):
        letters = enumerate(reversed(filled[1]))
        columns = max(columns, sum((letter - 64) * 26**place for place, letter in letters))
        rows = int(filled[2])
    return rows, columns


def _holds_table(grid: Grid) -> bool:
    return sum(kind_of(cell) == Kind.NUMBER for row in grid.rows[:500] for cell in row[:100]) > 5
