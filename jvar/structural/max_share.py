"""The shock that explains as much as any can of one series' variance."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from jaxtyping import Float

from jvar.forecasting.units import UNITS
from jvar.results.batches import batches, draw_shape, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names, series_spread
from jvar.results.recursion import moving_average_rows
from jvar.settings import SettingError, require_choice, require_count, setting
from jvar.structural.algebra import NEGLIGIBLE, triangularize, unit_rows
from jvar.structural.base import Identification, Identified, fixed_directions, report_explosive
from jvar.structural.measures import Measure, Measures
from jvar.structural.overflow import quiet_overflow

# Gauss-Legendre nodes. Over business cycles they integrate the peak of a root of modulus 0.98 to five digits.
_NODES = 128
_DOUBTFUL = 0.05


@dataclass(frozen=True)
class MaxShare(Identification):
    """One shock: that with the largest share of a series' variance, at some horizons or over some cycles.

    With LLᵀ = Σ and rₛ the series' row of ΨₛL, the impact is Lq, where q is the leading eigenvector of Σₛ rₛᵀrₛ
    (Uhlig 2004), or of the integral of its Fourier transform's square over the band (Angeletos, Collard and Dellas
    2020). A positive shock raises the series, on average over the horizons or over half the shortest cycle. Results
    record the posterior medians of its `share`, and of the `next_share` that a second shock could have.

    Args:
        series: The series to explain.
        horizon: The horizon of the forecast error, as in `fevd`, where 1 is the impact alone. With several, such
            as `range(1, 41)`, the mean of their shares is maximised (Barsky and Sims 2011).
        periods: In place of `horizon`, the shortest and the longest cycle, in rows of the data. Business cycles
            are (6, 32) quarters, or (18, 96) months.
        units: As in `irf`, such as "level" for a series that the fit differenced.
        zero: Series that the shock does not move on impact, as with news of future productivity.
        name: The shock's name.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.irf(fit, 8, identify=jvar.MaxShare("y1", periods=(6, 32))).shape
        (2, 100, 9, 3, 1)
    """

    series: str
    horizon: int | Iterable[int] | None = None
    _: KW_ONLY
    periods: tuple[float, float] | None = None
    units: str = "model"
    zero: str | Sequence[str] = ()
    name: str = "max share"
    anchored = True

    def __post_init__(self) -> None:
        if not isinstance(self.series, str):
            raise SettingError("series", f"MaxShare explains one series, by name, not {self.series!r}.")
        if (self.horizon is None) == (self.periods is None):
            raise ValueError(
                'A largest share needs either horizons or the periods of cycles, as in MaxShare("gdp", 40) or '
                'MaxShare("gdp", periods=(6, 32)); give one.'
            )
        if self.periods is None:
            object.__setattr__(self, "horizon", tuple(self._horizons))
        else:
            object.__setattr__(self, "periods", _checked_periods(self.periods))
        require_choice("units", self.units, tuple(UNITS))
        object.__setattr__(self, "zero", (self.zero,) if isinstance(self.zero, str) else tuple(self.zero))

    def shock_names(self, fit: Fit) -> list[str]:
        select_series(fit, self.series)
        if self.zero and len(select_series(fit, self.zero)[0]) == len(series_names(fit)):
            raise SettingError("zero", "A shock must move some series on impact; leave one out of its zeros.")
        return [str(self.name)]

    def scaled_series(self, shock: str) -> str:
        return self.series

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        shape, count = draw_shape(fit), len(series_names(fit))
        measure, attrs = Measures(fit, {self.series: self.units})[self.series], {}
        if self.periods is not None and math.isinf(self.periods[1]):
            if measure.net_sums > 0:
                raise SettingError(
                    "periods",
                    f"{self.series} has a unit root in these units, so its longest cycles have an infinite variance; "
                    "give the periods a finite end.",
                )
            attrs = report_explosive(fit, position)
        columns, directions, shares = (
            np.empty((*shape, count)),
            np.empty((*shape, count, 1)),
            np.empty((*shape, 2)),
        )
        for batch in batches(fit, 64 * count * (count + max(_NODES, self._steps))):
            lower = triangularize(batch.view.root(position))
            column, shares[batch.place] = self._best(fit, batch.view.lag_coef(position), lower, measure)
            columns[batch.place], directions[batch.place] = column, lower @ column[..., None]
        share, following = np.median(shares, axis=(0, 1)).tolist()
        self._report_disagreement(columns.reshape(-1, count), share, following)
        return Identified(
            lambda batch: fixed_directions(batch.view, directions[batch.place]),
            attrs | {"share": share, "next_share": following},
        )

    @property
    def _horizons(self) -> list[int]:
        several = isinstance(self.horizon, Iterable) and not isinstance(self.horizon, str)
        horizons: list = list(self.horizon) if several else [self.horizon]  # pyright: ignore[reportArgumentType]
        for horizon in horizons or [self.horizon]:
            require_count("horizon", horizon, subject="A horizon of a share, where 1 is the impact alone,")
        return horizons

    @property
    def _steps(self) -> int:
        """The number of steps over which the response's mean gives the shock its sign."""
        return max(self._horizons) if self.periods is None else math.ceil(self.periods[0] / 2)

    @quiet_overflow()
    def _best(
        self, fit: Fit, lag_coef: np.ndarray, lower: np.ndarray, measure: Measure
    ) -> tuple[Float[np.ndarray, "draw series"], Float[np.ndarray, "draw 2"]]:
        """The column q, and the largest two shares."""
        row = select_series(fit, self.series)[1]
        path = measure.of(moving_average_rows(lag_coef, row, self._steps)[:, :, 0]) @ lower
        if self.periods is None:
            terms = _by_horizon(path, self._horizons)
        else:
            terms = _by_frequency(lag_coef, lower, series_spread(fit), int(row[0]), self.periods, measure)
        if not np.isfinite(np.square(path).sum()) or not np.isfinite(terms).all():
            raise ValueError(
                f"In some draws the variance of {self.series} overflows, so no shock has a share of it; lower "
                f"{setting('horizon', to='jvar.MaxShare')}, or use jvar.drop_explosive(fit)."
            )
        if self.zero:
            basis = np.linalg.qr(unit_rows(lower[:, select_series(fit, self.zero)[1]]).mT)[0]
            terms = terms - terms @ basis @ basis.mT
        values, vectors = np.linalg.eigh(terms.mT @ terms)
        if (values[:, -1] < NEGLIGIBLE).any():
            raise SettingError(
                "zero",
                f"With these zeros on impact no shock moves {self.series}; drop one, or look further ahead.",
            )
        column = vectors[..., -1]
        sign = np.where(np.sum(path.sum(axis=1) * column, axis=1) < 0, -1.0, 1.0)
        return column * sign[:, None], np.pad(np.maximum(values, 0), ((0, 0), (1, 0)))[:, :-3:-1]

    def _report_disagreement(
        self, columns: Float[np.ndarray, "draw series"], share: float, following: float
    ) -> None:
        agreed = np.linalg.eigh(columns.T @ columns)[1][:, -1]
        reversed_ = float(np.mean(columns @ agreed < 0))
        if (minority := min(reversed_, 1 - reversed_)) > _DOUBTFUL:
            warnings.warn(
                f"In {minority:.0%} of the draws the shock {self.name!r} is the reverse of that in the others, so the "
                f"bands mix the two. Either the response of {self.series} changes sign, or no one shock leads (its "
                f"share is {share:.0%}, and the next one's {following:.0%}); choose other horizons or periods.",
                stacklevel=5,
            )


