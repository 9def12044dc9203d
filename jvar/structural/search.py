"""The search for an impact for each draw, under signs, zeros, bounds and narratives together.

Restrictions that are linear inequalities in one column of the rotation guide the search for that column. The others
are checked afterwards: the sizes of responses, the narratives' contributions, and the signs of several shocks that
stochastic volatility makes correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jvar.results.batches import batches, first_draw
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names, series_spread
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.structural.algebra import diagonal_signs, triangularize
from jvar.structural.bounds import Limit
from jvar.structural.episodes import Claim, Episode, grouped
from jvar.structural.measures import Measures
from jvar.structural.restrictions import SignRestriction
from jvar.structural.rotations import Responses, Rotations, draw_rotations, steps_needed

# A draw's rotations are tried this many at a time, which bounds the memory.
_ROUND = 8


class Found(NamedTuple):
    """For each draw an impact, the logarithm of its weight, and the share of rotations that meet everything.

    `depth` says how many leading restrictions were ever met together: for each shock, and then of those checked.
    """

    impact: Float[np.ndarray, "draw series shock"]
    log_weight: Float[np.ndarray, " draw"]
    probability: Float[np.ndarray, " draw"]
    depth: Int[np.ndarray, " stage"]


@dataclass(frozen=True)
class Search:
    """Restrictions on the shocks of a fit. `shocks` are in the order in which their columns are drawn."""

    fit: Fit
    shocks: Sequence[Sequence[SignRestriction]]
    limits: Sequence[Limit]
    claims: Sequence[Claim]
    measures: Measures
    rotations: int
    tries: int

    def run(self, position: int, seed: int) -> Found:
        """A weighted impact at one date for each draw, chain by chain. A restriction never met is an error."""
        count, cells = len(series_names(self.fit)), self._cells
        dates = sum(claim.last + 1 - claim.first for claim in self.claims)
        one = count * ((self.fit.model.lags + 4 + 4 * dates) * count + 3 * len(cells) * steps_needed(cells))
        work = 8 * (_ROUND * one + self.rotations * count * len(self.shocks))
        parts = [self._search(batch.view, batch.streams(seed), position) for batch in batches(self.fit, work)]
        impact, log_weight, probability, depths = zip(*parts, strict=True)
        depth = np.max(depths, axis=0)
        for stage, deepest in zip(self._stages(), depth, strict=True):
            if deepest < len(stage):
                raise ValueError(
                    f"No rotation was accepted in any draw: the restriction that {stage[deepest]} was never met "
                    "together with the zeros and the restrictions before it. Drop or loosen it, or raise tries= or "
                    "rotations= in Signs."
                )
        return Found(np.concatenate(impact), np.concatenate(log_weight), np.concatenate(probability), depth)

    @property
    def _cells(self) -> list[SignRestriction]:
        """Every response that the search looks at."""
        bounded = [SignRestriction(limit.shock, limit.series, limit.horizon, 1) for limit in self.limits]
        return [cell for cells in self.shocks for cell in cells] + bounded

    @property
    def _sizes(self) -> list[Limit]:
        return [limit for limit in self.limits if limit.divisor is None]

    def _guides(self, shock: int, view: DrawView) -> tuple[list[Limit], list[Claim]]:
        """The ratios and the narratives' signs that are linear in a shock's column."""
        name, linear = self.shocks[shock][0].shock, len(self.shocks) == 1 or not view.volatility_changes
        return (
            [limit for limit in self.limits if limit.divisor is not None and limit.shock == name],
            [claim for claim in self.claims if linear and claim.sign and claim.shock == shock],
        )

    def _stages(self) -> list[list[object]]:
        """The restrictions that `Found.depth` counts."""
        stages, view = [], first_draw(self.fit)
        for shock, cells in enumerate(self.shocks):
            ratios, signs = self._guides(shock, view)
            stages.append(
                [*(cell for cell in cells if cell.sign), *ratios, *(sign.narrative for sign in signs)]
            )
        return [
            *stages,
            [*self._sizes, *(claim.narrative for group in grouped(self.claims) for claim in group)],
        ]

    def _search(self, view: DrawView, streams: Streams, position: int) -> Found:
        """For each draw one of its rotations, chosen by weight, with their total weight."""
        from scipy.special import logsumexp

        unit = series_spread(self.fit) if self.fit.model.standardize else np.ones(view.count)
        lower, names = triangularize(view.root(position)), series_names(self.fit)
        responses = Responses(view.lag_coef(position), lower, unit, names, self._cells, self.measures)
        residuals = view.residuals if self.claims else np.empty(0)
        episodes = [Episode(view, residuals, group) for group in grouped(self.claims)]
        guides = [self._guide_rows(shock, view, responses, episodes) for shock in range(len(self.shocks))]
        rounds = []
        for start in range(0, self.rotations, _ROUND):
            width = min(_ROUND, self.rotations - start)
            draws, attempt = np.divmod(np.arange(view.size * width), width)
            own, repeated = streams.take(draws).branch("rotations", start + attempt), responses.take(draws)
            found = draw_rotations(own, repeated, self.shocks, self.tries, [rows[draws] for rows in guides])
            rounds.append(self._checked(found, own, repeated, episodes, draws))
        *arrays, depths = zip(*rounds, strict=True)
        columns, log_weight, probability = (
            np.concatenate([one.reshape(view.size, -1, *one.shape[1:]) for one in parts], axis=1)
            for parts in arrays
        )
        gumbel = -np.log(-np.log(streams.branch("attempt").random(log_weight.shape)))
        return Found(
            lower @ columns[np.arange(view.size), np.argmax(log_weight + gumbel, axis=1)],
            np.asarray(logsumexp(log_weight, axis=1)),
            probability.mean(axis=1),
            np.max(depths, axis=0),
        )

    def _guide_rows(
        self, shock: int, view: DrawView, responses: Responses, episodes: list[Episode]
    ) -> Float[np.ndarray, "draw row series"]:
        ratios, signs = self._guides(shock, view)
        home = {claim: episode for episode in episodes for claim in episode.claims}
        rows = [limit.row(responses) for limit in ratios] + [
            home[one].sign_row(one, responses.lower) for one in signs
        ]
        return np.stack(rows, axis=1) if rows else np.empty((view.size, 0, view.count))

    def _checked(
        self,
        found: Rotations,
        streams: Streams,
        responses: Responses,
        episodes: list[Episode],
        draws: np.ndarray,
    ) -> Rotations:
        """The rotations without those that fail a check, and with the narratives' weights."""
        alive, names = np.flatnonzero(found.probability > 0), [cells[0].shock for cells in self.shocks]
        depth = 0
        for limit in self._sizes:
            value = np.sum(
                limit.row(responses)[alive] * found.columns[alive, :, names.index(limit.shock)], axis=1
            )
            alive = alive[value > limit.side * limit.value]
            depth += len(alive) > 0
        log_weight, trials = np.full(len(draws), -np.inf), []
        columns = found.columns[alive]
        if any(not claim.sign for claim in self.claims):
            columns = _completed(streams.branch("unnamed").take(alive), columns)
        directions = responses.lower[alive] @ columns
        for episode in episodes:
            trial, kept = episode.trial(draws[alive], directions, len(names)), np.ones(len(alive), bool)
            for claim in episode.claims:
                kept &= episode.holds(claim, trial)
                depth += bool(kept.any())
            alive, directions, trials = (
                alive[kept],
                directions[kept],
                [one.take(kept) for one in [*trials, trial]],
            )
        log_weight[alive] = found.log_weight[alive]
        for number, (episode, trial) in enumerate(zip(episodes, trials, strict=True)):
            log_weight[alive] += episode.log_weight(
                streams.branch("episode", number).take(alive), trial, self.tries
            )
        probability = np.where(np.isneginf(log_weight), 0, found.probability)
        return Rotations(found.columns, log_weight, probability, [*found.depth, depth])


def _completed(
    streams: Streams, columns: Float[np.ndarray, "rotation series shock"]
) -> Float[np.ndarray, "rotation series series"]:
    """Whole rotations, whose other columns are uniform given these."""
    size, count, named = columns.shape
    normal = streams.standard_normal((size, count, count - named))
    rotation, upper = np.linalg.qr(np.concatenate([columns, normal], axis=2))
    return rotation * diagonal_signs(upper)
