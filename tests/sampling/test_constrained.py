"""Latent values under constraints, against dense algebra that shares no code with them."""

import jax
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.constraints import constraint_matrix
from jvar.data.panel import make_panel
from jvar.data.transforms import forward
from jvar.error_models.base import Whitening
from jvar.model import bind
from jvar.sampling import imputation
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.directions import LEAD, WIDTH
from jvar.sampling.holes import update_holes
from jvar.sampling.latent_paths import update_paths
from jvar.sampling.problem import OBSERVATION
from jvar.sampling.units import lag_matrix
from tests.mixed import monthly_levels, publish
from tests.regression.test_solvers import assert_standard_normal

COUNT, LAGS = 10_000, 2
MODEL = jvar.VAR(LAGS, prior=jvar.Normal(), errors=jvar.Wishart(), standardize=False)


def context_of(panel, padding=0):
    with sampling_context():
        return bind(MODEL, panel, Options(pad_to=len(panel.data) + padding)).problem.contexts[OBSERVATION]


def slow_panel(transform, how, frequency="Q", rows=38, late=0):
    levels = monthly_levels(rows)
    slow = publish(levels["gdp"], frequency, how, transform.startswith("log"))
    slow.iloc[[*range(late), 5]] = np.nan
    transforms = {"gdp": transform, "jobs": "logdiff2"}
    return make_panel(
        [levels[["jobs", "sales"]], slow], lags=LAGS, transforms=transforms, aggregate={"gdp": how}
    )


@pytest.mark.parametrize("late", [0, 2])
@pytest.mark.parametrize("frequency", ["Q", "Y"])
@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("transform", ["log", "diff", "logdiff2"])
def test_the_directions_are_a_basis_of_what_the_constraints_leave_free(transform, how, frequency, late):
    panel = slow_panel(
        transform, how, frequency, rows=38 * (1 if frequency == "Q" else 5) + 9 * late, late=late
    )
    (matrix, value), (_, gaps, _, paths) = constraint_matrix(panel), context_of(panel)
    dates = len(panel.data)
    basis = np.zeros((dates + LEAD + WIDTH, dates + LEAD))
    for place, direction in enumerate(paths.directions[0]):
        basis[place : place + WIDTH, place] = direction
    cells = basis[LEAD + gaps.row][:, basis.any(axis=0)]
    assert np.count_nonzero(cells) == np.count_nonzero(basis)
    assert np.linalg.matrix_rank(cells) == cells.shape[1] == len(gaps.row) - len(value)
    np.testing.assert_allclose(matrix @ cells, 0, atol=1e-10)
    np.testing.assert_allclose(matrix @ gaps.start, value, atol=1e-9)


def dense_posterior(data, gaps, known, value, lag_coef, whitening):
    """The mean and a root of all cells: built forward from the first rows, and conditioned on `known` y = `value`."""
    (dates, count), (offset, rotation, weight) = data.shape, whitening
    mean, root = np.zeros((dates, count)), np.zeros((dates, count, dates * count))
    for t in range(dates):
        own = slice(t * count, (t + 1) * count)
        if t < LAGS:
            mean[t], root[t][:, own] = gaps.mean, np.diag(2 * gaps.sd)
        else:
            mean[t] = lag_coef @ mean[t - LAGS : t][::-1].ravel() + offset[t - LAGS]
            root[t] = lag_coef @ root[t - LAGS : t][::-1].reshape(count * LAGS, -1)
            root[t][:, own] = np.linalg.inv(rotation) / np.sqrt(weight[t - LAGS])
    mean, root = mean.ravel(), root.reshape(mean.size, -1)
    centre = mean + root @ np.linalg.lstsq(known @ root, value - known @ mean)[0]
    return centre, root @ np.linalg.svd(known @ root)[2][len(known) :].T


