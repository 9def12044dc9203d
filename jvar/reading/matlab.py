"""MATLAB's .mat files. SciPy reads their arrays, and leaves functions and objects as inert bytes."""

import io
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from jvar.reading.grid import MAX_BYTES, Grid
from jvar.reading.packing import check_bytes, opening
from jvar.reading.workspaces import workspace_grid

_HEADER_BYTES = 128
_COMPRESSED = 15
_WHAT = "a MATLAB file"


def is_matlab(raw: bytes) -> bool:
    """Whether a file has the header of version 5 or later."""
    return raw.startswith(b"MATLAB ") and raw[126:_HEADER_BYTES] in (b"IM", b"MI")


def read_matlab(raw: bytes, sheet: str | int | None) -> Grid:
    """The cells of the table that the file's variables make."""
    from scipy.io import loadmat

    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError(
            "MATLAB files of version 7.3 are not read; save it with save(name, '-v7'), or as CSV."
        )
    with opening(_WHAT):
        size = _unpacked_size(raw)
    check_bytes(size)
    with opening(_WHAT), warnings.catch_warnings(action="ignore"):
        saved = loadmat(io.BytesIO(raw))
    found = [
        pair for name, one in saved.items() if not name.startswith("__") for pair in _variables(name, one)
    ]
    variables = {name: one for name, one in found if one is not None}
    if len(variables) < len(found):
        advice = (
            "MATLAB objects, such as tables, datetimes and strings, which only MATLAB can read; "
            "save those as CSV with writetable, or convert them with table2array, datenum and cellstr."
        )
        if not any(one.size > 1 and one.dtype.kind in "fiu" for one in variables.values()):
            raise ValueError(f"The file holds {advice}")
        warnings.warn(f"Left out the file's {advice}", stacklevel=2)
    return workspace_grid(variables, sheet)


def _unpacked_size(raw: bytes) -> int:
    """The size of all variables, counted no further than the limit. Each is compressed on its own."""
    order = "little" if raw[126:_HEADER_BYTES] == b"IM" else "big"
    size, place = 0, _HEADER_BYTES
    while place < len(raw) and size <= MAX_BYTES:
        kind, length = (int.from_bytes(raw[start : start + 4], order) for start in (place, place + 4))
        body = raw[place + 8 : place + 8 + length]
        if len(body) < length or not length:
            raise ValueError("it is cut short")
        size += len(zlib.decompressobj().decompress(body, MAX_BYTES + 1)) if kind == _COMPRESSED else length
        place += 8 + length
    return size


def _variables(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | None]]:
    """Vectors and matrices by name, with a structure's fields among them. None stands for an object."""
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque | MatlabObject):
        yield name, None
    elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction) or value.ndim > 2:
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _variables(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "fiubU":
        yield name, _without_unit_axes(np.char.strip(value) if value.dtype.kind == "U" else value)
    elif value.dtype.kind == "O" and all(map(_is_one_value, value.flat)):
        cells = np.array([cell.item() if cell.size else "" for cell in value.flat], dtype=object)
        yield name, _without_unit_axes(cells.reshape(value.shape))


def _is_one_value(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.size <= 1 and cell.dtype.kind in "fiuU"


def _without_unit_axes(array: np.ndarray) -> np.ndarray:
    return array.ravel() if 1 in array.shape else array
