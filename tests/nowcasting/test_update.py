import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jvar
from jvar.data.constraints import constraint_matrix
from jvar.data.panel import make_panel
from jvar.variances.late_paths import update_paths
from tests.fits import given_fit, sampled_fit, small_data
from tests.forecasting.models import COVARIANCE, LOADINGS, assert_gaussian_moments
from tests.nowcasting.known import COEF, MIXED, dense, known_fit, monthly, quarterly, ragged

DATA = monthly()
OWN = np.array([0.5, 1.5, 0.4, 1.0])
FACTOR = {
    "errors": jvar.FactorSV(1, jvar.Constant()),
    "loadings": LOADINGS,
    "factors": np.zeros((57, 1)),
    "log_variance": np.log(OWN),
    "dense_as": np.diag(OWN[:3]) + LOADINGS @ LOADINGS.T,
}


def late_cells(fit, count):
    return fit.posterior["missing"].to_numpy()[0, :, -count:]


def assert_matches_dense(updated, count, covariance=COVARIANCE):
    cells = np.flatnonzero(updated._panel.data.isna().to_numpy())[-count:]
    mean, spread = dense(updated._panel, covariance=covariance)
    assert_gaussian_moments(late_cells(updated, count), mean[cells], spread[np.ix_(cells, cells)])


@pytest.mark.parametrize("options", [{}, FACTOR], ids=["wishart", "factor"])
def test_a_new_ragged_edge_matches_dense_conditioning(options):
    newer = ragged(DATA, a=5, b=1)
    newer.iloc[-7, 1] += 2.0
    newer.iloc[-8, 2] = np.nan
    updated = jvar.update(known_fit(ragged(DATA[:-4], a=3, c=1), 4000, **options), newer)
    assert updated.data.equals(newer)
    assert_matches_dense(updated, 7, options.get("dense_as", COVARIANCE))


def test_latent_months_match_dense_conditioning_and_aggregate_to_revised_values():
    newer = ragged(quarterly(DATA), a=1, b=1)
    newer.loc[["2001-06", "2003-09", "2004-09"], "a"] += [0.4, -0.5, 1.0]
    updated = jvar.update(known_fit(quarterly(DATA)[:-4], 4000, **MIXED), newer)
    assert_matches_dense(updated, 10)
    sums, totals = constraint_matrix(updated._panel)
    assert np.abs(updated.posterior["missing"].to_numpy()[0] @ sums.T - totals).max() < 1e-10


@pytest.mark.parametrize("transform", ["diff", "diff2"])
@pytest.mark.parametrize("hole", [20, 43, 44, 45, 46, 55])
def test_a_new_hole_keeps_its_known_levels_wherever_it_lies(transform, hole):
    levels = DATA.assign(a=DATA["a"].cumsum())
    newer = levels.copy()
    newer.iloc[hole : hole + 2, 0] = np.nan
    newer.iloc[hole + 2, 0] += 0.3
    updated = jvar.update(known_fit(levels[:-4], 4, transforms={"a": transform}), newer)
    sums, totals = constraint_matrix(updated._panel)
    assert len(totals) and np.abs(updated.posterior["missing"].to_numpy()[0] @ sums.T - totals).max() < 1e-10


def test_a_series_that_comes_back_after_years_is_drawn_across_its_whole_gap():
    newer = DATA.copy()
    newer.iloc[22:-1, 0] = np.nan
    updated = jvar.update(known_fit(newer[:-1], 4000), newer)
    assert_matches_dense(updated, 40)


def volatile(errors, shocks, **values):
    """A fit of complete data, and the prior of its h on the next two rows."""
    process = {"mu": np.linspace(-0.5, 0, shocks), "phi": np.linspace(0.7, 0.95, shocks)}
    process["sigma"] = np.linspace(0.7, 0.4, shocks)
    paths = {
        name: np.zeros((59, shocks)) for name in ("log_variance", "log_multiplier") if name in errors.dims
    }
    paths["log_variance"][-1] = np.linspace(0.5, -0.5, shocks)
    return known_fit(DATA[:-2], 3000, errors, **process, **paths, **values)


