"""Shocks identified by external instruments."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import listing, span
from jvar.data.frames import as_frame, dated_frame
from jvar.data.frequencies import repeated_periods, sum_to_periods
from jvar.results.batches import batches, draw_shape, first_draw, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, data_dates, fitted_dates, observed_cells, panel_of, series_names
from jvar.settings import SettingError, require_choice, setting
from jvar.structural.algebra import diagonal_signs, solve_rows, triangularize
from jvar.structural.base import Identification, Identified, fixed_directions
from jvar.structural.strength import first_stage, report_strength

_FEWEST_DATES = 10


@dataclass(frozen=True, eq=False)
class Proxy(Identification):
    """A shock for each instrument. The instruments are correlated with these, and with no other (Mertens and Ravn 2013).

    The impact is proportional to the covariance of the residuals with the instrument. Each draw weighs the
    dates by a Bayesian bootstrap, so that bands include the uncertainty of that covariance. A positive shock
    is one that raises the instrument. Results record its strength as `first_stage_f` and `robust_f`. Dates on which
    a series is missing, or at its lower bound, are left out.

    Args:
        instrument: A Series by date, which may cover part of the sample and hold NaN; or an array with a
            value for each row of the data. Zeros count as observations. Several instruments are the columns of a
            table, and each is used on its own dates.
        target: The series whose residual the first stage explains; by default the one it explains best.
            This affects the measures of strength, and is the series that a number alone in `scale=` refers to.
            Several instruments need a list, with a series for each.
        name: The shock's name, or a list; by default the instrument's, or "proxy".
        summed: Whether to sum the instrument, such as surprises on the days of meetings, to the fit's periods.
            Between its first and last dates, a period without a row then counts as 0.
        triangular: What tells several shocks apart, in their order. "instruments": no instrument is correlated with
            a later shock. "impact": no shock moves an earlier target on impact. "equations": no target responds
            directly to a later one within the period, as in Mertens and Ravn. Under the last two, each shock is named
            after its target, and raises it, under "equations" with the other series held fixed.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> surprise = jvar.residuals(fit, series="y1").mean(["chain", "draw", "series"]).to_series()
        >>> responses = jvar.irf(fit, 8, identify=jvar.Proxy(surprise, target="y1"), scale=0.25)
    """

    instrument: Table
    _: KW_ONLY
    target: str | Sequence[str] | None = None
    name: str | Sequence[str] | None = None
    summed: bool = False
    triangular: str = "instruments"

    def __post_init__(self) -> None:
        count, targets, names = self._count, _names("target", self.target), _names("name", self.name)
        if len(targets) != count and (targets or count != 1):
            raise SettingError(
                "target",
                f"The instrument has {count} column{'s' * (count != 1)}, and {setting('target')} names {len(targets)} "
                "series; give one column for each shock, and for each the series that it is to move.",
            )
        if names and not len(set(names)) == len(names) == count:
            raise SettingError(
                "name", f"Give each of the {count} shocks one name of its own, not {self.name!r}."
            )
        require_choice("summed", self.summed, (False, True))
        require_choice("triangular", self.triangular, ("instruments", "impact", "equations"))
        object.__setattr__(self, "anchored", count > 1)

    @property
    def _count(self) -> int:
        return as_frame(self.instrument, what="instrument").shape[1]

    @property
    def _shocks(self) -> list[str]:
        own = [str(name) for name in as_frame(self.instrument, prefix="").columns]
        if len(own) == 1:
            default = ["proxy"] if own == ["1"] else own
        else:
            numbered = own == [str(number + 1) for number in range(len(own))]
            default = _names("target", self.target) if numbered or self.triangular != "instruments" else own
        return _names("name", self.name) or default

    def shock_names(self, fit: Fit) -> list[str]:
        select_series(fit, self.target)
        return self._shocks

    def scaled_series(self, shock: str) -> str:
        return dict(zip(self._shocks, _names("target", self.target), strict=False)).get(shock, shock)

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        candidates, columns = select_series(fit, self.target)
        used, values = self._usable(fit)
        known, instruments, several = ~np.isnan(values), np.nan_to_num(values), self._count > 1
        shape = (*draw_shape(fit), len(series_names(fit)))
        directions, strength = np.empty((*shape, self._count)), np.empty((*shape[:2], 2, len(columns)))
        for batch in batches(fit):
            residual = batch.view.residuals[:, used]
            # Exponential numbers, divided by their sum, are the Bayesian bootstrap's Dirichlet weights.
            weight = (
                -np.log(batch.streams(seed).branch("bootstrap").random(residual.shape[:2]))[..., None] * known
            )
            weight /= weight.sum(axis=1, keepdims=True)
            centred = instruments - np.sum(weight * instruments, axis=1, keepdims=True)
            covariance = residual.mT @ (weight * centred)
            directions[batch.place] = (
                self._separated(covariance, batch.view.root(position), columns) if several else covariance
            )
            strength[batch.place] = first_stage(instruments, residual[..., columns])
        attrs = report_strength(np.median(strength, axis=(0, 1)), candidates, joint=several)
        return Identified(
            lambda batch: fixed_directions(batch.view, directions[batch.place]),
            attrs=attrs | {"instrument_dates": int(known.sum(axis=0).min())},
        )

    def _by_period(self, index: pd.Index) -> pd.DataFrame:
        """The instrument, with dates like those of the data."""
        given = as_frame(self.instrument, what="instrument")
        if self.summed and self._count > 1:
            # Each instrument's zeros reach only from its own first surprise to its own last.
            known = given.notna().sort_index()
            within = (
                known.cummax().to_numpy() & known[::-1].cummax().to_numpy()[::-1]
            ) | ~known.to_numpy().any(axis=0)
            parts = [given.sort_index().iloc[rows, [place]] for place, rows in enumerate(within.T)]
            return pd.concat([sum_to_periods(part, index).reindex(index) for part in parts], axis=1)
        if self.summed:
            return sum_to_periods(given, index)
        if repeated := repeated_periods(given.index, index):
            raise SettingError(
                "summed",
                f"The instrument has several rows in {listing(repeated, 4)}; give one for each date of the data, "
                f"or pass {setting('summed', True, to='jvar.Proxy')} to sum them.",
            )
        return dated_frame(self.instrument, index, index, "The instrument")

    def _usable(self, fit: Fit) -> tuple[np.ndarray, Float[np.ndarray, "time instrument"]]:
        """The positions of the dates on which any instrument is used, and their standardised values, NaN if unknown."""
        dates, given = fitted_dates(fit), self._by_period(data_dates(fit))
        if hidden := [name for name in fit.aggregate or () if not panel_of(fit).data.loc[:, name].count()]:
            raise ValueError(
                f"An instrument needs rows on which every series is seen, and single rows of {listing(hidden)} never "
                "are. Fit without such series, or bring all series to their frequency."
            )
        # Missing cells and shadows were drawn without sight of the instrument, and would dilute the covariance.
        seen = observed_cells(fit) & ~first_draw(fit).censored[fit.model.lags :]
        values = np.where(seen.all(axis=1, keepdims=True), given.reindex(dates).to_numpy(), np.nan)
        for name, own in zip(given.columns, values.T, strict=True):
            _require_variation(f"The instrument {name}" if self._count > 1 else "The instrument", own, dates)
        used = np.flatnonzero(~np.isnan(values).all(axis=1))
        values = (values[used] - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
        if np.linalg.matrix_rank(np.nan_to_num(values), rtol=1e-6) < self._count:
            raise ValueError(
                "One instrument is a combination of the others, so it identifies no shock; drop it."
            )
        return used, values

    def _separated(
        self, covariance: Float[np.ndarray, "draw series instrument"], root: np.ndarray, targets: np.ndarray
    ) -> Float[np.ndarray, "draw series shock"]:
        """The impacts of uncorrelated shocks that span the covariances, and have the triangle of zeros."""
        lower = triangularize(root)
        basis = _orthonormal(solve_rows(lower, covariance))
        if self.triangular == "impact":
            basis = basis @ _orthonormal((lower @ basis)[:, targets].mT)
        elif self.triangular == "equations":
            equations = basis.mT @ solve_rows(lower, np.eye(lower.shape[1])[:, targets])
            basis = basis @ _orthonormal(equations[..., ::-1])[..., ::-1]
        return lower @ basis


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """The columns after Gram and Schmidt's process."""
    basis, upper = np.linalg.qr(columns)
    return basis * diagonal_signs(upper)


def _names(name: str, given: Any) -> list[str]:
    names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if name == "target" and not all(isinstance(one, str) for one in names):
        raise SettingError(name, f"target must be the name of one series for each instrument, not {given!r}.")
    return [str(one) for one in names if one != ""]


def _require_variation(subject: str, values: Float[np.ndarray, " time"], dates: pd.Index) -> None:
    known = ~np.isnan(values)
    if known.sum() < _FEWEST_DATES:
        raise ValueError(
            f"{subject} has values at {known.sum()} of the fitted dates ({span(dates)}) at which every "
            f"series is observed and above any lower bound, and needs {_FEWEST_DATES}; check its dates."
        )
    events = known.sum() - np.unique(values[known], return_counts=True)[1].max()
    if not events:
        raise ValueError(f"{subject} is constant from {span(dates[known])}; give one that varies.")
    if events < _FEWEST_DATES:
        warnings.warn(
            f"{subject} moves at only {events} dates, too few to measure its strength or the "
            "uncertainty of the impact; the bands are too narrow.",
            stacklevel=6,
        )
