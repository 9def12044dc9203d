"""Running chains side by side on this process's devices or cores."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from threadpoolctl import ThreadpoolController

from jvar.sampling.chunk import PREPARE, RUN, RUN_ON_ONE_THREAD, START
from jvar.sampling.devices import DeviceChains
from jvar.sampling.interrupts import heeding_ctrl_c
from jvar.sampling.kernel import Kernel
from jvar.sampling.surroundings import core_count

# A problem of fewer numbers than this, about 15 series with 4 lags, gains nothing from XLA's threads.
_SMALL = 20_000


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads the LAPACK that JAX calls, so that a limit reaches it

    return ThreadpoolController()


@contextmanager
def sampling_context() -> Iterator[None]:
    """Double precision, and LAPACK on one thread: its matrices are small, and its threads fight the chains'."""
    with heeding_ctrl_c(), jax.enable_x64(True), _thread_pools().limit(limits=1, user_api="blas"):
        yield


class Chains:
    """Some chains of one kernel, to be used inside `sampling_context`. States are arrays by chain.

    With several devices or an accelerator, `DeviceChains` runs them, and the states that it returns may be there.
    JAX presents a CPU as one device, and that can change only before JAX is first used; there, each chain
    runs in a thread, which uses every core however the chains divide among them.
    """

    def __init__(self, kernel: Kernel, problem: PyTree, seed: int, numbers: Sequence[int]) -> None:
        self._kernel, self._seed, self._numbers = kernel, np.int64(seed), np.asarray(numbers, np.int32)
        self._problem = jax.device_put(problem)
        small = sum(np.size(leaf) for leaf in jax.tree.leaves(problem)) < _SMALL
        self._run = RUN_ON_ONE_THREAD if small else RUN
        self._prepared = PREPARE(kernel, self._problem)
        devices = tuple(jax.local_devices())
        self._spread = (
            None if _is_one_cpu(devices) else DeviceChains(kernel, self._prepared, self._numbers, devices)
        )

    def start(self, starts: int = 0) -> PyTree:
        """Dispersed starting states. With `starts`, there are only that many, which the chains take in turn."""
        numbers = self._numbers % np.int32(starts) if starts else self._numbers
        states = {number: START(self._kernel, self._problem, self._seed, number) for number in set(numbers)}
        return _stack([states[number] for number in numbers])

    def advance(
        self, states: PyTree, done: int, steps: np.ndarray, kept: int
    ) -> tuple[PyTree, PyTree, np.ndarray]:
        """`run_chunk` for every chain, with the records of the first `kept` slots."""
        if self._spread is not None:
            return self._spread.advance(states, self._seed, np.int32(done), steps, kept)
        shared = self._prepared, self._seed, np.int32(done)

        def run(position: int, steps: np.ndarray = steps) -> PyTree:
            state = jax.tree.map(lambda leaf: leaf[position], states)
            # Double precision is a setting of each thread.
            with jax.enable_x64(True):
                state, records, sound = jax.device_get(
                    self._run(self._kernel, *shared, steps, self._numbers[position], state)
                )
            return state, jax.tree.map(lambda leaf: leaf[:kept], records), sound

        count, cores = len(self._numbers), core_count()
        if count == 1 or not steps.any():
            return _stack([run(position) for position in range(count)])
        with ThreadPoolExecutor(cores if count % cores == 0 else min(count, 4 * cores)) as pool:
            return _stack(list(pool.map(run, range(count))))


def _is_one_cpu(devices: tuple[Any, ...]) -> bool:
    return len(devices) == 1 and devices[0].platform == "cpu"


def _stack(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
