import re

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from jvar.cli.identification import SchemeOptions
from tests.fits import given_fit
from tests.structural.known import explosive_fit, random_fit

SIGNS = """
horizons = "0-1"
[shocks.demand]
a = "+"
b = { 0 = 0 }
"=A1" = { "1-2" = "-" }
"""
NARRATIVE = """
rotations = 64
[shocks.demand]
a = "+"
[[narrative]]
shock = "demand"
dates = { first = "2005Q1", last = "2005Q2" }
series = "a"
[[narrative]]
shock = "demand"
dates = 2007-02-15
sign = "-"
[[bounds]]
shock = "demand"
series = "b"
per = "a"
below = 1
"""


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = random_fit("factor", names=["a", "b", "=A1"], draws=10)
    jvar.save(fit, "store")
    (tmp_path / "signs.toml").write_text(SIGNS)
    (tmp_path / "stray.toml").write_text("horizon = 3\n" + SIGNS)
    fit.data["a"].rename("z").to_csv("z.csv")
    fit.data[["b", "a"]].add_prefix("z").to_csv("two.csv")
    (tmp_path / "narrative.toml").write_text(NARRATIVE)
    (tmp_path / "undated.toml").write_text(NARRATIVE.replace("dates = 2007-02-15", ""))
    (tmp_path / "misspelt.toml").write_text(NARRATIVE.replace("below", "belo"))
    (tmp_path / "listed.toml").write_text(NARRATIVE.replace("2007-02-15", '["2007Q1", "2008Q1"]'))
    return fit


@pytest.mark.filterwarnings("ignore:.*effective sample", "ignore:.*is the reverse", "ignore:.*are weak")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", lambda fit: {}),
        (
            "--order b ... --shocks b --scale b=0.25 --cumulative a --at 2005Q1 --draws 5",
            lambda fit: {
                "identify": jvar.Recursive(["b", ...]),
                "shocks": "b",
                "scale": 0.25,
                "cumulative": "a",
                "at": "2005Q1",
                "draws": 5,
            },
        ),
        (
            "--identify long-run --cumulative all",
            lambda fit: {"identify": jvar.LongRun(), "cumulative": True},
        ),
        (
            "--identify generalized --series b,a",
            lambda fit: {"identify": jvar.Generalized(), "series": ["b", "a"]},
        ),
        ("--cumulative", lambda fit: {"cumulative": True}),
        ("--cumulative --series b", lambda fit: {"cumulative": True, "series": "b"}),
        ("--identify factors", lambda fit: {"identify": jvar.Factors()}),
        ("--instrument z.csv --seed 2", lambda fit: {"identify": jvar.Proxy(fit.data["a"]), "seed": 2}),
        (
            "--signs signs.toml",
            lambda fit: {
                "identify": jvar.Signs({"demand": {"a": "+", "b": {0: 0}, "=A1": {(1, 2): "-"}}}, [0, 1])
            },
        ),
        (
            "--signs narrative.toml",
            lambda fit: {
                "identify": jvar.Signs(
                    {"demand": {"a": "+"}},
                    narrative=[
                        jvar.Narrative("demand", ("2005Q1", "2005Q2"), series="a"),
                        jvar.Narrative("demand", "2007Q1", "-"),
                    ],
                    bounds=jvar.Bound("demand", "b", per="a", below=1),
                    rotations=64,
                )
            },
        ),
        (
            "--instrument two.csv --target b,a --triangular equations",
            lambda fit: {
                "identify": jvar.Proxy(fit.data[["b", "a"]], target=["b", "a"], triangular="equations")
            },
        ),
        ("--max-share b --share-horizon 8", lambda fit: {"identify": jvar.MaxShare("b", 8)}),
        (
            "--max-share b --share-horizon 1-8 --share-zero a",
            lambda fit: {"identify": jvar.MaxShare("b", range(1, 9), zero="a")},
        ),
        ("--max-share a --share-periods 6 32", lambda fit: {"identify": jvar.MaxShare("a", periods=(6, 32))}),
    ],
)
def test_the_table_holds_the_librarys_quantiles(fit, flags, options):
    assert main(["irf", "store", "--horizon", "3", "-o", "out.csv", *flags.split()]) == 0
    expected = jvar.irf(fit, 3, **options(fit)).quantile(0.16, ["chain", "draw"])
    np.testing.assert_allclose(pd.read_csv("out.csv")["16%"], expected.T.to_numpy().ravel(), atol=1e-12)


