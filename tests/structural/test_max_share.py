import numpy as np
import pytest
from scipy.optimize import minimize

import jvar
from jvar import MaxShare
from tests.fits import given_fit
from tests.structural.known import (
    IMPACT,
    KINDS,
    LAG_COEF,
    exact_fit,
    explosive_fit,
    random_fit,
    true_responses,
)

PATHS = true_responses(LAG_COEF, IMPACT, 400)[:, 1]


def assert_maximises(responses, share, free=np.eye(3)):  # noqa: B008
    """A numerical search over unit vectors in the span of `free` finds the same shock and the same share."""

    def column(x):
        return free @ x / np.linalg.norm(free @ x)

    # The length of x does not matter, and the penalty keeps the search from wandering along it.
    best = minimize(
        lambda x: (x @ x - 1) ** 2 - share(column(x)), np.ones(free.shape[1]), jac="3-point", tol=1e-9
    )
    impact, expected = responses.to_numpy()[0, 0, 0, :, 0], IMPACT @ column(best.x)
    np.testing.assert_allclose(impact, expected * np.sign(impact @ expected), atol=1e-4)
    assert responses.attrs["share"] == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.parametrize("zero", [(), "b"])
@pytest.mark.parametrize("horizons", [[6], [2, 3, 4, 12]])
def test_the_shock_has_the_largest_mean_share_at_its_horizons(horizons, zero):
    responses = jvar.irf(exact_fit(), 11, identify=MaxShare("b", horizons, zero=zero))
    free = np.linalg.svd(IMPACT[1:2])[2][1:].T if zero else np.eye(3)
    assert_maximises(
        responses,
        lambda q: np.mean([np.sum((PATHS[:h] @ q) ** 2) / np.sum(PATHS[:h] ** 2) for h in horizons]),
        free,
    )
    assert responses.sel(series="b", horizon=range(max(horizons))).sum() > 0


@pytest.mark.parametrize("periods", [(6, 32), (2, 5), (20, np.inf)])
def test_the_shock_has_the_largest_share_of_its_band(periods):
    edges = np.linspace(2 * np.pi / periods[1], 2 * np.pi / periods[0], 1001)
    transfer = np.exp(-0.5j * np.outer(edges[1:] + edges[:-1], np.arange(len(PATHS)))) @ PATHS
    responses = jvar.irf(exact_fit(), 0, identify=MaxShare("b", periods=periods))
    assert_maximises(responses, lambda q: np.sum(abs(transfer @ q) ** 2) / np.sum(abs(transfer) ** 2))


@pytest.mark.parametrize("options", [{"horizon": 12}, {"periods": (6, 32)}])
def test_the_level_of_a_model_in_differences_gives_the_shock_of_the_same_model_in_levels(options):
    levels, first, second = np.exp(exact_fit().data / 100), LAG_COEF[:, :3], LAG_COEF[:, 3:]
    common = {"intercept": False, "covariance": IMPACT @ IMPACT.T}
    growth = given_fit(levels, 2, transforms="logdiff", coef=LAG_COEF, **common)
    logs = given_fit(
        levels, 3, transforms="log", coef=np.hstack([np.eye(3) + first, second - first, -second]), **common
    )
    for units in ("level", "yoy"):
        scheme = MaxShare("c", units=units, **options)
        np.testing.assert_allclose(
            *(jvar.irf(fit, 5, identify=scheme, units="level") for fit in (growth, logs))
        )
    with pytest.raises(ValueError, match="infinite variance"):
        jvar.irf(growth, 1, identify=MaxShare("c", periods=(40, np.inf), units="level"))


@pytest.mark.filterwarnings("ignore:.*is the reverse")
@pytest.mark.parametrize("kind", KINDS)
def test_with_every_error_model_no_other_shock_explains_more_at_the_date(kind):
    fit, options = random_fit(kind, extras=True), {"at": "2004Q2", "series": "c"}
    shares = jvar.fevd(fit, 5, identify=MaxShare("c", 5), shocks="max share", **options)
    assert float(shares[:, :, -1].median()) == pytest.approx(shares.attrs["share"])
    assert (shares[:, :, -1, 0, 0] >= jvar.fevd(fit, 5, **options)[:, :, -1, 0].max("shock")).all()


@pytest.mark.filterwarnings("ignore:.*is the reverse")
def test_the_shock_ignores_the_units_of_the_series():
    unit, scheme = np.array([1e6, 1, 1e-6]), MaxShare("c", periods=(6, 32), zero="a")
    plain, scaled = (jvar.irf(random_fit("cholesky", unit=one), 3, identify=scheme) for one in (None, unit))
    np.testing.assert_allclose(scaled / unit[:, None], plain, atol=1e-9)


def test_a_shock_whose_sign_differs_among_draws_is_reported():
    coef = np.multiply.outer(np.linspace(-1.2, -0.8, 20), np.eye(3))
    fit = given_fit(exact_fit().data, 1, intercept=False, draws=20, coef=coef, covariance=np.eye(3))
    with pytest.warns(UserWarning, match="In 50% of the draws"):
        jvar.irf(fit, 1, identify=MaxShare("a", 2))


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (lambda: MaxShare("a"), "give one"),
        (lambda: MaxShare("a", 4, periods=(6, 32)), "give one"),
        (lambda: MaxShare("a", range(8)), "1 is the impact"),
        (lambda: MaxShare("a", []), "1 is the impact"),
        (lambda: MaxShare("a", periods=(0.2, 1.05)), "from 2 up"),
        (lambda: MaxShare("a", periods=(32, 6)), "shortest and the longest"),
        (lambda: MaxShare("z", 4), "'z' is not among"),
        (lambda: MaxShare("a", 1, zero="a"), "no shock moves a"),
        (lambda: MaxShare("a", 4, zero=list("abc")), "must move some series"),
        (lambda: MaxShare("a", 60), "overflows"),
    ],
)
def test_faulty_settings_are_refused(scheme, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(explosive_fit(1e6), 0, identify=scheme())
