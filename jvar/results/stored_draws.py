"""The draws in a store, each of which is compared with its checksum whenever it is read."""

import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int, UInt32

from jvar.results.store_root import Facts
from jvar.results.stored_arrays import create_array, keeping_every_chunk, require_chunks

_CHECKSUMS = "checksums"
_CHECKSUMS_IN_CHUNK = 2**14

# Forcing a file to the disk is mostly waiting, and the system serves those who wait together in one go.
_WRITERS = 4


def create_checksums(group: Any, chains: int, variables: int) -> None:
    """An empty array (chain, draw, variable). All are in one, so that a commit writes one more file."""
    chunks = chains, _CHECKSUMS_IN_CHUNK // (chains * variables), variables
    dims = "chain", "draw", "variable"
    create_array(
        group, _CHECKSUMS, (chains, 0, variables), chunks, "u4", dimension_names=dims, overwrite=True
    )


class DrawReader:
    """Reads the draws that were committed when `facts` were. Damage is a `ValueError`.

    Zarr's checksums show that a chunk is whole, but not that it is the latest, or in its own place.
    """

    def __init__(self, folder: Path, group: Any, facts: Facts) -> None:
        self._folder, self._group, self._facts = folder, group, facts
        self.arrays = {name: group[f"posterior/{name}"] for name in facts["variables"]}

    def shape(self, name: str) -> tuple[int, ...]:
        """That of a variable's committed draws. Its array may run on past them."""
        return self._facts["chains"], self._facts["draws"], *self.arrays[name].shape[2:]

    def require_files(self) -> None:
        """Refuse a loss that shows without reading the draws."""
        for name, array in self.arrays.items():
            require_chunks(self._folder, array, self.shape(name))

    def pieces(self, name: str, draws: range) -> Iterator[tuple[int, int, np.ndarray]]:
        """Some `draws` of every chain, a chunk's worth at a time: the chain, the position in `draws`, the values."""
        length = self.arrays[name].chunks[1]
        for chain in range(self._facts["chains"]):
            for start in range(0, len(draws), length):
                yield chain, start, self.read(name, [[chain], draws[start : start + length]])[0]

    def read(self, name: str, key: list[Any]) -> np.ndarray:
        """The values at a list of positions on each of the leading axes, of which there are at least two."""
        array = self.arrays[name]
        chains, draws, *rest = map(np.asarray, key)
        shape = *map(len, key), *array.shape[len(key) :]
        values = np.empty(shape, array.dtype)
        numbers = draws // array.chunks[1]
        for number in np.unique(numbers) if values.size else ():
            (places,) = np.nonzero(numbers == number)
            for row, chain in enumerate(chains):
                part = self._from_chunk(name, int(chain), draws[places])
                for axis, positions in enumerate(rest, 1):
                    part = _taken(part, positions, axis)
                values[row, places] = part
        return values

    def _from_chunk(self, name: str, chain: int, draws: Int[np.ndarray, " draw"]) -> np.ndarray:
        array = self.arrays[name]
        if "checks" not in self._facts:
            return self._from_format_1(array, chain, draws)
        first = int(draws.min())
        values = _taken(array[chain, first : int(draws.max()) + 1], draws - first, 0)
        expected = self._checksums[chain, draws, self._facts["variables"].index(name)]
        if np.any(wrong := _checksums(self._facts, array, chain, draws, values) != expected):
            raise ValueError(
                f"draw {draws[wrong][0]} of chain {chain} in {array.path} is not the one written"
            )
        return values

    def _from_format_1(self, array: Any, chain: int, draws: Int[np.ndarray, " draw"]) -> np.ndarray:
        """Without checksums, a lost chunk shows by its file, and a stale one by draws that are all NaN."""
        length = array.chunks[1]
        number = int(draws[0]) // length
        first = number * length
        values = array[chain, first : min(first + length, self._facts["draws"])]
        file = array.metadata.encode_chunk_key((chain, number, *[0] * (array.ndim - 2)))
        if not (self._folder / array.path / file).is_file():
            raise ValueError(f"files of {array.path} are missing")
        if values.dtype.kind == "f":
            blank = np.isnan(values).reshape(len(values), -1).all(axis=1)
            # A chunk is first written with a draw in it, so one that is all NaN was meant to be.
            if blank.any() and not blank.all():
                raise ValueError(f"draw {first + blank.argmax()} of chain {chain} in {array.path} is missing")
        return _taken(values, draws - first, 0)

    @cached_property
    def _checksums(self) -> UInt32[np.ndarray, "chain draw variable"]:
        found = self._group[_CHECKSUMS][:, : self._facts["draws"]]
        if found.shape[1] != self._facts["draws"] or _sum(found) != self._facts["checks"]["draws"]:
            raise ValueError("its checksums are not those of its draws")
        return found


