import jax
import numpy as np
import pytest
from scipy import stats

from jvar.distributions import random

pytestmark = pytest.mark.quick

COUNT = 2_000_000
EDGES = np.array([0, 1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999, 0.99999, 1])


def test_the_generator_is_splitmix64():
    """Against the algorithm in Python's own integers, whose first output from a state of 0 is well known."""

    def output(state):
        state %= 2**64
        state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
        return state ^ state >> 31

    assert output(0x9E3779B97F4A7C15) == 0xE220A8397B1DCDAF
    seed = 2**62 + 12345
    expected = [((output(seed + n * 0x9E3779B97F4A7C15) >> 12) + 0.5) / 2**52 for n in range(1, 7)]
    assert random.uniform(jax.random.key(seed), (2, 3)).ravel().tolist() == expected


@pytest.mark.parametrize(("draw", "law"), [(random.uniform, stats.uniform), (random.normal, stats.norm)])
def test_draws_follow_their_law_far_into_the_tails(draw, law):
    counts = np.histogram(law.cdf(draw(jax.random.key(0), (COUNT,))), EDGES)[0]
    assert stats.chisquare(counts, COUNT * np.diff(EDGES)).pvalue > 1e-5


def test_the_draws_of_related_keys_are_independent():
    """Neighbouring seeds, siblings, cousins and neighbouring elements, in pairs."""

    def family(seed):
        first, second = random.split(jax.random.key(seed))
        keys = [first, *random.split(second, 3), random.split(jax.random.key(seed + 1))[0]]
        return jax.numpy.concatenate([random.normal(key, (2,)) for key in keys])

    cells = (10 * stats.norm.cdf(jax.vmap(family)(np.arange(0, 200_000, 2)))).astype(int)
    pairs = list(zip(*np.triu_indices(cells.shape[1], 1), strict=True))
    chances = [stats.chisquare(np.bincount(10 * cells[:, i] + cells[:, j])).pvalue for i, j in pairs]
    assert min(chances) > 1e-5 / len(pairs)


@pytest.mark.parametrize("make", [jax.random.PRNGKey, lambda seed: jax.random.key(seed, impl="rbg")])
def test_any_of_jaxs_keys_will_do_and_jax_takes_the_new_ones(make):
    draws = [float(jax.random.uniform(key)) for seed in (0, 1) for key in random.split(make(seed))]
    assert len(set(draws)) == 4


def test_a_batch_of_keys_is_refused():
    with pytest.raises(ValueError, match="vmap"):
        random.split(jax.random.split(jax.random.key(0)))
