"""Check what a user passes to `fit`, and put it into the form that the sampler relies on."""

import numbers
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.aggregation import (
    Aggregates,
    at_own_frequency,
    checked_aggregates,
    covered_rows,
    is_frame_list,
    join_frames,
)
from jvar.data.dates import label, listing, regular_index, span
from jvar.data.frames import TableLike, as_frame, dated_frame
from jvar.data.frequencies import frequency_advice, slower_series
from jvar.data.screening import constant, duplicated
from jvar.data.transforms import Transforms, checked_transforms, lost_rows, transform_frame
from jvar.settings import SettingError, setting

# Products of two variances are fourth powers of the data, and must stay within double precision.
_LARGEST = 1e75
_FEWEST_PERIODS = 6


@dataclass(frozen=True, eq=False)
class Panel:
    """Checked data.

    `data` is in model units, with NaN where a value is missing. `levels` and `transforms` are None unless
    transformations were given; then `levels` ends with `data` and starts earlier, by the rows lost to
    differencing. `exog` has the index of `data`, and is complete after the first `lags` rows.

    `aggregate` and `published` are None unless some series have a lower frequency than the rows. Then `aggregate`
    says whether each is the "mean", "sum" or "last" of its period, and `published` has their values as they were
    given, on the rows of `levels`, or of `data` without those. `data` and `levels` hold only what is known of single
    rows, so a mean or a sum is NaN in all of them. `jvar.data.constraints` ties those cells to the published values.
    """

    data: pd.DataFrame
    levels: pd.DataFrame | None = None
    transforms: dict[str, str] | None = None
    exog: pd.DataFrame | None = None
    aggregate: dict[str, str] | None = None
    published: pd.DataFrame | None = None

    @property
    def as_given(self) -> pd.DataFrame:
        """The table from which `make_panel` makes this panel again: the levels if any, with the published values."""
        table = (self.data if self.levels is None else self.levels).copy()
        if self.published is not None:
            table[list(self.published.columns)] = self.published
        return table

    @property
    def as_published(self) -> pd.DataFrame:
        """`data`, with each slower series transformed at its own frequency, in its periods' last rows."""
        table = self.data.copy()
        for name, values in () if self.published is None else self.published.items():
            table[name] = at_own_frequency(values, (self.transforms or {}).get(str(name), "level"))
        return table


def make_panel(
    data: TableLike,
    *,
    lags: int,
    transforms: Transforms | None = None,
    exog: TableLike | None = None,
    aggregate: Aggregates | None = None,
) -> Panel:
    """Check and transform data as `fit` does, or refuse them with the column, the date and the cure.

    Args:
        data: A row for each date and a column for each series, with NaN where a value is missing. Or a list of
            such tables, which may have different frequencies.
        lags: The model's number of lags, which sets how many rows are needed.
        transforms: A transformation by series, or one for all. Series that are not named stay in levels.
        exog: Exogenous series, which are matched to the data by date.
        aggregate: For each series of a lower frequency, whether it is the "mean", "sum" or "last" of its period.

    Example:
        >>> panel = jvar.data.make_panel(jvar.example_data()[["realgdp"]], lags=4, transforms="logdiff")
        >>> len(panel.levels), len(panel.data)
        (203, 202)
    """
    if isinstance(lags, bool) or not isinstance(lags, numbers.Integral) or lags < 0:
        raise SettingError("lags", f"lags must be a whole number, not {lags!r}.")
    given = as_frame(join_frames(data, aggregate) if is_frame_list(data) else data)
    given.index = regular_index(given.index)
    _refuse_empty_series(given)
    slow = checked_aggregates(aggregate, given)
    covered = pd.Series(False, given.index)
    for name, how in slow.items():
        covered |= covered_rows(given.loc[:, name], how)
    frame = _trim(given, covered)
    levels = names = None
    lost = 0
    if transforms is not None:
        names = checked_transforms(transforms, frame, list(frame.columns))
        _refuse_nonlinear(slow, names)
    published = frame.loc[:, list(slow)] if slow else None
    if spread := [name for name, how in slow.items() if how != "last"]:
        frame = frame.assign(**dict.fromkeys(spread, np.nan))
    if names is not None:
        lost = max(lost_rows(transform) for transform in names.values())
        # A change in a slower series speaks of all rows since its value before.
        covered = covered.cummax() & covered.iloc[::-1].cummax().iloc[::-1]
        levels, frame = frame, _trim(transform_frame(frame, names).iloc[lost:], covered)
    if len(frame) < lags + 3:
        after = f" after losing {lost} to differencing" if lost else ""
        raise ValueError(
            f"The data have {len(frame)} rows{after}, too few for {lags} lags, which need at least "
            f"{lags + 3}; use fewer lags or a longer sample."
        )
    if levels is not None:
        levels = levels.loc[levels.index <= frame.index[-1]]
    if published is not None:
        published = published.loc[published.index <= frame.index[-1]]
    slower = slower_series(given.drop(columns=list(slow)))
    if lacking := {name: slower[name] for name in _too_sparse(frame, lags) if name in slower}:
        raise ValueError(frequency_advice(lacking, frame.index))
    panel = Panel(frame, levels, names, None, slow or None, published)
    _check_series(panel.as_published, lags, names or {}, slow)
    return panel if exog is None else replace(panel, exog=_fitted_exog(exog, given.index, frame, lags))


