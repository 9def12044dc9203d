"""Parts of a sampler written as a user would write them: from public names alone."""

import jax
import jax.numpy as jnp
import numpy as np

import jvar
from jvar.error_models import ErrorModel, Whitening
from jvar.regression import Solver
from jvar.sampling import Block
from jvar.variances import Volatility


class Common(ErrorModel):
    """Independent errors that share one path of volatility, h, and have a constant scale each."""

    phi: float = 0.8
    sigma: float = 0.4

    def prepare(self, sample):
        return np.nanvar(sample.series, axis=0)

    def init(self, key, context, rows, residual):
        return {"h": 0.1 * jax.random.normal(key, rows.shape), "variance": jnp.asarray(context)}

    def update(self, key, state, context, rows, residual):
        gamma_key, path_key, accept_key = jax.random.split(key, 3)
        squares = (rows * jnp.exp(-state["h"])) @ residual**2
        variance = (2 * context + squares / 2) / jax.random.gamma(
            gamma_key, 3 + rows.sum() / 2, context.shape
        )
        size = jnp.sum(residual**2 / variance, axis=1)

        def log_likelihood(h):
            return -rows @ (len(context) * h + size * jnp.exp(-h)) / 2

        # A Crank-Nicolson proposal keeps the prior, so the likelihood alone decides.
        proposal = 0.96 * state["h"] + 0.28 * (
            self._root(len(rows)) @ jax.random.normal(path_key, rows.shape)
        )
        accepted = jnp.log(jax.random.uniform(accept_key)) < log_likelihood(proposal) - log_likelihood(
            state["h"]
        )
        return {"h": jnp.where(accepted, proposal, state["h"]), "variance": variance}

    def whitening(self, state, rows):
        return Whitening(0.0, None, (rows * jnp.exp(-state["h"]))[:, None] / state["variance"])

    def record(self, state, context, unit):
        return {"h": state["h"], "sd": unit * jnp.sqrt(state["variance"])}

    @property
    def dims(self):
        return {"h": ("time",), "sd": ("series",)}

    def impact(self, draws):
        return draws["sd"][:, :, None] * np.eye(draws["sd"].shape[1])

    def log_variance(self, draws):
        return np.repeat(draws["h"][:, :, None], draws["sd"].shape[1], axis=2)

    def simulate_log_variance(self, rng, draws, last, horizon):
        path = self.sigma * rng.standard_normal((len(last), horizon, 1)) + 0 * last[:, None]
        for step in range(horizon):
            last = path[:, step] = path[:, step] + self.phi * last
        return path

    def draw_prior(self, rng, context, rows):
        return {
            "h": self._root(rows) @ rng.standard_normal(rows),
            "variance": 2 * context / rng.gamma(3, size=len(context)),
        }

    def _root(self, rows):
        apart = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
        return np.linalg.cholesky(self.phi**apart * self.sigma**2 / (1 - self.phi**2))


class Drifting(Volatility):
    """Log variances that follow AR(1) processes with known parameters, recorded as standard deviations."""

    def init(self, key, shocks, rows, values):
        return {"h": 0.1 * jax.random.normal(key, values.shape)}

    def update(self, key, state, shocks, rows, values):
        return {"h": jvar.blocks.update_log_variance(key, state["h"], values, 0.0, 0.8, 0.4, rows=rows)}

    def weight(self, state, rows):
        return rows[:, None] * jnp.exp(-state["h"])

    def record(self, state, log_unit):
        return {"shock_sd": jnp.exp((state["h"] + log_unit) / 2), "level": log_unit}

    @property
    def dims(self):
        return {"shock_sd": ("time", "shock"), "level": ("shock",)}

    def log_variance(self, draws):
        return 2 * np.log(draws["shock_sd"])

    def simulate(self, rng, draws, last, horizon):
        path = 0.4 * rng.standard_normal((len(last), horizon, last.shape[1]))
        for step in range(horizon):
            last = path[:, step] = path[:, step] + draws["level"] + 0.8 * (last - draws["level"])
        return path

    def draw_prior(self, rng, shocks, rows):
        path = 0.4 * rng.standard_normal((rows, len(shocks.start)))
        path[0] /= 0.6
        for row in range(1, rows):
            path[row] += 0.8 * path[row - 1]
        return {"h": path}


class Dense(Solver):
    """The textbook draw, by an inverse."""

    name = "dense"

    def prepare(self, regressors, equations):
        return regressors

    def batch_size(self, rows, regressors):
        return 100

    def factorise(self, key, design, weight, variance, alternative):
        precision = jnp.einsum("tk,et,tl->ekl", design, weight, design) + jax.vmap(jnp.diag)(1 / variance)
        covariance = jnp.linalg.inv(precision)
        return covariance, weight, jax.random.multivariate_normal(key, 0 * variance, covariance)

    def update(self, factor, design, residual, current):
        covariance, weight, noise = factor
        score = (weight * (residual + current @ design.T)) @ design
        return jnp.einsum("ekl,el->ek", covariance, score) + noise, None


class Stretch(Block):
    """A Metropolis-Hastings move that multiplies all coefficients by one number, and counts its successes."""

    name = "stretch"

    step: float = 0.2
    jacobian: bool = True

    def init(self, key, state, problem):
        return 0

    def update(self, key, state, problem):
        def log_density(state):
            offset, rotation, weight = problem.whitening(state)
            errors = problem.residual(state) - offset
            shocks = errors if rotation is None else errors @ rotation.T
            return (
                -(jnp.sum(weight * shocks**2) + jnp.sum(state.deviation**2 / problem.prior_variance(state)))
                / 2
            )

        step_key, accept_key = jax.random.split(key)
        shift = self.step * jax.random.normal(step_key)
        proposal = state._replace(deviation=state.deviation * jnp.exp(shift), stretch=state.stretch + 1)
        log_ratio = log_density(proposal) - log_density(state) + self.jacobian * state.deviation.size * shift
        accepted = jnp.log(jax.random.uniform(accept_key)) < log_ratio
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, state)

    def record(self, state, problem):
        return {"stretches": state.stretch}

    @property
    def dims(self):
        return {"stretches": ()}

    def carry_over(self, own, change, problem):
        return own


class ByHand(Block):
    """The draw of the coefficients, from the public step."""

    name = "by_hand"

    def update(self, key, state, problem):
        offset, rotation, weight = problem.whitening(state)
        regression = problem.regressors(state), (problem.response(state) - offset).T, weight.T
        deviation, _ = jvar.blocks.update_equations(
            key, state.deviation, *regression, problem.prior_variance(state), rotation=rotation
        )
        return state._replace(deviation=deviation)


class Hold(Block):
    """A move that does nothing."""

    name = "hold"

    def update(self, key, state, problem):
        return state
