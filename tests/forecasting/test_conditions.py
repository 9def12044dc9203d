import warnings

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar import Condition
from tests.fits import ERROR_MODELS, given_fit, sampled_fit
from tests.forecasting import models
from tests.forecasting.models import COVARIANCE, FUTURE, TRANSFORMS, gaussian_fit, level_fit, levels

LINEAR = {
    "model": TRANSFORMS,
    "level": TRANSFORMS[:6],
    "annualized": TRANSFORMS[3:],
    "yoy": TRANSFORMS[3:6],
}
YEAR = "2010Q1", "2010Q4"

pytestmark = pytest.mark.filterwarnings("ignore:The scenario (puts|needs)")


def cell(step, series, horizon=5):
    return np.eye(3 * horizon)[3 * step + series]


@pytest.mark.quick
def test_a_condition_at_step_four_moves_the_earlier_steps_by_the_dense_formula():
    fit = gaussian_fit()
    paths = jvar.forecast(fit, 5, conditions=pd.DataFrame({"b": [6.0]}, index=["2010Q4"]))
    free = models.dense_moments(fit, 5)
    mean, covariance = models.conditioned(*free, cell(3, 1)[None], [6.0])
    assert np.abs(mean - free[0])[:9].max() > 0.5
    models.assert_gaussian_moments(paths, mean, covariance)


def test_cells_averages_and_noisy_readings_together_follow_the_dense_formula():
    fit = gaussian_fit()
    conditions = [
        pd.DataFrame({"c": [1.0, np.nan], "a": [-2.0, 3.0]}, index=["2010Q3", "2010Q1"]),
        Condition("b", YEAR, 2.0),
        Condition("c", "2011Q1", -3.0, sd=0.8),
    ]
    rows = [cell(2, 2), cell(2, 0), cell(0, 0), sum(cell(step, 1) for step in range(4)) / 4, cell(4, 2)]
    expected = models.conditioned(
        *models.dense_moments(fit, 5), np.array(rows), [1, -2, 3, 2, -3], np.array([0, 0, 0, 0, 0.8])
    )
    models.assert_gaussian_moments(jvar.forecast(fit, 5, conditions=conditions), *expected)


def test_under_changing_variances_each_path_is_its_baseline_plus_the_dense_update():
    fit = models.volatile_fit(draws=7, sigma=np.zeros(4))
    mu, phi, _ = map(np.array, models.VOLATILITY.values())
    impact = np.hstack([np.eye(3), models.LOADINGS])
    variances = np.exp(mu + phi ** np.arange(1, 6)[:, None] * (models.LAST - mu))
    covariance = models.dense_moments(fit, 5, impact * variances[:, None] @ impact.T)[1]
    scenario = jvar.forecast(fit, 5, conditions={"a": {"2010Q4": 2.0}, "c": {"2010Q2": -1.0}})
    for free, moved in zip(jvar.forecast(fit, 5).to_numpy()[0], scenario.to_numpy()[0], strict=True):
        expected = models.conditioned(free.ravel(), covariance, np.array([cell(3, 0), cell(1, 2)]), [2, -1])[
            0
        ]
        np.testing.assert_allclose(moved.ravel(), expected, atol=1e-12)


def test_a_scenario_shares_its_baselines_random_numbers_in_every_batch():
    fit = models.volatile_fit("outliers", draws=15_000, coef=np.zeros((3, 7)), loadings=np.zeros((3, 1)))
    conditions = [Condition("a", date, 1.0, sd=step % 2) for step, date in enumerate(FUTURE)]
    scenario = jvar.forecast(fit, 12, conditions=conditions, series="b", seed=3)
    np.testing.assert_allclose(scenario, jvar.forecast(fit, 12, seed=3).sel(series=["b"]))


@pytest.mark.parametrize("errors", [pytest.param(name, marks=pytest.mark.slow) for name in ERROR_MODELS])
def test_conditions_hold_in_every_draw_of_a_real_run(errors):
    fit = sampled_fit(errors)
    dates = jvar.forecast(fit, 3).indexes["time"]
    table = pd.DataFrame({"rate": [1.0, 2.0, 3.0], "gdp": [0.0, -1.0, -2.0]}, index=dates)
    paths = jvar.forecast(fit, 3, conditions=table, series=list(table))
    assert np.abs(paths.to_numpy() - table.to_numpy()).max() < 1e-10


