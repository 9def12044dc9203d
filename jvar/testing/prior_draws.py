"""Sampler states drawn from the prior. It is written from the models' definitions, and shares no code with them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from scipy import stats

from jvar.error_models.base import ErrorModel
from jvar.error_models.cholesky import CholeskySV
from jvar.error_models.common import CommonSV
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.priors.base import Prior, PriorState
from jvar.priors.dirichlet_laplace import DirichletLaplace
from jvar.priors.horseshoe import Horseshoe
from jvar.priors.minnesota import Minnesota, MinnesotaHorseshoe
from jvar.priors.normal import Fixed, Normal
from jvar.priors.normal_gamma import R2D2, NormalGamma
from jvar.priors.ssvs import SSVS
from jvar.variances.base import Shocks, Volatility
from jvar.variances.constant import Constant
from jvar.variances.stochastic import SV

Generator = np.random.Generator


def draw_coefficient_prior(
    rng: Generator, prior: Prior, context: Any, count: int
) -> tuple[PriorState, np.ndarray]:
    """`count` states of a prior, and the variances that they imply."""
    stateless = type(prior).init is Prior.init and not isinstance(prior, Normal | Fixed)
    if hasattr(prior, "draw_prior") or stateless:
        state = PriorState({}, {}) if stateless else _stack(_own_draw(prior, rng, context), count)
        return state, np.asarray(jax.vmap(lambda one: prior.variance(one, context), axis_size=count)(state))
    if isinstance(prior, Normal | Fixed):
        return PriorState({}, {}), np.full((count, *context.shape), getattr(prior, "sd", 0.0) ** 2)
    if not isinstance(
        prior, Horseshoe | MinnesotaHorseshoe | Minnesota | SSVS | DirichletLaplace | NormalGamma | R2D2
    ):
        raise _no_draw(prior, "rng, context")
    groups = getattr(context, "groups", context)
    size, by_group, member = (count, *groups.mask.shape), (count, len(groups.size)), groups.member
    if isinstance(prior, Horseshoe | MinnesotaHorseshoe):
        local, shared = rng.standard_cauchy(size) ** 2, rng.standard_cauchy(by_group) ** 2
        state = _state({"log_local": np.log(local)}, {"log_global": np.log(shared)})
        return state, local * shared[:, member] * getattr(context, "decay", 1.0)
    if isinstance(prior, Minnesota):
        log_kappa = _log_truncated_gamma(rng, *prior.hyperprior, -400.0, by_group)
        for group, fixed in enumerate((prior.own, prior.cross)):
            log_kappa[:, group] = log_kappa[:, group] if fixed is None else np.log(fixed)
        return _state({}, {"log_kappa": log_kappa}), np.exp(log_kappa)[:, member] * context.decay
    if isinstance(prior, SSVS):
        stated = prior.inclusion
        chance = rng.beta(*stated, by_group) if isinstance(stated, tuple) else np.full(by_group, stated)
        included = rng.random(size) < chance[:, member]
        state = _state({"included": included}, {"log_odds": np.log(chance / (1 - chance))})
        return state, (np.where(included, prior.slab, prior.spike) * context.unit) ** 2
    return _draw_gamma_scales(rng, prior, groups, count)


def given_rows(
    rng: Generator, coef: np.ndarray, variance: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Draws (…, equation, regressor) from N(0, `variance`), turned into draws given y = x coef + N(0, 1/`weight`)."""
    fitted = coef @ x.T
    gap = y - fitted - rng.standard_normal(fitted.shape) / np.sqrt(weight)
    across = variance[..., None] * x.T
    covariance = x @ across + np.eye(len(x)) / weight[..., None]
    return coef + (across @ np.linalg.solve(covariance, gap[..., None]))[..., 0]


def _draw_gamma_scales(
    rng: Generator, prior: DirichletLaplace | NormalGamma | R2D2, groups: Any, count: int
) -> tuple[PriorState, np.ndarray]:
    size, by_group, member = (count, *groups.mask.shape), (count, len(groups.size)), groups.member
    learned = prior.a == "learn"
    fixed = prior.a or 1 / max(groups.mask.sum(axis=1).max(), 1)
    a = np.exp(rng.uniform(np.log(1e-3), 0, by_group)) if learned else np.full(by_group, fixed)
    mixing = rng.exponential(2.0, size)
    if isinstance(prior, DirichletLaplace):
        log_scale = _log_truncated_gamma(rng, a[:, member], 0.5, np.log(prior.floor), size)
        local = {"log_scale": log_scale, "log_mixing": np.log(mixing)}
        return _state(local, {"log_a": np.log(a)} if learned else {}), mixing * np.exp(2 * log_scale)
    r2d2 = isinstance(prior, R2D2)
    rate = rng.gamma(prior.b, 1.0 if isinstance(prior, R2D2) else a / (2 * prior.c), by_group)
    log_scale = _log_truncated_gamma(rng, a[:, member], rate[:, member], -400.0, size)
    local = {"log_scale": log_scale} | ({"log_mixing": np.log(mixing)} if r2d2 else {})
    state = _state(local, {"log_rate": np.log(rate), "log_a": np.log(a)})
    return state, np.exp(log_scale) * (mixing / 2 if r2d2 else 1)


