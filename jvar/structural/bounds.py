"""Limits on the size of a response, or on the ratio of two."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jvar.settings import require_number
from jvar.structural.restrictions import Horizons, SignRestriction, default_horizons, horizon_text
from jvar.structural.rotations import Responses


@dataclass(frozen=True)
class Bound:
    """Limits on a response to a shock of one standard deviation, or on its ratio to another, for `Signs`.

    A ratio is an elasticity, as in Kilian and Murphy (2012), and does not depend on the size of the shock.
    Responses are those of `fit.data`, or in the `units` or the `cumulative` of `Signs`.

    Args:
        shock: One of the shocks of `Signs`.
        series: The series that responds.
        per: The series by whose response it is divided. `Signs` must give that response a sign.
        above, below: The limits, of which one is enough.
        horizons: Where they hold, such as `range(4)` or "long run". By default on impact.

    Example:
        >>> elasticity = jvar.Bound("demand", "production", per="price", below=0.025)
    """

    shock: str
    series: str
    _: KW_ONLY
    per: str | None = None
    above: float | None = None
    below: float | None = None
    horizons: Horizons = 0

    def __post_init__(self) -> None:
        subject = f"bound on the response of {self.series} to {self.shock!r}"
        if self.above is None and self.below is None:
            raise ValueError(f"The {subject} has no limit; say what it is above, below, or both.")
        for name, limit in (("above", self.above), ("below", self.below)):
            if limit is not None:
                require_number(name, limit, above=-math.inf, subject=f"In the {subject}, {name}")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(
                f"Nothing is above {self.above:g} and below {self.below:g}; swap them in the {subject}."
            )
        if self.per == self.series:
            raise ValueError(f"The {subject} divides that response by itself; divide it by another.")
        object.__setattr__(self, "horizons", tuple(default_horizons(self.horizons)))


class Limit(NamedTuple):
    """One side of a bound at one horizon: `side` is 1 for above. `divisor` is the sign restriction on `per`."""

    shock: str
    series: str
    horizon: Any
    side: int
    value: float
    divisor: SignRestriction | None

    def row(self, responses: Responses) -> Float[np.ndarray, "draw series"]:
        """The r such that the limit holds if r·q exceeds `side` times `value`, or for a ratio if r·q exceeds 0."""
        row = responses.row(self.series, self.horizon)
        if self.divisor is not None:
            row = self.divisor.sign * (row - self.value * responses.row(self.divisor.series, self.horizon))
        return self.side * row

    def __str__(self) -> str:
        per = "" if self.divisor is None else f", per that of {self.divisor.series},"
        side = "above" if self.side > 0 else "below"
        return (
            f"the response of {self.series} to {self.shock!r}{per} is {side} {self.value:g} "
            f"{horizon_text(self.horizon)}"
        )


def limits_of(bound: Bound, cells: Sequence[SignRestriction]) -> Iterator[Limit]:
    """A bound's limits. `cells` are the restrictions on its shock."""
    signed = {(cell.series, cell.horizon): cell for cell in cells if cell.sign}
    for horizon in default_horizons(bound.horizons):
        divisor = None if bound.per is None else signed.get((bound.per, horizon))
        if bound.per is not None and divisor is None:
            raise ValueError(
                f"A bound divides by the response of {bound.per} to {bound.shock!r} {horizon_text(horizon)}, which "
                'could be zero; restrict that response to "+" or "-".'
            )
        for side, value in ((1, bound.above), (-1, bound.below)):
            if value is not None:
                yield Limit(bound.shock, bound.series, horizon, side, value, divisor)