def _checked_periods(periods: object) -> tuple[float, float]:
    ends = list(periods) if isinstance(periods, tuple | list) else []
    if not (len(ends) == 2 and all(isinstance(end, Real) for end in ends) and 2 <= ends[0] < ends[1]):
        raise SettingError(
            "periods",
            "periods must be the shortest and the longest cycle in rows of the data, from 2 up, such as (6, 32) for "
            f"business cycles in quarters, not {periods!r}.",
        )
    return float(ends[0]), float(ends[1])


def _by_horizon(
    path: Float[np.ndarray, "draw step series"], horizons: list[int]
) -> Float[np.ndarray, "draw step series"]:
    """Rows R such that |Rq|² is the mean share of the shock q at the horizons."""
    total = np.square(path).sum(axis=2).cumsum(axis=1)
    weight = np.bincount(np.array(horizons) - 1) / len(horizons) / total
    return path * np.sqrt(weight[:, ::-1].cumsum(axis=1)[:, ::-1])[..., None]


def _by_frequency(
    lag_coef: Float[np.ndarray, "draw series lagged"],
    lower: Float[np.ndarray, "draw series series"],
    unit: Float[np.ndarray, " series"],
    row: int,
    periods: tuple[float, float],
    measure: Measure,
) -> Float[np.ndarray, "draw term series"]:
    """Rows R such that |Rq|² is the share of the shock q over the band. `unit` is any measure of each series' size."""
    size, count, _ = lag_coef.shape
    high, low = 2 * np.pi / np.array(periods)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    frequencies = low + (high - low) * (nodes + 1) / 2
    # The transposed blocks, with the lag last, for the series divided by their units.
    blocks = (lag_coef.reshape(size, count, -1, count) * (unit / unit[:, None])[:, None]).transpose(
        0, 3, 1, 2
    )
    flat, lags = blocks.reshape(size * count**2, -1), np.arange(1, blocks.shape[3] + 1)
    transfer = np.empty((size, _NODES, count), complex)
    for node, frequency in enumerate(frequencies):
        polynomial = flat @ np.cos(frequency * lags) - 1j * (flat @ np.sin(frequency * lags))
        transfer[:, node] = np.linalg.solve(
            np.eye(count) - polynomial.reshape(size, count, count), np.eye(count)[row]
        )
    transfer *= np.sqrt(weights * measure.gain(frequencies))[:, None]
    terms = np.concatenate([np.real(transfer), np.imag(transfer)], axis=1) @ (lower / unit[:, None])
    return terms / np.linalg.norm(terms, axis=(1, 2), keepdims=True)
