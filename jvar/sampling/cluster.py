"""Chains shared among the processes of a `jax.distributed` job. With one process, all of this does nothing."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jvar.sampling.chains import Chains
from jvar.sampling.kernel import Kernel

_PAUSES = 0.1, 1, 2, 4, *[8] * 8


def is_leader() -> bool:
    """Whether this is the process that shows progress and writes the store."""
    return jax.process_index() == 0


def from_leader(tree: PyTree) -> PyTree:
    """The leader's value of a pytree of arrays whose shapes are the same in every process."""
    return tree if jax.process_count() == 1 else jax.tree.map(lambda leaf: leaf[0], _gather(tree))


def lead(action: Callable[[], Any]) -> Any:
    """Run `action` in the leader alone. If it fails, the others fail too, and do not wait for ever."""
    result, failure = None, None
    if is_leader():
        try:
            result = action()
        except Exception as error:
            failure = error
    if from_leader(np.asarray(failure is not None)):
        raise failure or RuntimeError("Process 0 stopped the run; its output gives the reason.")
    return result


def require_agreement(fingerprint: Callable[[], str], message: str, *, patient: bool = False) -> None:
    """Fail in every process unless all have the same fingerprint, which must be of a fixed length.

    A `patient` call looks again for over a minute, which is how long NFS may take to show another machine's write.
    """
    if jax.process_count() == 1:
        return
    # The attempts are counted and not timed, so that all processes make the same number.
    for pause in (0, *_PAUSES) if patient else (0,):
        time.sleep(pause)
        found = _gather(np.frombuffer(fingerprint().encode(), np.uint8))
        if (found == found[0]).all():
            return
    raise ValueError(message)


def _gather(tree: PyTree) -> PyTree:
    from jax.experimental.multihost_utils import process_allgather

    return jax.tree.map(lambda leaf: np.asarray(process_allgather(np.asarray(leaf)[None], tiled=True)), tree)


class SharedChains:
    """`Chains` for chains 0 to `count` - 1. Each process runs a share, and all receive every result."""

    def __init__(self, kernel: Kernel, problem: PyTree, seed: int, count: int) -> None:
        self._count = count
        each = -(-count // jax.process_count())
        # Shares must be equal to be gathered, so the last ones may repeat the first chains.
        self._mine = (jax.process_index() * each + np.arange(each)) % count
        self._local = Chains(kernel, problem, seed, self._mine.tolist())
        self._latest: tuple[PyTree, PyTree] = None, None

    def start(self, starts: int = 0) -> PyTree:
        """See `Chains.start`."""
        return self._join(self._local.start(starts))

    def advance(
        self, states: PyTree, done: int, steps: np.ndarray, kept: int
    ) -> tuple[PyTree, PyTree, np.ndarray]:
        """See `Chains.advance`."""
        # States that the last call returned are still on this process's devices.
        returned, mine = self._latest
        if states is not returned:
            mine = jax.tree.map(lambda leaf: np.asarray(leaf)[self._mine], states)
        mine, records, sound = self._local.advance(mine, done, steps, kept)
        self._latest = self._join(mine), mine
        return self._latest[0], *self._join((records, sound))

    def _join(self, tree: PyTree) -> PyTree:
        if jax.process_count() == 1:
            return tree

        def join(leaf: np.ndarray) -> np.ndarray:
            if not leaf.size:
                return np.empty((self._count, *leaf.shape[1:]), leaf.dtype)
            return _gather(leaf).reshape(-1, *leaf.shape[1:])[: self._count]

        return jax.tree.map(join, tree)
