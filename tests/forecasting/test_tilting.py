import numpy as np
import pytest

import jvar
from jvar import tilt
from tests.forecasting import models


@pytest.fixture(scope="module")
def fit():
    return models.gaussian_fit(draws=10_000, chains=2)


@pytest.fixture(scope="module")
def paths(fit):
    return jvar.forecast(fit, 3)


def test_tilting_a_gaussians_mean_moves_the_rest_by_regression(fit, paths):
    mean, covariance = models.dense_moments(fit, 3)
    shift = 0.7 * np.sqrt(covariance[4, 4])
    tilted = tilt(paths, {"b": {"2010Q2": mean[4] + shift}})
    error = np.sqrt(np.diag(covariance) / tilted.effective_sample_size)
    expected = mean + covariance[4] / covariance[4, 4] * shift
    assert (np.abs(tilted.paths.mean(("chain", "draw")).to_numpy().ravel() - expected) < 5 * error).all()
    # The share is exp(-δ²) for a shift of δ standard deviations, and δ is known to 1/√n.
    assert np.log(tilted.effective_sample_size / 20_000) == pytest.approx(-0.49, abs=0.08)
    assert tilted.paths.attrs == paths.attrs


def test_the_weights_meet_means_and_standard_deviations_exactly(paths):
    tilted = tilt(paths, {"a": {"2010Q1": 0.5}, "c": {"2010Q3": 0.0}}, sd={"a": {"2010Q1": 0.6}})
    first, last = (paths[:, :, n, n].weighted(tilted.weights) for n in (0, 2))
    np.testing.assert_allclose([first.mean(), first.std(), last.mean()], [0.5, 0.6, 0], atol=1e-8)


def test_tilting_to_the_forecasts_own_mean_changes_nothing(paths):
    tilted = tilt(paths, paths.mean(("chain", "draw")).to_pandas())
    assert tilted.effective_sample_size == pytest.approx(20_000)
    assert tilted.paths.equals(paths)


def test_a_small_effective_sample_is_reported(paths):
    with pytest.warns(UserWarning, match="rests on about"):
        tilt(paths, {"a": {"2010Q1": float(paths[:, :, 0, 0].quantile(0.9995))}})


@pytest.mark.parametrize(
    ("mean", "sd", "message"),
    [
        ({"a": {"2010Q1": 50}}, None, "the mean of a at 2010Q1"),
        ({"a": {"2011Q1": 0}}, None, "a at 2011Q1"),
        ({"z": {"2010Q1": 0}}, None, "'z'"),
        ({"a": {"2010Q1": np.nan}}, None, "no values"),
        ({"a": {"2010Q1": 0}}, {"b": {"2010Q1": 1}}, "b at 2010Q1 has an sd and no mean"),
        ({"a": {"2010Q1": 0}}, {"a": {"2010Q1": -1}}, "sd of a at 2010Q1"),
    ],
)
def test_moments_that_cannot_be_met_are_refused_by_name(paths, mean, sd, message):
    with pytest.raises(ValueError, match=message):
        tilt(paths, mean, sd=sd)


def test_moments_that_clash_only_together_are_refused(paths):
    twins = paths.copy(data=paths.to_numpy()[..., [0, 0, 2]])
    with pytest.raises(ValueError, match="together"):
        tilt(twins, {"a": {"2010Q1": 0.0}, "b": {"2010Q1": 1.0}})
    with pytest.raises(ValueError, match="together"):
        tilt(paths, (paths.mean(("chain", "draw")) + 2.5 * paths.std(("chain", "draw"))).to_pandas())


def test_a_tilt_prints_as_one_line(paths):
    text = str(tilt(paths, {"b": {"2010Q2": float(paths[:, :, 1, 1].mean())}}))
    assert text == "Tilt of 20000 paths, with an effective_sample_size of 20000; see .paths and .weights"
