"""Generalised responses."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.results.view import DrawView
from jvar.settings import require_choice
from jvar.structural.algebra import unit_rows
from jvar.structural.base import Identification, Identified, by_rule


@dataclass(frozen=True)
class Generalized(Identification):
    """A surprise in one series, with the others moving as they then tend to (Pesaran and Shin 1998).

    The order of the series does not matter. The shocks are correlated, so they have no history of their own.

    The impact of shock j is column j of Σ, divided by √Σⱼⱼ.

    Args:
        normalize: Rescale each series' variance shares to sum to one, as Diebold and Yilmaz (2012) do.
            Otherwise they are Pesaran and Shin's, which overlap.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> shares = jvar.fevd(fit, 8, identify=jvar.Generalized())
    """

    normalize: bool = True
    uncorrelated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_choice("normalize", self.normalize, (True, False))

    def shock_names(self, fit: Fit) -> list[str]:
        return series_names(fit)

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        return Identified(by_rule(generalized_impact))

    def shares(self, explained: np.ndarray) -> np.ndarray:
        return explained / explained.sum(axis=-1, keepdims=True) if self.normalize else explained


def generalized_impact(view: DrawView, position: int) -> Float[np.ndarray, "draw series shock"]:
    """Each column j of Σ, divided by √Σⱼⱼ."""
    root = view.root(position)
    return root @ unit_rows(root).mT
