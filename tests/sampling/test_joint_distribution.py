import math

import jax
import jax.numpy as jnp
import pytest

import jvar
from jvar import blocks
from jvar.blocks import joint, volatility_gradient
from jvar.distributions.dense import solve_factored
from jvar.distributions.gaussian import factor_posterior, weighted_gram
from jvar.distributions.gig import update_log_gig
from jvar.error_models import factor
from jvar.priors import PriorState
from jvar.regression import Bhattacharya, Collapsed, Precision, equations, selection
from jvar.sampling import Sweep, choice, holes, imputation, latent_paths
from jvar.variances.likelihood import Likelihood
from tests.joint import run_joint_test

TAME = {"mu": (0, 1), "phi": (8, 4), "sigma": 0.5}
SV, CONSTANT, NORMAL = jvar.SV(**TAME), jvar.Constant(3, 2), jvar.Normal(0.3)
PLAIN = jvar.FactorSV(0, CONSTANT)
PRECISION, BHATTACHARYA, COLLAPSED = Precision(), Bhattacharya(), Collapsed(block=2)

PRIORS = {
    "dl": jvar.DirichletLaplace(),
    "dl-floor": jvar.DirichletLaplace(a=0.02, floor=1e-3),
    "dl-learned": jvar.DirichletLaplace(a="learn", floor=1e-6, groups="equation"),
    "horseshoe": jvar.Horseshoe(groups="own-cross-lag"),
    "normal-gamma": jvar.NormalGamma(a=0.3, b=3, c=1, groups="regressor"),
    "normal-gamma-learned": jvar.NormalGamma(a="learn", b=3),
    "r2d2": jvar.R2D2(a=0.5, b=2, groups=[[0, 0, 1, 1, 7, 7]] * 3),
    "r2d2-learned": jvar.R2D2(a="learn", b=2),
    "ssvs": jvar.SSVS(0.3, 3, inclusion=0.3),
    "ssvs-learned": jvar.SSVS(0.1, 1, inclusion=(2, 3), relative=False, groups="equation"),
    "minnesota": jvar.Minnesota(hyperprior=(2, 4)),
    "minnesota-horseshoe": jvar.MinnesotaHorseshoe(),
    "normal": NORMAL,
    "fixed": jvar.Fixed(),
}
ERRORS = {
    "no-factor": jvar.FactorSV(0, SV),
    "factor": jvar.FactorSV(2, SV),
    "factor-triangular": jvar.FactorSV(2, SV, loadings=jvar.Normal(1), triangular=True),
    "factor-constant": jvar.FactorSV(2, CONSTANT, loadings=jvar.NormalGamma(0.5, 3, groups="regressor")),
    "factor-outliers": jvar.FactorSV(1, jvar.SV(**TAME, outliers=True), loadings=jvar.Normal(1)),
    "factor-floor": jvar.FactorSV(1, jvar.SV(**TAME, outliers=True), loadings=jvar.Normal(1), floor=0.6),
    "factor-floor-constant": jvar.FactorSV(0, CONSTANT, floor=0.6),
    "cholesky": jvar.CholeskySV(jvar.DirichletLaplace(0.5), SV),
    "cholesky-horseshoe": jvar.CholeskySV(jvar.Horseshoe(), CONSTANT),
    "cholesky-student": jvar.CholeskySV(jvar.Normal(1), jvar.SV(**TAME, student_t=True)),
    "order-invariant": jvar.OrderInvariantSV(),
    "wishart": jvar.Wishart(strength=3),
}


def passes(prior, errors, solver, **options):
    model = jvar.VAR(2, prior=prior, errors=errors, intercept=1.0, prior_mean={"y1": 0.5})
    return run_joint_test(model, solver=solver, **options).passed


def cases(names, usual):
    """Every name under the slow marker, but for the `usual` ones."""
    return [pytest.param(name, marks=() if name in usual else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", cases(PRIORS, ["dl-floor"]))
def test_each_prior_keeps_the_joint_distribution(name):
    assert passes(PRIORS[name], PLAIN, PRECISION)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", cases(PRIORS, ["dl-learned", "horseshoe", "r2d2", "ssvs-learned", "minnesota"])
)
def test_each_prior_keeps_the_joint_distribution_when_collapsed(name):
    assert passes(PRIORS[name], PLAIN, COLLAPSED)


@pytest.mark.thorough
@pytest.mark.parametrize("name", cases(ERRORS, ["order-invariant", "wishart"]))
def test_each_error_model_keeps_the_joint_distribution(name):
    assert passes(NORMAL, ERRORS[name], PRECISION)


def test_the_main_model_keeps_the_joint_distribution():
    assert passes(PRIORS["dl"], ERRORS["factor"], BHATTACHARYA)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [BHATTACHARYA, COLLAPSED, Collapsed(2, single_precision=True)], ids=repr)
