import numpy as np
import pytest
from scipy import stats

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.sampling.coefficients import ConstantCoefficients
from tests.fits import given_fit, small_data
from tests.joint import run_joint_test

SV = jvar.SV(mu=(0, 1), phi=(8, 4), sigma=0.5)
MEAN, ROOT = np.array([1.0, -2.0]), np.array([[1.0, 0.0], [0.5, 2.0]])


@pytest.mark.slow
def test_volatility_alone_keeps_the_joint_distribution():
    assert run_joint_test(
        jvar.VAR(0, errors=jvar.CholeskySV(jvar.Normal(1), SV), intercept=1.0), solver="joint"
    )


@pytest.mark.slow
def test_no_lags_keep_the_joint_distribution_with_a_shifting_mean_and_a_series_of_lower_frequency():
    model = jvar.VAR(
        0, errors=jvar.Wishart(3), steady_state={"y1": {"intercept": (0.5, 1), "early": (1, 0.7)}}
    )
    assert run_joint_test(model, aggregate=True, rows=13, solver="precision")


@pytest.mark.slow
def test_errors_that_are_a_date_late_are_caught(monkeypatch):
    monkeypatch.setattr(
        ConstantCoefficients, "_response", lambda self, series, *_: series[np.arange(len(series)) - 1]
    )
    assert not run_joint_test(
        jvar.VAR(0, errors=jvar.Wishart(3), intercept=1.0), solver="precision", chains=1000
    )


@pytest.fixture(scope="module")
def known():
    return given_fit(small_data().iloc[:, :2], 0, draws=200, coef=MEAN[:, None], covariance=ROOT @ ROOT.T)


def test_every_row_is_fitted_and_forecasts_are_the_mean_plus_errors(known):
    np.testing.assert_allclose(jvar.residuals(known)[0, 0], known.data - MEAN)
    paths = jvar.forecast(known, 3, paths=20)[0].to_numpy()
    standard = np.linalg.solve(ROOT, (paths - MEAN).mT).reshape(4000, 6)
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / 4000**0.5
    assert np.abs(np.cov(standard.T) - np.eye(6)).max() < 4.5 * (2 / 4000) ** 0.5
    actual = jvar.forecast(known, 2)[0, 0].to_pandas()
    expected = stats.multivariate_normal(MEAN, ROOT @ ROOT.T).logpdf(actual)
    np.testing.assert_allclose(jvar.log_score(known, actual), expected)


@pytest.mark.parametrize(
    "identify", [jvar.Recursive(), jvar.LongRun(), jvar.MaxShare("gdp", periods=(6, 32))], ids=repr
)
def test_shocks_act_on_impact_alone(known, identify):
    responses = (
        jvar.irf(known, 2, identify=identify, draws=2)[0, 0].transpose(..., "series", "shock").to_numpy()
    )
    np.testing.assert_allclose(responses[0, :, 0], ROOT[:, 0], atol=1e-9)
    assert not responses[1:].any()


def test_the_past_is_its_shocks_and_the_intercept(known):
    parts = jvar.historical_decomposition(known, draws=1)[0, 0]
    np.testing.assert_allclose(parts.sum("source"), known.data, atol=1e-9)
    assert not parts.sel(source="initial").any()
    assert jvar.drop_explosive(known).posterior.sizes["draw"] == 200
    with pytest.raises(ValueError, match="no lag coefficients"):
        jvar.plot.coefficients(known)


def test_a_scenario_and_a_counterfactual_move_only_their_own_date(known):
    date = known.data.index[-1]
    paths = jvar.forecast(known, 2, conditions=[jvar.Condition("gdp", date + 1, 3.0)], paths=20)[0].to_numpy()
    expected = np.array([[3.0, MEAN[1] + ROOT[1, 0] * 2], MEAN])
    assert np.abs(paths.mean(axis=0) - expected).max() < 4.5 * 2.1 / 4000**0.5
    condition = jvar.Condition("gdp", date - 1, known.data.iloc[-2, 0] + 1)
    history = jvar.counterfactual(known, [condition], identify=jvar.Recursive(), shocks="gdp", draws=1)
    np.testing.assert_allclose(history[0, 0, -2:] - known.data[-2:], [ROOT[:, 0], [0, 0]], atol=1e-9)


@pytest.mark.slow
def test_a_model_without_lags_is_stored_updated_reported_and_backtested(tmp_path):
    data = small_data().iloc[:60, :2]
    data.iloc[[0, 30], 0] = data.iloc[-1, 1] = np.nan
    model = ModelOptions(lags=0, errors="wishart", prior_mean=["0"]).build(data.columns)
    run = {"draws": 200, "burn": 50, "chains": 1}
    jvar.fit(model, data.iloc[:-2], store=tmp_path / "run.zarr", keep_local=True, **run)
    fit = jvar.load(tmp_path / "run.zarr")
    assert set(fit.posterior) == {"coef", "covariance", "missing"}
    assert (
        abs(fit.posterior["coef"].mean(["chain", "draw"])[:, 0] - data.mean().to_numpy())
        < 0.2 * data.std().to_numpy()
    ).all()
    assert jvar.update(fit, data).posterior.sizes["cell"] == 3
    impact = jvar.news(fit, data, series="prices", date=data.index[-1] + 1)["impact"]
    np.testing.assert_allclose(impact, 0, atol=1e-9)
    jvar.write_report(fit, tmp_path / "page.html")
    assert "The model has no lags" in (tmp_path / "page.html").read_text(encoding="utf-8")
    result = jvar.backtest({"none": model}, data.iloc[:-1], start=data.index[-4], **run)
    assert np.isfinite(result["joint_log_score"]).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"prior": jvar.ConjugateMinnesota()},
        {"prior_mean": 1},
        {"zeros": {"gdp": "rate"}},
        {"dummies": jvar.DummyObservations(1)},
        {"intercept": False},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_settings_that_need_lags_are_refused(settings):
    with pytest.raises(jvar.SettingError, match="lags") as caught:
        jvar.VAR(0, errors=jvar.Wishart(), **settings)
    assert [caught.value.setting] == list(settings)