def future_exog(panel: Panel, exog: TableLike | None, dates: pd.Index) -> np.ndarray:
    """The exogenous values at future dates, as an array (date, regressor) in the order of the fit's columns.

    Args:
        panel: The data that were fitted.
        exog: A table that covers `dates`, or None if the panel has no exogenous series.
        dates: The dates to be forecast.

    Example:
        >>> data = jvar.example_data()[["unemp"]]
        >>> exog = jvar.trend(data, horizon=2)
        >>> panel = jvar.data.make_panel(data, lags=1, exog=exog)
        >>> jvar.data.future_exog(panel, exog, jvar.data.future_dates(data.index, 2)).tolist()
        [[204.0], [205.0]]
    """
    if panel.exog is None:
        if exog is not None:
            raise SettingError(
                "exog", "exog was given, but the model was fitted without any; leave it out, or refit."
            )
        return np.zeros((len(dates), 0))
    names = list(panel.exog.columns)
    if exog is None:
        raise ValueError(
            f"The model was fitted with exogenous series ({listing(names)}); "
            f"pass their values from {span(dates)} as {setting('exog')}."
        )
    if isinstance(exog, pd.DataFrame) and set(names) <= set(map(str, exog.columns)):
        exog = exog.loc[:, [str(name) in names for name in exog.columns]]
    frame = dated_frame(exog, dates, panel.data.index, "exog")
    unnamed = not isinstance(exog, pd.DataFrame | Mapping) and getattr(exog, "name", None) is None
    if unnamed and frame.shape[1] == len(names):
        frame.columns = names
    if absent := [name for name in names if name not in frame.columns]:
        raise SettingError("exog", f"exog lacks {listing(absent)}; give every exogenous series of the fit.")
    frame = frame.loc[:, names].reindex(dates)
    _refuse_exog_gaps(frame)
    return frame.to_numpy(dtype=np.float64, copy=True)


def _refuse_empty_series(frame: pd.DataFrame) -> None:
    if empty := [str(name) for name, observed in frame.count().items() if observed == 0]:
        raise ValueError(
            f"Every value of {listing(empty)} is missing from {span(frame.index)}; "
            "drop such series or choose another window."
        )


def _refuse_nonlinear(slow: Mapping[str, str], transforms: Mapping[str, str]) -> None:
    if names := [name for name in slow if transforms[name] == "pctdiff"]:
        raise SettingError(
            "transforms",
            f'{listing(names)} cannot be aggregated under "pctdiff", which is not linear in the level or its '
            'logarithm; use "logdiff2", which is nearly the same.',
        )


def _trim(frame: pd.DataFrame, covered: pd.Series) -> pd.DataFrame:
    """The frame without the rows at its ends that have no value, and are not `covered` by a slower series."""
    filled = np.flatnonzero(~np.isnan(frame.to_numpy()).all(axis=1) | covered.loc[frame.index].to_numpy())
    if not len(filled) or filled[-1] - filled[0] + 1 == len(frame):
        return frame
    kept = frame.iloc[filled[0] : filled[-1] + 1]
    warnings.warn(
        f"Dropped {filled[0]} leading and {len(frame) - 1 - filled[-1]} trailing rows with no value at all; "
        f"the data now run from {span(kept.index)}.",
        stacklevel=4,
    )
    return kept


