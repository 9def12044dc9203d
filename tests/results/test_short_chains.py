import dataclasses

import numpy as np
import pytest
from arviz_stats.base import array_stats

import jvar
from jvar.results.convergence import RHAT_LIMIT
from jvar.results.short_chains import most_ess, nested_rhat, shared_starts
from tests.fitting.cases import DATA, PLAIN, assert_same_draws

STARTS = 16


def chains_from(start, burn, draws=20, chains=256, summaries=100):
    """Autoregressions whose target is N(0, 1), with about four effective draws in twenty."""
    rng, persistence = np.random.default_rng(0), 0.7
    value = np.broadcast_to(start, (summaries, STARTS))[:, np.arange(chains) % STARTS]
    path = []
    for _ in range(burn + draws):
        value = persistence * value + (1 - persistence**2) ** 0.5 * rng.normal(size=value.shape)
        path.append(value)
    return np.stack(path[burn:], axis=-1)


@pytest.mark.parametrize("chains", [256, 300])
def test_short_chains_that_have_converged_pass_where_the_ordinary_rhat_fails_them(chains):
    values = chains_from(np.linspace(-5, 5, STARTS), burn=50, chains=chains)
    assert array_stats.rhat(values).min() > RHAT_LIMIT
    assert nested_rhat(values, STARTS).max() < RHAT_LIMIT


def test_a_known_gap_between_the_groups_gives_its_rhat():
    gaps = 0.3 * np.random.default_rng(1).normal(size=STARTS)
    values = chains_from(0.0, burn=50, draws=400, summaries=3) + np.tile(gaps, 16)[:, None]
    # A group's half holds 560 effective draws, so the variance between them errs by 2 × 0.3/√(560 × 32) = 0.005.
    np.testing.assert_allclose(nested_rhat(values, STARTS) ** 2, 1 + gaps.var(), atol=0.02)


@pytest.mark.parametrize("start", [np.linspace(-8, 8, STARTS), 8.0], ids=["apart", "all on one side"])
def test_chains_that_remember_their_starts_fail(start):
    assert nested_rhat(chains_from(start, burn=0, summaries=20), STARTS).min() > RHAT_LIMIT


def test_modes_that_every_start_feeds_alike_fail():
    values = chains_from(0.0, burn=50, summaries=20) + 2.0 * (np.arange(256) // STARTS % 2)[:, None]
    assert array_stats.rhat_nested(values, np.arange(256) % STARTS).max() < RHAT_LIMIT
    assert nested_rhat(values, STARTS).min() > RHAT_LIMIT


def test_a_few_chains_that_are_stuck_far_away_fail():
    values = np.random.default_rng(0).normal(size=(5, 64, 200))
    values[:, :4] += 10
    assert nested_rhat(values, STARTS).min() > RHAT_LIMIT


def test_the_ess_of_very_short_chains_is_that_of_their_autocorrelations():
    values, lags = chains_from(0.0, burn=50, draws=8, chains=64), np.arange(8)
    expected = 64 / np.mean(0.7 ** np.abs(lags - lags[:, None]))
    assert np.median(array_stats.ess(values)) > 2 * expected
    # One estimate errs by at most √(2/63), and the median of 100 by an eighth of that.
    np.testing.assert_allclose(np.median(most_ess(values)), expected, rtol=0.09)


def test_many_chains_share_their_starts_stream_to_a_store_and_are_judged_as_groups(tmp_path, monkeypatch):
    from jvar.sampling.cluster import SharedChains

    starts, start = [], SharedChains.start
    monkeypatch.setattr(SharedChains, "start", lambda *given: starts.append(start(*given)) or starts[-1])
    run = {"burn": 20, "chains": 64, "progress": False}
    for draws in (4, 24):
        fit = jvar.fit(PLAIN, DATA, draws=draws, store=tmp_path / "run", **run)
    first = starts[0].deviation[:, 0, 0].reshape(-1, STARTS)
    assert (first == first[0]).all() and len(set(first[0])) == STARTS
    assert len(np.unique(fit.posterior["coef"][:, 0, 0, 0])) == 64
    assert_same_draws(fit, jvar.fit(PLAIN, DATA, draws=24, **run))
    verdict = jvar.diagnose(jvar.load(tmp_path / "run"))
    assert verdict.converged and "The R-hat is nested: the 64 chains began at 16 points" in str(verdict)

    # The groups are unknown for some of the chains, and there are none where chains began elsewhere.
    assert not shared_starts(dataclasses.replace(fit, posterior=fit.posterior.isel(chain=slice(1, None))))
    assert not shared_starts(jvar.fit(PLAIN, DATA, draws=1, init=fit, **run | {"burn": 0}))
