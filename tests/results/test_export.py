import numpy as np
import pytest

import jvar
from jvar.results.in_sample import log_likelihood
from tests.fits import sampled_fit


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_summarises_a_fit_and_computes_loo():
    import arviz as az

    fit = sampled_fit()
    exported = jvar.to_arviz(fit, log_likelihood=True)
    summary = az.summary(exported, var_names=["coef"], kind="stats", round_to=8)
    np.testing.assert_allclose(
        summary["mean"].astype(float), fit.posterior["coef"].mean(["chain", "draw"]).values.ravel(), atol=1e-6
    )
    assert summary.index[1] == "coef[gdp, prices.L1]"
    np.testing.assert_array_equal(exported["observed_data"]["y"], fit.data[2:])
    np.testing.assert_array_equal(exported["log_likelihood"]["y"], log_likelihood(fit))
    loo = az.loo(exported, pointwise=True)
    assert loo.pareto_k.shape == (118,)
    assert 0 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 4 * 118


def test_the_export_has_plain_dates_takes_a_choice_of_draws_and_leaves_the_fit_alone():
    fit = sampled_fit()
    exported = jvar.to_arviz(fit, draws=10)
    assert exported["posterior"].sizes["draw"] == 10
    assert exported["posterior"]["time"].values[0] == np.datetime64("1960-07-01")
    assert fit.posterior.indexes["time"].equals(fit.data.index[2:])
