"""Published results, at least squares or under a flat prior. With `-s`, some print the manual's figures."""

import numpy as np
import pandas as pd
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


def test_least_squares_gives_the_first_stage_of_gertler_and_karadi(shared):
    data = jvar.read_data(shared / "data/studies/gertler_karadi_2015.csv")
    instrument = data.pop("ff4_tc").loc["1991-01":]
    fit, scheme = least_squares(data, 12)[1], jvar.Proxy(instrument, target="gs1")
    attrs = jvar.irf(fit, 0, identify=scheme).attrs
    residual = jvar.residuals(fit, series="gs1").squeeze().to_series()
    slope = np.polyfit(instrument, residual.loc[instrument.index], 1)[0]
    assert attrs["instrument_dates"] == 258
    assert slope == pytest.approx(1.151, abs=0.0005)
    assert attrs["first_stage_f"] == pytest.approx(21.5, abs=0.05)
    assert attrs["robust_f"] == pytest.approx(17.50, abs=0.005)

    responses = jvar.irf(flat_fit(data, 12, 1000), 24, identify=scheme, scale=0.2)
    print(slope, attrs, responses.attrs, sep="\n")
    assert (responses.sel(series="ebp", horizon=0) > 0).mean() > 0.84
    assert (responses.sel(series="logip", horizon=24) < 0).mean() > 0.84


def test_october_1979_makes_output_fall_as_antolin_diaz_and_rubio_ramirez_found(shared):
    data = jvar.read_data(shared / "data/studies/antolin_diaz_rubio_ramirez_2018.csv")
    fit, falls = flat_fit(data, 12, 1000, intercept=False), []
    signs = {"tightening": {"fedfunds": "+", "gdpdef": "-", "cprindex": "-", "bognonbr": "-"}}
    volcker = jvar.Narrative("tightening", "1979-10", "+", series="fedfunds", contribution="overwhelming")
    for narrative in ([], [volcker]):
        output = jvar.irf(fit, 24, identify=jvar.Signs(signs, range(6), narrative=narrative), series="gdpc1")
        falls.append(float((output.sel(horizon=24) < 0).mean()))
        print(falls[-1], 100 * np.quantile(output.sel(horizon=24), [0.16, 0.5, 0.84]), output.attrs)
    assert 0.16 < falls[0] < 0.84 < falls[1]


def test_least_squares_gives_the_business_cycle_shock_of_angeletos_collard_and_dellas(shared):
    data = jvar.read_data(shared / "data/studies/acd_2020.csv").loc[:"2017Q1"]
    published = pd.read_csv(shared / "data/studies/acd_2020_responses.csv").dropna(subset="irf")
    published = published.pivot(index="h", columns="response", values="irf")[data.columns]
    scheme = jvar.MaxShare("unemployment", periods=(6, 32))
    fit = least_squares(data, 2, divisor=245)[1]
    # With this divisor of the residuals' squares, the published responses are exactly those of a shock of size one.
    recursive = jvar.irf(fit, 39).to_numpy().reshape(400, 10)
    column = np.linalg.lstsq(recursive, published.to_numpy().ravel())[0]
    assert column @ column == pytest.approx(1, abs=1e-9)
    responses = jvar.irf(fit, 39, identify=scheme)
    gap = abs(responses.squeeze().to_numpy() - published)
    print(
        gap.max(), responses.squeeze().to_pandas().iloc[[0, 2]].T, published.iloc[[0, 2]].T, responses.attrs
    )
    assert gap.shape == (40, 10) and (gap < 0.025).all(axis=None)
