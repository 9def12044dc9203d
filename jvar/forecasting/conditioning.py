"""Imposing conditions on simulated paths, jointly over all dates."""

import warnings

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.forecasting.conditions import LinearCondition
from jvar.results.memory import require_memory
from jvar.results.recursion import moving_average_by_step, propagate
from jvar.results.streams import Streams
from jvar.results.view import DrawView

_FAR = 10
_IMPROBABLE, _MOST_STRAINED = 1e-12, 0.05


class Scenario:
    """Conditions r on the standardised future shocks z: Gz + noise = r, where the noise has variance S.

    Given a draw and its future variances, z + Gᵀ(GGᵀ + S)⁻¹(r - Gz - noise) is a draw of z given the
    conditions, if z and the noise are free draws (Matheron's rule).
    """

    def __init__(self, conditions: list[LinearCondition]) -> None:
        from scipy.special import chdtri

        self._conditions = conditions
        weights = np.array([linear.future_weights for linear in conditions])
        self._steps = int(np.flatnonzero(weights.any(axis=0))[-1]) + 1
        self._weights = weights[:, : self._steps]
        self._columns, self._row = np.unique(
            [one.converter.column for one in conditions], return_inverse=True
        )
        self._sd = np.array([linear.sd for linear in conditions])
        self._implied = self._find_implied()
        self._kept = [number for number in range(len(conditions)) if number not in self._implied]
        self._far = np.zeros(len(conditions), dtype=int)
        # For targets drawn from the forecast itself, the gap to a free path has twice the forecast's variance,
        # so the squared norm of the shift, their Mahalanobis distance, is 2χ², or less with noisy targets.
        self._longest_shift = 2 * chdtri(len(self._kept), _IMPROBABLE)
        self._strained = 0

    def work_bytes(self, shocks: int) -> int:
        """The memory that `impose` needs for one draw with so many shocks. It refuses more than there is."""
        size = 32 * len(self._sd) * (self._steps * shocks + len(self._sd))
        require_memory(size, f"Imposing {len(self._sd)} conditions", "give fewer, or on earlier dates")
        return size

    def impose(
        self,
        view: DrawView,
        streams: Streams,
        free: Float[np.ndarray, "draw path horizon series"],
        shock_sd: Float[np.ndarray, "draw path horizon shock"],
    ) -> Float[np.ndarray, "draw path horizon series"]:
        """The `free` paths, moved so that they meet the conditions."""
        gap, size = self._gap(view.data, free)
        unit_effects = self._unit_effects(view)
        shift, spread = np.zeros(shock_sd.shape), np.empty(gap.shape)
        for path in range(free.shape[1]):
            gap[:, path] -= self._sd * streams.branch("readings", path).standard_normal(gap[:, path].shape)
            effects = (unit_effects * shock_sd[:, path, None, : self._steps]).reshape(*gap[:, path].shape, -1)
            spread[:, path] = np.sqrt(np.einsum("drs,drs->dr", effects, effects) + self._sd**2)
            shocks = self._solve(effects, gap[:, path], spread[:, path])
            shift[:, path, : self._steps] = shocks.reshape(view.size, self._steps, -1)
        errors = np.moveaxis((shift * shock_sd) @ view.impact.mT[:, None], 1, 3)
        paths = free + np.moveaxis(propagate(view.lag_coef_over(view.ahead(free.shape[2])), errors), 3, 1)
        self._check(self._gap(view.data, paths)[0], 1e-7 * spread + 1e-12 * size)
        self._far += np.sum(np.abs(gap) > _FAR * spread, axis=(0, 1))
        self._strained += int(np.sum(np.sum(shift**2, axis=(2, 3)) > self._longest_shift))
        return paths

    def report_distance(self, paths: int) -> None:
        """Warn of targets far from most of the `paths` so far, as in the wrong units, or out of reach of some."""
        if far := np.flatnonzero(self._far > paths / 2).tolist():
            warnings.warn(
                f"The scenario puts {self._names(far)} over {_FAR} standard deviations from the baseline; "
                "check the units. Growth rates are in percent, and model units are not multiplied by 100.",
                stacklevel=3,
            )
        elif self._strained > _MOST_STRAINED * paths:
            warnings.warn(
                f"The scenario needs wildly improbable shocks in {self._strained / paths:.0%} of the paths, to "
                f"meet {self._names(self._kept)}. Conditions do not reweight the draws, so those paths count in "
                "full, and the bands of other series may be too wide. Give the conditions a standard deviation, "
                "as in jvar.Condition(..., sd=), or reweight a forecast without conditions by jvar.tilt.",
                stacklevel=3,
            )

    def _find_implied(self) -> dict[int, list[int]]:
        """The exact conditions whose values earlier ones decide, and which ones those are."""
        implied, independent = {}, {row: [] for row in self._row}
        for number in np.flatnonzero(self._sd == 0):
            earlier, weights = independent[self._row[number]], self._weights[number]
            shares = np.linalg.lstsq(self._weights[earlier].T, weights)[0]
            if np.linalg.norm(weights - shares @ self._weights[earlier]) < 1e-9 * np.linalg.norm(weights):
                implied[int(number)] = [earlier[place] for place in np.flatnonzero(np.abs(shares) > 1e-9)]
            else:
                earlier.append(number)
        return implied

    def _gap(self, data: np.ndarray, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each path is from each target, and the size of the terms, on which rounding depends."""
        shape, paths = (*paths.shape[:2], len(self._sd)), paths.reshape(-1, *paths.shape[2:])
        gap, size = np.empty((2, len(paths), len(self._sd)))
        for number, linear in enumerate(self._conditions):
            terms = linear.terms(data, paths)
            gap[:, number], size[:, number] = linear.target - terms.sum(1), np.abs(terms).sum(1)
            if np.isnan(gap[:, number]).any():
                raise ValueError(
                    f"The condition on {linear.condition} cannot be computed: it reaches back before "
                    "the data, or explosive draws overflow; start it later, or use jvar.drop_explosive."
                )
        return gap.reshape(shape), size.reshape(shape)

    def _unit_effects(self, view: DrawView) -> Float[np.ndarray, "draw condition step shock"]:
        """G for shocks of variance 1. It needs only the conditioned series' rows of the moving-average matrices."""
        from scipy.linalg import hankel

        steps = self._steps
        psi = moving_average_by_step(view.lag_coef_over(view.ahead(steps)), self._columns, steps)
        responses = (psi.reshape(view.size, -1, view.count) @ view.impact).reshape(*psi.shape[:4], -1)
        effects = np.zeros((view.size, len(self._sd), steps, view.shock_count))
        for number, (weights, row) in enumerate(zip(self._weights, self._row, strict=True)):
            # A shock at step s meets the weight of step s + a through the response of age a.
            if responses.shape[1] == 1:
                effects[:, number] = hankel(weights) @ responses[:, 0, :, row]
                continue
            for step in np.flatnonzero(weights):
                effects[:, number, : step + 1] += weights[step] * responses[:, step, step::-1, row]
        return effects

    def _solve(self, effects: np.ndarray, gap: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Gᵀ(GGᵀ + S)⁻¹gap, with each condition scaled to variance 1 so that units do not matter."""
        spread = spread[:, self._kept, None]
        effects, gap = effects[:, self._kept] / spread, gap[:, self._kept, None] / spread
        noise = (self._sd[self._kept, None] / spread) ** 2
        gram = effects @ effects.transpose(0, 2, 1) + noise * np.eye(len(self._kept))
        shocks = np.zeros((len(gap), effects.shape[2], 1))
        # GGᵀ squares the condition number of G; a second pass over what is left wins the digits back.
        for _ in range(2):
            try:
                multipliers = np.linalg.solve(gram, gap)
            except np.linalg.LinAlgError:
                raise self._unreachable(self._kept) from None
            step = effects.transpose(0, 2, 1) @ multipliers
            shocks, gap = shocks + step, gap - effects @ step - noise * multipliers
        return shocks

    def _check(self, gap: np.ndarray, tolerance: np.ndarray) -> None:
        missed = np.flatnonzero(~(np.abs(gap) <= tolerance).all(axis=(0, 1)) & (self._sd == 0)).tolist()
        if imposed := [number for number in missed if number not in self._implied]:
            raise self._unreachable(imposed)
        if missed:
            raise ValueError(
                f"The condition on {self._names(missed[:1])} contradicts "
                f"{self._names(self._implied[missed[0]])}, which already fix its value; drop one of them, or "
                "give it a standard deviation."
            )

    def _unreachable(self, numbers: list[int]) -> ValueError:
        return ValueError(
            f"The conditions on {self._names(numbers)} cannot be met together: in some draws these series "
            "move as one, or explode. Drop some, give them a standard deviation, or use jvar.drop_explosive."
        )

    def _names(self, numbers: list[int]) -> str:
        return listing([str(self._conditions[number].condition) for number in numbers])
