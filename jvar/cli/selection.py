"""The series and dates of a file that a command works on."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jvar.data.transforms import canonical, lost_rows, transform_frame, undefined
from jvar.reading.fred import drop_gappy, is_fred, levels_and_codes, window_rows
from jvar.reading.reader import read_described


class Selection(NamedTuple):
    """`data` and `transforms` as `jvar.fit` takes them: with transforms, the data are levels."""

    data: pd.DataFrame
    transforms: dict[str, str] | None

    @property
    def transformed(self) -> pd.DataFrame:
        """The series as a model sees them."""
        if self.transforms is None:
            return self.data
        return transform_frame(self.data, self.transforms).iloc[_lost(self.transforms) :]


def read_levels(path: Path | str, keywords: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, int]]:
    """A file's values, and its transformation codes if it is FRED-MD or FRED-QD."""
    frame, table = read_described(path, **keywords)
    return levels_and_codes(frame, table) if is_fred(table) else (frame, {})


def select(
    levels: pd.DataFrame,
    transforms: dict[str, Any],
    start: Any,
    end: Any,
    balanced: bool,
    mask: Collection[str] = (),
) -> Selection:
    """The rows that give the window after differencing, as in `read_fred`.

    In the series that `mask` names, values without a logarithm become missing; in others, `fit` refuses them.
    """
    names = {name: canonical(transforms.get(name, "level")) for name in levels.columns}
    first, last = window_rows(levels.index, start, end, _lost(names))
    levels = levels.iloc[first - _lost(names) : last + 1].copy()
    for name, transform in names.items():
        if name in mask and "log" in transform and (reason := undefined(levels.loc[:, name], transform)):
            warnings.warn(f"{reason}; such values are treated as missing.", stacklevel=2)
            levels[name] = levels[name].where(levels[name] > 0)
    selection = Selection(levels, names if transforms else None)
    return _balance(selection) if balanced else selection


def _lost(transforms: dict[str, str]) -> int:
    return max(map(lost_rows, transforms.values()))


def _balance(selection: Selection) -> Selection:
    kept = list(drop_gappy(selection.transformed).columns)
    if selection.transforms is None:
        return Selection(selection.data.loc[:, kept], None)
    transforms = {name: selection.transforms[name] for name in kept}
    # If the dropped series needed the most differencing, the rest need fewer rows before the window.
    spare = _lost(selection.transforms) - _lost(transforms)
    return Selection(selection.data.loc[:, kept].iloc[spare:], transforms)
