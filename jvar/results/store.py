"""The Zarr store of a fit. docs/store.md gives its format."""

import dataclasses
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import decode_index, encode_index
from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.results import model_json
from jvar.results.batches import batches
from jvar.results.fit import Checkpoint, Fit, Run
from jvar.results.schema import Schema, label

FORMAT_VERSION = 1

StorePath = str | os.PathLike[str]

_CHUNK_BYTES, _CHUNK_DRAWS = 2**22, 1024
_EAGER_BYTES = 2**28
_FRAMES = "data", "levels", "exog"


class Store:
    """An open store.

    Writing is safe against a kill at any moment. Zarr replaces each file atomically. Draws go beyond the
    committed count, and the state into the slot that is not in use. Only then does one write of the root's
    attributes commit both.
    """

    def __init__(self, path: StorePath, writable: bool = False) -> None:
        import zarr

        self.path = Path(path)
        if not self.path.exists():
            raise FileNotFoundError(f"There is no store at {self.path}; check the path.")
        try:
            self._group: Any = zarr.open_group(
                self.path, mode="r+" if writable else "r", use_consolidated=False
            )
            self._facts: dict[str, Any] = dict(self._group.attrs["jvar"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} is not a jvar store; give a path that jvar.save or fit(store=) wrote, or a new one."
            ) from error
        if self._facts["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format {self._facts['format_version']}, and this jvar reads up to "
                f"{FORMAT_VERSION}; upgrade jvar."
            )

    @classmethod
    def create(
        cls, path: Path, model: VAR, panel: Panel, run: Run | None, schema: Schema, chains: int
    ) -> "Store":
        """An empty store. It is built under another name, so that `path` never holds half of one."""
        import zarr

        facts = {
            "format_version": FORMAT_VERSION,
            "model": model_json.encode(model),
            "run": None if run is None else dataclasses.asdict(run),
            "transforms": panel.transforms,
            "variables": list(schema.dims),
            "labels": schema.labels,
            "draws": 0,
            "checkpoint": None,
        }
        with _building(path) as draft:
            group = zarr.create_group(draft, attributes={"jvar": facts})
            for name in _FRAMES:
                if (frame := getattr(panel, name)) is not None:
                    labels = {"index": encode_index(frame.index), "columns": list(frame.columns)}
                    _array(group, f"data/{name}", frame.shape, frame.shape, float, attributes=labels)[:] = (
                        frame.to_numpy()
                    )
            for name, like in schema.like.items():
                length = int(np.clip(_CHUNK_BYTES // max(like.nbytes, 1), 1, _CHUNK_DRAWS))
                shape, chunks = (chains, 0, *like.shape), (1, length, *like.shape)
                dims = "chain", "draw", *schema.dims[name]
                _array(group, f"posterior/{name}", shape, chunks, like.dtype, dimension_names=dims)
        return cls(path, writable=True)

    @property
    def draws(self) -> int:
        """The number of committed draws in each chain."""
        return self._facts["draws"]

    @property
    def run(self) -> Run | None:
        """The settings of the run that made the draws."""
        return None if self._facts["run"] is None else Run(**self._facts["run"])

    def model(self, types: Iterable[type] = ()) -> VAR:
        """The model."""
        return model_json.decode(self._facts["model"], types)

    def panel(self) -> Panel:
        """The data."""
        frames: dict[str, Any] = {}
        for name, array in self._group["data"].arrays():
            self._require_whole(array, array.nchunks)
            index, columns = decode_index(array.attrs["index"]), pd.Index(array.attrs["columns"])
            frames[name] = pd.DataFrame(array[:], index=index, columns=columns)
        return Panel(**frames, transforms=self._facts["transforms"])

    def checkpoint(self) -> Checkpoint | None:
        """Where the chains stand, if they can be continued."""
        if (facts := self._facts["checkpoint"]) is None:
            return None
        array = self._group[f"state/{facts['slot']}"]
        self._require_whole(array, array.nchunks)
        return Checkpoint(facts["sweeps"], array[:], facts["layout"])

    def first_draw(self) -> dict[str, np.ndarray]:
        """The first draw of the first chain, with a leading axis of length one."""
        return {name: self._group[f"posterior/{name}"][0, :1] for name in self._facts["variables"]}

    def write(self, chains: int | slice, start: int, draws: Mapping[str, np.ndarray], count: int) -> None:
        """Write `count` draws from position `start`. They count once they are committed."""
        for name in self._facts["variables"]:
            array = _keeping_zeros(self._group[f"posterior/{name}"])
            if array.shape[1] < start + count:
                array.resize((array.shape[0], start + count, *array.shape[2:]))
            array[chains, start : start + count] = draws[name]

    def commit(self, draws: int, checkpoint: Checkpoint | None) -> None:
        """Make the first `draws` draws, and the state that follows them, the store's content."""
        mark = None
        if checkpoint is not None:
            slot = "b" if (self._facts["checkpoint"] or {}).get("slot") == "a" else "a"
            state = checkpoint.state
            _array(self._group, f"state/{slot}", state.shape, (1, state.shape[1]), float, overwrite=True)[
                :
            ] = state
            mark = {"slot": slot, "sweeps": checkpoint.sweeps, "layout": checkpoint.layout}
        facts = self._facts | {"draws": draws, "checkpoint": mark}
        self._group.update_attributes({"jvar": facts})
        self._facts = facts

    def fit(self, model: VAR) -> Fit:
        """The store's content. Large posteriors stay on disk, and are read as they are used."""
        names = self._facts["variables"]
        for name in names:
            array = self._group[f"posterior/{name}"]
            self._require_whole(array, array.shape[0] * math.ceil(self.draws / array.chunks[1]))
        # After a kill, arrays may differ in length beyond the committed draws, so each is opened alone.
        variables = {name: self._open(name, names).isel(draw=slice(self.draws)) for name in names}
        panel = self.panel()
        posterior = label(variables, self._facts["labels"], model, panel)
        if posterior.nbytes <= _EAGER_BYTES:
            posterior.load()
        return Fit(model, posterior, panel, self.run, self._settled_checkpoint())

    def _settled_checkpoint(self) -> Checkpoint | None:
        """The checkpoint, unless a run in another process has moved on since the store was opened."""
        try:
            checkpoint = self.checkpoint()
        except (KeyError, ValueError, OSError):
            return None
        return checkpoint if Store(self.path)._facts["checkpoint"] == self._facts["checkpoint"] else None

    def _open(self, name: str, names: list[str]) -> xr.Variable:
        others = [other for other in names if other != name]
        options: dict[str, Any] = {
            "consolidated": False,
            "cache": False,
            "decode_cf": False,
            "drop_variables": others,
        }
        return xr.open_dataset(self.path.resolve(), engine="zarr", group="posterior", **options)[
            name
        ].variable

    def _require_whole(self, array: Any, chunks: int) -> None:
        """Zarr reads a lost chunk as its fill value, without a word."""
        if array.nchunks_initialized < chunks:
            raise ValueError(
                f"{self.path} is damaged: files of {array.path} are missing. Copy it again, or refit."
            )


def save(fit: Fit, path: StorePath, *, overwrite: bool = False) -> None:
    """Write a fit to a Zarr store, which `load` opens and `fit(store=)` can extend.

    A path that exists is refused, unless it holds a jvar store and `overwrite` is set.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"save takes the fit first and then the path; the first was {type(fit).__name__}.")
    path, posterior = Path(path), fit.posterior
    variables = {str(name): variable for name, variable in posterior.data_vars.items()}
    schema = Schema(
        dims={name: tuple(map(str, one.dims[2:])) for name, one in variables.items()},
        like={name: np.empty(one.shape[2:], one.dtype) for name, one in variables.items()},
        labels={
            str(dim): index.tolist()
            for dim, index in posterior.indexes.items()
            if dim not in ("chain", "draw", "time")
        },
    )
    with exclusive(path):
        if is_taken(path):
            Store(path)
            if not overwrite:
                raise ValueError(f"{path} already holds a fit; choose another path, or pass overwrite=True.")
        with writing(path), _building(path) as draft:
            store = Store.create(draft, fit.model, fit._panel, fit._run, schema, posterior.sizes["chain"])
            for batch in batches(fit):
                store.write(batch.chain, batch.draws.start, batch, batch.size)
            store.commit(posterior.sizes["draw"], fit._checkpoint)


def load(path: StorePath, *, types: Iterable[type] = ()) -> Fit:
    """Open a store, finished or not. `types` lists any classes of the model that are not jvar's own."""
    store = Store(path)
    return store.fit(store.model(types))


def is_taken(path: Path) -> bool:
    """Whether `path` is anything but absent or an empty folder."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold the right to write `path`. The system releases the lock if the process dies."""
    path = path.resolve()
    lock = filelock.FileLock(path.with_name(path.name + ".lock"), timeout=0)
    try:
        with writing(path):
            lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"{path} is in use by another process; wait for that to end, or choose another path."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except filelock.Timeout:
        raise
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror or error}. Whatever it held before is intact. Free some "
            "space or check the permissions, and repeat the call.",
        ) from error


@contextmanager
def _building(path: Path) -> Iterator[Path]:
    """A place to build a folder, which then takes the place of `path`."""
    path = path.resolve()
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        yield scratch / "new"
        if path.exists():
            path.rename(scratch / "old")
        (scratch / "new").rename(path)
    finally:
        if (scratch / "old").exists() and not path.exists():
            (scratch / "old").rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def _array(
    group: Any, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any, **options: Any
) -> Any:
    from zarr.codecs import Crc32cCodec, ZstdCodec

    # Draws hardly compress, but the unused part of a chunk does. The checksum turns damage into an error.
    codecs = ZstdCodec(level=-5), Crc32cCodec()
    array = group.create_array(name, shape=shape, chunks=chunks, dtype=dtype, compressors=codecs, **options)
    return _keeping_zeros(array)


def _keeping_zeros(array: Any) -> Any:
    """Zarr leaves out a chunk of zeros by default, and it could not then be told from a lost one."""
    return array.with_config({"write_empty_chunks": True})
