import numpy as np
import pytest

import jvar
from jvar.forecasting.nowcasts import ragged_edge
from tests.fits import given_fit
from tests.forecasting.models import TRANSFORMS, level_fit, levels
from tests.forecasting.test_units import continued, in_units

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("ragged", [1, 6])
def test_nowcasts_follow_each_draws_own_levels_in_every_unit(transform, ragged):
    data = levels()
    data.iloc[-ragged:, 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    level = continued(fit, 2, 1)
    for unit in ("level", "annualized", "yoy"):
        expected = in_units(level, unit).loc[fit.data.index]
        np.testing.assert_allclose(jvar.imputed(fit, units=unit)[0, 2, :, 0], expected, atol=1e-8)
        edges = ragged_edge(fit, jvar.forecast(fit, 1, units=unit))
        assert list(edges) == ["a"]
        np.testing.assert_allclose(edges["a"][0, 2, :, 0], expected.iloc[-ragged:], atol=1e-8)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_known_levels_stand_around_holes_and_late_starts(transform):
    data = levels()
    data.iloc[[0, 1, 2, 20, -3], 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    known, drawn = data["a"].loc[fit.data.index].to_numpy(), jvar.imputed(fit, units="level")[0, 1, :, 0]
    np.testing.assert_allclose(drawn[~np.isnan(known)], known[~np.isnan(known)])
    assert np.isfinite(drawn[3:]).all()


def test_growth_that_only_some_draws_have_is_warned_of():
    data = levels()
    data.iloc[-1, 0] = np.nan
    missing = np.array([[[100.0], [-1.0]]])
    fit = given_fit(data, 1, transforms="level", draws=2, coef=np.zeros((3, 4)), missing=missing)
    with pytest.warns(UserWarning, match="level of a is not positive"):
        jvar.imputed(fit, units="annualized")
