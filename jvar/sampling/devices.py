"""Chains on an accelerator, or on several devices: `shard_map` spreads them over devices, and `vmap` within each."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jvar.sampling.chunk import run_chunk
from jvar.sampling.executables import find_or_compile
from jvar.sampling.kernel import Kernel
from jvar.sampling.program import era_of
from jvar.settings import SettingError, setting

GPU_OPTIONS = {"xla_gpu_enable_triton_gemm": False}
"""Matrix products go to cuBLAS. XLA's own must be tuned at each compilation, and under JAX 0.10 some do not compile."""

_ALL, _SHARED_OUT = PartitionSpec(), PartitionSpec("device")

# What is left of a device's memory is for fragments, and for the libraries' own work.
_USABLE = 0.9


def lower_chunk(
    kernel: Kernel, devices: tuple[Any, ...], shared: PyTree, chain: PyTree, each: int, turns: int = 1
) -> Any:
    """`run_chunk`, lowered for devices that each run `turns` groups of `each` chains, one after the other.

    `shared` has the shapes of its first four arguments, and `chain` those of the last two.
    """

    def placed(tree: PyTree, lead: tuple[int, ...], spec: PartitionSpec) -> PyTree:
        there = _sharding(devices, spec)
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((*lead, *leaf.shape), leaf.dtype, sharding=there), tree
        )

    count = len(devices) * turns * each
    return _spread(kernel, devices, each, era_of(kernel)).lower(
        placed(shared, (), _ALL), placed(chain, (count,), _SHARED_OUT)
    )


def free_bytes(device: Any) -> float:
    """What is left of the memory that JAX may take on a device. A CPU states no limit."""
    facts = device.memory_stats() or {}
    return facts.get("bytes_limit", math.inf) - facts.get("bytes_in_use", 0)


class DeviceChains:
    """The chains with these numbers. Their states stay on the devices from one chunk to the next."""

    def __init__(
        self, kernel: Kernel, prepared: PyTree, numbers: np.ndarray, devices: tuple[Any, ...]
    ) -> None:
        self._kernel, self._numbers = kernel, numbers
        self._each = math.ceil(len(numbers) / len(devices))
        self._devices = devices[: math.ceil(len(numbers) / self._each)]
        self._prepared = jax.device_put(prepared, _sharding(self._devices, _ALL))
        self._run: Callable[..., Any] | None = None
        self._latest: tuple[PyTree, PyTree] = None, None

    def advance(
        self, states: PyTree, seed: np.int64, done: np.int32, steps: np.ndarray, kept: int
    ) -> tuple[PyTree, PyTree, np.ndarray]:
        """See `Chains.advance`."""
        shared, count = (self._prepared, seed, done, steps), len(self._numbers)
        if self._run is None:
            self._run = self._compile(shared, states)
        returned, held = self._latest
        if states is not returned:
            # Copies of the first chains fill the last device, and are dropped.
            filled = jax.tree.map(lambda leaf: np.asarray(leaf)[self._places], (self._numbers, states))
            held = jax.device_put(filled, _sharding(self._devices, _SHARED_OUT))
        moved, records, sound = self._run(shared, held)
        # Cutting the copies off on the devices would gather the rest on each of them.
        states = moved if len(self._places) == count else _fetch(moved, count)
        self._latest = states, (held[0], moved)
        return states, _fetch_records(records, count, kept), _fetch(sound, count)

    def _compile(self, shared: PyTree, states: PyTree) -> Callable[..., Any]:
        """Compile for as many chains at a time as the devices have room for."""
        chain = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), (self._numbers, states)
        )
        free, each = _USABLE * min(map(free_bytes, self._devices)), self._each
        while True:
            turns = math.ceil(self._each / each)
            each = math.ceil(self._each / turns)
            lowered = lower_chunk(self._kernel, self._devices, shared, chain, each, turns)
            compiled, lasting, working = find_or_compile(lowered, GPU_OPTIONS, self._devices)
            if lasting + working <= free:
                self._places = np.arange(len(self._devices) * turns * each) % len(self._numbers)
                return compiled
            if each == 1 or lasting >= free:
                raise SettingError(
                    "chains",
                    f"{self._each} chains on each {self._devices[0].device_kind} would take "
                    f"{(lasting + working / each) / 1e9:.3g} GB of its memory, even one at a time, and {free / 1e9:.3g} GB "
                    f"is free; lower {setting('chains')}, use more devices, or let JAX take more of each with the "
                    "environment variable XLA_PYTHON_CLIENT_MEM_FRACTION.",
                )
            each = max(min(int(_USABLE * each * (free - lasting) / working), each - 1), 1)


def _sharding(devices: tuple[Any, ...], spec: PartitionSpec) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("device",)), spec)


@functools.lru_cache(maxsize=32)
def _spread(kernel: Kernel, devices: tuple[Any, ...], each: int, era: int) -> Any:
    def on_one(shared: PyTree, chains: PyTree) -> PyTree:
        def run(chain: PyTree) -> PyTree:
            return run_chunk(kernel, *shared, *chain)

        return jax.vmap(run)(chains) if len(chains[0]) == each else jax.lax.map(run, chains, batch_size=each)

    mesh = _sharding(devices, _ALL).mesh
    on_all = jax.shard_map(
        on_one, mesh=mesh, in_specs=(_ALL, _SHARED_OUT), out_specs=_SHARED_OUT, check_vma=False
    )
    return jax.jit(
        on_all, keep_unused=True, compiler_options=GPU_OPTIONS if devices[0].platform == "gpu" else None
    )


def _fetch(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:count], jax.device_get(tree))


@functools.partial(jax.jit, static_argnums=1)
def _first_slots(records: PyTree, slots: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:, :slots], records)


def _fetch_records(records: PyTree, count: int, kept: int) -> PyTree:
    if not kept:
        return jax.tree.map(lambda leaf: np.empty((count, 0, *leaf.shape[2:]), leaf.dtype), records)
    # Each length is a small compilation, so there are only a few. The cut is a copy, so it is made only if it is small.
    slots = 4 ** math.ceil(math.log(kept, 4))
    if 4 * slots <= jax.tree.leaves(records)[0].shape[1]:
        records = _first_slots(records, slots)
    return jax.tree.map(lambda leaf: leaf[:, :kept], _fetch(records, count))
