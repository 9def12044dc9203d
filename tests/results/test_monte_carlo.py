"""Stated Monte Carlo errors, against formulas and against the scatter of many replications.

A standard deviation of 1,000 replications has an error of 2.2%, and the mean of their stated errors one of about
1%. Four of those errors are 10%. Beyond that, the stated error may be 5% too small in runs of this length, and
15% too large: chains that differ by chance are sometimes taken to disagree, which raises it and never lowers it.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import jvar
from jvar.results.resampling import resample

REPLICATIONS, LEAST, MOST = 1000, 0.85, 1.25
SHARES, NAMES = [0.05, 0.5, 0.95], ["5%", "50%", "95%"]


def autoregressive(rng, persistence, chains=2, draws=1000):
    """Stationary standard normal chains, as (chain, draw, replication)."""
    shocks = rng.normal(size=(chains, draws, REPLICATIONS))
    shocks[:, 1:] *= np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], shocks, axis=1)


def as_paths(values, **attrs):
    """A forecast whose dates are the replications."""
    coords = dict(zip(["chain", "draw", "time"], map(np.arange, values.shape), strict=True))
    return xr.DataArray(values[..., None], coords | {"series": ["a"]}, attrs=attrs)


def stated(table, names):
    return np.sqrt([np.mean(table[f"{name} mcse"].to_numpy() ** 2) for name in names])


def assert_states(table, names, truth):
    ratios = stated(table, names) / truth
    assert ((ratios > LEAST) & (ratios < MOST)).all(), ratios


def assert_matches_scatter(table, names):
    assert_states(table, names, table[names].std().to_numpy())


@pytest.mark.parametrize(("persistence", "chains"), [(0, 2), (0.9, 2), (0.9, 1), (-0.5, 4)])
def test_the_error_of_a_median_of_autoregressive_draws_is_the_known_one(persistence, chains):
    values = autoregressive(np.random.default_rng(0), persistence, chains)
    table = jvar.quantile_table(as_paths(values), SHARES, mcse=True)
    # Normal numbers with the correlation r have signs with the correlation 2 arcsin(r) / π.
    inflation = 1 + 4 / np.pi * np.arcsin(persistence ** np.arange(1, 500)).sum()
    exact = np.sqrt(inflation / (4 * chains * 1000)) / stats.norm.pdf(0)
    assert_states(table, ["50%"], exact)
    assert_matches_scatter(table, NAMES)


@pytest.mark.parametrize("persistence", [0, 0.95])
def test_paths_of_one_draw_do_not_pass_for_draws_even_when_heavy_tailed_shocks_hide_what_they_share(
    persistence,
):
    rng = np.random.default_rng(1)
    shared = 0.3 * autoregressive(rng, persistence, draws=300).repeat(10, axis=1)
    paths = as_paths(shared + rng.standard_t(4, shared.shape), paths=10)
    assert_matches_scatter(jvar.quantile_table(paths, SHARES, mcse=True), NAMES)


@pytest.mark.parametrize("chains", [2, 4])
def test_chains_that_stay_apart_state_the_scatter_of_where_they_stay(chains):
    rng = np.random.default_rng(2)
    values = autoregressive(rng, 0, chains, 500) + 0.3 * rng.normal(size=(chains, 1, REPLICATIONS))
    assert_matches_scatter(jvar.quantile_table(as_paths(values), SHARES, mcse=True), NAMES)


def test_chains_that_do_not_overlap_state_half_their_distance():
    values = np.random.default_rng(3).normal(size=(2, 500, 1)) + np.array([0, 100])[:, None, None]
    table = jvar.quantile_table(as_paths(values), SHARES, mcse=True)
    assert_states(table, NAMES, 50)


@pytest.mark.parametrize("relation", ["shared", "independent", "fewer chains"])
def test_a_difference_has_only_the_noise_that_its_forecasts_do_not_share(relation):
    rng = np.random.default_rng(4)
    before = autoregressive(rng, 0.8)
    if relation == "shared":
        after = before + 0.5 + 0.2 * rng.normal(size=before.shape)
    else:
        after = autoregressive(rng, 0.8, chains=2 if relation == "independent" else 1)
    table = jvar.scenario_table(as_paths(after), as_paths(before), [0.05], mcse=True)
    names = ["baseline", "scenario", "difference", "5%"]
    assert list(table) == ["units", *names, *(f"{name} mcse" for name in names)]
    assert_matches_scatter(table, names)


def test_copies_of_resampled_draws_do_not_pass_for_draws():
    rng = np.random.default_rng(5)
    values = autoregressive(rng, 0.5).reshape(-1, REPLICATIONS)
    chosen = [one[resample(rng, np.exp(0.5 * one) * rng.exponential(size=len(one)))] for one in values.T]
    paths = as_paths(np.transpose(chosen).reshape(2, -1, REPLICATIONS))
    assert_matches_scatter(jvar.quantile_table(paths, SHARES, mcse=True), NAMES)


@pytest.mark.slow
def test_a_tilt_states_the_scatter_of_what_it_leaves_free_and_more_than_that_of_what_it_pins():
    tables = []
    for seed, values in enumerate(np.random.default_rng(6).normal(size=(200, 2, 500, 2))):
        tilted = jvar.tilt(as_paths(values), pd.DataFrame({"a": [0.7]}), seed=seed)
        tables.append(jvar.quantile_table(tilted.paths, [0.5], mcse=True))
    pinned, free = (pd.concat(tables).iloc[date::2] for date in (0, 1))
    # With 200 replications, four errors and the bias come to 25%.
    np.testing.assert_allclose(stated(free, ["50%"]), free["50%"].std(), rtol=0.25)
    assert stated(pinned, ["50%"]) > pinned["50%"].std()


def test_responses_have_the_errors_of_their_own_rows():
    values = autoregressive(np.random.default_rng(7), 0.8, draws=500)[..., None, None] * [[1, 10], [100, 0]]
    labels = {"chain": [0, 1], "draw": np.arange(500), "horizon": np.arange(REPLICATIONS)}
    responses = xr.DataArray(values, labels | {"series": ["a", "b"], "shock": ["x", "y"]})
    table = jvar.response_table(responses, SHARES, mcse=True)
    for pair in ("x", "a"), ("x", "b"), ("y", "a"):
        assert_matches_scatter(table.loc[pair], NAMES)
    assert not stated(table.loc["y", "b"], NAMES).any()


def test_what_cannot_be_judged_is_nan_and_a_constant_has_no_error():
    values = np.random.default_rng(8).normal(size=(1, 60, 3))
    values[..., 1], values[0, 0, 2] = 3.25, np.nan
    errors = jvar.quantile_table(as_paths(values), [0.05, 0.5], mcse=True).iloc[:, -2:].to_numpy()
    np.testing.assert_array_equal(np.sign(errors), [[np.nan, 1], [0, 0], [np.nan, np.nan]])
    three_draws = jvar.quantile_table(as_paths(values, paths=20), [0.5], mcse=True)
    np.testing.assert_array_equal(three_draws["50% mcse"], [np.nan, 0, np.nan])
