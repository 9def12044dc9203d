"""What the sampler asks of a prior."""

import abc
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.inheritance import keeps_up


@dataclass(frozen=True)
class Layout:
    """The array that a prior governs, and the data behind it, in NumPy.

    The array is the lag coefficients, the Cholesky triangle or the loadings. Row i belongs to series i.

    Attributes:
        mask: The free elements. The others are zero, and must not inform any shared scale.
        lag: The lag of each column; 1 where the columns are not lags.
        source: The series that each column is a value of.
        series: The data as the sampler sees them, with NaN where missing.
        regressors: All regressors, the array's columns first; None if the array is not the lag coefficients.

    For two series with two lags, the columns are y₁ and y₂ at lag 1, and then at lag 2.

    Example:
        >>> lag, source = np.array([1, 1, 2, 2]), np.array([0, 1, 0, 1])
        >>> layout = jvar.priors.Layout(np.ones((2, 4), bool), lag, source, series=np.zeros((80, 2)))
        >>> layout.own[0].tolist()
        [True, False, True, False]
    """

    mask: Bool[np.ndarray, "row column"]
    lag: Int[np.ndarray, " column"]
    source: Int[np.ndarray, " column"]
    series: Float[np.ndarray, "date row"]
    regressors: Float[np.ndarray, "time regressor"] | None = None

    @property
    def own(self) -> Bool[np.ndarray, "row column"]:
        """Where a series meets its own lags."""
        return np.arange(len(self.mask))[:, None] == self.source


class PriorState(NamedTuple):
    """A prior's latent variables, by name.

    Attributes:
        local: Arrays of the coefficients' shape, such as each coefficient's own scale.
        shared: Arrays of any shape, such as a scale for each group.

    Example:
        >>> state = jvar.priors.PriorState(local={"variance": np.ones((3, 6))}, shared={})
    """

    local: dict[str, Array]
    shared: dict[str, Array]


class Proposal(NamedTuple):
    """Other values for all local variables, which the collapsed solver accepts or rejects one element at a time.

    Attributes:
        local: The proposed values, under the names that `PriorState.local` has.
        log_ratio: For each element, log p(new)/q(new) - log p(old)/q(old), where p is the prior's density and q
            the proposal's. It is zero for a proposal from the prior itself. The solver adds the likelihood.

    Example:
        >>> proposal = jvar.priors.Proposal({"variance": np.ones((3, 6))}, log_ratio=np.zeros((3, 6)))
    """

    local: dict[str, Array]
    log_ratio: Float[Array, "row column"]


class Prior(eqx.Module):
    """A scale mixture of normals for the deviations d of coefficients from their prior mean.

    Fields are settings, and must be hashable. Whatever depends on the data belongs in the context that
    `prepare` returns. The methods that take a context are traced by JAX.

    A subclass defines `prepare` and `variance`, and also `init` and `update` if it has latent variables.

    Example:
        >>> class Decaying(jvar.priors.Prior):
        ...     sd: float = 0.2
        ...     def prepare(self, layout):
        ...         return layout.mask * (self.sd / layout.lag) ** 2
        ...     def variance(self, state, context):
        ...         return context
        >>> model = jvar.VAR(4, prior=Decaying(0.1), errors=jvar.FactorSV())
    """

    holds_fixed: ClassVar[bool] = False
    """Whether every variance is zero, so that the coefficients need not be drawn."""

    has_spike: ClassVar[bool] = False
    """Whether variances can be so small that `update` alone takes long to free a coefficient from zero."""

    @abc.abstractmethod
    def prepare(self, layout: Layout) -> PyTree:
        """The context: a pytree of NumPy arrays that every other method receives."""

    @abc.abstractmethod
    def variance(self, state: PriorState, context: PyTree) -> Float[Array, "row column"]:
        """The variance of each d, given the latent variables."""

    def init(self, key: PRNGKeyArray, context: PyTree) -> PriorState:
        """A random starting state."""
        return PriorState({}, {})

    def update(
        self, key: PRNGKeyArray, state: PriorState, context: PyTree, deviation: Float[Array, "row column"]
    ) -> PriorState:
        """A Markov move that leaves the distribution of the latent variables, given d, invariant."""
        return state

    def propose(
        self, key: PRNGKeyArray, state: PriorState, context: PyTree, information: Float[Array, "row column"]
    ) -> Proposal | None:
        """A proposal for the collapsed solver, or None if the prior has no local variables.

        `information` is the precision with which the data alone would measure each coefficient.
        """
        return None

    def propose_global(
        self, key: PRNGKeyArray, state: PriorState, context: PyTree
    ) -> tuple[PriorState, Array] | None:
        """Another whole state, such as one with another global scale, or None if the prior has none to offer.

        The second value is the log of prior over proposal density, new against old. The solver "joint" judges the
        state with the coefficients partly integrated out, which lets a scale move much further than `update` can.
        """
        return None

    def _update_given_variances(self, key: PRNGKeyArray, state: PriorState, context: PyTree) -> PriorState:
        """A move that changes no variance, and so holds whatever the likelihood."""
        return state

    def _propose_without_update(
        self, key: PRNGKeyArray, state: PriorState, context: PyTree, information: Float[Array, "row column"]
    ) -> Proposal | None:
        """`propose` for a sweep that has no `update`. With `_update_given_variances`, it must reach every state."""
        return self.propose(key, state, context, information)

    def record(self, state: PriorState, context: PyTree) -> dict[str, Array]:
        """What the posterior keeps. No other part of the model may record the same names."""
        return {}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of what `record` returns.

        A variable that is left out must be a scalar, a vector over groups, or of the coefficients' shape.
        """
        return {}

    def group_names(self, layout: Layout, rows: list[str], columns: list[str]) -> list[str]:
        """Labels for the vectors that `record` returns, given those of the rows and columns."""
        return []

    def intercept_scale(self, layout: Layout) -> Float[np.ndarray, " row"]:
        """A multiplier, by equation, of the prior standard deviations of intercepts and exogenous terms."""
        return np.ones(len(layout.mask))


def own_proposal(
    prior: Prior, key: PRNGKeyArray, state: PriorState, context: PyTree, information: Array
) -> Proposal | None:
    """What the prior proposes. A `propose` from further up than `update` states the density of another prior."""
    return prior.propose(key, state, context, information) if keeps_up(prior, "propose", "update") else None


def global_step(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """Symmetric steps for the logs of global scales, of sizes that need no tuning.

    Most are between 0.15 and 1.5. One in five is up to 100, for a scale that is too small to matter.
    """
    length_key, direction_key = random.split(key)
    kind, size = random.uniform(length_key, (2,))
    length = jnp.where(kind < 0.8, 0.15 * 10**size, 1.5 * 67**size)
    direction = random.normal(direction_key, shape)
    return length * direction / jnp.linalg.norm(direction)
