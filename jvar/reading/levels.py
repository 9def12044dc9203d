"""The series and dates of a file that a model is to be fitted to."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from jvar.data.dates import Date
from jvar.data.names import select_names
from jvar.data.selection import Selection, select
from jvar.data.transforms import Transforms, by_series, named_transforms
from jvar.reading.codes import is_fred, levels_and_codes
from jvar.reading.formats import Source
from jvar.reading.reader import read_described
from jvar.settings import SettingError, setting


def read_levels(
    source: Source,
    *,
    series: str | Sequence[str] | None = None,
    transforms: Transforms | None = None,
    start: Date | None = None,
    end: Date | None = None,
    balanced: bool | None = None,
    **options: Any,
) -> Selection:
    """Read a window of a file as levels and their transformations, ready for `fit(transforms=)`.

    A fit that has the levels can forecast in levels or growth rates. This is how `jvar fit` reads its file.

    Args:
        source: Anything that `read_data` reads. A FRED-MD or FRED-QD file brings its own transformations.
        series: The series to keep, in this order. By default, all.
        transforms: A transformation by series, or one for all. A mapping is merged with the file's own codes:
            the series that it does not name keep theirs. "level" leaves every series as it is.
        start: The first date of the transformed series. The levels start earlier, as differencing needs.
        end: The last date. For either end, a year or a quarter stands for all its rows.
        balanced: Drop the series that have gaps in the window, with a warning that names them. By default
            this is done only for a FRED-MD or FRED-QD file without `series`.
        **options: The keywords of `read_data`.

    Returns:
        The pair `(data, transforms)`. Its attribute `transformed` holds the series as a model sees them.

    Example:
        >>> jvar.example_data().to_csv("us.csv")
        >>> levels, transforms = jvar.read_levels(
        ...     "us.csv", series=["realgdp", "unemp"], transforms={"realgdp": "logdiff"}, start="1985Q1"
        ... )
        >>> print(levels.index[0], transforms)
        1984Q4 {'realgdp': 'logdiff', 'unemp': 'level'}
    """
    if "transform" in options:
        raise SettingError(
            "transform",
            "transform is a setting of read_fred; read_levels always returns the levels. To choose their "
            f"transformations give {setting('transforms')}, and to have none, {setting('transforms', 'level')}.",
        )
    levels, codes = read_with_codes(source, **options)
    return choose(
        levels, codes, series=series, transforms=transforms, start=start, end=end, balanced=balanced
    )


def read_with_codes(source: Source, **options: Any) -> tuple[pd.DataFrame, dict[str, int]]:
    """A file's values, and its transformation codes if it is FRED-MD or FRED-QD."""
    frame, table = read_described(source, **options)
    return levels_and_codes(frame, table) if is_fred(table) else (frame, {})


def choose(
    levels: pd.DataFrame,
    codes: dict[str, int],
    *,
    series: str | Sequence[str] | None = None,
    transforms: Transforms | None = None,
    start: Date | None = None,
    end: Date | None = None,
    balanced: bool | None = None,
    slow: Collection[str] = (),
) -> Selection:
    """What `read_levels` returns, from a file that has been read. The `slow` series have a lower frequency."""
    known = list(levels.columns)
    names, _ = select_names(known, series, "file's series")
    given = {} if transforms is None else by_series(transforms, known)
    stated = codes | given
    used = named_transforms(stated, [name for name in names if name in stated])
    if balanced is None:
        # Beside a slower series, the ragged edge is what a nowcast is made of.
        balanced = bool(codes) and series is None and not slow
    # The file's own codes are not the user's to correct, so a value that they cannot take is no error.
    return select(levels.loc[:, names], used, start, end, balanced, lenient=codes.keys() - given, slow=slow)
