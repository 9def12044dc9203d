import jax
import numpy as np
import pytest

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling import Sweep
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from tests.outside import Hold


@pytest.mark.parametrize(
    ("prior", "series", "solver"),
    [
        (jvar.DirichletLaplace(), 3, "collapsed"),
        (jvar.Horseshoe(), 3, "precision"),
        (jvar.Horseshoe(), 12, "collapsed"),
        (jvar.Minnesota(), 12, "precision"),
        (jvar.Minnesota(), 20, "bhattacharya"),
    ],
)
def test_auto_chooses_by_shape_and_prior(prior, series, solver):
    model = jvar.VAR(4, prior=prior, errors=jvar.FactorSV(0), prior_mean=0)
    with sampling_context():
        assert make_sampler(model, checked_panel(model, jvar.simulate(series, 60).data)).solver == solver


@pytest.mark.parametrize(
    ("errors", "series", "noise", "joint"),
    [
        (jvar.Wishart(), 5, 0.1, True),
        (jvar.FactorSV(1), 5, 0.1, True),
        (jvar.FactorSV(0), 5, 0.1, False),
        (jvar.Wishart(), 5, 3.0, False),
        (jvar.FactorSV(1), 40, 0.1, False),
    ],
)
def test_auto_draws_jointly_where_a_few_series_have_nearly_collinear_errors(errors, series, noise, joint):
    rng = np.random.default_rng(0)
    data = np.cumsum(rng.normal(size=(200, 1)) + noise * rng.normal(size=(200, series)), axis=0)
    model = jvar.VAR(1, prior=jvar.Minnesota(), errors=errors, prior_mean=1)
    with sampling_context():
        assert (make_sampler(model, checked_panel(model, data)).solver == "joint") == joint


def test_the_joint_move_leaves_alone_what_a_replaced_move_or_a_subclass_has_changed():
    class Pinned(jvar.Minnesota):
        def update(self, key, state, context, deviation):
            return state

    data = np.random.default_rng(0).normal(size=(200, 1)) + 0.1 * np.random.default_rng(1).normal(
        size=(200, 3)
    )
    model = jvar.VAR(1, prior=Pinned(), errors=jvar.Wishart())
    with sampling_context():
        panel = checked_panel(model, data)
        assert (
            make_sampler(model, panel, Options(sweep=Sweep().replace("prior", Hold()))).solver == "precision"
        )
        sampler = make_sampler(model, panel)
        kept = []

        def move(key, state):
            kept.append(sampler.kernel.moves[-1].update(key, state, sampler.problem).prior is state.prior)

        jax.eval_shape(move, jax.random.key(0), sampler.state_like)
    assert (sampler.solver, kept) == ("joint", [True])
