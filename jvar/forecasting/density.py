"""The predictive density, which is Gaussian given a draw and a path of future variances."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from jvar.data.dates import align_dates, future_dates, label, listing
from jvar.data.frames import as_frame
from jvar.data.panel import future_exog
from jvar.forecasting.recursion import moving_average_rows, propagate
from jvar.results.batches import Batch, DrawChoice, SeriesChoice, batches, select_draws, select_series
from jvar.results.fit import Fit
from jvar.results.in_sample import log_normal_density
from jvar.settings import require_count, require_seed

_FARTHEST = 1000
_FEW = 10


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
    future variances for each: by default 32, or 8 for more than twenty series. It warns where a few
    draws dominate the mean.
    """
    from scipy.special import logsumexp

    fit = select_draws(fit, draws)
    require_seed(seed)
    names, columns = select_series(fit, series)
    paths = (32 if len(names) <= 20 else 8) if paths is None else paths
    require_count("paths", paths)
    actual, steps = _match_actual(fit, actual, names)
    values, horizon = actual.to_numpy(), int(steps.max()) + 1
    future = future_exog(fit._panel, exog, future_dates(fit._panel.data.index, horizon))
    # The logarithms of the sums of the draws' densities, and of their squares.
    sums = np.full((2, len(values)), -np.inf)
    for batch in batches(fit, work_bytes=40 * horizon * len(names) * fit._panel.data.shape[1]):
        errors = values - predictive_mean(batch, future)[:, steps][..., columns]
        # A draw's paths count as one term: they share its mean, and with constant variances are all the same.
        density = np.full(errors.shape[:2], -np.inf)
        for covariance in predictive_covariances(batch, batch.generator(seed), horizon, columns, paths):
            density = np.logaddexp(density, _log_densities(actual, errors, covariance[:, steps]))
        sums = np.logaddexp(sums, np.asarray(logsumexp(np.stack([density, 2 * density]), axis=1)))
    count = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    _report_dominance(actual.index, np.exp(2 * sums[0] - sums[1]), count)
    scores = np.where(np.isnan(values).all(axis=1), np.nan, sums[0] - np.log(count * paths))
    return pd.Series(scores, index=actual.index, name="log_score")


def _log_densities(
    actual: pd.DataFrame, errors: np.ndarray, covariance: np.ndarray
) -> Float[np.ndarray, "draw row"]:
    """The log density of the cells that each row has."""
    density = np.empty(errors.shape[:2])
    for row, seen in enumerate(actual.notna().to_numpy()):
        try:
            density[:, row] = log_normal_density(errors[:, row, seen], covariance[:, row, seen][:, :, seen])
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The forecast's covariance at {label(actual.index[row])} is singular in some draws, because "
                "they explode or some series move as one; use jvar.drop_explosive, or fewer series=."
            ) from None
    return density


def _report_dominance(dates: pd.Index, effective: np.ndarray, count: int) -> None:
    """Warn where a mean rests on a few of its terms: its logarithm is then noisy, and too low on average."""
    if len(rows := np.flatnonzero(effective < min(_FEW, count / _FEW))):
        warnings.warn(
            f"The scores of {listing([label(dates[row]) for row in rows], 4)} rest on fewer than {_FEW} of "
            f"{count:,} draws, so they are noisy and probably too low; use more draws or paths=, or "
            "score fewer series=.",
            stacklevel=3,
        )


def _match_actual(fit: Fit, actual: Any, names: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The chosen columns of `actual` by date, and how many dates lie between the sample and each row."""
    data = fit._panel.data
    if isinstance(actual, pd.Series) and set(names) <= set(map(str, actual.index)):
        actual = actual.to_frame(future_dates(data.index, 1)[0] if actual.name is None else actual.name).T
    if isinstance(actual, pd.DataFrame | pd.Series | Mapping | xr.DataArray):
        frame = align_dates(as_frame(actual, what="actual"), data.index)
    else:
        frame = _next_rows(data, actual, names)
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


def _next_rows(data: pd.DataFrame, actual: Any, names: list[str]) -> pd.DataFrame:
    """An array as the rows that follow the data, with a column for every series or for every chosen one."""
    frame, known = as_frame(np.ma.atleast_2d(actual), what="actual"), list(data.columns)
    if frame.shape[1] not in (len(known), len(names)):
        raise ValueError(
            f"actual has {frame.shape[1]} columns, and the fit {len(known)}; give one for each series."
        )
    if len(names) == len(known) and names != known:
        raise ValueError(
            "The columns of actual could be in the order of the fit or of series=; give a DataFrame."
        )
    frame.columns = known if frame.shape[1] == len(known) else names
    return frame.set_axis(future_dates(data.index, len(frame)), axis=0)
