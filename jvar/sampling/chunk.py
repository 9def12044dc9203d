"""The compiled functions: a chain's start, what its sweeps share, and a chunk of its sweeps."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from jvar.sampling.compiler import FAST, FAST_ON_ONE_THREAD, RUN_ONCE
from jvar.sampling.kernel import Kernel
from jvar.sampling.program import Program
from jvar.variances.base import Record

# A chain's state, the sweeps done, and the last one that left it finite.
_Chain = tuple[PyTree, Array, Array]


def _key(seed: Array, chain: Array, sweep: Array | int) -> PRNGKeyArray:
    """Random numbers depend on these three alone: not on chunks, devices or a resume."""
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), chain), sweep)


def start_chain(kernel: Kernel, problem: PyTree, seed: Array, chain: Array) -> PyTree:
    """A chain's state before its first sweep."""
    return kernel.init(_key(seed, chain, 0), problem)


def run_chunk(
    kernel: Kernel,
    problem: PyTree,
    seed: Array,
    done: Array,
    steps: Int[Array, " slot"],
    chain: Array,
    state: PyTree,
) -> tuple[PyTree, Record, Array]:
    """After sweep number `done`, run `steps[i]` sweeps and record the state, for each slot i.

    `problem` is what `kernel.prepare` returned. The counts are arguments, so one compilation serves any burn-in,
    thinning and length of chunk. Slots without sweeps come last, and their records are zero. Also returns the number
    of the last sweep that left the state finite.
    """

    def sweep(_: Array, carry: _Chain) -> _Chain:
        state, done, sound = carry
        state = kernel.step(_key(seed, chain, done + 1), state, problem)
        return state, done + 1, jnp.where(state.fault == 0, done + 1, sound)

    def slot(place: Array, so_far: tuple[_Chain, Record]) -> tuple[_Chain, Record]:
        ((state, done, sound), records), count = so_far, jnp.asarray(steps)[place]
        skipped = jnp.maximum(count - 1, 0) if kernel.independent else 0
        carry = state, done + skipped, jnp.where(state.fault == 0, done + skipped, sound)
        carry = jax.lax.fori_loop(0, count - skipped, sweep, carry)
        put = partial(jax.lax.dynamic_update_index_in_dim, index=place, axis=0)
        return carry, jax.tree.map(put, records, kernel.record(carry[0], problem))

    shapes = jax.eval_shape(lambda: kernel.record(state, problem))
    empty = jax.tree.map(lambda one: jnp.zeros((len(steps), *one.shape), one.dtype), shapes)
    # A large model fills few of a chunk's slots, and records of the others could cost more than its sweeps.
    (state, _, sound), records = jax.lax.fori_loop(
        0, jnp.count_nonzero(steps), slot, ((state, done, done), empty)
    )
    return state, records, sound


START = Program(start_chain, RUN_ONCE)
PREPARE = Program(Kernel.prepare)
RUN, RUN_ON_ONE_THREAD = Program(run_chunk, FAST), Program(run_chunk, FAST_ON_ONE_THREAD)
