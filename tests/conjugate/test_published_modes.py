"""The modes of the hyperparameters that the authors' own code finds on their own data."""

import numpy as np
import pytest

import jvar

SMALL = ["RGDP", "PGDP", "FedFunds"]
BOTH = {"sum_of_coefficients": True, "single_unit_root": True}
RATIOS = [{"Y": 1, "C": 1, "I": 1}, {"C": 1, "Y": -1}, {"I": 1, "Y": -1}]


def require_modes(data, lags, prior, expected):
    model = jvar.VAR(
        lags, prior=prior, errors=jvar.Wishart(), prior_mean=1, intercept=1e7**0.5, standardize=False
    )
    mode = jvar.fit(model, data, draws=1, chains=1).posterior.isel(chain=0, draw=0)
    for name, values in expected.items():
        print(name, mode[name].values, values)
        np.testing.assert_allclose(mode[name], values, rtol=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "modes"),
    [
        ({"scales": "ar1"}, [0.41712]),
        ({"scales": "ar1"} | BOTH, [0.58666, 0.25563, 0.79801]),
        pytest.param({"scales": "learn"} | BOTH, [0.90486, 0.25439, 0.79680], marks=pytest.mark.slow),
    ],
)
def test_giannone_lenza_and_primiceri_2015(shared, settings, modes):
    data = jvar.read_data(shared / "data" / "studies" / "glp_2015.csv")[SMALL]
    expected = dict(zip(["tightness", *BOTH], modes, strict=False))
    require_modes(data, 5, jvar.ConjugateMinnesota(**settings), expected)


@pytest.mark.slow
def test_the_prior_for_the_long_run(shared):
    data = jvar.read_data(shared / "data" / "studies" / "plr_2019.csv")[["Y", "C", "I"]]
    prior = jvar.ConjugateMinnesota(scales="ar1", long_run=RATIOS)
    require_modes(data, 5, prior, {"tightness": 0.25855, "long_run": [0.85938, 0.56447, 1.86203]})


@pytest.mark.slow
def test_lenza_and_primiceri_2022(shared):
    data = jvar.read_data(shared / "data" / "studies" / "lenza_primiceri_2022.csv")[:"2020-05"]
    prior = jvar.ConjugateMinnesota(scales="ar1", pandemic="2020-03")
    require_modes(data, 13, prior, {"tightness": 0.13566, "pandemic_scale": [16.772, 68.480, 20.584]})