COMMON = {"loadings": LOADINGS, "factors": np.zeros((59, 1))}
SQUARE = np.array([[1.0, 0, 0], [-0.6, 1, 0], [0.4, 0.3, 1]])
VOLATILE = {
    "factor": (jvar.FactorSV(1), 4, COMMON),
    "high floor": (jvar.FactorSV(1, floor=0.5), 4, COMMON | {"floor": [2.0, 3.0, 1.5]}),
    "floor and outliers": (
        jvar.FactorSV(1, jvar.SV(outliers=True), floor=0.3),
        4,
        COMMON | {"floor": [0.3, 0.6, 0.2], "outlier_rate": np.full(4, 0.05)},
    ),
    "cholesky and student-t": (
        jvar.CholeskySV(volatility=jvar.SV(student_t=True)),
        3,
        {"triangle": SQUARE, "degrees_of_freedom": np.full(3, 4.0)},
    ),
    "order-invariant": (jvar.OrderInvariantSV(), 3, {"b0": SQUARE + 0.3 * np.eye(3, k=1)}),
}


def weighted_prior(fit, newer, count=300_000):
    """Total log variances and the missing cell's mean on two new rows, from the prior, with their likelihood."""
    rng, errors = np.random.default_rng(1), fit.model.errors
    one = {name: values.to_numpy()[0, :1] for name, values in fit.posterior.items()}
    one |= {name: one[name][:, -1:] for name, dims in errors.dims.items() if "time" in dims}
    draws = {name: np.broadcast_to(values, (count, *values.shape[1:])) for name, values in one.items()}
    total = errors.simulate_log_variance(rng, draws, errors.log_variance(draws)[:, -1], 2)
    impact, rows = errors.impact(one)[0], newer.fillna(0).to_numpy()
    residual = np.concatenate([rows[t] - COEF @ np.r_[rows[t - 1], rows[t - 2], 1] for t in (-2, -1)])
    precision = np.linalg.inv((impact * np.exp(total)[:, :, None]) @ impact.T)
    slope, residual = np.stack([np.eye(3)[0], -COEF[:, 0]]), residual.reshape(2, 3)
    aa, ar, rr = (
        np.einsum("ti,dtij,tj->d", x, precision, y)
        for x, y in [(slope, slope), (slope, residual), (residual, residual)]
    )
    log_weight = (np.linalg.slogdet(precision)[1].sum(axis=1) - np.log(aa) - rr + ar**2 / aa) / 2
    weight = np.exp(log_weight - log_weight.max())
    return total.reshape(count, -1), -ar / aa, 1 / aa, weight / weight.sum()


@pytest.mark.thorough
@pytest.mark.parametrize("kind", VOLATILE)
def test_variances_on_new_rows_match_importance_sampling(kind):
    errors, shocks, values = VOLATILE[kind]
    fit, newer = volatile(errors, shocks, **values), DATA.copy()
    newer.iloc[-2, 0] = np.nan
    newer.iloc[-1] += [3.0, -4.0, 0.0]
    total, mean, variance, weight = weighted_prior(fit, newer)
    updated = jvar.update(fit, newer, rows=0, sweeps=30)
    draws = {name: values.to_numpy()[0] for name, values in updated.posterior.items()}
    multiplier = errors.log_multiplier(draws)
    drawn = (errors.log_variance(draws) + (0 if multiplier is None else multiplier))[:, -2:].reshape(3000, -1)
    drawn = np.hstack([drawn, draws["missing"]])
    drawn, prior = np.hstack([drawn, drawn**2]), np.column_stack([total, mean, total**2, mean**2 + variance])
    expected = weight @ prior
    error = np.sqrt(drawn.var(axis=0) / len(drawn) + weight**2 @ (prior - expected) ** 2)
    assert (np.abs(drawn.mean(axis=0) - expected) < 4.5 * error).all()
    # The data must matter, or the prior would pass.
    assert (np.abs(prior.mean(axis=0) - expected) > 10 * error).any()


