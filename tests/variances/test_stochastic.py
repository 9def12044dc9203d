import jax
import numpy as np
import pytest
from scipy import stats

import jvar
from jvar.error_models.base import Sample
from jvar.sampling.chains import sampling_context

CHAINS = 2000


def test_the_variance_at_an_extreme_shock_matches_the_exact_posterior():
    """The normal mixture alone would let h ignore a shock of 80 standard deviations."""
    # These priors pin μ, φ and σ² at 0, 0 and 0.25, so each hₜ has a posterior of its own.
    model = jvar.SV(mu=(0, 1e-4), phi_normal=(0, 1e-4), sigma_inverse_gamma=(1e6, 0.25e6))
    values = np.array([[0.5], [80.0], [-1.0], [0.02]])
    rows, shocks = np.ones(len(values)), Sample(values, False, 4).shocks()

    def chain(key):
        state = model.init(key, shocks, rows, np.ones_like(values))
        state |= {"mu": np.zeros(1), "phi": np.zeros(1), "sigma": np.full(1, 0.5)}

        def step(number, state):
            return model.update(jax.random.fold_in(key, number), state, shocks, rows, values)

        return jax.lax.fori_loop(0, 100, step, state)["log_variance"][:, 0]

    with sampling_context():
        found = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), CHAINS)))
    grid = np.linspace(-4, 10, 20_001)
    for draws, value in zip(found.T, values[:, 0], strict=True):
        log_density = stats.norm.logpdf(grid, 0, 0.5) + stats.norm.logpdf(value, 0, np.exp(grid / 2))
        total = np.cumsum(np.exp(log_density - log_density.max()))
        assert stats.kstest(np.interp(draws, grid, total / total[-1]), "uniform").pvalue > 1e-5


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model", [jvar.SV(), jvar.OrderInvariantSV().volatility], ids=["default", "inverse-gamma"]
)
def test_no_chain_freezes_or_ignores_a_pandemic_sized_shock(model):
    spikes = np.repeat([6.0, 10, 20, 40, 80], 4)
    values = np.random.default_rng(0).standard_normal((700, len(spikes)))
    values[[500, 699] * 10, np.arange(len(spikes))] = spikes
    rows, shocks = np.ones(len(values)), Sample(values, False, 12).shocks()

    def step(state, key):
        state = model.update(key, state, shocks, rows, values)
        return state, (
            jax.numpy.max(values * jax.numpy.exp(-state["log_variance"] / 2), axis=0),
            state["log_variance"][:2],
        )

    with sampling_context():
        start = jax.jit(lambda key: model.init(key, shocks, rows, values))(jax.random.key(0))
        largest, first = jax.device_get(
            jax.lax.scan(step, start, jax.random.split(jax.random.key(1), 600))[1]
        )
    assert np.all(np.median(largest[300:], axis=0) < 6)
    # Only a new path can change the sign of a step of h.
    flips = np.mean(np.diff(np.sign(first[300:, 1] - first[300:, 0]), axis=0) != 0, axis=0)
    print(np.median(largest[300:], axis=0).round(1), flips.round(2))
    assert np.all(flips > 0.1)


def test_only_a_series_that_repeats_itself_gets_an_offset_from_its_rounding():
    rng = np.random.default_rng(0)
    changes = np.round(rng.normal(0, 0.2, 200), 2) * (rng.random(200) < 0.7)
    series = np.column_stack([changes, np.cumsum(changes), rng.standard_normal(200)])
    expected = [0.001**2, 0.001**2, 1e-10 * series[:, 2].var()]
    for unit in (1.0, 1e-6):
        np.testing.assert_allclose(
            Sample(unit * series, False, 12).shocks().offset, unit**2 * np.array(expected)
        )
