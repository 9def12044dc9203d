import numpy as np
import pytest
from scipy.stats import ortho_group

import jvar
from jvar.results.streams import Streams
from jvar.structural.cone import search_cone
from tests.fits import given_fit
from tests.structural.known import (
    IMPACT,
    LAG_COEF,
    assert_same_moments,
    data_from,
    exact_fit,
    flat_fit,
    random_fit,
    true_responses,
)

TRUE_SIGNS = {"supply": {"a": "+", "b": "-"}, "demand": {"a": "+", "b": "+", "c": "+"}}


def test_draws_and_acceptance_rate_are_those_of_plain_rejection():
    scheme = jvar.Signs(TRUE_SIGNS, range(2))
    result = jvar.irf(exact_fit(draws=1000, chains=2), 1, identify=scheme)
    rotations = ortho_group.rvs(3, 300_000, random_state=0)[:, None, :, :2]
    plain = true_responses(LAG_COEF, np.linalg.cholesky(IMPACT @ IMPACT.T), 1) @ rotations
    plain *= np.sign(plain[:, :1, :1])
    wanted = np.array([[1, 1], [-1, 1], [0, 1]])
    met = ((plain * wanted > 0) | (wanted == 0)).all(axis=(1, 2, 3))
    assert_same_moments(result.to_numpy().reshape(-1, 2, 3, 2), result.ess / 2, plain[met])
    assert result.acceptance_rate == pytest.approx(
        met.mean(), rel=4.5 * np.sqrt(1 / met.sum() + 1 / result.ess)
    )
    assert ((result * wanted > 0) | (wanted == 0)).all()


def test_draws_of_the_posterior_count_by_their_chance_of_meeting_the_signs():
    correlation = np.tile([-0.8, 0.6], 1000)
    covariance = np.eye(2) + correlation[:, None, None] * (1 - np.eye(2))
    fit = given_fit(exact_fit().data[["a", "b"]], 1, draws=2000, coef=np.zeros((2, 3)), covariance=covariance)
    result = jvar.irf(fit, 0, identify=jvar.Signs({"s": {"a": "+", "b": "+"}}))
    chance = 0.5 + np.arcsin(correlation[:2]) / np.pi
    assert float((result.source_draw % 2).mean()) == pytest.approx(
        chance[1] / chance.sum(), abs=4.5 * 0.5 / 2000**0.5
    )
    assert result.ess == pytest.approx(1000 * chance.sum() ** 2 / np.sum(chance**2), rel=0.05)


@pytest.mark.parametrize("tries", [5, 100, 10_000])
def test_the_search_estimates_the_probability_without_bias_wherever_it_stops(tries):
    cone = search_cone(Streams.seeded(0, np.arange(4000)), np.tile(np.eye(5, 8), (4000, 1, 1)), tries)
    assert cone.probability.mean() == pytest.approx(1 / 16, abs=4.5 * cone.probability.std() / 4000**0.5)
    found = cone.direction[cone.probability > 0]
    assert (found[:, :5] > 0).all()
    np.testing.assert_allclose(np.mean(found**2, axis=0), 1, atol=4.5 * np.sqrt(2 / len(found)))


def test_the_accepted_set_contains_the_true_responses():
    data = data_from(np.random.default_rng(3).standard_normal((1000, 3)) @ IMPACT.T)
    result = jvar.irf(flat_fit(data, 2, 1500), 6, identify=jvar.Signs(TRUE_SIGNS))[0]
    truth = true_responses(LAG_COEF, IMPACT, 6)[..., :2]
    assert (result.min("draw") < truth).all() and (truth < result.max("draw")).all()
    assert abs(result - truth).max(["horizon", "series", "shock"]).min() < 0.15


def test_a_triangle_of_zeros_gives_the_recursive_shocks():
    triangle = {"a": {"a": "+"}, "b": {"a": 0, "b": "+"}, "c": {"a": 0, "b": 0, "c": "+"}}
    fit = exact_fit(draws=2)
    np.testing.assert_allclose(jvar.irf(fit, 4, identify=jvar.Signs(triangle)), jvar.irf(fit, 4), atol=1e-12)
    lasting = jvar.irf(fit, 4, identify=jvar.Signs(triangle, ["long run"]))
    np.testing.assert_allclose(lasting, jvar.irf(fit, 4, identify=jvar.LongRun()), atol=1e-12)


def test_restrictions_hold_at_their_own_horizons_and_when_cumulated():
    scheme = jvar.Signs({"s": {"a": {0: "-", 3: 0}, "b": {range(1, 4): "+"}}}, cumulative="a")
    result = jvar.irf(exact_fit(draws=50), 3, identify=scheme, cumulative="a").sel(shock="s")
    assert (result.sel(series="a", horizon=0) < 0).all() and (
        result.sel(series="b", horizon=[1, 2, 3]) > 0
    ).all()
    np.testing.assert_allclose(result.sel(series="a", horizon=3), 0, atol=1e-12)


