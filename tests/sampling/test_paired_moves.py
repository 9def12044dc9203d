"""The moves of two unknowns that pin each other, in the joint-distribution test."""

import jax.numpy as jnp
import pytest

import jvar
from jvar.blocks import shearing, turning
from jvar.distributions import random
from jvar.error_models import factor
from jvar.priors import horseshoe
from tests.joint import run_joint_test

TAME = {"mu": (0, 1), "phi": (8, 4), "sigma": 0.5}
SV, OUTLIERS = jvar.SV(**TAME), jvar.SV(**TAME, outliers=True)
NORMAL = jvar.Normal(0.3)
slow = pytest.mark.slow


def passes(prior, errors, solver="precision", **options):
    model = jvar.VAR(1, prior=prior, errors=errors, intercept=1.0, prior_mean={"y1": 0.5})
    return run_joint_test(model, solver=solver, **options).passed


@pytest.fixture(autouse=True)
def few_series(monkeypatch):
    monkeypatch.setattr(factor, "_MANY_SERIES", 1)
    monkeypatch.setattr(shearing, "_SHIFTED", 2)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("prior", "errors", "options"),
    [
        pytest.param(jvar.Horseshoe(), jvar.FactorSV(2, SV), {}, id="horseshoe"),
        pytest.param(
            NORMAL,
            jvar.FactorSV(2, OUTLIERS, loadings=jvar.Normal(1), triangular=True, floor=0.6),
            {"gaps": True},
            id="triangular, floor, gaps",
            marks=slow,
        ),
        pytest.param(
            jvar.Fixed(),
            jvar.FactorSV(2, jvar.Constant(3, 2), loadings=jvar.NormalGamma(0.5, 3)),
            {},
            id="fixed, constant",
            marks=slow,
        ),
    ],
)
def test_shearing_and_shifting_the_factors_keep_the_joint_distribution(prior, errors, options):
    assert passes(prior, errors, **options)


class Sheared(jvar.FactorSV):
    """Only the move under test, so that no other repairs what it gets wrong."""

    def update(self, key, state, context, rows, residual):
        loadings, factors, prior = self._shear(key, state, context, rows, residual)
        return state._replace(loadings=loadings, factors=factors, prior=prior)


class Turned(jvar.OrderInvariantSV):
    """Likewise."""

    def update(self, key, state, context, rows, residual):
        return self._update_further(key, state, context, rows, residual)


@slow
def test_shearing_alone_keeps_the_joint_distribution():
    assert passes(jvar.Fixed(), Sheared(2, SV))


@slow
@pytest.mark.parametrize("errors", [Sheared(2, SV), jvar.FactorSV(1, SV)], ids=["shear", "shift"])
def test_a_move_that_ignores_where_the_factors_stand_is_caught(errors, monkeypatch):
    draw = shearing._draw

    def from_zero(noises, x, regression, loadings, factors, common, moving):
        return draw(noises, x, regression, loadings, 0 * factors, common, moving)

    monkeypatch.setattr(shearing, "_draw", from_zero)
    assert not passes(NORMAL, errors)


@slow
@pytest.mark.parametrize("tails", [{}, {"outliers": True}, {"student_t": True}], ids=str)
def test_turning_pairs_of_shocks_keeps_the_joint_distribution(tails):
    assert passes(jvar.Fixed(), Turned(jvar.SV(phi=(8, 4), sigma=0.5, **tails)))


@slow
def test_turning_one_way_only_is_caught(monkeypatch):
    pairs = turning._pairs

    def one_way(key, count):
        partner, angle, threshold = pairs(key, count)
        return partner, jnp.abs(angle) * jnp.sign(partner - jnp.arange(count)), threshold

    monkeypatch.setattr(turning, "_pairs", one_way)
    assert not passes(jvar.Fixed(), Turned())


@slow
def test_a_trade_of_scales_that_is_always_accepted_is_caught(monkeypatch):
    def unchecked(key, log_local, log_global, groups):
        return random.normal(key, log_global.shape)

    monkeypatch.setattr(horseshoe, "trade_scale", unchecked)
    assert not passes(jvar.Horseshoe(), jvar.FactorSV(0, jvar.Constant(3, 2)))
