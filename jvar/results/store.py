"""The Zarr store of a fit. docs/store.md gives its format."""

import dataclasses
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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
from jvar.results.folders import StorePath, building, exclusive, is_taken, local_path, uninterrupted, writing
from jvar.results.schema import Schema, in_standard_form, labelled_posterior, schema_of
from jvar.results.stored_arrays import create_array, keeping_every_chunk, lazy_variable, require_chunks

FORMAT_VERSION = 2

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

        self.path = local_path(path)
        # Draws may be read much later, from another working directory.
        self._folder = self.path.resolve()
        if not self.path.exists():
            raise FileNotFoundError(f"There is no store at {self.path}; check the path.")
        if (facts := _read_facts(self._folder)) is None:
            raise ValueError(
                f"{self.path} is not a jvar store; give a path that jvar.save or fit(store=) wrote, or a new one."
            )
        if facts["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format {facts['format_version']}, and this jvar reads up to {FORMAT_VERSION}; "
                "upgrade jvar."
            )
        self._facts = facts
        self._group: Any = zarr.open_group(
            self._folder, mode="r+" if writable else "r", use_consolidated=False
        )

    @classmethod
    def create(
        cls, path: Path, model: VAR, panel: Panel, run: Run | None, schema: Schema, chains: int
    ) -> "Store":
        """An empty store. It is built under another name, so that `path` never holds half of one."""
        import zarr

        model_json.require_storable(model)
        frames = {name: frame for name in _FRAMES if (frame := getattr(panel, name)) is not None}
        facts = {
            "format_version": FORMAT_VERSION,
            "identity": uuid.uuid4().hex,
            "model": model_json.encode(model),
            "run": None if run is None else dataclasses.asdict(run),
            "frames": list(frames),
            "transforms": panel.transforms,
            "variables": list(schema.dims),
            "labels": schema.labels,
            "chains": chains,
            "draws": 0,
            "checkpoint": None,
        }
        with uninterrupted(), building(path) as draft:
            group = zarr.create_group(draft, zarr_format=3, attributes={"jvar": facts})
            for name, frame in frames.items():
                labels = {"index": encode_index(frame.index), "columns": list(frame.columns)}
                array = create_array(
                    group, f"data/{name}", frame.shape, frame.shape, float, attributes=labels
                )
                array[:] = frame.to_numpy()
            for name, like in schema.like.items():
                length = int(np.clip(_CHUNK_BYTES // max(like.nbytes, 1), 1, _CHUNK_DRAWS))
                shape, chunks = (chains, 0, *like.shape), (1, length, *like.shape)
                dims = "chain", "draw", *schema.dims[name]
                create_array(group, f"posterior/{name}", shape, chunks, like.dtype, dimension_names=dims)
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
                array = self._group[f"data/{name}"]
                require_chunks(self._folder, array, array.shape)
                index, columns = decode_index(array.attrs["index"]), pd.Index(array.attrs["columns"])
                frames[name] = pd.DataFrame(array[:], index=index, columns=columns)
        return Panel(**frames, transforms=self._facts["transforms"])

    def checkpoint(self) -> Checkpoint | None:
        """Where the chains stand, if they can be continued."""
        if (facts := self._facts["checkpoint"]) is None:
            return None
        with self._reading():
            array = self._group[f"state/{facts['slot']}"]
            require_chunks(self._folder, array, array.shape)
            return Checkpoint.from_rows(array[:], facts)

    def first_draw(self) -> dict[str, np.ndarray]:
        """The first draw of each chain."""
        with self._reading():
            return {name: array[:, 0] for name, array in self._posterior().items()}

    def require_whole(self) -> None:
        """Refuse a store that has lost files of its draws."""
        with self._reading():
            for array in self._posterior().values():
                require_chunks(self._folder, array, self._committed_shape(array))

    def write(self, chains: int | slice, start: int, draws: Mapping[str, np.ndarray], count: int) -> None:
        """Write `count` draws from position `start`. They count once they are committed."""
        with uninterrupted():
            for name, array in self._posterior().items():
                if array.shape[1] < start + count:
                    array.resize((array.shape[0], start + count, *array.shape[2:]))
                keeping_every_chunk(array)[chains, start : start + count] = draws[name]

    def commit(self, draws: int, checkpoint: Checkpoint | None) -> None:
        """Make the first `draws` draws, and the state that follows them, the store's content."""
        mark = None
        with uninterrupted():
            if checkpoint is not None:
                slot = "b" if (self._facts["checkpoint"] or {}).get("slot") == "a" else "a"
                rows, described = checkpoint.to_rows()
                array = create_array(
                    self._group, f"state/{slot}", rows.shape, (1, rows.shape[1]), float, overwrite=True
                )
                array[:] = rows
                mark = {"slot": slot, **described}
            facts = self._facts | {"format_version": FORMAT_VERSION, "draws": draws, "checkpoint": mark}
            self._group.update_attributes({"jvar": facts})
            self._facts = facts

    def fit(self, model: VAR) -> Fit:
        """The store's content. Large posteriors stay on disk, and are read as they are used."""
        self.require_whole()
        variables = {
            name: lazy_variable(array, self._committed_shape(array), self._read)
            for name, array in self._posterior().items()
        }
        panel = self.panel()
        posterior = in_standard_form(
            labelled_posterior(variables, self._facts["labels"], model, panel), model
        )
        if posterior.nbytes <= _EAGER_BYTES:
            posterior.load()
        return Fit(model, posterior, panel, self.run, self._settled_checkpoint())

    def _posterior(self) -> dict[str, Any]:
        return {name: self._group[f"posterior/{name}"] for name in self._facts["variables"]}

    def _committed_shape(self, array: Any) -> tuple[int, ...]:
        return self.chains, self.draws, *array.shape[2:]

    def _read(self, array: Any, key: tuple[Any, ...]) -> np.ndarray:
        """Part of an array, unless the store has given way to another since it was opened."""
        try:
            with self._reading():
                return np.asarray(array.oindex[key])
        finally:
            if (_read_facts(self._folder) or {}).get("identity") != self._facts["identity"]:
                raise ValueError(
                    f"{self.path} was moved, removed or overwritten, and this fit reads its draws from there; "
                    "load it again."
                )

    def _settled_checkpoint(self) -> Checkpoint | None:
        """The checkpoint, unless it is damaged or a run in another process has moved on since the store was opened."""
        try:
            checkpoint = self.checkpoint()
        except ValueError:
            return None
        return checkpoint if _read_facts(self._folder) == self._facts else None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, ValueError, RuntimeError, FileNotFoundError) as error:
            raise ValueError(f"{self.path} is damaged ({error}); copy it again, or refit.") from error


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
            Store(path)
            if not overwrite:
                raise ValueError(f"{path} already holds a fit; choose another path, or pass overwrite=True.")
        with writing(path), building(path) as draft:
            store = Store.create(draft, fit.model, fit._panel, fit._run, schema, sizes["chain"])
            for batch in batches(fit):
                store.write(batch.chain, batch.draws.start, batch.records, batch.view.size)
            store.commit(sizes["draw"], fit._checkpoint)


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


def stamp(path: Path) -> str:
    """A fingerprint of which store is at `path`, if any, and of how far it has come."""
    return fingerprint(_read_facts(path))


def _read_facts(path: Path) -> dict[str, Any] | None:
    """jvar's attributes of the root, as they are on disk now."""
    try:
        facts = json.loads((path / "zarr.json").read_bytes())["attributes"]["jvar"]
        return facts if isinstance(facts["format_version"], int) else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
