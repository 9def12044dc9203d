"""Drawing a series at all its dates at once, given what is published of it and given the other series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jvar.distributions import random
from jvar.distributions.banded import BandedRoot, factor_banded
from jvar.error_models.base import Whitening
from jvar.sampling.directions import LEAD, WIDTH
from jvar.sampling.imputation import PRESAMPLE_SD, Gaps, shock_effects


class Paths(NamedTuple):
    """The series of a lower frequency, and the directions in which each can move."""

    column: Int[np.ndarray, " path"]
    directions: Float[np.ndarray, "path date+LEAD WIDTH"]


def update_paths(
    key: PRNGKeyArray,
    series: Float[Array, "date series"],
    paths: Paths,
    gaps: Gaps,
    lag_coef: Float[Array, "*time series lagged"],
    residual: Float[Array, "time series"],
    whitening: Whitening,
) -> Float[Array, "date series"]:
    """Redraw each path in turn from its exact conditional distribution. `residual` is that of `series`.

    Raising a series at t moves the independent shocks of dates t to t + p, so its path has a banded precision K
    (Chan, Poon and Zhu 2023). With the directions N, the step is Nw for a Gaussian w of precision NᵀKN.
    """
    effects, shocks = shock_effects(lag_coef, residual, whitening)
    lags = effects.shape[-3] - 1
    first_rows = np.arange(len(series)) < lags

    def draw_path(shocks: Array, path: PyTree) -> tuple[Array, Array]:
        column, directions, noise = path
        effect, values = effects[..., column, :], series[:, column]
        prior = first_rows * (PRESAMPLE_SD * jnp.take(gaps.sd, column)) ** -2
        root = _root(directions, _precision(effect, whitening.weight).at[:, 0].add(prior))
        score = prior * (jnp.take(gaps.mean, column) - values) - _by_source(
            _each_date(whitening.weight * shocks, effect.mT)
        )
        step = _spread(directions, root.colour(root.whiten(_gather(directions, score)) + noise))
        return shocks + _each_date(_lagged(step, lags), effect), values + step

    noise = random.normal(key, paths.directions.shape[:2])
    return series.at[:, paths.column].set(jax.lax.scan(draw_path, shocks, (*paths, noise))[1].T)


def _each_date(rows: Float[Array, "time inner"], matrix: Float[Array, "*time inner outer"]) -> Array:
    """Each date's row times the matrix, or times that date's."""
    return rows @ matrix if matrix.ndim == 2 else jnp.einsum("ti,tio->to", rows, matrix)


def _lagged(values: Float[Array, " date"], lags: int) -> Float[Array, "time lag"]:
    """The values at lags 0 to p of each fitted row."""
    return jnp.stack([values[lags - lag : len(values) - lag] for lag in range(lags + 1)], axis=1)


def _by_source(terms: Float[Array, "time lag *rest"]) -> Float[Array, "date *rest"]:
    """For each date, the sum of the terms in which it is the lag."""
    lags, rest = terms.shape[1] - 1, [(0, 0)] * (terms.ndim - 2)
    return sum((jnp.pad(terms[:, lag], [(lags - lag, lag), *rest]) for lag in range(lags + 1)), jnp.zeros(()))


def _precision(
    effect: Float[Array, "*time lag series"], weight: Float[Array, "time series"]
) -> Float[Array, "date offset"]:
    """K[t, t + k], for k from 0 to p."""
    *time, size, _ = effect.shape
    margins = [[(0, 0)] * len(time) + [(gap, 0), (0, 0)] for gap in range(size)]
    later = jnp.stack([jnp.pad(effect, margin)[..., :size, :] for margin in margins], axis=-2)
    products = (effect[..., None, :] * later).reshape(*time, size**2, -1)
    return _by_source(_each_date(weight, products.mT).reshape(-1, size, size))


def _root(directions: Float[Array, "direction WIDTH"], precision: Float[Array, "date offset"]) -> BandedRoot:
    """The factor of NᵀKN. A place without a direction gets a one on the diagonal."""
    count, size = len(directions), precision.shape[1]
    width = size + WIDTH - 1
    band = jnp.pad(precision, ((LEAD + WIDTH, WIDTH), (0, 2 * WIDTH)))
    # K[t, t + k] for k from 1 − WIDTH on, and then (NᵀK)[i, i + k] from 0 on.
    earlier = [band[WIDTH - gap : count + 2 * WIDTH - gap, gap, None] for gap in range(WIDTH - 1, 0, -1)]
    both = jnp.hstack([*earlier, band[WIDTH:]])
    terms = [
        directions[:, at, None] * both[at : at + count, WIDTH - 1 - at :][:, : width + WIDTH - 1]
        for at in range(WIDTH)
    ]
    half = sum(terms[1:], terms[0])
    later = jnp.pad(directions, ((0, width), (0, 0)))[np.add.outer(np.arange(count), np.arange(width))]
    whole = sum((half[:, at : at + width] * later[..., at] for at in range(WIDTH)), jnp.zeros(()))
    return factor_banded(whole.at[:, 0].add(~directions.any(axis=1)))


def _gather(directions: Float[Array, "direction WIDTH"], values: Float[Array, " date"]) -> Array:
    """Nᵀ values."""
    values = jnp.pad(values, (LEAD, WIDTH))
    return sum((directions[:, at] * values[at : at + len(directions)] for at in range(WIDTH)), jnp.zeros(()))


def _spread(directions: Float[Array, "direction WIDTH"], sizes: Float[Array, " direction"]) -> Array:
    """N sizes."""
    parts = (jnp.pad(directions[:, at] * sizes, (at, 0))[LEAD : len(sizes)] for at in range(WIDTH))
    return sum(parts, jnp.zeros(()))