@pytest.mark.parametrize("errors", ["cholesky", "order-invariant"])
def test_each_solver_keeps_the_joint_distribution_of_coupled_equations(errors, solver):
    assert passes(jvar.DirichletLaplace(0.3), ERRORS[errors], solver, chains=2000)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name",
    cases(
        ["factor-outliers", "cholesky-student", "order-invariant", "wishart"],
        ["factor-outliers", "cholesky-student"],
    ),
)
def test_gaps_keep_the_joint_distribution(name, monkeypatch):
    monkeypatch.setattr(imputation, "_ONE_BLOCK", 4)
    monkeypatch.setattr(imputation, "_BLOCK", 4)
    assert passes(NORMAL, ERRORS[name], PRECISION, gaps=True)


class InPairs(Collapsed):
    def batch_size(self, rows, regressors):
        return 2


@pytest.mark.thorough
@pytest.mark.parametrize("name", cases(["factor-constant", "cholesky-horseshoe"], ["cholesky-horseshoe"]))
def test_batches_of_equations_keep_the_joint_distribution(name):
    assert passes(PRIORS["normal-gamma"], ERRORS[name], InPairs(block=2))


@pytest.mark.slow
def test_the_selection_for_many_equations_keeps_the_joint_distribution(monkeypatch):
    monkeypatch.setattr(selection, "_MANY_ROWS", 0)
    assert passes(PRIORS["dl"], ERRORS["factor"], Collapsed(block=3))


class MixingFirst(jvar.DirichletLaplace):
    """The working paper's order: ψ given the old λ, and then λ with ψ integrated out."""

    def update(self, key, state, context, deviation):
        scale_key, mixing_key = jax.random.split(key)
        old, order = state.local["log_scale"], self._concentration(state, context) - 1
        log_mixing = blocks.draw_laplace_mixing(mixing_key, deviation * jnp.exp(-old))
        log_scale = update_log_gig(
            scale_key, old, order, jnp.log(2 * jnp.abs(deviation)), 0.0, math.log(self.floor)
        )
        return PriorState({"log_scale": log_scale, "log_mixing": log_mixing}, {})


def test_the_working_papers_order_of_the_dirichlet_laplace_steps_is_caught():
    assert not passes(MixingFirst(), PLAIN, BHATTACHARYA)


def test_the_triangular_algorithm_of_2019_is_caught(monkeypatch):
    def own_shock(column, shocks, shock_weight, weight):
        return shocks[jnp.argmax(column != 0)]

    monkeypatch.setattr(equations, "equation_weights", lambda rotation, weight: weight)
    monkeypatch.setattr(equations, "_conditional_error", own_shock)
    assert not passes(NORMAL, jvar.CholeskySV(jvar.Normal(1), CONSTANT), PRECISION)


@pytest.mark.thorough
def test_a_dropped_determinant_is_caught(monkeypatch):
    def without_determinant(key, b0, residual, log_variance, ridge, rows):
        root = factor_posterior(weighted_gram(residual, jnp.exp(-log_variance).T), jnp.ones(len(b0)))
        return solve_factored(root, jnp.eye(len(b0)), jax.random.normal(key, b0.shape))

    monkeypatch.setattr(blocks, "update_b0", without_determinant)
    # More rounds would drive B₀ to singularity, and the test to overflow.
    assert not passes(NORMAL, jvar.OrderInvariantSV(), PRECISION, rounds=1)


class Eager(jvar.Horseshoe):
    def propose(self, key, state, context, information):
        proposal = super().propose(key, state, context, information)
        return proposal._replace(log_ratio=proposal.log_ratio * math.sqrt(0.5))


@pytest.mark.slow
def test_a_wrong_proposal_ratio_is_caught():
    # The error is subtle: the usual number of chains leaves it near the limit.
    assert not passes(Eager(), PLAIN, COLLAPSED, chains=60000)


@pytest.fixture
def few_directions(monkeypatch):
    """The joint draw takes two of each equation's seven directions, as it takes a small share in a real model."""
    monkeypatch.setattr(choice, "_DIRECTIONS", 0)
    monkeypatch.setattr(choice, "_FEWEST_DIRECTIONS", 2)
    monkeypatch.setattr(choice, "_PASSES", 2)


# Without the other moves of the prior and the coefficients, nothing repairs what a wrong joint move does.
JOINT_ALONE = Sweep(("all equations",))


@pytest.mark.thorough
@pytest.mark.usefixtures("few_directions")
@pytest.mark.parametrize(
    ("prior", "errors", "options"),
    [
        ("minnesota", "factor-floor", {}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("minnesota", "factor", {"sweep": JOINT_ALONE}),
                ("minnesota", "wishart", {"sweep": JOINT_ALONE}),
                ("horseshoe", "cholesky", {"sweep": JOINT_ALONE}),
                ("minnesota-horseshoe", "order-invariant", {}),
                ("dl", "no-factor", {}),
                ("fixed", "wishart", {}),
                ("normal", "factor-outliers", {"gaps": True}),
            ]
        ),
    ],
)
def test_the_joint_move_keeps_the_joint_distribution(prior, errors, options):
    assert passes(PRIORS[prior], ERRORS[errors], "joint", **options)


class Flat(jvar.Minnesota):
    def propose_global(self, key, state, context):
        state, log_ratio = super().propose_global(key, state, context)
        return state, jnp.where(jnp.abs(state.shared["log_kappa"][1]) < 5, 0.0, log_ratio)


