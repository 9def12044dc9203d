"""Open a file, tell its format from its first bytes, and return its cells."""

import datetime
import gzip
import io
import math
import numbers
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import pandas as pd

from jvar.data.dates import listing
from jvar.reading.delimited import split_text
from jvar.reading.grid import MAX_BYTES, Grid, Kind, check_size, kind_of
from jvar.reading.numerals import Cell
from jvar.settings import SettingError, setting

Source = str | os.PathLike[str] | bytes | IO[bytes] | IO[str] | pd.DataFrame
"""A path, a file's contents, an open file, or a table that is already in memory."""

# A workbook's XML takes about five times the room of the same table as CSV.
_MAX_WORKBOOK_BYTES = 5 * MAX_BYTES
_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")


def read_grid(
    source: Source, *, sheet: str | int | None = None, sep: str | None = None, encoding: str | None = None
) -> Grid:
    """The cells of a path, an open file, bytes or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    raw = _contents(source)
    if isinstance(raw, bytes):
        raw = _unpacked(raw)
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _from_workbook(raw, sheet)
    if sheet is not None:
        raise SettingError(
            "sheet", f"{setting('sheet', sheet)} was given, but the file is not a workbook; leave it out."
        )
    if isinstance(raw, bytes) and raw.startswith(b"PAR1") and b"\0" in raw:
        return _from_parquet(raw)
    if isinstance(raw, bytes) and (raw.startswith(b"<stata_dta>") or _OLD_STATA.match(raw)):
        with _opening("a Stata file"):
            frame: Any = pd.read_stata(io.BytesIO(raw))
        return _from_frame(frame)
    return split_text(raw, sep=sep, encoding=encoding)


@contextmanager
def _opening(what: str) -> Iterator[None]:
    """Each parser has exceptions of its own for a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"The file looks like {what} but cannot be opened ({error}); "
            "it may be damaged or protected. Save it again, or as CSV."
        ) from error


def _check_bytes(size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise ValueError(
            f"The file holds more than the limit of {limit // 10**6:,} MB; "
            "save only the series and dates you need."
        )


def _contents(source: Any) -> bytes | str:
    if not isinstance(source, bytes) and not hasattr(source, "read"):
        if re.match(r"[a-z]{3,5}://", str(source)):
            raise ValueError(f"{source} is an address; download the file and pass its path.")
        path = Path(source).expanduser()
        if path.is_dir():
            raise ValueError(f"{path} is a folder; pass the path of a file in it.")
        _check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _contents(file)
    raw = source if isinstance(source, bytes) else source.read(MAX_BYTES + 1)
    _check_bytes(len(raw))
    return raw


def _unpacked(raw: bytes) -> bytes:
    """What a gzip file, or a zip archive of one file, holds. A workbook is left as it is."""
    if raw.startswith(b"\x1f\x8b"):
        with _opening("a gzip file"), gzip.open(io.BytesIO(raw)) as file:
            raw = file.read(MAX_BYTES + 1)
    if raw.startswith(b"PK\x03\x04"):
        with _opening("a workbook or a zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in names or "content.xml" in names:
            _check_bytes(sum(member.file_size for member in archive.infolist()), _MAX_WORKBOOK_BYTES)
            _check_extents(archive)
        elif len(names) != 1:
            raise ValueError(f"The archive holds {listing(names)}; unpack it and pass one of them.")
        else:
            with _opening("a zip archive"), archive.open(names[0]) as file:
                raw = file.read(MAX_BYTES + 1)
    _check_bytes(len(raw))
    return raw


def _check_extents(archive: zipfile.ZipFile) -> None:
    """The parser allocates a sheet's whole rectangle, so one stray cell far away would exhaust memory."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with _opening("a workbook"):
                xml = archive.read(name)
            rows = columns = 0
            for filled in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?!</c>)', xml):
                letters = enumerate(reversed(filled[1]))
                columns = max(columns, sum((letter - 64) * 26**place for place, letter in letters))
                rows = int(filled[2])
            check_size(rows, columns)


def _from_workbook(raw: bytes, sheet: str | int | None) -> Grid:
    from python_calamine import CalamineWorkbook

    with _opening("a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names
    if sheet is not None and str(sheet) in names:
        names = [str(sheet)]
    elif str(sheet).isdigit() and int(str(sheet)) < len(names):
        names = [names[int(str(sheet))]]
    elif sheet is not None:
        raise SettingError(
            "sheet",
            f"The workbook has no sheet {sheet!r}; pass one of {listing(names, 20)} as {setting('sheet')}.",
        )
    grids = {}
    for name in names:
        with _opening("a workbook"):
            found = book.get_sheet_by_name(name)
        check_size(found.height, found.width)
        rows = [[_cell(value) for value in row] for row in found.to_python(skip_empty_area=False)]
        filled = [i for i, row in enumerate(rows) if any(cell != "" for cell in row)]
        grids[name] = Grid([rows[i] for i in filled], [i + 1 for i in filled])
    tables = [name for name, grid in grids.items() if _holds_table(grid)]
    if len(tables) > 1:
        raise SettingError(
            "sheet", f"Several sheets hold numbers: {listing(tables, 20)}; pass one as {setting('sheet')}."
        )
    return grids[tables[0]] if tables else max(grids.values(), key=lambda grid: len(grid.rows))


def _holds_table(grid: Grid) -> bool:
    return sum(kind_of(cell) == Kind.NUMBER for row in grid.rows[:500] for cell in row[:100]) > 5


def _from_parquet(raw: bytes) -> Grid:
    import pyarrow.parquet

    with _opening("a Parquet file"):
        shape = pyarrow.parquet.read_metadata(io.BytesIO(raw))
    check_size(shape.num_rows, shape.num_columns)
    with _opening("a Parquet file"):
        frame = pd.read_parquet(io.BytesIO(raw))
    return _from_frame(frame)


def _from_frame(frame: pd.DataFrame) -> Grid:
    check_size(*frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    index = frame.index
    # Unnamed integers are row numbers that pandas made up, unless they are years.
    if (
        index.name is not None
        or index.dtype.kind not in "iu"
        or (len(index) and index.to_numpy().min() > 1500)
    ):
        names = [name or ("date" if index.nlevels == 1 else "") for name in index.names] + names
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns
    cells = [[_cell(value) for value in column.tolist()] for column in columns]
    rows = [[_cell(name) for name in names], *map(list, zip(*cells, strict=True))]
    return Grid(rows, list(range(1, len(rows) + 1)), header=1)


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | numbers.Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        if value.freqstr.startswith("W"):
            return f"{value.end_time:%Y-%m-%d}"
        return f"{value.year}M{value.month}" if value.freqstr == "M" else str(value)
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    return str(value)
