import numpy as np
import pytest
from scipy import stats

import jvar
from jvar import probability, quantile_table, scenario_table
from tests.forecasting import models

COUNT = 20_000


@pytest.fixture(scope="module")
def fit():
    return models.gaussian_fit(draws=COUNT // 2, chains=2)


@pytest.fixture(scope="module")
def paths(fit):
    return jvar.forecast(fit, 3)


def test_quantiles_are_those_of_the_gaussian_by_series_and_date(fit, paths):
    mean, covariance = models.dense_moments(fit, 3)
    table = quantile_table(paths.transpose("series", ...), [0.025, 0.5], series=["c", "a"])
    assert list(table) == ["units", "2.5%", "50%"]
    cells = [2, 5, 8, 0, 3, 6]
    shares = stats.norm.cdf(table["2.5%"], mean[cells], np.sqrt(np.diag(covariance))[cells])
    assert np.abs(shares - 0.025).max() < 5 * np.sqrt(0.025 * 0.975 / COUNT)
    assert table.loc[("a", models.FUTURE[1]), "50%"] == pytest.approx(np.median(paths[:, :, 1, 0]))


def test_a_selection_keeps_its_names_dates_and_units():
    paths = jvar.forecast(models.level_fit("logdiff"), 3, units={"b": "yoy"})
    table = quantile_table(paths.isel(series=1, time=2, chain=0))
    assert table.equals(quantile_table(paths).iloc[[5]])
    assert table["units"].item() == "% year on year"


def test_a_scenario_is_tabled_beside_its_baseline(fit, paths):
    scenario = jvar.forecast(fit, 3, conditions={"b": {"2010Q2": 4.0}}, series="b")
    row, before = scenario_table(scenario, paths).loc[("b", models.FUTURE[1])], np.median(paths[:, :, 1, 1])
    assert list(row.index) == ["units", "baseline", "scenario", "difference", "5%", "95%"]
    assert row.iloc[1:].tolist() == pytest.approx([before, 4, 4 - before, 4, 4])


def test_forecasts_in_other_units_or_on_other_dates_are_not_compared():
    fit = models.level_fit("logdiff")
    with pytest.raises(ValueError, match='a is in "yoy" units'):
        scenario_table(jvar.forecast(fit, 2, units="yoy"), jvar.forecast(fit, 2))
    with pytest.raises(ValueError, match="same dates"):
        scenario_table(jvar.forecast(fit, 2), jvar.forecast(fit, 3))


def test_probabilities_of_events_are_gaussian_orthants(fit, paths):
    mean, covariance = models.dense_moments(fit, 3)

    def below_zero(cells, signs):
        block = covariance[np.ix_(cells, cells)] * np.outer(signs, signs)
        return stats.multivariate_normal(mean[cells] * signs, block).cdf(np.zeros(len(cells)))

    found = [
        probability(paths, below={"a": 0}, above={"c": 0})["2010Q2"],
        probability(paths, below={"a": 0}, when="throughout")["2010Q3"],
        probability(paths, below={"a": 0}, when="by")["2010Q2"],
    ]
    expected = [
        below_zero([3, 5], [1, -1]),
        below_zero([0, 3, 6], [1, 1, 1]),
        1 - below_zero([0, 3], [-1, -1]),
    ]
    np.testing.assert_allclose(found, expected, atol=5 * np.sqrt(0.25 / COUNT))


def test_an_undefined_path_is_not_counted_as_a_miss(paths):
    holed = paths.copy()
    holed[0, 0, 1, 0] = np.nan
    assert probability(holed, below={"a": 0}).isna().tolist() == [False, True, False]
    assert quantile_table(holed, series="a")["50%"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda paths: quantile_table(paths, [5, 95]), "such as 0.05"),
        (lambda paths: quantile_table(paths.mean("draw")), "jvar.forecast"),
        (lambda paths: probability(paths), "above= or below="),
        (lambda paths: probability(paths, below=0), "map series"),
        (lambda paths: probability(paths, below={"z": 0}), "'z'"),
        (lambda paths: probability(paths, below={"a": 0}, when="ever"), "when"),
    ],
)
def test_bad_requests_are_refused(paths, call, message):
    with pytest.raises(ValueError, match=message):
        call(paths)


@pytest.mark.parametrize(("unit", "value"), [("level", 120.3), ("annualized", 3.0), ("yoy", 0.0)])
def test_a_conditioned_value_is_neither_above_nor_below_itself(unit, value):
    condition = jvar.Condition("a", "2010Q2", value, units=unit)
    paths = jvar.forecast(models.level_fit("logdiff"), 2, conditions=condition, units=unit)
    assert (
        probability(paths, above={"a": value}).iloc[1] == probability(paths, below={"a": value}).iloc[1] == 0
    )
    assert probability(paths, above={"a": value - 1e-6}).iloc[1] == 1
