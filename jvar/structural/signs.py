"""Shocks identified by sign and zero restrictions."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jvar.results.batches import batches, draw_shape, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names, series_spread
from jvar.results.resampling import effective_size, resample, resampled_view
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.settings import require_count
from jvar.structural.algebra import triangularize
from jvar.structural.base import Identification, Identified, fixed_directions, report_explosive
from jvar.structural.measures import Cumulative, Measures
from jvar.structural.restrictions import LONG_RUN, Horizons, Sign, SignRestriction, parse
from jvar.structural.rotations import Responses, Rotations, draw_rotations, steps_needed

# Several rotations for each draw of the posterior even out the weights, which raises the effective size.
_ATTEMPTS = 8


class Signs(Identification):
    """Shocks known by the signs of their responses, and by responses that are zero.

    Rotations are uniform a priori, and the restrictions condition them and the posterior jointly (Arias,
    Rubio-Ramírez and Waggoner 2018). Results are resampled to equal weight: their coordinates `source_chain`
    and `source_draw` say which draw of the fit each came from, and their `attrs` hold `acceptance_rate`,
    `accepted` and `ess`.

    Args:
        restrictions: By shock and then by series, "+", "-" or 0, which holds at all of `horizons`; or a
            mapping from horizons to those, like `{0: 0, range(1, 5): "-", "long run": 0}`.
        horizons: Such as `range(6)`, for the impact and five more steps. By default the impact alone.
        cumulative: The series whose cumulated responses are restricted, or True for all. "long run" always
            means the sum of all responses.
        tries: The most directions to try for one column of one rotation.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> signs = jvar.Signs({"demand": {"y1": "+", "y2": "+"}, "supply": {"y1": "+", "y2": "-"}})
        >>> jvar.irf(fit, 8, identify=signs).shape
        (2, 100, 9, 3, 2)
    """

    anchored = True

    def __init__(
        self,
        restrictions: Mapping[str, Mapping[str, Sign | Mapping[Horizons, Sign]]],
        horizons: Iterable[int | str] = (0,),
        *,
        cumulative: Cumulative = False,
        tries: int = 10_000,
    ) -> None:
        require_count("tries", tries)
        self._stated, self._cumulative, self._tries = parse(restrictions, horizons), cumulative, tries
        # A column with many zeros must be drawn while few others constrain it.
        self._shocks = sorted(self._stated.values(), key=_zero_count, reverse=True)
        self._cells = [cell for cells in self._shocks for cell in cells]

    def __repr__(self) -> str:
        return f"Signs({len(self._cells)} restrictions on {', '.join(self._stated)})"

    def shock_names(self, fit: Fit) -> list[str]:
        select_series(fit, list(dict.fromkeys(cell.series for cell in self._cells)))
        count = len(series_names(fit))
        if len(self._shocks) > count:
            raise ValueError(
                f"{count} series have at most {count} shocks, not {len(self._shocks)}; drop some."
            )
        for earlier, cells in enumerate(self._shocks):
            if _zero_count(cells) > count - 1 - earlier:
                raise ValueError(
                    f"{cells[0].shock!r} has {_zero_count(cells)} zero restrictions, counting each horizon, and "
                    f"can have {count - 1 - earlier}: with {count} series one shock may have {count - 1}, the "
                    "next one fewer, and so on. Drop some."
                )
        return list(self._stated)

    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        shape = draw_shape(fit)
        attrs = report_explosive(fit) if any(cell.horizon == LONG_RUN for cell in self._cells) else {}
        found = self._search(fit, position, seed)
        weight = np.exp(found.log_weight - found.log_weight.max())
        sources = resample(np.random.default_rng([seed, 1]), weight).reshape(shape)
        drawn = [cells[0].shock for cells in self._shocks]
        directions = found.columns[..., [drawn.index(shock) for shock in self._stated]][sources]
        coords = {
            f"source_{dim}": (("chain", "draw"), fit.posterior[dim].to_numpy()[places])
            for dim, places in zip(("chain", "draw"), np.unravel_index(sources, shape), strict=True)
        }
        return Identified(
            lambda batch: fixed_directions(
                resampled_view(fit, sources[batch.place]), directions[batch.place]
            ),
            attrs | _report_search(found, weight),
            coords,
        )

    def _search(self, fit: Fit, position: int, seed: int) -> Rotations:
        """A weighted impact for each draw, chain by chain."""
        count = len(series_names(fit))
        work = (
            8
            * _ATTEMPTS
            * count
            * ((fit.model.lags + 4) * count + 3 * len(self._cells) * steps_needed(self._cells))
        )
        parts = [
            self._search_draws(fit, batch.view, batch.streams(seed), position) for batch in batches(fit, work)
        ]
        impact, log_weight, probability, depths = zip(*parts, strict=True)
        deepest = np.max(depths, axis=0).tolist()
        for cells, depth in zip(self._shocks, deepest, strict=True):
            _require_met([cell for cell in cells if cell.sign], depth)
        return Rotations(
            np.concatenate(impact), np.concatenate(log_weight), np.concatenate(probability), deepest
        )

    def _search_draws(self, fit: Fit, view: DrawView, streams: Streams, position: int) -> Rotations:
        """For each draw one of its attempts, chosen by weight, with their total weight."""
        from scipy.special import logsumexp

        lower = triangularize(view.root(position))
        responses = Responses(
            view.lag_coef(position).repeat(_ATTEMPTS, axis=0),
            lower.repeat(_ATTEMPTS, axis=0),
            series_spread(fit) if fit.model.standardize else np.ones(view.count),
            series_names(fit),
            self._cells,
            [name for name, one in Measures(fit, None, self._cumulative).items() if one.cumulated],
        )
        draw, attempt = np.divmod(np.arange(view.size * _ATTEMPTS), _ATTEMPTS)
        found = draw_rotations(
            streams.take(draw).branch("rotations", attempt), responses, self._shocks, self._tries
        )
        log_weight = found.log_weight.reshape(-1, _ATTEMPTS)
        gumbel = -np.log(-np.log(streams.branch("attempt").random(log_weight.shape)))
        chosen = np.argmax(log_weight + gumbel, axis=1)
        return Rotations(
            lower @ found.columns[_ATTEMPTS * np.arange(view.size) + chosen],
            np.asarray(logsumexp(log_weight, axis=1)),
            found.probability.reshape(-1, _ATTEMPTS).mean(axis=1),
            found.depth,
        )


def _zero_count(cells: list[SignRestriction]) -> int:
    return sum(not cell.sign for cell in cells)


def _require_met(signs: list[SignRestriction], depth: int) -> None:
    if depth < len(signs):
        raise ValueError(
            f"No rotation was accepted in any draw: the restriction that {signs[depth]} was never met together "
            "with the zeros and the restrictions before it. Drop or loosen it, or raise tries= in Signs."
        )


def _report_search(found: Rotations, weight: np.ndarray) -> dict[str, Any]:
    ess, accepted = effective_size(weight), int(np.isfinite(found.log_weight).sum())
    if ess < min(len(weight) / 4, 200):
        warnings.warn(
            f"The restrictions were met in {accepted} of {len(weight)} draws, whose weights leave an effective "
            f"sample of only {ess:.0f}; use more draws, fewer restrictions, or more tries= in Signs.",
            stacklevel=5,
        )
    return {"acceptance_rate": float(found.probability.mean()), "accepted": accepted, "ess": ess}
