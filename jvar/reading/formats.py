"""Tell a file's format from its first bytes, and return its cells."""

import io
import os
import re
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from jvar.reading.delimited import split_text
from jvar.reading.grid import Grid, check_size
from jvar.reading.matlab import is_matlab, read_matlab
from jvar.reading.packing import contents, opening, unpacked
from jvar.reading.r_files import is_r_file, read_r_file
from jvar.reading.typed_cells import frame_grid
from jvar.reading.workbooks import is_workbook, read_workbook
from jvar.reading.xml_workbooks import is_xml_workbook, read_xml_workbook
from jvar.settings import SettingError, setting

Source = str | os.PathLike[str] | bytes | IO[bytes] | IO[str] | pd.DataFrame
"""A path, a file's contents, an open file, or a table that is already in memory."""

_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")


def read_grid(
    source: Source, *, sheet: str | int | None = None, sep: str | None = None, encoding: str | None = None
) -> Grid:
    """The cells of a path, an open file, bytes or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return frame_grid(source)
    raw = contents(source)
    if isinstance(raw, bytes):
        raw = unpacked(raw)
        if is_workbook(raw):
            return replace(read_workbook(raw, sheet), origin=1900)
        if is_matlab(raw):
            return replace(read_matlab(raw, sheet), origin=0)
        if is_r_file(raw):
            return replace(read_r_file(raw, sheet), origin=1970)
    if is_xml_workbook(raw):
        return replace(read_xml_workbook(raw, sheet), origin=1900)
    if sheet is not None:
        raise SettingError(
            "sheet", f"{setting('sheet', sheet)} was given, but the file is not a workbook; leave it out."
        )
    if isinstance(raw, bytes) and raw.startswith(b"PAR1") and b"\0" in raw:
        return _from_parquet(raw)
    if isinstance(raw, bytes) and (raw.startswith(b"<stata_dta>") or _OLD_STATA.match(raw)):
        with opening("a Stata file"):
            frame: Any = pd.read_stata(io.BytesIO(raw))
        return replace(frame_grid(frame), origin=1960)
    return split_text(raw, sep=sep, encoding=encoding)


def _from_parquet(raw: bytes) -> Grid:
    import pyarrow.parquet

    with opening("a Parquet file"):
        shape = pyarrow.parquet.read_metadata(io.BytesIO(raw))
    check_size(shape.num_rows, shape.num_columns)
    with opening("a Parquet file"):
        frame = pd.read_parquet(io.BytesIO(raw))
    return frame_grid(frame)
