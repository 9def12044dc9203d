import jax
import numpy as np
import pytest

from jvar.distributions.elementary import exp, log

pytestmark = pytest.mark.quick


def test_the_logarithm_is_numpys_to_rounding():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.choice([-1, 1], 10**5) * 10.0 ** rng.uniform(-15, -0.1, 10**5)
    x = np.concatenate([10.0 ** rng.uniform(-307, 308, 10**5), near_one, 2.0 ** (np.arange(-99, 99) / 2)])
    np.testing.assert_allclose(log(x), np.log(x), rtol=1e-15)


@pytest.mark.parametrize("copies", [1, 100])
def test_the_logarithm_keeps_what_is_not_finite(copies):
    found = log(np.tile([0.0, -0.0, np.inf, -1.0, -np.inf, np.nan, -np.nan], (copies, 1)))[0]
    np.testing.assert_array_equal(found, [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan, np.nan])


def test_the_exponential_is_numpys_to_rounding():
    rng = np.random.default_rng(0)
    tiny = rng.choice([-1, 1], 10**5) * 10.0 ** rng.uniform(-20, 0, 10**5)
    x = np.concatenate([rng.uniform(-707, 707, 10**5), tiny, np.log(2) * np.arange(-99, 99) / 2])
    np.testing.assert_allclose(exp(x), np.exp(x), rtol=1e-15)


def test_the_exponential_saturates_and_keeps_nan():
    found = exp(np.array([0.0, -np.inf, -1e300, -710.0, 710.0, 1e300, np.inf, np.nan]))
    np.testing.assert_array_equal(found, [1, 0, 0, 0, np.inf, np.inf, np.inf, np.nan])


def test_the_logarithm_and_exponential_have_their_first_and_second_derivatives():
    points = np.array([1e-9, 0.3, 1.0, 40.0])
    with jax.enable_x64(True):
        for function, first, second in (
            (log, 1 / points, -(points**-2)),
            (lambda x: log(x * np.ones(100))[0], 1 / points, -(points**-2)),
            (exp, np.exp(points), np.exp(points)),
        ):
            np.testing.assert_allclose(jax.vmap(jax.grad(function))(points), first)
            np.testing.assert_allclose(jax.vmap(jax.hessian(function))(points), second)
