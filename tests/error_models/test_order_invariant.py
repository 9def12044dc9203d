import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats

import jvar
from tests.fits import given_fit

B0 = np.array([[1, -0.8, -0.8], [0.8, 1, -0.8], [0.8, 0.8, 1]])
MODEL = jvar.VAR(1, prior=jvar.MinnesotaHorseshoe(), errors=jvar.OrderInvariantSV())


def papers_design(sigma2, rows=500):
    """Chan, Koop and Yu's three series, and their shocks' log variances."""
    rng = np.random.default_rng(0)
    log_variance, data = np.zeros((2, rows + 100, 3))
    for t in range(1, rows + 100):
        log_variance[t] = 0.95 * log_variance[t - 1] + rng.normal(0, np.sqrt(sigma2), 3)
        data[t] = 0.4 * data[t - 1] + np.linalg.solve(B0, rng.normal(0, np.exp(log_variance[t] / 2)))
    return data[-rows:], log_variance[1 - rows :]


@pytest.mark.thorough
def test_b0_and_its_shocks_volatilities_are_recovered():
    data, log_variance = papers_design(0.05)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*heteroskedasticity")
        posterior = jvar.fit(MODEL, data, draws=1500, burn=1000, chains=2).posterior
    mean, sd = (summary(posterior["b0"].to_numpy(), axis=(0, 1)) for summary in (np.mean, np.std))
    # The order and signs of the rows are labels. In these data two orders tie for the largest diagonal.
    similarity = B0 @ (mean.T / np.linalg.norm(mean, axis=1))
    order = np.abs(similarity).argmax(axis=1)
    mean, sd = mean[order] * np.sign(similarity[[0, 1, 2], order])[:, None], sd[order]
    assert sorted(order) == [0, 1, 2]
    assert np.all(np.abs(mean - B0) < 3.5 * sd)
    assert np.all(sd < 0.25)
    paths = posterior["log_variance"].mean(("chain", "draw")).to_numpy()[:, order]
    assert np.array_equal(np.corrcoef(paths.T, log_variance.T)[:3, 3:].argmax(axis=1), [0, 1, 2])


def test_constant_variances_draw_a_warning():
    with pytest.warns(UserWarning, match="too little heteroskedasticity"):
        jvar.fit(MODEL, papers_design(0.0)[0], draws=500, burn=500, chains=2)


def test_alignment_undoes_any_signs_and_order_of_the_shocks():
    rng = np.random.default_rng(1)
    order, sign = [2, 0, 1], np.array([[-1.0], [1], [-1]])
    draws = {"b0": (B0 * [1e6, 1, 1e-6])[None], "log_variance": rng.standard_normal((1, 5, 3))}
    draws |= {name: rng.random((1, 3)) for name in ("mu", "phi", "sigma")}
    mixed = {name: values[..., order] for name, values in draws.items()} | {
        "b0": sign * draws["b0"][:, order]
    }
    for reference in (None, draws):
        for name, values in MODEL.errors.align(mixed, reference).items():
            np.testing.assert_array_equal(values, draws[name])


def test_a_store_opens_with_the_shocks_ordered_by_the_mean_of_b0(tmp_path):
    order, level = [2, 0, 1], np.array([0.1, 0.2, 0.3])
    values = {"b0": B0[order] * [[-1], [1], [1]], "log_variance": np.tile(level[order], (19, 1))}
    fit = given_fit(
        papers_design(0.05, 20)[0], 1, errors=MODEL.errors, coef=np.zeros((3, 4)), draws=2, **values
    )
    jvar.save(fit, tmp_path / "fit.zarr")
    loaded = jvar.load(tmp_path / "fit.zarr")
    np.testing.assert_array_equal(loaded.posterior["b0"][0, 1], B0)
    np.testing.assert_array_equal(loaded.posterior["log_variance"][0, 1, -1], level)
    assert list(loaded.posterior["shock"]) == ["y1", "y2", "y3"]


@pytest.mark.slow
def test_reversing_the_series_moves_only_the_cholesky_models_correlations(shared):
    names = ["INDPRO", "UNRATE", "PCEPI", "FEDFUNDS"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = jvar.read_fred(shared / "data" / "fred_md_2020m09.csv", start="1959-03", end="2019-12")[names]

    def moves(errors):
        """The change in each mean correlation at a date every five years, and its Monte Carlo error."""
        model = jvar.VAR(13, prior=jvar.MinnesotaHorseshoe(), errors=errors, prior_mean=0)
        sides = []
        for seed, order in enumerate([names, names[::-1]]):
            fit = jvar.fit(
                model, data[order], draws=1000, burn=1000, thin=4, chains=4, seed=seed, solver="precision"
            )
            covariance = np.stack(
                [jvar.covariance(fit, at, series=names) for at in data.index[13::60]], axis=2
            )
            sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
            row, column = np.tril_indices(4, -1)
            values = np.moveaxis(
                (covariance[..., row, column] / (sd[..., row] * sd[..., column])).reshape(4, 1000, -1), 2, 0
            )
            sides.append((values.mean(axis=(1, 2)), array_stats.mcse(values)))
        change, error = np.abs(sides[0][0] - sides[1][0]), np.hypot(sides[0][1], sides[1][1])
        print(
            f"{type(errors).__name__}: largest move {change.max():.4f}, largest z {(change / error).max():.1f}"
        )
        return change, error

    change, error = moves(jvar.OrderInvariantSV())
    assert np.all(change < 4.5 * error)
    change, error = moves(jvar.CholeskySV())
    assert change.max() > 0.05
    assert np.any(change > 10 * error)
