"""The host's loop over chunks of sweeps."""

import math
import time
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jaxtyping import PyTree

from jvar.fitting.sampler import Sampler
from jvar.fitting.sinks import Sink
from jvar.results.fit import Fit, Run
from jvar.sampling.cluster import SharedChains, from_leader
from jvar.settings import setting

# Between chunks the host shows progress, writes the store and answers Ctrl-C.
CHUNK_SECONDS = 2.0

MOST_SWEEPS = 2**31

# The records of one chunk: the bytes of a chain's and of all chains', and their number.
_RECORD_BYTES, _ALL_RECORD_BYTES, _MOST_SLOTS = 2**25, 2**31, 512

# Hundreds of chains take seconds to store. Chunks then grow to last four times as long, up to half a minute.
_MOST_STRETCH = 15


class SamplingError(RuntimeError):
    """A chain's state stopped being finite. `fit` holds the draws from before it did."""

    fit: Fit | None = None


def sample(
    sampler: Sampler,
    run: Run,
    draws: int,
    sink: Sink,
    *,
    carried: Mapping[str, PyTree] | None = None,
    states: PyTree = None,
    done: int = 0,
    reference: Mapping[str, np.ndarray] | None = None,
    report: Callable[[int], None] = lambda done: None,
    deadline: float = math.inf,
) -> PyTree:
    """Run the chains until each has kept `draws`, and return their states. Needs `sampling_context`.

    A new run starts at random, but for any fields of the state that are `carried` over from an earlier fit.
    To continue a run, give its `states` after `done` sweeps, and their first draws as `reference`.
    The run stops early with the first chunk that ends after `deadline`, a time of `time.monotonic`.
    """
    chains = SharedChains(sampler.kernel, sampler.problem, run.stream, run.chains)
    states = chains.start(run.starts)._replace(**carried or {}) if states is None else states
    total = run.burn + draws * run.thin
    slots = min(
        max(min(_RECORD_BYTES, _ALL_RECORD_BYTES // run.chains) // sampler.record_bytes, 1), _MOST_SLOTS
    )
    if done < total:
        # A chunk of no sweeps compiles the sampler once, before the chains' threads each try to.
        states = chains.advance(states, done, np.zeros(slots, np.int32), 0)[0]
    budget, failure = 2, None
    while done < total:
        report(done)
        steps, kept = _plan(done, min(done + budget, total), run, slots)
        started = time.perf_counter()
        moved, records, sound = chains.advance(states, done, steps, kept)
        elapsed = time.perf_counter() - started
        if (fault := np.asarray(moved.fault)).any():
            if failure:
                break
            # The chunk is run again as far as its last sound sweep, so that every draw before the fault is kept.
            failure, total = _fault(sampler, fault, sound), int(sound.min())
            continue
        states, done = moved, done + int(steps.sum())
        finished = sampler.finish(records, reference) if kept else {}
        if kept and reference is None:
            reference = {name: values[:, 0].copy() for name, values in finished.items()}
        sink.append(finished, sampler.checkpoint(done, states))
        seconds = CHUNK_SECONDS * np.clip(2 * (time.perf_counter() - started - elapsed), 1, _MOST_STRETCH)
        budget = int(from_leader(np.clip(seconds / elapsed, 1 / steps.sum(), 16) * steps.sum() + 0.5))
        if not failure and from_leader(np.asarray(time.monotonic() >= deadline)):
            break
    report(done)
    if failure:
        raise failure
    return jax.device_get(states)


def _plan(done: int, stop: int, run: Run, slots: int) -> tuple[np.ndarray, int]:
    """The sweeps to run before each record, to get from `done` toward `stop`, and how many records count."""
    first = run.burn + run.thin * (max(done - run.burn, 0) // run.thin + 1)
    kept = np.arange(first, stop + 1, run.thin)[:slots]
    steps = np.zeros(slots, np.int32)
    steps[: max(len(kept), 1)] = np.diff(kept, prepend=done) if len(kept) else stop - done
    return steps, len(kept)


def _fault(sampler: Sampler, fault: np.ndarray, sound: np.ndarray) -> SamplingError:
    chain = int(np.argmin(sound))
    return SamplingError(
        f"Chain {chain} stopped being finite in sweep {sound[chain] + 1}, in the block '{sampler.kernel.faulty_move(fault[chain])}'. "
        f"The usual causes are series of extreme scale under {setting('standardize', False)}, "
        "a series that its lags or the "
        "others determine exactly, and a very loose prior with more regressors than rows."
    )
