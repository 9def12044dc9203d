"""Sampler states drawn from the prior, written in NumPy from the models' definitions alone."""

import numpy as np
from scipy import stats

import jvar
from jvar.priors import PriorState


def log_truncated_gamma(rng, shape, rate, log_floor, size):
    """log x for x ~ Gamma(shape, rate) above a floor, by rejection in the log domain."""
    shape, rate = np.broadcast_to(shape, size), np.broadcast_to(rate, size)
    value = np.full(size, -np.inf)
    while (low := value < log_floor).any():
        value[low] = (
            np.log(rng.gamma(shape[low] + 1) / rate[low]) - rng.exponential(size=low.sum()) / shape[low]
        )
    return value


def draw_prior(rng, prior, context, count):
    """`count` states of a prior, and the variances that they imply."""
    groups = getattr(context, "groups", context)
    mask = getattr(groups, "mask", groups)
    size = (count, *mask.shape)
    if isinstance(prior, jvar.Normal | jvar.Fixed):
        return PriorState({}, {}), np.full(size, getattr(prior, "sd", 0.0) ** 2)
    by_group, member = (count, len(groups.size)), groups.member
    if isinstance(prior, jvar.Horseshoe | jvar.MinnesotaHorseshoe):
        local, shared = rng.standard_cauchy(size) ** 2, rng.standard_cauchy(by_group) ** 2
        state = PriorState({"log_local": np.log(local)}, {"log_global": np.log(shared)})
        return state, local * shared[:, member] * getattr(context, "decay", 1.0)
    if isinstance(prior, jvar.Minnesota):
        kappa = rng.gamma(prior.hyperprior[0], 1 / prior.hyperprior[1], by_group)
        kappa[:, 0] = prior.own or kappa[:, 0]
        return PriorState({}, {"log_kappa": np.log(kappa)}), kappa[:, member] * context.decay
    if isinstance(prior, jvar.SSVS):
        learned = isinstance(prior.inclusion, tuple)
        chance = rng.beta(*prior.inclusion, by_group) if learned else np.full(by_group, prior.inclusion)
        included = rng.random(size) < chance[:, member]
        state = PriorState({"included": included}, {"log_odds": np.log(chance / (1 - chance))})
        return state, (np.where(included, prior.slab, prior.spike) * context.unit) ** 2
    learned = prior.a == "learn"
    a = (
        np.exp(rng.uniform(np.log(1e-3), 0, by_group))
        if learned
        else np.full(by_group, prior.a or 1 / mask.shape[1])
    )
    mixing = rng.exponential(2.0, size)
    if isinstance(prior, jvar.DirichletLaplace):
        log_scale = log_truncated_gamma(rng, a[:, member], 0.5, np.log(prior.floor), size)
        local = {"log_scale": log_scale, "log_mixing": np.log(mixing)}
        return PriorState(local, {"log_a": np.log(a)} if learned else {}), mixing * np.exp(2 * log_scale)
    r2d2 = isinstance(prior, jvar.R2D2)
    rate = rng.gamma(prior.b, 1.0 if r2d2 else a / (2 * prior.c), by_group)
    log_scale = log_truncated_gamma(rng, a[:, member], rate[:, member], -400.0, size)
    local = {"log_scale": log_scale} | ({"log_mixing": np.log(mixing)} if r2d2 else {})
    state = PriorState(local, {"log_rate": np.log(rate), "log_a": np.log(a)})
    return state, np.exp(log_scale) * (mixing / 2 if r2d2 else 1)


def draw_volatility(rng, model, free_level, count, rows):
    """`count` states of a volatility model."""
    size = count, len(free_level)
    if isinstance(model, jvar.Constant):
        return {
            "log_variance": (free_level * np.log(model.scale / rng.gamma(model.shape, size=size)))[:, None]
        }
    mu = free_level * rng.normal(*model.mu, size)
    phi = 2 * rng.beta(*model.phi, size) - 1
    if model.phi_normal:
        mean, sd = model.phi_normal
        phi = stats.truncnorm.rvs((-1 - mean) / sd, (1 - mean) / sd, mean, sd, size=size, random_state=rng)
    sigma = np.sqrt(model.sigma * rng.chisquare(1, size))
    if model.sigma_inverse_gamma:
        sigma = np.sqrt(model.sigma_inverse_gamma[1] / rng.gamma(model.sigma_inverse_gamma[0], size=size))
    path = [rng.normal(mu, sigma / np.sqrt(1 - phi**2))]
    while len(path) < rows:
        path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
    state = {"log_variance": np.stack(path, axis=1), "mu": mu, "phi": phi, "sigma": sigma}
    cells = count, rows, len(free_level)
    if model.outliers:
        rate = rng.beta(2.5, 37.5, size)
        factor = np.where(rng.random(cells) < rate[:, None], rng.integers(2, 21, cells), 1)
        state |= {"outlier_rate": rate, "log_multiplier": 2 * np.log(factor)}
    if model.student_t:
        freedom = rng.choice([3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 60, 100], size)
        multiplier = (freedom[:, None] / 2 - 1) / rng.gamma(freedom[:, None] / 2, size=cells)
        state |= {"degrees_of_freedom": freedom, "log_multiplier": np.log(multiplier)}
    return state


def shock_sd(volatility):
    return np.exp((volatility["log_variance"] + volatility.get("log_multiplier", 0.0)) / 2)


def draw_errors(rng, model, context, like, count, rows):
    """`count` states of an error model, in the container of `like`."""
    if isinstance(model, jvar.Wishart):
        covariance = stats.invwishart.rvs(
            float(context.freedom), np.diag(context.scale), count, random_state=rng
        )
        return np.linalg.inv(np.linalg.cholesky(covariance))
    if isinstance(model, jvar.OrderInvariantSV):
        series = len(context.unit)
        b0 = (np.eye(series) + rng.standard_normal((count, series, series))) / context.unit
        return like._replace(
            b0=b0, volatility=draw_volatility(rng, model.volatility, np.zeros(series), count, rows)
        )
    series = len(context.free)
    if isinstance(model, jvar.CholeskySV):
        prior, variance = draw_prior(rng, model.prior, context.prior, count)
        triangle = np.eye(series) + np.tril(rng.normal(0, np.sqrt(variance)), -1)
        volatility = draw_volatility(rng, model.volatility, np.ones(series), count, rows)
        return like._replace(triangle=triangle, prior=prior, volatility=volatility)
    volatility = draw_volatility(
        rng, model.volatility, np.arange(series + model.factors) < series, count, rows
    )
    prior, variance = None, np.zeros((count, series, 0))
    if model.factors:
        prior, variance = draw_prior(rng, model.loadings, context.prior, count)
    loadings = rng.normal(0, np.sqrt(variance))
    factors = shock_sd(volatility)[..., series:] * rng.standard_normal((count, rows, model.factors))
    loadings = np.tril(loadings) if model.triangular else loadings
    return like._replace(loadings=loadings, factors=factors, prior=prior, volatility=volatility)


def residual_form(model, state):
    """(offset, A, sd), such that A(ε - offset) has independent elements with standard deviations sd."""
    if isinstance(model, jvar.Wishart):
        # The state is any root of the precision, so take the one root that is unique.
        return 0.0, np.linalg.cholesky(state.mT @ state).mT, 1.0
    sd = shock_sd(state.volatility)
    if isinstance(model, jvar.FactorSV):
        series = state.loadings.shape[1]
        return state.factors @ state.loadings.mT, np.eye(series), sd[..., :series]
    return 0.0, state[0], sd
