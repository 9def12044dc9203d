"""The blocks of a model's sweep, as a value that each of the model's further settings turns into another."""

from typing import NamedTuple

from jaxtyping import PyTree

from jvar.sampling.block import Block
from jvar.sampling.coefficients import ConstantCoefficients
from jvar.sampling.joint import AllEquations
from jvar.sampling.parts import ErrorsBlock, PriorBlock
from jvar.sampling.problem import Observation


class Assembly(NamedTuple):
    """The blocks, their contexts by name, and the labels of their dimensions.

    `further` are blocks beyond the standard ones. Each owns a field of the state, starts before the coefficients
    do, and moves at the end of any sweep.
    """

    observation: Observation
    prior: PriorBlock
    mean: ConstantCoefficients
    errors: ErrorsBlock
    joint: AllEquations
    contexts: dict[str, PyTree]
    labels: dict[str, list[str]]
    further: tuple[Block, ...] = ()

    @property
    def owners(self) -> tuple[Block, ...]:
        """The blocks that have a state, in the order in which they start."""
        return self.observation, *self.further, self.prior, self.mean, self.errors
