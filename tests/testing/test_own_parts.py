import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jvar
from jvar.error_models import ErrorModel
from jvar.priors import Prior, PriorState
from jvar.sampling import Sweep
from jvar.testing import joint_distribution_test
from jvar.testing.ranks import paired_scores
from tests.fitting.cases import Fuse
from tests.outside import ByHand, Common, Dense, Drifting, Stretch


def tame(errors, prior=None):
    return jvar.VAR(1, prior=prior or jvar.Normal(0.3), errors=errors, intercept=1.0)


def test_an_error_model_from_outside_passes():
    result = joint_distribution_test(tame(Common()))
    assert result, result
    assert "location of h[7]" in result.scores
    assert "location of h[8]" not in result.scores


class BlindToPadding(Common):
    def update(self, key, state, context, rows, residual):
        return super().update(key, state, context, rows, residual + (1 - rows) @ residual)


class BlindToUnits(Common):
    def record(self, state, context, unit):
        return super().record(state, context, 1.0)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("errors", "where"),
    [pytest.param(BlindToPadding(), "", marks=pytest.mark.slow), (BlindToUnits(), "record")],
)
def test_an_error_model_that_counts_the_padding_or_forgets_the_units_fails(errors, where):
    result = joint_distribution_test(tame(errors), chains=1000)
    assert not result
    assert repr(result).startswith("FAILED")
    assert where in result.scores.index[0]
    assert not result.lost


@pytest.mark.slow
@pytest.mark.parametrize(
    "errors",
    [
        jvar.FactorSV(1, Drifting(), loadings=jvar.Normal(1)),
        jvar.CholeskySV(jvar.Normal(1), Drifting()),
        jvar.OrderInvariantSV(Drifting()),
    ],
    ids=["factor", "cholesky", "order-invariant"],
)
def test_a_volatility_and_a_solver_from_outside_pass(errors):
    assert joint_distribution_test(tame(errors), solver=Dense())


@pytest.mark.parametrize("right", [pytest.param(True, marks=pytest.mark.slow), False])
def test_blocks_from_outside_pass_but_not_without_their_jacobian(right):
    sweep = Sweep().replace("coefficients", ByHand()).add(Stretch(jacobian=right))
    result = joint_distribution_test(tame(jvar.Wishart(3)), sweep=sweep, chains=2000)
    assert result.passed == right
    assert not result.lost


class Shrinking(Prior):
    """d ~ N(0, v), with one inverse-gamma(3, 0.3) v for all."""

    def prepare(self, layout):
        return layout.mask

    def init(self, key, mask):
        return PriorState({}, {"v": jnp.ones(())})

    def variance(self, state, mask):
        return state.shared["v"] * mask

    def update(self, key, state, mask, deviation):
        return PriorState(
            {}, {"v": (0.3 + jnp.sum(deviation**2) / 2) / jax.random.gamma(key, 3 + mask.sum() / 2)}
        )

    def draw_prior(self, rng, mask):
        return PriorState({}, {"v": 0.3 / rng.gamma(3)})


@pytest.mark.slow
def test_a_prior_from_outside_passes():
    assert joint_distribution_test(tame(jvar.Wishart(3), Shrinking()))


@pytest.mark.slow
@pytest.mark.parametrize("errors", [jvar.Wishart(), jvar.FactorSV(), jvar.OrderInvariantSV()], ids=repr)
def test_the_default_models_pass_as_they_are(errors):
    result = joint_distribution_test(jvar.VAR(1, errors=errors))
    assert result, result


@pytest.mark.slow
def test_priors_too_vague_for_double_precision_are_named_as_a_cause():
    # Levels of volatility from N(0, 10²) make one series' error an exact multiple of another's.
    assert "priors are too vague" in repr(joint_distribution_test(jvar.VAR(1, errors=jvar.CholeskySV())))


class Misshapen(Common):
    def draw_prior(self, rng, context, rows):
        return {"h": np.zeros(rows), "variance": 1.0}


class Undrawable(ErrorModel):
    prepare, init, update, whitening = Common.prepare, Common.init, Common.update, Common.whitening
    record, dims, impact = Common.record, Common.dims, Common.impact
    log_variance, simulate_log_variance = Common.log_variance, Common.simulate_log_variance


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (tame(Undrawable()), r"Undrawable cannot.*draw_prior\(self, rng, context, rows\)"),
        (tame(jvar.Wishart(), Fuse(3)), r"Fuse cannot.*draw_prior\(self, rng, context\)"),
        (tame(Misshapen()), "Misshapen must be like those of its `init`"),
        (tame(jvar.Wishart(), jvar.ConjugateMinnesota(0.2)), "direct sampler"),
        (Common(), "whole jvar.VAR"),
    ],
)
def test_what_cannot_be_tested_is_refused_with_the_cure(model, message):
    with pytest.raises(ValueError, match=message):
        joint_distribution_test(model, chains=500)


def test_an_infinity_does_not_take_a_statistic_out_of_the_test():
    before, after = np.random.default_rng(0).normal([[0], [1]], size=(2, 1000))
    after[0] = np.inf
    assert paired_scores({"x": before}, {"x": after})["location of x"] > 10
