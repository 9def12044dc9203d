"""How the data of one fit differ from an earlier fit's, for chains that start where those ended."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True)
class Change:
    """The way from an earlier fit's rows and units to the new ones, in NumPy.

    Attributes:
        source: For each new row, the earlier row of the same date, or else of the nearest.
        shift, scale: In the sampler's units, each series' new value is `shift` + `scale` × the earlier one.
        deterministic_shift, deterministic_scale: The same for the exogenous series and the constant.
        cells: For each missing cell, its place among the earlier ones, or -1.
        censored: The same for the cells that a lower bound censors.
    """

    source: Int[np.ndarray, " time"]
    shift: Float[np.ndarray, " series"]
    scale: Float[np.ndarray, " series"]
    deterministic_shift: Float[np.ndarray, " deterministic"]
    deterministic_scale: Float[np.ndarray, " deterministic"]
    cells: Int[np.ndarray, " cell"]
    censored: Int[np.ndarray, " censored"] | None = None

    def follow(self, path: Float[np.ndarray, "chain earlier *rest"]) -> Float[np.ndarray, "chain time *rest"]:
        """A path over the earlier rows, on the new rows."""
        return path[:, self.source]
