import numpy as np
import pandas as pd
import pytest

import jvar
from tests.evaluation.results import given_scores


def scores(seed=0):
    return np.random.default_rng(seed).normal(
        [[-900], [-900.2], [-900.1], [-903]], [[1], [2], [1], [1]], (4, 60)
    )


@pytest.mark.parametrize("spread", [0.01, 1, 300])
def test_static_weights_meet_the_conditions_for_a_maximum_at_every_origin(spread):
    values = spread * scores()
    weights = jvar.pool(given_scores(values)).to_numpy()
    density = np.exp(values - values.max(axis=0)).T
    np.testing.assert_allclose(weights[0], 0.25)
    for origin in range(1, 60):
        # The mean log score is concave, and the largest slope less one bounds its distance from the maximum.
        slope = np.mean(density[:origin] / (density[:origin] @ weights[origin])[:, None], axis=0)
        assert slope.max() - 1 < 1e-5


def test_dynamic_weights_follow_the_recursion_of_raftery():
    values, posterior = scores(), np.full(4, 0.25)
    weights = jvar.pool(given_scores(values), "dynamic", forgetting=0.9).to_numpy()
    for origin in range(60):
        prior = posterior**0.9 / np.sum(posterior**0.9)
        np.testing.assert_allclose(weights[origin], prior, rtol=1e-8)
        posterior = prior * np.exp(values[:, origin] + 900)


@pytest.mark.parametrize("method", ["static", "dynamic"])
@pytest.mark.parametrize("horizon", [1, 4])
def test_a_score_counts_only_once_its_date_has_come(method, horizon):
    changed = scores()
    changed[:, 20:] = scores(1)[:, 20:]
    one, other = (
        jvar.pool(given_scores(values, 4), method, horizon=horizon) for values in (scores(), changed)
    )
    np.testing.assert_allclose(one[: 20 + horizon], other[: 20 + horizon], atol=1e-12)
    assert not np.allclose(one.iloc[20 + horizon], other.iloc[20 + horizon])


@pytest.mark.parametrize("method", ["static", "dynamic"])
def test_a_failed_window_has_no_weight_and_the_pool_still_has_a_score(method):
    values = scores()
    values[0, 30] = values[:, 40] = np.nan
    result = given_scores(values)
    weights = jvar.pool(result, method)
    assert weights.iloc[30, 0] == 0
    assert weights.iloc[40].isna().all()
    expected = np.log(np.nansum(weights * np.exp(values.T + 900), axis=1)[:40]) - 900
    pooled = jvar.pool_score(result, weights)[1]
    np.testing.assert_allclose(pooled[:40], expected)
    assert np.flatnonzero(pooled.isna()).tolist() == [40]


@pytest.mark.parametrize("method", ["static", "dynamic"])
def test_a_model_that_first_works_later_leaves_earlier_weights_unchanged(method):
    values = scores()
    values[0, :30] = np.nan
    result = given_scores(values)
    weights = jvar.pool(result, method)
    np.testing.assert_allclose(weights[:25], jvar.pool(result.isel(origin=slice(25)), method), atol=1e-6)
    # From its first forecast on, only the origins that all four models share count.
    np.testing.assert_allclose(
        weights[30:], jvar.pool(result.isel(origin=slice(30, None)), method), atol=1e-6
    )


def test_bad_arguments_are_refused_by_name():
    result = given_scores(scores())
    for settings, message in [
        ({"method": "best"}, "method must be one of"),
        ({"horizon": 2}, "horizon must be one of"),
        ({"series": "z"}, "'z' is not among the series"),
        ({"method": "dynamic", "forgetting": 1.1}, "forgetting must be"),
        ({"forgetting": 0.9}, 'pass method="dynamic"'),
    ]:
        with pytest.raises(ValueError, match=message):
            jvar.pool(result, **settings)
    with pytest.raises(ValueError, match="must sum to one"):
        jvar.pool_score(result, pd.DataFrame({"a": 0.5}, index=result.indexes["origin"]))


def test_a_model_that_is_always_worse_has_a_static_weight_of_exactly_zero():
    values = scores()
    values[3] = values[0] - 1
    assert (jvar.pool(given_scores(values)).iloc[1:, 3] == 0).all()
