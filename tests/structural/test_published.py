"""Published results, from jvar's own sampler under a flat prior."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import jvar
from tests.structural.known import flat_fit, least_squares

DIEBOLD_YILMAZ = [
    [88.76, 7.29, 0.35, 3.61],
    [10.21, 81.45, 2.73, 5.61],
    [0.47, 3.70, 93.69, 2.14],
    [5.69, 7.03, 1.55, 85.73],
]


def flat(data, lags):
    model = jvar.VAR(lags, prior=jvar.Normal(sd=100), errors=jvar.Wishart(), intercept=100, prior_mean=0)
    return jvar.fit(model, data, draws=1000, burn=200, chains=1)


def test_least_squares_gives_the_table_of_diebold_and_yilmaz_to_its_last_digit(shared):
    result = jvar.connectedness(least_squares(jvar.read_data(shared / "data/diebold_yilmaz_2012.csv"), 4)[1])
    np.testing.assert_allclose(result.table[0, 0], DIEBOLD_YILMAZ, atol=0.005)
    assert result.total.item() == pytest.approx(12.59, abs=0.005)


@pytest.mark.slow
def test_a_flat_prior_comes_close_to_the_table_of_diebold_and_yilmaz(shared):
    data, over = jvar.read_data(shared / "data/diebold_yilmaz_2012.csv"), ["chain", "draw"]
    result, exact = jvar.connectedness(flat(data, 4)), jvar.connectedness(flat_fit(data, 4, 500))
    mean, sd = result.mean(over), result.std(over)
    assert (abs(mean.table - exact.table.mean(over)) < 4.5 * sd.table * np.sqrt(2 / 1000 + 1 / 500)).all()
    # Shares are sums of squares, so their posterior lies a little above their value at least squares.
    assert (abs(mean.table - DIEBOLD_YILMAZ) < sd.table).all()
    assert abs(mean.total - 12.59) < sd.total


@pytest.mark.slow
def test_kilians_responses_are_those_of_least_squares(shared):
    data = jvar.read_data(shared / "data/kilian_2009.txt")
    responses, expected = jvar.irf(flat(data, 24), 18), VAR(data.to_numpy()).fit(24).irf(18).orth_irfs
    gap = abs(responses.median(["chain", "draw"]) - expected)
    assert (gap <= responses.std(["chain", "draw"]) / 2).all()


@pytest.mark.slow
def test_uhligs_tightening_has_an_ambiguous_effect_on_output(shared):
    data = jvar.read_data(shared / "data/uhlig_2005.xlsx", header=2)
    scheme = jvar.Signs({"tightening": {"ff": "+", "pi": "-", "comm": "-", "nbres": "-"}}, range(6))
    responses = jvar.irf(flat(data, 12), 60, identify=scheme).sel(shock="tightening")
    assert (responses.sel(series="ff", horizon=range(6)) > 0).all()
    assert (responses.sel(series=["pi", "comm", "nbres"], horizon=range(6)) < 0).all()
    rises = (responses.sel(series="y") > 0).mean(["chain", "draw"])
    assert ((rises > 0.05) & (rises < 0.95)).all()
    assert 0.16 < rises.sel(horizon=24) < 0.84
    assert (responses.sel(series="pi", horizon=60) < 0).mean() > 0.84
