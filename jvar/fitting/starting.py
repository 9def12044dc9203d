"""Starting chains where those of an earlier fit ended, on the same, longer or revised data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jvar.change import Change
from jvar.data.dates import frequency_name, listing
from jvar.data.panel import Panel
from jvar.fitting.sampler import Sampler, make_sampler
from jvar.model import VAR, inputs_of
from jvar.results.checkpoint import Checkpoint
from jvar.results.fit import Fit
from jvar.results.model_json import call_text, encode
from jvar.results.schema import regressor_names
from jvar.sampling.binding import Inputs
from jvar.sampling.state import by_name
from jvar.settings import SettingError

# A revision that moves a series by more than this share of its standard deviation is a change of its units.
_REBASED = 0.1

# Two vintages of a series correlate more than this. Its level and its growth rate do not.
_ALIKE = 0.5


class Start(NamedTuple):
    """Where some chains ended, and the data on which they ran."""

    checkpoint: Checkpoint
    panel: Panel


def start_of(earlier: Fit, model: VAR, panel: Panel) -> Start:
    """The end of an earlier fit, or the reason why this model and these data cannot start there."""

    def refuse(reason: str) -> SettingError:
        return SettingError("init", f"init {reason}, or leave out init.")

    if not isinstance(earlier, Fit):
        raise refuse(
            f"must be a fit, not a {type(earlier).__name__}; give what jvar.fit or jvar.load returned"
        )
    if earlier._checkpoint is None:
        raise refuse(
            "has draws but not the chains' last state, which an update or a selection of draws loses; give the whole fit, as "
            "jvar.fit or jvar.load returned it"
        )
    if encode(earlier.model) != encode(model):
        raise refuse(f"is a fit of another model, {call_text(earlier.model)}; fit that one")
    if reason := mismatch(model, earlier._panel, panel):
        raise refuse(f"{reason}; give the data in the same form and with the same transformations")
    checkpoint = earlier._checkpoint
    if checkpoint.lacks_names:
        checkpoint = checkpoint.named(by_name(make_sampler(model, earlier._panel).state_like))
    if checkpoint.lacks_names:
        raise refuse("was made by a sampler with another state; fit it again")
    return Start(checkpoint, earlier._panel)


def mismatch(model: VAR, earlier: Panel, panel: Panel) -> str:
    """Why chains on the earlier data mean nothing on these, if that is so."""
    names = list(earlier.data.columns)
    if names != list(panel.data.columns):
        return f"has the series {listing(names)}, in that order"
    if regressor_names(model, earlier) != regressor_names(model, panel):
        exog = "no" if earlier.exog is None else f"{listing(list(earlier.exog.columns))} as"
        return f"has {exog} exogenous series"
    before, after = (frequency_name(one.data.index) for one in (earlier, panel))
    if before != after or earlier.data.index.dtype.kind != panel.data.index.dtype.kind:
        return f"was fitted to data that are {before}, with other dates than these"
    if earlier.transforms and panel.transforms and earlier.transforms != panel.transforms:
        name = next(name for name in names if earlier.transforms[name] != panel.transforms[name])
        return f"has {name} transformed by {earlier.transforms[name]}"
    kinds = [one.aggregate or {} for one in (earlier, panel)]
    if name := next((name for name in names if kinds[0].get(name) != kinds[1].get(name)), None):
        return f"has {name} " + (
            f'aggregated as a "{kinds[0][name]}"' if name in kinds[0] else "in every row"
        )
    before, after = earlier.as_published.align(panel.as_published, join="inner", axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        alike = np.asarray(before.corrwith(after)[names])
    shared = (before.notna() & after.notna()).sum().to_numpy()
    unlike = np.array(names)[(alike < _ALIKE) & (shared >= 10)].tolist()
    return f"has other values of {listing(unlike)}, too unlike these for a revision" if unlike else ""


def carry_over(sampler: Sampler, start: Start, chains: int) -> tuple[dict[str, PyTree], list[str]]:
    """The fields of the states that carry over, and the parts that start afresh. Extra chains repeat the first."""
    chosen = np.arange(chains) % start.checkpoint.chains
    arrays = {name: values[chosen] for name, values in start.checkpoint.arrays.items()}
    change = _change(inputs_of(sampler.model, start.panel), inputs_of(sampler.model, sampler.panel), sampler)
    return sampler.kernel.carry_over(arrays, sampler.state_like, change, sampler.problem)


def _change(old: Inputs, new: Inputs, sampler: Sampler) -> Change:
    before, after = old.panel.data, new.panel.data
    source = np.searchsorted(before.index[old.lags :], after.index[new.lags :]).clip(
        max=len(before) - old.lags - 1
    )
    padding = np.size(sampler.problem.rows) - len(source)
    shift, scale = _rebasing(old.panel.as_published, new.panel.as_published, centred=bool(new.intercept))
    shift = shift / _totals(new)
    # Exact zeros and ones leave the earlier units as they were.
    centre, spread = shift + scale * old.units.centre, scale * old.units.scale
    return Change(
        source=np.pad(source, (0, max(padding, 0)), mode="edge"),
        shift=(centre - new.units.centre) / new.units.scale,
        scale=spread / new.units.scale,
        deterministic_shift=(old.units.deterministic_centre - new.units.deterministic_centre)
        / new.units.deterministic_scale,
        deterministic_scale=old.units.deterministic_scale / new.units.deterministic_scale,
        cells=_cells(before, np.isnan(old.values)).get_indexer(_cells(after, np.isnan(new.values))),
        censored=_cells(before, old.censored).get_indexer(_cells(after, new.censored)),
    )


def _totals(inputs: Inputs) -> np.ndarray:
    """What each series' value as published gains, if all its rows rise by one."""
    totals = np.ones(len(inputs.series_names))
    for one in inputs.constraints[::-1]:
        if inputs.series_names[one.column] in (inputs.panel.aggregate or ()):
            totals[one.column] = one.weights.sum()
    return totals


def _rebasing(before: pd.DataFrame, after: pd.DataFrame, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """The shift and scale of each series whose units have changed, as when an index gets a new base year."""
    before, after = before.align(after, join="inner", axis=0)
    both = before.notna() & after.notna()
    before, after = before.where(both), after.where(both)
    scale = np.asarray(after.std() / before.std())
    shift = np.asarray(after.mean() - scale * before.mean()) * centred
    with np.errstate(divide="ignore", invalid="ignore"):
        moved = np.maximum(np.abs(np.log(scale)), np.abs(np.asarray((after - before).mean() / after.std())))
    rebased = np.isfinite(moved) & (moved > _REBASED)
    return np.where(rebased, shift, 0.0), np.where(rebased, scale, 1.0)


def _cells(data: pd.DataFrame, chosen: np.ndarray) -> pd.MultiIndex:
    row, column = np.nonzero(chosen)
    return pd.MultiIndex.from_arrays([data.index[row], column])
