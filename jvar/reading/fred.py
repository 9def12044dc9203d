"""The FRED-MD and FRED-QD files of McCracken and Ng, which carry their own transformation codes."""

from typing import Any

import pandas as pd

from jvar.data.dates import Date
from jvar.reading.codes import levels_and_codes
from jvar.reading.formats import Source
from jvar.reading.levels import choose
from jvar.reading.reader import read_described


def read_fred(
    source: Source,
    *,
    start: Date | None = None,
    end: Date | None = None,
    balanced: bool = True,
    transform: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Read a FRED-MD or FRED-QD file, and apply its own transformation codes.

    Series are transformed before the window is cut, so only the file's own first rows are lost to
    differencing. A value that its code cannot take, such as 0 in a series of logarithms, counts as missing,
    with a warning. To forecast in levels or growth rates, use `read_levels` instead.

    Args:
        source: A path, an open file or bytes.
        start: The first date.
        end: The last date. For either end, a year or a quarter stands for all its rows.
        balanced: Drop the series that have gaps in the window, with a warning that names them.
        transform: If false, return the levels.
        **options: The keywords of `read_data`.

    Example:
        >>> data = jvar.read_fred("fred_qd.csv", start="1959Q3", end="2015Q2")
        >>> len(data)
        224
    """
    levels, codes = levels_and_codes(*read_described(source, **options))
    return choose(
        levels, codes if transform else {}, start=start, end=end, balanced=bool(balanced)
    ).transformed


def fred_codes(source: Source, **options: Any) -> dict[str, int]:
    """The transformation code of each series in a FRED-MD or FRED-QD file.

    1 is the level, 2 Δ, 3 Δ², 4 log, 5 Δlog, 6 Δ²log and 7 Δ(x_t / x_{t-1} − 1).

    Args:
        source: A path, an open file or bytes.
        **options: The keywords of `read_data`.

    Example:
        >>> jvar.fred_codes("fred_qd.csv")["INDPRO"]
        5
    """
    return levels_and_codes(*read_described(source, **options))[1]