def test_one_seed_gives_every_function_the_same_rotations(monkeypatch, tmp_path):
    monkeypatch.setattr("jvar.results.batches._BATCH_BYTES", 2**16)
    fit, options = random_fit("wishart", draws=20), {"identify": jvar.Signs(TRUE_SIGNS), "seed": 4}
    responses, shocks = jvar.irf(fit, 37, **options), jvar.structural_shocks(fit, **options)
    last = jvar.historical_decomposition(fit, **options).isel(time=-1).sel(source=list(TRUE_SIGNS))
    np.testing.assert_allclose(last, np.einsum("cdhsk,cdhk->cdsk", responses, shocks[:, :, ::-1]), atol=1e-12)
    jvar.save(fit, tmp_path / "fit")
    part = jvar.irf(jvar.load(tmp_path / "fit"), 2, series="b", shocks="demand", **options)
    np.testing.assert_allclose(part, responses.sel(horizon=[0, 1, 2], series=["b"], shock=["demand"]))
    assert not np.allclose(jvar.irf(fit, 37, **options | {"seed": 5}), responses)


def persistent_fit(persistence):
    coef = np.multiply.outer(persistence, np.eye(3))
    chains, draws = np.shape(persistence)
    return given_fit(
        exact_fit().data, 1, intercept=False, chains=chains, draws=draws, coef=coef, covariance=np.eye(3)
    )


def test_draws_that_admit_no_rotation_do_not_stop_the_search():
    result = jvar.irf(
        persistent_fit([[-0.5] * 20, [0.5] * 20]), 1, identify=jvar.Signs({"s": {"a": "+"}}, range(2))
    )
    assert (result.accepted, result.ess, result.acceptance_rate) == pytest.approx((20, 20, 0.5))
    assert (result.source_chain == 1).all() and (result.sel(series="a") > 0).all()


def test_a_small_effective_sample_is_reported():
    with pytest.warns(UserWarning, match="met in 1 of 20 draws"):
        jvar.irf(persistent_fit([[-0.5] * 19 + [0.5]]), 1, identify=jvar.Signs({"s": {"a": "+"}}, range(2)))


@pytest.mark.parametrize("persistence", [-0.5, 0.0])
def test_a_restriction_that_is_never_met_is_named(persistence):
    scheme = jvar.Signs({"s": {"b": "-", "a": {range(2): "+"}, "c": "+"}, "t": {"a": "+"}})
    with pytest.raises(ValueError, match="'s' raises a at horizon 1 was never met"):
        jvar.irf(persistent_fit([[persistence] * 5]), 1, identify=scheme)


def test_shocks_that_cannot_be_orthogonal_are_named():
    scheme = jvar.Signs({"s": dict.fromkeys("abc", "+"), "t": dict.fromkeys("abc", "-")})
    with pytest.raises(ValueError, match="'t' lowers c at horizon 0 was never met"):
        jvar.irf(persistent_fit([[0.5] * 5]), 1, identify=scheme)


def test_a_zero_that_the_coefficients_imply_is_refused():
    with pytest.raises(ValueError, match="follows from the others"):
        jvar.irf(persistent_fit([[0.5]]), 1, identify=jvar.Signs({"s": {"a": {range(2): 0}, "b": "+"}}))


def test_many_restrictions_in_a_large_model_are_met_where_rejection_would_fail():
    data, rng = jvar.simulate(35, 60).data, np.random.default_rng(0)
    wanted = rng.choice([-1, 1], (4, 8))
    fit = given_fit(data, 1, draws=20, coef=np.zeros((35, 36)), covariance=np.eye(35))
    scheme = jvar.Signs({f"s{j}": dict(zip(data.columns, row, strict=False)) for j, row in enumerate(wanted)})
    result = jvar.irf(fit, 0, identify=scheme)
    assert result.accepted == 20 and result.acceptance_rate < 1e-7
    assert (result[:, :, 0, :8] * wanted.T > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": "+"},), "mapping from shocks"),
        (({"s": {"a": "up"}},), "must be"),
        (({"s": {"a": np.nan}},), "leave out"),
        (({"s": {"a": 0}},), "Nothing fixes the sign"),
        (({"s": {"a": "+"}}, 6), r"range\(6\)"),
        (({"s": {"a": "+"}}, [-1]), "horizon"),
        (({"s": {"a": "+"}}, range(0)), "no horizon"),
        (({"s": {"a": {0: "+", range(2): "-"}}},), "cannot be"),
        (({"s": {"a": "+"}, "t": {"a": 1}},), "same restrictions"),
        (({"s": {"z": "+"}},), "'z' is not among the series"),
        (({"s": {"a": "+", "b": 0}}, range(3)), "3 zero restrictions"),
        (({str(h): {"a": {h: "+"}} for h in range(4)},), "at most 3 shocks"),
    ],
)
def test_faulty_restrictions_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(exact_fit(), 1, identify=jvar.Signs(*arguments))
