"""Turning weighted draws into draws of equal weight."""

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jvar.results.batches import Records, draw_shape
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.view import DrawView


def resampled_view(fit: Fit, sources: Int[np.ndarray, " draw"]) -> DrawView:
    """A view of draws from any chains. `sources` numbers them chain by chain, in rising order."""
    chains, draws = np.divmod(sources, draw_shape(fit)[1])

    def read(variable: xr.Variable) -> np.ndarray:
        parts = []
        for chain in np.unique(chains):
            distinct, repeats = np.unique(draws[chains == chain], return_inverse=True)
            parts.append(variable[int(chain), distinct].to_numpy()[repeats])
        return np.concatenate(parts)

    return DrawView(fit.model, panel_of(fit), Records(fit.posterior, read), len(sources))


def resample(rng: np.random.Generator, weight: Float[np.ndarray, " draw"]) -> Int[np.ndarray, " draw"]:
    """Systematic resampling: each draw's number of copies is within one of its expectation."""
    kept = np.flatnonzero(weight)
    edges = np.cumsum(weight[kept]) / weight.sum()
    return kept[np.searchsorted(edges[:-1], (rng.random() + np.arange(len(weight))) / len(weight))]


def effective_size(weight: Float[np.ndarray, " draw"]) -> float:
    """Kish's effective sample size."""
    return float(weight.sum() ** 2 / np.sum(weight**2))
