"""The exact likelihood of a log variance h at each date, with its derivative."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jvar.blocks.log_variance import Path
from jvar.distributions.elementary import exp, log
from jvar.variances.tails import LOG_SIZES


class Likelihood(NamedTuple):
    """Shocks of these squares have the variance `floor` + exp h × their multiplier.

    The `offset` of `Shocks` adds -offset × exp(-h)/2 to the log likelihood.
    """

    square: Path
    offset: Float[Array, " series"]
    floor: Float[Array, " series"] | None

    def given(self, path: Path, log_multiplier: Path | float) -> tuple[Path, Path]:
        """The log likelihood and its derivative, for known multipliers."""
        weight = exp(-path - log_multiplier)
        share = self._share(weight)
        standard = self.square * weight * share
        value = (0.0 if self.floor is None else log(share)) - path - standard
        return self._with_offset(path, value / 2, (standard - 1) * share / 2)

    def with_outliers(self, path: Path, chances: Float[Array, "size 1 series"]) -> tuple[Path, Path]:
        """The same with the outliers' sizes integrated out."""
        weight = exp(-path)
        widest = self.square * weight * np.exp(-LOG_SIZES[-1]) * self._share(weight * np.exp(-LOG_SIZES[-1]))
        total = slope = jnp.zeros_like(path)
        for chance, multiplier in zip(chances, np.exp(LOG_SIZES), strict=True):
            share = self._share(weight / multiplier)
            standard = self.square * weight * (share / multiplier)
            term = chance * jnp.sqrt(share / multiplier) * exp((widest - standard) / 2)
            total, slope = total + term, slope + term * (standard - 1) * share
        return self._with_offset(path, log(total) - (path + widest) / 2, slope / (2 * total))

    def by_size(self, path: Path) -> Float[Array, "size time series"]:
        """The log likelihood of each size of outlier, up to a constant."""
        weight = exp(-path) * np.exp(-LOG_SIZES)[:, None, None]
        share = self._share(weight)
        log_share = 0.0 if self.floor is None else log(share)
        return (log_share - LOG_SIZES[:, None, None] - self.square * weight * share) / 2

    def _share(self, weight: Array) -> Array | float:
        """The share of the variance that lies above the floor."""
        return 1.0 if self.floor is None else 1 / (1 + self.floor * weight)

    def _with_offset(self, path: Path, value: Path, slope: Path) -> tuple[Path, Path]:
        wall = self.offset * exp(-path) / 2
        return value - wall, slope + wall
