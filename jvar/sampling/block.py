"""What the sweep asks of one of its steps."""

import abc
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
from jaxtyping import PRNGKeyArray, PyTree

from jvar.change import Change
from jvar.error_models.base import Sample
from jvar.sampling.state import State
from jvar.variances.base import Record

if TYPE_CHECKING:
    from jvar.sampling.problem import Problem


class Block(eqx.Module):
    """One Markov move of the sweep, with any state of its own, and what it records.

    A subclass sets the class attribute `name`, a Python identifier, and defines `update`. Its own state is the
    field of that name in the chain's state, beside `deviation`, `prior`, `errors` and `imputed`. Fields of the
    class are settings: numbers, strings or tuples of them. `init`, `update` and `record` are traced by JAX.
    """

    name: ClassVar[str]

    @abc.abstractmethod
    def update(self, key: PRNGKeyArray, state: State, problem: "Problem") -> State:
        """A move that leaves the posterior invariant. It may change any field, by `state._replace`."""

    def prepare(self, sample: Sample) -> PyTree:
        """What the block takes from the data, as NumPy arrays. It finds them in `problem.contexts[name]`."""
        return None

    def precompute(self, problem: "Problem") -> PyTree:
        """JAX arrays that `update` needs in every sweep. It finds them in `problem.precomputed[name]`."""
        return None

    def init(self, key: PRNGKeyArray, state: State, problem: "Problem") -> PyTree:
        """The block's own starting state. `state` holds those of the model's blocks."""
        return None

    def record(self, state: State, problem: "Problem") -> Record:
        """What the posterior keeps. No other part of the model may record the same names."""
        return {}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each variable that `record` returns; () for a number."""
        return {}

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        """The labels of any dimensions of the block's own."""
        return {}

    def carry_over(self, own: PyTree, change: Change, problem: "Problem") -> PyTree | None:
        """The block's own states in an earlier fit's chains, on the new rows and in the new units.

        The first axis of every array is the chain. None, the default, starts the block afresh.
        """
        return None

    @property
    def _field(self) -> str:
        """The field of the state that the block owns."""
        return self.name

    @property
    def _title(self) -> str:
        """What a message calls the block."""
        return type(self).__name__

    def _dims_of(self, name: str, shape: tuple[int, ...], problem: "Problem") -> tuple[str, ...] | None:
        return self.dims.get(name)
