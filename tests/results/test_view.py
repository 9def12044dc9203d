"""Analyses know a model only through `DrawView`: they ask the error model, and take coefficients by date."""

import dataclasses
import io

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jvar
from jvar.error_models.base import ErrorModel
from jvar.results.in_sample import log_likelihood
from jvar.results.view import DrawView
from tests.fits import given_fit
from tests.forecasting.models import COVARIANCE, FUTURE, coefficients, conditioned, gaussian_fit, noise


class Renamed(ErrorModel):
    """Another error model, whose quantities are recorded under names that jvar does not know."""

    inner: ErrorModel
    prepare = init = update = whitening = record = None

    @property
    def dims(self):
        return {f"my_{name}": dims for name, dims in self.inner.dims.items()}

    def _own(self, draws):
        return {name: draws[f"my_{name}"] for name in self.inner.dims}

    def impact(self, draws):
        return self.inner.impact(self._own(draws))

    def simulate_log_variance(self, rng, draws, last, horizon):
        return self.inner.simulate_log_variance(rng, self._own(draws), last, horizon)


class Outside(Renamed):
    def log_variance(self, draws):
        return self.inner.log_variance(self._own(draws))

    def log_multiplier(self, draws):
        return self.inner.log_multiplier(self._own(draws))

    def factor_values(self, draws):
        return self.inner.factor_values(self._own(draws))

    @property
    def factor_count(self):
        return self.inner.factor_count

    @property
    def identifies_factors(self):
        return self.inner.identifies_factors

    @property
    def identifies_shocks(self):
        return self.inner.identifies_shocks


def built_in(kind):
    rng, lead, volatility = np.random.default_rng(0), (2, 10), jvar.SV(outliers=True)
    shocks = 4 if kind == "factor" else 3
    values = {
        "log_variance": rng.normal(1, 0.3, (*lead, 38, shocks)) + np.sin(np.arange(38))[:, None],
        "log_multiplier": 3.0 * (rng.random((*lead, 38, shocks)) < 0.1),
    } | {name: np.full(shocks, 0.3) for name in ("mu", "phi", "sigma", "outlier_rate")}
    if kind == "factor":
        errors = jvar.FactorSV(1, volatility)
        values |= {"loadings": rng.normal(1, 0.1, (*lead, 3, 1)), "factors": rng.normal(size=(*lead, 38, 1))}
    elif kind == "b0":
        errors = jvar.OrderInvariantSV(volatility)
        values |= {"b0": np.eye(3) + rng.normal(0, 0.2, (*lead, 3, 3))}
    else:
        errors, values = jvar.CholeskySV(volatility=jvar.Constant()), {"log_variance": np.full(3, 3.0)}
        values["triangle"] = np.tril(np.ones((3, 3)))
    coef = coefficients(2) / 2 + rng.normal(0, 0.02, (*lead, 3, 7))
    return given_fit(noise(), 2, errors=errors, chains=2, draws=10, coef=coef, **values)


def disguised(fit, kind=Outside):
    """The same model and draws, under other names for the variables and for the axes of shocks and factors."""
    axes = [dim for dim in ("shock", "factor") if dim in fit.posterior.dims]
    posterior = fit.posterior.rename({name: f"my_{name}" for name in [*fit.model.errors.dims, *axes]})
    model = eqx.tree_at(lambda model: model.errors, fit.model, kind(fit.model.errors))
    return dataclasses.replace(fit, model=model, posterior=posterior)


ACTUAL = pd.DataFrame(0.5, FUTURE[:3], ["a", "b", "c"])
ANALYSES = {
    "covariance": lambda fit: jvar.covariance(fit, "2005Q1", outliers=True),
    "volatility": jvar.volatility,
    "likelihood": log_likelihood,
    "forecast": lambda fit: jvar.forecast(fit, 3, conditions=ACTUAL[["a"]], paths=2),
    "score": lambda fit: jvar.log_score(fit, ACTUAL).to_xarray(),
    "irf": lambda fit: jvar.irf(fit, 3, identify=jvar.Signs({"s": {"a": "+", "b": "-"}})),
    "fevd": lambda fit: jvar.fevd(fit, 3),
    "history": jvar.historical_decomposition,
    "connectedness": lambda fit: jvar.connectedness(fit, at="all"),
    "diagnosis": lambda fit: jvar.diagnose(fit).table.to_xarray(),
    "replicates": lambda fit: jvar.to_arviz(fit, posterior_predictive=True)["posterior_predictive"]["y"],
}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", ["factor", "b0", "constant"])
@pytest.mark.parametrize("name", ANALYSES)
def test_no_analysis_depends_on_the_names_under_which_errors_are_recorded(kind, name):
    fit = built_in(kind)
    xr.testing.assert_identical(ANALYSES[name](disguised(fit)), ANALYSES[name](fit))


@pytest.mark.filterwarnings("ignore:.*too little heteroskedasticity")
@pytest.mark.parametrize(("kind", "scheme"), [("factor", jvar.Factors()), ("b0", jvar.Heteroskedastic())])
def test_an_outside_model_identifies_its_own_shocks_and_outliers(kind, scheme):
    fit = built_in(kind)
    for analysis in (jvar.outlier_probability, lambda fit: jvar.structural_shocks(fit, identify=scheme)):
        xr.testing.assert_identical(analysis(disguised(fit)), analysis(fit))


@pytest.mark.parametrize(
    ("kind", "plot"),
    [
        ("factor", "loadings"),
        ("factor", "volatility"),
        ("factor", "correlations"),
        ("b0", "b0"),
        ("b0", "outliers"),
    ],
)
def test_an_outside_model_has_the_same_plots(kind, plot):
    def pixels(fit):
        getattr(jvar.plot, plot)(fit).savefig(picture := io.BytesIO(), format="rgba")
        return np.frombuffer(picture.getvalue(), np.uint8)

    np.testing.assert_array_equal(pixels(disguised(built_in(kind))), pixels(built_in(kind)))


