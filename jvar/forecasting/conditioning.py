"""Imposing restrictions on simulated paths, jointly over all dates."""

import warnings

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.forecasting.conditions import Restriction
from jvar.forecasting.recursion import moving_average_rows, propagate
from jvar.results.batches import Batch
from jvar.results.memory import require_memory

_WORK_BYTES = 2**25
_FAR = 10
_IMPROBABLE, _MOST_STRAINED = 1e-12, 0.05


class Scenario:
    """Restrictions r on the standardised future shocks z: Gz + noise = r, where the noise has variance S.

    Given a draw and its future variances, z + Gᵀ(GGᵀ + S)⁻¹(r - Gz - noise) is a draw of z given the
    restrictions, if z and the noise are free draws (Matheron's rule).
    """

    def __init__(self, restrictions: list[Restriction]) -> None:
        from scipy.special import chdtri

        self._restrictions = restrictions
        weights = np.array([restriction.future_weights for restriction in restrictions])
        self._steps = int(np.flatnonzero(weights.any(axis=0))[-1]) + 1
        self._weights = weights[:, : self._steps]
        self._columns, self._row = np.unique([r.scale.column for r in restrictions], return_inverse=True)
        self._sd = np.array([restriction.sd for restriction in restrictions])
        self._implied = self._find_implied()
        self._kept = [number for number in range(len(restrictions)) if number not in self._implied]
        self._far = np.zeros(len(restrictions), dtype=int)
        # For targets drawn from the forecast itself, the gap to a free path has twice the forecast's variance,
        # so the squared norm of the shift, their Mahalanobis distance, is 2χ², or less with noisy targets.
        self._longest_shift = 2 * chdtri(len(self._kept), _IMPROBABLE)
        self._strained = 0

    def impose(
        self,
        batch: Batch,
        rng: np.random.Generator,
        free: Float[np.ndarray, "draw horizon series"],
        shock_sd: Float[np.ndarray, "draw horizon shock"],
    ) -> Float[np.ndarray, "draw horizon series"]:
        """The `free` paths, moved so that they meet the restrictions."""
        gap, size = self._gap(batch.data, free)
        gap -= self._sd * rng.standard_normal(gap.shape)
        # The batch itself cannot be smaller: its size decides the random numbers that the baseline shares.
        one = 24 * len(self._sd) * (self._steps * shock_sd.shape[2] + len(self._sd))
        require_memory(one, f"Imposing {len(self._sd)} conditions", "give fewer, or on earlier dates")
        chunk = max(_WORK_BYTES // one, 1)
        shift, spread = np.zeros(shock_sd.shape), np.empty(gap.shape)
        for start in range(0, batch.size, chunk):
            part = slice(start, start + chunk)
            effects = self._effects(batch.lag_coef[part], batch.impact[part], shock_sd[part])
            spread[part] = np.sqrt(np.einsum("drs,drs->dr", effects, effects) + self._sd**2)
            shocks = self._solve(effects, gap[part], spread[part])
            shift[part, : self._steps] = shocks.reshape(len(shocks), self._steps, -1)
        errors = (shift * shock_sd) @ batch.impact.transpose(0, 2, 1)
        paths = free + propagate(
            batch.lag_coef, np.zeros_like(batch.data[:, -batch.fit.model.lags :]), errors
        )
        self._check(self._gap(batch.data, paths)[0], 1e-7 * spread + 1e-12 * size)
        self._far += np.sum(np.abs(gap) > _FAR * spread, axis=0)
        self._strained += int(np.sum(np.sum(shift**2, axis=(1, 2)) > self._longest_shift))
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
        """The exact restrictions whose values earlier ones decide, and which ones those are."""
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
        gap, size = np.empty((2, len(paths), len(self._sd)))
        for number, restriction in enumerate(self._restrictions):
            terms = restriction.terms(data, paths)
            gap[:, number], size[:, number] = restriction.target - terms.sum(1), np.abs(terms).sum(1)
            if np.isnan(gap[:, number]).any():
                raise ValueError(
                    f"The condition on {restriction.condition} cannot be computed: it reaches back before "
                    "the data, or explosive draws overflow; start it later, or use jvar.drop_explosive."
                )
        return gap, size

    def _effects(
        self, lag_coef: np.ndarray, impact: np.ndarray, shock_sd: np.ndarray
    ) -> Float[np.ndarray, "draw restriction step*shock"]:
        """G. It needs only the conditioned series' rows of the moving-average matrices."""
        from scipy.linalg import hankel

        psi = moving_average_rows(lag_coef, self._columns, self._steps)
        responses = (psi.reshape(len(psi), -1, psi.shape[3]) @ impact).reshape(*psi.shape[:3], -1)
        effects = np.empty((len(psi), len(self._sd), self._steps, impact.shape[2]))
        for number, (weights, row) in enumerate(zip(self._weights, self._row, strict=True)):
            # A shock at step s meets the weight of step s + a through the response of age a.
            effects[:, number] = hankel(weights) @ responses[:, :, row] * shock_sd[:, : self._steps]
        return effects.reshape(len(psi), len(self._sd), -1)

    def _solve(self, effects: np.ndarray, gap: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Gᵀ(GGᵀ + S)⁻¹gap, with each restriction scaled to variance 1 so that units do not matter."""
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
        missed = np.flatnonzero(~(np.abs(gap) <= tolerance).all(axis=0) & (self._sd == 0)).tolist()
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
        return listing([str(self._restrictions[number].condition) for number in numbers])
