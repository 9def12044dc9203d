"""Factor stochastic volatility."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar import blocks
from jvar.blocks.factors import update_constant_factor_scale
from jvar.blocks.shearing import shear_factors, shift_factors
from jvar.change import Change
from jvar.distributions import random
from jvar.distributions.dense import cholesky, solve_each_row
from jvar.error_models.alignment import match
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.error_models.components import likeliest_loadings, principal_components, scatter_about
from jvar.error_models.floor import add_floor, floored, part_above_floor, update_above_floor
from jvar.priors.base import Layout, Prior, PriorState, own_proposal
from jvar.priors.normal_gamma import NormalGamma
from jvar.settings import ADDED, SettingError, require_choice, require_count, require_number, setting
from jvar.variances.base import DrawRandom, Draws, Record, Shocks, Volatility
from jvar.variances.stochastic import SV

# So many series pin the factors. With fewer, the sampler is spared the start and the moves that allow for that.
_MANY_SERIES = 10

# Without some floor, the likelihood peaks where a factor is one series.
_START_FLOOR = 0.02


class _Context(NamedTuple):
    shocks: Shocks
    free: Bool[np.ndarray, "series factor"]
    prior: PyTree
    start: Float[np.ndarray, "series factor"] | None = None


class _State(NamedTuple):
    loadings: Float[Array, "series factor"]
    factors: Float[Array, "time factor"]
    prior: PriorState | None
    volatility: Record


class _FlooredState(NamedTuple):
    """`whitening` gets no context, so the state of a model with a floor holds that constant."""

    loadings: Float[Array, "series factor"]
    factors: Float[Array, "time factor"]
    prior: PriorState | None
    volatility: Record
    floor: Float[Array, " shock"]


class FactorSV(VolatileErrors):
    """εₜ = Λfₜ + uₜ, so that Σₜ = Λ diag(exp gₜ) Λᵀ + diag(exp hₜ) (Kastner and Huber 2020).

    The shocks are the series' own, and then the factors, whose log variances g have mean zero.

    Args:
        factors: The number of factors. Zero leaves the series' errors independent.
        volatility: The variances of all the shocks.
        loadings: The prior of Λ. The default is the row-wise normal-gamma prior; `groups="regressor"`
            makes it column-wise, and `Normal(sd=1)` is the plain one.
        triangular: Fix the loadings above the diagonal at zero.
        floor: The least share of each series' AR(4) residual variance s² that stays its own. Its own variance is
            then `floor` × s² + exp hₜ, and `floor` × s² is recorded as `floor`. In a large panel, 0.02 keeps series
            that nearly repeat each other from capturing the factors, which lets the chains converge.

    Example:
        >>> model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV(factors=4, floor=0.02))
    """

    factors: int = 1
    volatility: Volatility = SV()
    loadings: Prior = eqx.field(default=NormalGamma(a=0.1, b=1.0, c=1.0, groups="equation"), kw_only=True)
    triangular: bool = eqx.field(default=False, kw_only=True)
    floor: float = eqx.field(default=0.0, kw_only=True, metadata=ADDED)

    def __check_init__(self) -> None:
        if self.floor != 0:
            require_number("floor", self.floor, below=1, subject="floor, unless it is 0,")
        require_count("factors", self.factors, minimum=0)
        require_choice("triangular", self.triangular, (True, False))
        if not isinstance(self.loadings, Prior) or self.loadings.holds_fixed:
            raise SettingError(
                "loadings",
                f"loadings must be a prior such as NormalGamma() or Normal(sd=1), not {self.loadings!r}.",
            )

    def prepare(self, sample: Sample) -> _Context:
        count = sample.series.shape[1]
        if self.factors > count:
            raise SettingError(
                "factors",
                f"{setting('factors', self.factors)} is more than the {count} series; use at most {count}.",
            )
        free = np.tri(count, self.factors, dtype=bool) | (not self.triangular)
        layout = Layout(free, np.ones(self.factors, int), np.arange(self.factors), sample.series)
        if not self.factors:
            return _Context(sample.shocks(), free, None)
        start = None
        if self.floor or count >= _MANY_SERIES:
            start = likeliest_loadings(sample.series, self.factors, self.floor or _START_FLOOR)
        return _Context(sample.shocks(self.factors), free, self.loadings.prepare(layout), start)

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> PyTree:
        loadings_key, prior_key, volatility_key = random.split(key, 3)
        loadings, factors = jnp.zeros(context.free.shape), jnp.zeros((len(rows), self.factors))
        if context.start is not None:
            loadings, factors = scatter_about(loadings_key, context.start, residual, rows)
        elif self.factors:
            loadings, factors = principal_components(loadings_key, residual, rows, self.factors)
        loadings *= context.free
        shocks = jnp.hstack([residual - factors @ loadings.T, factors])
        prior = self.loadings.init(prior_key, context.prior) if self.factors else None
        state = _State(
            loadings, factors, prior, self.volatility.init(volatility_key, context.shocks, rows, shocks)
        )
        return _FlooredState(*state, self._floor(context)) if self.floor else state

    def update(
        self, key: PRNGKeyArray, state: PyTree, context: _Context, rows: Array, residual: Array
    ) -> PyTree:
        common_key, volatility_key = random.split(key)
        if self.floor:
            # A state that was carried over holds the floor of the earlier data.
            state = state._replace(floor=self._floor(context))
        if state.prior is not None:
            state = self._update_common(common_key, state, state.prior, context, rows, residual)
        given = state.volatility, context.shocks, rows, _shocks(state, residual)
        if self.floor:
            return state._replace(
                volatility=update_above_floor(volatility_key, self.volatility, *given, state.floor)
            )
        return state._replace(volatility=self.volatility.update(volatility_key, *given))

    def _update_further(
        self, key: PRNGKeyArray, state: PyTree, context: _Context, rows: Array, residual: Array
    ) -> PyTree:
        if self.floor:
            # `update` has made this move.
            return state
        given = state.volatility, context.shocks, rows, _shocks(state, residual)
        return state._replace(volatility=self.volatility._update_by_gradient(key, *given, None))

    def _floor(self, context: _Context) -> Float[Array, " shock"]:
        return jnp.where(context.shocks.free_level, self.floor * context.shocks.start, 0.0)

    def _weights(self, state: PyTree, rows: Array) -> list[Array]:
        """The precisions of the series' own shocks, and of the factors."""
        weight = self.volatility.weight(state.volatility, rows)
        return jnp.split(
            floored(weight, state.floor) if self.floor else weight, [len(state.loadings)], axis=1
        )

    @property
    def _correlated(self) -> bool:
        return self.factors > 0

    def _marginal(self, state: PyTree, rows: Array) -> tuple[Array | float, Array]:
        """Σₜ⁻¹ = W - WΛ(ΛᵀWΛ + G⁻¹)⁻¹ΛᵀW, by Woodbury's identity."""
        own, common = self._weights(state, rows)
        precision = own[:, :, None] * jnp.eye(own.shape[1])
        if not self.factors:
            return 0.0, precision
        weighted = own[:, :, None] * state.loadings
        root = cholesky(
            weighted.mT @ state.loadings + jnp.where(common > 0, common, 1.0)[:, None] * jnp.eye(self.factors)
        )
        return 0.0, precision - weighted @ solve_each_row(root, weighted).mT

    def _redraw(self, key: PRNGKeyArray, state: PyTree, rows: Array, residual: Array) -> PyTree:
        if not self.factors:
            return state
        own, common = self._weights(state, rows)
        variance = jnp.where(common > 0, 1 / common, 0.0)
        return state._replace(factors=blocks.draw_factors(key, residual, state.loadings, own, variance))

    def _shift(
        self, key: PRNGKeyArray, state: PyTree, rows: Array, regression: tuple[Array, Array, Array, Array]
    ) -> tuple[Array, PyTree]:
        if not self.factors or len(state.loadings) < _MANY_SERIES:
            return regression[0], state
        own, common = self._weights(state, rows)
        coef, factors = shift_factors(key, *regression, state.loadings, state.factors, (own, common))
        return coef, state._replace(factors=factors)

    def _update_common(
        self,
        key: PRNGKeyArray,
        state: PyTree,
        prior: PriorState,
        context: _Context,
        rows: Array,
        residual: Array,
    ) -> PyTree:
        factor_key, prior_key, loadings_key, scale_key = random.split(key, 4)
        factors, (own, common) = (
            self._redraw(factor_key, state, rows, residual).factors,
            self._weights(state, rows),
        )
        prior = self.loadings.update(prior_key, prior, context.prior, state.loadings)
        variance = jnp.where(context.free, self.loadings.variance(prior, context.prior), 0.0)
        loadings = blocks.draw_loadings(loadings_key, residual, factors, own, variance)
        if self.factors > 1 and len(loadings) >= _MANY_SERIES:
            state = state._replace(loadings=loadings, factors=factors, prior=prior)
            loadings, factors, prior = self._shear(random.split(key, 5)[4], state, context, rows, residual)
            variance = jnp.where(context.free, self.loadings.variance(prior, context.prior), 0.0)

        volatility = dict(state.volatility)
        if (shift_prior := self.volatility.shift_prior(volatility, rows)) is None:
            energy = jnp.sum(common * jnp.square(factors), axis=0)
            shift = update_constant_factor_scale(scale_key, loadings, variance, energy, rows)
        else:
            curvature, slope = (part[-self.factors :] for part in shift_prior)
            shift = blocks.update_factor_scale(scale_key, loadings, variance, curvature, slope)
            volatility["log_variance"] -= jnp.concatenate([jnp.zeros(len(loadings)), shift])
        loadings, factors = loadings * jnp.exp(shift / 2), factors * jnp.exp(-shift / 2)
        return state._replace(loadings=loadings, factors=factors, prior=prior, volatility=volatility)

    def _shear(
        self, key: PRNGKeyArray, state: PyTree, context: _Context, rows: Array, residual: Array
    ) -> tuple[Array, Array, PriorState]:
        proposal_key, move_key = random.split(key)
        prior, (own, common) = state.prior, self._weights(state, rows)
        # The proposal must not depend on the factors, which move.
        information = own.T @ jnp.where(common > 0, 1 / common, 0.0)
        proposal = own_proposal(self.loadings, proposal_key, prior, context.prior, information)
        local, log_ratio = proposal or (prior.local, jnp.zeros(context.free.shape))
        kept, offered = (
            jnp.where(context.free, self.loadings.variance(one, context.prior), 0.0)
            for one in (prior, prior._replace(local=local))
        )
        loadings, factors, accepted = shear_factors(
            move_key, residual, state.loadings, state.factors, (own, common), kept, (offered, log_ratio)
        )
        local = {
            name: jnp.where(accepted & context.free, local[name], old) for name, old in prior.local.items()
        }
        return loadings, factors, prior._replace(local=local)

    def carry_over(self, state: PyTree, change: Change) -> _State | None:
        log_scale = np.pad(2 * np.log(change.scale), (0, self.factors))
        if (volatility := self.volatility.carry_over(state.volatility, change, log_scale)) is None:
            return None
        loadings, factors = change.scale[:, None] * state.loadings, change.follow(state.factors)
        return state._replace(loadings=loadings, factors=factors, volatility=volatility)

    def whitening(self, state: PyTree, rows: Array) -> Whitening:
        return Whitening(state.factors @ state.loadings.T, None, self._weights(state, rows)[0])

    def record(self, state: PyTree, context: _Context, unit: Array) -> Record:
        log_unit = jnp.concatenate([2 * jnp.log(unit), jnp.zeros(self.factors)])
        record = self.volatility.record(state.volatility, log_unit)
        if self.factors:
            record = record | {"loadings": unit[:, None] * state.loadings, "factors": state.factors}
        return record | {"floor": unit**2 * state.floor[: len(unit)]} if self.floor else record

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        common = {"loadings": ("series", "factor"), "factors": ("time", "factor")} if self.factors else {}
        return self._beside_volatility(common | ({"floor": ("series",)} if self.floor else {}))

    def log_variance(self, draws: Draws) -> np.ndarray:
        path = self.volatility.log_variance(draws)
        return add_floor(path, draws["floor"]) if self.floor else path

    def log_multiplier(self, draws: Draws) -> np.ndarray | None:
        multiplier = self.volatility.log_multiplier(draws)
        if multiplier is None or not self.floor:
            return multiplier
        # An outlier multiplies exp h, and not the floor.
        path = self.volatility.log_variance(draws)
        path = path if path.ndim == 3 else path[:, None]
        return add_floor(path + multiplier, draws["floor"]) - add_floor(path, draws["floor"])

    def simulate_log_variance(
        self, rng: DrawRandom, draws: Draws, last: np.ndarray, horizon: int
    ) -> np.ndarray:
        if not self.floor:
            return self.volatility.simulate(rng, draws, last, horizon)
        path = self.volatility.log_variance(draws)
        last = np.array(path[:, -1] if path.ndim == 3 else path)
        return add_floor(self.volatility.simulate(rng, draws, last, horizon), draws["floor"])

    def extend_rows(self, rng: DrawRandom, draws: Draws, count: int) -> dict[str, np.ndarray]:
        # `update_rows` sets the factors before anything reads them.
        factors = {"factors": np.zeros((len(draws["factors"]), count, self.factors))} if self.factors else {}
        return self.volatility.extend_rows(rng, draws, count) | factors

    def update_rows(
        self, rng: DrawRandom, draws: Draws, shocks: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        moved, offset = {}, np.pad(offset * (not self.floor), (0, self.factors))
        if self.factors:
            moved["factors"] = np.concatenate([draws["factors"][:, :1], shocks[..., -self.factors :]], axis=1)
        if self.floor and self._volatility_changes:
            shocks = part_above_floor(rng, self.volatility, draws, shocks)
        return moved | super().update_rows(rng, draws, shocks, offset)

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        factors = [f"factor {number + 1}" for number in range(self.factors)]
        if clash := sorted(set(factors) & set(series)):
            raise ValueError(
                f"The series name {clash[0]!r} is also the name of a factor's shock; rename the series."
            )
        return {"shock": series + factors, "factor": factors}

    def impact(self, draws: Draws) -> np.ndarray:
        count, *_, shocks = self.log_variance(draws).shape
        impact = np.tile(np.eye(shocks - self.factors, shocks), (count, 1, 1))
        if self.factors:
            impact[:, :, -self.factors :] = draws["loadings"]
        return impact

    @property
    def factor_count(self) -> int:
        return self.factors

    @property
    def identifies_factors(self) -> bool:
        # Any rotation of several factors with constant variances fits equally well.
        return self.factors == 1 or self.triangular or self._volatility_changes

    def factor_values(self, draws: Draws) -> np.ndarray:
        return draws["factors"] if self.factors else super().factor_values(draws)

    def align(self, draws: Draws, reference: Draws | None) -> dict[str, np.ndarray]:
        if not self.factors:
            return dict(draws)
        count, series, _ = draws["loadings"].shape
        # Loadings are compared as correlations with the factors, so that no units decide the match.
        vectors = self._correlations(draws)
        order = np.tile(np.arange(self.factors), (count, 1))
        if reference is None:
            order = (
                order if self.triangular else np.argsort(-np.sum(vectors**2, axis=2), axis=1, kind="stable")
            )
            sign = np.where(np.take_along_axis(np.sum(vectors**3, axis=2), order, axis=1) < 0, -1.0, 1.0)
        elif self.triangular:
            sign = np.where(np.sum(vectors * self._correlations(reference)[0], axis=2) < 0, -1.0, 1.0)
        else:
            order, sign = match(vectors, self._correlations(reference)[0])
        aligned = self._reorder_shocks(
            draws, np.hstack([np.tile(np.arange(series), (count, 1)), series + order])
        )
        for name in ("loadings", "factors"):
            aligned[name] = np.take_along_axis(draws[name], order[:, None], axis=2) * sign[:, None]
        return aligned

    def _correlations(self, draws: Draws) -> Float[np.ndarray, "draw factor series"]:
        """The correlation of each factor with each series' error, at the shocks' typical variances."""
        loadings, log_variance = draws["loadings"], self.log_variance(draws)
        variance = np.exp(log_variance.reshape(len(loadings), -1, log_variance.shape[-1]).mean(axis=1))
        common = loadings.transpose(0, 2, 1) * np.sqrt(variance[:, -self.factors :, None])
        return common / np.sqrt(variance[:, : -self.factors] + np.sum(common**2, axis=1))[:, None]


def _shocks(state: PyTree, residual: Array) -> Float[Array, "time shock"]:
    return jnp.hstack([residual - state.factors @ state.loadings.T, state.factors])
