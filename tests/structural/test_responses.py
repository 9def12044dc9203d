import numpy as np
import pytest

import jvar
from tests.fits import small_data
from tests.structural.known import (
    IMPACT,
    KINDS,
    LAG_COEF,
    exact_fit,
    least_squares,
    random_fit,
    schemes,
    true_responses,
)

pytestmark = pytest.mark.filterwarnings("ignore:The instrument is weak", "ignore:.*effective sample")


@pytest.mark.parametrize("lags", [1, 2, 5])
def test_responses_and_shares_equal_statsmodels(lags):
    result, fit = least_squares(small_data(), lags)
    np.testing.assert_allclose(jvar.irf(fit, 12)[0, 0], result.irf(12).orth_irfs, atol=1e-13)
    np.testing.assert_allclose(
        jvar.irf(fit, 12, cumulative=True)[0, 0], result.irf(12).orth_cum_effects, atol=1e-12
    )
    np.testing.assert_allclose(jvar.fevd(fit, 12)[0, 0], result.fevd(12).decomp.swapaxes(0, 1), atol=1e-13)


def test_an_order_gives_what_reordering_the_data_gives():
    order = ["rate", "gdp", "jobs", "prices"]
    responses = jvar.irf(
        least_squares(small_data(), 2)[1], 6, identify=jvar.Recursive(["rate", "gdp", ..., "prices"])
    )
    expected = least_squares(small_data()[order], 2)[0].irf(6).orth_irfs
    np.testing.assert_allclose(responses.sel(series=order, shock=order)[0, 0], expected, atol=1e-12)


def test_results_are_labelled():
    fit = random_fit("factor")
    responses, shares = jvar.irf(fit, 0, at="2005Q2"), jvar.fevd(fit, 2, identify=jvar.Factors())
    assert responses.dims == shares.dims == ("chain", "draw", "horizon", "series", "shock")
    assert responses.horizon.values.tolist() == [0] and shares.horizon.values.tolist() == [1, 2]
    assert (responses.attrs["at"], shares.attrs["at"]) == ("2005Q2", "2009Q4")
    assert shares.shock.values.tolist() == ["factor 1", "other"]


@pytest.mark.parametrize("kind", KINDS)
def test_shocks_have_unit_variance_and_no_correlation_at_the_chosen_date(kind):
    fit = random_fit(kind, extras=True)
    for scheme in schemes(kind, fit):
        responses = jvar.irf(fit, 0, identify=scheme, at="2003Q1")
        covariance = jvar.covariance(fit, "2003Q1")
        if "source_draw" in responses.coords:
            covariance = covariance.to_numpy()[responses.source_chain, responses.source_draw]
        impact = responses.to_numpy()[:, :, 0]
        product = impact.mT @ np.linalg.solve(covariance, impact)
        if not isinstance(scheme, jvar.Factors):
            np.testing.assert_allclose(product - np.eye(impact.shape[-1]), 0, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 3])