@pytest.mark.quick
@pytest.mark.parametrize("share", [0.2, 0.6, 1.0])
def test_any_pattern_of_cells_holds_in_every_draw_by_name_and_date(share):
    rng = np.random.default_rng(5)
    table = pd.DataFrame(rng.normal(size=(6, 3)), FUTURE[:6], models.NAMES).mask(rng.random((6, 3)) > share)
    shuffled = table.iloc[[3, 0, 5, 1, 4, 2], [2, 0, 1]].to_timestamp()
    paths = jvar.forecast(models.volatile_fit("outliers", draws=200), 6, conditions=shuffled)
    assert np.nanmax(np.abs(paths.to_numpy() - table.to_numpy())) < 1e-10


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("unit", LINEAR)
def test_conditions_hold_in_their_units_or_are_refused_as_not_linear(transform, unit):
    data = levels()
    data.iloc[[-4, -1], 0] = np.nan
    fit = level_fit(transform, data)
    values = jvar.forecast(fit, 6, units=unit, seed=1).to_numpy()[0, 0, [0, 2, 5], 0]
    options = {"conditions": pd.DataFrame({"a": values}, FUTURE[[0, 2, 5]]), "condition_units": unit}
    if transform in LINEAR[unit]:
        paths = jvar.forecast(fit, 6, units=unit, **options)
        assert np.abs(paths.to_numpy()[0, :, :, 0][:, [0, 2, 5]] - values).max() < 1e-9
    else:
        with pytest.raises(ValueError, match=rf"a at 2010Q1.*not linear.*{transform}"):
            jvar.forecast(fit, 6, **options)


def test_a_level_of_a_differenced_series_conditions_on_the_sum_of_its_changes():
    data = models.noise().cumsum()
    fit = gaussian_fit(data=data, transforms="diff")
    paths = jvar.forecast(fit, 5, conditions={"a": {"2010Q3": 4.0}}, condition_units="level")
    rows = (cell(0, 0) + cell(1, 0) + cell(2, 0))[None]
    expected = models.conditioned(*models.dense_moments(fit, 5), rows, [4 - data.iloc[-1, 0]])
    models.assert_gaussian_moments(paths, *expected)


@pytest.mark.parametrize(
    ("transform", "unit"), [("log", "level"), ("logdiff", "yoy"), ("pctdiff", "annualized")]
)
def test_a_small_sd_is_the_spread_that_is_left_in_the_conditions_units(transform, unit):
    fit, value, count = level_fit(transform, draws=4000), 110.0, 4000
    condition = Condition("a", "2010Q2", value, sd=0.01, units=unit)
    values = jvar.forecast(fit, 2, conditions=condition, units=unit).to_numpy()[0, :, 1, 0]
    assert values.std() == pytest.approx(0.01, rel=5 / np.sqrt(2 * count))


def test_annual_growth_counts_the_quarters_that_are_already_known():
    data = levels()
    condition = Condition("a", ("2009Q3", "2010Q2"), 3.0, units="yoy")
    paths = jvar.forecast(level_fit("logdiff"), 3, conditions=condition, units="level").to_numpy()[
        0, :, :2, 0
    ]
    year = (data["a"].iloc[-2:].prod() * paths.prod(axis=1)) ** 0.25
    np.testing.assert_allclose(year / data["a"].iloc[-6:-2].prod() ** 0.25, 1.03)


def test_the_average_of_a_years_annualized_rates_is_the_rate_over_the_year():
    condition = Condition("a", YEAR, 3.0, units="annualized")
    paths = jvar.forecast(level_fit("logdiff2"), 4, conditions=condition, units="yoy")
    np.testing.assert_allclose(paths[0, :, 3, 0], 3.0)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_rescaling_a_series_rescales_the_scenario_and_nothing_else(factor):
    def scenario(scale):
        coef = models.coefficients(1) * scale[:, None] / [*scale, 1]
        fit = given_fit(
            models.noise() * scale, 1, draws=5, coef=coef, covariance=COVARIANCE * np.outer(scale, scale)
        )
        table = pd.DataFrame([[1, 2, np.nan], [3, -1, 0]] * scale, FUTURE[1:3], models.NAMES)
        return jvar.forecast(fit, 4, conditions=table) / scale

    np.testing.assert_allclose(scenario(np.array([1, factor, 1])), scenario(np.ones(3)), atol=1e-10)


