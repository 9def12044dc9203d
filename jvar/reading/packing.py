"""Get a file's bytes, out of any archive and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jvar.data.dates import listing
from jvar.reading.grid import MAX_BYTES

ZIP_START = b"PK\x03\x04"
# A workbook's XML takes about five times the room of the same table as CSV.
_MAX_WORKBOOK_BYTES = 5 * MAX_BYTES
_COMPRESSIONS = (
    (rb"\x1f\x8b", "a gzip file", gzip),
    (rb"BZh\d1AY&SY", "a bzip2 file", bz2),
    (rb"\xfd7zXZ\x00", "an xz file", lzma),
)


@contextmanager
def opening(what: str) -> Iterator[None]:
    """Each parser has exceptions of its own for a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"The file looks like {what} but cannot be opened ({str(error) or type(error).__name__}); "
            "it may be damaged or protected. Save it again, or as CSV."
        ) from error


def check_bytes(size: int, limit: int = MAX_BYTES) -> None:
    """Refuse a file beyond the limit."""
    if size > limit:
        raise ValueError(
            f"The file holds more than the limit of {limit // 10**6:,} MB; "
            "save only the series and dates you need."
        )


def contents(source: Any) -> bytes | str:
    """What a path, an open file or bytes hold."""
    if not isinstance(source, bytes) and not hasattr(source, "read"):
        if not isinstance(source, str | os.PathLike):
            got = "None" if source is None else f"a {type(source).__name__}"
            raise ValueError(f"Cannot read {got}; pass a path, an open file, bytes or a DataFrame.")
        if re.match(r"[a-z]{3,5}://", str(source)):
            raise ValueError(f"{source} is an address; download the file and pass its path.")
        if "\n" in str(source):
            raise ValueError("A string is taken for a path; to read a table from text, pass text.encode().")
        path = Path(source).expanduser()
        if path.is_dir():
            raise ValueError(f"{path} is a folder; pass the path of a file in it.")
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return contents(file)
    raw = source if isinstance(source, bytes) else source.read(MAX_BYTES + 1)
    check_bytes(len(raw))
    return raw


def unpacked(raw: bytes) -> bytes:
    """What a compressed file, or a zip archive of one file, holds. A workbook is left as it is."""
    raw = _decompressed(raw)
    if (archive := archive_of(raw)) is None:
        return raw
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise ValueError(f"The archive holds {listing(names)}; unpack it and pass one of them.")
    # R compresses its own files.
    return _decompressed(read_member(archive, names[0]))


def archive_of(raw: bytes) -> zipfile.ZipFile | None:
    """The zip archive that a file is, unless that is a workbook, whose size is only checked."""
    if not raw.startswith(ZIP_START):
        return None
    with opening("a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        return archive
    check_bytes(sum(member.file_size for member in archive.infolist()), _MAX_WORKBOOK_BYTES)
    return None


def read_member(archive: zipfile.ZipFile, member: str | zipfile.ZipInfo) -> bytes:
    """One file of an archive."""
    with opening("a zip archive"), archive.open(member) as file:
        raw = file.read(MAX_BYTES + 1)
    check_bytes(len(raw))
    return raw


def _decompressed(raw: bytes) -> bytes:
    for start, what, library in _COMPRESSIONS:
        if re.match(start, raw):
            with opening(what), library.open(io.BytesIO(raw)) as file:
                inner: Any = file.read(MAX_BYTES + 1)
            check_bytes(len(inner))
            return inner
    return raw
