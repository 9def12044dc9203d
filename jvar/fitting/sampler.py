"""A model bound to data, with the names and labels of its draws."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jvar.data.panel import Panel, make_panel
from jvar.fitting.data_warnings import data_warnings
from jvar.fitting.threads import for_each_chain
from jvar.model import VAR, bind
from jvar.regression import Solver
from jvar.results.checkpoint import Checkpoint
from jvar.results.model_json import call_text
from jvar.results.schema import Schema, declared_schema, in_standard_form, labelled_posterior, regressor_names
from jvar.sampling.binding import JointPrior, Options
from jvar.sampling.choice import built_in_solvers
from jvar.sampling.chunk import START
from jvar.sampling.kernel import Kernel
from jvar.sampling.lower_bounds import censored_cells, require_censorable
from jvar.sampling.state import State, by_name, from_names
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError


@dataclass(frozen=True, eq=False)
class Sampler:
    """All that a run needs.

    `solver` is a built-in solver's name, or the call that builds another. `state_like` has the shapes and types
    of one chain's state. `record_bytes` is the size of a record before its padding is dropped, which is the same
    for all samplers that share a compilation.
    """

    model: VAR
    panel: Panel
    kernel: Kernel
    problem: Any
    solver: str
    schema: Schema
    state_like: State
    record_bytes: int

    def finish(
        self, records: Mapping[str, np.ndarray], reference: Mapping[str, np.ndarray] | None
    ) -> dict[str, np.ndarray]:
        """Turn records (chain, draw, …) into draws: drop the padding, and align latent shocks.

        Each chain is aligned with its own first draw, the `reference` (chain, …), so that a draw does not
        depend on how the run was cut into chunks, nor on whether other chains found the same shocks. The first
        draws are aligned with that of chain 0.
        """
        align = self.model.errors.align
        draws = {
            name: records[name][(..., *map(slice, like.shape))] for name, like in self.schema.like.items()
        }

        def pick(arrays: Mapping[str, np.ndarray], place: Any) -> dict[str, np.ndarray]:
            return {name: values[place] for name, values in arrays.items()}

        if reference is None:
            first = pick(draws, np.s_[:, 0])
            reference = align(first, align(pick(first, [0]), None))
        before = [pick(draws, chain) for chain in range(len(draws["coef"]))]
        after = for_each_chain(lambda chain: align(before[chain], pick(reference, [chain])), draws)
        # The coefficients are most of the bytes, and aligning leaves them alone.
        moved = [
            name for name in draws if any(a[name] is not b[name] for a, b in zip(after, before, strict=True))
        ]
        return draws | {name: np.stack([chain[name] for chain in after]) for name in moved}

    def posterior(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Finished draws, with their labels."""
        variables = {name: (("chain", "draw", *dims), draws[name]) for name, dims in self.schema.dims.items()}
        return in_standard_form(
            labelled_posterior(variables, self.schema.labels, self.model, self.panel), self.model
        )

    def checkpoint(self, sweeps: int, states: State) -> Checkpoint:
        """The states of all chains, by name."""
        return Checkpoint(sweeps, by_name(states))

    def states(self, checkpoint: Checkpoint) -> State | None:
        """The inverse of `checkpoint`, or None if another sampler made it."""
        like = by_name(self.state_like)
        arrays = checkpoint.named(like).arrays
        if {name: one.shape[1:] for name, one in arrays.items()} != {
            name: one.shape for name, one in like.items()
        }:
            return None
        return from_names(self.state_like, arrays)


def require_model(model: Any) -> None:
    """Refuse anything but a `VAR`, as when the arguments are swapped."""
    if not isinstance(model, VAR):
        raise ValueError(
            f"The first argument must be a jvar.VAR, and the second the data; got {type(model).__name__}."
        )


def checked_panel(
    model: VAR, data: Any, transforms: Any = None, exog: Any = None, aggregate: Any = None
) -> Panel:
    """The user's data, checked for this model."""
    require_model(model)
    panel = make_panel(data, lags=model.lags, transforms=transforms, exog=exog, aggregate=aggregate)
    require_censorable(model.lower_bound, panel, model.lags)
    for text in data_warnings(model, panel):
        warnings.warn(text, stacklevel=3)
    # A backtest leaves these out, since its first window may well end before a pandemic.
    for concern in model.prior._concerns(panel, model.lags) if isinstance(model.prior, JointPrior) else ():
        warnings.warn(concern, stacklevel=3)
    return panel


def make_sampler(model: VAR, panel: Panel, options: Options = Options()) -> Sampler:  # noqa: B008
    """Bind a model to data, in double precision. The shapes of its state and records are found by tracing it."""
    if not isinstance(options.sweep, Sweep | None):
        raise SettingError("sweep", f"sweep must be a jvar.sampling.Sweep, not {options.sweep!r}.")
    series, regressors = list(panel.data.columns), regressor_names(model, panel)
    kernel, problem, solver, labels, _ = bind(model, panel, options)
    state = START.shapes(kernel, problem, np.int64(0), np.int32(0))
    variables = kernel.variables(state, problem)
    lagged = regressors[: model.lags * len(series)]
    labels = labels | {"equation": series, "regressor": regressors, "lagged": lagged, "series": series}
    lengths = {"time": len(panel.data) - model.lags, "cell": int(panel.data.isna().to_numpy().sum())}
    lengths |= {"censored": int(censored_cells(model.lower_bound, panel).sum())} if model.lower_bound else {}
    schema = declared_schema(variables, labels, lengths)
    size = sum(one.size * one.dtype.itemsize for _, one in variables.values())
    return Sampler(model, panel, kernel, problem, _solver_text(solver, options), schema, state, size)


def _solver_text(solver: str | Solver, options: Options) -> str:
    if isinstance(solver, str):
        return solver
    return solver.name if solver in built_in_solvers(options.single_precision).values() else call_text(solver)
