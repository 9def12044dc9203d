"""Dummy observations, against what they say of coefficients in the data's own units."""

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from jvar.model import inputs_of
from jvar.sampling.combinations import as_combinations, weight_matrix
from jvar.sampling.dummy_rows import long_run_rows, single_unit_root_row, sum_of_coefficients_rows

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    RNG.normal(size=(30, 3)).cumsum(axis=0) * [1, 20, 0.1] + [10, -50, 2], columns=list("abc")
)
EXOG = pd.DataFrame({"x": 3 + RNG.normal(size=30)})
MODEL = jvar.VAR(2, errors=jvar.Wishart(), prior_mean={"a": 1.0, "c": 0.5})


def bound(data=DATA):
    return inputs_of(MODEL, make_panel(data, lags=2, exog=EXOG))


def test_each_row_measures_its_belief_in_the_units_of_the_data():
    inputs, deviation, start = bound(), RNG.normal(size=(3, 8)), DATA[:2].mean().to_numpy()
    coef = inputs.units.restore_coefficients(deviation + np.eye(3, 8) * inputs.own_mean[:, None])
    gap = np.eye(3) - coef[:, :3] - coef[:, 3:6]

    def errors(rows):
        return (rows.response - rows.regressors @ deviation.T) * inputs.units.scale

    np.testing.assert_allclose(errors(sum_of_coefficients_rows(inputs)), (gap * start).T)
    np.testing.assert_allclose(
        errors(single_unit_root_row(inputs))[0], gap @ start - coef[:, 6] * EXOG["x"][2:4].mean() - coef[:, 7]
    )
    # In Δy = Λ Hy + …, row i is about column i of Λ.
    weights = np.array([[1.0, 0, 2], [-1, 0, 1], [0, 1, 0]])
    expected = (gap @ np.linalg.inv(weights) * (weights @ start)).T
    np.testing.assert_allclose(errors(long_run_rows(inputs, weights)), expected)
    np.testing.assert_allclose(errors(long_run_rows(inputs, weights[:2])), expected[:2])


def test_combinations_of_one_series_each_are_the_sum_of_coefficients_of_those_series():
    weights = weight_matrix(as_combinations([{"c": 1}, {"a": 1}]), list("abc"))
    for some, every in zip(long_run_rows(bound(), weights), sum_of_coefficients_rows(bound()), strict=True):
        np.testing.assert_allclose(some, every[[2, 0]])


def test_a_series_without_first_values_is_refused_by_name():
    late = DATA.copy()
    late.loc[0, "a"] = late.loc[:1, "b"] = np.nan
    assert np.isfinite(long_run_rows(bound(late), np.array([[1.0, 0, 0]])).regressors).all()
    with pytest.raises(ValueError, match=r"no value: b\. Start"):
        sum_of_coefficients_rows(bound(late))


def test_lists_mappings_and_frames_state_the_same_combinations():
    listed = as_combinations([{"a": 1, "c": 2}, {"c": 1, "a": -1}])
    assert list(listed) == ["a + 2 c", "c - a"]
    frame = pd.DataFrame([[1, 0, 2], [-1, 0, 1]], list(listed), list("abc"))
    assert listed == as_combinations(frame) == as_combinations(listed)
    assert hash(listed) == hash(as_combinations(frame))
    np.testing.assert_array_equal(weight_matrix(listed, list("abc")), frame)
    with pytest.raises(ValueError, match="names c, which the data do not have"):
        weight_matrix(listed, list("ab"))


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ("a - b", "weights of series"),
        ([], "weights of series"),
        ({"a": 1, "b": -1}, "weights of series"),
        ([{"a": "one"}], "Each weight"),
        ([{"a": 0}], "is empty"),
        ([{"a": 1, "b": 1}, {"a": 2, "b": 2}], "follows from the others"),
        ([{"a": 1, "b": -1}], "needs 2 combinations"),
    ],
)
def test_combinations_that_are_no_basis_are_refused(stated, words):
    with pytest.raises(ValueError, match=words):
        as_combinations(stated)
