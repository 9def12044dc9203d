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
    model = jvar.VAR(4, prior=prior, errors=jvar.Wishart(), prior_mean=0)
    with sampling_context():
        assert make_sampler(model, checked_panel(model, jvar.simulate(series, 60).data)).solver == solver
