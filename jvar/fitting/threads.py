"""The host's work on a chunk's draws, shared among the cores, which would otherwise wait for it."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from jvar.sampling.surroundings import core_count

Result = TypeVar("Result")

# Under this many bytes, starting threads takes longer than the work.
_WORTH_THREADS = 2**22


def for_each_chain(work: Callable[[int], Result], draws: Mapping[str, np.ndarray]) -> list[Result]:
    """`work(chain)` for each chain of `draws`."""
    chains = range(len(draws["coef"]))
    if sum(values.nbytes for values in draws.values()) < _WORTH_THREADS:
        return [work(chain) for chain in chains]
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, chains))
