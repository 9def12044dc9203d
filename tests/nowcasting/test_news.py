import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from tests.fits import given_fit
from tests.forecasting.models import COVARIANCE, LOADINGS, TRANSFORMS, level_fit, levels
from tests.nowcasting.known import COEF, MIXED, dense, known_fit, monthly, quarterly, ragged

DATA = monthly()
OLD = ragged(DATA[:-2], a=2, b=1)


def revised_and_longer():
    newer = ragged(DATA, a=3, c=1)
    newer.loc["2004-12", "b"] += 0.7
    newer.loc[["2001-03", "2005-01"], "c"] -= 0.4
    return newer


def impacts(table, kind):
    return table.loc[table["kind"] == kind].set_index("series")["impact"]


@pytest.mark.parametrize("date", ["2004-12", "2005-02", "2005-03", "2005-07"])
def test_news_matches_statsmodels(date):
    from statsmodels.tsa.statespace.varmax import VARMAX

    newer, root = revised_and_longer(), np.linalg.cholesky(COVARIANCE)
    parameters = np.r_[COEF[:, -1], COEF[:, :-1].ravel(), root[np.tril_indices(3)]]
    earlier, later = (VARMAX(data, order=(2, 0)).smooth(parameters) for data in (OLD, newer))
    peer = later.news(
        earlier,
        impact_date=date,
        impacted_variable="a",
        comparison_type="previous",
        revisions_details_start=True,
    )
    table = jvar.news(known_fit(OLD), newer, series="a", date=date)
    details = peer.details_by_impact.reset_index()
    details = details.assign(date=details["update date"].astype(str)).set_index(["updated variable", "date"])
    releases = table[table["kind"] == "release"].set_index(["series", "date"])
    assert len(releases) == 5 and set(details.index) <= set(releases.index)
    theirs = details[["forecast (prev)", "observed", "weight", "impact"]].to_numpy(float)
    ours = releases.loc[details.index, ["expected", "published", "weight", "impact"]]
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    np.testing.assert_allclose(releases["impact"].drop(details.index), 0, atol=1e-8)
    revisions = peer.revision_details_by_impact.groupby("revised variable")["impact"].sum()
    np.testing.assert_allclose(impacts(table, "revision")[["b", "c"]], revisions[["b", "c"]], atol=1e-8)
    totals = peer.impacts.iloc[0][["estimate (prev)", "estimate (new)"]].to_numpy(float)
    np.testing.assert_allclose([table.attrs["before"], table.attrs["after"]], totals, atol=1e-8)
    assert table["impact"].sum() == pytest.approx(totals[1] - totals[0], abs=1e-8)
    assert abs(impacts(table, "rest").item()) < 1e-9


def dense_value(data, weights, last, **options):
    """The mean of a weighted sum of `a` on the rows up to `last`."""
    panel = make_panel(data, lags=2, **options)
    stop = (pd.Period(last) - panel.data.index[0]).n + 1
    return dense(panel, 12)[0][::3][stop - len(weights) : stop] @ weights


@pytest.mark.parametrize(
    ("date", "last", "rows"),
    [("2005Q1", "2005-03", 3), (pd.Period("2005Q2"), "2005-06", 3), (2005, "2005-12", 12)],
)
def test_a_quarter_or_a_year_is_the_average_of_its_rows(date, last, rows):
    newer, weights = revised_and_longer(), np.full(rows, 1 / rows)
    table = jvar.news(known_fit(OLD), newer, series="a", date=date)
    change = dense_value(newer, weights, last) - dense_value(OLD, weights, last)
    assert table["impact"][:-1].sum() == pytest.approx(change, abs=1e-9)
    assert table["impact"].sum() == pytest.approx(change, abs=1e-9)


