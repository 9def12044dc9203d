"""The sampler of the conjugate Minnesota prior: the hyperparameters with B and Σ integrated out, then B and Σ."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, PRNGKeyArray, PyTree

from jvar.change import Change
from jvar.conjugate.evidence import log_evidence
from jvar.conjugate.hyperparameters import Hyper, find_hyperparameters, log_density
from jvar.conjugate.pandemic import SCALES
from jvar.conjugate.posterior import Posterior, condition, draw_posterior
from jvar.conjugate.regression import SHRINKAGE, Regression, Stated, set_up_regression
from jvar.data.dates import label, listing
from jvar.sampling.binding import Binding, Inputs, Options
from jvar.sampling.block import Block
from jvar.sampling.choice import SOLVERS
from jvar.sampling.coefficients import carry_deviation
from jvar.sampling.kernel import Kernel
from jvar.sampling.problem import MEAN
from jvar.sampling.state import State
from jvar.sampling.sweep import Sweep
from jvar.settings import SettingError, require_choice
from jvar.variances.base import Record

SOLVER = "conjugate"

_DIMS = {"long_run": ("combination",), "scales": ("series",), "pandemic_scale": ("pandemic_date",)}

# Coordinates are roughly standard normal, so NUTS needs no tuning. Random steps keep it moving where they are not.
_STEP_SIZES, _MOST_DOUBLINGS = (0.3, 1.2), 5


class ConjugateProblem(eqx.Module):
    """The kernel's argument."""

    regression: Regression
    hyper: Hyper
    precomputed: dict[str, PyTree]

    @property
    def rows(self) -> np.ndarray:
        """1 for each fitted row."""
        return np.ones(int(self.regression.rows))

    def vector(self, state: State) -> Array:
        """The hyperparameters."""
        return jnp.dot(self.hyper.spread, state.position) + self.hyper.centre


def bind_conjugate(inputs: Inputs, options: Options, stated: Stated) -> Binding:
    """The sampler, with the learned hyperparameters found. Needs double precision."""
    require_usable(inputs, options)
    regression = set_up_regression(inputs, stated, options.pad_to)
    hyper = find_hyperparameters(stated, regression)
    independent = not hyper.spread.size
    position = Hyperparameters(recorded_names(stated))
    coefficients = Coefficients(independent, options.keep_local)
    kernel = Kernel(
        fields=("deviation", "covariance", "position", "fault"),
        owners=(position, coefficients, Covariance()),
        moves=(coefficients,) if independent else (position, coefficients),
        independent=independent,
    )
    problem = ConjugateProblem(regression, hyper, {})
    return Binding(kernel, problem, SOLVER, labels(inputs, stated), lambda: log_evidence(hyper, regression))


def recorded_names(stated: Stated) -> tuple[str, ...]:
    """The hyperparameters that the posterior holds."""
    return (
        *stated.shrinkage,
        *["long_run"] * bool(stated.long_run),
        *["scales"] * (stated.scales == "learn"),
        *["pandemic_scale", "pandemic_decay"] * (stated.pandemic is not None),
    )


def labels(inputs: Inputs, stated: Stated) -> dict[str, list[str]]:
    """The labels along the dimensions of Σ and of the hyperparameters."""
    own = {"combination": list(stated.long_run or ()), "pandemic_date": list(SCALES)}
    return inputs.errors.coords(inputs.standardised[0], inputs.series_names) | own


def require_usable(inputs: Inputs, options: Options) -> None:
    """Refuse gaps in the data, and the options of other samplers."""
    # There is one solver, which gives the same posterior as any other would.
    require_choice("solver", options.solver, (*SOLVERS, SOLVER))
    if options.single_precision:
        raise SettingError(
            "single_precision", "ConjugateMinnesota needs double precision; leave out single_precision."
        )
    if options.sweep not in (None, Sweep()):
        raise SettingError(
            "sweep",
            "ConjugateMinnesota draws everything at once; leave out sweep, or take Minnesota() as the prior.",
        )
    data = inputs.panel.data
    if slow := list(inputs.panel.aggregate or ()):
        raise ValueError(
            f"ConjugateMinnesota needs complete data, and the rows of {listing(slow)} are never seen. Take "
            "Minnesota() as the prior, which draws them."
        )
    if cells := [
        f"{data.columns[j]} at {label(data.index[i])}" for i, j in np.argwhere(np.isnan(inputs.values))
    ]:
        raise ValueError(
            f"ConjugateMinnesota needs complete data, and these are missing: {listing(cells, 4)}. Choose a "
            "window without gaps, or take Minnesota() as the prior, which draws the missing values."
        )


