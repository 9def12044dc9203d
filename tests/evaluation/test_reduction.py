from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.evaluation import reduction
from jvar.results.fitted_data import panel_of
from jvar.results.schema import schema_of
from tests.forecasting.models import FUTURE, coefficients, volatile_fit

DRAWS, PATHS, SEED = 2100, 2, 7
ACTUAL = pd.DataFrame([[0.5, 1.0], [np.nan, -1.0], [0.0, 2.0]], FUTURE[:3], ["c", "a"])


@pytest.fixture(scope="module")
def fit():
    coef = coefficients(2) + np.random.default_rng(0).normal(0, 0.1, (2, DRAWS, 3, 7))
    return volatile_fit("outliers", draws=DRAWS, chains=2, coef=coef)


def scores(fit, chunk=DRAWS, horizon=3):
    """A window's scores, had its sampler made the fit's draws."""
    sampler = SimpleNamespace(model=fit.model, panel=panel_of(fit), schema=schema_of(fit.posterior))
    target = reduction.Target(ACTUAL.to_numpy()[:horizon], np.array([2, 0]), np.zeros((horizon, 0)), PATHS)
    sink = reduction.ScoreSink(sampler, SimpleNamespace(chains=2, seed=SEED), DRAWS, target)
    for start in range(0, DRAWS, chunk):
        sink.append({name: one.values[:, start : start + chunk] for name, one in fit.posterior.items()}, None)
    return sink.scores()


def test_a_window_has_the_log_scores_of_the_same_draws_as_a_fit(fit):
    found, options = scores(fit), {"seed": SEED, "paths": PATHS}
    np.testing.assert_allclose(
        found["joint_log_score"], jvar.log_score(fit, ACTUAL, series=["c", "a"], **options)
    )
    np.testing.assert_allclose(found["log_score"][:, 0], jvar.log_score(fit, ACTUAL, series="c", **options))


def test_no_score_depends_on_the_chunks_the_groups_or_the_horizon(fit, monkeypatch):
    whole = scores(fit)
    monkeypatch.setattr(reduction, "_GROUP_BYTES", 2**16)
    for name, values in scores(fit, chunk=37, horizon=2).items():
        np.testing.assert_allclose(values, whole[name][:2], rtol=1e-9, err_msg=name)
