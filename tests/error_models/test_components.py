import jax
import numpy as np
from scipy import optimize, stats

from jvar.error_models.components import likeliest_loadings, scatter_about
from jvar.regression.autoregression import autoregression_residuals

RNG = np.random.default_rng(0)
# Uniform shocks are never clipped.
SERIES = RNG.uniform(-1, 1, (300, 1)) * [1, 0.8, -0.5, 0.3, 0] + RNG.uniform(-1, 1, (300, 5)) * [
    0.4,
    1,
    1,
    1,
    1,
]


def test_the_likeliest_loadings_are_those_that_a_general_optimiser_finds():
    residual = autoregression_residuals(SERIES)

    def misfit(point):
        covariance = np.outer(point[:5], point[:5]) + np.diag(np.exp(point[5:]))
        return -stats.multivariate_normal(cov=covariance).logpdf(residual).mean()

    expected = optimize.minimize(misfit, np.r_[np.full(5, 0.3), np.full(5, -1.0)]).x[:5]
    found = likeliest_loadings(SERIES * 100, 1, 0.02)[:, 0] / 100
    np.testing.assert_allclose(found * np.sign(found @ expected), expected, atol=0.005)


def test_chains_start_apart():
    centre, rows = likeliest_loadings(SERIES, 1, 0.02), np.ones(300)
    with jax.enable_x64(True):
        first, second = (
            np.asarray(scatter_about(jax.random.key(n), centre, SERIES, rows)[0]) for n in (0, 1)
        )
    assert (first != second).all()
    np.testing.assert_allclose(first, centre, atol=5 * SERIES.std() / np.sqrt(300))