class Hyperparameters(Block):
    """Owns `position`, as in `log_density`. Under `vmap` chains take turns, as `distributions.dense` explains."""

    name = "hyperparameters"

    recorded: tuple[str, ...]

    def init(self, key: PRNGKeyArray, state: State, problem: Any) -> Array:
        return jax.random.uniform(key, problem.hyper.spread.shape[1:], minval=-2, maxval=2)

    def update(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        return state._replace(position=sequential_vmap(_update_position)(key, state.position, problem))

    def record(self, state: State, problem: Any) -> Record:
        regression, vector = problem.regression, problem.vector(state)
        priors, count = regression.hyperpriors, len(SHRINKAGE)
        shrinkage = jnp.exp(priors.split(vector).shrinkage)
        values = dict(zip(SHRINKAGE, shrinkage[:count], strict=True)) | {"long_run": shrinkage[count:]}
        if priors.sizes.scales:
            values["scales"] = (
                priors.variance * jnp.exp(priors.log_scale_ratio(vector)) * regression.units.scale**2
            )
        if priors.sizes.pandemic:
            values["pandemic_scale"], values["pandemic_decay"] = priors.scaling(vector)
        return {name: values[name] for name in self.recorded}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {name: _DIMS.get(name, ()) for name in self.recorded}

    def carry_over(self, own: np.ndarray, change: Change, problem: Any) -> np.ndarray:
        return own

    @property
    def _field(self) -> str:
        return "position"


class Coefficients(Block):
    """Owns `deviation`, and draws it exactly, together with `covariance`."""

    name = MEAN

    independent: bool
    keep_local: bool

    def init(self, key: PRNGKeyArray, state: State, problem: Any) -> Array:
        return jnp.zeros((len(problem.regression.scale), len(problem.regression.sd)))

    def precompute(self, problem: Any) -> Posterior | None:
        return condition(jnp.asarray(problem.hyper.centre), problem.regression) if self.independent else None

    def update(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        def draw(key: PRNGKeyArray, state: State, problem: ConjugateProblem) -> tuple[Array, Array]:
            posterior = problem.precomputed[MEAN] or condition(problem.vector(state), problem.regression)
            return draw_posterior(key, posterior)

        deviation, covariance = sequential_vmap(draw)(key, state, problem)
        return state._replace(deviation=deviation, covariance=covariance)

    def record(self, state: State, problem: Any) -> Record:
        regression, units = problem.regression, problem.regression.units
        coef = state.deviation + jnp.eye(*state.deviation.shape) * regression.own_mean[:, None]
        record = {"coef": units.restore_coefficients(coef)}
        if self.keep_local:
            sd = regression.prior_at(problem.vector(state))[0]
            variance = jnp.square(sd[: len(sd) - len(units.deterministic_scale)])
            record["prior_variance"] = jnp.outer(jnp.diagonal(state.covariance), variance)
        return record

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"coef": ("equation", "regressor"), "prior_variance": ("equation", "lagged")}

    def carry_over(self, own: np.ndarray, change: Change, problem: Any) -> np.ndarray:
        return carry_deviation(own, change, problem.regression.own_mean)

    @property
    def _field(self) -> str:
        return "deviation"


class Covariance(Block):
    """Owns `covariance`, which moves with the coefficients."""

    name = "covariance"

    def init(self, key: PRNGKeyArray, state: State, problem: Any) -> Array:
        regression = problem.regression
        return jnp.diag(regression.scale / (regression.freedom - len(regression.scale) - 1))

    def update(self, key: PRNGKeyArray, state: State, problem: Any) -> State:
        return state

    def record(self, state: State, problem: Any) -> Record:
        scale = problem.regression.units.scale
        return {"covariance": state.covariance * scale[:, None] * scale}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"covariance": ("row", "column")}

    def carry_over(self, own: np.ndarray, change: Change, problem: Any) -> np.ndarray:
        return own * np.outer(change.scale, change.scale)


def _update_position(key: PRNGKeyArray, position: Array, problem: ConjugateProblem) -> Array:
    # BlackJAX makes arrays as it is imported, which must not become part of the trace that is under way.
    with jax.ensure_compile_time_eval():
        from blackjax.mcmc import nuts

    size_key, move_key = jax.random.split(key)
    # In more dimensions, the errors of a step add up.
    shorter = min(3 / len(position), 1) ** 0.25
    algorithm = nuts.as_top_level_api(
        lambda position: log_density(position, problem.hyper, problem.regression),
        shorter * jax.random.uniform(size_key, minval=_STEP_SIZES[0], maxval=_STEP_SIZES[1]),  # pyright: ignore[reportArgumentType]
        jnp.ones_like(position),
        max_num_doublings=_MOST_DOUBLINGS,
    )
    return algorithm.step(move_key, algorithm.init(position))[0].position  # pyright: ignore