def test_withdrawn_values_are_revisions_and_a_filled_gap_is_a_release():
    old, newer = OLD.copy(), ragged(DATA, a=5)
    old.loc["2004-09", "c"] = newer.loc["2004-10", "b"] = np.nan
    table = jvar.news(known_fit(old), newer, series="a", date="2005-01")
    common = dense_value(old.where(newer.notna()), [1], "2005-01")
    assert list(impacts(table, "revision").index) == ["a", "b"]
    assert impacts(table, "revision").sum() == pytest.approx(common - dense_value(old, [1], "2005-01"))
    assert impacts(table, "release").sum() == pytest.approx(dense_value(newer, [1], "2005-01") - common)
    assert table.loc[0, ["series", "date"]].tolist() == ["c", "2004-09"]


def test_a_hole_that_is_filled_or_opened_between_known_levels_is_accounted_for():
    given = DATA.assign(a=DATA["a"].cumsum())
    old, newer, options = given[:-1].copy(), given.copy(), {"transforms": {"a": "diff"}}
    old.loc["2005-01", "a"] = newer.loc["2004-11", "a"] = np.nan
    table = jvar.news(known_fit(old, **options), newer, series="a", date="2004-11")
    releases = table[table["kind"] == "release"]
    assert releases.loc[releases["series"] == "a", "date"].tolist() == ["2005-01", "2005-03"]
    change = dense_value(newer, [1], "2004-11", **options) - dense_value(old, [1], "2004-11", **options)
    assert table["impact"][:-1].sum() == pytest.approx(change, abs=1e-9)


def test_a_quarterly_release_and_its_revision_move_a_latent_month_as_dense_algebra_says():
    old, newer = ragged(quarterly(DATA)[:-2], a=2), ragged(quarterly(DATA), a=1, b=1)
    newer.loc["2004-09", "a"] += 0.5
    table = jvar.news(known_fit(old, **MIXED), newer, series="a", date="2005-02")
    revised = newer[:-2].where(old.notna())
    means = [dense_value(data, [1], "2005-02", **MIXED) for data in (old, revised, newer)]
    # The months before the window are held, and that is the whole error.
    assert impacts(table, "revision").item() == pytest.approx(means[1] - means[0], abs=1e-4)
    assert impacts(table, "release").sum() == pytest.approx(means[2] - means[1], abs=1e-4)
    release = table.set_index(["series", "date"]).loc["a", "2004Q4"]
    assert release["published"] == pytest.approx(newer.loc["2004-12", "a"] - newer.loc["2004-09", "a"])
    expected = dense_value(revised, np.array([1, 2, 3, 2, 1]) / 3, "2004-12", **MIXED)
    assert release["expected"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("units", "date"), [("level", "2010Q2"), ("annualized", "2010Q1"), ("yoy", 2010)])
def test_in_any_units_the_means_are_those_of_forecast_and_little_is_left_over(transform, units, date):
    fit, newer = level_fit(transform, levels()[:-1], draws=500), ragged(levels(), a=1)
    newer.loc["2009Q3", "a"] *= 1.01
    table = jvar.news(fit, newer, series="a", date=date, units=units)
    for one, mean in ((fit, table.attrs["before"]), (jvar.update(fit, newer), table.attrs["after"])):
        paths = jvar.forecast(
            one, 5, series="a", units=units, frequency="Y" if date == 2010 else None, paths=8
        )
        paths = paths.sel(time=pd.Period(str(date))).to_numpy().reshape(500, 8).mean(axis=1)
        assert abs(paths.mean() - mean) < 5 * paths.std() / np.sqrt(500)
    assert abs(impacts(table, "rest").item()) < 0.1 * np.abs(table["impact"]).sum()


def test_a_value_that_is_published_takes_the_whole_impact():
    table = jvar.news(level_fit("logdiff", levels()[:-1]), levels(), series="a", date="2009Q4", units="level")
    assert table.attrs["after"] == pytest.approx(levels()["a"].iloc[-1])
    np.testing.assert_allclose(impacts(table, "release")[["b", "c"]], 0, atol=1e-9)


