import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from tests.evaluation.results import quiet, reference
from tests.fits import small_data

HEAD = """
start = "1988Q2"
horizon = 2
draws = 40
burn = 7
block = 4

[data]
file = "data.csv"

[models.rw]
type = "random-walk"
"""
SV = """
[models.sv]
lags = 2
factors = 1
prior = "Normal(sd=0.3)"
"""


@pytest.fixture
def run(tmp_path):
    small_data().to_csv(tmp_path / "data.csv")

    def command(text, *flags):
        (tmp_path / "plan.toml").write_text(text)
        return main(["backtest", str(tmp_path / "plan.toml"), "--out", str(tmp_path / "out"), *flags])

    return command


def test_a_file_gives_the_scores_of_the_library(run, tmp_path, capsys):
    assert run(HEAD + SV, "--burn", "40") == 0
    assert "gains over rw" in capsys.readouterr().out
    scores = pd.read_csv(tmp_path / "out" / "scores.csv")
    np.testing.assert_allclose(scores["crps"], reference()["crps"].to_numpy().ravel(), rtol=1e-6)
    assert scores.iloc[0, :4].tolist() == ["rw", "1988Q1", 1, "gdp"]
    assert {"comparison.csv", "pit.png", "weights_static.csv"} <= {
        one.name for one in (tmp_path / "out").iterdir()
    }
    assert run(HEAD + SV) == 1
    assert "holds a backtest with --burn 40" in capsys.readouterr().err


def test_a_scheduler_runs_the_windows(run, tmp_path):
    from tests.evaluation.test_execution import loopback

    text = HEAD + '[models.ar]\ntype = "ar"\nlags = 2\ncolumns = ["rate"]'
    with loopback(processes=False) as cluster:
        assert run(text, "--scheduler", cluster.scheduler_address) == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 14
    assert set(pd.read_csv(tmp_path / "out" / "scores.csv")["series"]) == {"rate"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start = 1988Q2", "is not valid TOML"),
        ('start = "1988Q2"', "lacks data and models"),
        ("horizn = 3" + HEAD, "did you mean horizon"),
        (HEAD.replace("file =", "# "), "names no file"),
        (HEAD + "lags = 2", "cannot take lags"),
        (HEAD + '[models.b]\ntype = "arma"', "not 'arma'. That is in [models.b]"),
        (HEAD + "[models.b]\nlag = 2", "did you mean lags"),
        (HEAD + '[models.b]\ncolumns = ["gpd"]', "did you mean gdp"),
    ],
)
def test_a_faulty_file_is_refused_in_one_line(run, capsys, text, message):
    assert run(text) == 1
    assert message in capsys.readouterr().err


def test_each_model_has_its_own_transformations_and_all_the_same_units(run, tmp_path, capsys):
    levels = np.exp(small_data().cumsum() / 100)
    levels.to_csv(tmp_path / "data.csv")
    text = 'units = "level"' + HEAD.replace("[data]", '[data]\ntransform = "logdiff"')
    text += 'drift = true\ntransform = "log"\n[models.gdp]\ntype = "ar"'
    assert run(text, "--units", "level", "gdp=annualized") == 0
    assert "% annualized" in capsys.readouterr().out
    units = dict.fromkeys(levels, "level") | {"gdp": "annualized"}
    scores = pd.read_csv(tmp_path / "out" / "scores.csv")
    for name, model, transform in ("rw", jvar.RandomWalk(drift=True), "log"), ("gdp", jvar.AR(), "logdiff"):
        expected = quiet({name: model}, levels, transforms=transform, units=units)["crps"].to_numpy().ravel()
        np.testing.assert_allclose(scores.loc[scores["model"] == name, "crps"], expected, rtol=1e-6)
    assert scores.loc[0, ["units", "transformation"]].tolist() == ["% annualized", "log"]
    assert run(text) == 1
    assert 'holds a backtest with --units "gdp=annualized"' in capsys.readouterr().err
