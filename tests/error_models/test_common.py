"""One volatility for all series, under the priors of the standard sweep."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.error_models import common as errors_module
from jvar.results.streams import Streams
from jvar.variances import common
from jvar.variances.tails import LOG_SIZES
from tests.conjugate.test_conjugate import assert_mean
from tests.fits import given_fit
from tests.joint import run_joint_test

# A σ this large lets outliers and the path trade places often.
TAME = {"mu": (0.3, 1), "phi": (8, 4), "sigma": 1.0}


def passes(volatility, prior=jvar.Normal(0.3), **options):  # noqa: B008
    model = jvar.VAR(
        1, prior=prior, errors=jvar.CommonSV(volatility, strength=3), intercept=1.0, prior_mean=0
    )
    return run_joint_test(model, chains=4000, **options).passed


@pytest.mark.slow
def test_a_common_volatility_keeps_the_joint_distribution():
    assert passes(jvar.SV(**TAME), solver="precision")


@pytest.mark.slow
def test_outliers_gaps_and_a_shrinkage_prior_keep_the_joint_distribution():
    prior = jvar.Minnesota(hyperprior=(2, 40))
    assert passes(jvar.SV(**TAME, outliers=True), prior, solver="joint", gaps=True)


@pytest.mark.slow
def test_a_likelihood_of_one_shock_too_many_is_found(monkeypatch):
    monkeypatch.setattr(
        errors_module, "update_common", lambda *given: common.update_common(*given[:-1], given[-1] + 1)
    )
    assert not passes(jvar.SV(**TAME), solver="precision", rounds=3)


def test_the_moves_of_late_rows_reach_the_posterior_on_a_grid():
    count, size, phi, sigma, rate, first = 12, 4000, 0.8, 0.5, 0.1, 0.3
    squares = count * np.array([3.5, 1.2, 60.0])
    draws = {"mu": 0.0, "phi": phi, "sigma": sigma, "outlier_rate": rate}
    draws = {name: np.full((size, 1), value) for name, value in draws.items()}
    draws |= {"log_variance": np.full((size, 4, 1), first), "log_multiplier": np.zeros((size, 4, 1))}
    for sweep in range(40):
        streams = Streams.seeded(sweep, np.arange(size))
        draws |= common.update_common_rows(streams, draws, np.tile(squares[:, None], (size, 1, 1)), count)

    grid = np.linspace(-3, 5, 81)
    total = grid[:, None, None] + LOG_SIZES
    joint = stats.chi2(count).pdf(squares[:, None] * np.exp(-total)) * np.exp(-total)
    joint *= np.where(LOG_SIZES == 0, 1 - rate, rate / 19)
    path = np.meshgrid(grid, grid, grid, indexing="ij")
    logs = sum(
        stats.norm.logpdf(one, phi * last, sigma) for one, last in zip(path, [first, *path], strict=False)
    )
    each = np.meshgrid(*joint.sum(axis=2).T, indexing="ij")
    weight = special.softmax(logs + np.log(each).sum(axis=0))
    outlier = np.meshgrid(*(1 - joint[..., 0] / joint.sum(axis=2)).T, indexing="ij")
    assert_mean(draws["log_variance"][None, :, 1:, 0], [np.sum(weight * one) for one in path])
    assert_mean(draws["log_multiplier"][None, :, 1:2, 0] > 0, np.sum(weight * outlier[0]))
    assert (draws["log_variance"][:, 0] == first).all()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jvar.CommonSV(jvar.Constant()), "Wishart"),
        (lambda: jvar.CommonSV(jvar.SV(student_t=True)), "no Student-t"),
        (lambda: jvar.CommonSV(strength=0), "strength"),
        (
            lambda: jvar.VAR(1, prior=jvar.ConjugateMinnesota(pandemic=2020), errors=jvar.CommonSV()),
            "two accounts",
        ),
        (
            lambda: jvar.VAR(1, prior=jvar.ConjugateMinnesota(scales="learn"), errors=jvar.CommonSV()),
            "too slow",
        ),
    ],
)
def test_what_cannot_work_is_refused_when_the_model_is_built(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def test_the_command_line_reaches_it():
    errors = jvar.CommonSV(jvar.SV(outliers=True))
    assert ModelOptions(errors="common", outliers=True).build(["a", "b"]).errors == errors


def white_noise(count):
    values = np.random.default_rng(0).normal(size=(40, count))
    return pd.DataFrame(values, pd.period_range("2000Q1", periods=40, freq="Q")).add_prefix("y")


def test_one_large_release_among_many_unpublished_cells_moves_the_volatility_all_the_way():
    count, phi, sigma, data = 12, 0.5, 1.0, white_noise(12)
    given = {"coef": np.zeros((count, count + 1)), "covariance": np.eye(count), "log_variance": np.zeros(39)}
    fit = given_fit(data, 1, errors=jvar.CommonSV(), draws=300, phi=phi, sigma=sigma, **given)
    newer = data.reindex(pd.period_range("2000Q1", periods=41, freq="Q"))
    newer.iloc[-1, 0] = 6.0
    grid = np.linspace(-4, 8, 400)
    weight = stats.norm.pdf(grid, 0, sigma) * stats.norm.pdf(6.0, 0, np.exp(grid / 2))
    drawn = jvar.update(fit, newer, rows=0).posterior["log_variance"].values[..., -1:]
    assert_mean(drawn, grid @ weight / weight.sum())


def test_a_volatility_that_stays_put_gives_the_analyses_of_a_constant_covariance():
    data, root = white_noise(3), np.array([[1, 0, 0], [0.5, 2, 0], [-1, 0.3, 0.7]])
    shared = {"draws": 4, "coef": np.random.default_rng(1).normal(0, 0.3, (3, 4))}
    path = {"log_variance": np.full(38, np.log(4)), "phi": 1.0, "sigma": 1e-9}
    newer, date = data.copy(), data.index[-1]
    newer.iloc[-1, 0] = np.nan
    analyses = [
        lambda fit: jvar.covariance(fit),
        lambda fit: jvar.log_score(fit, data[-1:]),
        lambda fit: jvar.irf(fit, 3, identify=jvar.LongRun()),
        lambda fit: jvar.fevd(fit, 3),
        lambda fit: jvar.historical_decomposition(fit),
        lambda fit: jvar.structural_shocks(fit),
        lambda fit: jvar.news(fit, newer, series="y0", date=date)["impact"],
        lambda fit: jvar.forecast(fit, 2, conditions=[jvar.Condition("y1", date, 3.0)])[..., 0, 1],
        lambda fit: jvar.counterfactual(
            fit, [jvar.Condition("y1", date - 3, 3.0)], identify=jvar.Recursive(), shocks="y1"
        ),
    ]
    common = given_fit(data[:-1], 1, errors=jvar.CommonSV(), covariance=root @ root.T, **shared, **path)
    constant = given_fit(data[:-1], 1, covariance=4 * root @ root.T, **shared)
    for analysis in analyses:
        np.testing.assert_allclose(analysis(common), analysis(constant), atol=1e-6)
    for identify in (jvar.Heteroskedastic(), jvar.Factors()):
        with pytest.raises(ValueError, match="needs a fit with"):
            jvar.irf(common, 2, identify=identify)


@pytest.mark.slow
def test_a_fit_finds_the_volatility_and_the_outlier_and_is_stored_updated_and_backtested(tmp_path):
    """White noise whose volatility triples in the second half, with one date ten times as large."""
    size = np.repeat([1.0, 3.0], 20)
    size[10] = 10
    data = white_noise(8) * size[:, None]
    model = jvar.VAR(1, prior=jvar.Normal(0.05), errors=jvar.CommonSV(jvar.SV(outliers=True)), prior_mean=0)
    run = {"draws": 200, "burn": 100, "chains": 1}
    jvar.fit(model, data[:-1], store=tmp_path / "run.zarr", **run)
    fit = jvar.load(tmp_path / "run.zarr")
    print(fit)
    assert fit.model == model
    sd = jvar.volatility(fit).median(["chain", "draw", "series"]).to_numpy()
    # The root mean square of 64 shocks has a standard error of 9%.
    np.testing.assert_allclose([sd[:8].mean(), sd[-8:].mean()], [1, 3], rtol=0.35)
    assert jvar.outlier_probability(fit).sel(time="2002Q3").min() > 0.9
    assert len(jvar.plot.outliers(fit).axes) == 1
    newer = data.copy()
    newer.iloc[-1] *= 15
    assert jvar.outlier_probability(jvar.update(fit, newer, draws=50))[-1].min() > 0.9
    result = jvar.backtest({"common": model}, data, start="2009Q3", warm_burn=20, **run)
    assert (result["failure"] == "").all()
    assert result["burn"].values.tolist() == [[100, 20]]
