import numpy as np

from jvar.data import example_data, inspect_data


def test_the_report_finds_every_planted_fault():
    levels = example_data()
    data = np.log(levels[["realgdp", "realinv"]]).diff().assign(cpi=levels["cpi"], flat=1.0, void=np.nan)
    data["percent"] = 100 * data["realgdp"]
    data.loc[["1980Q1", "2009Q3"], "realinv"] = np.nan
    report = inspect_data(data.drop("1970Q1"))
    assert (report.frequency, report.start, report.end, report.rows) == ("quarterly", "1959Q1", "2009Q3", 202)
    assert report.late_starts["realgdp"] == "1959Q2"
    assert (report.early_ends, report.holes) == ({"realinv": "2009Q2"}, {"realinv": ["1980Q1"]})
    assert (report.constant, report.empty, report.nonstationary) == (["flat"], ["void"], ["cpi"])
    assert report.duplicated == [("realgdp", "percent")]
    for words in ("quarterly", "1969Q4 to 1970Q2", "percent (of realgdp)", "realinv (1980Q1)"):
        assert words in str(report)


def test_clean_undated_data_have_a_short_report():
    report = inspect_data(np.random.default_rng(0).normal(size=(50, 2)))
    assert report.frequency == "undated"
    assert str(report).count("none") == 3
