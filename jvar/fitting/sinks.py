"""Where a run's draws go: memory, or a store on disk."""

import dataclasses
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from jvar.data.panel import Panel
from jvar.fitting.sampler import Sampler
from jvar.results import model_json
from jvar.results.fit import Checkpoint, Fit, Run
from jvar.results.memory import require_memory, size_text
from jvar.results.schema import label
from jvar.results.store import Store, is_taken, writing


class Sink(Protocol):
    """Receives the draws of each chunk, as arrays (chain, draw, …), with the state that follows them."""

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint, /) -> None: ...


class MemorySink:
    """Keeps the draws in arrays, whose size is checked before the first sweep."""

    def __init__(self, sampler: Sampler, run: Run, draws: int) -> None:
        require_memory(
            sampler.schema.draw_bytes * run.chains * draws,
            f"{run.chains} chains of {draws:,} draws",
            "lower draws= and raise thin=, run fewer chains, or pass store= to write the draws to disk",
        )
        self._sampler, self._run = sampler, run
        like = sampler.schema.like
        self._arrays = {
            name: np.empty((run.chains, draws, *one.shape), one.dtype) for name, one in like.items()
        }
        self._committed: tuple[int, Checkpoint | None] = 0, None

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        start = stop = self._committed[0]
        for name, values in draws.items():
            stop = start + values.shape[1]
            self._arrays[name][:, start:stop] = values
        self._committed = stop, checkpoint

    def fit(self) -> Fit:
        """The draws so far."""
        sampler, (count, checkpoint) = self._sampler, self._committed
        variables = {
            name: (("chain", "draw", *dims), self._arrays[name][:, :count])
            for name, dims in sampler.schema.dims.items()
        }
        posterior = label(variables, sampler.schema.labels, sampler.model, sampler.panel)
        return Fit(sampler.model, posterior, sampler.panel, self._run, checkpoint)


class StoreSink:
    """Streams the draws to a store, which is made, or checked to be this very run's."""

    def __init__(self, path: Path, sampler: Sampler, run: Run, draws: int) -> None:
        if is_taken(path):
            _require_same_run(Store(path), sampler, run, draws)
            self.store = Store(path, writable=True)
            _require_space(path, sampler.schema.draw_bytes * run.chains * (draws - self.store.draws))
        else:
            _require_space(path, sampler.schema.draw_bytes * run.chains * draws)
            with writing(path):
                self.store = Store.create(path, sampler.model, sampler.panel, run, sampler.schema, run.chains)

    def append(self, draws: Mapping[str, np.ndarray], checkpoint: Checkpoint) -> None:
        count = draws["coef"].shape[1] if draws else 0
        with writing(self.store.path):
            if count:
                self.store.write(slice(None), self.store.draws, draws, count)
            self.store.commit(self.store.draws + count, checkpoint)


def _require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path if path.exists() else path.resolve().parent).free
    if size > free:
        raise ValueError(
            f"The draws would take {size_text(size)} at {path}, where {size_text(free)} of disk space is free; "
            "lower draws= and raise thin=, or choose another disk."
        )


def _require_same_run(store: Store, sampler: Sampler, run: Run, draws: int) -> None:
    def refuse(reason: str, cure: str = "") -> ValueError:
        return ValueError(f"{store.path} {reason}. It is unchanged; {cure}choose another path for a new run.")

    try:
        model = store.model(_classes(sampler.model))
    except ValueError:
        raise refuse("holds a fit of another model") from None
    if model_json.encode(model) != model_json.encode(sampler.model):
        raise refuse(f"holds a fit of another model, {model_json.call_text(model)}")
    if not _same_data(store.panel(), sampler.panel):
        raise refuse("holds a fit to other data")
    checkpoint = store.checkpoint()
    if store.run is None or (store.draws and checkpoint is None):
        raise refuse("holds draws without the sampler's state, so they cannot be continued")
    stored = dataclasses.asdict(store.run)
    if differing := [f"{name}={value!r}" for name, value in stored.items() if value != getattr(run, name)]:
        raise refuse(f"holds a run with {', '.join(differing)}", "pass the same to continue it, or ")
    if checkpoint is not None and checkpoint.layout != sampler.layout and draws > store.draws:
        raise refuse("was made by a version of jvar with another sampler; it opens, but cannot be extended")


def _classes(module: eqx.Module) -> list[type]:
    """The classes of a model and of all its parts."""
    parts = jax.tree.leaves(module, is_leaf=lambda part: part is not module and isinstance(part, eqx.Module))
    return [
        type(module),
        *(kind for part in parts if isinstance(part, eqx.Module) for kind in _classes(part)),
    ]


def _same_data(first: Panel, second: Panel) -> bool:
    def same(one: pd.DataFrame | None, other: pd.DataFrame | None) -> bool:
        if one is None or other is None:
            return one is other
        labels = one.index.equals(other.index) and list(one.columns) == list(other.columns)
        return labels and np.array_equal(one.to_numpy(), other.to_numpy(), equal_nan=True)

    frames = all(same(getattr(first, name), getattr(second, name)) for name in ("data", "levels", "exog"))
    return frames and first.transforms == second.transforms
