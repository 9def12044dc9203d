"""Newer data, checked against the panel of a fit and put in its form."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.aggregation import is_frame_list, join_frames
from jvar.data.dates import frequency_name, label, listing, regular_index
from jvar.data.frames import TableLike, as_frame, dated_frame
from jvar.data.panel import Panel, make_panel
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.settings import SettingError, current_spelling, setting

# Two vintages of a series correlate more than this, and their spreads differ by less than this factor.
_ALIKE, _OTHER_UNITS = 0.5, 3.0
# A revision of the spread by this factor, or of the mean by this share of the spread, is worth a new fit.
_RESCALED, _SHIFTED = 1.25, 0.1
_FEWEST_SHARED = 10
# In standard deviations. US payrolls fell by about 90 of theirs in April 2020, which is no slip.
_FARTHEST = 200


def newer_panel(fit: Fit, data: TableLike, exog: TableLike | None, strict: bool = False) -> Panel:
    """The data with the fit's series, transformations and first date. Other series and earlier rows are left out.

    A series with a new base year is warned of, or refused if `strict`.
    """
    require_constant(fit)
    old = panel_of(fit)
    if is_frame_list(data):
        data = join_frames(_own_tables(old, data), old.aggregate)
    frame = _same_form(old, as_frame(data))
    exog = _joined_exog(old, exog, frame)
    new = make_panel(
        frame, lags=fit.model.lags, transforms=old.transforms, exog=exog, aggregate=old.aggregate
    )
    require_later(old, new)
    _compare_values(old.as_published, new.as_published, strict)
    _warn_of_slips(old.as_published, new.as_published)
    return new


def require_constant(fit: Fit) -> None:
    """Refuse to carry a fit's coefficients to newer data if they drift."""
    if fit.model.drift:
        raise ValueError(
            "Updates and news hold the coefficients fixed, and this model's coefficients drift, so that newer data "
            f"would move them; {refit_advice()}."
        )


def refit_advice() -> str:
    """How to estimate the parameters on newer data. The command line cannot start from an earlier fit."""
    if current_spelling():
        return f"run jvar fit on the newer data with a new {setting('store')}, and jvar forecast on that"
    return f"fit again with {setting('init', to='jvar.fit')}, which needs only a short burn-in"


def require_later(old: Panel, new: Panel) -> None:
    """Refuse a panel that does not have all the rows of the old one."""
    before, after = old.data.index, new.data.index
    if after[-1] < before[-1]:
        raise SettingError(
            "data",
            f"The newer data end at {label(after[-1])}, before the fit's, which end at {label(before[-1])}; "
            "fit the earlier data, and update with the later.",
        )
    if not after[: len(before)].equals(before):
        raise SettingError(
            "data",
            f"The newer data lack rows that the fit has, such as {label(before.difference(after).min())}; give the "
            "whole history, and not only what is new.",
        )


def _require_series(old: Panel, frames: list[pd.DataFrame]) -> None:
    present = {name for frame in frames for name, count in frame.count().items() if count}
    if absent := [name for name in old.data.columns if name not in present]:
        raise SettingError(
            "data",
            f"The newer data lack {listing(absent)}; give every series of the fit, also those with nothing new.",
        )


def _own_tables(old: Panel, tables: Any) -> list[pd.DataFrame]:
    """Tables of several frequencies, without the series that the fit lacks."""
    frames = [as_frame(table) for table in tables]
    _require_series(old, frames)
    return [frame.loc[:, own] for frame in frames if (own := frame.columns.isin(old.data.columns)).any()]


def _same_form(old: Panel, frame: pd.DataFrame) -> pd.DataFrame:
    given = old.data if old.levels is None else old.levels
    _require_series(old, [frame])
    frame = frame.loc[:, list(given.columns)].set_axis(regular_index(frame.index), axis=0)
    before, after = frequency_name(given.index), frequency_name(frame.index)
    if before != after or frame.index.dtype.kind != given.index.dtype.kind:
        raise SettingError(
            "data",
            f"The fit's data are {before}, and the newer data {after}; give them with the same kind of dates.",
        )
    # Rows that a slower series covers may have no value at all.
    first = given.index[given.notna().any(axis=1)][0]
    if frame.index[-1] < given.index[-1] or frame.index[0] > first:
        require_later(Panel(given), Panel(frame))
    return frame.reindex(given.index.union(frame.index[frame.index >= given.index[0]]))


def _joined_exog(old: Panel, exog: TableLike | None, frame: pd.DataFrame) -> pd.DataFrame | None:
    """The given exogenous values, and the fit's where none are given."""
    if old.exog is None:
        if exog is not None:
            raise SettingError(
                "exog", "exog was given, but the model was fitted without any; leave it out, or refit."
            )
        return None
    names = list(old.exog.columns)
    if exog is None:
        if frame.dropna(how="all").index[-1] > old.data.index[-1]:
            raise SettingError(
                "exog",
                f"The model was fitted with exogenous series ({listing(names)}); pass their values after "
                f"{label(old.data.index[-1])} as {setting('exog')}.",
            )
        return old.exog
    given = dated_frame(exog, frame.index, old.data.index, "exog")
    if absent := [name for name in names if name not in given.columns]:
        raise SettingError("exog", f"exog lacks {listing(absent)}; give every exogenous series of the fit.")
    return given.loc[:, names].combine_first(old.exog).loc[:, names]


def _compare_values(before: pd.DataFrame, after: pd.DataFrame, strict: bool) -> None:
    """Parameters that were estimated in one unit mean nothing in another."""
    old, new = before.to_numpy(), after.to_numpy()[: len(before)]
    unlike, rebased = [], []
    for name, one, other in zip(before.columns, old.T, new.T, strict=True):
        both = ~np.isnan(one + other)
        one, other = one[both], other[both]
        if both.sum() < _FEWEST_SHARED or np.array_equal(one, other) or not one.std():
            continue
        stretch = np.abs(np.log(other.std() / one.std())) if other.std() else np.inf
        shift = np.abs(other.mean() - one.mean()) / one.std()
        if stretch > np.log(_OTHER_UNITS) or shift > _OTHER_UNITS or np.corrcoef(one, other)[0, 1] < _ALIKE:
            unlike.append(name)
        elif stretch > np.log(_RESCALED) or shift > _SHIFTED:
            (unlike if strict else rebased).append(name)
    if unlike:
        raise SettingError(
            "data",
            f"The newer values of {listing(unlike)} are too unlike the fit's for a revision; give the data in the "
            "units in which jvar.fit got them, before any transformations, or fit them anew.",
        )
    if rebased:
        warnings.warn(
            f"The whole history of {listing(rebased)} has moved, as with a new base year, but the parameters are "
            f"those of the earlier data; {refit_advice()}.",
            stacklevel=4,
        )


def _warn_of_slips(before: pd.DataFrame, after: pd.DataFrame) -> None:
    """A new value in other units leaves the history alike, so that `_compare_values` cannot see it."""
    spread = before.std().where((before.count() >= _FEWEST_SHARED) & (before.std() > 0))
    far = ((after - before.mean()).abs() > _FARTHEST * spread) & before.reindex(after.index).isna()
    if cells := [f"{name} at {label(column.idxmax())}" for name, column in far.items() if column.any()]:
        warnings.warn(
            f"A new value lies over {_FARTHEST} standard deviations from the fit's data: {listing(cells)}. Check that "
            "it is in the units of the earlier values, and not a growth rate among levels.",
            stacklevel=4,
        )
