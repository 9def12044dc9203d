import numpy as np
import pytest
import scoringrules
from scipy import stats
from scipy.signal import lfilter

from jvar.evaluation.tally import Average, Tally
from jvar.forecasting.predictive import Components


def tally(mean, sd, actual, segments=20):
    sums = Tally(np.array([[actual]]), segments)
    for segment, part in enumerate(np.array_split(np.arange(len(mean)), segments)):
        joint = stats.norm.logpdf(actual, mean[part], sd[part])[:, None]
        sums.add(segment, Components(mean[part, None, None], sd[None, part, None, None] ** 2, joint))
    return {name: value.item() for name, value in sums.scores().items()}


def mixture(rng, size):
    return rng.normal(3, 1, size), np.exp(rng.normal(0, 0.5, size))


@pytest.mark.parametrize("actual", [-2.0, 3.1, 40.0])
def test_one_gaussian_has_the_crps_of_scoringrules(actual):
    scores = tally(np.array([3.0]), np.array([2.0]), actual, segments=1)
    assert scores["crps"] == pytest.approx(float(scoringrules.crps_normal(actual, 3.0, 2.0)))
    assert np.isnan(scores["crps_mcse"])


@pytest.mark.parametrize("actual", [0.0, 3.1, 9.0])
def test_a_mixture_is_scored_as_by_scoringrules_and_scipy(actual):
    mean, sd = mixture(np.random.default_rng(0), 1013)
    scores, density = tally(mean, sd, actual), stats.norm.pdf(actual, mean, sd)
    exact = float(scoringrules.crps_mixnorm(actual, mean, sd))
    # Only the pairing of draws differs: its noise is that of |X - X'|/2, of about 0.4 for a pair.
    assert scores["crps"] == pytest.approx(exact, abs=4 * 0.4 / np.sqrt(len(mean)))
    assert scores["log_score"] == scores["joint_log_score"] == pytest.approx(np.log(density.mean()))
    assert scores["supporting_draws"] == pytest.approx(density.sum() ** 2 / np.sum(density**2))
    assert scores["pit"] == pytest.approx(stats.norm.cdf(actual, mean, sd).mean())
    assert scores["error"] == pytest.approx(actual - mean.mean())
    assert scores["forecast_sd"] == pytest.approx(np.sqrt(mean.var() + np.mean(sd**2)))


def test_monte_carlo_errors_are_the_scatter_of_repeated_autocorrelated_runs():
    rng, runs = np.random.default_rng(1), []
    for _ in range(150):
        noise = lfilter([0.8], [1, -0.6], rng.standard_normal((2, 1010)))
        runs.append(tally(3 + noise[0], np.exp(noise[1] / 2), 4.5, segments=10))
    for name in ("log_score", "crps", "pit", "error"):
        reported = np.sqrt(np.mean([run[f"{name}_mcse"] ** 2 for run in runs]))
        assert np.std([run[name] for run in runs]) / reported == pytest.approx(1, abs=4 / np.sqrt(300))


def test_the_effective_size_is_that_of_an_autoregression_far_from_zero():
    values = 1e9 + lfilter([1], [1, -0.5], np.random.default_rng(2).standard_normal((4000, 300)), axis=0)
    average = Average(20, (300,))
    for segment, part in enumerate(np.split(values, 20)):
        average.add(segment, part)
    assert np.mean(1 / average.ess) * 4000 == pytest.approx(3, rel=4 * np.sqrt(2 / 19 / 300))
