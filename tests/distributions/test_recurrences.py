import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from jvar.distributions.recurrences import pivots, recur


@pytest.mark.parametrize(
    "function",
    [recur, lambda terms, factors: recur(terms, factors, True), pivots],
    ids=["on", "back", "pivots"],
)
def test_the_derivatives_are_those_of_finite_differences(function):
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        check_grads(jax.jit(function), (2 + rng.random((7, 3)), rng.random((7, 3))), order=1)
