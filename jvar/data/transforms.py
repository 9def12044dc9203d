"""The transformations of McCracken and Ng (2016). Time is the last axis of every array."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jvar.data.dates import label
from jvar.data.names import keyed_by_series
from jvar.settings import SettingError

# In the order of FRED's codes, 1 to 7.
TRANSFORMS = ("level", "diff", "diff2", "log", "logdiff", "logdiff2", "pctdiff")
_LOST_ROWS: dict[str, int] = dict(zip(TRANSFORMS, (0, 1, 2, 0, 1, 2, 2), strict=True))
_SYNONYMS = {"none": "level", "levels": "level", "dlog": "logdiff", "difflog": "logdiff", "d2log": "logdiff2"}

Transforms = str | int | Mapping[str, str | int] | pd.Series
"""A transformation's name or FRED code, for all series or by series."""


def canonical(transform: str | int) -> str:
    """The name of a transformation given by name or by FRED code."""
    text = str(transform).strip().lower()
    if isinstance(transform, numbers.Real) or text.isdigit():
        text = text.removesuffix(".0")
        if text.isdigit() and 1 <= int(text) <= len(TRANSFORMS):
            return TRANSFORMS[int(text) - 1]
    text = text.replace("_", "").replace("-", "").replace(" ", "")
    if (name := _SYNONYMS.get(text, text)) in TRANSFORMS:
        return name
    raise ValueError(
        f"{transform!r} is not a transformation; "
        f"use one of {', '.join(TRANSFORMS)}, or a FRED code from 1 to 7."
    )


def lost_rows(transform: str | int) -> int:
    """How many earlier levels each transformed value depends on."""
    return _LOST_ROWS[canonical(transform)]


def forward(levels: ArrayLike, transform: str | int) -> np.ndarray:
    """Transform levels (..., time). The shape is kept: lost rows and undefined values are NaN.

    Nothing is multiplied by 100. "pctdiff" is Δ(x_t / x_{t-1} − 1).
    """
    name = canonical(transform)
    values = np.array(levels, dtype=np.float64)
    differences = _LOST_ROWS[name]
    if name.startswith("log"):
        values = np.log(np.where(values > 0, values, np.nan))
    elif name == "pctdiff":
        previous = _previous(values)
        values, differences = values / np.where(previous == 0, np.nan, previous) - 1, 1
    for _ in range(differences):
        values = values - _previous(values)
    return values


def undefined_rows(values: np.ndarray, transform: str | int) -> np.ndarray:
    """A mask of the levels that have no logarithm, or that the next growth rate cannot be divided by."""
    name = canonical(transform)
    if name == "pctdiff":
        return np.append(values[:-1] == 0, False)
    return (values <= 0) & name.startswith("log")


def undefined(levels: pd.Series, transform: str | int) -> str | None:
    """Why the transformation cannot be applied to this series, if it cannot."""
    rows = np.flatnonzero(undefined_rows(levels.to_numpy(), transform))
    if not len(rows):
        return None
    date = label(levels.index[rows[0]])
    if canonical(transform) == "pctdiff":
        return f"{levels.name} is 0 at {date}, so its next growth rate is undefined"
    return f"{levels.name} is {levels.iloc[rows[0]]:g} at {date}, which has no logarithm"


def named_transforms(given: Mapping[str, str | int], series: list[str]) -> dict[str, str]:
    """The name of each series' transformation, which is "level" unless one is given."""
    names = {}
    for name in series:
        try:
            names[name] = canonical(given.get(name, "level"))
        except ValueError as error:
            raise SettingError("transforms", f"For {name}, {error}") from None
    return names


def checked_transforms(transforms: Transforms, levels: pd.DataFrame, used: list[str]) -> dict[str, str]:
    """The name of each `used` series' transformation, from the argument of `fit`, if its levels allow it."""
    names = named_transforms(by_series(transforms, list(levels.columns)), used)
    for name, transform in names.items():
        if reason := undefined(levels.loc[:, name], transform):
            raise SettingError(
                "transforms", f'{reason}; choose another transformation, such as "diff", or another window.'
            )
    return names


def by_series(transforms: Transforms, series: list[str]) -> dict[str, Any]:
    """The transformations that a user gave, by the names of the series."""
    if isinstance(transforms, str | numbers.Real):
        return dict.fromkeys(series, transforms)
    if not isinstance(transforms, Mapping | pd.Series):
        raise SettingError(
            "transforms", 'transforms must map names of series to transformations, like {"GDP": "logdiff"}.'
        )
    return keyed_by_series("transforms", transforms, series)


def transform_frame(levels: pd.DataFrame, transforms: Mapping[str, str | int]) -> pd.DataFrame:
    """Transform every column by name, keeping all rows."""
    columns = {name: forward(levels[name], transforms[name]) for name in levels.columns}
    return pd.DataFrame(columns, index=levels.index)


def _previous(values: np.ndarray) -> np.ndarray:
    previous = np.full_like(values, np.nan)
    previous[..., 1:] = values[..., :-1]
    return previous
