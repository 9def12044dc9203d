"""Limits are five standard errors, or a p-value of 1e-6, so that chance fails none of these."""

import numpy as np
import pytest
from scipy import stats

from jvar.results.streams import Streams, _scramble

pytestmark = pytest.mark.quick

RARE = 1e-6
DRAWS = np.arange(2000)
SIZE = (len(DRAWS), 100)


def streams(seed=0, chain=0, draws=DRAWS):
    return Streams.seeded(seed, chain, draws)


def assert_independent(one, other):
    """The pairs of uniform numbers are uncorrelated, and fill the unit square evenly."""
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 5 / np.sqrt(one.size)
    # The later digits too, which a poor hash would carry over from one key to the next.
    for scale in (1, 2**20, 2**44):
        cells = np.histogram2d(one.ravel() * scale % 1, other.ravel() * scale % 1, 32, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > RARE


def test_the_hash_gives_the_published_outputs_of_splitmix64():
    states = np.uint64(1234567) + np.arange(1, 4, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    assert _scramble(states).tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize(("method", "law"), [("random", stats.uniform), ("standard_normal", stats.norm)])
def test_numbers_have_their_distribution_out_to_the_tails(method, law):
    values = getattr(streams(), method)((len(DRAWS), 1000))
    assert stats.kstest(values.ravel(), law.cdf).pvalue > RARE
    for count in ((values < law.ppf(1e-4)).sum(), (values > law.isf(1e-4)).sum()):
        assert stats.binomtest(count, values.size, 1e-4).pvalue > RARE
    for axis in (0, 1):
        means = (values.mean(axis) - law.mean()) / law.std() * np.sqrt(values.shape[axis])
        assert stats.kstest(means, "norm").pvalue > RARE


def test_chi_squares_have_each_draws_own_degrees_of_freedom():
    freedom = np.array([0.3, 1, 2, 3, 7.5, 100])
    values = streams(draws=np.arange(6)).chisquare(freedom[:, None], (6, 200_000))
    for row, df in zip(values, freedom, strict=True):
        assert stats.kstest(row, stats.chi2(df).cdf).pvalue > RARE
        assert_independent(*stats.chi2(df).cdf(row).reshape(-1, 2).T)


def test_a_choice_is_even():
    values = streams().choice(np.array([3.0, 5.0, 9.0]), SIZE)
    chosen, counts = np.unique(values, return_counts=True)
    assert chosen.tolist() == [3, 5, 9]
    assert stats.chisquare(counts).pvalue > RARE


@pytest.mark.parametrize(
    "other",
    [
        lambda: streams(seed=1),
        lambda: streams(seed=2**62),
        lambda: streams(chain=1),
        lambda: streams(draws=DRAWS + 1),
        lambda: streams().branch("shocks"),
    ],
    ids=["seed", "far seed", "chain", "draw", "branch"],
)
def test_neighbouring_streams_are_independent(other):
    assert_independent(streams().random(SIZE), other().random(SIZE))


def test_purposes_paths_calls_and_places_are_independent():
    shocks = streams().branch("shocks")
    first = shocks.random(SIZE)
    assert_independent(first, shocks.random(SIZE))
    assert_independent(first, streams().branch("shocks", 1).random(SIZE))
    assert_independent(first, streams().branch("variances").random(SIZE))
    assert_independent(first[:, ::2], first[:, 1::2])


def test_no_exchange_of_seed_chain_draw_and_path_repeats_a_number():
    chain, draw, path = np.indices((20, 20, 20)).reshape(3, -1)
    values = [streams(seed, chain, draw).branch("shocks", path).random((8000, 5)) for seed in range(20)]
    assert len(np.unique(values)) == np.size(values)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [("random", ()), ("standard_normal", ()), ("chisquare", (3.0,)), ("choice", (np.arange(50),))],
)
def test_a_draws_first_numbers_depend_on_neither_the_other_draws_nor_the_later_steps(method, arguments):
    whole, part = streams(draws=np.arange(10)), streams(draws=np.array([7, 2]))
    for _ in range(2):
        expected = getattr(whole, method)(*arguments, (10, 40, 3))[[7, 2], :25]
        np.testing.assert_array_equal(getattr(part, method)(*arguments, (2, 25, 3)), expected)


def test_skipping_continues_a_stream():
    expected = streams().standard_normal(SIZE)[:, 60:]
    np.testing.assert_array_equal(streams().standard_normal((len(DRAWS), 40), skip=60), expected)


@pytest.mark.parametrize("size", [(5, len(DRAWS)), (), len(DRAWS)])
def test_a_size_that_does_not_start_with_the_draws_is_refused(size):
    with pytest.raises(ValueError, match="starts with the number of draws"):
        streams().random(size)


@pytest.mark.parametrize("df", [0.0, np.nan, np.inf])
def test_impossible_degrees_of_freedom_are_refused(df):
    with pytest.raises(ValueError, match="degrees of freedom"):
        streams().chisquare(df, SIZE)


def test_a_method_that_only_numpy_has_is_refused_with_those_that_there_are():
    with pytest.raises(AttributeError, match=r"no 'normal'.*standard_normal.*random.*chisquare.*choice"):
        streams().normal(0, 1, SIZE)
