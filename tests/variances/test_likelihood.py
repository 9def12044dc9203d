import jax
import numpy as np
import pytest
from scipy import special, stats

from jvar.variances.likelihood import Likelihood
from jvar.variances.tails import Outliers

RNG, OFFSET, RATE = np.random.default_rng(0), np.array([0.0, 0.01]), np.array([0.05, 0.2])
SHOCKS, PATH = RNG.standard_t(2, (6, 2)) * [1, 50], RNG.normal(0, 2, (6, 2))


def by_size(path, floor):
    variance = floor + np.exp(path) * np.arange(1, 21)[:, None, None] ** 2
    return stats.norm.logpdf(SHOCKS, scale=np.sqrt(variance)) - OFFSET * np.exp(-path) / 2


@pytest.mark.parametrize("floor", [None, np.array([0.5, 2.0])], ids=["no floor", "floor"])
@pytest.mark.parametrize("integrated", [False, True])
def test_the_likelihood_and_its_slope_are_those_of_normal_densities(floor, integrated):
    def expected(path):
        each = by_size(path, 0 if floor is None else floor)
        chances = np.array([1 - RATE] + [RATE / 19] * 19)[:, None]
        return special.logsumexp(each, axis=0, b=chances) if integrated else each[2]

    with jax.enable_x64(True):
        likelihood = Likelihood(SHOCKS**2, OFFSET, floor)
        if integrated:
            value, slope = likelihood.with_outliers(PATH, Outliers().chances({"outlier_rate": RATE}))
        else:
            value, slope = likelihood.given(PATH, np.log(9))
    constant = np.asarray(value) - expected(PATH)
    np.testing.assert_allclose(constant, constant[0, 0], atol=1e-8)
    np.testing.assert_allclose(
        slope, (expected(PATH + 1e-5) - expected(PATH - 1e-5)) / 2e-5, rtol=1e-6, atol=1e-7
    )
