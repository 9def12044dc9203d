"""The predictive density, which is Gaussian given a draw and a path of future variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import logsumexp

from jvar.data.dates import align_dates, future_dates, label
from jvar.data.panel import as_frame, future_exog
from jvar.forecasting.recursion import moving_average_rows, propagate
from jvar.results.batches import Batch, DrawChoice, SeriesChoice, batches, select_draws, select_series
from jvar.results.fit import Fit
from jvar.results.in_sample import log_normal_density
from jvar.settings import require_count, require_seed

_FARTHEST = 1000


def predictive_mean(
    batch: Batch, exog: Float[np.ndarray, "horizon exog"]
) -> Float[np.ndarray, "draw horizon series"]:
    """Each draw's mean path."""
    return propagate(batch.lag_coef, batch.data, batch.deterministic(exog))


def predictive_covariances(
    batch: Batch, rng: np.random.Generator, horizon: int, columns: Int[np.ndarray, " chosen"], paths: int
) -> Iterator[Float[np.ndarray, "draw horizon chosen chosen"]]:
    """For each of `paths` paths of variances, the covariance Σₛ Ψₛ Σ_(T+h-s) Ψₛᵀ of the chosen series at each step."""
    responses = moving_average_rows(batch.lag_coef, columns, horizon) @ batch.impact[:, None]
    for _ in range(paths):
        variance = np.exp(batch.future_log_variance(rng, horizon))
        covariance = np.zeros((batch.size, horizon, len(columns), len(columns)))
        for age in range(horizon):
            response = responses[:, age, None]
            covariance[:, age:] += (response * variance[:, : horizon - age, None]) @ response.swapaxes(-1, -2)
        yield covariance


def log_score(
    fit: Fit,
    actual: Any,
    *,
    series: SeriesChoice = None,
    exog: Any = None,
    seed: int = 0,
    draws: DrawChoice = None,
    paths: int | None = None,
) -> pd.Series:
    """The log predictive density of each row of `actual`, given the fitted data alone.

    So the row h dates after the sample has the h-step score. `actual` is in the units of `fit.data`, and
    is matched by name and date; an array holds the next rows. The density is joint over `series`, by
    default all, leaving out any cells that are NaN. It is the mean over the draws and over `paths` paths of
    future variances for each: by default 32, or 8 for more than twenty series.
    """
    fit = select_draws(fit, draws)
    require_seed(seed)
    names, columns = select_series(fit, series)
    paths = (32 if len(names) <= 20 else 8) if paths is None else paths
    require_count("paths", paths)
    actual, steps = _match_actual(fit, actual, names)
    values, horizon = actual.to_numpy(), int(steps.max()) + 1
    future = future_exog(fit._panel, exog, future_dates(fit._panel.data.index, horizon))
    total = np.full(len(values), -np.inf)
    for batch in batches(fit, work_bytes=32 * horizon * len(names) * fit._panel.data.shape[1]):
        errors = values - predictive_mean(batch, future)[:, steps][..., columns]
        for covariance in predictive_covariances(batch, batch.generator(seed), horizon, columns, paths):
            for row, (step, seen) in enumerate(zip(steps, ~np.isnan(values), strict=True)):
                density = log_normal_density(errors[:, row, seen], covariance[:, step, seen][:, :, seen])
                total[row] = np.logaddexp(total[row], logsumexp(density))
    total -= np.log(paths * fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"])
    return pd.Series(
        np.where(np.isnan(values).all(axis=1), np.nan, total), index=actual.index, name="log_score"
    )


def _match_actual(fit: Fit, actual: Any, names: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The chosen columns of `actual` by date, and how many dates lie between the sample and each row."""
    data = fit._panel.data
    if isinstance(actual, pd.Series) and set(names) <= set(actual.index):
        actual = actual.to_frame().T
    if isinstance(actual, pd.DataFrame | pd.Series):
        frame = align_dates(as_frame(actual, what="actual"), data.index)
    else:
        frame = as_frame(np.atleast_2d(actual), what="actual")
        if frame.shape[1] not in (data.shape[1], len(names)):
            raise ValueError(
                f"actual has {frame.shape[1]} columns, and the fit {data.shape[1]}; give one for each series."
            )
        frame.columns = data.columns if frame.shape[1] == data.shape[1] else names
        frame.index = future_dates(data.index, len(frame))
    if absent := [name for name in names if name not in frame.columns]:
        raise ValueError(
            f"actual lacks {', '.join(absent[:8])}; add them, or name the series to score with series=."
        )
    steps = future_dates(data.index, _FARTHEST).get_indexer(frame.index)
    if (steps < 0).any():
        raise ValueError(
            f"actual has the date {label(frame.index[np.argmin(steps)])}, which is not one of the {_FARTHEST} that "
            f"follow the sample's end, {label(data.index[-1])}; give only rows after the fitted data."
        )
    return frame.loc[:, names], steps
