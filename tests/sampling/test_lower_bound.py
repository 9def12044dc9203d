import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.cli.toml_tables import flag_types, settings_of
from jvar.distributions.one_sided import update_nonnegative
from jvar.fitting.loop import sample
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.fitting.sinks import MemoryKeeper
from jvar.fitting.starting import carry_over, start_of
from jvar.results.fit import Run
from jvar.results.model_json import decode, encode
from jvar.sampling import shadow
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.shadow import find_spells
from tests.joint import run_joint_test

BOUND = {"rate": 0.25}
MODEL = jvar.VAR(2, prior=jvar.Normal(1), errors=jvar.Wishart(), prior_mean=0, lower_bound=BOUND)
SETTINGS = {"burn": 100, "chains": 2}


def truth(seed, rows=160):
    """A persistent rate that spends about a third of its time under the bound, and two series that follow it."""
    rng, values = np.random.default_rng(seed), np.zeros((rows + 50, 3))
    coef = np.array([[0.92, 0.1, 0.0], [-0.15, 0.6, 0.0], [0.3, 0.0, 0.5]])
    root = np.array([[0.5, 0, 0], [0.2, 0.6, 0], [0.2, 0, 0.4]])
    for row in range(1, len(values)):
        values[row] = coef @ values[row - 1] + root @ rng.standard_normal(3)
    dates = pd.period_range("1980Q1", periods=rows, freq="Q")
    return pd.DataFrame(values[50:] + np.array([0.8, 0, 0]), dates, pd.Index(["rate", "gap", "long"]))


def seen(values):
    return values.assign(rate=values["rate"].where(values["rate"] > 0.25, 0.1))


@functools.cache
def bounded_fit():
    return jvar.fit(MODEL, seen(truth(0)), draws=100, **SETTINGS)


def moved(start, precision, mean, directions, rounds):
    def chain(key):
        def step(x, key):
            return update_nonnegative(key, x, precision, precision @ (mean - x), directions), None

        return jax.lax.scan(step, start, jax.random.split(key, rounds))[0]

    with sampling_context():
        return np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 4000)))


def test_ten_moves_take_a_long_spell_from_its_bound_to_a_bridge_that_stays_under_it():
    count, rng = 40, np.random.default_rng(0)
    precision = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    directions = find_spells(np.pad(np.ones((count, 1), bool), ((1, 1), (0, 0))), np.ones(1)).directions
    found = moved(np.zeros(count), precision, np.zeros(count), directions, 10)
    free = rng.standard_normal((200_000, count)) @ np.linalg.cholesky(np.linalg.inv(precision)).T
    exact = free[(free > 0).all(axis=1)]
    for summary in (lambda x: x[:, 0], lambda x: x[:, 20], lambda x: x.mean(axis=1)):
        assert stats.ks_2samp(summary(found), summary(exact)).pvalue > 1e-4


def test_the_move_is_right_far_in_the_tail():
    mean = np.array([-10.0, -24.99, -60.0, 3.0])
    found = moved(np.ones(4), np.eye(4), mean, np.vstack([np.eye(4), np.zeros(4)]), 4)
    for values, centre in zip(found.T, mean, strict=True):
        assert stats.kstest(values, stats.truncnorm(-centre, np.inf, centre).cdf).pvalue > 1e-4


def test_the_shadow_is_the_data_above_the_bound_and_lies_about_the_truth_under_it():
    true, draws = truth(0)["rate"].to_numpy(), jvar.shadow_rate(bounded_fit()).to_numpy().reshape(200, -1)
    under = true <= 0.25
    np.testing.assert_array_equal(draws[:, ~under], np.tile(true[~under], (200, 1)))
    assert draws[:, under].max() <= 0.25
    assert 0.5 < np.sqrt(np.mean(((true - draws.mean(axis=0))[under] / draws.std(axis=0)[under]) ** 2)) < 1.5
    assert f"lower bound on {under.sum()} dates" in repr(bounded_fit())
    assert ("mean shadow", "rate") in jvar.diagnose(bounded_fit()).table.index


def test_values_under_the_bound_say_only_that_and_a_store_resumes(tmp_path):
    jvar.fit(MODEL, truth(0), draws=40, store=tmp_path / "run", **SETTINGS)
    jvar.fit(MODEL, truth(0), draws=100, store=tmp_path / "run", **SETTINGS)
    loaded = jvar.load(tmp_path / "run")
    assert loaded.model == MODEL
    assert loaded.posterior.identical(bounded_fit().posterior)


