import numpy as np
import pandas as pd
import pytest

from jvar.data.constraints import constraint_matrix, constraints
from jvar.data.panel import make_panel
from jvar.data.transforms import forward
from tests.mixed import monthly_levels, publish

LEVELS = monthly_levels(120)
LINEAR = ("level", "diff", "diff2", "log", "logdiff", "logdiff2")


def true_cells(panel, levels=LEVELS):
    values = {name: forward(levels[name], panel.transforms[name]) for name in panel.data}
    return pd.DataFrame(values, levels.index).loc[panel.data.index].to_numpy()[panel.data.isna().to_numpy()]


@pytest.mark.parametrize("transform", LINEAR)
@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("frequency", ["Q", "Y"])
def test_the_true_months_meet_the_constraints(transform, how, frequency):
    transforms = {"gdp": transform, "jobs": "logdiff2"}
    long = monthly_levels(180)
    slow = publish(long["gdp"], frequency, how, transform.startswith("log"))
    slow.iloc[4] = np.nan
    panel = make_panel([long[["jobs"]], slow], lags=2, transforms=transforms, aggregate={"gdp": how})
    matrix, value = constraint_matrix(panel)
    np.testing.assert_allclose(matrix @ true_cells(panel, long), value, atol=1e-9)
    assert np.linalg.matrix_rank(matrix.toarray()) == len(value)
    # All is used but what the starting values take, and a first period that the rows do not cover.
    assert 0 <= slow.count() - (len(value) + panel.data["gdp"].count()) <= 2


@pytest.mark.parametrize(("transform", "count"), [("log", 0), ("logdiff", 2), ("diff2", 4), ("pctdiff", 2)])
def test_holes_are_constrained_and_the_ends_are_not(transform, count):
    data = LEVELS.copy()
    data.iloc[[0, 1, 2, 30, 50, 51, 52, -1], 0] = np.nan
    panel = make_panel(data, lags=2, transforms=transform)
    matrix, value = constraint_matrix(panel)
    assert len(value) == count
    np.testing.assert_allclose(matrix @ true_cells(panel), value, atol=1e-9)


def test_a_list_of_tables_is_one_table_with_values_in_last_rows():
    quarters = publish(LEVELS["gdp"], "Q", "mean")
    joined = LEVELS.assign(gdp=quarters.set_axis(quarters.index.asfreq("M", "end")))
    given = {"lags": 2, "transforms": "logdiff", "aggregate": {"gdp": "mean"}}
    listed = make_panel([quarters.to_timestamp(), LEVELS.drop(columns="gdp")], **given)
    for panel in (make_panel(joined, **given), make_panel(listed.as_given, **given)):
        pd.testing.assert_frame_equal(panel.as_given[joined.columns], joined)
        assert panel.data["gdp"].isna().all()
        np.testing.assert_allclose(panel.as_published["gdp"].dropna(), np.diff(np.log(quarters)))
        np.testing.assert_allclose([one.value for one in constraints(panel)], np.diff(np.log(quarters)))


def test_annual_series_go_with_quarterly_rows():
    quarters = publish(LEVELS["jobs"], "Q", "mean")
    years = publish(LEVELS["gdp"], "Y", "sum")
    panel = make_panel([quarters, years.set_axis(years.index.year)], lags=1, aggregate={"gdp": "sum"})
    assert [(one.first, one.weights.tolist()) for one in constraints(panel)][1] == (4, [1.0] * 4)


def kept(rows):
    return LEVELS.assign(gdp=LEVELS["gdp"].iloc[rows])


QUARTERS = publish(LEVELS["gdp"], "Q", "mean")
DAYS = pd.DataFrame({"oil": np.arange(900.0)}, pd.date_range("2000-01-01", periods=900))


@pytest.mark.parametrize(
    ("data", "aggregate", "message"),
    [
        (
            kept(slice(0, None, 3)),
            {"gdp": "mean"},
            "gdp has a value at 2000-01.*last month of a quarter.*move",
        ),
        (kept(slice(2, None, 12)), {"gdp": "mean"}, "gdp has a value at 2000-03.*last month of a year"),
        (LEVELS, {"gdp": "mean"}, "gdp has a value at 2000-01.*published every month"),
        (kept(slice(5, None, 6)), {"gdp": "mean"}, "gdp has a value only twice a year"),
        (kept([11, 23, 35, *range(47, 120, 3)]), {"gdp": "mean"}, "only once a year from 2000-12"),
        (kept(slice(2, 12, 3)), {"gdp": "mean"}, "Too few periods.*gdp has 4"),
        (kept(slice(2, None, 3)), {"gpd": "mean"}, "gpd, which the data lack; did you mean gdp"),
        (kept(slice(2, None, 3)), {"gdp": "average"}, "aggregate of gdp"),
        (kept(slice(2, None, 3)), "mean", "must map names"),
        (LEVELS.reset_index(drop=True), {"gdp": "mean"}, "gdp cannot be aggregated.*undated"),
        ([LEVELS[["jobs"]], QUARTERS], None, "gdp is quarterly among monthly.*aggregate="),
        ([DAYS, QUARTERS], {"gdp": "mean"}, "gdp is quarterly, and that of oil is daily"),
        ([LEVELS[["jobs"]], QUARTERS.asfreq("Q-JAN")], {"gdp": "mean"}, r"gdp is quarterly \(Q-JAN\)"),
        ([LEVELS, QUARTERS], {"gdp": "mean"}, "Several tables.*gdp"),
        (
            [LEVELS[["jobs"]], QUARTERS.where(QUARTERS.index.quarter == 4)],
            {"gdp": "sum"},
            "only in last quarters",
        ),
    ],
)
def test_wrong_months_and_frequencies_are_refused_by_name(data, aggregate, message):
    with pytest.raises(ValueError, match=message):
        make_panel(data, lags=2, aggregate=aggregate)


def test_a_transformation_that_is_not_linear_is_refused():
    with pytest.raises(ValueError, match='gdp cannot be aggregated under "pctdiff"'):
        make_panel(kept(slice(2, None, 3)), lags=2, transforms="pctdiff", aggregate={"gdp": "mean"})
