"""Shocks identified by sign and zero restrictions, with any bounds and narratives."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jvar.data.names import select_names
from jvar.forecasting.units import UnitChoice
from jvar.results.batches import draw_shape, select_series
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.results.resampling import effective_size, resample, resampled_view
from jvar.settings import SettingError, require_count
from jvar.structural.base import Identification, Identified, fixed_directions, report_explosive
from jvar.structural.bounds import Bound, limits_of
from jvar.structural.episodes import claims_of
from jvar.structural.measures import Cumulative, Measures
from jvar.structural.narratives import Narrative
from jvar.structural.restrictions import LONG_RUN, Horizons, Sign, SignRestriction, parse
from jvar.structural.search import Found, Search

# Several rotations for each draw of the posterior even out the weights, which raises the effective size.
_ROTATIONS, _ROTATIONS_IF_CHECKED = 8, 32

_Extra = TypeVar("_Extra", Bound, Narrative)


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
        narrative: What is known of the shocks at particular dates, each a `Narrative`. Draws that agree are
            weighted by one over the chance that fresh shocks would.
        bounds: Limits on the size or the ratio of responses, each a `Bound`.
        units: The units of the responses that are restricted, as in `irf`.
        cumulative: The series whose cumulated responses are restricted, or True for all. "long run" always
            means the sum of all the model's responses.
        tries: The most directions to try for one column of one rotation, and the most fresh shocks to draw for the
            weight of one narrative.
        rotations: The number of rotations for each draw of the fit, of which one is kept. By default 8, or 32 with
            narratives or with bounds on sizes, which reject some. More raise `ess`.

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
        narrative: Narrative | Sequence[Narrative] = (),
        bounds: Bound | Sequence[Bound] = (),
        units: UnitChoice = None,
        cumulative: Cumulative = False,
        tries: int = 10_000,
        rotations: int | None = None,
    ) -> None:
        require_count("tries", tries)
        self._stated, self._cumulative, self._tries = parse(restrictions, horizons), cumulative, tries
        self._narratives, self._units = _listed("narrative", narrative, Narrative, list(self._stated)), units
        self._bounds = _listed("bounds", bounds, Bound, list(self._stated))
        self._limits = [
            limit for bound in self._bounds for limit in limits_of(bound, self._stated[bound.shock])
        ]
        checked = self._narratives or any(bound.per is None for bound in self._bounds)
        self._rotations = (
            (_ROTATIONS_IF_CHECKED if checked else _ROTATIONS) if rotations is None else rotations
        )
        require_count("rotations", self._rotations)
        self._require_distinct()
        # A column with many zeros must be drawn while few others constrain it.
        self._shocks = sorted(self._stated.values(), key=_zero_count, reverse=True)
        self._cells = [cell for cells in self._shocks for cell in cells]

    def __repr__(self) -> str:
        count = len(self._cells) + len(self._bounds) + len(self._narratives)
        return f"Signs({count} restrictions on {', '.join(self._stated)})"

    def shock_names(self, fit: Fit) -> list[str]:
        select_series(fit, list(dict.fromkeys(cell.series for cell in (*self._cells, *self._limits))))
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
        lasting = any(cell.horizon == LONG_RUN for cell in (*self._cells, *self._limits))
        attrs, drawn = (
            report_explosive(fit, position) if lasting else {},
            [cells[0].shock for cells in self._shocks],
        )
        measures = self._measures(fit)
        claims = claims_of(fit, self._narratives, drawn, measures)
        search = Search(fit, self._shocks, self._limits, claims, measures, self._rotations, self._tries)
        found = search.run(position, seed)
        weight = np.exp(found.log_weight - found.log_weight.max())
        sources = resample(np.random.default_rng([seed, 1]), weight).reshape(shape)
        directions = found.impact[..., [drawn.index(shock) for shock in self._stated]][sources]
        coords = {
            f"source_{dim}": (("chain", "draw"), fit.posterior[dim].to_numpy()[places])
            for dim, places in zip(("chain", "draw"), np.unravel_index(sources, shape), strict=True)
        }
        extras = {"narratives": self._narratives, "bounds": self._bounds}
        return Identified(
            lambda batch: fixed_directions(
                resampled_view(fit, sources[batch.place]), directions[batch.place]
            ),
            attrs | _report_search(found, weight) | {name: len(one) for name, one in extras.items() if one},
            coords,
        )

    def _measures(self, fit: Fit) -> Measures:
        measures = Measures(fit, self._units, self._cumulative)
        lasting = [cell.series for cell in self._cells if cell.horizon == LONG_RUN]
        bounded = [limit for limit in self._limits if limit.horizon == LONG_RUN]
        sized = [one.series for limit in bounded for one in (limit, limit.divisor) if one is not None]
        for name in lasting + sized:
            # Only where the unit's response settles at that sum does the restriction say what it seems to.
            measure = measures[name]
            if measure.unit != "model" and (name in sized or measure.net_sums != 1):
                raise SettingError(
                    "units",
                    f'"{LONG_RUN}" is the sum of the responses of {name} as the model sees it, and not its response in '
                    f'"{measure.unit}" units; restrict a distant horizon, or leave {name} out of the units of Signs.',
                )
        return measures

    def _require_distinct(self) -> None:
        seen: dict[frozenset, str] = {}
        for shock, cells in self._stated.items():
            extras = [
                repr(replace(one, shock=""))
                for one in (*self._bounds, *self._narratives)
                if one.shock == shock
            ]
            if (twin := seen.setdefault(frozenset([*(cell[1:] for cell in cells), *extras]), shock)) != shock:
                raise ValueError(
                    f"{twin!r} and {shock!r} have the same restrictions; add one that tells them apart."
                )


def _listed(name: str, given: Any, kind: type[_Extra], shocks: list[str]) -> list[_Extra]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for one in listed:
        if not isinstance(one, kind):
            raise SettingError(name, f"{name} must be a list of jvar.{kind.__name__}(…), and holds {one!r}.")
        select_names(shocks, str(one.shock), "shocks of Signs")
    return listed


def _zero_count(cells: list[SignRestriction]) -> int:
    return sum(not cell.sign for cell in cells)


def _report_search(found: Found, weight: np.ndarray) -> dict[str, Any]:
    ess, accepted = effective_size(weight), int(np.isfinite(found.log_weight).sum())
    if ess < min(len(weight) / 4, 200):
        warnings.warn(
            f"The restrictions were met in {accepted} of {len(weight)} draws, whose weights leave an effective "
            f"sample of only {ess:.0f}; use more draws, fewer restrictions, or more rotations= or tries= in Signs.",
            stacklevel=5,
        )
    return {"acceptance_rate": float(found.probability.mean()), "accepted": accepted, "ess": ess}
