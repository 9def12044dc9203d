"""Many small data sets drawn from a model, each with a chain of its own."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray, PyTree
from scipy import stats

from jvar.blocks.drift import SHAPE, Scales, Walks
from jvar.data.panel import Panel
from jvar.error_models.base import VolatileErrors
from jvar.error_models.common import CommonSV
from jvar.fitting.sampler import make_sampler
from jvar.model import VAR
from jvar.results.view import DrawView
from jvar.sampling.anchors import named_shifts
from jvar.sampling.binding import Options
from jvar.sampling.drift import DRIFT, DriftState
from jvar.sampling.dummy_prior import DUMMIES
from jvar.sampling.imputation import PRESAMPLE_SD
from jvar.sampling.lower_bounds import floors
from jvar.sampling.problem import ERRORS, MEAN, OBSERVATION, PRIOR, Problem
from jvar.sampling.shadow import SHADOW, Spells, find_spells
from jvar.sampling.state import State, by_name
from jvar.sampling.steady_state import STEADY_STATE
from jvar.structural.algebra import solve_rows, triangularize
from jvar.testing.prior_draws import draw_coefficient_prior, draw_errors, given_rows
from jvar.variances.base import Shocks
from jvar.variances.stochastic import SV

_PADDING = 2

Series = Float[np.ndarray, "chain date series"]


class Simulator:
    """A model bound to stand-in data, from which its priors take their scales once and for all.

    Without latent values the regressors stay those of the stand-in, so that heavy-tailed coefficients cannot overflow.
    Under a lower bound, each data set has censored cells of its own.
    Needs `sampling_context`.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        model: VAR,
        options: Options,
        series: int,
        rows: int,
        gaps: bool,
        aggregate: bool = False,
    ) -> None:
        self._rng, self._model, self._rows, self._lags = rng, model, rows, model.lags
        panel = _stand_in(rng, model, series, rows, gaps)
        panel, gaps = (_with_constraints(panel, model.lags), True) if aggregate else (panel, gaps)
        self._sampler = make_sampler(model, panel, options._replace(pad_to=len(panel.data) + _PADDING))
        self._cells = np.nonzero(panel.data.isna().to_numpy()) if gaps else None
        problem = self._sampler.problem
        if not isinstance(problem, Problem):
            raise ValueError(
                f"{type(model.prior).__name__} has a direct sampler and no blocks to test; choose another prior."
            )
        self._problem = dataclasses.replace(problem, contexts=_without_offsets(problem.contexts))
        kernel, free = self._sampler.kernel, problem.contexts[MEAN].free
        self._added = [block.name for block in options.sweep.added] if options.sweep else []
        self._free = np.ones(self._sampler.state_like.deviation.shape, bool) if free is None else free
        self._bounds = (
            floors(model.lower_bound, panel.data.columns) - problem.units.centre
        ) / problem.units.scale
        self._bounded, self._spells = np.isfinite(self._bounds), {}

        def step(key: PRNGKeyArray, state: State, series: Array, spells: Spells | None) -> State:
            return kernel.step(key, state, kernel.prepare(self._given(series, spells)))

        self._step = jax.jit(jax.vmap(step))
        self._whitening = self._over_chains(self._full_whitening)

    def draw_states(self, count: int) -> State:
        """States from the prior. Added blocks, whose states no prior governs, start as they would in a fit."""
        problem, like = self._problem, self._sampler.state_like
        prior, variance = draw_coefficient_prior(self._rng, problem.prior, problem.contexts[PRIOR], count)
        others = problem.contexts[MEAN].deterministic_variance
        variance = np.concatenate([variance, np.broadcast_to(others, (count, *others.shape))], axis=2)
        variance = variance * self._free
        errors = draw_errors(
            self._rng, problem.errors, problem.contexts[ERRORS], like.errors, count, len(problem.rows)
        )
        drawn = {"deviation": self._rng.normal(0, np.sqrt(variance)), "prior": prior, "errors": errors}
        for field, part in (("prior", problem.prior), ("errors", problem.errors)):
            drawn[field] = _in_form(drawn[field], getattr(like, field), part)
        if (dummies := problem.contexts.get(DUMMIES)) is not None:
            drawn["deviation"] = given_rows(self._rng, drawn["deviation"], variance, *dummies[:3])
        if (steady := problem.contexts.get(STEADY_STATE)) is not None:
            drawn[STEADY_STATE] = self._rng.normal(steady.mean, steady.sd, (count, *steady.mean.shape))
        if (unit := problem.contexts.get(DRIFT)) is not None:
            drawn[DRIFT] = _draw_drift(self._rng, unit > 0, np.asarray(problem.rows), count)
        zeros = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape), leaf.dtype), like)
        state = zeros._replace(**drawn)
        for block in self._sampler.kernel.owners:
            if block.name in self._added and getattr(like, block.name) is not None:
                keys = jax.random.split(jax.random.key(self._rng.integers(2**31)), count)
                own = jax.jit(jax.vmap(lambda key, one, block=block: block.init(key, one, problem)))(
                    keys, state
                )
                state = state._replace(**{block.name: _in_form(own, getattr(like, block.name), block)})
        return state

    def draw_data(self, state: State) -> tuple[State, Series]:
        """New data given the states, with the cells that are missing or censored moved into the states."""
        offset, root = self._whitening(state)
        errors = offset + np.linalg.solve(root, self._rng.standard_normal((*offset.shape, 1)))[..., 0]
        observed = self._problem.contexts[OBSERVATION]
        series = np.tile(observed.series, (len(errors), 1, 1))
        series[:, -_PADDING:] = self._rng.normal(0, 3, series[:, -_PADDING:].shape)
        if self._cells is not None:
            for row, column in zip(*self._cells, strict=True):
                if row < self._lags:
                    mean, sd = observed.gaps.mean[column], PRESAMPLE_SD * observed.gaps.sd[column]
                    series[:, row, column] = self._rng.normal(mean, sd, len(series))
        for column in np.flatnonzero(self._bounded):
            _, _, mean, sd = self._problem.contexts[SHADOW]
            first = self._rng.normal(mean[column], PRESAMPLE_SD * sd[column], (len(series), self._lags))
            series[:, : self._lags, column] = first
        for row in range(self._rows):
            series[:, self._lags + row] = self._mean(state, series, row) + errors[:, row]
        if self._cells is not None:
            hidden = series[:, *self._cells]
            spare = np.zeros((len(series), state.imputed.shape[1] - hidden.shape[1]))
            state = state._replace(imputed=np.hstack([hidden, spare]))
            series[:, *self._cells] = 0
        if (spells := self._spells_of(series)) is not None:
            state = state._replace(shadow=series[np.arange(len(series))[:, None], spells.row, spells.column])
            series = np.maximum(series, self._bounds)
        return state, series

    def sweep(self, keys: PRNGKeyArray, state: State, series: Series) -> State:
        """One sweep of each chain on its own data."""
        return jax.device_get(self._step(keys, state, series, self._spells_of(series)))

    def faulty_move(self, state: State) -> str:
        """The move in which some chain stopped being finite."""
        return self._sampler.kernel.faulty_move(int(state.fault.max()))

    def statistics(self, state: State, series: Series) -> dict[str, np.ndarray]:
        """Functions of the parameters and the data, whose distribution a right sweep leaves as it is."""
        (offset, root), problem = self._whitening(state), self._problem
        errors = (self._residual(state, series) - offset)[..., None]
        # Two roots of one precision may differ by a rotation, so the triangular one is taken.
        whitened = (triangularize(root.mT).mT @ errors)[..., 0]
        variance = self._over_chains(problem.prior_variance)(state)
        standard = state.deviation / np.sqrt(variance + 1e-300)
        found = {
            "whitened errors": whitened,
            "products of whitened errors": whitened.mT @ whitened,
            "coefficients": state.deviation,
            "absolute coefficients": np.abs(state.deviation),
            "standardised coefficients": standard,
            "norm of standardised coefficients": np.square(standard).sum(axis=(1, 2)),
            "prior variances": variance,
            "mean log prior variance": np.log(variance + 1e-300).mean(axis=(1, 2)),
        }
        if (dummies := problem.contexts.get(DUMMIES)) is not None:
            found["errors of dummy observations"] = dummies.response - state.deviation @ dummies.regressors.T
        if self._bounded.any():
            shadow = self._completed(state, series)[:, :-_PADDING, self._bounded]
            found |= {"shadows": shadow, "squared changes in shadows": np.diff(shadow, axis=1) ** 2}
        if DRIFT in problem.contexts:
            steps = np.diff(state.drift.walks.walk[:, :, : self._rows], axis=2, prepend=0.0)
            found |= {f"drift.{name}": leaf for name, leaf in by_name(state.drift.scales).items()}
            found |= {
                "sum of drift's steps": steps.sum(axis=2),
                "norm of drift's steps": (steps**2).sum(axis=2),
            }
            found["norm of whitened errors"] = np.square(whitened).sum(axis=(1, 2))
        # The local scales of coefficients that are held at zero follow no distribution.
        lagged = self._free[:, : self._lags * len(self._free)]
        local = {name: np.where(lagged, leaf, 0) for name, leaf in state.prior.local.items()}
        found |= {f"prior.{name}": leaf for name, leaf in by_name(state.prior._replace(local=local)).items()}
        if isinstance(problem.errors, VolatileErrors):
            shocks = (root @ errors)[..., 0]
            if isinstance(problem.errors, CommonSV):
                # Its root is any of Σ's, so only the length of a date's shocks has a distribution.
                shocks = np.linalg.norm(shocks, axis=2, keepdims=True)
            found |= self._of_volatile_errors(problem.errors, state.errors, shocks)
        return found | self._records(state)

    def analysed_ranks(self, state: State, series: Series) -> Float[np.ndarray, "chain 2"]:
        """The χ² ranks of the first and last errors under the covariance that analyses read from the records."""
        view = DrawView(self._model, self._sampler.panel, self._records(state), len(series))
        residual = self._residual(state, series) * self._problem.units.scale
        ranks = np.full((len(series), 2), np.nan)
        for place, at in enumerate((0, -1)):
            root = triangularize(view.root(at, outliers=True))
            # Variances that are too far apart for double precision leave a zero on the diagonal.
            sound = (np.diagonal(root, axis1=1, axis2=2) > 1e-14 * np.linalg.norm(root, axis=2)).all(axis=1)
            distance = np.square(solve_rows(root[sound], residual[sound, at, :, None])).sum(axis=(1, 2))
            ranks[sound, place] = stats.chi2.cdf(distance, view.count)
        return ranks

    def _of_volatile_errors(
        self, model: VolatileErrors, state: PyTree, shocks: np.ndarray
    ) -> dict[str, np.ndarray]:
        found = {"shocks": shocks, "norm of shocks": np.square(shocks).sum(axis=1)}
        if (prior := getattr(state, "prior", None)) is not None:
            # The local scales of elements outside a prior's mask follow no distribution.
            free = self._problem.contexts[ERRORS].free
            found |= {f"errors.prior.{name}": leaf[:, free] for name, leaf in prior.local.items()}
            found |= {f"errors.prior.{name}": leaf for name, leaf in prior.shared.items()}
        if isinstance(model.volatility, SV):
            path, phi, sigma = (state.volatility[name] for name in ("log_variance", "phi", "sigma"))
            mu = state.volatility.get("mu", 0 * phi)
            gap = path[:, : self._rows] - mu[:, None]
            steps = (gap[:, 1:] - phi[:, None] * gap[:, :-1]) / sigma[:, None]
            found |= {
                "sum of volatility's shocks": steps.sum(axis=1),
                "norm of volatility's shocks": (steps**2).sum(axis=1),
            }
        return found

    def _records(self, state: State) -> dict[str, np.ndarray]:
        """What the model's parts record, without the padding."""
        kernel = self._sampler.kernel
        parts = dataclasses.replace(
            kernel,
            owners=tuple(one for one in kernel.owners if one.name not in (*self._added, SHADOW, DRIFT)),
        )
        records = self._over_chains(lambda one: parts.record(one, self._problem))(state)
        like = self._sampler.schema.like
        return {name: values[(..., *map(slice, like[name].shape))] for name, values in records.items()}

    def _full_whitening(self, state: State) -> tuple[Array, Array]:
        """On the fitted rows, the offset and the matrices that turn the errors less it into standard normals."""
        offset, rotation, weight = self._problem.whitening(state)
        root = jax.numpy.sqrt(weight)[:, :, None] * (
            np.eye(weight.shape[1]) if rotation is None else rotation
        )
        return jax.numpy.broadcast_to(offset, weight.shape)[: self._rows], root[: self._rows]

    def _mean(self, state: State, series: Series, row: int) -> Float[np.ndarray, "chain series"]:
        context, count = self._problem.contexts[MEAN], series.shape[2]
        regressors = np.tile(context.regressors[row], (len(series), 1))
        if self._cells is not None or self._bounded.any():
            regressors[:, : self._lags * count] = series[:, row : row + self._lags][:, ::-1].reshape(
                len(series), -1
            )
        level = 0.0
        if (steady := self._problem.contexts.get(STEADY_STATE)) is not None:
            path = steady.terms[row : row + self._lags + 1][::-1] @ state.steady_state
            level = path[:, 0]
            regressors[:, : self._lags * count] -= path[:, 1:].reshape(len(series), -1)
        deviation = state.deviation
        if (unit := self._problem.contexts.get(DRIFT)) is not None:
            deviation = (
                deviation
                + unit * np.exp(state.drift.scales.log_square / 2) * state.drift.walks.walk[:, :, row]
            )
        explained = np.einsum("nik,nk->ni", deviation, regressors)
        return level + explained + (context.own_mean * regressors[:, :count] if self._lags else 0.0)

    def _residual(self, state: State, series: Series) -> Float[np.ndarray, "chain time series"]:
        series = self._completed(state, series)
        return np.stack(
            [series[:, self._lags + t] - self._mean(state, series, t) for t in range(self._rows)], axis=1
        )

    def _completed(self, state: State, series: Series) -> Series:
        """The data with the states' latent values."""
        spells, series = self._spells_of(series), series.copy()
        if self._cells is not None:
            series[:, *self._cells] = state.imputed[:, : len(self._cells[0])]
        if spells is not None:
            series[np.arange(len(series))[:, None], spells.row, spells.column] = state.shadow
        return series

    def _spells_of(self, series: Series) -> Spells | None:
        """Each chain's censored cells, with room for as many as there can be."""
        if not self._bounded.any():
            return None
        censored = series[:, :-_PADDING] <= self._bounds
        if self._cells is not None:
            censored[:, *self._cells] = False
        cells = int(censored.shape[1] * self._bounded.sum())
        room = cells, (2 * cells + 4) * min(self._bounded.sum(), 2), series.shape[1] - 1
        for one in censored:
            if one.tobytes() not in self._spells:
                self._spells[one.tobytes()] = find_spells(one, self._problem.units.scale).padded(*room)
        return Spells(*map(np.stack, zip(*(self._spells[one.tobytes()] for one in censored), strict=True)))

    def _given(self, series: Array, spells: Spells | None) -> Problem:
        contexts = self._problem.contexts
        if spells is not None:
            contexts = contexts | {SHADOW: contexts[SHADOW]._replace(spells=spells)}
        return dataclasses.replace(
            self._problem, contexts=contexts | {OBSERVATION: contexts[OBSERVATION]._replace(series=series)}
        )

    @staticmethod
    def _over_chains(function: Callable[[State], PyTree]) -> Callable[[State], PyTree]:
        compiled = jax.jit(jax.vmap(function))
        return lambda state: jax.device_get(compiled(state))


