"""Linear conditions taken together: how far paths are from them, and how errors move them."""

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.forecasting.linearizing import LinearCondition
from jvar.results.recursion import moving_average_by_step
from jvar.results.view import DrawView


class Targets:
    """Conditions on the last `horizon` dates of their series' paths, of which the first `steps` matter to them.

    `earlier` has their weights on any values before those dates that may move too.

    Attributes:
        equal: The numbers of the conditions with a value, by their last dates, without those that others imply.
        ranged: The numbers of the ranges.
    """

    def __init__(
        self,
        conditions: list[LinearCondition],
        horizon: int,
        earlier: Float[np.ndarray, "condition cell"] | None = None,
    ) -> None:
        self.conditions, self._earlier = (
            conditions,
            np.zeros((len(conditions), 0)) if earlier is None else earlier,
        )
        self.lower, self.upper, self.sd = (
            np.array([getattr(linear, name) for linear in conditions]) for name in ("lower", "upper", "sd")
        )
        weights = [
            {term.converter.column: term.model_weights(horizon) for term in linear.terms}
            for linear in conditions
        ]
        self.steps = 1 + max(
            int(np.flatnonzero(row).max(initial=0)) for rows in weights for row in rows.values()
        )
        self._weights = [{column: row[: self.steps] for column, row in rows.items()} for rows in weights]
        self._columns = sorted({column for rows in weights for column in rows})
        ranged = np.array([linear.condition.value is None for linear in conditions])
        self._implied = self._find_implied(np.flatnonzero(~ranged & (self.sd == 0)).tolist())
        equal = [number for number in np.flatnonzero(~ranged).tolist() if number not in self._implied]
        self.equal = sorted(equal, key=lambda number: conditions[number].last)
        self.ranged: list[int] = np.flatnonzero(ranged).tolist()

    def __len__(self) -> int:
        return len(self.conditions)

    def names(self, numbers: list[int]) -> str:
        """Some of the conditions, for a message."""
        return listing([str(self.conditions[number].condition) for number in numbers])

    def measure(
        self, data: np.ndarray, paths: Float[np.ndarray, "path horizon series"]
    ) -> tuple[Float[np.ndarray, "path condition"], Float[np.ndarray, "path condition"]]:
        """The conditioned quantities in each path, and the size of their terms, on which rounding depends."""
        value, size = np.empty((2, len(paths), len(self)))
        for number, linear in enumerate(self.conditions):
            addends = linear.addends(data, paths)
            value[:, number], size[:, number] = addends.sum(1), np.abs(addends).sum(1)
            if np.isnan(value[:, number]).any():
                raise ValueError(
                    f"The condition on {linear.condition} cannot be computed: it reaches back before "
                    "the data, or explosive draws overflow; start it later, or use jvar.drop_explosive."
                )
        return value, size

    def gap(self, value: Float[np.ndarray, "path condition"]) -> Float[np.ndarray, "path condition"]:
        """The least that must be added to meet each condition."""
        return np.clip(value, self.lower, self.upper) - value

    def responses(self, view: DrawView, dates: slice) -> Float[np.ndarray, "draw #step age row series"]:
        """The conditioned series' rows of the moving-average matrices, on `steps` dates."""
        return moving_average_by_step(view.lag_coef_over(dates), np.array(self._columns), self.steps)

    def effects(
        self,
        responses: Float[np.ndarray, "draw #step age row series"],
        impact: Float[np.ndarray, "draw series shock"] | None = None,
    ) -> Float[np.ndarray, "draw condition step shock"]:
        """How each shock at each step moves the conditioned quantities. Without an `impact`, each series' error."""
        from scipy.linalg import hankel

        if impact is not None:
            flat = responses.reshape(len(impact), -1, impact.shape[1])
            responses = (flat @ impact).reshape(*responses.shape[:4], -1)
        effects = np.zeros((len(responses), len(self), self.steps, responses.shape[-1]))
        for number, rows in enumerate(self._weights):
            for column, weights in rows.items():
                row = self._columns.index(column)
                # A shock at step s meets the weight of step s + a through the response of age a.
                if responses.shape[1] == 1:
                    effects[:, number] += hankel(weights) @ responses[:, 0, :, row]
                    continue
                for step in np.flatnonzero(weights):
                    effects[:, number, : step + 1] += weights[step] * responses[:, step, step::-1, row]
        return effects

    def with_readings(
        self, effects: Float[np.ndarray, "path condition shock"], spread: Float[np.ndarray, "path condition"]
    ) -> np.ndarray:
        """Effects in units of `spread`, with the error of each reading as one more shock."""
        if not self.sd.any():
            return effects
        return np.concatenate(
            [effects, (self.sd / spread)[..., None] * np.eye(len(self))[:, self.sd > 0]], axis=2
        )

    def missed(self, value: np.ndarray, size: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Which paths miss which exact conditions by more than rounding. Contradictions are refused.

        `spread` is the standard deviation of each conditioned quantity.
        """
        missed = ~(np.abs(self.gap(value)) <= 1e-7 * spread + 1e-12 * size) & (self.sd == 0)
        met = ~missed[:, self.equal + self.ranged].any(axis=1)
        for number, earlier in self._implied.items():
            if missed[met, number].any():
                raise ValueError(
                    f"The condition on {self.names([number])} contradicts {self.names(earlier)}, which already fix "
                    "its value; drop one of them, or give it a standard deviation."
                )
        return missed

    def _find_implied(self, exact: list[int]) -> dict[int, list[int]]:
        """The exact conditions whose values earlier ones decide, and which ones those are."""
        # Conditions bear on each other only within a group of series that sums tie together.
        groups = {column: (column,) for column in self._columns}
        for number in exact:
            joined = tuple(sorted({other for column in self._weights[number] for other in groups[column]}))
            groups |= dict.fromkeys(joined, joined)
        implied, independent, nothing = {}, {group: {} for group in groups.values()}, np.zeros(self.steps)
        for number in exact:
            group = groups[next(iter(self._weights[number]))]
            weights = np.concatenate([self._weights[number].get(column, nothing) for column in group])
            weights = np.concatenate([self._earlier[number], weights])
            earlier = np.reshape(list(independent[group].values()), (-1, len(weights)))
            shares = np.linalg.lstsq(earlier.T, weights)[0]
            if np.linalg.norm(weights - shares @ earlier) < 1e-9 * np.linalg.norm(weights):
                implied[number] = np.array(list(independent[group]))[np.abs(shares) > 1e-9].tolist()
            else:
                independent[group][number] = weights
        return implied
