import os
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from tests.fits import given_fit
from tests.forecasting.models import levels, noise
from tests.report.pages import Page
from tests.report.test_page import sheet, steady_fit
from tests.test_docs import ROOT, blocks

pytestmark = pytest.mark.usefixtures("undrawn")

MANUAL = blocks(ROOT / "docs" / "round.md", "toml")[0]
FRED = Path(os.environ.get("JVAR_SHARED", ROOT.parent / "shared")) / "data" / "fred_qd_2025q2.csv"
QUICK = '[model]\nlags = 1\nprior = "conjugate"\nprior-mean = 1\n[run]\ndraws = 20\nburn = 20\nchains = 1\n'
DATA = '[data]\nfile = "data.csv"\ntransform = { a = "log" }\n'


def run(text, *flags):
    Path("in").mkdir(exist_ok=True)
    Path("in/round.toml").write_text(text, encoding="utf-8")
    return main(["report", "in/round.toml", "--paths", "1", *flags])


def save(data, footer=""):
    Path("in").mkdir(exist_ok=True)
    Path("in/data.csv").write_text(data.to_csv(index_label="date") + footer)


def test_the_next_round_is_the_same_command_and_new_labels_need_no_new_fit(capsys):
    save(levels().iloc[:-1])
    assert run(DATA + QUICK) == 0
    assert "Change from the previous round" not in Page(Path("round-2009Q3.html")).headings
    assert "No earlier workbook such as round-2009Q2.xlsx" in capsys.readouterr().err
    save(levels())
    assert (
        run(DATA + QUICK) == run(DATA + QUICK + '[labels]\na = "Output, x = 1"', "--title", "December") == 0
    )
    assert len(list(Path().glob("*.zarr"))) == 2
    page = Page(Path("round-2009Q4.html"))
    assert {"December", "Output, x = 1"} <= set(page.texts)
    assert "from data.csv" in page.text
    now, before = (sheet("By quarter", f"round-{date}.xlsx")["2010Q2"] for date in ("2009Q4", "2009Q3"))
    np.testing.assert_allclose(sheet("Change by quarter", "round-2009Q4.xlsx")["2010Q2"], now - before)


def test_a_store_keeps_its_source_and_the_warnings_of_reading_it(capsys, monkeypatch):
    def fit(*_, store, **__):
        jvar.save(steady_fit(), store)
        return jvar.load(store)

    monkeypatch.setattr(jvar, "fit", fit)
    data = levels()
    data.iloc[[5, 9, 20], 1] = 123456789
    save(data.assign(c=data["c"].mask(np.arange(40) == 3)))
    command = "fit in/data.csv --balanced --missing 123456789"
    assert main(command.split()) == 0
    assert "Warning: Dropped 2 series" in capsys.readouterr().err
    jvar.save(jvar.load("data.zarr"), "copy.zarr")
    assert main(["report", "copy.zarr", "--paths", "1", "--labels", "a=One, two"]) == 0
    page = Page(Path("copy.html"))
    assert "The source is data.csv" in page.text
    assert "Dropped 2 series" in page.text
    assert "One, two" in page.texts


def test_a_round_on_a_store_reads_scenarios_and_schemes_from_their_files():
    Path("in").mkdir()
    jvar.save(steady_fit(sd=0.01), "in/fit.zarr")
    Path("in/cut.csv").write_text("date,b\n2010Q1,1.5\n")
    Path("in/signs.toml").write_text('[shocks.policy]\nb = "+"\n')
    text = 'store = "fit.zarr"\nhorizon = 2\n[identification]\nsigns = "signs.toml"\n'
    text += '[scenarios.Cut]\nfile = "cut.csv"\nshocks = "policy"\n[responses.Rise]\nscale = { b = 0.5 }\nhorizon = 2'
    assert run(text) == 0
    assert sheet("Cut, by quarter", "round-2009Q4.xlsx").loc["b", "2010Q1"] == pytest.approx(1.5)
    responses = sheet("Responses to policy", "round-2009Q4.xlsx").query("Quantile == 'median'")
    np.testing.assert_allclose(responses.loc["b"].iloc[3:].astype(float), [0.5, 0.25, 0.125])