def test_the_report_shows_an_outside_models_volatility_outliers_and_factors(tmp_path):
    fit = disguised(built_in("factor"))
    jvar.write_report(fit, tmp_path / "outside.html", horizon=2, paths=3)
    page = (tmp_path / "outside.html").read_text(encoding="utf-8")
    for words in ("change over time", "probability of an outlier", "loadings"):
        assert words in page


def test_variances_under_an_unknown_name_are_an_error_and_never_zero():
    with pytest.raises(ValueError, match="Renamed records no 'log_variance'"):
        Renamed(jvar.CholeskySV())


@pytest.mark.parametrize(
    ("method", "spoil", "message"),
    [
        ("log_variance", lambda h: h[..., :1], "number of shocks is"),
        ("log_variance", lambda h: h[..., 0], "number of shocks is"),
        ("log_variance", lambda h: h[:, 1:], r"log_variance returned .* \(draw=10, time=38, shock\) or"),
        ("log_variance", lambda h: 0.0, r"log_variance returned the shape \(\)"),
        ("impact", lambda m: m[0], r"impact returned .* \(draw=10, series=3, shock\)"),
        ("log_multiplier", lambda h: h[:, -1], "log_multiplier returned"),
        ("simulate_log_variance", lambda h: h[:, :1], "simulate_log_variance returned .*horizon=2"),
        ("factor_values", lambda f: f[..., 0], "factor_values returned .*factor=1"),
    ],
)
def test_a_wrong_shape_from_an_error_model_is_named(monkeypatch, method, spoil, message):
    fit, right = disguised(built_in("factor")), getattr(Outside, method)
    monkeypatch.setattr(Outside, method, lambda *arguments: spoil(right(*arguments)))
    with pytest.raises(ValueError, match=message):
        jvar.volatility(fit, outliers=True)
        jvar.forecast(fit, 2)
        jvar.structural_shocks(fit, identify=jvar.Factors())


ROWS, HORIZON = 38, 4
DRIFTING = coefficients(2) + np.random.default_rng(5).normal(0, 0.1, (ROWS + HORIZON, 3, 7))


@pytest.fixture
def drifting(monkeypatch):
    """A fit in which every date has coefficients of its own, which are known and the same in all draws."""

    def by_date(view, dates):
        return np.broadcast_to(DRIFTING[dates], (view.size, *DRIFTING[dates].shape))

    monkeypatch.setattr(DrawView, "coefficients", by_date)
    monkeypatch.setattr(DrawView, "coefficients_change", True)
    monkeypatch.setattr(DrawView, "drift_effect", 0.0)
    return gaussian_fit(draws=3)


def drifting_moments(data):
    """The mean and covariance of the stacked future, from one large linear system."""
    system = np.eye(3 * (2 + HORIZON))
    for step, coef in enumerate(DRIFTING[ROWS:]):
        system[3 * step + 6 : 3 * step + 9, 3 * step : 3 * step + 6] = -coef[:, [3, 4, 5, 0, 1, 2]]
    inverse = np.linalg.inv(system[6:, 6:])
    mean = inverse @ (DRIFTING[ROWS:, :, -1].ravel() - system[6:, :6] @ data.to_numpy()[-2:].ravel())
    return mean, inverse @ np.kron(np.eye(HORIZON), COVARIANCE) @ inverse.T


def test_scores_and_scenarios_use_each_future_dates_coefficients(drifting):
    mean, covariance = drifting_moments(drifting.data)
    parts = [slice(3 * step, 3 * step + 3) for step in range(3)]
    expected = [stats.multivariate_normal(mean[p], covariance[p, p]).logpdf([0.5] * 3) for p in parts]
    np.testing.assert_allclose(jvar.log_score(drifting, ACTUAL), expected)

    wanted = [jvar.Condition("a", (FUTURE[1], FUTURE[3]), 1.0), jvar.Condition("c", FUTURE[2], -1.0)]
    rows = np.array([np.eye(12)[[3, 6, 9]].mean(axis=0), np.eye(12)[8]])
    free = jvar.forecast(drifting, HORIZON).to_numpy().reshape(3, -1)
    moved = [conditioned(path, covariance, rows, np.array([1, -1]))[0] for path in free]
    np.testing.assert_allclose(
        jvar.forecast(drifting, HORIZON, conditions=wanted).values.reshape(3, -1), moved
    )

    paths = jvar.forecast(drifting, HORIZON, paths=300).to_numpy().reshape(900, -1)
    assert (abs(paths.mean(axis=0) - mean) < 5 * np.sqrt(np.diag(covariance) / 900)).all()


def test_the_past_and_responses_use_their_own_dates_coefficients(drifting):
    data = drifting.data.to_numpy()
    means = [DRIFTING[row] @ np.r_[data[row + 1], data[row], 1] for row in range(ROWS)]
    np.testing.assert_allclose(jvar.fitted(drifting)[0, 0], means)
    np.testing.assert_allclose(jvar.historical_decomposition(drifting).sum("source")[0, 0], data[2:])
    date = drifting.data.index[2 + 10]
    expected = DRIFTING[10, :, :3] @ np.linalg.cholesky(COVARIANCE)
    np.testing.assert_allclose(jvar.irf(drifting, 1, at=date)[0, 0, 1], expected)
    path = jvar.connectedness(drifting, at="all")["total"]
    np.testing.assert_allclose(path.isel(time=10), jvar.connectedness(drifting, at=date)["total"])
    assert path.std("time").min() > 0
