import numpy as np
import pytest
import xarray as xr

import jvar
from tests.structural.known import KINDS, random_fit, true_responses


@pytest.mark.parametrize("kind", KINDS)
def test_measures_equal_the_dense_formula(kind):
    fit = random_fit(kind, extras=True)
    result = jvar.connectedness(fit, 4, at="2004Q2").isel(chain=1, draw=2)
    covariance = jvar.covariance(fit, "2004Q2").to_numpy()[1, 2]
    psi = true_responses(fit.posterior.coef.to_numpy()[1, 2, :, :6], np.eye(3), 3)
    table = np.sum((psi @ covariance) ** 2, axis=0) / np.diag(covariance)
    table *= 100 / table.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(result.table, table)
    np.testing.assert_allclose(result.total, 100 - np.trace(table) / 3)
    np.testing.assert_allclose(result.from_others, 100 - np.diag(table))
    np.testing.assert_allclose(result.to_others, table.sum(axis=0) - np.diag(table))
    np.testing.assert_allclose(result.net, table.sum(axis=0) - 100)
    assert result.attrs == {"horizon": 4, "at": "2004Q2"}


@pytest.mark.parametrize("kind", ["wishart", "factor"])
@pytest.mark.parametrize(
    ("at", "dates"), [("all", 38), (slice("2004Q2", "2005Q1"), 4), (["2001Q1", "2004Q2"], 2)]
)
def test_a_path_holds_the_result_of_each_date(kind, at, dates):
    fit = random_fit(kind)
    path = jvar.connectedness(fit, at=at)
    assert path.total.shape == (2, 3, dates)
    xr.testing.assert_allclose(path.sel(time="2004Q2", drop=True), jvar.connectedness(fit, at="2004Q2"))


def test_chosen_series_keep_the_measures_of_the_whole_system():
    fit = random_fit("cholesky")
    whole = jvar.connectedness(fit).sel(series=["c", "a"], shock=["c", "a"])
    xr.testing.assert_allclose(jvar.connectedness(fit, series=["c", "a"]), whole)
    xr.testing.assert_allclose(
        jvar.connectedness(fit, series=["c", "a"], table=False), whole.drop_dims("shock")
    )


def test_one_series_is_connected_to_nothing():
    assert (jvar.connectedness(random_fit("cholesky", count=1)).total == 0).all()


def test_a_path_without_dates_is_refused():
    with pytest.raises(ValueError, match="no date"):
        jvar.connectedness(random_fit("wishart"), at=slice("2005Q1", "2004Q1"))
