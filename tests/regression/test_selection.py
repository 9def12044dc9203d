import numpy as np
import pytest

from jvar.regression.selection import largest

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("rows", [2, 40])
@pytest.mark.parametrize("width", [8, 64, 65, 4001])
def test_the_largest_are_found_to_a_few_digits(rows, width):
    values = np.exp(np.random.default_rng(0).normal(0, 10, (rows, width)))
    found = np.take_along_axis(values, np.asarray(largest(values, 8)), axis=1)
    np.testing.assert_allclose(np.sort(found), np.sort(values)[:, -8:], rtol=1e-3)


@pytest.mark.parametrize("value", [0.0, 1e-42, 1.0, np.inf])
def test_equal_values_give_distinct_columns(value):
    for row in np.asarray(largest(np.full((40, 50), value), 32)):
        assert len(set(row) & set(range(50))) == 32
