"""Conditions on series with a lower bound, as conditions on their shadows."""

import dataclasses
import math
import warnings

import numpy as np
import pandas as pd

from jvar.data.dates import listing
from jvar.forecasting.conditioning import MOST_STRAINED, FreePaths
from jvar.forecasting.conditions import Condition
from jvar.forecasting.linearizing import LinearCondition, Timeline, linear_conditions
from jvar.results.view import DrawView
from jvar.sampling.lower_bounds import LowerBounds

# A reading so many standard deviations above the bound rules out that the series is at it.
_CLEAR = 4


class BoundedConditions:
    """Conditions on max(shadow, bound).

    On one date, a value above the bound is the shadow's, and the bound itself is the range of all shadows under it.
    Other averages, changes and sums of series are linear in the shadow only where the bound does not bind. So they are
    imposed on the shadow, and the paths are counted in which that makes a difference.

    Attributes:
        on_shadow: The conditions to impose.
    """

    def __init__(self, bounds: LowerBounds | None, timeline: Timeline, wanted: list[LinearCondition]) -> None:
        self._bounds, self._timeline = bounds or {}, timeline
        self._watched: list[LinearCondition] = []
        self.on_shadow = [one for linear in wanted for one in self._translate(linear)]
        self._missed, self._paths = np.zeros((2, len(self._watched)), int), 0

    def count(self, view: DrawView, free: FreePaths, found: FreePaths) -> None:
        """Note the paths, before and after the conditions, in which the bound binds within one."""
        self._paths += math.prod(found.values.shape[:2])
        if self._watched:
            self._missed += [self._binding(view, free), self._binding(view, found)]

    def _binding(self, view: DrawView, found: FreePaths) -> list[int]:
        """For each condition, the paths in which its quantity depends on a shadow at or under its bound.

        A shadow that a condition puts exactly at the bound counts too, since any lower one would have met it as well.
        """

        def disturbed(shadow: np.ndarray) -> np.ndarray:
            binds = (shadow < view.floors) | np.isclose(shadow, view.floors, rtol=1e-9, atol=1e-10)
            return np.where(binds, 1 + 2 * np.abs(shadow), shadow)

        data, values = found.data, found.values.reshape(-1, *found.values.shape[2:])
        counts = []
        for linear in self._watched:
            own, other = linear.addends(data, values), linear.addends(disturbed(data), disturbed(values))
            counts.append(np.sum(np.abs(other - own).sum(axis=1) > 1e-7 * np.abs(own).sum(axis=1)))
        return counts

    def report(self) -> None:
        """Refuse conditions that many paths miss, and warn if only a few do."""
        before, after = self._missed / max(self._paths, 1)
        for linear, share in zip(self._watched, before, strict=True):
            # A sum can also be met by its other series, while this one stays at its bound.
            if len(linear.terms) > 1 and share > MOST_STRAINED and not after.any():
                warnings.warn(
                    f"Without the condition on {linear.condition}, a lower bound binds within it in {share:.0%} of the "
                    "paths. The result leaves out the paths that would meet it at the bound; give the bounded series "
                    "a value or a range of its own.",
                    stacklevel=3,
                )
        if not after.any():
            return
        share = after.max()
        names = [str(linear.condition) for linear, missed in zip(self._watched, after, strict=True) if missed]
        text = (
            f"In {100 * share:.2g}% of the paths, a lower bound binds within the condition on {listing(names)}, so that "
            "it holds only for the shadow. Near its bound, give a series values or ranges date by date."
        )
        if share > MOST_STRAINED:
            raise ValueError(text)
        warnings.warn(text, stacklevel=3)

    def _translate(self, linear: LinearCondition) -> list[LinearCondition]:
        converter, condition = linear.terms[0].converter, linear.condition
        if not any(term.converter.name in self._bounds for term in linear.terms):
            return [linear]
        if len(linear.terms) > 1 or converter.change:
            self._watched.append(linear)
            return [linear]
        name, bound = converter.name, self._bounds[converter.name]
        at_bound = math.isclose(linear.upper, bound, rel_tol=1e-9, abs_tol=1e-12)
        if linear.upper < bound and not at_bound:
            raise ValueError(
                f"The condition on {condition} puts {name} under its lower bound of {bound:g}, where no path goes. To "
                f"hold it at the bound, give the value {bound:g}."
            )
        if linear.sd and linear.upper < bound + _CLEAR * linear.sd:
            raise ValueError(
                f"The condition on {condition} is within {_CLEAR} of its standard deviations of the lower bound of "
                f"{bound:g}, where a reading cannot be weighed. Give it no sd or a smaller one, or give a range."
            )
        if at_bound:
            return self._held(name, linear)
        linear = linear if linear.lower >= bound else dataclasses.replace(linear, lower=-math.inf)
        always_met = (linear.lower, linear.upper) == (-math.inf, math.inf)
        self._watched += [linear] * (linear.first < linear.last and not always_met)
        return [linear]

    def _held(self, name: str, linear: LinearCondition) -> list[LinearCondition]:
        """An average is at the bound only if every date is."""
        every, panel, bound = self._timeline.every, self._timeline.panel, self._bounds[name]
        dates = every[len(panel.data) + linear.first : len(panel.data) + linear.last + 1]
        known = pd.Series(panel.data.loc[:, name].reindex(dates))
        if (known > bound).any():
            raise ValueError(
                f"The condition on {linear.condition} holds {name} at its lower bound, but it is published above that "
                "within those dates; start the condition later."
            )
        each = [Condition(name, date, below=bound, units="model") for date in dates[known.isna().to_numpy()]]
        return linear_conditions(self._timeline, each, None)
