from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from tests.fits import given_fit
from tests.forecasting.models import FUTURE, level_fit, levels, noise


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jvar.save(level_fit("diff"), "fit.zarr")
    Path("s.csv").write_text("date,a\n2010Q1,120\n2010Q2,121\n")
    return jvar.load("fit.zarr")


def run(words, store="fit.zarr"):
    return main(["forecast", store, *words.split()])


def test_the_table_on_the_screen_and_in_the_file_is_the_librarys(fit, capsys):
    assert (
        run("--horizon 3 --series b a --units b=yoy --seed 2 --quantiles 0.1 0.5 -o t.csv --plot f.png") == 0
    )
    paths = jvar.forecast(fit, 3, series=["b", "a"], units={"b": "yoy"}, seed=2, paths=100)
    medians = np.median(paths[0], axis=0).T.ravel()
    np.testing.assert_allclose(pd.read_csv("t.csv")["50%"], medians)
    lines = capsys.readouterr().out.splitlines()
    assert {"b (% year on year)", "a (model units: diff)"} <= set(lines)
    printed = [line.split()[2] for line in lines if line.startswith("2010Q")]
    last_digit = np.array([10.0 ** -len(text.partition(".")[2]) for text in printed])
    errors = jvar.quantile_table(paths, [0.5], mcse=True)["50% mcse"].to_numpy()
    assert (np.abs(np.array(printed, float) - medians) <= last_digit / 2).all()
    assert ((errors <= last_digit) & (last_digit <= 30 * errors)).all()
    assert "mcse" not in Path("t.csv").read_text()
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_a_spreadsheet_is_a_scenario_in_the_stated_units(fit, capsys):
    assert (
        run("--horizon 2 --scenario s.csv --condition-units level --units level -o t.xlsx --plot s.svg") == 0
    )
    table = pd.read_excel("t.xlsx", engine="openpyxl").query("series == 'a'")
    np.testing.assert_allclose(table["scenario"], [120, 121])
    baseline = jvar.forecast(fit, 2, units="level", paths=100)[0, :, :, 0]
    np.testing.assert_allclose(table["baseline"], np.median(baseline, axis=0))
    assert Path("s.svg").is_file()
    assert "shocks" not in table
    assert "All shocks moved" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:The scenario puts")
def test_errors_are_shown_and_written_on_request_and_conditions_print_as_given(fit, capsys):
    Path("s.csv").write_text("date,a\n2010Q1,120.0625\n")
    assert (
        run("--horizon 2 --scenario s.csv --condition-units level --units level --paths 7 --mcse -o t.csv")
        == 0
    )
    options = {"units": "level", "paths": 7}
    scenario = jvar.forecast(
        fit, 2, conditions=jvar.read_scenario("s.csv"), condition_units="level", **options
    )
    table = jvar.scenario_table(scenario, jvar.forecast(fit, 2, **options), mcse=True).select_dtypes("number")
    np.testing.assert_allclose(pd.read_csv("t.csv")[list(table)], table, atol=1e-12)
    printed = capsys.readouterr().out
    first = next(line for line in printed.splitlines() if line.startswith("2010Q1")).split()
    assert first[3:5] == first[7:9] == first[9:] == ["120.0625", "(0)"]
    assert float(first[2].strip("()")) == pytest.approx(table["baseline mcse"].iloc[0], rel=0.05)
    assert "350 paths, 7 for each draw" in printed


def test_future_exogenous_values_come_from_a_file(fit, capsys):
    exog = pd.DataFrame({"x": np.arange(42.0)}, noise().index.append(FUTURE[:2]).rename("date"))
    coef = np.tile([0, 0, 0, 1, 0], (3, 1))
    jvar.save(given_fit(noise(), 1, exog=exog, coef=coef, covariance=1e-20 * np.eye(3)), "x.zarr")
    exog.iloc[-2:].to_csv("x.csv")
    assert run("--horizon 2", "x.zarr") == 1
    assert "--exog" in capsys.readouterr().err
    assert run("--horizon 2 --exog x.csv -o t.csv", "x.zarr") == 0
    np.testing.assert_allclose(pd.read_csv("t.csv")["50%"], [40, 41] * 3)


def test_the_screen_shows_twelve_of_many_series_and_the_file_all(fit, capsys):
    data = np.random.default_rng(0).normal(size=(20, 14))
    jvar.save(given_fit(data, 1, draws=3, coef=np.zeros((14, 15)), covariance=np.eye(14)), "many.zarr")
    assert run("--horizon 1 -o t.csv", "many.zarr") == 0
    assert "first 12 of 14" in capsys.readouterr().out
    assert len(pd.read_csv("t.csv")) == 14


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--scenario s.csv", "--condition-units"),
        ("--scenario s.csv --condition-units level --horizon 1", "a at 2010Q2"),
        ("--scenario s.csv --condition-units level -o s.csv", "is an input"),
        ("--scenario none.csv", "none.csv"),
        ("--condition-units level", "--scenario"),
        ("--series z", "'z'"),
        ("--units percent", "percent"),
        ("--horizon 0", "horizon"),
        ("--paths 0", "paths"),
        ("--draws 0", "draws"),
        ("--quantiles 5", "such as 0.05"),
        ("-o t.doc", ".xlsx"),
        ("-o none/t.csv", "folder"),
        ("--plot f.doc", ".png"),
    ],
)
def test_bad_requests_are_refused_in_one_line(fit, capsys, words, message):
    assert run(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("words", "median"), [("", "50%"), ("--scenario s.csv --condition-units level", "scenario")]
)
def test_nowcasts_come_before_the_forecasts_of_their_series(fit, capsys, words, median):
    data = levels()
    data.iloc[-2:, 0] = np.nan
    ragged = level_fit("logdiff", data)
    jvar.save(ragged, "ragged.zarr")
    assert run(f"--horizon 2 --series b,a --units level -o t.csv {words}", "ragged.zarr") == 0
    table = pd.read_csv("t.csv")
    assert list(table["series"] + table["kind"]) == ["bforecast"] * 2 + ["anowcast"] * 2 + ["aforecast"] * 2
    assert list(table["transformation"]) == [ragged.transforms[name] for name in table["series"]]
    drawn = data.iloc[-3, 0] * np.exp(ragged.posterior["missing"][0].to_numpy().cumsum(axis=1))
    np.testing.assert_allclose(table[median][2:4], np.median(drawn, axis=0))
    assert "2009Q4 nowcast" in capsys.readouterr().out