def _draw_drift(rng: np.random.Generator, free: np.ndarray, rows: np.ndarray, count: int) -> DriftState:
    """States of the drift from its prior. What a sweep makes the walks from is left at zero."""
    overall = rng.gamma(SHAPE, 1 / SHAPE, (count, len(free)))
    local = overall[..., None] * rng.gamma(SHAPE, 1 / SHAPE, (count, *free.shape))
    square = local * rng.chisquare(1, local.shape)
    walk = np.cumsum(rng.standard_normal((*overall.shape, len(rows), free.shape[1])) * rows[:, None], axis=2)
    scales = Scales(np.log(square) * free, np.log(local) * free, np.log(overall))  # pyright: ignore[reportArgumentType]
    return DriftState(scales, Walks(walk, np.zeros(walk.shape[:3]), np.zeros(overall.shape)))  # pyright: ignore[reportArgumentType]


def _stand_in(rng: np.random.Generator, model: VAR, series: int, rows: int, gaps: bool) -> Panel:
    """White noise. Under `standardize` its series differ in scale, so that a part which forgets the units fails."""
    named = list(model.prior_mean) if isinstance(model.prior_mean, Mapping) else []
    named += [*(model.steady_state or {}), *(model.lower_bound or {})]
    named += [name for one in ((model.dummies and model.dummies.long_run) or {}).values() for name in one]
    named += [name for equation, out in (model.zeros or {}).items() for name in (equation, *out)]
    names = list(dict.fromkeys([*named, *(f"y{number + 1}" for number in range(series))]))[
        : max(series, len(set(named)))
    ]
    scale = np.resize([1.0, 0.2, 5.0] if model.standardize else [1.0, 0.7, 1.3], len(names))
    values = rng.standard_normal((model.lags + rows, len(names))) * scale
    for name, bound in (model.lower_bound or {}).items():
        # The first two rows are censored, and the others are not.
        own = values[:, names.index(name)]
        own[:] = bound + np.abs(own) * np.where(np.arange(len(own)) < 2, -1, 1)
    if gaps:
        # A cell of the first rows, a run within one series, two on one date, and a ragged edge.
        places = np.array([-1, 1, 2, 2, rows - 1, rows - 1]) + model.lags
        values[places, np.array([0, 1, 1, 2, 0, 2]) % len(names)] = np.nan
    dates = pd.period_range("2000Q1", periods=len(values), freq="Q").shift(-model.lags)
    shifts = named_shifts(model.steady_state)
    exog = pd.DataFrame(rng.standard_normal((len(dates), len(shifts))), dates, pd.Index(shifts))
    return Panel(pd.DataFrame(values, dates, pd.Index(names)), exog=exog if shifts else None)


