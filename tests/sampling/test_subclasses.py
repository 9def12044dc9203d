"""A subclass with its own `update` may be another model, so moves that state its parent's must leave it alone."""

import jax
import numpy as np
import pytest

import jvar
from jvar.error_models.floor import update_above_floor
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context


class HeldScales(jvar.Horseshoe):
    """A normal prior, in effect."""

    def update(self, key, state, context, deviation):
        return state


class SamePrior(HeldScales):
    propose = jvar.Horseshoe.propose


class HeldPath(jvar.SV):
    def update(self, key, state, shocks, rows, values):
        return state


def sampler_of(model, series, solver):
    return make_sampler(model, checked_panel(model, jvar.simulate(series, 40).data), Options(solver))


@pytest.mark.parametrize(
    ("prior", "proposes"), [(HeldScales(), False), (SamePrior(), True), (jvar.R2D2(), True)]
)
def test_only_a_proposal_that_describes_the_prior_moves_the_coefficients_scales(prior, proposes):
    moved = []
    with sampling_context():
        sampler = sampler_of(jvar.VAR(1, prior=prior, errors=jvar.Wishart()), 2, "collapsed")

        def move(key, state):
            block = next(one for one in sampler.kernel.moves if one.name == "coefficients")
            moved.append(block.update(key, state, sampler.problem).prior is not state.prior)

        jax.eval_shape(move, jax.random.key(0), sampler.state_like)
    assert moved == [proposes]


def test_shearing_leaves_the_scales_of_another_prior_of_the_loadings():
    errors = jvar.FactorSV(2, jvar.Constant(), loadings=HeldScales())
    residual, rows = np.random.default_rng(0).normal(size=(40, 10)), np.ones(40)
    with sampling_context():
        context = errors.prepare(jvar.error_models.Sample(residual, True, 4.0))

        @jax.jit
        def move(key):
            state = errors.init(key, context, rows, residual)
            return state.prior, errors._shear(key, state, context, rows, residual)[2]

        before, after = move(jax.random.key(0))
    np.testing.assert_array_equal(after.local["log_local"], before.local["log_local"])


def test_a_floor_leaves_the_level_of_another_volatility():
    values, rows = np.random.default_rng(0).normal(size=(40, 20)), np.ones(40)
    shocks, model = jvar.error_models.Sample(values, True, 4.0).shocks(), HeldPath()
    with sampling_context():

        @jax.jit
        def move(key):
            state = model.init(key, shocks, rows, values)
            return state, update_above_floor(key, model, state, shocks, rows, values, np.full(20, 0.1))

        before, after = move(jax.random.key(0))
    np.testing.assert_array_equal(after["log_variance"], before["log_variance"])
