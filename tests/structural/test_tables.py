import numpy as np
import pandas as pd
import pytest

import jvar
from tests.structural.known import random_fit


@pytest.fixture(scope="module")
def fit():
    return random_fit("factor", names=["a", "b", "c"], draws=10)


def test_each_row_holds_the_quantiles_of_its_own_response(fit):
    responses = jvar.irf(fit, 3, series=["c", "a"], cumulative="a")
    table = jvar.response_table(responses.transpose("series", ...), [0.9, 0.025])
    assert list(table.columns) == ["kind", "90%", "2.5%"]
    assert len(table) == 3 * 2 * 4
    for (shock, series, horizon), (kind, *values) in table.iterrows():
        draws = responses.sel(shock=shock, series=series, horizon=horizon)
        np.testing.assert_allclose(values, np.quantile(draws, [0.9, 0.025]))
        assert kind == ("cumulated response" if series == "a" else "response")


def test_the_table_sums_once_more_and_says_so(fit):
    responses = jvar.irf(fit, 3, cumulative="a")
    table = jvar.response_table(responses, [0.5], cumulative=["a", "b"])
    kinds = {"a": "twice cumulated response", "b": "cumulated response", "c": "response"}
    for (shock, series, horizon), (kind, median) in table.iterrows():
        draws = responses.sel(shock=shock, series=series, horizon=slice(horizon * (series == "c"), horizon))
        assert (kind, median) == (kinds[series], pytest.approx(np.median(draws.sum("horizon"))))


def test_a_selection_gives_its_rows_of_the_whole_table(fit):
    responses = jvar.irf(fit, 3, cumulative="a")
    shock = responses["shock"].item(1)
    table = jvar.response_table(responses.sel(series="a", shock=shock, horizon=2))
    pd.testing.assert_frame_equal(table, jvar.response_table(responses).loc[[(shock, "a", 2)]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jvar.response_table(jvar.fevd(fit, 2)), "jvar.irf"),
        (lambda fit: jvar.response_table(jvar.irf(fit, 2).mean("draw")), "jvar.irf"),
        (lambda fit: jvar.response_table(jvar.irf(fit, 2), [5, 95]), "such as 0.05"),
        (lambda fit: jvar.response_table(jvar.irf(fit, 2), [0.5, 0.5]), "none twice"),
        (lambda fit: jvar.response_table(jvar.irf(fit, 2).sel(horizon=[0, 2]), cumulative=True), "from 0"),
        (lambda fit: jvar.response_table(jvar.irf(fit, 2), cumulative="z"), "'z'"),
    ],
)
def test_what_is_no_response_or_no_quantile_is_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
