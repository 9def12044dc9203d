"""Whether a rotation agrees with the narratives, and the weight that it then gets.

A narrative is a fact about the sample and not about the parameters, so it truncates the likelihood. That divides
the posterior by ω, the chance that fresh shocks would agree with it (Antolín-Díaz and Rubio-Ramírez 2018). Shocks
of different dates are independent, so ω is a product over episodes: groups of restrictions that share dates.

With stochastic volatility the named shocks keep their directions, and their values are the GLS estimates that
`structural_shocks` returns. The unnamed shocks are a uniform rotation of what those leave of the date's errors. Fresh
errors have the date's own covariance, so ω is conditional on the draw's volatilities and outliers.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jvar.results.batches import select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, fitted_position
from jvar.results.recursion import moving_average_by_step
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.structural.algebra import solve_rows, triangularize
from jvar.structural.measures import Measure, Measures
from jvar.structural.narratives import Narrative

_HITS = 32
_SMALLEST_BLOCK = 64
_BLOCK_NUMBERS = 2**20


class Claim(NamedTuple):
    """A sign at one date, or, with a `sign` of 0, a contribution to the series in `row`. Dates are positions."""

    narrative: Narrative
    shock: int
    first: int
    last: int
    sign: int = 0
    row: int = 0
    measure: Measure = Measure()


def claims_of(
    fit: Fit, narratives: Sequence[Narrative], shocks: list[str], measures: Measures
) -> list[Claim]:
    """The narratives as claims, with none twice. `shocks` are in the order of the rotation's columns."""
    signs: dict[tuple[int, int], Claim] = {}
    parts = []
    for narrative in narratives:
        (first, last), shock = _positions(fit, narrative), shocks.index(narrative.shock)
        for date in range(first, last + 1) if narrative.sign else ():
            alone = Narrative(narrative.shock, fitted_dates(fit)[date], narrative.sign)  # pyright: ignore[reportArgumentType]
            claim = Claim(alone, shock, date, date, 1 if narrative.sign == "+" else -1)
            if (earlier := signs.setdefault((shock, date), claim)) != claim:
                raise ValueError(f"It cannot be that {earlier.narrative} and that {alone}; drop one.")
        if narrative.series is not None:
            row = int(select_series(fit, narrative.series)[1][0])
            parts.append(
                Claim(replace(narrative, sign=None), shock, first, last, 0, row, measures[narrative.series])
            )
    return [*signs.values(), *dict.fromkeys(parts)]


def _positions(fit: Fit, narrative: Narrative) -> tuple[int, int]:
    try:
        first, last = (fitted_position(fit, "" if date is None else date) for date in narrative.ends)
    except ValueError as error:
        raise ValueError(
            f"The narrative that {narrative} needs dates that the model explains. {error}"
        ) from None
    if first > last:
        raise ValueError(f"The narrative that {narrative} ends before it starts; swap its dates.")
    return first, last


def grouped(claims: Sequence[Claim]) -> list[list[Claim]]:
    """The claims by episode, in the order of time, and within each the signs first."""
    groups: list[list[Claim]] = []
    for claim in sorted(claims, key=lambda claim: claim.first):
        if not groups or claim.first > max(one.last for one in groups[-1]):
            groups.append([])
        groups[-1].append(claim)
    return [sorted(group, key=lambda claim: not claim.sign) for group in groups]


class Trial(NamedTuple):
    """An episode under some rotations.

    Attributes:
        values: The shocks that the data imply.
        fresh: What turns standard normal numbers into shocks that might have occurred.
        effects: For each claim about a contribution, that of a shock of size one on each of its dates.
    """

    values: Float[np.ndarray, "rotation date shock"]
    fresh: Float[np.ndarray, "rotation date shock series"]
    effects: dict[Claim, Float[np.ndarray, "rotation date shock"]]

    def take(self, chosen: np.ndarray) -> "Trial":
        """The same under some of the rotations."""
        return Trial(
            self.values[chosen], self.fresh[chosen], {key: one[chosen] for key, one in self.effects.items()}
        )


