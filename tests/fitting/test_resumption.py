import jvar
from jvar.fitting.resumption import run_fingerprint
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.results.fit import Run
from jvar.sampling.chains import sampling_context
from tests.fitting.cases import DATA


def test_processes_disagree_on_a_setting_that_differs_only_at_its_far_end():
    def digest(last):
        groups = [[0] * 12] * 2 + [[0] * 11 + [last]]
        model = jvar.VAR(4, prior=jvar.Horseshoe(groups), errors=jvar.Wishart())
        with sampling_context():
            sampler = make_sampler(model, checked_panel(model, DATA.iloc[:, :3]))
        return run_fingerprint(sampler, Run(2, 0, 1, 0, sampler.solver), 1, False)

    assert digest(1) == digest(1) != digest(2)
