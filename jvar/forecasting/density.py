"""The log score of what happened after a fit's data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import align_dates, future_dates, label, listing
from jvar.data.frames import as_frame
from jvar.data.panel import future_exog
from jvar.forecasting.predictive import LogMean, Outcomes, SingularForecast, component_bytes, components
from jvar.results.batches import DrawChoice, SeriesChoice, batches, draw_count, select_series
from jvar.results.convergence import judged_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import Table, forecast_dates, panel_of, series_names
from jvar.settings import require_count, require_seed, setting

_FARTHEST = 1000
_FEW = 10


def log_score(
    fit: Fit,
    actual: Table | Sequence[float] | Sequence[Sequence[float]],
    *,
    series: SeriesChoice = None,
    exog: Table | None = None,
    seed: int = 0,
    draws: DrawChoice = None,
    paths: int | None = None,
) -> pd.Series:
    """The log predictive density of each row of `actual`, given the fitted data alone.

    So the row h dates after the sample has the h-step score. It is log mean N(y; mₕ, Vₕ), where the mean is over
    the draws and their paths of future variances, mₕ is a draw's mean forecast, and Vₕ = Σₛ Ψₛ Σ_(T+h-s) Ψₛᵀ.
    It warns where a few draws dominate that mean.

    An outcome at or under a lower bound counts by its probability: that of a shadow at or under the bound, given the
    row's other outcomes. That cannot be compared with the density that a model without the bound gives it.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.
        actual: The outcomes, in the units of `fit.data`, matched by name and date; an array holds the next
            rows. Cells that are NaN are left out.
        series: The series over which the density is joint; by default all.
        exog: The exogenous series on the future dates, if the fit has any.
        seed: With a draw's chain and number, it decides that draw's future variances.
        draws: The number of draws to use from each chain, or their positions.
        paths: The number of paths of future variances for each draw: by default 32, or 8 for more than twenty
            series.

    Example:
        >>> data = jvar.simulate(3, 84).data
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data[:80], draws=100, burn=100, chains=2)
        >>> jvar.log_score(fit, data[80:]).shape
        (4,)
    """
    fit = judged_draws(fit, draws)
    require_seed(seed)
    names, columns = select_series(fit, series)
    paths = (32 if len(names) <= 20 else 8) if paths is None else paths
    require_count("paths", paths)
    actual, steps = _match_actual(fit, actual, names)
    outcomes = Outcomes(actual.to_numpy(), steps, columns, [label(date) for date in actual.index])
    future = future_exog(panel_of(fit), exog, forecast_dates(fit, int(steps.max()) + 1))
    mean = LogMean(steps.shape)
    try:
        for batch in batches(fit, component_bytes(len(series_names(fit)), len(future), len(names), paths)):
            mean.add(components(batch.view, batch.streams(seed), outcomes, future, paths).joint)
    except SingularForecast as error:
        raise ValueError(f"{error}; use jvar.drop_explosive, or fewer {setting('series')}.") from None
    _report_dominance(actual.index, mean.supporting_draws, draw_count(fit))
    scores = np.where(np.isnan(outcomes.actual).all(axis=1), np.nan, mean.value)
    return pd.Series(scores, index=actual.index, name="log_score")


def _report_dominance(dates: pd.Index, effective: np.ndarray, count: int) -> None:
    """Warn where a mean rests on a few of its terms: its logarithm is then noisy, and too low on average."""
    if len(rows := np.flatnonzero(effective < min(_FEW, count / _FEW))):
        warnings.warn(
            f"The scores of {listing([label(dates[row]) for row in rows], 4)} rest on fewer than {_FEW} of "
            f"{count:,} draws, so they are noisy and probably too low; "
            f"use more draws or {setting('paths')}, or "
            f"score fewer {setting('series')}.",
            stacklevel=3,
        )


def _match_actual(fit: Fit, actual: Any, names: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The chosen columns of `actual` by date, and how many dates lie between the sample and each row."""
    data = panel_of(fit).data
    if isinstance(actual, pd.Series) and set(names) <= set(map(str, actual.index)):
        actual = actual.to_frame(future_dates(data.index, 1)[0] if actual.name is None else actual.name).T
    if isinstance(actual, pd.DataFrame | pd.Series | Mapping | xr.DataArray):
        frame = align_dates(as_frame(actual, what="actual"), data.index)
    else:
        frame = _next_rows(data, actual, names)
    if absent := [name for name in names if name not in frame.columns]:
        raise ValueError(
            f"actual lacks {', '.join(absent[:8])}; add them, "
            f"or name the series to score with {setting('series')}."
        )
    steps = future_dates(data.index, _FARTHEST).get_indexer(frame.index)
    if (steps < 0).any():
        raise ValueError(
            f"actual has the date {label(frame.index[np.argmin(steps)])}, which is not one of the {_FARTHEST} that "
            f"follow the sample's end, {label(data.index[-1])}; give only rows after the fitted data."
        )
    for name in (name for name in names if name in (fit.aggregate or ())):
        if frame.loc[:, name].count() and not data.loc[:, name].count():
            raise ValueError(
                f"A published value of {name} speaks of several rows, and log_score scores single rows. Leave it "
                f"out with {setting('series')}, or score its periods with jvar.backtest."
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
            f"The columns of actual could be in the order of the fit or of {setting('series')}; "
            "give a DataFrame."
        )
    frame.columns = known if frame.shape[1] == len(known) else names
    return frame.set_axis(future_dates(data.index, len(frame)), axis=0)
