"""What the blocks of a sweep are given: the data, and the model's parts."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jvar.error_models.base import ErrorModel, Whitening
from jvar.priors.base import Prior
from jvar.sampling.block import Block
from jvar.sampling.state import State
from jvar.sampling.units import Units
from jvar.variances.base import Draws

ERRORS, PRIOR, OBSERVATION, MEAN, JOINT = (
    "error model",
    "prior",
    "missing values",
    "coefficients",
    "all equations",
)
"""The names of the model's blocks."""


class Observation(Block):
    """The link from the VAR's series, of which some values may be latent, to the data."""

    name = OBSERVATION

    @abc.abstractmethod
    def series(self, state: State, problem: "Problem") -> Float[Array, "date series"]:
        """The series, with the state's latent values."""

    @abc.abstractmethod
    def has_latent(self, problem: "Problem") -> bool:
        """Whether `series` changes from sweep to sweep."""

    @abc.abstractmethod
    def complete(
        self, draws: Draws, data: Float[np.ndarray, "date series"]
    ) -> Float[np.ndarray, "#draw date series"]:
        """For analyses: each draw's series, in the data's units. The first axis has length 1 if all agree."""


class MeanEquation(Block):
    """The mean of the series at each date, given their past."""

    name = MEAN

    @abc.abstractmethod
    def regression(
        self, state: State, problem: "Problem"
    ) -> tuple[Float[Array, "time regressor"], Float[Array, "time series"]]:
        """The regressors, and the series less what the prior mean of the coefficients explains."""

    @abc.abstractmethod
    def residual(self, state: State, problem: "Problem") -> Float[Array, "time series"]:
        """The series less their mean."""

    @abc.abstractmethod
    def coefficients(self, state: State, problem: "Problem") -> Float[Array, "equation regressor"]:
        """B, with its prior mean added."""

    def _dated_coefficients(
        self, state: State, problem: "Problem"
    ) -> Float[Array, "*time equation regressor"]:
        """B, with a first axis for the fitted rows if it changes over them."""
        return self.coefficients(state, problem)


class Problem(eqx.Module):
    """A model bound to data, as a block sees it. Everything is in the sampler's units.

    `state.deviation` is B less its prior mean, which is held apart because a deviation of 1e-18 would be lost
    beside a mean of 1. So the model is `response` = `regressors` @ `state.deviation`.T + `residual`.

    Attributes:
        rows: 1 on the rows being fitted, and 0 on any padding after them.
        units: Its `centre` and `scale` lead back to the data: data = centre + scale × the sampler's value.
        contexts, precomputed: What each block's `prepare` and `precompute` returned, by the block's name.
        prior, errors: The model's. Their contexts are `contexts["prior"]` and `contexts["error model"]`.
    """

    rows: Float[Array, " time"]
    units: Units
    contexts: dict[str, PyTree]
    precomputed: dict[str, PyTree]
    prior: Prior = eqx.field(static=True)
    errors: ErrorModel = eqx.field(static=True)
    _mean: MeanEquation = eqx.field(static=True)
    _observation: Observation = eqx.field(static=True)

    def series(self, state: State) -> Float[Array, "date series"]:
        """All rows of the series, the first p included, with the current values in the gaps."""
        return self._observation.series(state, self)

    def regressors(self, state: State) -> Float[Array, "time regressor"]:
        """The lags, any exogenous series, and the constant."""
        return self._mean.regression(state, self)[0]

    def response(self, state: State) -> Float[Array, "time series"]:
        """The series on the fitted rows, less what the prior mean of B explains."""
        return self._mean.regression(state, self)[1]

    def residual(self, state: State) -> Float[Array, "time series"]:
        """The errors ε."""
        return self._mean.residual(state, self)

    def coefficients(self, state: State) -> Float[Array, "equation regressor"]:
        """B, with its prior mean added."""
        return self._mean.coefficients(state, self)

    def prior_variance(self, state: State) -> Float[Array, "equation regressor"]:
        """The variance of each element of `state.deviation`, given the prior's state."""
        lagged = self.prior.variance(state.prior, self.contexts[PRIOR])
        context = self.contexts[MEAN]
        return context.restrict(jnp.hstack([lagged, context.deterministic_variance]))

    def whitening(self, state: State) -> Whitening:
        """The distribution of the errors, given the error model's state."""
        return self.errors.whitening(state.errors, jnp.asarray(self.rows))
