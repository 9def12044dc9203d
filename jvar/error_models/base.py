"""What the sampler and the analyses ask of an error model."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jvar.change import Change
from jvar.regression.autoregression import autoregression_variance
from jvar.settings import SettingError
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility, require_log_variance

# A share of a series' variance that counts as zero, and the share of repeats that marks a series as rounded.
_NEGLIGIBLE, _REPEATS = 1e-10, 0.05


@dataclass(frozen=True)
class Sample:
    """The data as the sampler sees them, in NumPy.

    Attributes:
        series: All rows, the first p included, with NaN where a value is missing.
        standardized: Whether they were scaled to variance 1.
        periods_per_year: The data's frequency; 4 if they have no dates.
        dates: The date of each row that the sweep sees, which leaves out the first p and includes any padding. They
            are text such as "1984Q1" or "1984-01", which compares in order of time; or row numbers, without dates.
    """

    series: Float[np.ndarray, "date series"]
    standardized: bool
    periods_per_year: float
    dates: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def shocks(self, common: int = 0) -> Shocks:
        """One shock in the units of each series, and then `common` ones of unit scale."""
        unit = np.ones(common)
        return Shocks(
            free_level=np.arange(self.series.shape[1] + common) < self.series.shape[1],
            start=np.concatenate([autoregression_variance(self.series), unit]),
            offset=np.concatenate([rounding_offsets(self.series), _NEGLIGIBLE * unit]),
            periods_per_year=np.asarray(float(self.periods_per_year)),
        )


def rounding_offsets(series: Float[np.ndarray, "date series"]) -> Float[np.ndarray, " series"]:
    """What is added to each series' squared shocks, in the squares of its units."""
    return np.array([_offset(one) for one in series.T])


