"""The result of fitting a model."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from jvar.data.panel import Panel
from jvar.model import VAR
from jvar.results.checkpoint import Checkpoint
from jvar.results.fingerprint import fingerprint
from jvar.results.origin import Origin
from jvar.results.summary import describe


@dataclass(frozen=True)
class Run:
    """The settings, other than their number, that decide which draws a run makes.

    `sweep` is the call that builds an edited sweep, and `init` the fingerprint of the states that the run started from.
    `until` is the number of draws of a run that chooses `burn` and `thin` itself, and otherwise 0.
    `starts` is the number of starting points that many chains take in turn, and 0 if each chain has its own.
    `tied_holes` is false in runs of the versions whose changes in a hole did not add up to the change across it.
    """

    chains: int
    burn: int
    thin: int
    seed: int
    solver: str
    single_precision: bool = False
    keep_local: bool = False
    sweep: str | None = None
    init: str | None = None
    until: int = 0
    starts: int = 0
    tied_holes: bool = False

    @property
    def stream(self) -> int:
        """The seed of the sweeps. With the earlier fit's random numbers, chains from its end would rejoin its draws."""
        return self.seed if self.init is None else int(fingerprint(self.seed, self.init)[:15], 16)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model, the data it was fitted to, and the posterior draws in the data's own units.

    `posterior.coef` has the dimensions (chain, draw, equation, regressor); with `drift` it is the last date's.
    The other variables depend on the prior and the error model. Printing a fit shows a summary.

    `jvar.fit`, `jvar.load` and `jvar.from_states` return one, and every analysis takes one.

    Attributes:
        model: The `VAR` that was fitted.
        posterior: The draws, whose first two dimensions are (chain, draw).

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> fit.posterior["coef"].shape
        (2, 100, 3, 4)
        >>> mean = fit.posterior["coef"].mean(["chain", "draw"]).to_pandas()
    """

    model: VAR
    posterior: xr.Dataset
    _panel: Panel
    _run: Run | None = None
    _checkpoint: Checkpoint | None = None
    # Selections of the draws share this set, so that a run is warned of only once.
    _notes: set[str] = field(default_factory=set)
    _origin: Origin = field(default_factory=Origin)

    @property
    def data(self) -> pd.DataFrame:
        """The series as the model sees them: after any transformations, with NaN where missing.

        A series under `aggregate` is transformed at its own frequency here, and stands in its periods' last rows.
        `jvar.imputed` gives it row by row.
        """
        return self._panel.as_published

    @property
    def levels(self) -> pd.DataFrame | None:
        """The series before their transformations, if `fit` was given any."""
        return None if self._panel.levels is None else self._panel.as_given

    @property
    def transforms(self) -> dict[str, str] | None:
        """Each series' transformation, if `fit` was given any."""
        return None if self._panel.transforms is None else dict(self._panel.transforms)

    @property
    def aggregate(self) -> dict[str, str] | None:
        """Whether each series of a lower frequency is a "mean", "sum" or "last", if `fit` was given any."""
        return None if self._panel.aggregate is None else dict(self._panel.aggregate)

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
