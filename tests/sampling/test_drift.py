import pytest

import jvar
from tests.joint import run_joint_test

TAME = {"prior": jvar.Normal(0.3), "intercept": 0.5}
ALONE = jvar.VAR(1, errors=jvar.Wishart(), drift=jvar.Drift(scale=0.5), **TAME)
COMBINED = jvar.VAR(
    2,
    errors=jvar.CommonSV(volatility=jvar.SV(outliers=True)),
    zeros={"y3": ["y1"]},
    lower_bound={"y1": 0.2},
    drift=jvar.Drift(scale=0.2),
    **TAME,
)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "gaps"), [(ALONE, False), (COMBINED, True)], ids=["alone", "combined"])
def test_the_sweep_with_drift_passes_the_joint_distribution_test(model, gaps):
    assert run_joint_test(model, gaps=gaps, chains=4000)
