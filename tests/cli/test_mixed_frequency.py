import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from jvar.cli.backtest import _read_settings
from jvar.cli.data_options import DataOptions
from tests.mixed import monthly_levels, publish

pytestmark = pytest.mark.filterwarnings("ignore::jvar.ConvergenceWarning")

LEVELS = monthly_levels(128)
MONTHLY, GDP = LEVELS[["jobs", "sales"]], publish(LEVELS["gdp"], "Q", "mean")
MODEL = "--lags 2 --prior minnesota --errors wishart --transform logdiff --draws 20 --burn 20 --chains 2"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MONTHLY.to_csv("m.csv")
    GDP.to_csv("q.csv")
    MONTHLY.join(GDP.set_axis(GDP.index.asfreq("M", "end"))).to_csv("both.csv")


def write_like_fred(levels, code, path):
    table = levels.set_axis(levels.index.asfreq("M", "end").strftime("%m/01/%Y")).astype(object)
    codes = pd.DataFrame(code, ["transform"], levels.columns, dtype=object)
    pd.concat([codes, table]).to_csv(path, index_label="sasdate")


@pytest.mark.thorough
def test_several_files_give_the_librarys_fit_and_every_command_takes_it(capsys):
    assert main(f"fit q.csv m.csv --series gdp jobs --aggregate mean {MODEL}".split()) == 0
    stored = jvar.load("q.zarr")
    given = {"transforms": "logdiff", "aggregate": {"gdp": "mean"}, "draws": 20, "burn": 20, "chains": 2}
    own = jvar.fit(stored.model, [jvar.read_data("q.csv"), jvar.read_data("m.csv")[["jobs"]]], **given)
    assert stored.posterior.equals(own.posterior)
    assert main(["forecast", "q.zarr", "--paths", "2"]) == 0
    assert "Single rows of gdp are never published" in capsys.readouterr().out
    Path("round.toml").write_text(
        '[data]\nfile = ["q.csv", "m.csv"]\nseries = ["gdp", "jobs"]\ntransform = "logdiff"\n'
        'aggregate = {gdp = "mean"}\n[model]\nlags = 2\nprior = "minnesota"\nerrors = "wishart"\n'
        "[run]\ndraws = 20\nburn = 20\nchains = 2\n"
    )
    assert main(["report", "round.toml", "--paths", "2"]) == 0
    page = Path("round-2010-08.html").read_text(encoding="utf-8")
    assert "logdiff, of each quarter" in page
    assert "gdp is published by quarter, not by month." in page
    assert "q.csv, m.csv" in page
    assert "looks quarterly" not in page


@pytest.mark.parametrize("words", [["mean"], ["gdp=mean"], ["sum", "gdp=mean"]])
def test_one_file_with_values_in_last_rows_is_the_same_as_two(words):
    options = DataOptions(aggregate=words, transform=["logdiff"], start="2002", end="2009-11", balanced=True)
    one, two = options.read("both.csv"), options.read("m.csv", "q.csv")
    pd.testing.assert_frame_equal(one.data, two.data, check_names=False)
    assert one.aggregate == two.aggregate == {"gdp": "mean"}
    np.testing.assert_allclose(two.data["gdp"].dropna(), GDP["2001Q4":"2009Q3"])


def test_a_series_in_both_of_freds_files_is_monthly_and_has_that_files_code():
    ragged = MONTHLY.copy()
    ragged.iloc[-1, 0] = np.nan
    write_like_fred(ragged, 5, "md.csv")
    write_like_fred(publish(LEVELS, "Q", "mean"), 2, "qd.csv")
    with pytest.warns(UserWarning, match="Several files have jobs.*sales"):
        chosen = DataOptions(aggregate=["mean"]).read("qd.csv", "md.csv")
    assert chosen.transforms == {"gdp": "diff", "jobs": "logdiff", "sales": "logdiff"}
    assert chosen.aggregate == {"gdp": "mean"}
    np.testing.assert_allclose(chosen.data[["jobs", "sales"]], ragged)


def test_a_slower_file_whose_series_are_not_chosen_needs_no_aggregate():
    assert DataOptions(series=["jobs"]).read("m.csv", "q.csv").aggregate is None


def test_inspect_shows_a_slower_series_at_its_own_frequency(capsys):
    assert main(["inspect", "m.csv", "q.csv", "--aggregate", "mean", "--transform", "logdiff"]) == 0
    shown = capsys.readouterr().out
    assert "gdp: the mean of each quarter, 42 values from 2000-03 to 2010-06" in shown
    assert f"{np.log(GDP).diff().iloc[-1]:.6g}" in shown
    assert "looks quarterly" not in shown


def test_lags_refuses_a_slower_series_and_does_not_ask_for_aggregate_again(capsys):
    assert main(["lags", "both.csv", "--aggregate", "mean", "--transform", "logdiff"]) == 1
    assert "with --series leave out gdp" in capsys.readouterr().err


@pytest.mark.parametrize(("top", "under"), [("", 'aggregate = "mean"'), ('aggregate = {gdp = "mean"}', "")])
def test_a_backtests_file_takes_several_files(top, under):
    Path("b.toml").write_text(
        f'start = "2009-01"\n{top}\n[data]\nfile = ["m.csv", "q.csv"]\n{under}\n[models.a]\ntype = "ar"\n'
    )
    settings = _read_settings(Path("b.toml"))
    assert (settings["aggregate"], list(settings["data"])) == ({"gdp": "mean"}, ["jobs", "sales", "gdp"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.csv q.csv", 'as in --aggregate "gdp=mean"'),
        ("both.csv --transform logdiff", 'as in --aggregate "gdp=mean"'),
        ("m.csv q.csv --aggregate gdp=average", "aggregate of gdp"),
        ("m.csv q.csv --aggregate gpd=mean", "did you mean gdp"),
        ("m.csv --aggregate mean", "finds no series of a lower frequency"),
        ("m.csv --aggregate jobs=mean", "jobs has a value at 2000-01, which is not the last month"),
        ("m.csv both.csv --aggregate mean", "a series named jobs"),
        ("m.csv weeks.csv", "table of jobs.* is monthly, and that of claims is weekly"),
        ("m.csv absent.csv", "absent.csv"),
    ],
)
def test_refusals_name_the_series_and_the_flag(words, message, capsys):
    LEVELS["jobs"].rename("claims").set_axis(pd.date_range("2005-01-01", periods=128, freq="W")).to_csv(
        "weeks.csv"
    )
    assert main(["fit", *words.split(), "--errors", "wishart"]) == 1
    assert re.search(message, capsys.readouterr().err)
