import warnings

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data import inspect_data
from jvar.data.identities import identities, identity_warning
from jvar.fitting.sampler import checked_panel

pytestmark = pytest.mark.filterwarnings("error")

MODEL = jvar.VAR(2, errors=jvar.Wishart(), prior_mean=1)


def walks(rows, series, seed=0):
    steps = np.random.default_rng(seed).normal(scale=0.4, size=(rows, series))
    return pd.DataFrame(5 + steps.cumsum(axis=0)).add_prefix("x")


def found(data, exog=None):
    return [(one.drop, set(one.series) - {one.drop}) for one in identities(data, exog)]


DATA = walks(160, 6)
SPREAD = DATA.assign(z=DATA.x1 - DATA.x4)
HOLES = np.random.default_rng(1).random(SPREAD.shape) < 0.1
PLANTED = {
    "a spread": (SPREAD, "x1 x4"),
    "a rounded spread": (SPREAD.round(2), "x1 x4"),
    "a total": (DATA.assign(z=DATA.sum(axis=1)), "x0 x1 x2 x3 x4 x5"),
    "a total before a small part": (DATA.assign(z=DATA.x0 + DATA.x5 / 50).iloc[:, [0, 6, 5]], "x0 x5"),
    "a copy to two decimals": (DATA.assign(z=DATA.x2.round(2)), "x2"),
    "a copy to one decimal, first": (DATA.assign(z=DATA.x2.round(1)).iloc[:, ::-1], "x2"),
    "differences": (SPREAD.diff(), "x1 x4"),
    "a level beside differences": (DATA.diff().assign(z=SPREAD.z), "x1 x4"),
    "holes in every series": (SPREAD.mask(HOLES), "x1 x4"),
    "a late start": (SPREAD.assign(z=SPREAD.z[130:]).iloc[:, ::-1], "x1 x4"),
    "every third row": (SPREAD.assign(z=SPREAD.z[::3]), "x1 x4"),
    "any units": (SPREAD * [1, 1e160, 1, 1, 1e-160, 1, 1e6], "x1 x4"),
    "twelve rows": (SPREAD[:12], "x1 x4"),
    "more series than rows": (walks(40, 150).eval("z = x7 + x80 - x3"), "x3 x7 x80"),
}


@pytest.mark.parametrize("name", PLANTED)
def test_an_identity_is_found_and_dropping_its_series_cures_it(name):
    data, others = PLANTED[name]
    assert found(data) == [("z", set(others.split()))]
    assert found(data.drop(columns="z")) == []


def test_a_total_of_many_parts_is_found_among_other_series():
    data = walks(200, 60)
    assert found(data.assign(z=data.iloc[:, :25].sum(axis=1))) == [("z", set(data.columns[:25]))]


def test_identities_that_share_series_each_drop_their_own():
    data = SPREAD.assign(w=DATA.x0 - DATA.x4, v=DATA.x0 - DATA.x1)
    assert [drop for drop, _ in found(data)] == ["z", "w", "v"]


def test_an_exogenous_series_takes_part_but_is_not_dropped():
    assert found(DATA, SPREAD[["z"]]) == [("x4", {"x1", "z"})]


TIME = np.arange(160.0)[:, None]
UNRELATED = {
    "steep trends": DATA + 50 * TIME,
    "steady growth": np.exp(0.03 * TIME + DATA / 500),
    "one season": DATA + 100 * np.array([3, -1, 0, -2] * 40)[:, None],
    "one crisis": DATA + 500 * (TIME == 150),
    "a strong common factor": DATA + 5 * walks(160, 1, seed=5).to_numpy(),
    "more series than rows": walks(30, 300),
    "few rows": walks(10, 40).round(1),
    "rare steps": (DATA / 4).round(),
    "constant and empty series": DATA.assign(one=1.0, zero=0.0, none=np.nan, time=TIME / 10),
    "one series": DATA[["x0"]],
    "one row": DATA[:1],
}


@pytest.mark.parametrize("name", UNRELATED)
def test_series_with_shocks_of_their_own_are_not_named(name):
    assert found(UNRELATED[name]) == []


def test_fit_and_inspect_name_the_series_and_the_one_to_drop():
    with pytest.warns(UserWarning, match="z follows exactly from x1, x4.*drop z"):
        checked_panel(MODEL, SPREAD)
    with pytest.warns(UserWarning, match="z follows exactly from x1, x4"):
        checked_panel(MODEL, np.exp(SPREAD), "logdiff")
    report = inspect_data(SPREAD.assign(copy=DATA.x0))
    assert [one.drop for one in report.identities] == ["z"]
    assert "1 to drop, which follow from others: z (from x1, x4)" in str(report)


def test_the_huge_panel_gets_one_short_warning_whose_cure_works(shared):
    with warnings.catch_warnings(action="ignore"):
        data = jvar.read_fred(shared / "data/fred_qd_2015q3.csv", start="1959Q3", end="2015Q2")
    with pytest.warns(UserWarning, match="series follow exactly") as caught:
        checked_panel(MODEL, data)
    listed = inspect_data(data).identities
    assert [str(one.message) for one in caught] == [identity_warning(listed)]
    assert len(identity_warning(listed)) < 350
    assert ("GS10TB3Mx", {"GS10", "TB3MS"}) in found(data)
    assert found(data.drop(columns=[one.drop for one in listed])) == []


def test_twenty_series_in_levels_through_the_pandemic_draw_no_warning(shared):
    levels = jvar.read_fred(shared / "data/fred_qd_2025q2.csv", balanced=False, transform=False)
    logged = "GDPC1 PCECC96 PNFIx PRFIx GCEC1 EXPGSC1 IMPGSC1 DPIC96 INDPRO PAYEMS HOANBS PCECTPI PCEPILFE"
    logs = np.log(levels[[*logged.split(), "CES0600000008", "OILPRICEx", "S&P 500"]])
    data = logs.join(levels[["UNRATE", "FEDFUNDS", "GS10", "BAA10YM"]])
    assert found(data) == found(data["2010":"2020Q2"]) == []


def test_a_smooth_series_is_named_beside_its_coarsely_rounded_copy():
    logs = DATA / 100 + 0.004 * np.arange(len(DATA))[:, None]
    assert found(logs.assign(z=logs.x2.round(2))) == [("z", {"x2"})]
    assert found(logs.assign(z=logs.x2.round(2)).iloc[:, ::-1]) == [("z", {"x2"})]
    assert found(logs.round(2)) == []


@pytest.mark.parametrize("lag", [1, 4, 12])
def test_a_lagged_copy_is_named(lag):
    assert found(DATA.assign(z=DATA.x2.shift(lag))) == [("z", {"x2"})]
    assert found(DATA, DATA[["x2"]].shift(lag).add_prefix("past ")) == []
