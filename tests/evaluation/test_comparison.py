import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jvar
from jvar.evaluation.comparison import diebold_mariano
from tests.evaluation.results import benchmarks_only


def test_at_one_step_the_table_holds_means_and_paired_t_tests():
    result = benchmarks_only()
    table = jvar.compare(result, "ar")
    own, base = (result.sel(model=name, horizon=1, series="rate") for name in ("rw", "ar"))
    row = table.loc["rate", 1, "rw"]
    assert row["origins"] == 32
    assert row["log_score_gain"] == pytest.approx(float((own["log_score"] - base["log_score"]).mean()))
    assert row["crps_ratio"] == pytest.approx(float(own["crps"].sum() / base["crps"].sum()))
    assert row["rmse"] == pytest.approx(np.linalg.norm(own["error"]) / np.sqrt(32))
    assert row["rmse_p"] == pytest.approx(stats.ttest_rel(own["error"] ** 2, base["error"] ** 2).pvalue)
    assert row["coverage_68"] == pytest.approx(float((abs(own["pit"] - 0.5) < 0.34).mean()))
    joint = stats.ttest_rel(own["joint_log_score"], base["joint_log_score"]).pvalue
    assert table.loc["(joint)", 1, "rw"]["log_score_p"] == pytest.approx(joint)
    assert table.loc["gdp", 3, "ar"][["origins", "crps_ratio"]].tolist() == [30, 1]


def test_overlapping_forecasts_get_the_truncated_kernel_of_statsmodels():
    difference = np.convolve(np.random.default_rng(0).normal(0.1, 1, 83), np.ones(4), "valid")
    options = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    plain = sm.OLS(difference, np.ones(80)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    corrected = plain * np.sqrt((80 - 4) * (80 - 3)) / 80
    assert diebold_mariano(difference, 4) == pytest.approx(2 * stats.t.sf(abs(corrected), 79))
    assert np.isnan(diebold_mariano(difference[:8], 4))
    assert 0 < diebold_mariano(np.tile([1.0, -0.9], 20), 2) < 1


def test_no_model_gains_by_failing():
    result = benchmarks_only().copy(deep=True)
    for name in ("joint_log_score", "log_score", "crps", "error"):
        result[name][1, :5] = result[name][2] = np.nan
    result["failure"][2] = "x"
    with pytest.warns(UserWarning, match="Left out ar4"):
        table = jvar.compare(result)
    expected = jvar.compare(benchmarks_only().isel(model=[0, 1], origin=slice(5, None)))
    np.testing.assert_allclose(table, expected)


def test_other_things_than_results_are_refused():
    with pytest.raises(ValueError, match="'arr' is not among the models"):
        jvar.compare(benchmarks_only(), "arr")
    with pytest.raises(ValueError, match="lost its dimension horizon"):
        jvar.compare(benchmarks_only().sel(horizon=1))
    with pytest.raises(ValueError, match=r"result of jvar\.backtest"):
        jvar.compare({})