def test_chains_carry_their_shadows_to_other_rows_and_units():
    fit, data = bounded_fit(), seen(truth(0)).iloc[20:]
    panel = checked_panel(MODEL, data)
    with sampling_context():
        sampler = make_sampler(MODEL, panel, Options(pad_to=150))
        carried, afresh = carry_over(sampler, start_of(fit, MODEL, panel), 2)
    count, units = int((data["rate"] <= 0.25).sum()), sampler.problem.units
    assert not afresh
    np.testing.assert_allclose(
        units.centre[0] + units.scale[0] * carried["shadow"][:, :count],
        fit.posterior["shadow"][:, -1, -count:],
    )


def test_a_bound_that_never_binds_leaves_the_sampler_as_it_is():
    data, plain = truth(0) + 10, jvar.VAR(2, prior=jvar.Normal(1), errors=jvar.Wishart(), prior_mean=0)
    with sampling_context():
        one, other = (make_sampler(model, checked_panel(model, data)) for model in (MODEL, plain))
    assert one.kernel == other.kernel
    assert "lower_bound" not in encode(plain)["settings"]


def test_the_plot_shows_the_shadow_the_data_and_the_bound():
    (ax,) = jvar.plot.shadow_rate(bounded_fit(), start="1980Q1").axes
    median, data, bound = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(median, jvar.shadow_rate(bounded_fit()).median(["chain", "draw"])[:, 0])
    np.testing.assert_array_equal(data, bounded_fit().data["rate"])
    assert list(bound) == [0.25, 0.25]


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"lower_bound": 0.25}, {}, "a number for a series"),
        ({"lower_bound": {"rate": np.nan}}, {}, "lower bound of rate"),
        ({"lower_bound": {"rat": 0}}, {}, "names rat"),
        ({"lower_bound": {"rate": 25}}, {}, "on only 0 dates.*units"),
        ({"lower_bound": BOUND, "prior": jvar.ConjugateMinnesota()}, {}, "take Minnesota"),
        ({"lower_bound": BOUND}, {"transforms": {"rate": "diff"}}, "holds for the level"),
        ({"lower_bound": BOUND}, {"aggregate": {"rate": "mean"}}, "lower frequency"),
    ],
)
def test_a_bound_that_cannot_be_is_refused(settings, options, message):
    data = truth(0)
    data["rate"] = data["rate"].where((data.index.quarter == 4) | ("aggregate" not in options))
    with pytest.raises(ValueError, match=message):
        jvar.fit(jvar.VAR(2, errors=jvar.Wishart(), **settings), data, **options)


def test_the_command_line_reads_a_bound_from_words_and_tables(tmp_path):
    names, table = ["rate", "gap"], {"lower-bound": {"rate": 0.25}}
    for options in (
        ModelOptions(lower_bound=["rate=0.25"]),
        ModelOptions.from_table(table),
        ModelOptions(**settings_of(table, flag_types(ModelOptions), tmp_path)),
    ):
        model = options.build(names)
        assert model.lower_bound == BOUND
        assert hash(decode(encode(model))) == hash(model)
    for words, message in (
        (["0.25"], "NAME=BOUND"),
        (["rate=low"], "NAME=BOUND"),
        (["rate=0", "rate=1"], "two"),
    ):
        with pytest.raises(ValueError, match=message):
            ModelOptions(lower_bound=words).build(names)


def with_holes(data):
    """A hole in the rate within a spell at the bound, one in a differenced series, and a ragged edge."""
    data = data.assign(gap=data["gap"].cumsum())
    data.iloc[np.flatnonzero(data["rate"] <= 0.25)[5], 0] = data.iloc[50, 1] = data.iloc[-1, 2] = np.nan
    return {"data": data, "transforms": {"gap": "diff"}}


def with_years(data):
    yearly = data["long"].rolling(4).mean().where(data.index.quarter == 4)
    return {"data": data.assign(long=yearly), "aggregate": {"long": "mean"}}


def with_exog(data):
    return {"data": data, "exog": jvar.event_dummies(data, {"early": (None, "1989Q4")}, horizon=4)}