def test_a_long_path_of_levels_holds_for_a_twice_differenced_series():
    path = pd.DataFrame({"a": np.linspace(120, 150, 120)}, pd.period_range("2010Q1", periods=120, freq="Q"))
    paths = jvar.forecast(
        level_fit("diff2", draws=3), 120, conditions=path, condition_units="level", units="level"
    )
    assert np.abs(paths.to_numpy()[..., :1] - path.to_numpy()).max() < 1e-8


@pytest.mark.quick
def test_a_transformed_series_needs_the_units_of_its_condition():
    conditions = {"a": {"2010Q1": 4.0}}
    for units in (None, {"b": "level"}):
        with pytest.raises(ValueError, match=r"transformed a by diff.*condition_units"):
            jvar.forecast(level_fit("diff"), 2, conditions=conditions, units="level", condition_units=units)
    np.testing.assert_allclose(jvar.forecast(level_fit("level"), 2, conditions=conditions)[0, :, 0, 0], 4.0)


def test_conditions_that_repeat_each_other_are_accepted_and_ones_that_clash_are_named():
    fit, table = gaussian_fit(draws=5), pd.DataFrame({"a": [1.0, 2.0, 3.0, 4.0], "b": 0.0}, FUTURE[:4])
    repeated = jvar.forecast(fit, 4, conditions=[table, table, Condition("a", YEAR, 2.5)])
    np.testing.assert_allclose(repeated, jvar.forecast(fit, 4, conditions=table), atol=1e-12)
    with pytest.raises(ValueError, match="a from 2010Q1 to 2010Q4 contradicts a at 2010Q1, a at 2010Q2"):
        jvar.forecast(fit, 4, conditions=[table, Condition("a", YEAR, 2.501)])


def test_a_level_and_a_growth_rate_can_contradict_each_other():
    conditions = [Condition("a", "2010Q4", 500, units="level"), Condition("a", "2010Q4", 2, units="yoy")]
    with pytest.raises(ValueError, match="contradicts"):
        jvar.forecast(level_fit("logdiff"), 4, conditions=conditions)


def test_series_that_move_as_one_cannot_be_set_apart():
    fit = models.volatile_fit(draws=5, mu=[-90, -90, 0, 0], phi=np.zeros(4))
    with pytest.raises(ValueError, match="cannot be met together"):
        jvar.forecast(fit, 1, conditions=pd.DataFrame({"a": 1.0, "b": 9.0}, FUTURE[:1]))


def test_only_a_condition_far_from_the_baseline_gets_a_warning_about_its_units():
    conditions = {"a": {"2010Q1": 0.02}, "b": {"2010Q1": 2.0}}
    with pytest.warns(UserWarning, match="puts b at 2010Q1 over 10 standard deviations"):
        jvar.forecast(level_fit("logdiff"), 2, conditions=conditions, condition_units="model")


@pytest.mark.parametrize(
    ("index", "date"),
    [
        (pd.period_range(end="2009", periods=40, freq="Y"), 2011),
        (pd.date_range(end="2009-12-31", periods=40, freq="ME"), "2010-02"),
        (pd.date_range(end="2009-12-25", periods=40, freq="W-FRI", unit="ns"), "2010-01-08"),
        (pd.date_range(end="2010-01-07", periods=40, freq="B", tz="Europe/Paris"), "2010-01-11"),
    ],
)
def test_conditions_find_their_date_at_every_frequency(index, date):
    fit = level_fit("logdiff", levels().set_axis(index))
    conditions = Condition("a", date, 5.0, units="annualized")
    paths = jvar.forecast(fit, 3, conditions=conditions, units="annualized")
    table = jvar.quantile_table(paths.isel(time=1, series=0))
    np.testing.assert_allclose(table.drop(columns="units"), 5.0)
    assert table.index[0] == ("a", paths.indexes["time"][1])


