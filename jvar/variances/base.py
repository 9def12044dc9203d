"""What an error model asks of the variances of its shocks."""

import abc
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jvar.change import Change

Record = dict[str, Array]
"""One draw of named quantities."""

Draws = Mapping[str, np.ndarray]
"""Records stacked along a first axis, in NumPy."""


class DrawRandom(Protocol):
    """Random numbers for a batch of draws, under the names that NumPy's `Generator` gives them.

    The first axis of every `size` is the draw. Put the horizon second: then a path's first steps do not depend
    on how many follow.
    """

    def standard_normal(self, size: tuple[int, ...], /) -> np.ndarray: ...
    def random(self, size: tuple[int, ...], /) -> np.ndarray: ...
    def chisquare(self, df: np.ndarray | float, size: tuple[int, ...], /) -> np.ndarray: ...
    def choice(self, values: np.ndarray, size: tuple[int, ...], /) -> np.ndarray: ...


class Shocks(NamedTuple):
    """What is known of the shocks before sampling.

    Attributes:
        free_level: Where the mean of the log variance is estimated. Elsewhere it is zero.
        start: A guess at each variance.
        offset: What is added to each squared shock, so that exact zeros cannot drive its variance to zero.
        periods_per_year: The data's frequency.

    The error model makes it, and hands it to its `Volatility`. This one is of two quarterly series and a factor.

    Example:
        >>> free_level = np.array([True, True, False])
        >>> shocks = jvar.variances.Shocks(free_level, np.ones(3), np.full(3, 1e-8), np.array(4.0))
    """

    free_level: Bool[np.ndarray, " shock"]
    start: Float[np.ndarray, " shock"]
    offset: Float[np.ndarray, " shock"]
    periods_per_year: Float[np.ndarray, ""]


class Volatility(eqx.Module):
    """The variances exp(h) of independent Gaussian shocks.

    A subclass works with factor, Cholesky and order-invariant errors. Its state is a dict of arrays. `rows`
    is 1 on the rows being fitted, which come first, and 0 on the padding after them. Methods that take a
    state are traced by JAX, but for `carry_over`; those that take `draws` get the records in NumPy.

    `SV` and `Constant` are subclasses. This one learns nothing: every shock has variance 1 in the sampler's units.

    Example:
        >>> class Unit(jvar.variances.Volatility):
        ...     dims = property(lambda self: {"log_variance": ("shock",)})
        ...     def init(self, key, shocks, rows, values):
        ...         return {"log_variance": 0 * shocks.start}
        ...     def update(self, key, state, shocks, rows, values):
        ...         return state
        ...     def weight(self, state, rows):
        ...         return rows[:, None] * np.ones(len(state["log_variance"]))
        ...     def record(self, state, log_unit):
        ...         return {"log_variance": state["log_variance"] + log_unit}
        ...     def simulate(self, rng, draws, last, horizon):
        ...         return np.repeat(last[:, None], horizon, axis=1)
        >>> model = jvar.VAR(1, errors=jvar.CholeskySV(volatility=Unit()))
    """

    def __check_init__(self) -> None:
        if type(self).log_variance is Volatility.log_variance:
            require_log_variance(self, self.dims)

    @abc.abstractmethod
    def init(
        self,
        key: PRNGKeyArray,
        shocks: Shocks,
        rows: Float[Array, " time"],
        values: Float[Array, "time shock"],
    ) -> Record:
        """A random starting state, given a first guess at the shocks."""

    @abc.abstractmethod
    def update(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        values: Float[Array, "time shock"],
    ) -> Record:
        """A Markov move given the shocks' values."""

    @abc.abstractmethod
    def weight(self, state: Record, rows: Array) -> Float[Array, "time shock"]:
        """The precision of each shock, and zero on the padding."""

    def shift_prior(self, state: Record, rows: Array) -> tuple[Array, Array] | None:
        """(a, b) such that log p(h + δ) = -aδ²/2 - bδ + constant, for the shocks whose level is not free.

        It lets factors and the rows of B₀ trade scale with their variances, by adding δ to the state's
        `log_variance`, and so mix faster. None, the default, does without that move.
        """
        return None

    def carry_over(
        self, state: dict[str, np.ndarray], change: Change, log_scale: Float[np.ndarray, " shock"]
    ) -> dict[str, np.ndarray] | None:
        """The states of an earlier fit's chains, on the new rows and with `log_scale` added to each log variance.

        The first axis of every array is the chain. None, the default, starts the error model afresh.
        """
        return None

    @abc.abstractmethod
    def record(self, state: Record, log_unit: Float[Array, " shock"]) -> Record:
        """The state in the data's units, which add `log_unit` to each log variance."""

    @property
    @abc.abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of what `record` returns."""

    @abc.abstractmethod
    def simulate(
        self, rng: DrawRandom, draws: Draws, last: Float[np.ndarray, "draw shock"], horizon: int
    ) -> Float[np.ndarray, "draw horizon shock"]:
        """One path of future log variances for each draw, from those of the `last` date."""

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        """For `jvar.update`: each record that has a `time` axis, drawn from the model on `count` further rows."""
        return {}

    def update_rows(
        self, rng: DrawRandom, draws: Draws, values: Float[np.ndarray, "draw time shock"], offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        """For `jvar.update`: those records after a Markov move given the shocks' `values`, with the parameters held.

        The records have one row more than the values. It comes first, and is held too. `offset`, which broadcasts
        against the values, is that of `Shocks`.
        """
        raise ValueError(f"{type(self).__name__} has extend_rows, and needs update_rows too.")

    def log_variance(self, draws: Draws) -> np.ndarray:
        """h for each draw: (draw, time, shock), or (draw, shock) if it is constant."""
        return draws["log_variance"]

    def log_multiplier(self, draws: Draws) -> Float[np.ndarray, "draw time shock"] | None:
        """What outliers or heavy tails add to h at single dates, or None if the model has neither."""
        return None

    def _update_by_gradient(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        values: Array,
        floor: Array | None,
    ) -> Record:
        """A dearer move that goes further than `update`, for shocks with a `floor` added to their variance."""
        return state

    def _turn_and_update(
        self,
        key: PRNGKeyArray,
        state: Record,
        shocks: Shocks,
        rows: Array,
        residual: Float[Array, "time series"],
        b0: Float[Array, "shock series"],
        log_prior: Callable[[Array], Float[Array, " shock"]],
    ) -> tuple[Array, Record]:
        """`_update_by_gradient` for the shocks B₀εₜ, which may move B₀ too. `log_prior` is that of each row."""
        return b0, self._update_by_gradient(key, state, mixed_shocks(shocks, b0), rows, residual @ b0.T, None)

    def _log_level_ratio(self, state: Record, shift: Float[Array, " shock"]) -> Array | None:
        """The log of the prior after `_move_level` over that before it, or None if the model has no such move."""
        return None

    def _move_level(self, state: Record, shift: Float[Array, " shock"]) -> Record:
        """The state with `shift` added to each shock's log variance at all dates."""
        raise NotImplementedError


def mixed_shocks(shocks: Shocks, b0: Array) -> Shocks:
    """The shocks' offsets, from those of the series that B₀ mixes."""
    return shocks._replace(offset=b0**2 @ shocks.offset)


def require_log_variance(part: eqx.Module, dims: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse a part that does not say where its variances are. Analyses must never guess at them."""
    if "log_variance" not in dims:
        raise ValueError(
            f"{type(part).__name__} records no 'log_variance', so analyses cannot know the variances of its "
            "shocks. Record them under that name, or give the class a method log_variance(draws) that returns "
            "them; zeros say that `impact` holds the whole scale."
        )
