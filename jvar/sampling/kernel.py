"""A sequence of blocks as one Markov kernel."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from jvar.change import Change
from jvar.distributions import random
from jvar.sampling.block import Block
from jvar.sampling.program import Program
from jvar.sampling.state import State, by_name, from_names, state_type
from jvar.variances.base import Record


class Kernel(eqx.Module):
    """Everything about a sampler that is fixed when it is compiled. Data are the argument `problem`.

    Attributes:
        fields: Those of the state.
        owners: The blocks that start, record and carry over the state, in the order in which they start.
        moves: The blocks whose moves make a sweep, in order.
        independent: Whether a draw does not depend on the one before, so that unrecorded sweeps can be skipped.
    """

    fields: tuple[str, ...]
    owners: tuple[Block, ...]
    moves: tuple[Block, ...]
    independent: bool = False

    def init(self, key: PRNGKeyArray, problem: Any) -> State:
        """A random starting state."""
        state = state_type(self.fields)(**dict.fromkeys(self.fields))._replace(fault=jnp.int32(0))
        for block_key, block in zip(random.split(key, len(self.owners)), self.owners, strict=True):
            # A Python number would have a weak type, which the first sweep would change.
            own = jax.tree.map(
                lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), block.init(block_key, state, problem)
            )
            state = state._replace(**{block._field: own})
        return state

    def prepare(self, problem: Any) -> Any:
        """The problem, with what the moves reuse from sweep to sweep."""
        precomputed = {block.name: block.precompute(problem) for block in self.moves}
        return dataclasses.replace(problem, precomputed=precomputed)

    def step(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        """Run every move once, on a problem that `prepare` returned."""
        for number, (block_key, block) in enumerate(
            zip(random.split(key, len(self.moves)), self.moves, strict=True)
        ):
            new = block.update(block_key, state, problem)
            _require_same_form(block, new, state)
            changed = [
                a for a, b in zip(jax.tree.leaves(new), jax.tree.leaves(state), strict=True) if a is not b
            ]
            finite = jnp.isfinite(sum((jnp.sum(leaf) for leaf in changed), start=jnp.zeros(())))
            state = new._replace(
                fault=jnp.where((state.fault == 0) & ~finite, jnp.int32(number + 1), state.fault)
            )
        return state

    def record(self, state: State, problem: Any) -> Record:
        """What the posterior keeps."""
        return {name: value for block in self.owners for name, value in block.record(state, problem).items()}

    def variables(self, like: State, problem: Any) -> dict[str, tuple[tuple[str, ...], jax.ShapeDtypeStruct]]:
        """The declared dimensions and the shape of each recorded variable. Refuses a name that two parts use."""
        found, source = {}, {}
        for block, record in zip(self.owners, _RECORDS.shapes(self, like, problem), strict=True):
            for name, shaped in record.items():
                if name in source:
                    raise ValueError(
                        f"{source[name]} and {block._title} both record {name!r}, and one would overwrite the "
                        "other; rename it in one of them."
                    )
                dims = block._dims_of(name, shaped.shape, problem)
                if dims is None or isinstance(dims, str) or len(dims) != shaped.ndim:
                    raise ValueError(
                        f"{block._title} records {name!r} with the shape {shaped.shape}, but its `dims` give it "
                        f"{'no dimensions' if dims is None else repr(dims)}; give it a tuple with a name for each axis."
                    )
                found[name], source[name] = (tuple(dims), shaped), block._title
        return found

    def carry_over(
        self, arrays: Mapping[str, np.ndarray], like: State, change: Change, problem: Any
    ) -> tuple[dict[str, PyTree], list[str]]:
        """The fields that an earlier fit's named states give on new data, and the parts that must start afresh."""
        earlier, carried, afresh = from_names(like, arrays), {}, []
        for block in self.owners:
            own, wanted = getattr(earlier, block._field), getattr(like, block._field)
            # The earlier fit may have had no gaps, or another sweep.
            if wanted is None or len(jax.tree.leaves(own)) < len(jax.tree.leaves(wanted)):
                continue
            moved = block.carry_over(own, change, problem)
            shapes = {name: np.shape(leaf)[1:] for name, leaf in by_name(moved).items()}
            if moved is None or shapes != {name: leaf.shape for name, leaf in by_name(wanted).items()}:
                afresh.append(block._title)
            else:
                carried[block._field] = jax.tree.map(
                    lambda leaf, one: np.asarray(leaf, one.dtype), moved, wanted
                )
        return carried, afresh

    def faulty_move(self, fault: int) -> str:
        """The name of the move that a state's `fault` points to."""
        return self.moves[fault - 1].name


def _records(kernel: Kernel, state: State, problem: Any) -> list[Record]:
    return [block.record(state, problem) for block in kernel.owners]


_RECORDS = Program(_records)


def _require_same_form(block: Block, new: State, state: State) -> None:
    if type(new) is not type(state):
        raise ValueError(
            f"{block._title}.update must return the whole state, as state._replace(...) gives it, not a "
            f"{type(new).__name__}."
        )
    before, after = (
        {name: f"{jnp.result_type(leaf)} of shape {jnp.shape(leaf)}" for name, leaf in by_name(one).items()}
        for one in (state, new)
    )
    for name in before | after:
        if before.get(name) != after.get(name):
            raise ValueError(
                f"The update of {block._title} changed state.{name} from {before.get(name, 'nothing')} to "
                f"{after.get(name, 'nothing')}; it must keep the form that `init` gave."
            )
