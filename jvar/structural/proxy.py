"""A shock identified by an external instrument."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import listing, span
from jvar.data.frames import as_frame, dated_frame
from jvar.data.frequencies import repeated_periods, sum_to_periods
from jvar.results.batches import batches, draw_shape, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, data_dates, fitted_dates, observed_cells, series_names
from jvar.settings import SettingError, require_choice, setting
from jvar.structural.base import Identification, Identified, fixed_directions

_FEWEST_DATES = 10
_WEAK = 10.0


@dataclass(frozen=True, eq=False)
class Proxy(Identification):
    """One shock, with which an instrument is correlated, and with no other (Mertens and Ravn 2013).

    The impact is proportional to the covariance of the residuals with the instrument. Each draw weighs the
    dates by a Bayesian bootstrap, so that bands include the uncertainty of that covariance. A positive shock
    is one that raises the instrument. Results record its strength as `first_stage_f` and `robust_f`.

    Args:
        instrument: A Series by date, which may cover part of the sample and hold NaN; or an array with a
            value for each row of the data. Zeros count as observations.
        target: The series whose residual the first stage explains; by default the one it explains best.
            This affects the measures of strength, and is the series that a number alone in `scale=` refers to.
        name: The shock's name; by default the instrument's, or "proxy".
        summed: Whether to sum the instrument, such as surprises on the days of meetings, to the fit's periods.
            Between its first and last dates, a period without a row then counts as 0.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> surprise = jvar.residuals(fit, series="y1").mean(["chain", "draw", "series"]).to_series()
        >>> responses = jvar.irf(fit, 8, identify=jvar.Proxy(surprise, target="y1"), scale=0.25)
    """

    instrument: Table
    _: KW_ONLY
    target: str | None = None
    name: str | None = None
    summed: bool = False

    def __post_init__(self) -> None:
        if (count := as_frame(self.instrument, what="instrument").shape[1]) != 1:
            raise ValueError(f"The instrument has {count} columns; give one, for one shock.")
        if not isinstance(self.target, str | None):
            raise SettingError("target", f"target must be the name of one series, not {self.target!r}.")
        require_choice("summed", self.summed, (False, True))

    def shock_names(self, fit: Fit) -> list[str]:
        own = as_frame(self.instrument, prefix="").columns[0]
        return [str(self.name or ("proxy" if own == "1" else own))]

    def scaled_series(self, shock: str) -> str:
        return self.target or shock

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        candidates, columns = select_series(fit, self.target)
        used, instrument = self._usable(fit)
        shape = (*draw_shape(fit), len(series_names(fit)))
        directions, strength = np.empty((*shape, 1)), np.empty((*shape[:2], 2, len(columns)))
        for batch in batches(fit):
            residual = batch.view.residuals[:, used]
            # Exponential numbers, divided by their sum, are the Bayesian bootstrap's Dirichlet weights.
            weight = -np.log(batch.streams(seed).branch("bootstrap").random(residual.shape[:2]))
            weight /= weight.sum(axis=1, keepdims=True)
            centred = instrument - (weight @ instrument)[:, None]
            directions[batch.place] = residual.mT @ (weight * centred)[..., None]
            strength[batch.place] = _first_stage(instrument, residual[..., columns])
        attrs = _report_strength(np.median(strength, axis=(0, 1)), candidates)
        return Identified(
            lambda batch: fixed_directions(batch.view, directions[batch.place]),
            attrs=attrs | {"instrument_dates": len(instrument)},
        )

    def _by_period(self, index: pd.Index) -> pd.DataFrame:
        """The instrument, with dates like those of the data."""
        given = as_frame(self.instrument, what="instrument")
        if self.summed:
            return sum_to_periods(given, index)
        if repeated := repeated_periods(given.index, index):
            raise SettingError(
                "summed",
                f"The instrument has several rows in {listing(repeated, 4)}; give one for each date of the data, "
                f"or pass {setting('summed', True, to='jvar.Proxy')} to sum them.",
            )
        return dated_frame(self.instrument, index, index, "The instrument")

    def _usable(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Which fitted dates the instrument can be used on, and its standardised values there."""
        dates = fitted_dates(fit)
        values = self._by_period(data_dates(fit)).reindex(dates).to_numpy()[:, 0]
        # Missing cells were drawn without sight of the instrument, and would dilute the covariance.
        used = ~np.isnan(values) & observed_cells(fit).all(axis=1)
        values = values[used]
        if len(values) < _FEWEST_DATES:
            raise ValueError(
                f"The instrument has values at {len(values)} of the fitted dates ({span(dates)}) at which every "
                f"series is observed, and needs {_FEWEST_DATES}; check its dates."
            )
        events = len(values) - np.unique(values, return_counts=True)[1].max()
        if not events:
            raise ValueError(f"The instrument is constant from {span(dates[used])}; give one that varies.")
        if events < _FEWEST_DATES:
            warnings.warn(
                f"The instrument moves at only {events} dates, too few to measure its strength or the "
                "uncertainty of the impact; the bands are too narrow.",
                stacklevel=5,
            )
        return used, (values - values.mean()) / values.std()


def _first_stage(
    instrument: Float[np.ndarray, " time"], residual: Float[np.ndarray, "draw time series"]
) -> Float[np.ndarray, "draw 2 series"]:
    """The ordinary and the robust (HC1) F statistic of each residual's regression on a standardised instrument."""
    count = len(instrument)
    slope = instrument @ residual / count
    rest = residual - residual.mean(axis=1, keepdims=True) - instrument[:, None] * slope[:, None]
    spread = np.stack([np.ones(count), instrument**2]) @ rest**2
    with np.errstate(divide="ignore"):
        return count * (count - 2) * slope[:, None] ** 2 / spread


def _report_strength(strength: Float[np.ndarray, "2 series"], candidates: list[str]) -> dict[str, Any]:
    from scipy.special import chdtrc, chdtri

    best = int(np.argmax(strength.min(axis=0)))
    ordinary, robust = map(float, strength[:, best])
    # The best of many series passes the usual threshold by chance, so it is raised by Bonferroni's rule.
    threshold = chdtri(1, chdtrc(1, _WEAK) / len(candidates))
    if min(ordinary, robust) < threshold:
        warnings.warn(
            f"The instrument is weak: its first-stage F for {candidates[best]} is {ordinary:.1f} (robust: "
            f"{robust:.1f}), and both should exceed {threshold:.0f}. The responses and their bands are unreliable.",
            stacklevel=5,
        )
    return {"first_stage_series": candidates[best], "first_stage_f": ordinary, "robust_f": robust}
