import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jvar.blocks import mixture
from jvar.distributions.dense import cholesky, solve_factored
from jvar.distributions.gamma import draw_log_gamma
from jvar.distributions.gig import draw_log_gig_half, update_log_gig
from jvar.distributions.grid import update_on_grid
from jvar.distributions.power_normal import draw_power_normal
from jvar.distributions.tridiagonal import draw_tridiagonal

COUNT = 200_000
EDGES = np.array([0, 1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999, 0.9999, 1])


def assert_uniform(probabilities):
    """A chi-squared test whose bins reach far into both tails."""
    counts = np.histogram(probabilities, EDGES)[0]
    assert stats.chisquare(counts, len(probabilities) * np.diff(EDGES)).pvalue > 1e-5


def integrate(log_density, low, high):
    """The distribution function of a density, and its inverse, by the trapezoid rule."""
    grid = np.linspace(low, high, 2_000_001)
    with np.errstate(over="ignore", divide="ignore"):
        density = np.exp(log_density(grid) - np.max(log_density(grid)))
    total = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return lambda x: np.interp(x, grid, total / total[-1]), lambda p: np.interp(p, total / total[-1], grid)


@pytest.mark.parametrize(
    ("order", "log_chi", "log_psi", "lower"),
    [
        (0.5, 0.0, 0.0, -60.0),
        (-0.9988, -41.0, 0.0, -41.4),
        (-0.4, -300.0, 3.0, -400.0),
        (0.0, -100.0, 0.0, -150.0),
        (0.01, -80.0, -2.0, -150.0),
        (-90_000.0, 5.0, -4.0, -8.0),
        (3.0, 12.0, 9.0, -60.0),
        (-5.0, 1.0, -np.inf, -60.0),
        (0.3, -np.inf, 1.0, -90.0),
    ],
)
def test_accepted_gig_proposals_follow_the_truncated_density(order, log_chi, log_psi, lower):
    moved = np.asarray(
        jax.jit(update_log_gig)(jax.random.key(0), jnp.full(COUNT, np.inf), order, log_chi, log_psi, lower)
    )
    accepted = moved[np.isfinite(moved)]
    cdf, _ = integrate(lambda x: order * x - (np.exp(log_chi - x) + np.exp(log_psi + x)) / 2, lower, 12.0)
    assert len(accepted) > 0.4 * COUNT
    assert_uniform(cdf(accepted))


@pytest.mark.parametrize("root_chi", [1e-9, 0.3, 200.0])
def test_the_gig_of_order_one_half_is_the_reciprocal_of_an_inverse_gaussian(root_chi):
    draws = jax.jit(draw_log_gig_half)(jax.random.key(1), jnp.full(COUNT, root_chi))
    assert_uniform(stats.invgauss.cdf(np.exp(-np.asarray(draws)), 1 / root_chi))


@pytest.mark.parametrize("shape", [0.002, 0.7, 5.0, 1e5])
def test_log_gamma_draws_match_scipy(shape):
    assert_uniform(
        stats.loggamma.cdf(jax.jit(draw_log_gamma)(jax.random.key(2), jnp.full(COUNT, shape)), shape)
    )


@pytest.mark.parametrize(("centre", "power"), [(0.0, 3.0), (0.004, 300.0), (-2.0, 8.0)])
def test_power_normal_draws_follow_both_modes(centre, power):
    keys = jax.random.split(jax.random.key(3), COUNT)
    draws = jax.jit(jax.vmap(draw_power_normal, (0, None, None)))(keys, centre, power)
    cdf, _ = integrate(lambda x: power * (np.log(np.abs(x)) - (x - centre) ** 2 / 2), -8, 8)
    assert_uniform(cdf(draws))


def test_the_grid_move_keeps_a_skewed_density_and_forgets_its_start():
    cdf, quantile = integrate(lambda x: 2 * x - np.exp(x), -20, 5)
    start = quantile(np.random.default_rng(0).random(COUNT))
    moved = jax.jit(lambda key, x: update_on_grid(key, x, lambda x: 2 * x - jnp.exp(x), 0.8))(
        jax.random.key(4), start
    )
    assert_uniform(cdf(moved))
    assert np.corrcoef(start, moved)[0, 1] < 0.3


def test_a_tridiagonal_draw_equals_the_dense_one():
    rng = np.random.default_rng(5)
    noise, shift = rng.standard_normal((2, 30, 2))
    diagonal, neighbour = 2 + rng.random((30, 2)), np.array([-0.9, 0.4])
    path = jax.jit(draw_tridiagonal)(noise, diagonal, neighbour, shift)
    for one in range(2):
        precision = np.diag(diagonal[:, one]) + neighbour[one] * (np.eye(30, k=1) + np.eye(30, k=-1))
        dense = np.linalg.solve(precision, shift[:, one]) + np.linalg.solve(
            np.linalg.cholesky(precision).T, noise[:, one]
        )
        np.testing.assert_allclose(path[:, one], dense, rtol=1e-10)


@pytest.mark.parametrize("size", [1, 5, 6])
def test_dense_solves_equal_numpys_on_both_sides_of_the_switch_to_lapack(size):
    rng = np.random.default_rng(6)
    half, vector = rng.standard_normal((2, 3, size, 9)), rng.standard_normal((2, 3, size))
    matrix = half @ half.mT
    solved = jax.jit(lambda matrix: solve_factored(cholesky(matrix), vector))(matrix)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, vector[..., None])[..., 0], rtol=1e-9)


@pytest.mark.parametrize("gap", [-40.0, -6.0, 0.3, 3.4])
def test_mixture_components_follow_bayes_rule_far_into_the_tails(gap):
    mean, precision = jax.jit(mixture.draw_component)(jax.random.key(7), jnp.full(COUNT, gap))
    chosen = np.asarray(mean)[:, None] == mixture.MEAN
    log_weight = np.log(mixture.WEIGHT) + stats.norm.logpdf(gap, mixture.MEAN, np.sqrt(mixture.VARIANCE))
    chance = np.exp(log_weight - np.logaddexp.reduce(log_weight))
    assert np.all(np.abs(chosen.sum(axis=0) - COUNT * chance) <= 5 * np.sqrt(COUNT * chance) + 2)
    np.testing.assert_allclose(1 / np.asarray(precision), chosen @ mixture.VARIANCE)
