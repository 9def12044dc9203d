"""Zarr arrays that are either read rightly or not at all."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


def create_array(
    group: Any, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any, **options: Any
) -> Any:
    """A new array, ready to be written."""
    from zarr.codecs import Crc32cCodec, ZstdCodec

    array = group.create_array(
        name,
        shape=shape,
        chunks=tuple(max(size, 1) for size in chunks),
        dtype=dtype,
        # Draws hardly compress, but the unused part of a chunk does. The checksum turns damage into an error.
        compressors=(ZstdCodec(level=-5), Crc32cCodec()),
        fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
        **options,
    )
    return keeping_every_chunk(array)


def keeping_every_chunk(array: Any) -> Any:
    """Zarr leaves out a chunk of fill values by default, and it could not then be told from a lost one."""
    return array.with_config({"write_empty_chunks": True})


def require_chunks(store: Path, array: Any, shape: tuple[int, ...]) -> None:
    """Refuse an array that lacks part of `shape`. Zarr reads a lost chunk as its fill value, without a word."""
    counts = [math.ceil(size / chunk) for size, chunk in zip(shape, array.chunks, strict=True)]
    files = (array.metadata.encode_chunk_key(place) for place in itertools.product(*map(range, counts)))
    if np.any(np.less(array.shape, shape)) or not all(
        (store / array.path / name).is_file() for name in files
    ):
        raise ValueError(f"files of {array.path} are missing")


def lazy_variable(array: Any, shape: tuple[int, ...], read: Callable[[list[Any]], np.ndarray]) -> xr.Variable:
    """The leading `shape` of an array, of which `read` fetches what is used, given the positions on each axis."""
    lazy = _Lazy(shape, array.dtype, read)
    return xr.Variable(array.metadata.dimension_names, indexing.LazilyIndexedArray(lazy))


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[list[Any]], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._fetch
        )

    def _fetch(self, key: tuple[Any, ...]) -> np.ndarray:
        # The array may run on past `shape`, so open and negative positions are resolved against that.
        parts = [np.arange(size)[part] for part, size in zip(key, self.shape, strict=True)]
        values = self._read([np.atleast_1d(part) for part in parts])
        return values.reshape([part.size for part in parts if part.ndim])
