import inspect

import numpy as np
import pytest

import jvar
from jvar.cli import demo, main
from jvar.cli.data_options import DataOptions
from tests.fits import given_fit, sampled_fit, small_data

FIT = ["fit", "data.csv", "--lags", "2", "--factors", "2", "--burn", "100", "--chains", "2", "--seed", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_data().to_csv("data.csv", index_label="date")
    return tmp_path


def test_fit_extends_its_store_to_the_very_draws_of_the_library(capsys):
    assert main([*FIT, "--draws", "40"]) == main([*FIT, "--draws", "100"]) == 0
    np.testing.assert_allclose(
        jvar.load("data.zarr").posterior["coef"], sampled_fit().posterior["coef"], atol=1e-8
    )
    assert main(["diagnose", "data.zarr", "--table"]) == 0
    assert "ess_tail" in capsys.readouterr().out
    assert main([*FIT, "--thin", "2"]) == 1
    refusal = capsys.readouterr().err
    assert "holds a run with --thin 1" in refusal
    assert "another --store" in refusal


def test_fit_passes_on_every_setting_and_keeps_the_note_of_an_interrupt(monkeypatch, capsys):
    calls = []

    def interrupted(model, data, **settings):
        calls.append((model, data, settings))
        interrupt = KeyboardInterrupt()
        interrupt.add_note("The same call resumes.")
        raise interrupt

    expected = set(inspect.signature(jvar.fit).parameters) - {"model", "data", "init", "sweep"}
    monkeypatch.setattr(jvar, "fit", interrupted)
    jvar.trend(small_data().index).to_csv("exog.csv", index_label="date")
    flags = "--series rate gdp --transform gdp=diff --start 1970 --exog exog.csv --prior-mean rate=1 --solver collapsed"
    lengths = "--draws 9 --thin 1 --until converged --minutes 1"
    assert main([*FIT, *flags.split(), "--single-precision", *lengths.split()]) == 130
    assert capsys.readouterr().err == "Interrupted. The same call resumes.\n"
    model, data, settings = calls[0]
    assert set(settings) == expected
    assert (dict(model.prior_mean), str(data.index[0])) == ({"rate": 1}, "1969Q4")
    assert settings["transforms"] == {"rate": "level", "gdp": "diff"}
    assert (settings["solver"], settings["single_precision"], len(settings["exog"])) == (
        "collapsed",
        True,
        120,
    )


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("inspect absent.csv", "absent.csv"),
        ("inspect data.csv --series gpd", "did you mean gdp"),
        ("inspect data.csv --start 1980 --end 1970", "swap them"),
        ("fit data.csv --prior lasso", "Horseshoe"),
        ("fit data.csv --factors 1 --lags=-1", "lags must be"),
        ("fit data.csv --factors 1 --transform log", "no logarithm"),
        ("diagnose data.csv", "data.csv"),
        ("report absent.zarr", "absent.zarr"),
        ("demo --output absent/fan.png", "folder that exists"),
        ("demo --output fan.txt", "png"),
    ],
)
def test_a_refusal_is_one_line_and_a_status_of_one(command, cause, capsys, folder):
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: ")
    assert cause in line
    assert [path.name for path in folder.iterdir()] == ["data.csv"]


def test_the_flag_that_an_error_names_cures_it(capsys, folder):
    (folder / "odd.csv").write_text("date,a\n1/2/2000,1\n2/3/2000,-999\n3/4/2000,2\n4/5/2000,7\n")
    assert main(["inspect", "odd.csv"]) == 1
    assert "--dayfirst or --no-dayfirst" in capsys.readouterr().err
    assert main(["inspect", "odd.csv", "--dayfirst", "--missing", "-999"]) == 0
    assert "1 of 4 values missing" in capsys.readouterr().out


def test_every_keyword_of_read_data_is_an_option():
    assert set(inspect.signature(jvar.read_data).parameters) - {"source"} <= set(vars(DataOptions()))


def test_report_needs_future_exogenous_values_only_for_its_forecasts(capsys, folder):
    exog = jvar.trend(jvar.simulate(1, 130).data.index)
    exog.to_csv("exog.csv", index_label="date")
    (folder / "runs").mkdir()
    fit = given_fit(small_data()[["gdp"]], 1, exog=exog, coef=np.zeros((1, 3)), covariance=np.eye(1))
    jvar.save(fit, "runs/one.zarr")
    assert main(["report", "runs/one.zarr"]) == 0
    assert "--exog" in capsys.readouterr().err
    assert "1990Q1" not in (folder / "one.html").read_text("utf-8")
    assert main(["report", "runs/one.zarr", "--exog", "exog.csv"]) == 0
    assert "1990Q1" in (folder / "one.html").read_text("utf-8")
    assert main(["report", "runs/one.zarr", "--exog", "exog.csv", "-o", "exog.csv"]) == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.slow
def test_the_demo_converges_and_writes_its_chart(capsys, folder):
    assert main(["demo"]) == 0
    printed = capsys.readouterr()
    assert "Converged" in printed.out
    assert "2011Q3" in printed.out
    assert "Warning" not in printed.err
    assert (folder / "jvar-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_huge_demo_runs_at_a_reduced_size(capsys, folder, monkeypatch):
    monkeypatch.setattr(demo, "_HUGE_SERIES", 14)
    assert main(["demo", "--huge", "--draws", "20", "--burn", "20", "--thin", "1"]) == 0
    assert "14 series" in capsys.readouterr().out
    assert (folder / "jvar-demo.png").exists()
