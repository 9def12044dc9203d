import jax
import numpy as np
import pytest

import jvar
from tests.fitting.cases import DATA, FUSED, PLAIN


def run(algorithm, key, length):
    def step(state, key):
        state, draw = algorithm.step(key, state)
        return state, (state, draw)

    first, rest = jax.random.split(key)
    return jax.lax.scan(step, algorithm.init(first), jax.random.split(rest, length))[1]


@pytest.mark.quick
def test_chains_under_scan_and_vmap_make_a_fit_with_the_posterior_of_fit():
    with jax.enable_x64(True):
        algorithm = jvar.gibbs(PLAIN, DATA)
        keys = jax.random.split(jax.random.key(0), 3)
        states, draws = jax.device_get(jax.jit(jax.vmap(lambda key: run(algorithm, key, 700)))(keys))
    own = jvar.from_states(PLAIN, DATA, states)
    np.testing.assert_allclose(own.posterior["coef"], draws["coef"], atol=1e-12)
    assert jvar.forecast(own, 2).shape == (3, 700, 2, 4)

    from arviz_stats.base import array_stats

    both = (
        own.posterior["coef"][:, 50:],
        jvar.fit(PLAIN, DATA, draws=700, burn=50, chains=3).posterior["coef"],
    )
    both = [one.transpose(..., "chain", "draw").values for one in both]
    error = np.sqrt(sum(one.var(axis=(2, 3)) / array_stats.ess(one, method="mean") for one in both))
    assert np.all(np.abs(both[0].mean(axis=(2, 3)) - both[1].mean(axis=(2, 3))) < 4.5 * error)


def test_blackjax_can_drive_it_and_one_chain_keeps_its_axis():
    from blackjax.util import run_inference_algorithm

    with jax.enable_x64(True):
        algorithm = jvar.gibbs(FUSED, DATA)
        start = algorithm.init(None, jax.random.key(0))
        _, (states, _) = run_inference_algorithm(jax.random.key(1), algorithm, 40, initial_state=start)
        states = jax.device_get(states)
    sound = jax.tree.map(lambda leaf: leaf[:29], states)
    assert jvar.from_states(FUSED, DATA, sound).posterior["coef"].shape == (1, 29, 4, 9)
    with pytest.raises(jvar.SamplingError, match="block 'prior'"):
        jvar.from_states(FUSED, DATA, states)
    with pytest.raises(ValueError, match="this model and these data"):
        jvar.from_states(FUSED, DATA[["gdp", "rate"]], sound)


@pytest.mark.slow
@pytest.mark.parametrize("learn", ["maximize", "sample"])
def test_the_conjugate_sampler_gives_the_same_chains_under_vmap_as_alone(learn):
    model = jvar.VAR(2, prior=jvar.ConjugateMinnesota(learn=learn), errors=jvar.Wishart())
    with jax.enable_x64(True):
        algorithm, keys = jvar.gibbs(model, DATA), jax.random.split(jax.random.key(0), 2)
        states, draws = jax.device_get(jax.jit(jax.vmap(lambda key: run(algorithm, key, 5)))(keys))
        np.testing.assert_allclose(run(algorithm, keys[1], 5)[1]["coef"], draws["coef"][1], atol=1e-8)
    np.testing.assert_allclose(
        jvar.from_states(model, DATA, states).posterior["tightness"], draws["tightness"]
    )


def test_init_keeps_a_state_as_its_position_and_refuses_anything_else():
    with jax.enable_x64(True):
        algorithm, key = jvar.gibbs(PLAIN, DATA), jax.random.key(0)
        state = jax.eval_shape(algorithm.init, key)
        assert algorithm.init(state, key) is state
        for position in ({"coef": np.zeros((4, 9))}, np.zeros((4, 9)), tuple(state)):
            with pytest.raises(ValueError, match="whole state of this sampler"):
                algorithm.init(position, key)


def test_single_precision_is_refused_also_after_the_algorithm_was_made():
    with jax.enable_x64(True):
        algorithm = jvar.gibbs(PLAIN, DATA)
    with jax.enable_x64(False):
        for call in (lambda: jvar.gibbs(PLAIN, DATA), lambda: algorithm.init(jax.random.key(0))):
            with pytest.raises(ValueError, match="jax_enable_x64"):
                call()
