"""The sweep, chunks of sweeps, and chains on devices. A new step of the sweep subclasses `Block`."""

from jvar.change import Change
from jvar.sampling.block import Block
from jvar.sampling.problem import Problem
from jvar.sampling.sweep import Sweep

__all__ = ["Block", "Change", "Problem", "Sweep"]
