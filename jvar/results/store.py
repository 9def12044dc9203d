"""The Zarr store of a fit. docs/store.md gives its format."""

import dataclasses
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import decode_index, encode_index
from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.results import model_json
from jvar.results.batches import batches
from jvar.results.checkpoint import Checkpoint
from jvar.results.fingerprint import fingerprint
from jvar.results.fit import Fit, Run
from jvar.results.folders import (
    StorePath,
    building,
    exclusive,
    finish_replacement,
    is_taken,
    local_path,
    uninterrupted,
    writing,
)
from jvar.results.origin import read_origin, record_origin
from jvar.results.schema import Schema, in_standard_form, labelled_posterior, schema_of
from jvar.results.store_root import Facts, is_intact, read_facts, sealed
from jvar.results.stored_arrays import create_array, keeping_every_chunk, lazy_variable, require_chunks
from jvar.results.stored_draws import DrawReader, DrawWriter, create_checksums

FORMAT_VERSION = 2

_CHUNK_BYTES, _CHUNK_DRAWS = 2**22, 1024
_EAGER_BYTES, _COPY_BYTES = 2**28, 2**25
_FRAMES = "data", "levels", "exog", "published"


class Store:
    """An open store.

    Writing is safe against a kill or a power cut at any moment. Each file is replaced atomically. Draws go beyond
    the committed count, and the state into the slot that is not in use. Only when these are on the disk does one
    write of the root's attributes commit both. The root vouches for all that it commits, so a file from another
    moment or another place is an error when it is read.
    """

    def __init__(self, path: StorePath, writable: bool = False) -> None:
        import zarr

        from jvar.results.zarr_folder import ZarrFolder

        self.path = local_path(path)
        # Draws may be read much later, from another working directory.
        self._folder = self.path.resolve()
        finish_replacement(self._folder)
        self._facts = facts = _known_facts(self.path)
        self._files = ZarrFolder(self._folder, read_only=not writable)
        with self._reading():
            if not is_intact(facts):
                raise ValueError("its zarr.json has been altered")
            self._group: Any = zarr.open_group(
                self._files, mode="r+" if writable else "r", zarr_format=3, use_consolidated=False
            )

    @classmethod
    def create(
        cls, path: Path, model: VAR, panel: Panel, run: Run | None, schema: Schema, chains: int
    ) -> "Store":
        """An empty store. It is built under another name, so that `path` never holds half of one."""
        model_json.require_storable(model)
        with uninterrupted(), building(path) as draft:
            _lay_out(draft, model_json.encode(model), panel, run, schema, chains)
        return cls(path, writable=True)

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self._facts["chains"]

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

    def holds(self, model: VAR) -> bool:
        """Whether this is the store's model."""
        return model_json.encode(model) == self._facts["model"]

    def panel(self) -> Panel:
        """The data."""
        frames: dict[str, Any] = {}
        with self._reading():
            for name in self._facts["frames"]:
                values, labels = self._whole_array(f"data/{name}")
                index, columns = decode_index(labels["index"]), pd.Index(labels["columns"])
                frames[name] = pd.DataFrame(values, index=index, columns=columns)
        return Panel(**frames, transforms=self._facts["transforms"], aggregate=self._facts.get("aggregate"))

    def checkpoint(self) -> Checkpoint | None:
        """Where the chains stand, if they can be continued."""
        if (facts := self._facts["checkpoint"]) is None:
            return None
        with self._reading():
            return Checkpoint.from_rows(self._whole_array(f"state/{facts['slot']}")[0], facts)

    def first_draw(self) -> dict[str, np.ndarray]:
        """The first draw of each chain."""
        with self._reading():
            reader = self._reader()
            return {name: reader.read(name, [range(self.chains), [0]])[:, 0] for name in reader.arrays}

    def require_whole(self) -> None:
        """Read every draw, and so refuse a store in which any is damaged."""
        with self._reading():
            reader = self._reader()
            reader.require_files()
            for name in reader.arrays:
                for _ in reader.pieces(name, range(self.draws)):
                    pass

    def write(self, chains: int | slice, start: int, draws: Mapping[str, np.ndarray], count: int) -> None:
        """Write `count` draws from position `start`. They count once they are committed."""
        with uninterrupted():
            self._writer.write(chains, start, draws, count)

    def commit(self, draws: int, checkpoint: Checkpoint | None) -> None:
        """Make the first `draws` draws, and the state that follows them, the store's content."""
        with uninterrupted():
            gained, mark = self._writer.total(self.draws, draws), None
            checks = {
                name: one for name, one in self._facts["checks"].items() if not name.startswith("state/")
            }
            checks["draws"] += gained
            if checkpoint is not None:
                slot = "b" if (self._facts["checkpoint"] or {}).get("slot") == "a" else "a"
                rows, described = checkpoint.to_rows()
                self._state_array(f"state/{slot}", rows.shape)[:] = rows
                mark, checks[f"state/{slot}"] = {"slot": slot, **described}, fingerprint(rows, {})
            self._publish({"draws": draws, "checkpoint": mark, "checks": checks})

    def rethin(self, run: Run, keep: slice) -> "Store":
        """Replace the store by one of `run`, with the draws `keep` of each chain and the same state.

        Needs `exclusive`, and room on the disk for the draws that are kept. Returns the new store, writable.
        """
        kept, panel, checkpoint = range(self.draws)[keep], self.panel(), self.checkpoint()
        with self._reading():
            reader = self._reader()
        schema = Schema(
            {name: array.metadata.dimension_names[2:] for name, array in reader.arrays.items()},
            {name: np.empty(array.shape[2:], array.dtype) for name, array in reader.arrays.items()},
            self._facts["labels"],
        )
        size = max(_COPY_BYTES // schema.draw_bytes, 1)
        with writing(self.path), building(self._folder) as draft:
            with uninterrupted():
                _lay_out(draft, self._facts["model"], panel, run, schema, self.chains)
            new = Store(draft, writable=True)
            for chain in range(self.chains):
                for start in range(0, len(kept), size):
                    part = kept[start : start + size]
                    draws = {name: self._read(reader, name, [[chain], part]) for name in reader.arrays}
                    new.write(chain, start, draws, len(part))
            new.commit(len(kept), checkpoint)
        return Store(self.path, writable=True)

    def fit(self, model: VAR) -> Fit:
        """The store's content. Large posteriors stay on disk, and are read as they are used."""
        with self._reading():
            reader = self._reader()
            reader.require_files()
        variables = {
            name: lazy_variable(array, reader.shape(name), partial(self._read, reader, name))
            for name, array in reader.arrays.items()
        }
        panel = self.panel()
        posterior = in_standard_form(
            labelled_posterior(variables, self._facts["labels"], model, panel), model
        )
        if posterior.nbytes <= _EAGER_BYTES:
            posterior.load()
        return Fit(
            model, posterior, panel, self.run, self._settled_checkpoint(), _origin=read_origin(self._folder)
        )

    def _reader(self) -> DrawReader:
        reader = DrawReader(self._folder, self._group, self._facts)
        dims = {name: list(array.metadata.dimension_names[2:]) for name, array in reader.arrays.items()}
        if dims != self._facts.get("dims", dims) or any(
            array.metadata.dimension_names[:2] != ("chain", "draw") for array in reader.arrays.values()
        ):
            raise ValueError("the names of an array's dimensions have changed")
        return reader

    def _read(self, reader: DrawReader, name: str, key: list[Any]) -> np.ndarray:
        with self._reading():
            return reader.read(name, key)

    def _whole_array(self, name: str) -> tuple[np.ndarray, dict[str, Any]]:
        """The values and attributes of the data or the state."""
        array = self._group[name]
        require_chunks(self._folder, array, array.shape)
        found = array[:], dict(array.attrs)
        if "checks" in self._facts and fingerprint(*found) != self._facts["checks"][name]:
            raise ValueError(f"{name} is not what was written")
        return found

    def _state_array(self, name: str, shape: tuple[int, ...]) -> Any:
        with suppress(KeyError, TypeError, ValueError):
            if (array := self._group[name]).shape == shape:
                return keeping_every_chunk(array)
        return create_array(self._group, name, shape, (1, shape[1]), float, overwrite=True)

    @cached_property
    def _writer(self) -> DrawWriter:
        """Before the first write, a store of format 1 is given checks of all that it holds."""
        if "checks" in self._facts:
            return DrawWriter(self._group, self._facts)
        self.require_whole()
        names = [f"data/{name}" for name in self._facts["frames"]]
        names += [f"state/{mark['slot']}"] if (mark := self._facts["checkpoint"]) else []
        with self._reading():
            checks = {name: fingerprint(*self._whole_array(name)) for name in names}
        create_checksums(self._group, self.chains, len(self._facts["variables"]))
        writer = DrawWriter(self._group, self._facts)
        writer.vouch_for(self._reader())
        self._publish({"checks": checks | {"draws": writer.total(0, self.draws)}})
        return writer

    def _publish(self, changes: Facts) -> None:
        facts = sealed(self._facts | changes | {"format_version": FORMAT_VERSION})
        self._files.force()
        self._group.update_attributes({"jvar": facts})
        self._facts = facts
        self._files.force()

    def _settled_checkpoint(self) -> Checkpoint | None:
        """The checkpoint, unless it is damaged or a run in another process has moved on since the store was opened."""
        try:
            checkpoint = self.checkpoint()
        except ValueError:
            return None
        return checkpoint if read_facts(self._folder) == self._facts else None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Explain damage, and refuse what was read if the store has given way to another since it was opened."""
        try:
            yield
        except (LookupError, TypeError, ValueError, RuntimeError, FileNotFoundError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            cause = "a file does not match its checksum" if "checksum do not match" in cause else cause
            raise ValueError(
                f"{self.path} is damaged ({cause}); copy it again while nothing is writing it, or delete it and refit."
            ) from error
        finally:
            if (read_facts(self._folder) or {}).get("identity") != self._facts.get("identity"):
                raise ValueError(
                    f"{self.path} was moved, removed or overwritten, and this fit reads its draws from there; "
                    "load it again."
                )


def _known_facts(path: Path) -> Facts:
    """The root's facts, if `path` is a store of a format that this version knows."""
    if not path.exists():
        raise FileNotFoundError(f"There is no store at {path}; check the path.")
    if (facts := read_facts(path)) is None:
        if (path / "posterior" / "coef" / "zarr.json").is_file() and (path / "data" / "data").is_dir():
            raise ValueError(
                f"{path} is damaged (its zarr.json is lost or unreadable); copy it again, or delete it and refit."
            )
        raise ValueError(
            f"{path} is not a jvar store; give a path that jvar.save or fit(store=) wrote, or a new one."
        )
    if facts["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {facts['format_version']}, and this jvar reads up to {FORMAT_VERSION}; "
            "upgrade jvar."
        )
    return facts


def _lay_out(folder: Path, model: Any, panel: Panel, run: Run | None, schema: Schema, chains: int) -> None:
    """Write a store without draws. `model` is in its stored form."""
    import zarr

    from jvar.results.zarr_folder import ZarrFolder

    files = ZarrFolder(folder)
    group = zarr.create_group(files, zarr_format=3)
    frames = {name: frame for name in _FRAMES if (frame := getattr(panel, name)) is not None}
    checks: dict[str, Any] = {"draws": 0}
    for name, frame in frames.items():
        labels = {"index": encode_index(frame.index), "columns": list(frame.columns)}
        array = create_array(group, f"data/{name}", frame.shape, frame.shape, float, attributes=labels)
        array[:] = values = frame.to_numpy(float)
        checks[f"data/{name}"] = fingerprint(values, labels)
    for name, like in schema.like.items():
        length = int(np.clip(_CHUNK_BYTES // max(like.nbytes, 1), 1, _CHUNK_DRAWS))
        shape, chunks = (chains, 0, *like.shape), (1, length, *like.shape)
        dims = "chain", "draw", *schema.dims[name]
        create_array(group, f"posterior/{name}", shape, chunks, like.dtype, dimension_names=dims)
    create_checksums(group, chains, len(schema.like))
    facts = {
        "format_version": FORMAT_VERSION,
        "identity": uuid.uuid4().hex,
        "model": model,
        "run": None if run is None else dataclasses.asdict(run),
        "frames": list(frames),
        "transforms": panel.transforms,
        "variables": list(schema.dims),
        "dims": {name: list(dims) for name, dims in schema.dims.items()},
        "labels": schema.labels,
        "chains": chains,
        "draws": 0,
        "checkpoint": None,
        "checks": checks,
    } | ({"aggregate": panel.aggregate} if panel.aggregate else {})
    group.update_attributes({"jvar": sealed(facts)})
    files.force()


def save(fit: Fit, path: StorePath, *, overwrite: bool = False) -> None:
    """Write a fit to a Zarr store, which `load` opens and `fit(store=)` can extend.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        path: The folder to make.
        overwrite: Replace a jvar store at that path. A path that holds anything else is always refused.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.save(fit, "fit.zarr", overwrite=True)
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"save takes the fit first and then the path; the first was {type(fit).__name__}.")
    path, schema, sizes = local_path(path), schema_of(fit.posterior), fit.posterior.sizes
    with exclusive(path):
        if is_taken(path):
            _known_facts(path)
            if not overwrite:
                raise ValueError(f"{path} already holds a fit; choose another path, or pass overwrite=True.")
        with writing(path), building(path) as draft:
            store = Store.create(draft, fit.model, fit._panel, fit._run, schema, sizes["chain"])
            for batch in batches(fit):
                store.write(batch.chain, batch.draws.start, batch.records, batch.view.size)
            store.commit(sizes["draw"], fit._checkpoint)
            record_origin(draft, fit._origin)


def load(path: StorePath, *, types: Iterable[type] = ()) -> Fit:
    """Open a store, finished or not. Large variables stay on disk, and analyses read them a batch at a time.

    Args:
        path: A store that `save` or `fit(store=)` wrote.
        types: Any classes of the model that are not jvar's own, since opening a store imports nothing.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.save(fit, "fit.zarr", overwrite=True)
        >>> jvar.load("fit.zarr").model == model
        True
    """
    store = Store(path)
    return store.fit(store.model(types))
