"""Turning weighted draws into draws of equal weight."""

import numpy as np
from jaxtyping import Float, Int

from jvar.results.batches import Batch


class ResampledBatch(Batch):
    """A batch whose places are taken by other draws. `sources` numbers those chain by chain, in rising order."""

    def __init__(self, batch: Batch, sources: Int[np.ndarray, " draw"]) -> None:
        super().__init__(batch.fit, batch.chain, batch.draws)
        self._chains, self._draws = np.divmod(sources, batch.fit.posterior.sizes["draw"])

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            variable, parts = self.fit.posterior.variables[name], []
            for chain in np.unique(self._chains):
                distinct, repeats = np.unique(self._draws[self._chains == chain], return_inverse=True)
                parts.append(variable[int(chain), distinct].to_numpy()[repeats])
            self._read[name] = np.concatenate(parts)
        return self._read[name]


def resample(rng: np.random.Generator, weight: Float[np.ndarray, " draw"]) -> Int[np.ndarray, " draw"]:
    """Systematic resampling: each draw's number of copies is within one of its expectation."""
    kept = np.flatnonzero(weight)
    edges = np.cumsum(weight[kept]) / weight.sum()
    return kept[np.searchsorted(edges[:-1], (rng.random() + np.arange(len(weight))) / len(weight))]


def effective_size(weight: Float[np.ndarray, " draw"]) -> float:
    """Kish's effective sample size."""
    return float(weight.sum() ** 2 / np.sum(weight**2))