def volatile_fit(draws):
    process = {
        "mu": np.zeros(4),
        "phi": np.full(4, 0.9),
        "sigma": np.full(4, 0.3),
        "outlier_rate": np.full(4, 0.02),
    }
    paths = {
        "log_variance": np.zeros((60, 4)),
        "log_multiplier": np.zeros((60, 4)),
        "factors": np.zeros((60, 1)),
    }
    return known_fit(
        DATA[:-1], draws, jvar.FactorSV(1, jvar.SV(outliers=True)), loadings=LOADINGS, **process, **paths
    )


def test_the_stated_error_is_the_scatter_of_the_change_over_seeds():
    fit, newer = volatile_fit(100), ragged(DATA, a=1)
    tables = [jvar.news(fit, newer, series="a", date="2005-03", seed=seed) for seed in range(20)]
    ratio = np.std([one["impact"].sum() for one in tables], ddof=1) / np.mean(
        [one.attrs["mcse"] for one in tables]
    )
    # The ratio has a standard error of 0.16.
    assert 0.5 < ratio < 1.6


def test_what_the_data_do_to_volatility_is_the_rest():
    fit, newer = volatile_fit(1000), ragged(DATA, a=1)
    newer.loc["2005-03", "b"] += 12.0
    updated = jvar.update(fit, newer)
    table = jvar.news(fit, newer, series="a", date="2005-03")
    pd.testing.assert_frame_equal(table, jvar.news(fit, updated, series="a", date="2005-03"))
    drawn = updated.posterior["missing"].to_numpy()
    assert abs(table.attrs["after"] - drawn.mean()) < 4 * drawn.std() / np.sqrt(drawn.size)
    # An extreme value of one series is taken for its own outlier, so the rest takes much of its impact back.
    assert impacts(table, "release")["b"] < -2 and impacts(table, "rest").item() > 1


def test_one_weeks_after_is_the_next_weeks_before():
    fit = known_fit(quarterly(DATA)[:-4], 20, **MIXED)
    updated = jvar.update(fit, quarterly(DATA)[:-2], draws=10)
    first = jvar.news(fit, updated, series="b", date="2005-06")
    second = jvar.news(updated, quarterly(DATA), series="b", date="2005-06")
    assert first.attrs["after"] == second.attrs["before"] and "re-estimation" not in set(first["kind"])


def test_the_same_data_are_no_news():
    table = jvar.news(known_fit(OLD), OLD, series="a", date="2005-03")
    assert table["kind"].tolist() == ["rest"] and table["impact"].item() == 0


def test_a_revised_exogenous_series_has_its_own_row():
    exog = pd.DataFrame({"x": np.cos(np.arange(64.0))}, pd.period_range("2000-01", periods=64, freq="M"))
    coef, old = np.insert(COEF, 6, [2.0, 0, 0], axis=1), ragged(DATA[:-1], a=1)
    fit = given_fit(old, 2, exog=exog, coef=coef, covariance=np.eye(3), missing=[0.0])
    exog.loc["2005-02"] += 1
    table = jvar.news(
        fit,
        old,
        series="a",
        date="2005-04",
        exog=exog,
    )
    assert impacts(table, "revision")["x"] == pytest.approx(2 * (COEF[0, :3] @ COEF[:, 0] + COEF[0, 3]))
    assert abs(impacts(table, "rest").item()) < 1e-9