class StaleFactors(jvar.FactorSV):
    def _redraw(self, key, state, rows, residual):
        return state


@pytest.mark.slow
@pytest.mark.usefixtures("few_directions")
@pytest.mark.parametrize(
    "bug", ["no hyperprior", "stale factors", "no determinant", "directions from the coefficients"]
)
def test_an_error_in_the_joint_move_is_caught(bug, monkeypatch):
    prior = Flat(hyperprior=(2, 4)) if bug == "no hyperprior" else PRIORS["minnesota"]
    errors = StaleFactors(2, SV, loadings=jvar.Normal(1)) if bug == "stale factors" else ERRORS["wishart"]
    integrate = joint._integrate
    if bug == "no determinant":

        def without_determinant(noise, standard, sd, basis, x, response, precision):
            height, draw = integrate(noise, standard, sd, basis, x, response, precision)
            return height - integrate(noise, 0 * standard, sd, basis, x, 0 * response, precision)[0], draw

        monkeypatch.setattr(joint, "_integrate", without_determinant)
    if bug == "directions from the coefficients":

        def by_size(noise, standard, sd, basis, *rest):
            chosen = jax.nn.one_hot(jax.lax.top_k(jnp.abs(standard), basis.shape[1])[1], standard.shape[1])
            return integrate(noise, standard, sd, chosen, *rest)

        monkeypatch.setattr(joint, "_integrate", by_size)
    assert not passes(prior, errors, "joint", sweep=JOINT_ALONE)


@pytest.mark.slow
@pytest.mark.parametrize("bug", [None, "no noise in the part", "no prior of the level"])
def test_an_error_in_the_moves_above_a_floor_is_caught(bug, monkeypatch):
    # The gradient move comes last, and would repair much of what these get wrong.
    monkeypatch.setattr(jvar.SV, "_update_by_gradient", lambda self, key, state, *given: state)
    if bug == "no prior of the level":
        monkeypatch.setattr(
            jvar.SV, "_log_level_ratio", lambda self, state, shift: jnp.where(abs(shift) < 2, 0, -1e9)
        )
    elif bug:

        def at_its_mean(key, model, state, shocks, rows, values, level):
            return model.update(key, state, shocks, rows, values / (1 + level * model.weight(state, rows)))

        monkeypatch.setattr(factor, "update_above_floor", at_its_mean)
    assert passes(NORMAL, jvar.FactorSV(0, SV, floor=0.6), PRECISION) == (bug is None)


class ByGradient(jvar.FactorSV):
    """Only the gradient move, so that no other repairs what it gets wrong."""

    def update(self, key, state, context, rows, residual):
        shocks = jnp.hstack([residual - state.factors @ state.loadings.T, state.factors])
        given = state.volatility, context.shocks, rows, shocks, getattr(state, "floor", None)
        return state._replace(volatility=self.volatility._update_by_gradient(key, *given))


BY_GRADIENT = {
    "floor": ByGradient(1, jvar.SV(**TAME, outliers=True), loadings=jvar.Normal(1), floor=0.6),
    "outliers": ByGradient(0, jvar.SV(**TAME, outliers=True)),
    "student": ByGradient(0, jvar.SV(**TAME, student_t=True), floor=0.6),
    "other priors": ByGradient(0, jvar.SV((0.5, 1), phi_normal=(0.8, 0.3), sigma_inverse_gamma=(3, 1))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_GRADIENT)
def test_the_gradient_move_keeps_the_joint_distribution(name):
    assert passes(PRIORS["fixed"], BY_GRADIENT[name], PRECISION)


@pytest.mark.slow
@pytest.mark.parametrize("bug", ["no determinant", "no floor"])
def test_an_error_in_the_gradient_move_is_caught(bug, monkeypatch):
    rough = volatility_gradient._rough_posterior
    if bug == "no determinant":
        monkeypatch.setattr(
            volatility_gradient, "_rough_posterior", lambda *given: rough(*given)._replace(pivot=1.0)
        )
    else:
        monkeypatch.setattr(Likelihood, "_share", lambda self, weight: 1.0)
    assert not passes(PRIORS["fixed"], ByGradient(0, SV, floor=0.6), PRECISION)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", cases(["factor-outliers", "cholesky-student", "order-invariant", "wishart"], ["wishart"])
)
def test_aggregated_series_and_holes_keep_the_joint_distribution(name):
    assert passes(jvar.Normal(0.2), ERRORS[name], PRECISION, aggregate=True, gaps=True, rows=13)


@pytest.mark.slow
@pytest.mark.parametrize("module", [latent_paths, holes], ids=["paths", "holes"])
def test_latent_values_that_ignore_later_equations_are_caught(module, monkeypatch):
    def without_lags(*given):
        effects, shocks = imputation.shock_effects(*given)
        return effects.at[1:].set(0.0), shocks

    monkeypatch.setattr(module, "shock_effects", without_lags)
    assert not passes(jvar.Normal(0.2), ERRORS["wishart"], PRECISION, aggregate=True, gaps=True, rows=13)
