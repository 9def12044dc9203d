import jax
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from jvar.evaluation.warm_start import hand_over, pad_gaps, take_over
from jvar.fitting.sampler import make_sampler
from jvar.sampling.chains import sampling_context
from jvar.sampling.imputation import Gaps, find_gaps


def bound(model, data, exog, rows, pad_to):
    return pad_gaps(make_sampler(model, make_panel(data.iloc[rows], lags=1, exog=exog), pad_to=pad_to))


@pytest.mark.parametrize("intercept", [True, False])
def test_carried_chains_mean_the_same_in_the_data_units_and_dates(intercept):
    rng = np.random.default_rng(0)
    # The 20 shocks are as many as the padded rows, so a path cannot be told by its length.
    data = pd.DataFrame(rng.normal(size=(24, 19)) * np.arange(1, 25)[:, None] + 50)
    data.iloc[1, 0] = data.iloc[9, 2] = data.iloc[15, 1] = data.iloc[21, 3] = data.iloc[22, 3] = np.nan
    exog = pd.DataFrame({"trend": np.arange(24.0)})
    model = jvar.VAR(1, errors=jvar.FactorSV(1), prior=jvar.Normal(), prior_mean=1, intercept=intercept)
    with sampling_context():
        old, new = (bound(model, data, exog, slice(first, first + 20), 21) for first in (0, 3))
        states = jax.tree.map(lambda like: rng.normal(size=(1, *like.shape)), old.state_like)
        moved = take_over(new, hand_over(old, states, 0), 3)
        before, after = (
            sampler.kernel.record(jax.tree.map(lambda leaf: leaf[0], state), sampler.problem)
            for sampler, state in ((old, states), (new, moved))
        )
    np.testing.assert_allclose(np.asarray(after["coef"]), np.asarray(before["coef"]), atol=1e-9)
    np.testing.assert_allclose(np.asarray(after["missing"])[:2], np.asarray(before["missing"])[1:3])
    np.testing.assert_array_equal(moved.errors.factors[:, :17], states.errors.factors[:, 3:])
    np.testing.assert_array_equal(moved.errors.volatility["mu"], states.errors.volatility["mu"])


@pytest.mark.parametrize("count", [1, 16, 17, 192, 193, 300])
def test_padding_leaves_every_real_cell_in_one_block_and_the_spare_ones_in_none(count):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 8))
    values.flat[rng.choice(np.arange(8, 1592), count, replace=False)] = np.nan
    model = jvar.VAR(1, errors=jvar.Wishart(), prior=jvar.Normal())
    with sampling_context():
        problem = bound(model, pd.DataFrame(values), None, slice(None), 201).problem
    gaps: Gaps = problem.gaps
    for order in gaps.blocks:
        assert sorted(order[order < len(gaps.row)]) == list(range(count))
    np.testing.assert_array_equal(gaps.row[:count], find_gaps(values).row)
    assert not problem.rows[gaps.row[count:] - 1].any()