class DrawWriter:
    """Writes draws, and their checksums."""

    def __init__(self, group: Any, facts: Facts) -> None:
        self._facts = facts
        self._arrays = {name: keeping_every_chunk(group[f"posterior/{name}"]) for name in facts["variables"]}
        self._checksums = keeping_every_chunk(group[_CHECKSUMS])

    def write(self, chains: int | slice, start: int, draws: Mapping[str, np.ndarray], count: int) -> None:
        """Write `count` draws of every variable from position `start`."""
        rows = slice(chains, chains + 1) if isinstance(chains, int) else chains
        numbers, positions = range(self._facts["chains"])[rows], np.arange(start, start + count)

        def write_one(name: str) -> list[np.ndarray]:
            array = self._arrays[name]
            values = np.asarray(draws[name], array.dtype).reshape(len(numbers), count, *array.shape[2:])
            _put(array, rows, start, values)
            return [
                _checksums(self._facts, array, chain, positions, one)
                for chain, one in zip(numbers, values, strict=True)
            ]

        with ThreadPoolExecutor(_WRITERS) as pool:
            checksums = np.stack(list(pool.map(write_one, self._arrays)), axis=-1)
        _put(self._checksums, rows, start, checksums)

    def vouch_for(self, reader: DrawReader) -> None:
        """Give checksums to the draws of format 1."""
        chains, draws = self._facts["chains"], self._facts["draws"]
        checksums = np.empty((chains, draws, len(self._arrays)), np.uint32)
        for column, (name, array) in enumerate(self._arrays.items()):
            for chain, start, values in reader.pieces(name, range(draws)):
                positions = np.arange(start, start + len(values))
                checksums[chain, positions, column] = _checksums(self._facts, array, chain, positions, values)
        _put(self._checksums, slice(None), 0, checksums)

    def total(self, start: int, stop: int) -> int:
        """What the sum of all checksums gains when the committed draws go from `start` to `stop`."""
        if stop < start:
            return -self.total(stop, start)
        return _sum(self._checksums[:, start:stop]) if stop > start else 0


def _checksums(
    facts: Facts, array: Any, chain: int, draws: Int[np.ndarray, " draw"], values: np.ndarray
) -> UInt32[np.ndarray, " draw"]:
    """The CRC-32 of each draw's bytes, started from a number that stands for its store and its place there."""
    place = facts["identity"], array.path, *array.metadata.dimension_names[2:], array.dtype.name, str(chain)
    origin = zlib.crc32("/".join(place).encode())
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    rows: Any = little_endian.reshape(len(draws), values[:1].size).view(np.uint8)
    return np.fromiter(map(zlib.crc32, rows, ((origin + draws) % 2**32).tolist()), np.uint32, len(draws))


def _sum(checksums: np.ndarray) -> int:
    return int(checksums.sum(dtype=np.uint64))


def _put(array: Any, chains: slice, start: int, values: np.ndarray) -> None:
    stop = start + values.shape[1]
    if array.shape[1] < stop:
        array.resize((array.shape[0], stop, *array.shape[2:]))
    array[chains, start:stop] = values


def _taken(values: np.ndarray, positions: np.ndarray, axis: int) -> np.ndarray:
    """`take`, without the copy where the positions are all, in order."""
    return (
        values if np.array_equal(positions, np.arange(values.shape[axis])) else values.take(positions, axis)
    )