def assert_exact(update, part, panel, hidden_known, hidden_value, padding, stationary=False):
    rng, data = np.random.default_rng(0), panel.data.to_numpy()
    context, seen = context_of(panel, padding), ~np.isnan(data).ravel()
    shape = len(data) - LAGS, data.shape[1]
    lag_coef = rng.normal(0, 0.25, (shape[1], shape[1] * LAGS))
    given = (
        rng.standard_normal(shape),
        np.eye(shape[1]) + rng.normal(0, 0.3, (3, 3)),
        np.exp(rng.normal(size=shape)),
    )
    known, value = (
        np.vstack([np.eye(data.size)[seen], hidden_known]),
        np.append(data.ravel()[seen], hidden_value),
    )
    centre, root = dense_posterior(data, context.gaps, known, value, lag_coef, given)
    start = (centre if stationary else 10 * root.sum(axis=1) + centre) + rng.normal(
        size=(COUNT, root.shape[1])
    ) @ root.T
    more = (0, padding), (0, 0)
    whitening = Whitening(np.pad(given[0], more), given[1], np.pad(given[2], more))

    def move(key, series):
        series = jax.numpy.pad(series.reshape(data.shape), more)
        residual = series[LAGS:] - lag_matrix(series, LAGS) @ lag_coef.T
        moved = update(key, series, getattr(context, part), context.gaps, lag_coef, residual, whitening)
        return moved[: len(data)].ravel()

    with sampling_context():
        moved = np.asarray(jax.jit(jax.vmap(move))(jax.random.split(jax.random.key(0), COUNT), start))
    assert np.all((moved != start)[:, ~seen])
    np.testing.assert_allclose(moved @ known.T, np.tile(value, (COUNT, 1)), atol=1e-8)
    assert_standard_normal(np.linalg.lstsq(root, (moved - centre).T)[0].T)


@pytest.mark.parametrize("padding", [0, 3])
def test_latent_months_match_dense_gaussian_conditioning(padding):
    levels = monthly_levels(38)
    quarters = publish(levels["gdp"], "Q", "mean")
    panel = make_panel(
        [levels[["jobs", "sales"]], quarters], lags=LAGS, transforms="diff", aggregate={"gdp": "mean"}
    )
    known = np.zeros((len(quarters) - 1, *panel.data.shape))
    for quarter, weights in enumerate(known):
        weights[3 * quarter : 3 * quarter + 5, 2] = np.array([1, 2, 3, 2, 1]) / 3
    assert_exact(update_paths, "paths", panel, known.reshape(len(known), -1), np.diff(quarters), padding)


@pytest.mark.parametrize(("padding", "blocks"), [(0, False), (3, False), (3, True)])
def test_holes_match_dense_gaussian_conditioning(padding, blocks, monkeypatch):
    if blocks:
        monkeypatch.setattr(imputation, "_ONE_BLOCK", 3)
        monkeypatch.setattr(imputation, "_BLOCK", 3)
    whole = monthly_levels(24)
    levels = whole.copy()
    levels.iloc[[1, 2, 9, 11], 0] = levels.iloc[[2, 9, 10, 22], 1] = np.nan
    panel = make_panel(levels, lags=LAGS, transforms={"jobs": "diff2", "sales": "diff"})
    true = np.column_stack([forward(whole[name], panel.transforms[name]) for name in whole])[2:]
    # What is free is what a change in a missing level does to the differences.
    free = []
    for row, column in np.argwhere(levels.isna()):
        bumped = pd.DataFrame(0.0, whole.index, whole.columns)
        bumped.iloc[row, column] = 1
        free.append(
            np.column_stack([forward(bumped[name], panel.transforms[name]) for name in whole])[2:].ravel()
        )
    known = np.linalg.svd(np.vstack([free, np.eye(true.size)[panel.data.notna().to_numpy().ravel()]]))[2]
    known = known[len(free) + panel.data.count().sum() :]
    assert_exact(update_holes, "holes", panel, known, known @ true.ravel(), padding, stationary=blocks)
