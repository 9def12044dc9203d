import numpy as np
import pytest

import jvar
from jvar.results.in_sample import log_likelihood
from tests.fits import given_fit, sampled_fit
from tests.forecasting.models import (
    COVARIANCE,
    LOADINGS,
    assert_gaussian_moments,
    coefficients,
    noise,
    volatile_fit,
)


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


def test_replicates_have_each_rows_own_mean_and_variances_outliers_included():
    fit = volatile_fit("outliers")
    replicates = jvar.to_arviz(fit, posterior_predictive=True)["posterior_predictive"]["y"]
    data, impact = fit.data.to_numpy(), np.hstack([np.eye(3), LOADINGS])
    means = [coefficients(2) @ np.r_[data[row + 1], data[row], 1] for row in (8, 9)]
    variance = np.exp(fit.posterior["log_variance"][0, 0, -2:].to_numpy() + 5).ravel()
    both = np.kron(np.eye(2), impact)
    assert_gaussian_moments(replicates[0, :, -2:], np.ravel(means), both * variance @ both.T)
    for seed in (0, 1):
        one = jvar.to_arviz(fit, posterior_predictive=True, draws=[5], seed=seed)["posterior_predictive"]["y"]
        assert np.allclose(one, replicates[:, [5]]) == (seed == 0)


def gappy_fit(data):
    missing = np.random.default_rng(1).normal(size=(2, 100, data.isna().to_numpy().sum()))
    values = {"coef": np.zeros((3, 4)), "covariance": COVARIANCE, "missing": missing}
    return given_fit(data, 1, chains=2, draws=100, **values)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("gaps", [False, True])
def test_arviz_draws_predictive_checks_in_which_no_gap_counts(gaps):
    import arviz as az
    import matplotlib.pyplot as plt

    if gaps:
        data = noise(60)
        data.iloc[10:30, 1] = data.iloc[-1, 0] = np.nan
        fit = gappy_fit(data)
        with pytest.warns(UserWarning, match=r"keep the 38 of 59 dates.* b has the most gaps"):
            exported = jvar.to_arviz(fit, posterior_predictive=True)
    else:
        exported = jvar.to_arviz(fit := sampled_fit(), posterior_predictive=True)
    observed, replicates = exported["observed_data"]["y"], exported["posterior_predictive"]["y"]
    np.testing.assert_array_equal(observed, fit.data[fit.model.lags :].dropna())
    assert replicates.dims == ("chain", "draw", *observed.dims)
    assert replicates.indexes["time"].equals(observed.indexes["time"])
    if az.__version__.startswith("0."):
        az.plot_bpv(exported)
        az.plot_ppc(exported, flatten=["time"], num_pp_samples=10)
    else:
        az.plot_ppc_tstat(exported)
        az.plot_ppc_pit(exported.sel(series=fit.data.columns[1]))
        az.plot_ppc_dist(exported, cols=["series"], num_samples=10)
    panels = [ax.lines for ax in plt.gcf().axes if ax.lines]
    plt.close("all")
    assert len(panels) == fit.data.shape[1]
    assert all(
        len(lines) > 10 and all(np.isfinite(line.get_xydata()).all() for line in lines) for lines in panels
    )


def test_the_log_likelihood_has_the_dates_of_the_observed_data():
    data = noise(60)
    data.iloc[10:30, 1] = np.nan
    fit = gappy_fit(data)
    alone = jvar.to_arviz(fit, log_likelihood=True, draws=3)
    with pytest.warns(UserWarning, match="39 of 59 dates"):
        both = jvar.to_arviz(fit, log_likelihood=True, posterior_predictive=True, draws=3)
    for exported, count in (alone, 59), (both, 39):
        dates = exported["observed_data"]["y"].indexes["time"]
        assert len(dates) == count
        np.testing.assert_array_equal(
            exported["log_likelihood"]["y"], alone["log_likelihood"]["y"].sel(time=dates)
        )


def test_predictive_checks_are_refused_if_no_date_is_complete():
    data = noise(60)
    data.iloc[:40, 0] = data.iloc[40:, 1] = np.nan
    with pytest.raises(ValueError, match="there are none; fit without a,"):
        jvar.to_arviz(gappy_fit(data), posterior_predictive=True)