def test_a_table_with_no_values_is_the_baseline():
    fit, table = gaussian_fit(draws=2), pd.DataFrame({"a": np.nan}, FUTURE[:2])
    assert jvar.forecast(fit, 2, conditions=table).identical(jvar.forecast(fit, 2))


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"aa": {"2010Q1": 1}}, "'aa' is not among the series; did you mean a"),
        (Condition("z", "2010Q1", 1), "'z' is not among"),
        ({"a": {"2011Q1": 1}}, "a at 2011Q1 is not on the dates of the forecast, 2010Q1 to 2010Q4"),
        ({"a": {"2009Q4": 1}}, "a at 2009Q4 lies in the sample"),
        (Condition("a", "2010", 1), r"quarterly.*\('2010Q1', '2010Q4'\).*2010Q4 under until"),
        (Condition("a", (2009, 2010), 1), r"\('2009Q1', '2010Q4'\)"),
        (Condition("a", "soon", 1), "'soon' is not a date"),
        (Condition("a", "01/04/2010", 1), "01 April 2010 or 04 January 2010; write dates like 2020Q2"),
        ({"a": {"01/04/2010": 1}}, "January 2010; write dates like 2020Q2"),
        (Condition("a", ("2010Q3", "2010Q1"), 1), "ends before it starts"),
        (Condition("a", ("2000Q2", "2010Q1"), 1, units="yoy"), "before the data"),
        (pd.DataFrame({"a": [1.0]}), "numbered"),
        (pd.DataFrame({"a": [1.0, 2.0]}, ["2010Q1", "2010Q1"]), "Several rows fall on 2010Q1"),
        ({"a": {"2010Q1": np.inf}}, "infinite"),
        ({"a": {"2010Q1": "high"}}, "not numeric"),
        ({"a": {"2010Q1": -1}}, "a at 2010Q1.*above 0"),
        (Condition("a", "2010Q1", -100, units="yoy"), "above -100"),
        ({"a": 1}, "date of each value"),
        (np.ones((4, 3)), "must be a DataFrame"),
        (None, "without conditions"),
    ],
)
def test_bad_conditions_are_refused_by_name(conditions, message):
    with pytest.raises(ValueError, match=message):
        jvar.forecast(level_fit("logdiff", draws=1), 4, conditions=conditions, condition_units="level")


@pytest.mark.parametrize("change", [{"sd": -1}, {"value": np.nan}, {"units": "%"}, {"dates": list(YEAR)}])
def test_a_bad_condition_is_refused_when_it_is_made(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Condition(**{"series": "a", "dates": "2010Q1", "value": 1} | change)


def partly_calm_fit(calm):
    """Of 100 draws, `calm` have errors a hundredth the size of the others'."""
    covariance = np.where(np.arange(100) < calm, 1e-4, 1)[:, None, None] * COVARIANCE
    return given_fit(models.noise(), 1, draws=100, coef=np.zeros((3, 4)), covariance=covariance)


def test_a_scenario_out_of_reach_of_some_draws_warns_of_wide_bands():
    with pytest.warns(UserWarning, match=r"shocks in 20% of the paths.*too wide.*sd=.*tilt"):
        jvar.forecast(partly_calm_fit(20), 2, conditions=Condition("a", "2010Q1", 1))


@pytest.mark.parametrize(
    ("calm", "conditions"),
    [
        (4, Condition("a", "2010Q1", 1)),
        (20, Condition("a", "2010Q1", 1, sd=0.5)),
        (0, Condition("a", "2010Q1", 5)),
        (0, pd.DataFrame(1.0, FUTURE, models.NAMES)),
    ],
)
def test_soft_severe_and_long_scenarios_do_not_warn(calm, conditions):
    with warnings.catch_warnings(action="error"):
        jvar.forecast(partly_calm_fit(calm), 12, conditions=conditions)


@pytest.mark.parametrize("transform", TRANSFORMS[1:])
def test_the_units_offered_for_a_condition_are_those_accepted(transform):
    with pytest.raises(ValueError, match="condition_units") as refusal:
        jvar.forecast(level_fit(transform, draws=1), 2, conditions={"a": {"2010Q1": 4.0}})
    for unit, transforms in LINEAR.items():
        assert (f'"{unit}"' in str(refusal.value)) == (transform in transforms)
