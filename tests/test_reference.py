"""Posteriors against long runs of the R package bayesianVARs, an independent implementation."""

import json

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import jvar

MODELS = {
    "dl_factor": (jvar.DirichletLaplace(a=0.5), jvar.FactorSV(factors=1)),
    "ng_factor": (jvar.NormalGamma(a=0.3, b=1, c=1), jvar.FactorSV(factors=1)),
    "hs_cholesky": (jvar.Horseshoe(), jvar.CholeskySV(prior=jvar.Horseshoe())),
    "minnesota_cholesky": (jvar.Minnesota(), jvar.CholeskySV(prior=jvar.DirichletLaplace(a=0.5))),
    "r2d2_cholesky": (jvar.R2D2(a=0.3, b=0.5, groups="equation"), jvar.CholeskySV(prior=jvar.Normal(sd=10))),
    "ssvs_constant": (
        jvar.SSVS(spike=0.02, slab=1, inclusion=0.5, relative=False),
        jvar.CholeskySV(prior=jvar.Normal(sd=10), volatility=jvar.Constant(shape=3, scale=1)),
    ),
    "vignette": (
        jvar.Horseshoe(groups="own-cross-lag"),
        jvar.FactorSV(factors=4, volatility=jvar.SV(phi=(10, 3))),
    ),
}
USUAL = [("hs_cholesky", "precision"), ("ssvs_constant", "collapsed")]
SLOW = [(name, solver) for name in MODELS for solver in ("precision", "collapsed")]
SLOW.append(("dl_factor", "bhattacharya"))
CHAINS, FALSE_ALARM = 4, 1e-3

# The reference's errors come from only four chains and ours from an estimated ESS, so the z-scores have
# heavier tails than a normal's. Student's t with ten degrees of freedom allows for that.
FREEDOM = 10


# Runs as long as the reference's, where chains take thousands of sweeps to cross the posterior: a factor
# moves among the series that it could belong to, and the cross-lag κ wanders where it is too small to matter.
WANDERING = "dl_factor", "ng_factor", "vignette", "minnesota_cholesky"


def monte_carlo_error(values, statistic):
    """The larger of the errors seen within and between chains, for values (quantity, chain, draw)."""
    between = getattr(values, statistic)(axis=2).std(axis=1, ddof=1) / np.sqrt(CHAINS)
    return np.maximum(array_stats.mcse(values, method=statistic.replace("std", "sd")), between)


def compare(shared, name, solver, prior=None, draws=1500):
    """z-scores of the differences from the reference, by quantity."""
    reference = json.loads((shared / "reference" / f"{name}.json").read_text())
    data = 100 * pd.read_csv(shared / "data" / "usmacro_growth.csv", index_col=0)[reference["columns"]]
    rows = reference["rows"]
    model = jvar.VAR(
        2, prior=prior or MODELS[name][0], errors=MODELS[name][1], standardize=False, prior_mean=0
    )
    fit = jvar.fit(
        model,
        data[:rows],
        draws=draws,
        burn=2000,
        thin=10 if name in WANDERING else 2,
        chains=CHAINS,
        solver=solver,
        seed=1,
    )

    covariance = jvar.covariance(fit).to_numpy()
    variance = np.diagonal(covariance, axis1=2, axis2=3)
    column, row = np.triu_indices(variance.shape[-1], 1)
    found = {
        "coef": fit.posterior["coef"].to_numpy().reshape(CHAINS, draws, -1),
        "last_log_variance": np.log(variance),
        "last_correlation": covariance[..., row, column]
        / np.sqrt(variance[..., row] * variance[..., column]),
    }
    z = {}
    for quantity, values in found.items():
        values = np.moveaxis(values, 2, 0)
        mean, sd, error = (np.ravel(reference[quantity][key]) for key in ("mean", "sd", "mcse"))
        own_error = monte_carlo_error(values, "mean")
        z[quantity] = (values.mean(axis=(1, 2)) - mean) / np.hypot(own_error, error)
        # Factor posteriors have several modes, which the spread of their correlations depends on.
        if quantity != "last_correlation" or "cholesky" in name or "constant" in name:
            # The reference gives no error for its standard deviations. It is at least as long, so use ours for both.
            z[f"sd of {quantity}"] = (values.std(axis=(1, 2)) - sd) / (
                np.sqrt(2) * monte_carlo_error(values, "std")
            )

    target, error = (np.ravel(reference["log_score"][key]) for key in ("mean", "mcse"))
    parts = [slice(start, start + draws // 15) for start in range(0, draws, draws // 15)]
    actual = data[rows : rows + len(target)]
    density = np.exp([jvar.log_score(fit, actual, draws=part, seed=seed) for seed, part in enumerate(parts)])
    own_error = density.std(axis=0, ddof=1) / density.mean(axis=0) / np.sqrt(len(parts))
    z["log_score"] = (np.log(density.mean(axis=0)) - target) / np.hypot(own_error, error)
    print(
        {
            quantity: f"max {np.abs(one).max():.1f}, rms {np.sqrt(np.mean(one**2)):.1f}"
            for quantity, one in z.items()
        }
    )
    return z


def agrees(z):
    """No z-score is extreme, and those of the means are not large together.

    Standard deviations rise and fall together with a global scale, so their z-scores cannot be averaged.
    """
    every = np.concatenate(list(z.values()))
    means = np.concatenate([scores for quantity, scores in z.items() if not quantity.startswith("sd")])
    limit = stats.t.isf(FALSE_ALARM / (2 * len(every)), FREEDOM)
    return np.abs(every).max() < limit and np.sqrt(np.mean(means**2)) < 1.6


@pytest.mark.parametrize(
    ("name", "solver"),
    USUAL + [pytest.param(*case, marks=pytest.mark.slow) for case in SLOW if case not in USUAL],
)
def test_the_posterior_matches_the_peers(shared, name, solver):
    assert agrees(compare(shared, name, solver))


@pytest.mark.slow
def test_a_somewhat_different_prior_is_told_apart(shared):
    assert not agrees(compare(shared, "dl_factor", "precision", prior=jvar.DirichletLaplace(a=0.35)))