def _fewest_values(frame: pd.DataFrame, lags: int) -> int:
    return max(lags + 3, min(len(frame) // 10, 20))


def _too_sparse(frame: pd.DataFrame, lags: int) -> dict[str, int]:
    return {str(name): int(n) for name, n in frame.count().items() if n < _fewest_values(frame, lags)}


def _refuse_extreme_units(frame: pd.DataFrame) -> None:
    for name, size in zip(frame.columns, frame.abs().max().to_numpy(float), strict=True):
        if size and not 1 / _LARGEST < size < _LARGEST:
            raise ValueError(
                f"{name} reaches a size of {size:.3g}, too {'large' if size > 1 else 'small'} to compute its "
                f"variances with; divide it by 1e{np.floor(np.log10(size)):.0f}."
            )


def _check_series(
    frame: pd.DataFrame, lags: int, transforms: Mapping[str, str], slow: Collection[str]
) -> None:
    def described(name: str) -> str:
        return name if transforms.get(name, "level") == "level" else f"{name} (after {transforms[name]})"

    _refuse_empty_series(frame)
    _refuse_extreme_units(frame)
    counts = frame.count().to_dict()
    if few := [f"{described(name)} has {counts[name]}" for name in slow if counts[name] < _FEWEST_PERIODS]:
        raise ValueError(
            f"Too few periods are published from {span(frame.index)}: {listing(few)}, and a series needs "
            f"{_FEWEST_PERIODS}; drop such series or choose a longer window."
        )
    if sparse := [
        f"{described(name)} has {n}" for name, n in _too_sparse(frame, lags).items() if name not in slow
    ]:
        raise ValueError(
            f"Almost all values are missing: of {len(frame)} from {span(frame.index)}, {listing(sparse)}, "
            f"and a series needs {_fewest_values(frame, lags)}; drop such series or choose another window."
        )
    fitted = frame.iloc[lags:]
    if flat := constant(frame) or constant(fitted):
        window = span(frame.index if constant(frame) else fitted.index)
        verb, pronoun = ("is", "it") if len(flat) == 1 else ("are", "them")
        raise ValueError(
            f"{listing([described(name) for name in flat])} {verb} constant from {window}; "
            f"drop {pronoun} or choose another window."
        )
    _refuse_duplicates(frame)


def _refuse_duplicates(frame: pd.DataFrame) -> None:
    if pairs := duplicated(frame):
        copies = listing([f"{later} duplicates {earlier}" for earlier, later in pairs])
        raise ValueError(f"{copies} (the same values, up to scale and shift); drop one of each pair.")


def _refuse_exog_gaps(frame: pd.DataFrame) -> None:
    for name, missing in zip(frame.columns, np.isnan(frame.to_numpy()).T, strict=True):
        if missing.any():
            dates = [label(date) for date in frame.index[missing]]  # pyright: ignore[reportGeneralTypeIssues]
            raise ValueError(
                f"The exogenous series {name} is missing at {listing(dates, 4)}; "
                f"exog needs a value at every date from {span(frame.index)}."
            )


def _fitted_exog(exog: Any, given_rows: pd.Index, data: pd.DataFrame, lags: int) -> pd.DataFrame:
    frame = dated_frame(exog, given_rows, data.index, "exog").reindex(data.index)
    taken = {"intercept", *data.columns, *(f"{name}.L{lag + 1}" for name in data for lag in range(lags))}
    if clashes := [name for name in frame.columns if name in taken]:
        raise ValueError(
            f"The exogenous series {listing(clashes)} has the name of a series or regressor; "
            "rename or drop it."
        )
    used = frame.iloc[lags:]
    _refuse_exog_gaps(used)
    _refuse_extreme_units(used)
    if flat := constant(used):
        raise ValueError(
            f"The exogenous series {listing(flat)} is constant from {span(used.index)}, the rows being "
            "fitted; drop it (the model has its own intercept) or choose another window."
        )
    exogenous = set(frame.columns)
    for earlier, later in duplicated(pd.concat([data.iloc[lags:], used], axis=1)):
        if later in exogenous:
            raise ValueError(
                f"The exogenous series {later} duplicates {earlier} (the same values, up to scale and "
                "shift); drop it."
            )
    return frame
