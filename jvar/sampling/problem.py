"""The arrays that a sweep takes as arguments, made from a model and data in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PyTree

from jvar.error_models.base import Sample
from jvar.model import VAR
from jvar.priors.base import Layout, Prior
from jvar.regression.autoregression import fit_autoregression
from jvar.sampling.imputation import Gaps, find_gaps
from jvar.sampling.units import Units, lag_matrix, measure_units

EXOGENOUS_SD = 10.0


class Problem(NamedTuple):
    """Data and data-dependent priors, in the sampler's units. One compilation serves all of one shape.

    `series` includes the first p rows, which are only lags. `rows` is 1 where a row is fitted, and 0 on
    the padding after them. Missing and padded cells hold zero.
    """

    series: Float[np.ndarray, "date series"]
    regressors: Float[np.ndarray, "time regressor"]
    rows: Float[np.ndarray, " time"]
    gaps: Gaps | None
    own_mean: Float[np.ndarray, " series"]
    own_start: Float[np.ndarray, " series"]
    deterministic_variance: Float[np.ndarray, "series deterministic"]
    prior: PyTree
    errors: PyTree
    units: Units


class Setup(NamedTuple):
    """A problem, and the views of the data from which its prior and error model were prepared."""

    problem: Problem
    layout: Layout
    sample: Sample


def set_up(
    model: VAR,
    values: Float[np.ndarray, "date series"],
    exog: Float[np.ndarray, "time exog"],
    own_mean: Float[np.ndarray, " series"],
    periods_per_year: float,
    pad_to: int = 0,
) -> Setup:
    """Standardise the data and prepare the priors. `pad_to` adds unused rows, up to that many dates."""
    assert isinstance(model.prior, Prior)
    units = measure_units(values, exog, model.standardize, bool(model.intercept))
    series, deterministic = units.standardise(values, exog)
    count = series.shape[1]
    regressors = np.hstack([lag_matrix(series, model.lags), deterministic])
    layout = Layout(
        mask=np.ones((count, count * model.lags), bool),
        lag=np.repeat(np.arange(1, model.lags + 1), count),
        source=np.tile(np.arange(count), model.lags),
        series=series,
        regressors=regressors,
    )
    sample = Sample(series, model.standardize, periods_per_year)
    sd = np.array([EXOGENOUS_SD] * exog.shape[1] + [float(model.intercept)] * bool(model.intercept))

    def pad(array: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [np.nan_to_num(array), np.zeros((max(pad_to - len(series), 0), *array.shape[1:]))]
        )

    problem = Problem(
        series=pad(series),
        regressors=pad(regressors),
        rows=pad(np.ones(len(regressors))),
        gaps=find_gaps(series),
        own_mean=own_mean,
        own_start=np.array([fit_autoregression(column, 1)[0][0] for column in series.T]).clip(-1, 1),
        deterministic_variance=np.outer(model.prior.intercept_scale(layout), sd) ** 2,
        prior=model.prior.prepare(layout),
        errors=model.errors.prepare(sample),
        units=units,
    )
    return Setup(problem, layout, sample)
