"""The data, the dummy observations and the prior, as rows [x, y - B⁰x] of one least-squares problem."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jvar.conjugate.hyperpriors import Hyperpriors, Vector, make_hyperpriors
from jvar.conjugate.pandemic import first_row, log_scaling, scale_sources
from jvar.data.dates import label, listing
from jvar.error_models.common import CommonSV
from jvar.regression.autoregression import autoregression_variance
from jvar.sampling.binding import Inputs
from jvar.sampling.combinations import Combinations, weight_matrix
from jvar.sampling.dummy_rows import long_run_rows, single_unit_root_row, sum_of_coefficients_rows
from jvar.sampling.units import Units, lag_matrix

SHRINKAGE: tuple[str, ...] = "tightness", "sum_of_coefficients", "single_unit_root"
"""The first three hyperparameters of every `Vector`."""


class Stated(NamedTuple):
    """What `ConjugateMinnesota` states. `shrinkage` has those in use, each with its value, or None if it is learned."""

    shrinkage: dict[str, float | None]
    decay: float
    sample: bool
    scales: str
    pandemic: str | int | None
    long_run: Combinations | None


class Regression(NamedTuple):
    """Data and prior in the sampler's units.

    Attributes:
        data: The data's rows, padded with zeros. If they all have one variance, a triangular root of their cross
            products, so that no shape depends on their number.
        rows: The number of fitted rows.
        dummies: The dummy observations at a looseness of 1. Any that are unused are zero.
        dummy_rows: How many of them are used.
        looseness: The place of each one's looseness in the `Vector`.
        sd: The coefficients' prior standard deviations when λ and the error's variance are one.
        lagged: 1 for the regressors whose `sd` λ multiplies.
        scale, freedom: The diagonal scale and the degrees of freedom of the inverse-Wishart prior.
        age: Under pandemic scaling, how long after its first date each row is.
        log_variance: Under a common volatility, that of each row.
        gram: Where the rows are few, the prior covariances of the means of the dummies and the data: that from the
            lags when λ is one, and that from the other regressors.
    """

    data: Float[np.ndarray, "row column"]
    rows: Float[np.ndarray, ""]
    dummies: Float[np.ndarray, "dummy column"]
    dummy_rows: Float[np.ndarray, ""]
    looseness: Int[np.ndarray, " dummy"]
    sd: Float[np.ndarray, " regressor"]
    lagged: Float[np.ndarray, " regressor"]
    scale: Float[np.ndarray, " series"]
    freedom: Float[np.ndarray, ""]
    own_mean: Float[np.ndarray, " series"]
    units: Units
    hyperpriors: Hyperpriors
    age: Int[np.ndarray, " row"] | None = None
    log_variance: Float[Any, " row"] | None = None
    gram: Float[np.ndarray, "2 all all"] | None = None

    def prior_at(self, vector: Vector) -> tuple[Float[Array, " regressor"], Float[Array, " series"]]:
        """`sd` and `scale`, with the hyperparameters in them."""
        sd = jnp.exp(vector[0] * self.lagged) * self.sd
        if self.hyperpriors.sizes.common:
            return sd / jnp.sqrt(self.factor(vector)), self.factor(vector) * self.scale
        if not self.hyperpriors.sizes.scales:
            return sd, jnp.asarray(self.scale)
        ratio, others = jnp.exp(self.hyperpriors.log_scale_ratio(vector)), len(self.units.deterministic_scale)
        by_lag = jnp.tile(ratio**-0.5, (len(sd) - others) // len(ratio))
        return sd * jnp.append(by_lag, jnp.ones(others)), ratio * self.scale

    def factor(self, vector: Vector) -> Array:
        """`CommonSV`'s c. The whole prior is one of Σ/c: otherwise h would rise, only to tighten that of B."""
        return jnp.exp(self.hyperpriors.split(jnp.asarray(vector)).common[0])

    def row_log_variance(self, vector: Vector) -> Float[Array, " row"]:
        """The logarithm of what multiplies Σ on each of the `data`'s rows; zero on the padding."""
        if self.age is not None:
            return log_scaling(*self.hyperpriors.scaling(vector), jnp.asarray(self.age))
        if self.log_variance is None:
            return jnp.zeros(len(self.data))
        shifted = self.log_variance + self.hyperpriors.split(vector).common[1]
        return jnp.where(jnp.arange(len(self.data)) < self.rows, shifted, 0.0)

    def weights(self, vector: Vector) -> tuple[Float[Array, " dummy"], Float[Array, " row"]]:
        """What the `dummies` and the rows of the `data` are multiplied by, so that their errors are N(0, Σ)."""
        dummies = jnp.exp(-jnp.asarray(vector)[self.looseness])
        if self.hyperpriors.sizes.common:
            dummies *= jnp.sqrt(self.factor(vector))
        return dummies, jnp.exp(-self.row_log_variance(vector) / 2)


