"""What the sweep asks of a solver."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

BATCH_BYTES = 2**26
"""The working memory of one batch of equations."""


class Alternative(NamedTuple):
    """Proposed prior variances, and the log of their Metropolis-Hastings ratio apart from the likelihood.

    `information` is Σ w x². It is optional, and spares the solver that sum where the proposal needed it already.

    Attributes:
        variance: The variance that each coefficient is offered in place of its current one.
        log_ratio: `Proposal.log_ratio`, from the prior.

    Example:
        >>> offer = jvar.regression.Alternative(np.full((3, 4), 0.01), log_ratio=np.zeros((3, 4)))
    """

    variance: Float[Array, "equation regressor"]
    log_ratio: Float[Array, "equation regressor"]
    information: Float[Array, "equation regressor"] | None = None


class Solver(eqx.Module):
    """Updates d in z = Xd + N(0, diag(1/weight)), where d ~ N(0, diag(variance)).

    The work is split by what it depends on, so that equations which must be drawn in turn can still be
    factorised together. Every leaf that `factorise` returns has the equations on its first axis.

    A subclass sets the class attribute `name`, and `uses_alternative` if it can change prior variances.
    Pass an instance to `fit` as `solver=`. Equations and rows of padding have weights of zero.

    The three steps, here of a built-in solver, on one equation whose coefficients are 1 and -2:

    Example:
        >>> import jax
        >>> solver = jvar.regression.Precision()
        >>> x = np.random.default_rng(0).normal(size=(200, 2))
        >>> z, weight, variance = (x @ [1, -2])[None], np.full((1, 200), 100.0), np.ones((1, 2))
        >>> with jax.enable_x64(True):
        ...     design = solver.prepare(x, equations=1)
        ...     factor = solver.factorise(jax.random.key(0), design, weight, variance, None)
        ...     new, _ = solver.update(factor, design, z, current=np.zeros((1, 2)))
        >>> np.asarray(new).round(1).tolist()
        [[1.0, -2.0]]
    """

    name: ClassVar[str]
    uses_alternative: ClassVar[bool] = False

    @abc.abstractmethod
    def prepare(self, regressors: Float[Array, "time regressor"], equations: int) -> PyTree:
        """The design: whatever depends on X alone."""

    @abc.abstractmethod
    def batch_size(self, rows: int, regressors: int) -> int:
        """The most equations to take at once."""

    @abc.abstractmethod
    def factorise(
        self,
        key: PRNGKeyArray,
        design: PyTree,
        weight: Float[Array, "equation time"],
        variance: Float[Array, "equation regressor"],
        alternative: Alternative | None,
    ) -> PyTree:
        """Whatever does not depend on z, random numbers included."""

    @abc.abstractmethod
    def update(
        self,
        factor: PyTree,
        design: PyTree,
        residual: Float[Array, "equation time"],
        current: Float[Array, "equation regressor"],
    ) -> tuple[Float[Array, "equation regressor"], Bool[Array, "equation regressor"] | None]:
        """New coefficients, and where the alternative variance was accepted. `residual` is z - X current."""
