from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from tests.forecasting.models import level_fit, levels

UNITS = {"units": "level", "condition_units": "level"}
FLAGS = "--units level --condition-units level -o t.csv"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jvar.save(level_fit("logdiff"), "fit.zarr")
    last, then = levels()["b"].iloc[-1], levels().loc["2005Q1", "b"]
    Path("s.csv").write_text(f"series,date,value,below\nb,2010Q1,{last},\nb,2010Q2,,{last}\n")
    Path("past.csv").write_text(f"date,b\n2005Q1,{1.01 * then}\n")
    Path("signs.toml").write_text('[shocks.up]\nb = "+"\nc = "+"\n')
    return jvar.load("fit.zarr")


def run(command, words):
    return main([command, "fit.zarr", *words.split()])


@pytest.mark.filterwarnings("ignore:The scenario needs")
@pytest.mark.parametrize(
    ("words", "cause", "name"),
    [
        ("--shocks b --order c ...", {"identify": jvar.Recursive(["c", ...]), "shocks": "b"}, "b"),
        ("--signs signs.toml", {"identify": jvar.Signs({"up": {"b": "+", "c": "+"}})}, "up"),
    ],
)
def test_a_scenario_by_chosen_shocks_is_the_librarys_and_names_them(fit, capsys, words, cause, name):
    assert run("forecast", f"--horizon 3 --paths 2 --scenario s.csv {words} {FLAGS}") == 0
    paths = jvar.forecast(fit, 3, conditions=jvar.read_scenario("s.csv"), paths=2, **cause, **UNITS)
    expected = jvar.scenario_table(paths, jvar.forecast(fit, 3, units="level", paths=2, **cause))
    table, printed = pd.read_csv("t.csv"), capsys.readouterr()
    np.testing.assert_allclose(table[["baseline", "scenario"]], expected[["baseline", "scenario"]])
    assert table["shocks"].tolist() == expected["shocks"].tolist()
    assert f"Only the shock to {name} moved" in printed.out
    assert "reweighted" not in printed.err


def test_a_counterfactual_is_printed_written_and_drawn(fit, capsys):
    assert run("counterfactual", f"--scenario past.csv --shocks b --end 2005Q4 --plot c.png {FLAGS}") == 0
    paths = jvar.counterfactual(
        fit, jvar.read_scenario("past.csv"), identify=jvar.Recursive(), shocks="b", **UNITS
    )
    table = pd.read_csv("t.csv")
    np.testing.assert_allclose(table["counterfactual"], paths.sel(time="2005")[0, 0].T.to_numpy().ravel())
    np.testing.assert_allclose(table["data"], levels().loc["2005"].T.to_numpy().ravel())
    assert "Only the shock to b moved (Recursive)" in capsys.readouterr().out
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "words", "message"),
    [
        ("forecast", "--shocks b", "--scenario"),
        ("forecast", f"--scenario s.csv --shocks c {FLAGS}", "name more --shocks"),
        ("counterfactual", "--scenario past.csv", "--shocks c"),
        ("counterfactual", f"--scenario past.csv --shocks c {FLAGS}", "earlier with --start"),
        ("counterfactual", f"--scenario s.csv --shocks b {FLAGS}", "not on the fitted dates"),
        ("counterfactual", f"--scenario past.csv --shocks b --end 2004Q1 {FLAGS}", "later --end"),
    ],
)
def test_bad_requests_are_refused_in_one_line(fit, capsys, command, words, message):
    assert run(command, words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