def draw_volatility(rng: Generator, model: Volatility, shocks: Shocks, count: int, rows: int) -> PyTree:
    """`count` states of a model of variances."""
    if hasattr(model, "draw_prior"):
        return _stack(_own_draw(model, rng, shocks, rows), count)
    size = count, len(shocks.free_level)
    if isinstance(model, Constant):
        return {
            "log_variance": (shocks.free_level * np.log(model.scale / rng.gamma(model.shape, size=size)))[
                :, None
            ]
        }
    if not isinstance(model, SV):
        raise _no_draw(model, "rng, shocks, rows")
    mu = shocks.free_level * rng.normal(*model.mu, size)
    phi = 2 * rng.beta(*model.phi, size) - 1
    if model.phi_normal:
        mean, sd = model.phi_normal
        phi = np.asarray(
            stats.truncnorm.rvs((-1 - mean) / sd, (1 - mean) / sd, mean, sd, size=size, random_state=rng)
        )
    sigma = np.sqrt(model.sigma * rng.chisquare(1, size))
    if model.sigma_inverse_gamma:
        sigma = np.sqrt(model.sigma_inverse_gamma[1] / rng.gamma(model.sigma_inverse_gamma[0], size=size))
    path = [rng.normal(mu, sigma / np.sqrt(1 - phi**2))]
    while len(path) < rows:
        path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
    state = {"log_variance": np.stack(path, axis=1), "mu": mu, "phi": phi, "sigma": sigma}
    cells = count, rows, size[1]
    if model.outliers:
        rate = rng.beta(2.5, 37.5, size)
        factor = np.where(rng.random(cells) < rate[:, None], rng.integers(2, 21, cells), 1)
        state |= {"outlier_rate": rate, "log_multiplier": 2 * np.log(factor)}
    if model.student_t:
        freedom = rng.choice([3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 60, 100], size)
        multiplier = (freedom[:, None] / 2 - 1) / rng.gamma(freedom[:, None] / 2, size=cells)
        state |= {"degrees_of_freedom": freedom, "log_multiplier": np.log(multiplier)}
    return state


def draw_errors(rng: Generator, model: ErrorModel, context: Any, like: Any, count: int, rows: int) -> PyTree:
    """`count` states of an error model, in the container of `like`."""
    if hasattr(model, "draw_prior"):
        return _stack(_own_draw(model, rng, context, rows), count)
    if isinstance(model, Wishart | CommonSV):
        covariance = stats.invwishart.rvs(
            float(context.freedom), np.diag(context.scale), count, random_state=rng
        )
        root = np.linalg.inv(np.linalg.cholesky(np.reshape(covariance, (count, len(context.scale), -1))))
        if isinstance(model, Wishart):
            return root
        volatility = draw_volatility(rng, model.volatility, context.shocks, count, rows)
        log_factor = rng.normal(*model.volatility.mu, (count, 1))
        own = {name: volatility[name] for name in like.volatility}
        return like._replace(
            root=root * np.exp(-log_factor / 2)[..., None], log_factor=log_factor, volatility=own
        )
    if not isinstance(model, OrderInvariantSV | CholeskySV | FactorSV):
        raise _no_draw(model, "rng, context, rows")
    volatility = draw_volatility(rng, model.volatility, context.shocks, count, rows)
    if isinstance(model, OrderInvariantSV):
        series = len(context.unit)
        b0 = (np.eye(series) + rng.standard_normal((count, series, series))) / context.unit
        return like._replace(b0=b0, volatility=volatility)
    series = len(context.free)
    if isinstance(model, CholeskySV):
        prior, variance = draw_coefficient_prior(rng, model.prior, context.prior, count)
        triangle = np.eye(series) + np.tril(rng.normal(0, np.sqrt(variance)), -1)
        return like._replace(triangle=triangle, prior=prior, volatility=volatility)
    prior, variance = None, np.zeros((count, series, 0))
    if model.factors:
        prior, variance = draw_coefficient_prior(rng, model.loadings, context.prior, count)
    loadings = rng.normal(0, np.sqrt(variance))
    weight = np.asarray(jax.vmap(lambda one: model.volatility.weight(one, jax.numpy.ones(rows)))(volatility))
    factors = rng.standard_normal((count, rows, model.factors)) / np.sqrt(weight[..., series:])
    loadings = np.tril(loadings) if model.triangular else loadings
    if model.floor:
        floor = np.pad(model.floor * context.shocks.start[:series], (0, model.factors))
        like = like._replace(floor=np.tile(floor, (count, 1)))
    return like._replace(loadings=loadings, factors=factors, prior=prior, volatility=volatility)


def _log_truncated_gamma(
    rng: Generator, shape: Any, rate: Any, log_floor: float, size: tuple[int, ...]
) -> np.ndarray:
    """log x for x ~ Gamma(shape, rate) above a floor, by rejection in the log domain."""
    shape, rate = np.broadcast_to(shape, size), np.broadcast_to(rate, size)
    value = np.full(size, -np.inf)
    while (low := value < log_floor).any():
        value[low] = (
            np.log(rng.gamma(shape[low] + 1) / rate[low]) - rng.exponential(size=low.sum()) / shape[low]
        )
    return value


def _state(local: Any, shared: Any) -> PriorState:
    """A prior's state that holds NumPy's arrays in place of JAX's."""
    return PriorState(local, shared)


def _own_draw(part: Any, *arguments: Any) -> Callable[[], PyTree]:
    return lambda: part.draw_prior(*arguments)


def _stack(draw: Callable[[], PyTree], count: int) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(draw() for _ in range(count)))


def _no_draw(part: object, arguments: str) -> ValueError:
    return ValueError(
        f"The test starts from the prior, and {type(part).__name__} cannot draw from it. Give the class a method "
        f"draw_prior(self, {arguments}) that returns one such state, in NumPy, shaped like that of its `init`."
    )
