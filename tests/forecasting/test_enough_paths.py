import numpy as np
import pytest

from jvar.forecasting.enough_paths import enough_paths
from tests.fits import given_fit


@pytest.mark.parametrize(
    ("series", "horizon", "draws", "paths"),
    [
        (6, 8, None, 50),
        (20, 12, None, 50),
        (6, 8, 10, 100),
        (215, 1, None, 4),
        (215, 8, None, 4),
        (215, 100, None, 1),
    ],
)
def test_small_models_get_100000_paths_and_large_ones_what_fits(series, horizon, draws, paths):
    data = np.random.default_rng(0).normal(size=(20, series))
    values = {"coef": np.zeros((series, series + 1)), "covariance": np.eye(series)}
    assert enough_paths(given_fit(data, 1, chains=2, draws=1000, **values), horizon, draws) == paths
