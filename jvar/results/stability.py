"""Explosive draws."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.results.batches import DrawChoice, map_draws, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_spread
from jvar.results.memory import require_memory

_DENSE = 128

# A unit root that the prior fixes is not explosive, though rounding may put it just above one.
EXPLOSIVE = 1 + 1e-9


def is_explosive(fit: Fit, draws: DrawChoice = None, at: int = -1) -> xr.DataArray:
    """Whether each draw has a root outside the unit circle at a position in time, as (chain, draw)."""
    return (largest_root(fit, draws, at) > EXPLOSIVE).rename("explosive")


def largest_root(fit: Fit, draws: DrawChoice = None, at: int = -1) -> xr.DataArray:
    """The modulus of each draw's largest root at a position in time, as (chain, draw)."""
    fit = select_draws(fit, draws)
    spread = series_spread(fit)
    balance = np.tile(spread, fit.model.lags) / spread[:, None]
    return map_draws(
        fit, lambda view: np.array([_radius(one * balance) for one in view.lag_coef(at)]), "root", {}
    )


def drop_explosive(fit: Fit) -> Fit:
    """The fit without its explosive draws, with a warning that gives their share.

    A draw is explosive if its companion matrix has an eigenvalue outside the unit circle. Chains must stay
    equally long, so each keeps as many stable draws as the one with the fewest. They are numbered anew.
    Coefficients that drift are judged at the last date.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> paths = jvar.forecast(jvar.drop_explosive(fit), 20)
    """
    stable = ~is_explosive(fit).to_numpy()
    share, kept = 1 - stable.mean(), stable.sum(axis=1).min()
    if not kept:
        raise ValueError(
            f"{share:.1%} of the draws are explosive, which leaves a chain with none; keep them, or difference "
            "the series that trend."
        )
    if not share:
        return fit
    require_memory(fit.posterior.nbytes * kept / stable.shape[1], "The stable draws", "fit fewer draws")
    warnings.warn(
        f"{share:.1%} of the draws are explosive and were dropped; each chain keeps {kept}.", stacklevel=2
    )
    chains = [
        fit.posterior.isel(chain=[chain], draw=np.flatnonzero(row)[-kept:]).assign_coords(
            draw=np.arange(kept)
        )
        for chain, row in enumerate(stable)
    ]
    return dataclasses.replace(fit, posterior=xr.concat(chains, "chain"), _checkpoint=None)


def _radius(lag_coef: Float[np.ndarray, "series lagged"]) -> float:
    count, size = lag_coef.shape
    if not size:
        return 0.0
    if size > _DENSE:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        # SciPy's inferred types know neither this constructor of the operator nor a fractional tolerance.
        operator: Any = LinearOperator
        options: dict[str, Any] = {"k": 4, "ncv": 40, "tol": 1e-10, "maxiter": 200, "v0": np.ones(size)}
        companion = operator(
            (size, size), lambda state: np.concatenate([lag_coef @ state, state[: size - count]]), dtype=float
        )
        try:
            roots = eigs(companion, return_eigenvectors=False, **options)
            return float(np.abs(roots).max())
        except ArpackError:
            pass  # Roots of nearly equal size can defeat the iteration, but not the dense method below.
    return float(np.abs(np.linalg.eigvals(np.vstack([lag_coef, np.eye(size - count, size)]))).max())
