"""In-sample results of every error model against loops over dates and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.results import batches
from jvar.results.in_sample import log_likelihood
from tests.fits import given_fit

LAGS, ROWS, SHAPE = 2, 10, (2, 3)
DATES = pd.period_range("2001-01", periods=ROWS + LAGS, freq="M")


def case(name):
    """A fit with a gap and an exogenous series; Σ as (chain, draw, time, row, column), without and with outliers."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(ROWS + LAGS, 3)), index=DATES, columns=["a", "b", "c"])
    data.iloc[5, 1] = np.nan
    matrix = rng.normal(size=(*SHAPE, 3, 3)) * 0.3 + np.eye(3)
    path, extra = rng.normal(size=(*SHAPE, ROWS, 4)), rng.exponential(size=(*SHAPE, ROWS, 4))
    triangle = np.tril(matrix, -1) + np.eye(3)

    def whitened(rotation, log_variance):
        rotation = rotation[:, :, None]
        return np.linalg.inv(rotation.mT @ (np.exp(-log_variance)[..., :3, None] * rotation))

    def factor(log_variance):
        loadings, variance = matrix[:, :, None, :, :1], np.exp(log_variance)
        return loadings @ loadings.mT * variance[..., 3, None, None] + np.eye(3) * variance[..., :3, None]

    constant = np.broadcast_to(path[:, :, :1], path.shape)
    errors, values, plain, extreme = {
        "wishart": (
            jvar.Wishart(),
            {"covariance": np.linalg.inv(matrix.mT @ matrix)},
            whitened(matrix, 0 * path),
            None,
        ),
        "cholesky": (
            jvar.CholeskySV(),
            {"triangle": triangle, "log_variance": path[..., :3]},
            whitened(triangle, path),
            None,
        ),
        "constant": (
            jvar.CholeskySV(volatility=jvar.Constant()),
            {"triangle": triangle, "log_variance": path[:, :, 0, :3]},
            whitened(triangle, constant),
            None,
        ),
        "order-invariant": (
            jvar.OrderInvariantSV(),
            {"b0": matrix, "log_variance": path[..., :3]},
            whitened(matrix, path),
            None,
        ),
        "factor with outliers": (
            jvar.FactorSV(1, volatility=jvar.SV(outliers=True)),
            {"loadings": matrix[..., :1], "log_variance": path, "log_multiplier": extra},
            factor(path),
            factor(path + extra),
        ),
    }[name]
    values |= {"coef": rng.normal(size=(*SHAPE, 3, 8)), "missing": rng.normal(size=(*SHAPE, 1))}
    exog = pd.DataFrame({"x": rng.normal(size=ROWS + LAGS)}, index=DATES)
    fit = given_fit(data, LAGS, errors=errors, chains=2, draws=3, exog=exog, **values)
    return fit, plain, plain if extreme is None else extreme


def by_hand(fit):
    """The completed data and the conditional means, found through the regressors' names."""
    filled, mean = np.zeros((*SHAPE, ROWS + LAGS, 3)), np.zeros((*SHAPE, ROWS, 3))
    for place in np.ndindex(SHAPE):
        draw = fit.posterior.isel(chain=place[0], draw=place[1])
        filled[place] = data = fit.data.fillna(draw["missing"].item())
        terms = {f"{name}.L{lag}": data[name].shift(lag) for name in data for lag in (1, 2)}
        terms = pd.DataFrame(terms).assign(x=fit.exog["x"], intercept=1.0)[LAGS:]
        mean[place] = terms @ draw["coef"].to_pandas().T
    return filled, mean


@pytest.fixture(params=["wishart", "cholesky", "constant", "order-invariant", "factor with outliers"])
def known(request):
    return case(request.param)


def test_covariance_and_volatility_match_dense_algebra(known):
    fit, plain, extreme = known
    np.testing.assert_allclose(jvar.covariance(fit), plain[:, :, -1])
    at = jvar.covariance(fit, "2001-06", series=["c", "a"], outliers=True)
    np.testing.assert_allclose(at, extreme[:, :, 3][..., [2, 0], :][..., [2, 0]])
    assert (at.attrs["at"], list(at["row"].values)) == ("2001-06", ["c", "a"])
    for outliers, expected in ((False, plain), (True, extreme)):
        variance = np.diagonal(expected, axis1=-2, axis2=-1)
        np.testing.assert_allclose(jvar.volatility(fit, outliers=outliers) ** 2, variance)


def test_the_log_likelihood_is_the_normal_density_of_the_observed_cells(known):
    fit, _, covariance = known
    mean, result = by_hand(fit)[1], log_likelihood(fit).values
    for place in np.ndindex(*SHAPE, ROWS):
        row = fit.data.to_numpy()[LAGS + place[2]]
        seen = ~np.isnan(row)
        density = stats.multivariate_normal(mean[place][seen], covariance[place][np.ix_(seen, seen)])
        assert result[place] == pytest.approx(density.logpdf(row[seen]))


@pytest.mark.parametrize("batch_bytes", [1, 2**25])
def test_fitted_residuals_and_imputed_match_a_loop_whatever_the_batches(monkeypatch, batch_bytes):
    monkeypatch.setattr(batches, "_BATCH_BYTES", batch_bytes)
    fit = case("wishart")[0]
    filled, mean = by_hand(fit)
    np.testing.assert_allclose(jvar.fitted(fit), mean)
    np.testing.assert_array_equal(jvar.imputed(fit), filled)
    chosen = jvar.residuals(fit, series="b", draws=[2, 0])
    np.testing.assert_allclose(chosen, (filled[:, :, LAGS:] - mean)[:, [2, 0]][..., [1]])
    assert chosen.dims == ("chain", "draw", "time", "series")
    assert chosen.indexes["time"].equals(DATES[LAGS:])
    assert list(chosen["draw"]) == [2, 0]


def test_outlier_probability_is_the_share_of_draws_with_a_doubled_standard_deviation():
    fit = case("factor with outliers")[0]
    doubled = np.exp(fit.posterior["log_multiplier"] / 2) >= 2
    np.testing.assert_allclose(jvar.outlier_probability(fit), doubled.mean(["chain", "draw"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jvar.covariance(fit, "2001-02"), "2001-0"),
        (lambda fit: jvar.fitted(fit, series="bb"), "did you mean b"),
        (lambda fit: jvar.fitted(fit, series=["a", "a"]), "none twice"),
        (lambda fit: jvar.fitted(fit, draws=[3]), "positions from 0 to 2"),
        (lambda fit: jvar.fitted(fit, draws=0), "draws must be"),
        (lambda fit: jvar.fitted(fit.posterior), "result of jvar.fit"),
        (jvar.outlier_probability, "outliers=True"),
    ],
)
def test_bad_choices_are_refused_with_a_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call(case("wishart")[0])


def test_a_result_too_large_for_memory_is_refused_with_what_to_choose(monkeypatch):
    monkeypatch.setattr("jvar.results.memory.available_bytes", lambda: 1000)
    fit = case("wishart")[0]
    with pytest.raises(ValueError, match="series= or draws="):
        jvar.fitted(fit)
    assert jvar.fitted(fit, series="a").shape == (2, 3, ROWS, 1)
