"""The order of the sampler's moves, which a user can edit."""

import keyword

import equinox as eqx

from jvar.sampling.block import Block
from jvar.sampling.problem import ERRORS, JOINT, MEAN, OBSERVATION, PRIOR

_STANDARD = ERRORS, PRIOR, OBSERVATION, MEAN, JOINT

FIELDS = "deviation", "prior", "errors", "imputed", "fault"
"""Those of the standard sweep's state."""


class Sweep(eqx.Module):
    """The named moves that make one sweep, in order. It is a value: each edit returns a new one.

    `Sweep()` is the standard sweep of any model. Its moves are "error model", "prior", "missing values",
    "coefficients" and "all equations". The last moves the coefficients once more: with the prior's global scales
    under the solver "joint", and otherwise with any factors, unless a standard move has been replaced or removed.
    Pass an edited sweep to `fit` or `gibbs` as `sweep`.

    Example:
        >>> from jvar.sampling import Block, Sweep
        >>> class Rest(Block):
        ...     name = "rest"
        ...     def update(self, key, state, problem):
        ...         return state
        >>> Sweep().add(Rest(), after="prior").names
        ('error model', 'prior', 'rest', 'missing values', 'coefficients', 'all equations')
    """

    moves: tuple[str | Block, ...] = _STANDARD

    def __check_init__(self) -> None:
        for move in self.moves:
            if not (isinstance(move, str) and move in _STANDARD):
                _require_block(move)
        names = [move.name for move in self.added]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two blocks of the sweep are named {twice[0]!r}; give each a name of its own.")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the moves, in order."""
        return tuple(move if isinstance(move, str) else move.name for move in self.moves)

    @property
    def added(self) -> tuple[Block, ...]:
        """The blocks that are not the model's own."""
        return tuple(move for move in self.moves if isinstance(move, Block))

    def add(self, block: Block, *, after: str | None = None) -> "Sweep":
        """The sweep with one more move: at its end, or `after` the one of that name."""
        place = len(self.moves) if after is None else self._place(after) + 1
        return Sweep((*self.moves[:place], block, *self.moves[place:]))

    def replace(self, name: str, block: Block) -> "Sweep":
        """The sweep with `block` in the place of one move.

        Only the move is replaced. The model's part still starts its field of the state, and records it.
        The solver "joint" would move the coefficients and the prior again, so "auto" does not choose it then.
        """
        place = self._place(name)
        return Sweep((*self.moves[:place], block, *self.moves[place + 1 :]))

    def _place(self, name: str) -> int:
        if name not in self.names:
            raise ValueError(
                f"The sweep has no move {name!r}; its moves are {', '.join(map(repr, self.names))}."
            )
        return self.names.index(name)


def _require_block(block: object) -> None:
    if not isinstance(block, Block):
        raise ValueError(f"A move must be an instance of a subclass of jvar.sampling.Block, not {block!r}.")
    name = getattr(block, "name", None)
    usable = isinstance(name, str) and name.isidentifier() and not (keyword.iskeyword(name) or name[0] == "_")
    if not usable or name in (*FIELDS, MEAN):
        raise ValueError(
            f"{type(block).__name__} needs a class attribute `name` that is a Python identifier, such as "
            f'name = "my_move", and none of {", ".join((*FIELDS, MEAN))}; it has {name!r}.'
        )
