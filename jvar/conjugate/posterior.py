"""The normal-inverse-Wishart posterior and marginal likelihood, given the hyperparameters.

The data, the dummy observations and the prior are all rows [x, y - B⁰x] of one least-squares problem, which is
solved by QR. Cross products would square its condition number, and series in levels cannot afford that.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jvar.distributions.gamma import draw_log_gamma
from jvar.sampling.binding import Inputs
from jvar.sampling.units import Units, lag_matrix

HYPERPARAMETERS: tuple[str, ...] = "tightness", "sum_of_coefficients", "single_unit_root"

LogHyper = Float[Array, "3"]
"""The logarithms of the `HYPERPARAMETERS`. Those that the model does not use are ignored."""


class Regression(NamedTuple):
    """Data and prior in the sampler's units. No shape depends on the number of rows.

    Attributes:
        data: A triangular root of the cross products of the data's rows.
        dummies: One row for each series' sum of coefficients, and one for the single unit root; zero if unused.
        dummy_rows: How many of them are used.
        sd: The coefficients' prior standard deviations when λ and the error's variance are one.
        lagged: 1 for the regressors whose `sd` λ multiplies.
        scale, freedom: The diagonal scale and the degrees of freedom of the inverse-Wishart prior.
    """

    data: Float[np.ndarray, "column column"]
    rows: Float[np.ndarray, ""]
    dummies: Float[np.ndarray, "dummy column"]
    dummy_rows: Float[np.ndarray, ""]
    sd: Float[np.ndarray, " regressor"]
    lagged: Float[np.ndarray, " regressor"]
    scale: Float[np.ndarray, " series"]
    freedom: Float[np.ndarray, ""]
    own_mean: Float[np.ndarray, " series"]
    units: Units


class Posterior(NamedTuple):
    """With `root` = [[R, C], [0, Q]]: Σ ~ IW(QᵀQ, `freedom`), and R (B - B⁰)ᵀ/`sd` is C plus rows of N(0, Σ)."""

    root: Float[Array, "column column"]
    sd: Float[Array, " regressor"]
    freedom: Float[Array, ""]


def set_up_regression(inputs: Inputs, used: Collection[str], decay: float) -> Regression:
    """Standardise complete data, and state the prior that has the `used` hyperparameters."""
    values, own_mean, lags, units = inputs.values, inputs.own_mean, inputs.lags, inputs.units
    (sample, deterministic), count = inputs.standardised, values.shape[1]
    series = sample.series
    wishart = inputs.errors.prepare(sample)

    def rows(lagged: np.ndarray, deterministic: np.ndarray, response: np.ndarray) -> np.ndarray:
        return np.hstack([lagged, deterministic, response - own_mean * lagged[:, :count]])

    root = np.asarray(np.linalg.qr(rows(lag_matrix(series, lags), deterministic, series[lags:]), mode="r"))
    # A sum-of-coefficients row has no constant, so centring the data must not move it.
    levels = np.vstack([np.diag(values[:lags].mean(axis=0) / units.scale), series[:lags].mean(axis=0)])
    terms = np.vstack([np.zeros((count, deterministic.shape[1])), deterministic[:lags].mean(axis=0)])
    kept = np.repeat([name in used for name in HYPERPARAMETERS[1:]], [count, 1])
    variance = wishart.scale / (wishart.freedom - count - 1)
    lag_sd = np.outer(np.arange(1.0, lags + 1) ** decay, variance).ravel() ** -0.5
    other_sd = inputs.deterministic_sd
    return Regression(
        data=np.pad(root, ((0, root.shape[1] - len(root)), (0, 0))),
        rows=np.asarray(float(len(series) - lags)),
        dummies=rows(np.tile(levels, lags), terms, levels) * kept[:, None],
        dummy_rows=np.asarray(float(kept.sum())),
        sd=np.append(lag_sd, other_sd),
        lagged=np.repeat([1.0, 0.0], [len(lag_sd), len(other_sd)]),
        scale=wishart.scale,
        freedom=wishart.freedom,
        own_mean=own_mean,
        units=units,
    )


def condition(log_hyper: LogHyper, regression: Regression, on_data: bool = True) -> Posterior:
    """The distribution given the dummy observations and, if `on_data`, the data."""
    count = len(regression.scale)
    sd = jnp.exp(log_hyper[0] * regression.lagged) * regression.sd
    weight = jnp.exp(-jnp.append(jnp.full(count, log_hyper[1]), log_hyper[2]))
    observed = jnp.vstack([regression.dummies * weight[:, None], *[regression.data] * on_data])
    prior = jnp.diag(jnp.append(jnp.ones_like(sd), jnp.sqrt(regression.scale)))
    root = jnp.linalg.qr(jnp.vstack([observed * jnp.append(sd, jnp.ones(count)), prior]), mode="r")
    return Posterior(
        root, sd, jnp.asarray(regression.freedom + regression.dummy_rows + on_data * regression.rows)
    )


def log_marginal_likelihood(log_hyper: LogHyper, regression: Regression) -> Float[Array, ""]:
    """The log density of the fitted rows in the data's units, given the first p rows and the dummies."""
    count = len(regression.scale)

    def log_normaliser(posterior: Posterior) -> Array:
        log_diagonal = jnp.log(jnp.abs(jnp.diagonal(posterior.root)))
        log_gamma = gammaln((posterior.freedom - np.arange(count)) / 2).sum()
        return (
            log_gamma - count * log_diagonal[:-count].sum() - posterior.freedom * log_diagonal[-count:].sum()
        )

    after, before = condition(log_hyper, regression), condition(log_hyper, regression, on_data=False)
    each_row = count * np.log(np.pi) / 2 + jnp.log(regression.units.scale).sum()
    return log_normaliser(after) - log_normaliser(before) - regression.rows * each_row


def draw_posterior(
    key: PRNGKeyArray, posterior: Posterior
) -> tuple[Float[Array, "series regressor"], Float[Array, "series series"]]:
    """Draw B - B⁰ and Σ, the second by Bartlett's decomposition."""
    gamma_key, bartlett_key, noise_key = jax.random.split(key, 3)
    root, width = posterior.root, len(posterior.sd)
    count = len(root) - width
    chi = jnp.sqrt(2 * jnp.exp(draw_log_gamma(gamma_key, (posterior.freedom - np.arange(count)) / 2)))
    bartlett = jnp.tril(jax.random.normal(bartlett_key, (count, count)), -1) + jnp.diag(chi)
    spread = solve_triangular(bartlett, root[width:, width:], lower=True)
    target = root[:width, width:] + jax.random.normal(noise_key, (width, count)) @ spread
    return solve_triangular(root[:width, :width], target).T * posterior.sd, spread.T @ spread
