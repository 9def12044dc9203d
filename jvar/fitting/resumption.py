"""Telling whether two runs are the same one."""

import dataclasses
import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jvar.data.dates import label, listing, span
from jvar.data.panel import Panel
from jvar.fitting.sampler import Sampler
from jvar.model import VAR
from jvar.results.fit import Run
from jvar.results.model_json import call_text
from jvar.results.store import Store
from jvar.settings import setting


def stored_solver(path: Path, model: VAR, single_precision: bool) -> str:
    """What "auto" means at `path`: the solver of the run that is there, which another version may have chosen."""
    # Whatever is wrong with the path is reported when the run opens it.
    with suppress(OSError, ValueError):
        store = Store(path)
        if store.run and store.holds(model) and store.run.single_precision == single_precision:
            return store.run.solver
    return "auto"


def require_same_run(store: Store, sampler: Sampler, run: Run, draws: int) -> None:
    """Refuse a store that is not a sound beginning of this very run."""

    def refuse(reason: str, cure: str = "") -> ValueError:
        return ValueError(
            f"{store.path} {reason}. It is unchanged; {cure}choose another {setting('store')} for a new run."
        )

    if not store.holds(sampler.model):
        try:
            which = f", {call_text(store.model())}"
        except ValueError:
            which = ""
        raise refuse(f"holds a fit of another model{which}")
    if _data_digest(store.panel()) != _data_digest(sampler.panel):
        raise refuse(f"holds a fit to other data{_first_difference(store.panel().data, sampler.panel.data)}")
    checkpoint = store.checkpoint()
    if store.run is None or (store.draws and checkpoint is None):
        raise refuse("holds draws without the sampler's state, so they cannot be continued")
    stored = dataclasses.asdict(store.run)
    if differing := [setting(name, value) for name, value in stored.items() if value != getattr(run, name)]:
        raise refuse(f"holds a run with {', '.join(differing)}", "pass the same to continue it, or ")
    store.require_whole()
    if checkpoint is None:
        return
    if (store.chains, store.draws) != (run.chains, max(checkpoint.sweeps - run.burn, 0) // run.thin):
        raise refuse("holds only a selection of its run's draws, so they cannot be continued")
    if checkpoint.layout != sampler.layout and draws > store.draws:
        raise refuse("was made by a version of jvar with another sampler; it opens, but cannot be extended")


def run_digest(sampler: Sampler, run: Run, draws: int, stored: bool) -> bytes:
    """A digest of all that the processes of one job must agree on."""
    settings = call_text(sampler.model, shorten=False), run, draws, stored
    return hashlib.sha256(repr(settings).encode() + _data_digest(sampler.panel)).digest()


def _first_difference(stored: pd.DataFrame, given: pd.DataFrame) -> str:
    if list(stored.columns) != list(given.columns):
        return f", with the series {listing(list(stored.columns))}"
    if not stored.index.equals(given.index):
        return f", from {span(stored.index)}"
    rows, columns = np.nonzero(((stored != given) & (stored.notna() | given.notna())).to_numpy())
    if not len(rows):
        return ", with other exogenous series, levels or transformations"
    return f", in which {stored.columns[columns[0]]} differs at {label(stored.index[rows[0]])}"


def _data_digest(panel: Panel) -> bytes:
    def content(frame: pd.DataFrame) -> tuple[object, ...]:
        # Adding zero makes -0.0 plain 0.0, and filling gives all NaNs one pattern of bits.
        values = (frame.fillna(float("inf")) + 0.0).to_numpy().tobytes()
        return list(frame.columns), list(frame.index.astype(str)), hashlib.sha256(values).digest()

    frames = [None if frame is None else content(frame) for frame in (panel.data, panel.levels, panel.exog)]
    return hashlib.sha256(repr((frames, panel.transforms)).encode()).digest()
