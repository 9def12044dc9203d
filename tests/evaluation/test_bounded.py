"""Log scores are pooled only where all models score the same event."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from jvar.evaluation import execution
from tests.fits import small_data

pytestmark = pytest.mark.filterwarnings("ignore:The models do not share")

# The rate is at or under 0.25 only in the last two quarters.
DATA = small_data()[["gdp", "rate"]].assign(
    rate=lambda data: np.append(1 + data["rate"].abs()[:-2], [0.2, 0.1])
)
REFUSAL = "do not share a lower bound on rate.*series="


@pytest.fixture(autouse=True)
def without_sampling(monkeypatch):
    """Every window is scored as an autoregression's, since only the models' bounds matter here."""
    run = execution.run_window
    monkeypatch.setattr(
        execution, "run_window", lambda window, last: run(dataclasses.replace(window, model=jvar.AR(1)), last)
    )


def backtest(**bounds):
    models = {
        name: jvar.VAR(1, errors=jvar.Wishart(), lower_bound=bound and {"rate": bound})
        for name, bound in bounds.items()
    }
    return jvar.backtest(models, DATA, start="1989Q1")


def equal_weights(result, *models):
    return pd.DataFrame(1 / len(models), result.indexes["origin"], pd.Index(models))


@pytest.mark.parametrize("other", [None, 0.15])
def test_a_probability_is_not_weighed_against_a_density_or_that_of_another_event(other):
    result = backtest(a=0.25, b=other)
    for series in (None, "rate"):
        with pytest.raises(ValueError, match=REFUSAL):
            jvar.pool(result, series=series)
        with pytest.raises(ValueError, match=REFUSAL):
            jvar.pool_score(result, equal_weights(result, "a", "b"), series=series)
        with pytest.raises(ValueError, match=REFUSAL):
            jvar.plot.cumulative_scores(result, series=series)
    # The joint scores still cover the rate.
    with pytest.raises(ValueError, match=REFUSAL):
        jvar.pool(result.sel(series=["gdp"]))


def test_scores_of_the_same_events_are_pooled():
    result = backtest(a=0.25, b=0.25, free=None)
    failed = result.assign(failure=result["failure"].where(result["model"] != "free", "failed"))
    for part in (result.sel(model=["a", "b"]), result.isel(origin=[0, 1]), failed):
        np.testing.assert_allclose(jvar.pool(part, "dynamic").sum(axis=1), 1)
    np.testing.assert_allclose(jvar.pool(result, "dynamic", series="gdp"), 1 / 3)
    pooled = jvar.pool_score(result, equal_weights(result, "a", "b"))
    np.testing.assert_allclose(pooled, result["joint_log_score"].sel(model="a"))
    assert "at_bound" not in backtest(free=None)


def test_a_gain_is_given_only_over_a_benchmark_that_scores_the_same_event():
    result = backtest(a=0.25, b=0.25, free=None)
    table = jvar.compare(result).xs(1, level="horizon")
    assert set(table.index[table["log_score_gain"].isna()]) == {("(joint)", "free"), ("rate", "free")}
    assert table.loc["rate", "crps_ratio"].notna().all()
    assert jvar.compare(result.isel(origin=[0, 1]))["log_score_gain"].notna().all()
    assert jvar.compare(result.sel(series=["gdp"]))["log_score_gain"].isna().sum() == 1


def test_the_command_leaves_out_only_what_does_not_compare_and_says_why(tmp_path, capsys):
    DATA.to_csv(tmp_path / "data.csv")
    plan, out = tmp_path / "plan.toml", tmp_path / "out"
    plan.write_text(
        'start = "1989Q1"\n[data]\nfile = "data.csv"\n[models.ar]\ntype = "ar"\n'
        "[models.var]\nlags = 1\nlower-bound = {rate = 0.25}\n"
    )
    out.mkdir()
    (out / "weights_static.csv").write_text("of an earlier run")
    assert main(["backtest", str(plan), "--out", str(out)]) == 0
    written = {path.name for path in out.iterdir() if path.suffix in (".csv", ".png")}
    assert written == {"comparison.csv", "scores.csv", "joint_scores.csv", "windows.csv", "pit.png"}
    printed = capsys.readouterr()
    assert "These do NOT compare" in printed.out
    assert "cumulative_scores.png. The models do not share a lower bound on rate" in printed.err
