"""Binding a model to data: the kernel, its arguments, and the labels of what it records."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import PyTree

from jvar.data.dates import label as date_label
from jvar.data.dates import listing, periods_per_year
from jvar.data.panel import Panel, make_panel
from jvar.data.screening import nonstationary
from jvar.error_models.base import Sample
from jvar.model import VAR, own_lag_means, without_prior_mean
from jvar.priors.conjugate import ConjugateMinnesota
from jvar.results.fit import Checkpoint
from jvar.results.schema import Schema, in_standard_form, label, regressor_names
from jvar.sampling.choice import SOLVERS, choose_sweep
from jvar.sampling.chunk import Kernel
from jvar.sampling.conjugate import Conjugate, ConjugateProblem
from jvar.sampling.conjugate_hyper import locate
from jvar.sampling.conjugate_posterior import set_up_regression
from jvar.sampling.problem import set_up
from jvar.settings import Code, require_choice, setting

_PRIOR_DIMS = (), ("group",), ("equation", "lagged")
_CONJUGATE = "conjugate"


@dataclass(frozen=True, eq=False)
class Sampler:
    """All that a run needs.

    `state_like` has the shapes and types of one chain's state. `record_bytes` is the size of a record before
    its padding is dropped, which is the same for all samplers that share a compilation.
    """

    model: VAR
    panel: Panel
    kernel: Kernel
    problem: PyTree
    solver: str
    schema: Schema
    state_like: PyTree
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
        after = [align(own, pick(reference, [chain])) for chain, own in enumerate(before)]
        # The coefficients are most of the bytes, and aligning leaves them alone.
        moved = [
            name for name in draws if any(a[name] is not b[name] for a, b in zip(after, before, strict=True))
        ]
        return draws | {name: np.stack([chain[name] for chain in after]) for name in moved}

    def posterior(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Finished draws, with their labels."""
        variables = {name: (("chain", "draw", *dims), draws[name]) for name, dims in self.schema.dims.items()}
        return in_standard_form(label(variables, self.schema.labels, self.model, self.panel), self.model)

    def pack(self, sweeps: int, states: PyTree) -> Checkpoint:
        """The states of all chains as one array. Double precision holds their integers and booleans exactly."""
        rows = [leaf.reshape(len(leaf), leaf[0].size).astype(float) for leaf in jax.tree.leaves(states)]
        return Checkpoint(sweeps, np.hstack(rows), self.layout)

    def unpack(self, state: np.ndarray) -> PyTree:
        """The inverse of `pack`."""
        likes, structure = jax.tree.flatten(self.state_like)
        parts = np.split(state, np.cumsum([like.size for like in likes])[:-1], axis=1)
        leaves = [
            part.reshape(len(state), *like.shape).astype(like.dtype)
            for part, like in zip(parts, likes, strict=True)
        ]
        return jax.tree.unflatten(structure, leaves)

    @property
    def layout(self) -> str:
        """A digest of the state's names and shapes, which shows whether a checkpoint suits this sampler."""
        leaves = jax.tree.leaves_with_path(self.state_like)
        text = ";".join(
            f"{jax.tree_util.keystr(path, simple=True, separator='.')}{like.shape}" for path, like in leaves
        )
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def checked_panel(model: VAR, data: Any, transforms: Any = None, exog: Any = None) -> Panel:
    """The user's data, checked for this model."""
    if not isinstance(model, VAR):
        raise ValueError(
            f"The first argument must be a jvar.VAR, and the second the data; got {type(model).__name__}."
        )
    panel = make_panel(data, lags=model.lags, transforms=transforms, exog=exog)
    warn_of_persistence(model, panel.data)
    return panel


def warn_of_persistence(model: VAR, data: pd.DataFrame, subject: str = "These series") -> None:
    """Name the series that look non-stationary, and have a prior mean of 0 only because none was stated."""
    unstated = without_prior_mean(model, list(data.columns))
    if persistent := nonstationary(data.loc[:, unstated]):
        warnings.warn(
            f"{subject} look non-stationary, but the prior shrinks them toward white noise: {listing(persistent)}. "
            f"Transform them, or give them {setting('prior_mean', 1)}; "
            f"{setting('prior_mean', 0)} keeps the prior and silences this.",
            stacklevel=4,
        )