def test_two_rounds_differ_by_the_news_and_by_re_estimation():
    fit, newer = known_fit(OLD), revised_and_longer()
    later = given_fit(newer[5:], 2, draws=2, coef=0.5 * COEF, covariance=COVARIANCE, missing=np.zeros(4))
    table = jvar.forecast_change(fit, later, 3)
    assert table.loc["a"].index.equals(pd.period_range("2004-12", "2005-06", freq="M"))
    for column, data in (("earlier", OLD), ("held", newer)):
        means = table.assign(held=table["later"] - table["re-estimation"])[column].unstack("series")
        np.testing.assert_allclose(
            means, dense(make_panel(data, lags=2), 66 - len(data))[0].reshape(-1, 3)[-7:]
        )
    parts = table[["releases", "revisions", "re-estimation"]].sum(axis=1)
    np.testing.assert_allclose(parts, table["later"] - table["earlier"], atol=1e-9)
    own = jvar.news(later, newer, series="a", date="2005-05").attrs["before"]
    one = jvar.news(fit, later, series="a", date="2005-05")
    assert one.attrs["after"] == pytest.approx(own) == table.loc[("a", "2005-05"), "later"]
    assert impacts(one, "re-estimation").item() == pytest.approx(table.loc[("a", "2005-05"), "re-estimation"])
    assert abs(impacts(one, "re-estimation").item()) > 0.01


@pytest.mark.parametrize("date", ["2005-03", "2005-04", "2005-06"])
def test_a_later_round_keeps_its_dates_if_a_new_series_is_out_earlier(date):
    # No equation has the survey, so the later round's means are those of the earlier parameters.
    wider = monthly(64).assign(survey=np.cos(np.arange(64.0) ** 2))
    wider[["a", "b", "c"]] = DATA
    coef = np.pad(np.insert(COEF, [3, 6], 0.0, axis=1), ((0, 1), (0, 0)))
    later = given_fit(wider, 2, draws=2, coef=coef, covariance=np.eye(4), missing=np.zeros(3))
    table = jvar.news(known_fit(OLD), later, series="a", date=date)
    assert table.attrs["after"] == pytest.approx(dense_value(DATA, [1], date))
    rounds = jvar.forecast_change(known_fit(OLD), later, 2, series="a")
    assert rounds.loc[("a", date), "later"] == pytest.approx(table.attrs["after"])
    assert rounds.attrs["through"] == ["2005-01", "2005-04"]
    np.testing.assert_allclose(rounds["re-estimation"], 0, atol=1e-9)


def test_the_release_of_a_sum_in_logarithms_is_the_logarithm_of_that_sum():
    data = DATA.assign(a=np.exp(DATA["a"]).rolling(3).sum().where(DATA.index.month % 3 == 0))
    fit = known_fit(ragged(data, a=1), transforms={"a": "log"}, aggregate={"a": "sum"})
    table = jvar.news(fit, data, series="a", date="2005Q1")
    assert table["published"][0] == pytest.approx(np.log(data["a"].iloc[-1]))
    assert table["expected"][0] == pytest.approx(table.attrs["before"])


def test_two_rounds_by_quarter_average_those_by_month():
    by_month, by_quarter = (
        jvar.forecast_change(known_fit(OLD), revised_and_longer(), 4, series="a", frequency=frequency).loc[
            "a"
        ]
        for frequency in (None, "Q")
    )
    assert by_quarter.index.astype(str).tolist() == ["2004Q4", "2005Q1", "2005Q2"]
    np.testing.assert_allclose(
        by_quarter.iloc[1, :-2].to_numpy(float), by_month.iloc[1:4, :-2].mean(), atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "z"}, "'z' is not among the series"),
        ({"series": ["a", "b"]}, "series must be one name"),
        ({"date": "1990Q1"}, "1990Q1 is neither in the data"),
        ({"date": "soon"}, "'soon' is not one date, quarter or year"),
        ({"units": "q4q4"}, "a unit of calendar years"),
        ({"units": "annualized"}, "does not know its levels"),
        ({"exog": DATA}, "without exogenous series"),
        ({"data": DATA[["a", "b"]]}, "lack c"),
        ({"data": known_fit(DATA, transforms={"b": "diff"})}, "transform or aggregate b differently"),
        ({"data": known_fit(DATA[:-9])}, "before the fit's"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jvar.news(known_fit(OLD), **{"data": DATA, "series": "a", "date": "2005-03"} | options)