def test_a_round_reaches_narratives_largest_shares_ranges_and_sums_without_other_files():
    Path("in").mkdir()
    fit = given_fit(noise().iloc[:, :2], 1, draws=30, coef=np.eye(2, 3) / 2, covariance=np.eye(2))
    jvar.save(fit, "in/fit.zarr")
    text = """
        store = "fit.zarr"
        horizon = 1
        series = "a"
        [identification.signs]
        shocks.policy.b = "+"
        narrative = [{ shock = "policy", dates = "2009Q4", sign = "+" }]
        [scenarios.Spread]
        shocks = "policy"
        conditions = [{ series = "a - b", date = "2010Q1", above = 0.999, below = 1.001 }]
        [responses.Policy]
        horizon = 0
        [responses.Cycle]
        max-share = "a"
        share-periods = [6, 32]
        horizon = 1
    """
    assert run(text) == 0
    page = Page(Path("round-2009Q4.html"))
    assert "a - b: above 0.999 and below 1.001 in 2010Q1." in page.text
    assert list(page.table("Spread: the shocks").index) == ["policy"]
    assert list(page.table("Spread, by quarter").index) == ["a", "b"]
    responses = sheet("Responses to max share", "round-2009Q4.xlsx")
    np.testing.assert_allclose(responses.iloc[0, 3:].astype(float), [1, 0.5], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("title = Outlook", "not valid TOML"),
        ("title = 'x'", "needs either"),
        ("horizn = 4\n" + DATA, "did you mean horizon"),
        ("horizon = 'long'\n" + DATA, "horizon must be a whole number"),
        ("output = 'data.csv'\n" + DATA, "is an input"),
        ("[data]\nseries = 'a'", "No file is named"),
        (DATA + "[model]\nlag = 2", "did you mean lags"),
        (DATA + "[model]\noutliers = 'no'", "true or false"),
        (DATA + "[labels]\nz = 'Z'", "'z' is not among"),
        (DATA + "[units]\na = 'percent'", "'percent'"),
        (DATA + "[scenarios]\nshocks = 'a'", "must be a table"),
        (DATA + "[scenarios.S]\nconditions = [{series = 'a', value = 1}]", "needs its series and its date"),
        (DATA + "[scenarios.S]\nconditions.b = {2009Q1 = 1}", "lies in the sample"),
        (DATA + "[scenarios.S]\nconditions.z = {2010Q1 = 1}", "'z' is not among"),
        (DATA + "[scenarios.S]\nfile = 'absent.csv'", "absent.csv"),
        (DATA + "[scenarios.S]\nshocks = 'bb'\nconditions.b = {2010Q1 = 1}", "'bb' is not among the shocks"),
        (DATA + "[identification]\norder = ['...', 'bb']\n[responses.R]", "'bb' is not among the series"),
        (DATA + "[identification]\norder = ['b']\n[responses.R]", "order leaves out a, c"),
        (DATA + "horizon = 4", "move it above the first table"),
        (DATA + "[responses.R]\nidentify = 'cholesky'", "'recursive'"),
    ],
)
def test_a_fault_in_the_file_is_one_line_before_anything_is_fitted(text, cause, capsys):
    save(levels())
    assert run(text) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_a_data_file_in_place_of_a_store_is_sent_to_the_commands_that_take_it(capsys):
    save(levels())
    assert main(["report", "in/data.csv"]) == 1
    assert "with jvar fit" in capsys.readouterr().err


@pytest.mark.examples
def test_the_manuals_round_runs_on_a_stand_in_with_a_quick_model():
    content = tomllib.loads(MANUAL)
    names = content["data"]["series"]
    steps = np.random.default_rng(0).normal(0, 0.05, (120, len(names)))
    dates = pd.period_range(end="2025Q2", periods=120, freq="Q")
    Path("in").mkdir()
    pd.DataFrame(4 * np.exp(steps.cumsum(axis=0) / 3), dates, names).to_csv(
        "in/fred_qd.csv", index_label="date"
    )
    assert run(re.sub(r"\[model\].*?\n\n", QUICK, MANUAL, flags=re.S)) == 0
    page = Page(Path("round-2025Q2.html"))
    assert page.headings[1:4] == [
        "Scenario: Faster cuts",
        "Scenario: Slowdown",
        "Responses: A rise of 25 basis points",
    ]
    assert sheet("Faster cuts, by quarter", "round-2025Q2.xlsx").loc["FEDFUNDS", "2026Q2"] == pytest.approx(
        2.3
    )


@pytest.mark.slow
@pytest.mark.skipif(not FRED.exists(), reason=f"needs {FRED.name} in JVAR_SHARED")
def test_in_the_manuals_round_a_cut_by_the_policy_shock_raises_output():
    shutil.copy(FRED, "fred_qd.csv")
    Path("round.toml").write_text(MANUAL, encoding="utf-8")
    assert main(["report", "round.toml"]) == 0
    assert "NOT converged" not in Page(Path("round-2025Q2.html")).text
    assert sheet("Faster cuts, diff. by year", "round-2025Q2.xlsx").loc["GDPC1", "2026"] > 0
    gdp = jvar.read_levels(FRED, series="GDPC1").data["GDPC1"]
    published = 100 * (gdp["2024"].mean() / gdp["2023"].mean() - 1)
    assert sheet("By year", "round-2025Q2.xlsx").loc["GDPC1", "2024"].iloc[0] == pytest.approx(published)