def test_shares_are_those_of_the_responses_and_sum_to_one(kind, count):
    fit = random_fit(kind, count=count)
    for scheme in schemes(kind, fit):
        shares, responses = jvar.fevd(fit, 5, identify=scheme), jvar.irf(fit, 4, identify=scheme)
        total = np.square(jvar.irf(fit, 4).to_numpy()).sum(axis=4, keepdims=True).cumsum(axis=2)
        if "source_draw" in responses.coords:
            total = total[responses.source_chain, responses.source_draw]
        np.testing.assert_allclose(shares.sum("shock"), 1)
        expected = np.square(responses.to_numpy()).cumsum(axis=2) / total
        np.testing.assert_allclose(shares.sel(shock=responses.shock), expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_units_rescale_results_and_change_nothing_else(kind):
    unit = np.array([1e6, 1.0, 1e-6])
    plain, scaled = random_fit(kind, extras=True), random_fit(kind, extras=True, unit=unit)
    for scheme in schemes(kind, plain):
        for function, arguments, factor in (
            (jvar.irf, (4,), unit[:, None]),
            (jvar.fevd, (4,), 1),
            (jvar.historical_decomposition, (), unit[:, None]),
            (jvar.structural_shocks, (), 1),
        ):
            one, other = (function(fit, *arguments, identify=scheme) for fit in (plain, scaled))
            np.testing.assert_allclose(other / factor, one, atol=1e-8, err_msg=f"{function} {scheme}")
            assert other.attrs.get("ess") == pytest.approx(one.attrs.get("ess"))
    np.testing.assert_allclose(jvar.connectedness(scaled).table, jvar.connectedness(plain).table)


@pytest.mark.parametrize("function", [jvar.irf, jvar.fevd])
@pytest.mark.parametrize("scheme", [jvar.Recursive(), jvar.Generalized()])
def test_a_choice_of_series_and_shocks_is_part_of_the_whole(function, scheme):
    fit = random_fit("factor")
    whole = function(fit, 6, identify=scheme, cumulative="c")
    for series, shocks in ((["c"], ["b", "a"]), (["c", "a"], ["b"])):
        part = function(fit, 6, identify=scheme, series=series, shocks=shocks, cumulative="c", draws=[2])
        np.testing.assert_allclose(part, whole.sel(series=series, shock=shocks, draw=[2]), atol=1e-14)


def test_only_the_named_series_are_cumulated():
    fit = exact_fit()
    plain, mixed = jvar.irf(fit, 5), jvar.irf(fit, 5, cumulative=["b"])
    np.testing.assert_allclose(mixed.sel(series="b"), plain.sel(series="b").cumsum("horizon"))
    np.testing.assert_array_equal(mixed.sel(series="a"), plain.sel(series="a"))
    squares = np.square(mixed.to_numpy()).cumsum(axis=2)
    np.testing.assert_allclose(
        jvar.fevd(fit, 6, cumulative="b"), squares / squares.sum(axis=4, keepdims=True)
    )


def test_scaled_shocks_have_the_chosen_impact():
    fit = random_fit("cholesky")
    plain = jvar.irf(fit, 3)
    own = jvar.irf(fit, 3, scale=0.25)
    np.testing.assert_allclose(np.diagonal(own[:, :, 0], axis1=2, axis2=3), 0.25)
    mixed = jvar.irf(fit, 3, series="a", scale={"a": ("a", -2)})
    first = plain.sel(series="a", shock="a")
    np.testing.assert_allclose(mixed.sel(series="a", shock="a"), -2 * first / first.isel(horizon=0))
    np.testing.assert_allclose(mixed.sel(series="a", shock="b"), plain.sel(series="a", shock="b"), atol=1e-14)


def test_scaling_by_an_impact_of_unclear_sign_warns():
    with pytest.warns(UserWarning, match="opposite sign"):
        jvar.irf(random_fit("wishart", draws=30), 1, shocks="a", scale=("c", 1))


def test_generalised_responses_are_those_of_each_series_ordered_first():
    fit = random_fit("factor")
    general = jvar.irf(fit, 4, identify=jvar.Generalized())
    raw = jvar.fevd(fit, 4, identify=jvar.Generalized(normalize=False))
    for name in "abc":
        first = jvar.Recursive([name, ...])
        np.testing.assert_allclose(general.sel(shock=[name]), jvar.irf(fit, 4, identify=first, shocks=name))
        np.testing.assert_allclose(raw.sel(shock=[name]), jvar.fevd(fit, 4, identify=first, shocks=name))
    np.testing.assert_allclose(jvar.fevd(fit, 4, identify=jvar.Generalized()), raw / raw.sum("shock"))


def test_generalised_shares_do_not_depend_on_the_order_of_series():
    data = small_data()
    one, other = (
        jvar.fevd(least_squares(frame, 2)[1], 8, identify=jvar.Generalized())
        for frame in (data, data.iloc[:, ::-1])
    )
    np.testing.assert_allclose(other.sel(series=one.series, shock=one.shock), one, atol=1e-12)


def test_generalised_responses_are_the_expected_path_after_a_surprise():
    errors = np.random.default_rng(0).standard_normal((200_000, 3)) @ IMPACT.T
    slope = errors.T @ (errors / errors.std(axis=0)) / len(errors)
    responses = jvar.irf(exact_fit(), 4, identify=jvar.Generalized())[0, 0]
    np.testing.assert_allclose(
        responses, true_responses(LAG_COEF, slope, 4), atol=5 * 1.3 / len(errors) ** 0.5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jvar.irf(fit, -1), "horizon"),
        (lambda fit: jvar.fevd(fit, 0), "horizon"),
        (lambda fit: jvar.irf(fit, 10**6, draws=[0] * 10**5), "series=, shocks= or draws="),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Recursive), "parentheses"),
        (lambda fit: jvar.irf(fit, 2, at="1850-01"), "not among the dates"),
        (lambda fit: jvar.irf(fit, 2, shocks="z"), "'z' is not among the shocks"),
        (lambda fit: jvar.irf(fit, 2, cumulative=1), "cumulative must"),
        (lambda fit: jvar.irf(fit, 2, seed=-1), "seed"),
        (lambda fit: jvar.irf(fit, 2, scale=("a", 1)), "'b' does not move a"),
        (lambda fit: jvar.irf(fit, 2, scale=0), "impact of 0"),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Signs({"s": {"a": "+"}}), scale=1), "which series"),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Recursive(["b", "a"])), "leaves out c"),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Recursive(["b", "b", ...])), "none twice"),
        (lambda fit: jvar.Recursive("abc"), "list"),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Factors()), "FactorSV"),
        (lambda fit: jvar.irf(fit, 2, identify=jvar.Heteroskedastic()), "OrderInvariantSV"),
        (lambda fit: jvar.fevd(fit, 2, identify=jvar.Signs({"other": {"a": "+"}})), "rename"),
        (lambda fit: jvar.historical_decomposition(fit, identify=jvar.Generalized()), "correlated"),
        (lambda fit: jvar.structural_shocks(fit, identify=jvar.Generalized()), "correlated"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call(exact_fit())
