"""The commands on real-time data give the numbers of the library."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from jvar.cli.data_options import DataOptions
from tests.nowcasting.known import MIXED, known_fit, monthly, quarterly

DATA, DELAYS = quarterly(monthly(66)), {"a": 28, "b": 5, "c": 15}
LOG = pd.DataFrame(
    [
        (name, month, month.end_time.date() + pd.Timedelta(days=delay), value)
        for name, delay in DELAYS.items()
        for month, value in DATA[name].dropna().items()
    ],
    columns=["series", "date", "vintage", "value"],
)
VINTAGES = jvar.read_vintages(LOG)
TARGET = {"series": "a", "date": "2005Q1", "units": "level"}


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)
    jvar.save(known_fit(VINTAGES.as_of("2005-02-10"), 20, **MIXED), "old.zarr")
    return jvar.load("old.zarr")


def nowcast(words):
    return main(["nowcast", *words.split()])


def test_a_vintage_gives_the_news_of_the_first_unpublished_quarter(fit, capsys):
    assert nowcast("old.zarr log.csv --as-of 2005-03-20 -o news.csv") == 0
    expected, found = jvar.news(fit, VINTAGES.as_of("2005-03-20"), **TARGET), pd.read_csv("news.csv")
    assert found["series"].tolist()[:3] == expected["series"].tolist()[:3]
    np.testing.assert_allclose(found["impact"], expected["impact"], atol=1e-9)
    printed = capsys.readouterr().out
    before, after = printed.split("went from ")[1].split(". ")[0].split(" to ")
    assert float(after) == pytest.approx(expected.attrs["after"], abs=0.05) and before != after
    assert "\n2005Q1" in printed


def test_the_quantiles_of_a_period_have_the_same_decimals(fit, capsys, monkeypatch):
    tabulate = jvar.forecast_table
    errors = {"5% mcse": 0.02, "16% mcse": 0.008, "50% mcse": 0.004, "84% mcse": 0.008, "95% mcse": 0.02}
    monkeypatch.setattr(
        jvar, "forecast_table", lambda *given, **named: tabulate(*given, **named).assign(**errors)
    )
    assert nowcast("old.zarr log.csv --as-of 2005-03-20") == 0
    row = capsys.readouterr().out.splitlines()[2].split()
    assert [len(number.partition(".")[2]) for number in row[-5:]] == [1] * 5


def test_files_of_two_frequencies_update_a_store_from_which_next_weeks_news_start(fit):
    for name, day in (("this", "2005-03-10"), ("next", "2005-03-20")):
        VINTAGES.as_of(day, series=["b", "c"]).to_csv(f"{name}-months.csv")
        # As in jvar fit, a series that both files have is taken by month.
        VINTAGES.as_of(day, series="a").assign(b=1.0).to_csv(f"{name}-quarters.csv")
    assert nowcast("old.zarr this-months.csv this-quarters.csv --save this.zarr") == 0
    assert nowcast("this.zarr next-quarters.csv next-months.csv -o news.csv") == 0
    expected = jvar.news(
        jvar.update(fit, VINTAGES.as_of("2005-03-10")), VINTAGES.as_of("2005-03-20"), **TARGET
    )
    found = pd.read_csv("news.csv")
    assert found.loc[found["kind"] == "release", ["series", "date"]].to_numpy().tolist() == [["c", "2005-02"]]
    np.testing.assert_allclose(found["impact"], expected["impact"], atol=1e-9)


def test_week_by_week_the_impacts_add_up_to_the_published_value(fit, tmp_path):
    assert (
        nowcast(
            "old.zarr log.csv --since 2005-04-01 --as-of 2005-04-29 --date 2005Q1 -o weeks.csv --plot w.png"
        )
        == 0
    )
    weeks = pd.read_csv("weeks.csv")
    assert weeks["day"].unique().tolist() == [f"2005-04-{day:02}" for day in (8, 15, 22, 29)]
    assert weeks["before"].iloc[0] + weeks["impact"].sum() == pytest.approx(DATA.loc["2005-03", "a"])
    assert (tmp_path / "w.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Name the files of newer data"),
        ("log.csv", "--as-of"),
        ("log.csv --as-of 2005-01-10", "before the fit's"),
        ("log.csv --since 2005-04-01 --as-of 2005-03-01", "must be before the day of the nowcast"),
        ("log.csv --as-of latest --save old.zarr", "give --save a new name"),
        ("log.csv --as-of latest --series z", "'z' is not among the series"),
        ("lacking.csv --as-of latest", "'c' is not among the series of the vintages"),
        ("table.csv", "The newer data lack c"),
    ],
)
def test_refusals_name_the_cause(fit, capsys, words, message):
    LOG[LOG["series"] != "c"].to_csv("lacking.csv", index=False)
    VINTAGES.as_of(series=["a", "b"]).to_csv("table.csv")
    assert nowcast(f"old.zarr {words}") == 1
    assert message in capsys.readouterr().err


def test_other_commands_read_the_vintage_of_a_day(fit):
    found = DataOptions(as_of="2005-03-10", series=["b,c"]).read("log.csv").data
    pd.testing.assert_frame_equal(found, VINTAGES.as_of("2005-03-10", series=["b", "c"]))
    assert DataOptions(as_of="latest", series=["a"]).read("log.csv").data.index[-1] == pd.Period("2005Q2")


def test_a_backtests_file_can_name_vintages(fit, tmp_path):
    (tmp_path / "plan.toml").write_text(
        'start = 2004-06-01\norigins = "ME"\nunits = "change"\n'
        '[data]\nfile = "log.csv"\nvintages = true\nseries = ["a"]\ntransform = "diff"\n'
        '[models.ar]\ntype = "ar"\n[models.walk]\ntype = "random-walk"\n'
    )
    assert main(["backtest", "plan.toml"]) == 0
    settings = {
        "start": "2004-06-01",
        "origins": "ME",
        "transforms": "diff",
        "units": "change",
        "series": "a",
    }
    expected = jvar.backtest({"ar": jvar.AR(), "walk": jvar.RandomWalk()}, VINTAGES, **settings)
    scores = pd.read_csv("plan-results/scores.csv")
    np.testing.assert_allclose(scores["error"], expected["error"].to_numpy().ravel(), rtol=1e-6)
    assert scores.loc[0, ["origin", "target", "released"]].tolist() == ["2004-06-30", "2004Q2", "2004-07-28"]


def test_a_model_with_drift_is_refused_with_a_cure_that_the_command_line_has(fit, capsys, monkeypatch):
    drifting = dataclasses.replace(fit, model=dataclasses.replace(fit.model, drift=jvar.Drift()))
    monkeypatch.setattr("jvar.cli.nowcast.load", lambda _: drifting)
    monkeypatch.setattr("jvar.cli.nowcast.warn_unless_converged", lambda _: None)
    assert nowcast("old.zarr log.csv --as-of 2005-03-20") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert "run jvar fit on the newer data with a new --store" in error and "init" not in error
