"""Telling whether two runs are the same one."""

import dataclasses
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jvar.data.dates import label, listing, span
from jvar.data.panel import Panel
from jvar.fitting.sampler import Sampler
from jvar.model import VAR
from jvar.results.fingerprint import fingerprint
from jvar.results.fit import Run
from jvar.results.model_json import call_text
from jvar.results.store import Store
from jvar.settings import setting


def stored_run(path: Path, model: VAR) -> tuple[Run, int] | None:
    """The settings and the number of draws of the run of this model that is at `path`, if there is one."""
    # Whatever is wrong with the path is reported when the run opens it.
    with suppress(OSError, ValueError):
        store = Store(path)
        if store.run and store.holds(model):
            return store.run, store.draws
    return None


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
    if _data_fingerprint(store.panel()) != _data_fingerprint(sampler.panel):
        difference = _first_difference(store.panel().as_published, sampler.panel.as_published)
        raise refuse(f"holds a fit to other data{difference}")
    checkpoint = store.checkpoint()
    if store.run is None or (store.draws and checkpoint is None):
        raise refuse("holds draws without the sampler's state, so they cannot be continued")
    if store.run.init != run.init:
        origin = "no earlier fit" if store.run.init is None else "an earlier fit, given as init"
        raise refuse(f"holds a run that started from {origin}", "pass the same init to continue it, or ")
    stored = dataclasses.asdict(dataclasses.replace(store.run, until=run.until))
    if differing := [setting(name, value) for name, value in stored.items() if value != getattr(run, name)]:
        raise refuse(f"holds a run with {', '.join(differing)}", "pass the same to continue it, or ")
    grows = draws > store.draws or run.until
    if grows:
        store.require_whole()
    if checkpoint is None:
        return
    if (store.chains, store.draws) != (run.chains, max(checkpoint.sweeps - run.burn, 0) // run.thin):
        raise refuse("holds only a selection of its run's draws, so they cannot be continued")
    if grows and sampler.states(checkpoint) is None:
        raise refuse("was made by a version of jvar with another sampler; it opens, but cannot be extended")


def run_fingerprint(sampler: Sampler, run: Run, draws: int, stored: bool) -> str:
    """That of all that the processes of one job must agree on."""
    model = call_text(sampler.model, shorten=False)
    return fingerprint(model, dataclasses.asdict(run), draws, stored, _data_fingerprint(sampler.panel))


def _first_difference(stored: pd.DataFrame, given: pd.DataFrame) -> str:
    if list(stored.columns) != list(given.columns):
        return f", with the series {listing(list(stored.columns))}"
    if not stored.index.equals(given.index):
        return f", from {span(stored.index)}"
    rows, columns = np.nonzero(((stored != given) & (stored.notna() | given.notna())).to_numpy())
    if not len(rows):
        return ", with other exogenous series, levels, transformations or aggregates"
    return f", in which {stored.columns[columns[0]]} differs at {label(stored.index[rows[0]])}"


def _data_fingerprint(panel: Panel) -> str:
    # Adding zero makes -0.0 plain 0.0.
    frames = [None if frame is None else frame + 0.0 for frame in (panel.data, panel.levels, panel.exog)]
    slower = [] if panel.published is None else [panel.published + 0.0, panel.aggregate]
    return fingerprint(frames, panel.transforms, *slower)
