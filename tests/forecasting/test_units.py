import warnings

import numpy as np
import pytest

import jvar
from jvar.forecasting.units import history
from tests.forecasting.models import TRANSFORMS, gaussian_fit, level_fit, levels

pytestmark = pytest.mark.quick

# Each level from the model's value and the two levels before it.
NEXT = {
    "level": lambda y, last, before: y,
    "diff": lambda y, last, before: last + y,
    "diff2": lambda y, last, before: 2 * last - before + y,
    "log": lambda y, last, before: np.exp(y),
    "logdiff": lambda y, last, before: last * np.exp(y),
    "logdiff2": lambda y, last, before: last**2 / before * np.exp(y),
    "pctdiff": lambda y, last, before: last * (last / before + y),
}


def in_units(level, unit, per_year=4):
    if unit == "change":
        return level.diff()
    if unit == "annualized":
        return 100 * ((level / level.shift(1)) ** per_year - 1)
    return 100 * (level / level.shift(per_year) - 1) if unit == "yoy" else level


def continued(fit, draw, horizon):
    """One draw's levels of the first series, through its ragged edge and into the future."""
    paths = jvar.forecast(fit, horizon)
    model = {**jvar.imputed(fit)[0, draw, :, 0].to_series(), **paths[0, draw, :, 0].to_series()}
    level = fit.levels["a"].reindex(fit.levels.index.append(paths.indexes["time"]))
    for date in level.index[level.isna()]:
        level[date] = NEXT[fit.transforms["a"]](model[date], level[date - 1], level[date - 2])
    return level


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("freq", "per_year", "ragged"), [("Q", 4, 0), ("Q", 4, 2), ("Q", 4, 7), ("M", 12, 1)]
)
def test_each_path_continues_its_own_edge_in_every_unit(transform, freq, per_year, ragged):
    data = levels(freq)
    data.iloc[len(data) - ragged :, 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    level = continued(fit, 2, 6)
    for unit in ("level", "change", "annualized", "yoy"):
        expected = in_units(level, unit, per_year).iloc[-6:]
        np.testing.assert_allclose(jvar.forecast(fit, 6, units=unit)[0, 2, :, 0], expected, atol=1e-8)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_nowcasts_and_history_of_changes_join_the_levels(transform):
    data = levels()
    data.iloc[-2:, 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    table = jvar.forecast_table(fit, jvar.forecast(fit, 1, units="change", draws=[2]), [0.5]).loc["a"]
    np.testing.assert_allclose(table["50%"], continued(fit, 2, 1).diff().iloc[-3:], atol=1e-8)
    seen = history(fit, jvar.forecast(fit, 1, units="change"))["a"]
    np.testing.assert_allclose(seen, data["a"].diff().loc[seen.index])


def test_a_hole_in_the_levels_is_bridged_by_each_draws_changes():
    data = levels()
    data.iloc[-3, 0] = np.nan
    fit = level_fit("logdiff", data)
    into, out = jvar.imputed(fit).to_numpy()[0, :, -3:-1, 0].T
    hole = np.sqrt(data.iloc[-4, 0] * np.exp(into) * data.iloc[-2, 0] / np.exp(out))
    level, yoy = (jvar.forecast(fit, 2, units=unit).to_numpy()[0, :, :, 0] for unit in ("level", "yoy"))
    np.testing.assert_allclose(yoy[:, 1], 100 * (level[:, 1] / hole - 1))
    np.testing.assert_allclose(yoy[:, 0], 100 * (level[:, 0] / data.iloc[-4, 0] - 1))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_gaps_before_the_last_year_and_late_starts_leave_the_levels_known(transform):
    data = levels()
    data.iloc[[0, 1, 2, 3, 20, -6], 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    model, level = (jvar.forecast(fit, 1, units=unit)[0, :, 0, 0] for unit in ("model", "level"))
    np.testing.assert_allclose(level, NEXT[transform](model, data.iloc[-1, 0], data.iloc[-2, 0]))


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_holes_anywhere_in_the_last_year_give_finite_rates(transform):
    for holes in ([-2], [-3, -1], [-5, -4, -2], [-7, -5, -3, -1]):
        data = levels()
        data.iloc[holes, 0] = np.nan
        assert np.isfinite(jvar.forecast(level_fit(transform, data, draws=3), 5, units="yoy")).all()


def test_history_is_the_observed_data_in_the_units_of_the_paths():
    data = levels()
    data.iloc[-1, 0] = np.nan
    fit = level_fit("logdiff", data)
    paths = jvar.forecast(fit, 2, units={"a": "yoy", "b": "level"})
    assert paths.attrs["units"] == {"a": "yoy", "b": "level", "c": "model"}
    expected = [in_units(data["a"], "yoy"), data["b"], np.log(data["c"]).diff()]
    np.testing.assert_allclose(history(fit, paths), np.transpose(expected)[1:])
    assert list(history(fit, paths.sel(series="b"))) == ["b"]


def test_growth_of_a_series_that_is_not_positive_is_nan_with_a_warning():
    data = levels()
    data["a"] -= 500
    with pytest.warns(UserWarning, match=r"a \(100%\).*not positive"):
        paths = jvar.forecast(level_fit("diff", data), 2, units="annualized")
    assert paths.sel(series="a").isnull().all()
    assert paths.sel(series="b").notnull().all()


def rate_fit(transform="diff"):
    data = levels()
    data["a"] /= 20
    return level_fit(transform, data)


@pytest.mark.parametrize("unit", ["yoy", "annualized"])
def test_the_growth_of_a_rate_is_remarked_on_and_that_of_a_quantity_is_not(unit):
    with pytest.warns(UserWarning, match="growth of a is in percent of the level.*'a': 'change'"):
        jvar.forecast(rate_fit(), 2, units=unit)
    with pytest.warns(UserWarning, match="growth of a is"):
        jvar.imputed(rate_fit(), units=unit)
    with warnings.catch_warnings(action="error", category=UserWarning):
        jvar.forecast(rate_fit(), 2, units=unit, series="b")
        jvar.forecast(rate_fit("logdiff"), 2, units=unit)
        jvar.forecast(level_fit("diff"), 2, units=unit)


@pytest.mark.parametrize("transform", ["level", "diff", "diff2"])
def test_conditions_on_changes_hold_in_the_levels(transform):
    fit = level_fit(transform)
    conditions = [
        jvar.Condition("a", "2010Q1", -0.01, units="change"),
        jvar.Condition("a", ("2010Q3", "2010Q4"), 0.02, units="change"),
    ]
    with warnings.catch_warnings(action="ignore"):
        level = jvar.forecast(fit, 4, conditions=conditions, units="level").to_numpy()[0, :, :, 0]
    np.testing.assert_allclose(level[:, 0] - fit.levels["a"].iloc[-1], -0.01)
    np.testing.assert_allclose(level[:, 3] - level[:, 1], 0.04)


@pytest.mark.parametrize("transform", ["log", "logdiff", "pctdiff"])
def test_a_condition_on_a_change_that_is_not_linear_is_refused(transform):
    with pytest.raises(ValueError, match="not linear"):
        jvar.forecast(level_fit(transform), 2, conditions=jvar.Condition("a", "2010Q1", 1, units="change"))


def test_data_that_may_be_changes_do_not_pass_for_levels():
    with pytest.raises(ValueError, match="does not know its levels"):
        jvar.forecast(gaussian_fit(draws=1), 2, units="level")


def test_growth_rates_need_dates():
    with pytest.raises(ValueError, match="undated"):
        jvar.forecast(level_fit("logdiff", levels().reset_index(drop=True)), 2, units="yoy")


@pytest.mark.parametrize(
    ("units", "named"), [("levels", "levels"), ({"a": "pct"}, "pct"), ({"z": "yoy"}, "'z'")]
)
def test_unknown_units_and_names_are_refused(units, named):
    with pytest.raises(ValueError, match=named):
        jvar.forecast(level_fit("logdiff"), 2, units=units)