def _offset(values: np.ndarray) -> float:
    """What is added to a series' squared shocks: next to nothing, unless the series repeats itself exactly.

    A policy rate that often does not change lets the likelihood grow without limit as the variance at those
    dates falls. Such a series gets the square of a tenth of its smallest step, which is below its rounding.
    """
    seen = values[~np.isnan(values)]
    noise = 1e-9 * np.std(seen)
    steps = np.abs(np.diff(seen))
    centred = np.abs(seen - np.sort(seen)[len(seen) // 2])
    repeats = max(np.sum(steps <= noise), np.sum(centred <= noise))
    gaps = np.concatenate([steps[steps > noise], centred[centred > noise]])
    rounding = (gaps.min() / 10) ** 2 if repeats >= max(_REPEATS * len(seen), 5) else 0.0
    return max(rounding, _NEGLIGIBLE * float(np.var(seen)))


class Whitening(NamedTuple):
    """Given the error model's state, rotation (εₜ - offsetₜ) has independent elements of precision `weight`.

    A rotation of None is the identity: the equations are then independent of each other.
    """

    offset: Float[Array, "time series"] | float
    rotation: Float[Array, "series series"] | None
    weight: Float[Array, "time series"]


class ErrorModel(eqx.Module):
    """The residuals are εₜ = M eₜ, where the shocks eₜ are independent with variances exp(hₜ).

    Fields are settings, and must be numbers, strings, tuples of them or other parts of a model. `init`, `update`,
    `whitening` and `record` are traced by JAX inside the sweep; `rows` is 1 on the rows being fitted and 0 on
    the padding after them. The methods that take `draws` get the records of many draws in NumPy, and are all
    that an analysis sees of the model.
    """

    def __check_init__(self) -> None:
        if type(self).log_variance is ErrorModel.log_variance:
            require_log_variance(self, self.dims)

    @abc.abstractmethod
    def prepare(self, sample: Sample) -> PyTree:
        """The context: a pytree of NumPy arrays that the traced methods receive."""

    @abc.abstractmethod
    def init(
        self,
        key: PRNGKeyArray,
        context: PyTree,
        rows: Float[Array, " time"],
        residual: Float[Array, "time series"],
    ) -> PyTree:
        """A random starting state, given the starting residuals."""

    @abc.abstractmethod
    def update(
        self,
        key: PRNGKeyArray,
        state: PyTree,
        context: PyTree,
        rows: Array,
        residual: Float[Array, "time series"],
    ) -> PyTree:
        """A Markov move given the residuals."""

    @abc.abstractmethod
    def whitening(self, state: PyTree, rows: Array) -> Whitening:
        """The residuals' distribution, given the state."""

    @abc.abstractmethod
    def record(self, state: PyTree, context: PyTree, unit: Float[Array, " series"]) -> Record:
        """What the posterior keeps, in the data's units, which are the sampler's times `unit`."""

    @property
    @abc.abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of what `record` returns."""

    @abc.abstractmethod
    def impact(self, draws: Draws) -> Float[np.ndarray, "draw series shock"]:
        """M, for each draw."""

    @abc.abstractmethod
    def simulate_log_variance(
        self, rng: DrawRandom, draws: Draws, last: Float[np.ndarray, "draw shock"], horizon: int
    ) -> Float[np.ndarray, "draw horizon shock"]:
        """One path of future h for each draw, outliers included, from the h of the `last` date."""

    def carry_over(self, state: PyTree, change: Change) -> PyTree | None:
        """The states of an earlier fit's chains, on the new rows and in the new units.

        The first axis of every array is the chain. None, the default, starts the error model afresh.
        """
        return None

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        """For `jvar.update`: each record that has a `time` axis, drawn from the model on `count` further rows.

        `time` must be such a record's first dimension. A model without any needs neither this nor `update_rows`.
        """
        return {}

    def update_rows(
        self,
        rng: DrawRandom,
        draws: Draws,
        shocks: Float[np.ndarray, "draw time shock"],
        offset: Float[np.ndarray, " series"],
    ) -> dict[str, np.ndarray]:
        """For `jvar.update`: those records after a Markov move given the `shocks`, with all parameters held.

        The records have one row more than the shocks. It comes first, and is held too. `offset` is what the sampler
        adds to each series' squared shocks, in the data's units.
        """
        raise ValueError(f"{type(self).__name__} has extend_rows, and needs update_rows too.")

    def log_variance(self, draws: Draws) -> np.ndarray:
        """h for each draw: (draw, time, shock), or (draw, shock) if it is constant."""
        return draws["log_variance"]

    def log_multiplier(self, draws: Draws) -> Float[np.ndarray, "draw time shock"] | None:
        """What outliers or heavy tails add to h at single dates, or None if the model has neither."""
        return None

    @property
    def identifies_shocks(self) -> bool:
        """Whether the model itself tells all its shocks apart, so that `Heteroskedastic()` may use them."""
        return False

    @property
    def factor_count(self) -> int:
        """The number of common factors. They are the last shocks, and follow one for each series."""
        return 0

    @property
    def identifies_factors(self) -> bool:
        """Whether the factors are determined up to their signs and order, so that `Factors()` may use them."""
        return False

    def factor_values(self, draws: Draws) -> Float[np.ndarray, "draw time factor"]:
        """The common factors on the fitted rows, for a model that has any."""
        raise ValueError(f"{type(self).__name__} has no common factors.")

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        """The labels of `shock`, and of any other dimension of the model's own."""
        return {"shock": series}

    def align(self, draws: Draws, reference: Draws | None) -> dict[str, np.ndarray]:
        """Give shocks that have no fixed sign or order those of one `reference` draw, or standard ones."""
        return dict(draws)

    def standard_form(
        self, mean: Callable[[str], np.ndarray]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
        """An order for the shocks of all aligned draws, and then signs by variable, from their posterior `mean`.

        None leaves them as the first draw set them.
        """
        return None

    def concerns(self, mean_log_variance: Callable[[], Float[np.ndarray, "time shock"]]) -> list[str]:
        """What the posterior mean of h, which the argument computes, says against using this model."""
        return []

    @property
    def _correlated(self) -> bool:
        """Whether the series' errors are known to be correlated, so that a joint draw of the equations can pay."""
        return False

    @property
    def _volatility_changes(self) -> bool:
        """Whether the model is known to have variances that change over time."""
        return False

    @property
    def _iterative(self) -> bool:
        """Whether `update` is short of an exact draw, so that repeating it helps."""
        return True

    def _slowness(self, seen: float) -> int:
        """For `jvar.update`: by how much to multiply its sweeps, where a row has only this share of its cells."""
        return 1

    def _marginal(
        self, state: PyTree, rows: Array
    ) -> tuple[Array | float, Float[Array, "time series series"]]:
        """The residuals' mean and precision, with whatever `_redraw` draws integrated out."""
        offset, rotation, weight = self.whitening(state, rows)
        count = weight.shape[1]
        rotation = jnp.eye(count) if rotation is None else rotation
        pairs = (rotation[:, :, None] * rotation[:, None, :]).reshape(count, -1)
        return offset, (weight @ pairs).reshape(-1, count, count)

    def _update_further(
        self, key: PRNGKeyArray, state: PyTree, context: PyTree, rows: Array, residual: Array
    ) -> PyTree:
        """Dearer moves than `update`, for what it leaves slow."""
        return state

    def _redraw(self, key: PRNGKeyArray, state: PyTree, rows: Array, residual: Array) -> PyTree:
        """The state, with an exact draw of whatever `_marginal` integrates out."""
        return state

    def _shift(
        self, key: PRNGKeyArray, state: PyTree, rows: Array, regression: tuple[Array, Array, Array, Array]
    ) -> tuple[Array, PyTree]:
        """The coefficients and the state after a cheap move of both together.

        `regression` holds the coefficients, the regressors, the residuals and the prior variances.
        """
        return regression[0], state


class VolatileErrors(ErrorModel):
    """An error model that leaves its shocks' variances to a `Volatility`."""

    volatility: eqx.AbstractVar[Volatility]

    def __check_init__(self) -> None:
        if not isinstance(self.volatility, Volatility):
            raise SettingError(
                "volatility", f"volatility must be SV() or Constant(), not {self.volatility!r}."
            )

    def simulate_log_variance(
        self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int
    ) -> np.ndarray:
        return self.volatility.simulate(rng, draws, last, horizon)

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        return self.volatility.extend_rows(rng, draws, count)

    def update_rows(
        self, rng: DrawRandom, draws: Draws, shocks: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        return self.volatility.update_rows(rng, draws, shocks, offset) if self._volatility_changes else {}

    def log_variance(self, draws: Draws) -> np.ndarray:
        return self.volatility.log_variance(draws)

    def log_multiplier(self, draws: Draws) -> np.ndarray | None:
        return self.volatility.log_multiplier(draws)

    def _beside_volatility(self, own: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        """The dimensions of the volatility's variables and of the model's `own`."""
        if clash := sorted(own.keys() & self.volatility.dims.keys()):
            raise ValueError(
                f"{type(self.volatility).__name__} and {type(self).__name__} both record {clash[0]!r}, and one would "
                "overwrite the other; rename it in the first."
            )
        return self.volatility.dims | own

    @property
    def _correlated(self) -> bool:
        return True

    @property
    def _volatility_changes(self) -> bool:
        return any("time" in dims for dims in self.volatility.dims.values())

    def _reorder_shocks(self, draws: Draws, order: np.ndarray) -> dict[str, np.ndarray]:
        """The draws, with the volatility's quantities put in each draw's `order` of shocks."""
        reordered = dict(draws)
        for name, dims in self.volatility.dims.items():
            if "shock" in dims:
                places = order.reshape(len(order), *(-1 if dim == "shock" else 1 for dim in dims))
                reordered[name] = np.take_along_axis(draws[name], places, axis=1 + dims.index("shock"))
        return reordered
