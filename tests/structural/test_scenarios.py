"""Scenarios in which only chosen shocks move."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jvar
from jvar import Condition, Recursive
from jvar.forecasting.paths import simulate_paths
from jvar.results.batches import batches
from tests.fits import given_fit
from tests.forecasting import models
from tests.forecasting.models import COVARIANCE, FUTURE, gaussian_fit
from tests.structural import known

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (scenario|instrument|restrictions)", "ignore:.*are explosive"
)

LOWER = np.linalg.cholesky(COVARIANCE)


def forecastable(kind, unit=None):
    """A `random_fit`, whose volatility goes on changing."""
    fit = known.random_fit(kind, unit=unit)
    if kind == "wishart":
        return fit
    last = fit.posterior["log_variance"].isel(time=-1, drop=True)
    return dataclasses.replace(
        fit, posterior=fit.posterior.assign(mu=last, phi=0 * last + 0.9, sigma=0 * last + 0.5)
    )


def stacked_responses(fit, impact, horizon):
    """Mᵀ in y = b + Mᵀe, for stacked dates."""
    psi = known.true_responses(fit.posterior["coef"].to_numpy()[0, 0, :, :-1], impact, horizon)
    return sum(np.kron(np.eye(horizon, k=-age), psi[age]) for age in range(horizon))


def adpr(fit, rows, values, driving, horizon):
    """Antolín-Díaz, Petrella and Rubio-Ramírez's mean and covariance of the path, and the shocks' mean."""
    free, responses = models.dense_moments(fit, horizon)[0], stacked_responses(fit, LOWER, horizon)
    others = np.eye(3 * horizon)[~np.isin(np.arange(3 * horizon) % 3, driving)]
    system = np.vstack([rows @ responses, others])
    inverse, noise = np.linalg.pinv(system), np.diag([0.0] * len(rows) + [1.0] * len(others))
    mean = inverse @ np.concatenate([values - rows @ free, np.zeros(len(others))])
    covariance = inverse @ noise @ inverse.T + np.eye(3 * horizon) - inverse @ system
    return free + responses @ mean, responses @ covariance @ responses.T, mean.reshape(horizon, 3)


@pytest.mark.quick
@pytest.mark.parametrize("driving", [[1], [0, 1], [2, 1]])
def test_paths_and_the_sizes_of_shocks_follow_the_dense_formula(driving):
    fit, cell, names = gaussian_fit(), np.eye(12), [models.NAMES[place] for place in driving]
    conditions = [Condition("b", "2010Q1", -2.0), Condition("c", ("2010Q2", "2010Q3"), 1.0)]
    paths = jvar.forecast(fit, 4, conditions=conditions, identify=Recursive(), shocks=names)
    mean, covariance, shocks = adpr(fit, np.array([cell[1], (cell[5] + cell[8]) / 2]), [-2, 1], driving, 4)
    models.assert_gaussian_moments(paths, mean, covariance)
    sizes = jvar.scenario_shocks(paths)["50%"].unstack("shock")[names]
    np.testing.assert_allclose(sizes, shocks[:3, driving], atol=1e-10)


@pytest.mark.parametrize("kind", known.KINDS)
def test_one_shock_and_one_condition_give_the_scaled_impulse_response(kind):
    fit = forecastable(kind)
    told = jvar.Signs({"up": {"a": "+"}}, narrative=[jvar.Narrative("up", "2005Q1", "+")])
    for scheme in [*known.schemes(kind, fit), jvar.Generalized(), jvar.MaxShare("a", 4), told]:
        shock = next(name for name in scheme.shock_names(fit) if name not in ("b", "c"))
        shared = {"identify": scheme, "shocks": shock, "seed": 4, "paths": 2}
        baseline = jvar.forecast(fit, 5, **shared).to_numpy()
        paths = jvar.forecast(fit, 5, conditions={"a": {"2010Q1": -3.0}}, **shared).to_numpy()
        responses = jvar.irf(fit, 4, identify=scheme, shocks=shock, scale=("a", 1), seed=4)
        scaled = responses.to_numpy()[..., 0].repeat(2, axis=1) * (-3 - baseline[:, :, :1, :1])
        np.testing.assert_allclose(paths - baseline, scaled, atol=1e-8, err_msg=repr(scheme))


@pytest.mark.parametrize("kind", known.KINDS)
def test_all_the_shocks_of_a_full_scheme_give_the_ordinary_scenario(kind):
    fit = forecastable(kind)
    conditions = [
        Condition("a", "2010Q3", 1.0),
        Condition("c", "2010Q2", 0.0, sd=0.5),
        Condition("b", "2010Q2", above=3),
    ]
    ordinary = jvar.forecast(fit, 4, conditions=conditions, paths=3)
    chosen = jvar.forecast(fit, 4, conditions=conditions, paths=3, identify=Recursive(["c", ...]))
    np.testing.assert_allclose(chosen, ordinary, atol=1e-9)
    assert chosen.attrs["shocks"]["total"] == pytest.approx(ordinary.attrs["shocks"]["total"])


@pytest.mark.parametrize("scheme", [jvar.Factors(), Recursive()])
def test_under_changing_variances_a_shock_moves_most_on_the_dates_when_it_is_large(scheme):
    fit, shock = (
        models.volatile_fit(draws=4, sigma=np.zeros(4)),
        scheme.shock_names(models.volatile_fit(draws=1))[0],
    )
    mu, phi, _ = map(np.array, models.VOLATILITY.values())
    variances = np.exp(mu + phi ** np.arange(1, 5)[:, None] * (models.LAST - mu))
    direction = jvar.irf(fit, 0, identify=scheme, shocks=shock).to_numpy()[0, 0, 0]
    impact = np.hstack([np.eye(3), models.LOADINGS])
    own = 1 / (direction.T @ np.linalg.inv(impact * variances[:, None] @ impact.T) @ direction).ravel()
    if shock == "factor 1":
        own = variances[:, 3] / np.exp(models.LAST[3])
    responses = stacked_responses(fit, direction, 4)
    gain = own * responses[9] / np.sum(own * responses[9] ** 2)
    free = jvar.forecast(fit, 4).to_numpy()[0].reshape(4, 12)
    paths = jvar.forecast(fit, 4, conditions={"a": {"2010Q4": 2.0}}, identify=scheme, shocks=shock)
    np.testing.assert_allclose(
        paths[0].to_numpy().reshape(4, 12), free + np.outer(2 - free[:, 9], responses @ gain)
    )
    needed = gain * (2 - models.dense_moments(fit, 4)[0][9]) / np.sqrt(own)
    np.testing.assert_allclose(jvar.scenario_shocks(paths)["50%"], needed)


@pytest.mark.parametrize("kind", ["cholesky", "order-invariant", "factor"])
def test_two_of_three_shocks_move_by_the_covariance_of_their_estimates_in_each_path(kind):
    fit, options = forecastable(kind), {"identify": Recursive(["c", ...]), "shocks": ["b", "c"]}
    conditions, rows, values = {"a": {"2010Q2": 1.0}, "b": {"2010Q3": -1.0}}, [3, 7], [1, -1]
    paths = jvar.forecast(fit, 3, conditions=conditions, paths=2, **options).to_numpy()[0, :2].reshape(2, 9)
    batch, direction = next(batches(fit)), jvar.irf(fit, 0, **options).to_numpy()[0, 0, 0]
    free, responses = (
        simulate_paths(batch.view, batch.streams(0), np.zeros((3, 0)), 2),
        stacked_responses(fit, direction, 3),
    )
    for path, before, shock_sd in zip(paths, free.values[0].reshape(2, 9), free.shock_sd[0], strict=True):
        roots = batch.view.impact[0] * shock_sd[:, None]
        spread = linalg.block_diag(*np.linalg.inv(direction.T @ np.linalg.inv(roots @ roots.mT) @ direction))
        cross = responses @ spread @ responses[rows].T
        np.testing.assert_allclose(path, before + cross @ np.linalg.solve(cross[rows], values - before[rows]))


def test_a_range_met_by_one_shock_leaves_the_other_shocks_as_they_were():
    fit = gaussian_fit()
    mean, cap = models.dense_moments(fit, 1)[0], -1.0
    paths = jvar.forecast(
        fit, 1, conditions=Condition("b", "2010Q1", below=cap), identify=Recursive(), shocks="b"
    )
    before, after = (
        np.linalg.solve(LOWER, (one.to_numpy()[0, :, 0] - mean).T) for one in (jvar.forecast(fit, 1), paths)
    )
    np.testing.assert_allclose(after[[0, 2]], before[[0, 2]], atol=1e-12)
    limit = (cap - mean[1] - LOWER[1, 0] * after[0]) / LOWER[1, 1]
    assert stats.kstest(stats.norm.cdf(after[1]) / stats.norm.cdf(limit), "uniform").pvalue > 1e-4


def test_a_reading_moves_the_chosen_shock_part_of_the_way():
    fit = gaussian_fit()
    mean = models.dense_moments(fit, 1)[0]
    paths = jvar.forecast(
        fit, 1, conditions=Condition("b", "2010Q1", 4.0, sd=1.5), identify=Recursive(), shocks="b"
    )
    gain = LOWER[1, 1] / (LOWER[1, 1] ** 2 + 1.5**2)
    root = np.column_stack([LOWER, np.zeros(3)]) - gain * np.outer(LOWER[:, 1], [*LOWER[1], 1.5])
    models.assert_gaussian_moments(paths, mean + LOWER[:, 1] * gain * (4 - mean[1]), root @ root.T)


def two_kinds_of_draw():
    """In the odd draws `a` dies out with changing signs, and its intercept is 100."""
    coef = np.zeros((40, 3, 4))
    coef[:, 0, 0], coef[1::2, 0, 3] = np.tile([0.5, -0.5], 20), 100
    return given_fit(models.noise(), 1, draws=40, coef=coef, covariance=np.eye(3))


def test_draws_without_a_rotation_are_left_out_of_the_scenario_and_its_baseline():
    fit, signs = two_kinds_of_draw(), jvar.Signs({"up": {"a": "+"}}, range(2), tries=50)
    paths = jvar.forecast(fit, 2, conditions={"b": {"2010Q1": 1.0}}, identify=signs, paths=3)
    baseline = jvar.forecast(fit, 2, identify=signs, paths=3)
    assert (paths["source_draw"] % 2 == 0).all()
    assert baseline.sel(series="a").max() < 10
    assert len(np.unique(baseline[0, :, 0, 0])) == 120
    assert paths.attrs["accepted"] == 20
    with pytest.warns(UserWarning, match="give both the same identify="):
        jvar.scenario_table(paths, jvar.forecast(fit, 2))


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_rescaling_a_series_rescales_the_scenario_and_nothing_else(factor):
    def scenario(unit):
        conditions = [Condition("b", "2010Q1", 3 * unit[1]), Condition("c", "2010Q3", above=4)]
        fit = forecastable("factor", unit)
        return jvar.forecast(fit, 4, conditions=conditions, identify=Recursive(), shocks=["a", "b"]) / unit

    np.testing.assert_allclose(scenario(np.array([1, factor, 1])), scenario(np.ones(3)), atol=1e-8)


def weakly_driven(weak):
    """In `weak` of 100 draws the shock to `a` moves `b` by 0.01 at once, and by 1 a date later."""
    coef, covariance = np.zeros((3, 4)), np.tile(np.eye(3), (100, 1, 1))
    covariance[:, 0, 1] = covariance[:, 1, 0] = np.where(np.arange(100) < weak, 0.01, 0.9)
    coef[1, 0] = 1
    return given_fit(models.noise(), 1, draws=100, coef=coef, covariance=covariance)


def test_shocks_that_explode_are_warned_of_in_a_few_paths_and_refused_in_many():
    options = {"conditions": pd.DataFrame({"b": 0.0}, FUTURE[:8]), "identify": Recursive(), "shocks": "a"}
    with pytest.warns(UserWarning, match="In 2% of the paths, shocks to a cannot meet b at"):
        jvar.forecast(weakly_driven(2), 8, **options)
    with pytest.raises(ValueError, match="In 30% of the paths, shocks to a cannot meet b at"):
        jvar.forecast(weakly_driven(30), 8, **options)
    with pytest.warns(UserWarning, match="shocks to a of over 25 standard deviations in 30% of the paths"):
        jvar.forecast(weakly_driven(30), 8, **options | {"conditions": options["conditions"][:3]})


def test_ranges_beyond_an_exact_draw_still_hold_and_are_warned_of():
    band = [Condition("b", date, above=0, below=0.1) for date in FUTURE[:4]]
    with pytest.warns(UserWarning, match="too far out or too narrow for an exact draw"):
        paths = jvar.forecast(
            weakly_driven(4), 4, conditions=band, identify=Recursive(), shocks="a", series="b"
        )
    assert (np.abs(paths - 0.05) < 0.05 + 1e-6).all()


BOTH = pd.DataFrame({"b": 1.0, "c": 0.0}, FUTURE[:2])
APART = [Condition("b", "2010Q1", above=9), Condition("c", "2010Q1", below=-9)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"conditions": {"a": {"2010Q1": 1}}},
            "a at 2010Q1 cannot be met by shocks to b: they have no effect",
        ),
        ({"conditions": Condition("a", "2010Q1", 1, sd=1)}, "a at 2010Q1 cannot be met"),
        ({"conditions": Condition("a", "2010Q1", above=1)}, "a at 2010Q1 cannot be met"),
        ({"conditions": BOTH}, "c at 2010Q1 cannot be met by shocks to b: they are used up by b at 2010Q1"),
        ({"conditions": APART}, "range of .*[bc] at 2010Q1 cannot be met by shocks to b"),
        ({"shocks": "bb"}, "did you mean b"),
        ({"identify": None}, r"identify=Recursive\(\)"),
        ({"identify": Recursive}, "parentheses"),
        ({"identify": "recursive"}, "parentheses"),
        ({"identify": jvar.Generalized(), "shocks": None}, "only one can move"),
    ],
)
def test_what_the_shocks_cannot_do_is_refused_by_name(options, message):
    usual = {"conditions": {"b": {"2010Q1": 1}}, "identify": Recursive(), "shocks": "b"}
    with pytest.raises(ValueError, match=message):
        jvar.forecast(gaussian_fit(draws=3), 2, **usual | options)


def test_an_ordinary_scenario_reports_its_distance_from_the_forecast():
    fit = gaussian_fit(draws=3)
    mean, covariance = models.dense_moments(fit, 2)
    gap = np.array([4.0, -1.0]) - mean[[1, 5]]
    distance = np.sqrt(gap @ np.linalg.solve(covariance[np.ix_([1, 5], [1, 5])], gap))
    paths = jvar.forecast(fit, 3, conditions={"b": {"2010Q1": 4.0}, "c": {"2010Q2": -1.0}})
    sizes = jvar.scenario_shocks(paths)
    assert np.linalg.norm(sizes.loc["all", "50%"]) == pytest.approx(distance)
    assert sizes.attrs["shocks"].startswith("All shocks moved")
    assert f"{distance:.1f} over all dates" in sizes.attrs["shocks"]
    with pytest.raises(ValueError, match="no record of shocks"):
        jvar.scenario_shocks(jvar.forecast(fit, 3))


def test_tables_of_an_ordinary_scenario_have_the_sentence_and_no_column_of_shocks():
    fit = gaussian_fit(draws=3)
    paths, baseline = jvar.forecast(fit, 2, conditions={"b": {"2010Q1": 4.0}}), jvar.forecast(fit, 2)
    tables = jvar.scenario_table(paths, baseline, [0.5]), jvar.forecast_table(fit, paths, [0.5])
    assert list(tables[0]) == ["units", "baseline", "scenario", "difference", "50%"]
    assert list(tables[1]) == ["units", "50%", "kind"]
    assert all(table.attrs["shocks"].startswith("All shocks moved") for table in tables)


@pytest.mark.parametrize("frequency", [None, "Y"])
def test_every_table_and_plot_says_which_shocks_moved(frequency):
    fit = gaussian_fit(draws=20)
    cut = {"b": {"2010Q1": models.dense_moments(fit, 1)[0][1] - 2 * LOWER[1, 1]}}
    paths = jvar.forecast(fit, 8, conditions=cut, identify=Recursive(), shocks="b", frequency=frequency)
    baseline = jvar.forecast(fit, 8, frequency=frequency)
    sentence = "Only the shock to b moved (Recursive). Median size in standard deviations: the largest is -2.0 in 2010Q1"
    for table in jvar.scenario_table(paths, baseline), jvar.forecast_table(fit, paths):
        assert table.loc["c", "shocks"].tolist()[:2] == ["2010Q1: " * bool(frequency) + "b -2.0 sd", "none"]
        assert table.attrs["shocks"].startswith(sentence)
    assert jvar.quantile_table(paths.sel(series="a")).attrs["shocks"].startswith(sentence)
    for figure in jvar.plot.scenario(fit, paths, baseline, "a"), jvar.plot.fan(fit, paths, "a"):
        assert sentence in figure.get_supxlabel()
        plt.close(figure)


@pytest.mark.thorough
def test_in_the_round_a_cut_raises_output_only_if_the_policy_shock_makes_it(shared):
    logs = "GDPC1 PCECC96 PNFIx PRFIx GCEC1 EXPGSC1 IMPGSC1 DPIC96 INDPRO PAYEMS HOANBS PCECTPI PCEPILFE"
    transforms = dict.fromkeys([*logs.split(), "CES0600000008", "OILPRICEx", "S&P 500"], "log")
    transforms |= dict.fromkeys(["UNRATE", "FEDFUNDS", "GS10", "BAA10YM"], "level")
    data = jvar.read_fred(shared / "data" / "fred_qd_2025q2.csv", transform=False, balanced=False)
    model = jvar.VAR(4, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart(), prior_mean=1)
    fit = jvar.fit(model, data[list(transforms)], transforms=transforms, draws=500, chains=1, progress=False)
    cut = {"FEDFUNDS": {"2025Q3": 3.3, "2025Q4": 2.3, "2026Q1": 2.3, "2026Q2": 2.3}}
    policy = {"identify": Recursive([..., "FEDFUNDS", "GS10", "BAA10YM", "S&P 500"]), "shocks": "FEDFUNDS"}
    baseline, ordinary, decided = (
        jvar.forecast(fit, 8, series="GDPC1", **options)
        for options in ({}, {"conditions": cut}, {"conditions": cut, **policy})
    )
    fall, rise = (jvar.scenario_table(paths, baseline, mcse=True) for paths in (ordinary, decided))
    assert (fall["difference"] < -5 * fall["difference mcse"]).iloc[1]
    assert (rise["difference"] > 5 * rise["difference mcse"]).iloc[-1]