PARTS = {
    "factor, holes": (
        {"prior": jvar.DirichletLaplace(), "errors": jvar.FactorSV(1, jvar.SV(outliers=True), floor=0.02)},
        with_holes,
    ),
    "cholesky, dummies, exogenous": (
        {"prior": jvar.Minnesota(), "errors": jvar.CholeskySV(), "dummies": jvar.DummyObservations(5, 5)},
        with_exog,
    ),
    "order-invariant, zeros, years": (
        {"prior": jvar.Horseshoe(), "errors": jvar.OrderInvariantSV(), "zeros": {"gap": ["long"]}},
        with_years,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", PARTS)
def test_the_shadow_is_found_beside_other_parts_and_no_forecast_is_under_the_bound(case):
    (settings, arrange), true = PARTS[case], truth(0)
    given = arrange(seen(true))
    fit = jvar.fit(
        jvar.VAR(1, prior_mean=0, lower_bound=BOUND, **settings), **given, draws=600, burn=400, chains=1
    )
    under = fit.data.index[fit.data["rate"] <= 0.25]
    draws = jvar.shadow_rate(fit).sel(time=under)[0, ..., 0].to_numpy()
    misses = true.loc[under, "rate"].to_numpy() - draws.mean(axis=0)
    print(case, spread := np.sqrt(np.mean((misses / draws.std(axis=0)) ** 2)), np.mean(misses**2))
    assert draws.max() <= 0.25 and 0.5 < spread < 2
    # The bound itself misses by 0.45 in the mean square, and the posterior under the true parameters by 0.29.
    assert np.mean(misses**2) < np.mean((true.loc[under, "rate"] - 0.25) ** 2)
    assert jvar.forecast(fit, 4, series="rate", exog=given.get("exog")).min() == 0.25


@pytest.mark.slow
def test_a_backtest_runs_from_before_the_first_value_at_the_bound_with_fits_or_updates():
    data = truth(0).iloc[:100]
    data["rate"] = np.append(np.abs(data["rate"].iloc[:96]) + 0.3, [0.1, 0.1, 0.2, 0.6])
    options = {"start": data.index[96], "draws": 2000, "burn": 200, "warm_burn": 200, "chains": 1, "paths": 1}
    fitted, updated = (
        jvar.backtest({"var": MODEL}, data, refit=refit, transforms="level", **options).isel(
            model=0, horizon=0
        )
        for refit in (None, 4)
    )
    last = jvar.fit(MODEL, data.iloc[:98], draws=2000, burn=200, chains=1)
    direct = jvar.log_score(last, data.iloc[98:99], series="rate").item()
    scores = [result["log_score"].sel(series="rate").to_numpy() for result in (fitted, updated)]
    print(scores, direct)
    # Over 500 effective draws, a mean of probabilities near a half has a relative error of under 0.02.
    assert scores[0][2] == pytest.approx(direct, abs=0.1)
    assert scores[0][0] == pytest.approx(scores[1][0], abs=0.1)
    assert np.isfinite(scores).all() and (np.array(scores)[:, :3] < 0).all()
    assert min(result["forecast"].sel(series="rate").min() for result in (fitted, updated)) > 0.25


TAME = {"prior": jvar.Normal(0.3), "intercept": 0.5}
ALONE = jvar.VAR(2, errors=jvar.Wishart(), prior_mean={"y1": 0.5}, lower_bound={"y1": 0.2}, **TAME)
COMBINED = jvar.VAR(
    2,
    prior=jvar.Normal(0.3),
    errors=jvar.CommonSV(volatility=jvar.SV(outliers=True)),
    zeros={"y3": ["y1"]},
    steady_state={"y1": (0.3, 0.5)},
    lower_bound={"y1": 0.2, "y2": -0.1},
)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "gaps"), [(ALONE, False), (COMBINED, True)], ids=["alone", "combined"])
def test_the_sweep_with_a_bound_passes_the_joint_distribution_test(model, gaps):
    assert run_joint_test(model, gaps=gaps, chains=4000)


@pytest.mark.slow
def test_a_shadow_that_forgets_later_rows_fails_the_joint_distribution_test(monkeypatch):
    right = shadow.shock_effects
    monkeypatch.setattr(shadow, "shock_effects", lambda lag_coef, *given: right(0 * lag_coef, *given))
    assert not run_joint_test(ALONE, chains=4000)


@pytest.mark.slow
def test_the_bands_cover_the_true_shadow():
    """Dates of one data set are dependent, so the error of the coverage is measured across data sets."""
    shares = []
    for seed in range(20):
        true = truth(seed)
        with sampling_context():
            sampler = make_sampler(MODEL, checked_panel(MODEL, seen(true)), Options(pad_to=161))
            keeper = MemoryKeeper(sampler, run := Run(1, 300, 1, seed, sampler.solver), 1000)
            sample(sampler, run, 1000, keeper)
        ranks = (
            keeper.fit().posterior["shadow"][0].to_numpy() < true["rate"][true["rate"] <= 0.25].to_numpy()
        ).mean(axis=0)
        shares.append([np.mean(np.abs(ranks - 0.5) < level / 2) for level in (0.68, 0.9)])
    print(mean := np.mean(shares, axis=0), error := stats.sem(shares))
    assert (np.abs(mean - [0.68, 0.9]) < 3.5 * error).all()
