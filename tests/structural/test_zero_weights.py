"""The closed form of the importance weights, against the definitions in Arias, Rubio-Ramírez and Waggoner (2018)."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import ortho_group

import jvar
from jvar.results.streams import Streams
from jvar.structural.measures import Measure
from jvar.structural.restrictions import parse
from jvar.structural.rotations import Responses, draw_rotations, log_zero_weight
from tests.structural.known import IMPACT, assert_same_moments, exact_fit, true_responses

SERIES = ["a", "b", "c", "d"]


def jacobian(function, point, step=1e-6):
    steps = step * np.eye(len(point))
    return np.column_stack([(function(point + d) - function(point - d)) / (2 * step) for d in steps])


def zero_rows(lag_coef, impact, cells, cumulated):
    responses, count = true_responses(lag_coef, impact, 4), len(impact)
    lasting = np.linalg.solve(np.eye(count) - sum(np.hsplit(lag_coef, lag_coef.shape[1] // count)), impact)
    rows = []
    for cell in (cell for cell in cells if not cell.sign):
        path = responses.cumsum(axis=0) if cell.series in cumulated else responses
        rows.append(
            (lasting if cell.horizon == "long run" else path[cell.horizon])[SERIES.index(cell.series)]
        )
    return np.reshape(rows, (-1, count))


def log_weight_by_definition(lag_coef, impact, shocks, cumulated):
    """Their Algorithm 3: |det A₀|^-(2n + m + 1) over the numerical volume element of θ → (B, Σ, w₁, …, wₙ)."""
    count, lagged = lag_coef.shape
    filler = np.random.default_rng(0).standard_normal((count, count))
    shocks = [*shocks, *[[]] * (count - len(shocks))]

    def reduced(theta):
        impact = np.linalg.inv(theta[: count**2].reshape(count, count))
        return impact @ theta[count**2 :].reshape(count, lagged), impact

    def zeros(theta):
        return np.concatenate(
            [zero_rows(*reduced(theta), cells, cumulated)[:, j] for j, cells in enumerate(shocks)]
        )

    def spheres(theta):
        coef, impact = reduced(theta)
        lower = np.linalg.cholesky(impact @ impact.T)
        rotation, parts = np.linalg.solve(lower, impact), [coef.ravel(), (impact @ impact.T).ravel()]
        for j, cells in enumerate(shocks):
            taken = np.vstack([rotation[:, :j].T, zero_rows(coef, lower, cells, cumulated)])
            basis, upper = np.linalg.qr(np.vstack([taken, filler[len(taken) :]]).T)
            parts.append((basis * np.sign(np.diag(upper)))[:, len(taken) :].T @ rotation[:, j])
        return np.concatenate(parts)

    a0 = np.linalg.inv(impact)
    theta = np.concatenate([a0.ravel(), (a0 @ lag_coef).ravel()])
    np.testing.assert_allclose(zeros(theta), 0, atol=1e-10)
    tangent = jacobian(spheres, theta) @ null_space(jacobian(zeros, theta))
    return (
        -(2 * count + lagged + 1) * np.linalg.slogdet(a0)[1] - np.linalg.slogdet(tangent.T @ tangent)[1] / 2
    )


@pytest.mark.parametrize(
    ("zeros", "cumulated"),
    [
        ([{"a": 0}], []),
        ([{"a": 0, "b": 0}, {"c": 0}], []),
        ([{"a": {(0, 3): 0}}, {"b": {1: 0}, "a": {"long run": 0}}, {"c": {2: 0}}], []),
        ([{"a": {3: 0}, "b": {"long run": 0}}, {"a": {1: 0}}], ["a"]),
    ],
)
def test_weights_are_proportional_to_those_from_the_numerical_volume_element(zeros, cumulated):
    rng, size = np.random.default_rng(0), 5
    shocks = list(parse({f"s{j}": stated | {"d": "+"} for j, stated in enumerate(zeros)}, [0]).values())
    lag_coef = rng.normal(0, 0.2, (size, 4, 8))
    lower = np.tril(rng.normal(0, 0.5, (size, 4, 4)), -1) + np.eye(4) * rng.uniform(0.5, 2, (size, 1, 4))
    cells = [cell for cells in shocks for cell in cells]
    measures = {name: Measure(sums=int(name in cumulated)) for name in SERIES}
    responses, guides = (
        Responses(lag_coef, lower, np.ones(4), SERIES, cells, measures),
        [lower[:, :0]] * len(shocks),
    )
    columns = draw_rotations(Streams.seeded(0, np.arange(size)), responses, shocks, 100, guides).columns
    expected = [
        log_weight_by_definition(coef, root @ np.hstack([known, null_space(known.T)]), shocks, cumulated)
        for coef, root, known in zip(lag_coef, lower, columns, strict=True)
    ]
    assert np.ptp(expected) > 0.3
    assert np.ptp(log_zero_weight(responses, shocks, columns) - expected) < 1e-5


def test_resampled_draws_are_uniform_rotations_that_fall_near_the_surface_of_zeros():
    """A thin shell of even thickness around the surface, in the structural parameters, has the target's law."""
    fit = exact_fit(draws=3000)
    scheme = jvar.Signs({"s": {"a": 0, "b": "+"}, "t": {"b": 0, "c": "+"}})
    result = jvar.irf(fit, 0, identify=scheme)
    unit = fit.data.std().to_numpy()[:, None]
    lower, kept, weight = np.linalg.cholesky(IMPACT @ IMPACT.T) / unit, [], []
    for seed in range(4):
        impact = lower @ ortho_group.rvs(3, 500_000, random_state=seed)
        impact = impact[np.hypot(impact[:, 0, 0], impact[:, 1, 1]) < 0.03]
        moved = np.linalg.inv(np.linalg.inv(impact)[:, None] + 1e-7 * np.eye(9).reshape(9, 3, 3))
        gradient = (moved - impact[:, None])[:, :, [0, 1], [0, 1]] / 1e-7
        # The shell |β| < ε is thinner than an even one by this factor.
        weight.append(np.sqrt(np.linalg.det(gradient.mT @ gradient)))
        kept.append((impact * unit)[..., :2] * np.sign(impact[:, [1, 2], [0, 1]])[:, None])
    free = ([1, 2, 0, 2], [0, 0, 1, 1])
    sample = result.to_numpy()[0, :, 0][:, *free]
    assert_same_moments(sample, result.ess / 2, np.concatenate(kept)[:, *free], np.concatenate(weight))


def test_the_order_in_which_shocks_are_stated_does_not_matter():
    fit, stated = exact_fit(draws=3000), {"s": {"a": 0, "b": "+"}, "t": {"b": {1: 0}, "c": "+"}}
    one, other = (
        jvar.irf(fit, 0, identify=jvar.Signs(dict(items)))
        for items in (stated.items(), reversed(stated.items()))
    )
    assert_same_moments(
        one.to_numpy()[0], min(one.ess, other.ess) / 3, other.sel(shock=["s", "t"]).to_numpy()[0]
    )