def _with_constraints(panel: Panel, lags: int) -> Panel:
    """The panel in differences, with a hole in its second series, and its first published as means of whole years.

    A chain's latent values keep the sums that they were drawn with, so each data set has published values of its own.
    """
    data, (slow, holed, *_) = panel.data.copy(), panel.data.columns
    levels = data.fillna(0).cumsum().reindex(data.index.insert(0, data.index[0] - 1), fill_value=0.0)
    published = pd.DataFrame(levels[[slow]].rolling(4).mean())
    published.loc[~levels.index.astype(str).str.endswith("4")] = np.nan
    data[slow] = levels[slow] = np.nan
    data.iloc[[lags, lags + 1], 1] = levels.iloc[lags + 1, 1] = np.nan
    levels.iloc[1:, 2:] = data.iloc[:, 2:]
    transforms = dict.fromkeys(data.columns, "level") | {slow: "diff", holed: "diff"}
    return Panel(data, levels, transforms, panel.exog, {slow: "mean"}, published)


def _without_offsets(contexts: dict[str, PyTree]) -> dict[str, PyTree]:
    """The offset that guards real data against exact zeros is no part of the model that draws these."""

    def exact(part: Any) -> Any:
        return part._replace(offset=np.full_like(part.offset, 1e-300)) if isinstance(part, Shocks) else part

    return jax.tree.map(exact, contexts, is_leaf=lambda part: isinstance(part, Shocks))


def _in_form(states: PyTree, like: PyTree, part: object) -> PyTree:
    """Stacked states with the types of `like`, if they have its structure and shapes."""
    found = {name: np.shape(leaf)[1:] for name, leaf in by_name(states).items()}
    wanted = {name: leaf.shape for name, leaf in by_name(like).items()}
    if found != wanted or jax.tree.structure(states) != jax.tree.structure(like):
        raise ValueError(
            f"The states drawn from the prior of {type(part).__name__} must be like those of its `init`, with the "
            f"same containers and the shapes {wanted}, but have {found}; correct draw_prior."
        )
    return jax.tree.map(lambda leaf, one: np.asarray(leaf, one.dtype), states, like)