def make_sampler(
    model: VAR,
    panel: Panel,
    solver: str = "auto",
    *,
    single_precision: bool = False,
    keep_local: bool = False,
    pad_to: int = 0,
) -> Sampler:
    """Bind a model to data, in double precision. Samplers padded to the same dates share one compilation."""
    series, regressors = list(panel.data.columns), regressor_names(model, panel)
    lagged = regressors[: model.lags * len(series)]
    labels = {"equation": series, "regressor": regressors, "lagged": lagged, "series": series}
    if isinstance(model.prior, ConjugateMinnesota):
        # It has one solver, which gives the same posterior as any other would, and no shape for padding to change.
        require_choice("solver", solver, (*SOLVERS, _CONJUGATE))
        if single_precision:
            raise ValueError("ConjugateMinnesota needs double precision; leave out single_precision.")
        problem, sample = conjugate_problem(model, panel)
        direct = Conjugate(tuple(model.prior.hyperparameters), not problem.hyper.spread.size, keep_local)
        return bind(model, panel, direct, problem, _CONJUGATE, labels | model.errors.coords(sample, series))
    setup = set_up(model, *_arrays(model, panel), pad_to)
    kernel = choose_sweep(model, setup.problem, solver, single_precision, keep_local)
    labels |= {"group": model.prior.group_names(setup.layout, series, lagged)}
    labels |= model.errors.coords(setup.sample, series)
    return bind(model, panel, kernel, setup.problem, kernel.solver.name, labels)


def conjugate_problem(model: VAR, panel: Panel) -> tuple[ConjugateProblem, Sample]:
    """The conjugate sampler's arguments, with the hyperparameters found. Needs double precision."""
    assert isinstance(model.prior, ConjugateMinnesota)
    rows, columns = np.nonzero(panel.data.isna().to_numpy())
    if len(rows):
        cells = [
            f"{panel.data.columns[j]} at {date_label(panel.data.index[i])}"
            for i, j in zip(rows, columns, strict=True)
        ]
        raise ValueError(
            f"ConjugateMinnesota needs complete data, and these are missing: {listing(cells, 4)}. Choose a "
            f"window without gaps, or use {setting('prior', Code('Minnesota()'))}, "
            "which draws the missing values."
        )
    regression, sample = set_up_regression(model, *_arrays(model, panel))
    return ConjugateProblem(regression, locate(model.prior, regression)), sample


def _arrays(model: VAR, panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The series, the exogenous ones on the fitted rows, the prior means and the periods in a year."""
    exog = np.zeros((len(panel.data), 0)) if panel.exog is None else panel.exog.to_numpy()
    own_mean = own_lag_means(model, list(panel.data.columns))
    return panel.data.to_numpy(), exog[model.lags :], own_mean, periods_per_year(panel.data.index) or 4


def bind(
    model: VAR, panel: Panel, kernel: Kernel, problem: PyTree, solver: str, labels: dict[str, list[str]]
) -> Sampler:
    """A sampler for any kernel, with the shapes of its state and records found by tracing it."""
    state = jax.eval_shape(kernel.init, jax.random.key(0), problem)
    record = jax.eval_shape(kernel.record, state, problem)
    known = {"coef": ("equation", "regressor"), "missing": ("cell",)} | model.errors.dims
    dims = {name: known.get(name, _PRIOR_DIMS[min(record[name].ndim, 2)]) for name in ["coef", *record]}
    rows = len(panel.data) - model.lags
    like = {
        name: np.empty(
            [rows if dim == "time" else size for dim, size in zip(axes, record[name].shape, strict=True)],
            record[name].dtype,
        )
        for name, axes in dims.items()
    }
    used = {dim for axes in dims.values() for dim in axes}
    schema = Schema(dims, like, {dim: names for dim, names in labels.items() if dim in used and names})
    size = sum(one.size * one.dtype.itemsize for one in record.values())
    return Sampler(model, panel, kernel, problem, solver, schema, state, size)
