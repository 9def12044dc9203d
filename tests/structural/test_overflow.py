import re
import warnings

import numpy as np
import pytest

import jvar
from tests.structural.known import explosive_fit


def warned(analysis, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = analysis(*arguments, **options)
    return result, [str(one.message) for one in caught]


@pytest.mark.parametrize("analysis", [jvar.irf, jvar.fevd])
def test_an_overflow_is_counted_and_dated_and_both_cures_work(analysis):
    result, (message,) = warned(analysis, explosive_fit(1e6), 60)
    first = int(re.search(r"In 1 of the 20 draws .* from horizon (\d+) on", message)[1])
    assert np.isfinite(result[0, :-1]).all() and not np.isfinite(result.sel(horizon=first)).all()
    assert warned(analysis, explosive_fit(1e6), first - 1)[1] == []
    assert warned(analysis, warned(jvar.drop_explosive, explosive_fit(1e6))[0], 60)[1] == []


def test_a_share_of_a_variance_that_overflows_is_not_zero():
    # As slow a growth as this has horizons at which the sum overflows and no part of it does.
    shares = warned(jvar.fevd, explosive_fit(1.3), 1400, draws=[19])[0].to_numpy()[0, 0]
    whole = shares.sum(axis=2)
    assert np.isnan(whole[-1]).all()
    assert np.array_equal(np.isnan(shares).all(axis=2), np.isnan(whole))
    np.testing.assert_allclose(whole[~np.isnan(whole)], 1)


@pytest.mark.parametrize(
    ("analysis", "options", "words"),
    [
        (jvar.connectedness, {"horizon": 60}, "In 1 of the 20 draws the responses overflow"),
        (jvar.historical_decomposition, {}, "In 5.0% of the draws the sources explode"),
        (jvar.irf, {"horizon": 2, "scale": ("c", 1e308), "shocks": "a"}, "even on impact"),
    ],
)
def test_other_overflows_give_one_warning_in_plain_words(analysis, options, words):
    (message,) = warned(analysis, explosive_fit(1e6), **options)[1]
    assert words in message
