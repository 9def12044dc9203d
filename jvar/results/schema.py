"""The names, dimensions and labels of a posterior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.sampling.anchors import shift_columns
from jvar.sampling.lower_bounds import censored_cells

_RESERVED = {"chain", "draw", "variable", "cell_date", "cell_series"}


@dataclass(frozen=True)
class Schema:
    """For each variable, the dimensions after (chain, draw) and an array like one draw; and the labels.

    The labels of `time`, `cell` and `censored` are not among `labels`, because they follow from the data.
    """

    dims: dict[str, tuple[str, ...]]
    like: dict[str, np.ndarray]
    labels: dict[str, list[str]]

    @property
    def draw_bytes(self) -> int:
        """The size of one draw."""
        return sum(like.nbytes for like in self.like.values())


def declared_schema(
    variables: Mapping[str, tuple[tuple[str, ...], Any]],
    labels: Mapping[str, list[str]],
    lengths: Mapping[str, int],
) -> Schema:
    """The schema of variables with these dimensions and shapes, if they agree with each other and the labels.

    `lengths` are those of the dimensions that may be padded in a record, and are cut in a draw.
    """
    dims = {name: variables[name][0] for name in sorted(variables, key=lambda name: (name != "coef", name))}
    used = {dim for axes in dims.values() for dim in axes}
    labels = {dim: list(names) for dim, names in labels.items() if dim in used and len(names)}
    known, like = {dim: len(names) for dim, names in labels.items()}, {}
    for name, axes in dims.items():
        shaped = variables[name][1]
        if name in used | _RESERVED or len({*axes, *_RESERVED}) < len(axes) + len(_RESERVED):
            raise ValueError(
                f"The variable {name!r} with the dimensions {axes} cannot be kept. It must not be named like a "
                f"dimension, nor have one twice, and {', '.join(sorted(_RESERVED))} are reserved; rename it or them."
            )
        for dim, length in zip(axes, shaped.shape, strict=True):
            if length < lengths.get(dim, 0) or length != known.setdefault(dim, length):
                raise ValueError(
                    f"The variable {name!r} has the shape {shaped.shape} and the dimensions {axes}, but {dim!r} has "
                    f"the length {lengths.get(dim, known.get(dim))} elsewhere; correct its `dims`, or its `coords`."
                )
        like[name] = np.empty([lengths.get(dim, known[dim]) for dim in axes], shaped.dtype)
    return Schema(dims, like, labels)


def regressor_names(model: VAR, panel: Panel) -> list[str]:
    """A.L1, B.L1, …, A.L2, …, then the exogenous series, the lags of those that shift a steady state, and the intercept."""
    names = [f"{name}.L{lag}" for lag in range(1, model.lags + 1) for name in panel.data.columns]
    exog, shifts = (
        [] if panel.exog is None else list(panel.exog.columns),
        shift_columns(model.steady_state, panel),
    )
    earlier = [f"{exog[column]}.L{lag}" for lag in range(1, model.lags + 1) for column in shifts]
    for name in [*exog, *earlier, *["intercept"] * bool(model.intercept)]:
        if name in names:
            raise ValueError(f"Two regressors would be called {name!r}; rename the exogenous series.")
        names.append(name)
    return names


def labelled_posterior(
    variables: Mapping[str, Any], labels: Mapping[str, list[str]], model: VAR, panel: Panel
) -> xr.Dataset:
    """A posterior from its variables, given as xarray takes them."""
    posterior = xr.Dataset(variables)
    coords: dict[str, Any] = {name: np.arange(posterior.sizes[name]) for name in ("chain", "draw")}
    coords |= {name: values for name, values in labels.items() if name in posterior.dims}
    if "time" in posterior.dims:
        coords["time"] = panel.data.index[model.lags :].rename("time")
    cells = {"cell": panel.data.isna().to_numpy()}
    cells |= {"censored": censored_cells(model.lower_bound, panel)} if model.lower_bound else {}
    for dim in (dim for dim in cells if dim in posterior.dims):
        row, column = np.nonzero(cells[dim])
        coords[f"{dim}_date"] = dim, np.asarray(panel.data.index[row].astype(str), dtype=str)
        coords[f"{dim}_series"] = dim, np.asarray(panel.data.columns[column], dtype=str)
    return posterior.assign_coords(coords)


def in_standard_form(posterior: xr.Dataset, model: VAR) -> xr.Dataset:
    """The posterior with its latent shocks in the order and signs that the error model reads off their mean."""
    count = posterior.sizes["draw"]
    some = posterior.isel(draw=slice(None, None, count // 200 + 1))
    form = model.errors.standard_form(lambda name: some[name].to_numpy().mean(axis=(0, 1))) if count else None
    if form is None:
        return posterior
    order, signs = form
    if np.any(order != np.arange(len(order))):
        posterior = posterior.isel(shock=order).assign_coords(shock=posterior["shock"].to_numpy())
    return posterior.assign(
        {name: posterior[name] * sign for name, sign in signs.items() if np.any(sign < 0)}
    )


def schema_of(posterior: xr.Dataset) -> Schema:
    """The schema of a posterior that exists."""
    variables = {str(name): variable for name, variable in posterior.data_vars.items()}
    if odd := [name for name, one in variables.items() if one.dims[:2] != ("chain", "draw")]:
        raise ValueError(
            f"Every variable of the posterior must start with the dimensions (chain, draw), and {odd[0]} does "
            "not; transpose or drop it."
        )
    derived = "chain", "draw", "time"
    return Schema(
        dims={name: tuple(map(str, one.dims[2:])) for name, one in variables.items()},
        like={name: np.empty(one.shape[2:], one.dtype) for name, one in variables.items()},
        labels={str(dim): index.tolist() for dim, index in posterior.indexes.items() if dim not in derived},
    )
