import numpy as np
import pytest

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.chains import sampling_context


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