class Episode:
    """Claims that share dates, and what a batch of draws says of those dates."""

    def __init__(
        self, view: DrawView, residuals: Float[np.ndarray, "draw time series"], claims: list[Claim]
    ) -> None:
        self.claims, self._view = claims, view
        self._first = min(claim.first for claim in claims)
        self._dates = range(self._first, max(claim.last for claim in claims) + 1)
        self._lower = self._factors(outliers=False)
        self._white = solve_rows(self._lower, residuals[:, self._dates, :, None])
        self._reach = {claim: self._responses(claim) for claim in claims if not claim.sign}
        # One sign for each date needs no simulation: reversing all of a date's shocks leaves their law as it is.
        self._forced = {claim.first: claim for claim in claims if claim.sign}

    def sign_row(
        self, claim: Claim, lower: Float[np.ndarray, "draw series series"]
    ) -> Float[np.ndarray, "draw series"]:
        """The r such that a sign holds if r·q > 0, for the impact `lower` q of a shock correlated with no other."""
        date = claim.first - self._first
        return claim.sign * (self._white[:, date].mT @ solve_rows(self._lower[:, date], lower))[:, 0]

    def trial(self, draws: Int[np.ndarray, " rotation"], directions: np.ndarray, named: int) -> Trial:
        """The episode under `directions` (rotation, series, shock), whose first `named` shocks have names."""
        white = solve_rows(self._lower[draws], directions[:, None, :, : None if self._reach else named])
        own, rest = white[..., :named], white[..., named:]
        reader = np.linalg.solve(own.mT @ own, own.mT)
        if rest.size and self._view.volatility_changes:
            # The nearest orthonormal basis favours no direction, as that of Gram and Schmidt would.
            left, _, right = np.linalg.svd(rest - own @ (reader @ rest), full_matrices=False)
            rest = left @ right
        reader, white = np.concatenate([reader, rest.mT], axis=2), np.concatenate([own, rest], axis=3)
        effects = {
            claim: (reach[draws, :, None] @ white[:, self._span(claim)])[:, :, 0]
            for claim, reach in self._reach.items()
        }
        fresh = reader if self._view.log_multiplier is None else reader @ self._outliers[draws]
        return Trial((reader @ self._white[draws])[..., 0], fresh, effects)

    def holds(self, claim: Claim, trial: Trial) -> Bool[np.ndarray, " rotation"]:
        """Under which rotations the data agree with a claim."""
        return self._holds(claim, trial, trial.values[..., None])[:, 0]

    def log_weight(self, streams: Streams, trial: Trial, tries: int) -> Float[np.ndarray, " rotation"]:
        """The logarithm of an estimate of 1/ω.

        The number of tries that `_HITS` hits take, divided by `_HITS`, is unbiased for 1/ω, where one over a share
        of hits is not. If `tries` run out first, the estimate is (tries + 1)/(hits + 1). Both are the expected wait for
        the first hit, given the counts, so the mean falls short of 1/ω only by the share (1 - ω)^(tries + 1).
        """
        size, dates, _, count = trial.fresh.shape
        others = [claim for claim in self.claims if claim not in self._forced.values()]
        inverse, hits = np.ones(size), np.zeros(size, int)
        active, spent = np.arange(size if others else 0), 0
        while len(active) and spent < tries:
            most = max(_BLOCK_NUMBERS // (len(active) * dates * count), 1)
            block, part = min(max(spent // 2, _SMALLEST_BLOCK), most, tries - spent), trial.take(active)
            normal = streams.take(active).standard_normal(
                (len(active), block, dates, count), skip=spent * dates * count
            )
            shocks = part.fresh @ np.moveaxis(normal, 1, 3)
            for claim in self._forced.values():
                date = claim.first - self._first
                shocks[:, date] *= claim.sign * np.sign(shocks[:, date, claim.shock, None])
            met = np.logical_and.reduce([self._holds(claim, part, shocks) for claim in others])
            running = hits[active, None] + met.cumsum(axis=1)
            hits[active], done = running[:, -1], running[:, -1] >= _HITS
            inverse[active[done]] = (spent + 1 + (running[done] >= _HITS).argmax(axis=1)) / _HITS
            active, spent = active[~done], spent + block
        inverse[active] = (tries + 1) / (hits[active] + 1)
        return np.log(inverse) + len(self._forced) * np.log(2)

    def _holds(
        self, claim: Claim, trial: Trial, shocks: Float[np.ndarray, "rotation date shock case"]
    ) -> Bool[np.ndarray, "rotation case"]:
        if claim.sign:
            return claim.sign * shocks[:, claim.first - self._first, claim.shock] > 0
        sizes = np.abs(np.einsum("rds,rdsc->rsc", trial.effects[claim], shocks[:, self._span(claim)]))
        own, others = sizes[:, claim.shock], np.delete(sizes, claim.shock, axis=1)
        match claim.narrative.contribution:
            case "largest":
                return own > others.max(axis=1, initial=0)
            case "overwhelming":
                return own > others.sum(axis=1)
            case "smallest":
                return own < others.min(axis=1, initial=np.inf)
            case _:
                return own < others.sum(axis=1)

    def _span(self, claim: Claim) -> slice:
        return slice(claim.first - self._first, claim.last + 1 - self._first)

    def _factors(self, outliers: bool) -> Float[np.ndarray, "draw date series series"]:
        return np.stack([triangularize(self._view.root(date, outliers)) for date in self._dates], axis=1)

    @cached_property
    def _outliers(self) -> Float[np.ndarray, "draw date series series"]:
        """A root of the covariance of the whitened errors, which only outliers keep from being the identity."""
        return solve_rows(self._lower, self._factors(outliers=True))

    def _responses(self, claim: Claim) -> Float[np.ndarray, "draw date series"]:
        """How the claim's series, at its last date and in its units, responds to each date's whitened errors."""
        view, steps = self._view, claim.last + 1 - claim.first
        lag_coef = view.lag_coef_over(slice(claim.first, claim.last + 1))
        by_age = moving_average_by_step(lag_coef, np.array([claim.row]), steps)[:, :, :, 0]
        by_age = np.broadcast_to(by_age, (view.size, steps, steps, view.count))
        by_date, (step, date) = np.zeros(by_age.shape), np.tril_indices(steps)
        by_date[:, step, date] = by_age[:, step, step - date]
        return (claim.measure.of(by_date)[:, -1, :, None] @ self._lower[:, self._span(claim)])[:, :, 0]