def set_up_regression(inputs: Inputs, stated: Stated, pad_to: int = 0) -> Regression:
    """Standardise complete data, and state the prior."""
    (sample, deterministic), lags = inputs.standardised, inputs.lags
    series, count = sample.series, sample.series.shape[1]
    first = first_row(stated.pandemic, inputs.panel.data.index, lags)
    scale, freedom = _inverse_wishart(inputs, stated.scales, first)
    variance = scale / (freedom - count - 1)
    lag_sd = np.outer(np.arange(1.0, lags + 1) ** stated.decay, variance).ravel() ** -0.5

    lagged = lag_matrix(series, lags)
    data = np.hstack([lagged, deterministic, series[lags:] - inputs.own_mean * lagged[:, :count]])
    factor = inputs.errors.volatility.mu if isinstance(inputs.errors, CommonSV) else None
    rows, weighted = len(data), factor is not None or stated.pandemic is not None
    length = max(pad_to - lags, rows) if weighted else data.shape[1]
    data = data if weighted else np.asarray(np.linalg.qr(data, mode="r"))

    age, sources = None, np.zeros(0, int)
    if stated.pandemic is not None:
        seen = 0 if first is None else len(series) - first
        age = np.pad(np.arange(seen - rows, seen), (0, length - rows), constant_values=-1)
        sources = scale_sources(seen)
    dummies, looseness, used = _dummies(inputs, stated)
    # The first release has the unused rows as zeros, and its random numbers give the same draws only with them.
    kept = used | (not weighted)
    learned = variance if stated.scales == "learn" else variance[:0]
    return Regression(
        data=np.pad(data, ((0, length - len(data)), (0, 0))),
        rows=np.asarray(float(rows)),
        dummies=(dummies * used[:, None])[kept],
        dummy_rows=np.asarray(float(used.sum())),
        looseness=looseness[kept],
        sd=np.append(lag_sd, inputs.deterministic_sd),
        lagged=np.repeat([1.0, 0.0], [len(lag_sd), len(inputs.deterministic_sd)]),
        scale=scale,
        freedom=freedom,
        own_mean=inputs.own_mean,
        units=inputs.units,
        hyperpriors=make_hyperpriors(len(stated.long_run or ()), learned, sources, factor),
        age=age,
        log_variance=None if factor is None else np.zeros(length),
    )


def with_gram(regression: Regression) -> Regression:
    """The regression with its `gram`, if that makes a factorisation cheaper than the columns' is. Scales must be fixed."""
    rows, lagged = np.vstack([regression.dummies, regression.data]), regression.lagged > 0
    if len(rows) > 2 * rows.shape[1]:
        return regression
    scaled = rows[:, : len(lagged)] * regression.sd
    return regression._replace(
        gram=np.stack([part @ part.T for part in (scaled[:, lagged], scaled[:, ~lagged])])
    )


def with_idle_lags(regression: Regression, lags: int) -> Regression:
    """The same posterior, with more lags whose regressors are zero. Lag lengths can then share a compilation."""
    places = [int(regression.lagged.sum())] * (lags * len(regression.scale))
    data, dummies, sd, lagged = (
        np.insert(one, places, 0.0, axis=-1) if places else one
        for one in (regression.data, regression.dummies, regression.sd, regression.lagged)
    )
    # A triangular root stays square. Rows that have a variance of their own are as many as before.
    data = np.pad(data, ((0, len(places) * (regression.age is None)), (0, 0)))
    return regression._replace(data=data, dummies=dummies, sd=sd, lagged=lagged)


def _inverse_wishart(inputs: Inputs, scales: str, pandemic: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the degrees of freedom of Σ's prior, from the rows before any pandemic."""
    sample = inputs.standardised[0]
    calm = sample.series[:pandemic]
    fitted = calm if scales == "ar4" else calm[inputs.lags :]
    if flat := np.array(inputs.series_names)[np.ptp(fitted, axis=0) == 0].tolist():
        end = label(inputs.panel.data.index[len(calm) - 1])
        raise ValueError(
            f"The prior takes its scales from the fitted rows up to {end}, on which these series are constant: "
            f"{listing(flat)}. Drop them, or choose another window."
        )
    context = inputs.errors.prepare(dataclasses.replace(sample, series=calm))
    if scales == "ar4":
        return context.scale, context.freedom
    # The authors divide the sum of squares by its degrees of freedom.
    pairs = len(fitted) - 1
    variance = autoregression_variance(fitted, 1) * pairs / max(pairs - 2, 1)
    return variance * (context.freedom - len(variance) - 1), context.freedom


def _dummies(inputs: Inputs, stated: Stated) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All dummy observations, the place of each one's looseness, and which of them are used."""
    count, groups = len(inputs.series_names), [sum_of_coefficients_rows(inputs), single_unit_root_row(inputs)]
    if stated.long_run:
        groups.append(long_run_rows(inputs, weight_matrix(stated.long_run, inputs.series_names)))
    places = np.concatenate([np.full(count, 1), 2 + np.arange(1 + len(stated.long_run or ()))])
    used = np.array([place >= len(SHRINKAGE) or SHRINKAGE[place] in stated.shrinkage for place in places])
    return np.vstack([np.hstack(group) for group in groups]), places, used
