import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from jvar.forecasting.units import history
from tests.forecasting.models import TRANSFORMS, gaussian_fit, level_fit, levels
from tests.forecasting.test_units import continued

pytestmark = pytest.mark.quick


def by_hand(level, frequency, unit):
    """A series of levels by calendar period, with pandas alone."""
    if unit == "q4q4":
        last = level[level.index.quarter == 4]
        return by_hand(last, "Y", "yoy")
    dates = level.index
    periods = dates.asfreq(frequency) if isinstance(dates, pd.PeriodIndex) else dates.to_period(frequency)
    mean, per_year = level.groupby(periods).mean(), {"Q": 4, "Y": 1}[frequency]
    return {
        "level": mean,
        "change": mean.diff(),
        "annualized": 100 * ((mean / mean.shift()) ** per_year - 1),
        "yoy": 100 * (mean / mean.shift(per_year) - 1),
    }[unit]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("freq", "dropped", "ragged", "frequency", "horizon", "span"),
    [
        ("Q", 0, 0, "Y", 9, ("2010", "2011")),
        ("Q", 2, 3, "Y", 6, ("2008", "2010")),
        ("Q", 0, 1, "Q", 2, ("2009Q4", "2010Q2")),
        ("M", 1, 0, "Q", 6, ("2009Q4", "2010Q1")),
        ("M", 4, 2, "Y", 16, ("2009", "2010")),
    ],
)
def test_periods_are_each_paths_levels_joined_to_the_data(
    transform, freq, dropped, ragged, frequency, horizon, span
):
    data = levels(freq).iloc[: 40 - dropped].copy()
    data.iloc[len(data) - ragged :, 0] = np.nan
    fit = level_fit(transform, data, draws=3)
    level = continued(fit, 2, horizon)
    for unit in ["level", "change", "annualized", "yoy"] + ["q4q4"] * (frequency == "Y"):
        found = jvar.forecast(fit, horizon, units=unit, frequency=frequency, paths=2)[0, 4, :, 0].to_series()
        assert found.index.equals(pd.period_range(*span, freq=frequency))
        np.testing.assert_allclose(found, by_hand(level, frequency, unit)[found.index], atol=1e-8)


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range(end="2006-02-17", periods=400, freq="W-FRI"),
        pd.bdate_range(end="2006-02-17", periods=400),
    ],
)
def test_weeks_and_days_make_quarters_of_any_length(dates):
    fit = level_fit("logdiff", pd.concat([levels()] * 10).set_axis(dates), draws=2)
    rows = jvar.forecast(fit, 100, units="level")[0, 1, :, 0].to_series()
    found = jvar.forecast(fit, 100, units="yoy", frequency="Q")[0, 1, :, 0].to_series()
    expected = by_hand(pd.concat([fit.levels["a"], rows]), "Q", "yoy")["2006Q1":].iloc[:-1]
    pd.testing.assert_series_equal(found, expected, check_names=False)


def test_model_units_average_the_models_values_and_need_no_levels():
    fit = gaussian_fit(draws=3)
    rows, years = jvar.forecast(fit, 8), jvar.forecast(fit, 8, frequency="Y")
    np.testing.assert_allclose(years, rows.to_numpy().reshape(1, 3, 2, 4, 3).mean(axis=3))


def test_history_leaves_out_what_rests_on_part_of_a_period():
    data = levels("M")
    fit = level_fit("logdiff", data)
    seen = history(fit, jvar.forecast(fit, 12, units="yoy", frequency="Y"))["a"]
    assert list(seen.index.year[seen.notna()]) == [2008, 2009]
    np.testing.assert_allclose(seen.dropna(), by_hand(data["a"], "Y", "yoy")["2008":])


def test_a_hole_in_the_last_period_opens_it_and_an_older_one_does_not():
    for row, first in ((-2, "2009Q4"), (-5, "2010Q1")):
        data = levels("M")
        data.iloc[row, 0] = np.nan
        paths = jvar.forecast(level_fit("logdiff", data), 3, units="annualized", frequency="Q")
        assert str(paths.indexes["time"][0]) == first
        assert np.isfinite(paths).all()


def ragged_fit():
    data = levels()
    data.iloc[-1, 0] = np.nan
    return level_fit("logdiff", data)


def test_the_table_tells_data_from_nowcasts_and_forecasts():
    fit = ragged_fit()
    table = jvar.forecast_table(fit, jvar.forecast(fit, 4, units="q4q4", frequency="Y"))
    assert table.loc[["a", "b"], "kind"].tolist() == ["nowcast", "forecast", "data", "forecast"]
    published = by_hand(levels()["b"], "Y", "q4q4")["2009"]
    np.testing.assert_allclose(table.loc["b"].iloc[0][["5%", "95%"]].astype(float), published)


def test_a_condition_on_a_years_average_rate_is_met_in_the_calendar_table():
    fit = level_fit("diff", levels().iloc[:-2])
    value = fit.levels["a"].iloc[[-2, -1, -1, -1]].mean()
    condition = jvar.Condition("a", ("2009Q1", "2009Q4"), value, units="level")
    paths = jvar.forecast(fit, 2, conditions=condition, units="level", frequency="Y")
    np.testing.assert_allclose(paths.sel(series="a"), value)


@pytest.mark.parametrize(
    ("index", "options", "cause"),
    [
        (None, {"frequency": "M"}, "'Q', 'Y'"),
        (None, {"frequency": "Y"}, "at least horizon=4"),
        (None, {"frequency": "Q", "units": "q4q4"}, "calendar years"),
        (None, {"conditions": jvar.Condition("a", "2010Q1", 1, units="q4q4")}, "calendar years"),
        (pd.RangeIndex(40), {"frequency": "Y"}, "undated"),
        (pd.period_range("1970", periods=40, freq="Y"), {"frequency": "Q"}, "annual"),
        (
            pd.period_range("1970", periods=40, freq="Y"),
            {"frequency": "Y", "units": "q4q4"},
            "needs quarters",
        ),
        (pd.period_range("1970Q1", periods=40, freq="Q-NOV"), {"frequency": "Y"}, "whole rows"),
    ],
)
def test_what_makes_no_calendar_period_is_refused(index, options, cause):
    fit = level_fit("logdiff", levels() if index is None else levels().set_axis(index), draws=1)
    with pytest.raises(ValueError, match=cause):
        jvar.forecast(fit, 3, **options)


def test_the_command_prints_and_draws_years(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jvar.save(ragged_fit(), "fit.zarr")
    (tmp_path / "s.csv").write_text("date,b\n2010Q1,2\n")
    command = "forecast fit.zarr --frequency Y --units yoy --paths 1 -o t.csv --plot f.png"
    assert main(command.split()) == 0
    assert "2009 nowcast" in capsys.readouterr().out
    paths = jvar.forecast(ragged_fit(), 8, units="yoy", frequency="Y")
    np.testing.assert_allclose(pd.read_csv("t.csv")["50%"], np.median(paths[0], axis=0).T.ravel())
    assert main([*command.split(), "--scenario", "s.csv", "--condition-units", "annualized"]) == 0
