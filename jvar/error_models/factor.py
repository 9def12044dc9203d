"""Factor stochastic volatility."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.distributions.gaussian import draw_regression
from jvar.distributions.grid import update_on_grid
from jvar.error_models.alignment import match
from jvar.error_models.base import Sample, VolatileErrors, Whitening
from jvar.priors.base import Layout, Prior, PriorState
from jvar.priors.normal_gamma import NormalGamma
from jvar.settings import SettingError, require_choice, require_count, setting
from jvar.variances.base import Draws, Record, Shocks, Volatility
from jvar.variances.stochastic import SV


class _Context(NamedTuple):
    shocks: Shocks
    free: Bool[np.ndarray, "series factor"]
    prior: PyTree


class _State(NamedTuple):
    loadings: Float[Array, "series factor"]
    factors: Float[Array, "time factor"]
    prior: PriorState | None
    volatility: Record


class FactorSV(VolatileErrors):
    """εₜ = Λfₜ + uₜ, so that Σₜ = Λ diag(exp gₜ) Λᵀ + diag(exp hₜ) (Kastner and Huber 2020).

    The shocks are the series' own, and then the factors, whose log variances g have mean zero.

    Args:
        factors: The number of factors. Zero leaves the series' errors independent.
        volatility: The variances of all the shocks.
        loadings: The prior of Λ. The default is the row-wise normal-gamma prior; `groups="regressor"`
            makes it column-wise, and `Normal(sd=1)` is the plain one.
        triangular: Fix the loadings above the diagonal at zero.
    """

    factors: int = 1
    volatility: Volatility = SV()
    loadings: Prior = eqx.field(default=NormalGamma(a=0.1, b=1.0, c=1.0, groups="equation"), kw_only=True)
    triangular: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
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
        return _Context(
            sample.shocks(self.factors), free, self.loadings.prepare(layout) if self.factors else None
        )

    def init(self, key: PRNGKeyArray, context: _Context, rows: Array, residual: Array) -> _State:
        loadings_key, prior_key, volatility_key = random.split(key, 3)
        shocks = jnp.hstack([residual, jnp.ones((len(rows), self.factors))])
        spread = jnp.sqrt(context.shocks.start[: len(context.free), None] / (16 * max(self.factors, 1)))
        return _State(
            loadings=spread * random.normal(loadings_key, context.free.shape) * context.free,
            factors=jnp.zeros((len(rows), self.factors)),
            prior=self.loadings.init(prior_key, context.prior) if self.factors else None,
            volatility=self.volatility.init(volatility_key, context.shocks, rows, shocks),
        )

    def update(
        self, key: PRNGKeyArray, state: _State, context: _Context, rows: Array, residual: Array
    ) -> _State:
        common_key, volatility_key = random.split(key)
        if state.prior is not None:
            state = self._update_common(common_key, state, state.prior, context, rows, residual)
        shocks = jnp.concatenate([residual - state.factors @ state.loadings.T, state.factors], axis=1)
        volatility = self.volatility.update(volatility_key, state.volatility, context.shocks, rows, shocks)
        return state._replace(volatility=volatility)

    def _update_common(
        self,
        key: PRNGKeyArray,
        state: _State,
        prior: PriorState,
        context: _Context,
        rows: Array,
        residual: Array,
    ) -> _State:
        factor_key, prior_key, loadings_key, scale_key = random.split(key, 4)
        own, common = jnp.split(self.volatility.weight(state.volatility, rows), [residual.shape[1]], axis=1)
        factor_sd = jnp.where(common > 0, jax.lax.rsqrt(common), 0.0)
        noise = random.normal(factor_key, state.factors.shape)
        factors = draw_regression(noise, state.loadings, residual, own, factor_sd)

        prior = self.loadings.update(prior_key, prior, context.prior, state.loadings)
        variance = self.loadings.variance(prior, context.prior)
        noise = random.normal(loadings_key, state.loadings.shape)
        loadings = draw_regression(
            noise, factors, residual.T, own.T, jnp.where(context.free, jnp.sqrt(variance), 0.0)
        )
        state = _State(loadings, factors, prior, state.volatility)
        size = jnp.where(context.free, jnp.square(loadings) / variance, 0.0).sum(axis=0)
        return self._rescale(scale_key, state, rows, context.free.sum(axis=0), size, common)

    def _rescale(
        self, key: PRNGKeyArray, state: _State, rows: Array, count: Array, size: Array, weight: Array
    ) -> _State:
        """Trade scale between each factor and its loadings: Λ → e^(δ/2) Λ and f → e^(-δ/2) f.

        Where the factor's log variance can follow, g → g - δ, this is deep interweaving (Kastner,
        Frühwirth-Schnatter and Lopes 2017). `size` is the sum of Λ² over its prior variance.
        """
        volatility = dict(state.volatility)
        shift_prior = self.volatility.shift_prior(volatility, rows)
        zero = jnp.zeros(self.factors)
        if shift_prior is None:
            energy = jnp.sum(weight * jnp.square(state.factors), axis=0)
            shift = update_on_grid(
                key,
                zero,
                lambda x: ((count - rows.sum()) * x - jnp.exp(x) * size - jnp.exp(-x) * energy) / 2,
                jnp.sqrt(2 / (count + rows.sum())),
            )
        else:
            curvature, slope = (part[-self.factors :] for part in shift_prior)
            shift = update_on_grid(
                key,
                zero,
                lambda x: slope * x + (count * x - jnp.exp(x) * size - curvature * x**2) / 2,
                jax.lax.rsqrt(curvature + count / 2),
            )
            volatility["log_variance"] -= jnp.concatenate([jnp.zeros(len(state.loadings)), shift])
        return _State(
            state.loadings * jnp.exp(shift / 2), state.factors * jnp.exp(-shift / 2), state.prior, volatility
        )

    def whitening(self, state: _State, rows: Array) -> Whitening:
        weight = self.volatility.weight(state.volatility, rows)[:, : len(state.loadings)]
        return Whitening(state.factors @ state.loadings.T, None, weight)

    def record(self, state: _State, context: _Context, unit: Array) -> Record:
        log_unit = jnp.concatenate([2 * jnp.log(unit), jnp.zeros(self.factors)])
        common = (
            {"loadings": unit[:, None] * state.loadings, "factors": state.factors} if self.factors else {}
        )
        return self.volatility.record(state.volatility, log_unit) | common

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        common = {"loadings": ("series", "factor"), "factors": ("time", "factor")} if self.factors else {}
        return self.volatility.dims | common

    def coords(self, sample: Sample, series: list[str]) -> dict[str, list[str]]:
        factors = [f"factor {number + 1}" for number in range(self.factors)]
        if clash := sorted(set(factors) & set(series)):
            raise ValueError(
                f"The series name {clash[0]!r} is also the name of a factor's shock; rename the series."
            )
        return {"shock": series + factors, "factor": factors}

    def impact(self, draws: Draws) -> np.ndarray:
        count, shocks = len(draws["log_variance"]), draws["log_variance"].shape[-1]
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
        return self.factors == 1 or self.triangular or "time" in self.volatility.dims["log_variance"]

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
        loadings, log_variance = draws["loadings"], draws["log_variance"]
        variance = np.exp(log_variance.reshape(len(loadings), -1, log_variance.shape[-1]).mean(axis=1))
        common = loadings.transpose(0, 2, 1) * np.sqrt(variance[:, -self.factors :, None])
        return common / np.sqrt(variance[:, : -self.factors] + np.sum(common**2, axis=1))[:, None]
