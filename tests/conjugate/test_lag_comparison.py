import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import main
from tests.conjugate.test_conjugate import DATA, EXOG, FIXED


def conjugate(lags, **prior):
    return jvar.VAR(lags, prior=jvar.ConjugateMinnesota(**prior), errors=jvar.Wishart(), prior_mean=1)


def test_each_length_has_the_marginal_likelihood_of_the_same_rows():
    table = jvar.compare_lags(conjugate(9, **FIXED), DATA, [4, 1, 2], transforms={"b": "diff"}, exog=EXOG)
    assert list(table.index) == [1, 2, 4]
    assert table.attrs["rows"] == "2001Q2 to 2009Q4"
    expected = np.array(
        [
            jvar.marginal_likelihood(
                conjugate(lags, **FIXED), DATA[4 - lags :], transforms={"b": "diff"}, exog=EXOG
            )
            for lags in table.index
        ]
    )
    np.testing.assert_allclose(table["log_marginal_likelihood"], expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(table["probability"], np.exp(expected) / np.exp(expected).sum())


def test_the_command_finds_a_third_lag(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(200, 2))
    for row in range(3, 200):
        values[row] += 0.7 * values[row - 3]
    pd.DataFrame(values, pd.period_range("1970Q1", periods=200, freq="Q"), ["a", "b"]).to_csv(
        tmp_path / "d.csv"
    )
    assert main(["lags", str(tmp_path / "d.csv"), "--lags", "5", "--prior", "conjugate(1.0, decay=0)"]) == 0
    assert "from 1971Q2 to 2019Q4, the likeliest is --lags 3.\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "lags", "words"),
    [
        (jvar.VAR(2, errors=jvar.Wishart()), None, "backtest"),
        (jvar.VAR(2, prior=jvar.ConjugateMinnesota(), errors=jvar.CommonSV()), None, "with CommonSV"),
        (DATA, None, "must be a jvar.VAR"),
        (conjugate(2), 4, r"like range\(1, 9\)"),
        (conjugate(2), [], r"like range\(1, 9\)"),
        (conjugate(2), [0, 1], "Each of lags"),
        (conjugate(2), [1, 39], "too few for 39 lags"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_reason(model, lags, words):
    with pytest.raises(ValueError, match=words):
        jvar.compare_lags(model, DATA, lags)
