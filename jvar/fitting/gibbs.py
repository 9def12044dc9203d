"""The sweep as a BlackJAX algorithm, for users who write their own loop."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from jvar.blocks.arguments import require_double_precision
from jvar.data.frames import TableLike
from jvar.data.transforms import Transforms
from jvar.fitting.loop import SamplingError
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.model import VAR
from jvar.regression import Solver
from jvar.results.fit import Fit
from jvar.sampling.binding import Options
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


def gibbs(
    model: VAR,
    data: TableLike,
    *,
    transforms: Transforms | None = None,
    exog: TableLike | None = None,
    solver: str | Solver = "auto",
    sweep: Sweep | None = None,
) -> "SamplingAlgorithm":
    """The sweep that `fit` runs, as a `blackjax.SamplingAlgorithm`.

    `init(key)` gives a random starting state; so does BlackJAX's form, `init(None, key)`.
    `step(key, state)` gives the next state, and the draw that it stands for in the data's units. Both work
    under `jit`, `scan`, `vmap` and `pmap`. `from_states` turns the states into a `Fit`.

    It needs double precision, so call it and its functions under `jax.enable_x64(True)`.

    Args:
        model, data, transforms, exog, solver, sweep: As in `fit`.

    Example:
        >>> import jax
        >>> model, data = jvar.VAR(1, errors=jvar.Wishart()), jvar.simulate(3, 80).data
        >>> with jax.enable_x64(True):
        ...     sampler = jvar.gibbs(model, data)
        ...     state = jax.jit(sampler.init)(jax.random.key(0))
        ...     state, draw = jax.jit(sampler.step)(jax.random.key(1), state)
        >>> draw["coef"].shape
        (3, 4)
    """
    require_double_precision()
    from blackjax.base import SamplingAlgorithm

    sampler = make_sampler(model, checked_panel(model, data, transforms, exog), Options(solver, sweep))
    kernel = sampler.kernel
    problem = kernel.prepare(jax.device_put(sampler.problem))

    def init(position: PyTree = None, rng_key: PRNGKeyArray | None = None) -> PyTree:
        require_double_precision()
        if isinstance(position, type(sampler.state_like)):
            return position
        if position is not None and rng_key is not None:
            raise ValueError(
                f"init takes a whole state of this sampler as its position, not a {type(position).__name__}. To start "
                "from values of your own, edit a random state: init(key)._replace(deviation=...)."
            )
        key = position if rng_key is None else rng_key
        if key is None:
            raise ValueError("init needs a random key for the starting state: call init(key).")
        return kernel.init(key, problem)

    def step(rng_key: PRNGKeyArray, state: PyTree) -> tuple[PyTree, dict[str, jax.Array]]:
        require_double_precision()
        state = kernel.step(rng_key, state, problem)
        return state, kernel.record(state, problem)

    return SamplingAlgorithm(init, step)  # pyright: ignore[reportArgumentType]


def from_states(
    model: VAR,
    data: TableLike,
    states: PyTree,
    *,
    transforms: Transforms | None = None,
    exog: TableLike | None = None,
    sweep: Sweep | None = None,
) -> Fit:
    """A `Fit` from states of `gibbs(model, data)`, stacked as (draw, …) or (chain, draw, …).

    Args:
        model, data, transforms, exog, sweep: Those that `gibbs` was given.
        states: The states to keep, so without the burn-in. Each becomes one draw.

    Example:
        >>> import jax
        >>> model, data = jvar.VAR(1, errors=jvar.Wishart()), jvar.simulate(3, 80).data
        >>> with jax.enable_x64(True):
        ...     sampler = jvar.gibbs(model, data)
        ...     def step(state, key):
        ...         state, _ = sampler.step(key, state)
        ...         return state, state
        ...     start = jax.jit(sampler.init)(jax.random.key(0))
        ...     _, states = jax.lax.scan(step, start, jax.random.split(jax.random.key(1), 200))
        >>> fit = jvar.from_states(model, data, jax.tree.map(lambda leaf: leaf[100:], states))
        >>> fit.posterior["coef"].shape
        (1, 100, 3, 4)
    """
    with jax.enable_x64(True):
        sampler = make_sampler(model, checked_panel(model, data, transforms, exog), Options(sweep=sweep))
        lead = np.shape(getattr(states, "fault", ()))
        expected = [(*lead, *like.shape) for like in jax.tree.leaves(sampler.state_like)]
        if len(lead) not in (1, 2) or [np.shape(leaf) for leaf in jax.tree.leaves(states)] != expected:
            raise SettingError(
                "states",
                "states must be those of gibbs() for this model and these data, stacked as (draw, …) or "
                "(chain, draw, …). After pmap over vmap, merge those two axes first.",
            )
        if fault := int(np.max(states.fault)):
            raise SamplingError(
                f"A state stopped being finite in the block '{sampler.kernel.faulty_move(fault)}'."
            )
        states = jax.device_get(states if len(lead) == 2 else jax.tree.map(lambda leaf: leaf[None], states))
        record = jax.vmap(jax.vmap(lambda state: sampler.kernel.record(state, sampler.problem)))
        draws = sampler.finish(jax.device_get(jax.jit(record)(states)), None)
    last = sampler.checkpoint(lead[-1], jax.tree.map(lambda leaf: leaf[:, -1], states))
    return Fit(model, sampler.posterior(draws), sampler.panel, None, last)
