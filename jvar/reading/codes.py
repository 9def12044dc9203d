"""The row of transformation codes that marks a FRED-MD or FRED-QD file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import regular_index
from jvar.reading.grid import text_of
from jvar.reading.layout import Table


def is_fred(table: Table) -> bool:
    """Whether a file has the dates and the row of codes that FRED-MD and FRED-QD have."""
    return bool(_code_rows(table)) and table.dates is not None


def _code_rows(table: Table) -> list[Any]:
    return [row for tag, row in table.descriptions.items() if tag.startswith(("transform", "tcode"))]


def levels_and_codes(levels: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, dict[str, int]]:
    """A FRED file's levels and codes, from what `read_described` returned."""
    if not is_fred(table):
        raise ValueError(
            'The file has no dates or no row of codes labelled "transform", so it is not FRED-MD or FRED-QD; '
            "read it with read_data."
        )
    codes, written_codes = {}, _code_rows(table)[0]
    for name in levels.columns:
        written = text_of(written_codes.get(name, ""))
        if not re.fullmatch(r"[1-7]([.,]0*)?([eE]\+?0+)?", written):
            raise ValueError(f"The transformation code of {name} is {written!r}; make it one of 1 to 7.")
        codes[name] = int(written[0])
    # Differences across a skipped date would be wrong without a sign of it.
    levels.index = regular_index(levels.index)
    filled = np.flatnonzero(~np.isnan(levels.to_numpy()).all(axis=1))
    return levels.iloc[: filled[-1] + 1], codes
