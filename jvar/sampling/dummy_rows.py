"""Dummy observations: rows of the regression that state a belief about the long run.

They are made from ȳ, the mean of the first p rows. Each is given at a looseness of 1; whoever uses a row divides it
by its looseness, and says what variance its error has.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jvar.data.dates import listing, span
from jvar.sampling.binding import Inputs


class DummyRows(NamedTuple):
    """Rows in the sampler's units, for which `response` = `regressors` @ (B - B⁰)ᵀ + an error.

    So `response` is y⁺ less what the prior mean B⁰ of the coefficients explains, as in `Problem.response`.
    """

    regressors: Float[np.ndarray, "dummy regressor"]
    response: Float[np.ndarray, "dummy series"]


def sum_of_coefficients_rows(inputs: Inputs) -> DummyRows:
    """A row for each series, which says that it has a unit root of its own (Doan, Litterman and Sims 1984)."""
    return long_run_rows(inputs, np.eye(len(inputs.series_names)))


def long_run_rows(inputs: Inputs, weights: Float[np.ndarray, "combination series"]) -> DummyRows:
    """A row for each combination Hᵢy, which says that its level predicts no change (Giannone, Lenza and Primiceri 2019).

    Row i is y⁺ = Hᵢȳ times column i of H⁻¹, at every lag, with no constant. `weights` is H, for the series in the
    data's units; without its columns of zeros it must be square and invertible.
    """
    named = np.asarray(weights.any(axis=0))
    levels = np.zeros(weights.shape)
    square = weights[:, named]
    levels[:, named] = (square @ _first_mean(inputs, named))[:, None] * np.linalg.inv(square).T
    # These rows have no constant, so centring the data must not move them.
    return _rows(inputs, levels / inputs.units.scale, np.zeros((len(levels), len(inputs.deterministic_sd))))


def single_unit_root_row(inputs: Inputs) -> DummyRows:
    """One row, which says that series which all stay at ȳ go on doing so (Sims 1993).

    Exogenous series have their mean over the first p fitted rows.
    """
    level = (_first_mean(inputs, slice(None)) - inputs.units.centre) / inputs.units.scale
    return _rows(inputs, level[None], inputs.standardised[1][: inputs.lags].mean(axis=0)[None])


def _rows(inputs: Inputs, levels: np.ndarray, deterministic: np.ndarray) -> DummyRows:
    return DummyRows(
        np.hstack([np.tile(levels, inputs.lags), deterministic]), levels - inputs.own_mean * levels
    )


def _first_mean(inputs: Inputs, columns: np.ndarray | slice) -> np.ndarray:
    """ȳ in the data's units, from the values that are there."""
    first = inputs.with_stand_ins[: inputs.lags, columns]
    if absent := np.array(inputs.series_names)[columns][np.isnan(first).all(axis=0)].tolist():
        raise ValueError(
            f"Dummy observations are made from the first rows, {span(inputs.panel.data.index[: inputs.lags])}, where "
            f"these series have no value: {listing(absent)}. Start the data later, or leave the dummies out."
        )
    return np.nanmean(first, axis=0)
