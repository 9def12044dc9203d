"""Shocks identified by an order of the series, on impact or in the long run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType

import numpy as np

from jvar.data.dates import listing
from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names, series_spread
from jvar.results.view import DrawView
from jvar.settings import SettingError
from jvar.structural.algebra import diagonal_signs, long_run_multiplier, triangularize
from jvar.structural.base import Identification, Identified, by_rule, report_explosive


@dataclass(frozen=True)
class _Ordered(Identification):
    order: Sequence[str | EllipsisType] | None = None

    def __post_init__(self) -> None:
        if self.order is None:
            return
        if isinstance(self.order, str | set | frozenset) or not isinstance(self.order, Iterable):
            raise SettingError("order", f"order must be a list of the series' names, not {self.order!r}.")
        object.__setattr__(self, "order", tuple(self.order))
        if self.order.count(...) > 1:
            raise ValueError("order may hold ... only once; it stands for all the series not named.")

    def shock_names(self, fit: Fit) -> list[str]:
        order = [...] if self.order is None else self.order
        named = [str(name) for name in order if name is not ...]
        if named:
            select_series(fit, named)
        rest = [name for name in series_names(fit) if name not in named]
        if rest and ... not in order:
            raise ValueError(
                f"order leaves out {listing(rest)}; name every series, or write ... where the rest belong."
            )
        return [name for entry in order for name in (rest if entry is ... else [str(entry)])]


class Recursive(_Ordered):
    """The Cholesky scheme: on impact, no shock moves the series that come before its own.

    Each shock is named after its series, which it raises.

    The impact S is lower triangular in that order, with SSᵀ = Σ.

    Args:
        order: The series' names, by default as in the data. `...` stands for all those not named.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> responses = jvar.irf(fit, 8, identify=jvar.Recursive(["y3", ...]))
        >>> responses["shock"].values.tolist()
        ['y3', 'y1', 'y2']
    """

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        _, order = select_series(fit, self.shock_names(fit))
        return Identified(
            by_rule(lambda view, at: triangularize(view.root(at)[:, order])[:, np.argsort(order)])
        )


class LongRun(_Ordered):
    """No shock has a cumulated long-run effect on the series before its own (Blanchard and Quah 1989).

    Each shock is named after its series, on which its cumulated long-run effect is positive.

    The impact S has SSᵀ = Σ, and (I - B₁ - … - Bₚ)⁻¹S is lower triangular in that order.

    Args:
        order: The series' names, by default as in the data. `...` stands for all those not named.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> levels = jvar.irf(fit, 40, identify=jvar.LongRun(), cumulative=True)
    """

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        _, order = select_series(fit, self.shock_names(fit))
        unit = series_spread(fit)

        def impact(view: DrawView, at: int) -> np.ndarray:
            root = view.root(at)
            rotation, upper = np.linalg.qr((long_run_multiplier(view.lag_coef(at), unit)[:, order] @ root).mT)
            return root @ rotation * diagonal_signs(upper)

        return Identified(by_rule(impact), attrs=report_explosive(fit, position))