def test_responses_to_an_exogenous_series_are_printed_and_written_in_their_units(tmp_path, capsys):
    base = random_fit("wishart")
    values = {
        "coef": np.full((3, 5), 0.1),
        "covariance": np.eye(3),
        "exog": base.data[["a"]].add_prefix("z") ** 2,
    }
    jvar.save(given_fit(np.exp(base.data), 1, transforms="logdiff", **values), tmp_path / "store")
    flags = f"--exog za=2,1 --units level --horizon 1 --series b -o {tmp_path / 'out.csv'}"
    assert main(["irf", str(tmp_path / "store"), *flags.split()]) == 0
    assert "Response of b (% of level) to a change in za" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(table["50%"], [20, 20 + 10 + 6])
    assert set(table["units"]) == {"% of level"}
    assert main(["irf", str(tmp_path / "store"), "--shocks", "a", "-o", str(tmp_path / "out.csv")]) == 0
    assert "Response of b (log change) to the shock a" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "out.csv"))[:5] == ["shock", "series", "horizon", "kind", "5%"]


def test_errors_are_shown_and_written_on_request(fit, capsys):
    words = "irf store --horizon 3 --series b --shocks a --quantiles 0.5 --mcse -o out.csv"
    assert main(words.split()) == 0
    table = jvar.response_table(jvar.irf(fit, 3, series="b", shocks="a"), [0.5], mcse=True)
    np.testing.assert_allclose(pd.read_csv("out.csv")["50% mcse"], table["50% mcse"])
    shown = re.findall(r"\(([\d.e-]+)\)", capsys.readouterr().out)
    np.testing.assert_allclose(np.array(shown, float), table["50% mcse"], rtol=0.05)


def test_the_output_names_the_date_and_keeps_names_as_text(fit, capsys, tmp_path):
    assert (
        main(["irf", "store", "--shocks", "a", "--cumulative", "b", "-o", "out.csv", "--plot", "out.png"])
        == 0
    )
    printed = capsys.readouterr().out
    assert "at: 2009Q4" in printed and "Cumulated response of b to the shock a" in printed
    assert "Response of =A1" in printed and ",'=A1," in (tmp_path / "out.csv").read_text()
    assert (tmp_path / "out.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--identify signs", "--signs"),
        ("--identify factors --order a ...", "--order does not apply"),
        ("--signs signs.toml --instrument z.csv", "--instrument does not apply"),
        ("--identify heteroskedastic", "OrderInvariantSV"),
        ("--signs z.csv", "not valid TOML"),
        ("--signs stray.toml", "did you mean horizons"),
        ("--instrument z.csv -o z.csv", "is an input"),
        ("--signs undated.toml", "gives shock and dates"),
        ("--signs misspelt.toml", "did you mean below"),
        ("--signs listed.toml", "first = "),
        ("--instrument two.csv", "2 columns, and --target names 0"),
        ("--max-share a", "--share-horizon"),
        ("--identify max-share", "needs a series"),
        ("--share-periods 6 32", "--share-periods does not apply"),
        ("--max-share a --share-horizon soon", "whole number"),
        ("--exog oil", "no exogenous series"),
        ("--exog oil=up", "NAME=SIZE"),
        ("--units level", "--transform"),
        ("--scale big", "SERIES=SIZE"),
        ("--quantiles 50", "--quantiles"),
        ("--plot out.txt", ".png"),
    ],
)
def test_faulty_options_are_refused_in_one_line(fit, capsys, flags, message):
    assert main(["irf", "store", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_daily_surprises_can_be_summed_to_the_fits_periods(tmp_path):
    (tmp_path / "days.csv").write_text("date,surprise\n1970-01-20,0.3\n1970-02-03,-0.1\n1970-05-11,0.2\n")
    assert SchemeOptions(instrument=tmp_path / "days.csv", summed=True).build(["gdp"]).summed
    with pytest.raises(ValueError, match="--summed does not apply"):
        SchemeOptions(summed=True).build(["gdp"])


def test_responses_that_overflow_are_explained_once_and_can_be_drawn(tmp_path, capsys):
    jvar.save(explosive_fit(1e6), tmp_path / "store")
    assert main(["irf", str(tmp_path / "store"), "--horizon", "60", "--plot", str(tmp_path / "a.png")]) == 0
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "NOT converged" not in line)
    assert "responses overflow" in line and "lower --horizon" in line