@pytest.mark.parametrize("square", [0.0, 100.0, 2500.0, 1e5, 1e7])
def test_a_few_moves_reach_the_variance_of_any_shock(square):
    count, rng = 20_000, np.random.default_rng(0)
    draws = {
        name: np.full((count, 1), value) for name, value in {"mu": 0.0, "phi": 0.9, "sigma": 0.3}.items()
    }
    path = np.zeros((count, 2, 1))
    for _ in range(4):
        path = update_paths(rng, draws, path, np.full((count, 1, 1), square))
    grid = np.linspace(-5, 20, 20_001)
    density = -(grid**2) / 0.18 - grid / 2 - square * np.exp(-grid) / 2
    weight = np.exp(density - density.max())
    mean = np.average(grid, weights=weight)
    assert_gaussian_moments(
        path[:, 1], np.array([mean]), np.average((grid - mean) ** 2, weights=weight)[None, None]
    )


def test_factors_on_new_rows_match_their_conditional_distribution():
    updated = jvar.update(known_fit(DATA[:-4], 4000, **FACTOR), DATA)
    residual = jvar.residuals(updated, draws=1).to_numpy()[0, 0, -1]
    gain = np.linalg.solve(FACTOR["dense_as"], LOADINGS).T
    assert_gaussian_moments(updated.posterior["factors"][0, :, -1], gain @ residual, 1 - gain @ LOADINGS)


@pytest.fixture(scope="module")
def later():
    data = small_data()
    more = data[-3:].set_axis(pd.period_range(data.index[-1] + 1, periods=3))
    return ragged(pd.concat([data, more]), gdp=2)


def test_an_update_holds_the_parameters_and_the_early_rows_and_is_a_fit_like_any_other(later, tmp_path):
    fit = sampled_fit()
    updated = jvar.update(fit, later.assign(other=1.0)[["other", "jobs", "rate", "prices", "gdp"]])
    for name in ("coef", "loadings", "phi"):
        xr.testing.assert_identical(updated.posterior[name], fit.posterior[name])
    same = (updated.posterior["log_variance"] == fit.posterior["log_variance"]).to_numpy()
    assert same[:, :, :-12].all() and same[:, :, -12:].mean() < 0.05
    assert updated.posterior["cell_date"].to_numpy().tolist() == list(later.index[-2:].astype(str))
    jvar.save(updated, tmp_path / "fit.zarr")
    xr.testing.assert_equal(jvar.forecast(jvar.load(tmp_path / "fit.zarr"), 2), jvar.forecast(updated, 2))


def test_a_draw_depends_on_the_seed_and_not_on_other_draws(later):
    whole, some = jvar.update(sampled_fit(), later), jvar.update(sampled_fit(), later, draws=[7, 30])
    xr.testing.assert_identical(whole.posterior, jvar.update(sampled_fit(), later).posterior)
    xr.testing.assert_allclose(some.posterior, whole.posterior.isel(draw=[7, 30]), rtol=1e-9)
    other = jvar.update(sampled_fit(), later, draws=[7, 30], seed=1)
    assert (other.posterior["missing"] != some.posterior["missing"]).all()


def test_the_same_data_leave_the_draws_as_they_were():
    assert jvar.update(sampled_fit(), small_data()).posterior is sampled_fit().posterior


def test_the_units_of_a_series_only_rescale_it():
    old, newer, scale = ragged(DATA[:-3], a=1), ragged(DATA, a=3, c=1), np.array([1e6, 1, 1e-6])

    def drawn(scale):
        coef = COEF * scale[:, None] / np.r_[scale, scale, 1]
        fit = given_fit(
            old * scale, 2, draws=3, coef=coef, covariance=COVARIANCE * np.outer(scale, scale), missing=[0]
        )
        return jvar.imputed(jvar.update(fit, newer * scale)) / scale

    xr.testing.assert_allclose(drawn(scale), drawn(np.ones(3)), rtol=1e-8)


