"""The result of fitting a model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.results.summary import describe


@dataclass(frozen=True)
class Run:
    """The settings, other than their number, that decide which draws a run makes."""

    chains: int
    burn: int
    thin: int
    seed: int
    solver: str
    single_precision: bool = False
    keep_local: bool = False


class Checkpoint(NamedTuple):
    """Where the chains stand: each one's state as a row of numbers, and a digest of that row's layout."""

    sweeps: int
    state: np.ndarray
    layout: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model, the data it was fitted to, and the posterior draws in the data's own units.

    `posterior.coef` has the dimensions (chain, draw, equation, regressor). The other variables depend on
    the prior and the error model. Printing a fit shows a summary.
    """

    model: VAR
    posterior: xr.Dataset
    _panel: Panel
    _run: Run | None = None
    _checkpoint: Checkpoint | None = None

    @property
    def data(self) -> pd.DataFrame:
        """The series as the model sees them: after any transformations, with NaN where missing."""
        return self._panel.data.copy()

    @property
    def levels(self) -> pd.DataFrame | None:
        """The series before their transformations, if `fit` was given any."""
        return None if self._panel.levels is None else self._panel.levels.copy()

    @property
    def transforms(self) -> dict[str, str] | None:
        """Each series' transformation, if `fit` was given any."""
        return None if self._panel.transforms is None else dict(self._panel.transforms)

    @property
    def exog(self) -> pd.DataFrame | None:
        """The exogenous series on the data's dates, if `fit` was given any."""
        return None if self._panel.exog is None else self._panel.exog.copy()

    def __repr__(self) -> str:
        run = self._run
        how = (
            "" if run is None else f" after {run.burn} of burn-in, thinned by {run.thin}, solver {run.solver}"
        )
        return describe(self.model, self._panel.data, self.posterior, how)
