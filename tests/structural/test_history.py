import numpy as np
import pytest

import jvar
from tests.fits import given_fit
from tests.structural.known import IMPACT, KINDS, LAG_COEF, exact_fit, random_fit, schemes, true_responses

pytestmark = pytest.mark.filterwarnings("ignore:The instrument is weak", "ignore:.*effective sample")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "shape", [{"extras": True}, {"lags": 1, "extras": True}, {"lags": 4, "intercept": False}, {"count": 1}]
)
def test_sources_sum_to_the_data_in_every_draw(kind, shape):
    fit = random_fit(kind, **shape)
    for scheme in schemes(kind, fit):
        parts = jvar.historical_decomposition(fit, identify=scheme)
        data = jvar.imputed(fit).sel(time=parts.time).to_numpy()
        if "source_draw" in parts.coords:
            data = data[parts.source_chain, parts.source_draw]
        assert parts.dims == ("chain", "draw", "time", "series", "source")
        np.testing.assert_allclose(parts.sum("source"), data, atol=1e-10)


def test_each_source_is_the_path_that_it_alone_would_cause():
    fit = random_fit("factor", extras=True, lags=3)
    parts = jvar.historical_decomposition(fit)[1, 2]
    coef, shocks = fit.posterior.coef[1, 2].to_numpy(), jvar.structural_shocks(fit)[1, 2]
    impacts = np.array([np.linalg.cholesky(jvar.covariance(fit, date)[1, 2]) for date in fit.data.index[3:]])
    pushes = {
        "initial": np.zeros((37, 3)),
        "deterministic": np.tile(coef[:, -1], (37, 1)),
        "exogenous": fit.exog.to_numpy()[3:] * coef[:, -2],
        "b": impacts[:, :, 1] * shocks.to_numpy()[:, [1]],
    }
    for source, push in pushes.items():
        path = list(jvar.imputed(fit)[1, 2, :3].to_numpy() * (source == "initial"))
        for row in push:
            path.append(coef[:, :9] @ np.concatenate(path[:-4:-1]) + row)
        np.testing.assert_allclose(parts.sel(source=source), path[3:], atol=1e-12)


def test_shocks_that_are_not_chosen_count_as_other():
    fit = random_fit("cholesky")
    whole, part = (
        jvar.historical_decomposition(fit),
        jvar.historical_decomposition(fit, shocks="b", series="c"),
    )
    assert part.source.values.tolist() == ["b", "other", "initial", "deterministic"]
    expected = whole.sel(series=["c"], source=["a", "c"]).sum("source")
    np.testing.assert_allclose(part.sel(source="other"), expected, atol=1e-12)


@pytest.mark.parametrize("lags", [1, 2])
def test_a_planted_spike_is_found_at_its_date(lags):
    lower, shocks = np.linalg.cholesky(IMPACT @ IMPACT.T), np.random.default_rng(2).standard_normal((60, 3))
    shocks[:, 1] = 10 * (np.arange(60) == 30)
    fit = exact_fit(lower, LAG_COEF[:, : 3 * lags], shocks)
    found = jvar.structural_shocks(fit)[0, 0]
    assert found.sel(shock="b").to_series().idxmax() == fit.data.index[30]
    np.testing.assert_allclose(found, shocks[lags:], atol=1e-12)
    effect = jvar.historical_decomposition(fit)[0, 0].sel(source="b").to_numpy()
    np.testing.assert_allclose(effect[: 30 - lags], 0, atol=1e-12)
    np.testing.assert_allclose(
        effect[30 - lags :], 10 * true_responses(LAG_COEF[:, : 3 * lags], lower, 29)[..., 1], atol=1e-11
    )


def test_an_outlier_is_a_large_shock():
    fit = random_fit("cholesky", extras=True)
    posterior = fit.posterior
    raw = jvar.residuals(fit).to_numpy() @ posterior.triangle.to_numpy().mT
    np.testing.assert_allclose(
        jvar.structural_shocks(fit), raw / np.exp(posterior.log_variance.to_numpy() / 2)
    )


def test_a_partly_identified_shock_is_the_projection_on_its_impact_at_each_date():
    fit, scheme = random_fit("factor"), jvar.Signs({"up": {"a": "+", "c": "-"}})
    shocks = jvar.structural_shocks(fit, identify=scheme, at="2002Q1")[0, 1]
    assert shocks.attrs["at"] == "2002Q1" and "at" not in jvar.structural_shocks(fit).attrs
    source = int(shocks.source_chain), int(shocks.source_draw)
    impact = jvar.irf(fit, 0, identify=scheme, at="2002Q1")[0, 1, 0, :, 0].to_numpy()
    for date in ("2002Q1", "2008Q3"):
        weights = np.linalg.solve(jvar.covariance(fit, date)[source], impact)
        expected = jvar.residuals(fit)[source].sel(time=date).to_numpy() @ weights / np.sqrt(weights @ impact)
        np.testing.assert_allclose(shocks.sel(time=date), expected)


def test_factors_contribute_their_loadings_times_their_draws():
    fit = random_fit("factor")
    fit.posterior["coef"] = 0 * fit.posterior.coef
    parts = jvar.historical_decomposition(fit, identify=jvar.Factors()).sel(source="factor 1")
    np.testing.assert_allclose(parts, fit.posterior.factors.to_numpy() @ fit.posterior.loadings.to_numpy().mT)


def test_sources_that_explode_beyond_rounding_are_reported():
    data = exact_fit().data
    fit = given_fit(data, 1, intercept=False, coef=2.1 * np.eye(3), covariance=np.eye(3))
    with pytest.warns(UserWarning, match="100.0% of the draws the sources explode"):
        jvar.historical_decomposition(fit)
