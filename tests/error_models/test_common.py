"""One volatility for all series, under the priors of the standard sweep."""

import numpy as np
import pytest
from scipy import special, stats

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.error_models import common as errors_module
from jvar.results.streams import Streams
from jvar.testing import joint_distribution_test
from jvar.variances import common
from jvar.variances.tails import LOG_SIZES
from tests.conjugate.test_conjugate import assert_mean

# A σ this large lets outliers and the path trade places often.
TAME = {"mu": (0.3, 1), "phi": (8, 4), "sigma": 1.0}


def passes(volatility, prior=jvar.Normal(0.3), **options):  # noqa: B008
    model = jvar.VAR(
        1, prior=prior, errors=jvar.CommonSV(volatility, strength=3), intercept=1.0, prior_mean=0
    )
    result = joint_distribution_test(model, chains=4000, **options)
    print(result)
    assert np.isfinite(result.scores).all()
    return result.passed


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
    assert ModelOptions(prior="conjugate", outliers=True).build(["a", "b"]).errors == errors