def test_exogenous_series_are_needed_on_the_new_rows_and_move_them():
    exog, coef = (
        pd.DataFrame({"x": np.cos(np.arange(63.0))}, DATA.index),
        np.insert(COEF, 6, [2.0, 0, 0], axis=1),
    )
    fit, newer = given_fit(DATA[:-1], 2, exog=exog, coef=coef, covariance=COVARIANCE), ragged(DATA, a=1)
    with pytest.raises(ValueError, match="pass their values after 2005-02 as exog="):
        jvar.update(fit, newer)
    low, high = (jvar.update(fit, newer, exog=exog[-1:] + shift).posterior["missing"] for shift in (0, 1))
    assert (high - low).item() == pytest.approx(2.0)


def test_tables_of_two_frequencies_are_joined():
    fit, newer = known_fit(quarterly(DATA)[:-4], **MIXED), quarterly(DATA)
    slow = newer[["a"]].dropna().assign(unused=1.0)
    tables = [newer[["b", "c"]], slow.set_axis(slow.index.asfreq("Q"))]
    xr.testing.assert_identical(jvar.update(fit, tables).posterior, jvar.update(fit, newer).posterior)
    assert jvar.update(fit, tables).data.equals(make_panel(newer, lags=2, **MIXED).as_published)


@pytest.mark.parametrize(
    ("newer", "message"),
    [
        (DATA[["a"]], "lack b, c; give every series"),
        (DATA.assign(b=np.nan), "lack b; give every series"),
        (DATA[:-9], "end at 2004-06, before the fit's, which end at 2004-11"),
        (DATA[-4:], "lack rows that the fit has, such as 2000-01"),
        (
            DATA.set_axis(pd.period_range("2000Q1", periods=63, freq="Q")),
            "monthly, and the newer data quarterly",
        ),
        (DATA.assign(c=100 * DATA["c"]), "values of c are too unlike"),
        (DATA.assign(a=DATA["b"], b=DATA["a"]), "values of a, b are too unlike"),
    ],
)
def test_data_that_are_not_a_later_vintage_are_refused(newer, message):
    with pytest.raises(ValueError, match=message):
        jvar.update(known_fit(DATA[:-4]), newer)


def test_a_new_value_in_other_units_is_warned_of():
    slipped = DATA.copy()
    slipped.loc[DATA.index[-2], "b"] = 1000 * DATA["b"].std()
    with pytest.warns(UserWarning, match=f"over 200 standard deviations .*: b at {DATA.index[-2]}\\. Check"):
        jvar.update(known_fit(DATA[:-4]), slipped)


def test_a_new_base_year_is_warned_of():
    with pytest.warns(UserWarning, match="whole history of b has moved"):
        jvar.update(known_fit(DATA[:-4]), DATA.assign(b=DATA["b"] + 0.5))


def test_a_volatility_with_an_unknown_process_is_refused():
    class Walk(jvar.SV):
        def simulate(self, rng, draws, last, horizon):
            return last[:, None] + rng.standard_normal((len(last), horizon, 3)).cumsum(axis=1)

    with pytest.raises(ValueError, match="cannot continue log_variance on newer data"):
        jvar.update(volatile(jvar.CholeskySV(volatility=Walk()), 3, triangle=SQUARE), DATA)


def test_pandemic_scaling_goes_on_decaying_on_the_new_rows():
    model = jvar.VAR(2, prior=jvar.ConjugateMinnesota(pandemic="2004-09"), errors=jvar.Wishart())
    fit, rows = known_fit(DATA[:-4], 4000), (1, 4000)
    scaling = {
        "pandemic_scale": (("chain", "draw", "pandemic_date"), np.tile([2.0, 9.0, 5.0], (*rows, 1))),
        "pandemic_decay": (("chain", "draw"), np.full(rows, 0.5)),
    }
    updated = jvar.update(jvar.Fit(model, fit.posterior.assign(scaling), fit._panel), ragged(DATA, a=3, b=1))
    scale = np.r_[np.ones(54), 2, 9, 1 + 4 * 0.5 ** np.arange(5)]
    assert_matches_dense(updated, 4, scale[:, None, None] ** 2 * COVARIANCE)
