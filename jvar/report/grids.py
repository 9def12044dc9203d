"""Tables of numbers laid out for a page: with uniform decimals, and never wider than it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.report.digits import fixed_text, uniform_decimals
from jvar.report.markup import Cell, Grid, Number, Row
from jvar.report.outlooks import Numbers

# The letters that fit beside the labels on a printed page, and the room between two columns.
_LETTERS, _GAP = 98, 1.5
_ERRORS = {"value": "error", "low": "low error", "high": "high error"}


def decimals_by_series(table: Numbers) -> dict[str, int]:
    """The decimals of each series. Those that share them share a grid."""
    if table.decimals is not None:
        return dict.fromkeys(table.cells.index.unique("series"), table.decimals)
    cells = table.cells.replace([np.inf, -np.inf], np.nan)
    rows: Any = cells.assign(error=_errors(cells, "error"), size=cells["value"].abs()).groupby(
        "series", sort=False
    )
    # The first dates are the surest, and explosive draws can widen the last beyond all use.
    widths = (
        cells["width"]
        .where(cells["width"] > 1e-9 * cells["value"].abs())
        .groupby("series", sort=False)
        .median()
    )
    widths = widths.fillna(rows["size"].max() / 10)
    decimals = uniform_decimals(widths.to_numpy(), rows["error"].max().to_numpy(), 1 + table.fine)
    return dict(zip(widths.index, decimals.tolist(), strict=True))


def grids(table: Numbers, labels: Mapping[str, str], dates: list[str] | None = None) -> list[Grid]:
    """A table as one grid, or as several where its dates are too many or its scales too far apart."""
    decimals, dates, found = decimals_by_series(table), dates or table.dates, []
    cells = table.cells.assign(
        **{name: _errors(table.cells, name) for name in _ERRORS.values() if name in table.cells}
    )
    records: Any = cells.to_dict("index")
    for count in dict.fromkeys(decimals.values()):
        rows = [
            Row(
                labels.get(name, name),
                [_cell(records[name, date], count) for date in dates],
                name=name,
                units=records[name, dates[0]]["units"],
            )
            for name in decimals
            if decimals[name] == count
        ]
        letters = max(*map(len, dates), *(cell.letters for row in rows for cell in row.cells))
        parts = math.ceil(len(dates) / max(_LETTERS // (letters + _GAP), 1))
        size = math.ceil(len(dates) / parts)
        for start in range(0, len(dates), size):
            part = slice(start, start + size)
            found.append(
                Grid(
                    dates[part], [row._replace(cells=row.cells[part]) for row in rows], table.of, numeric=True
                )
            )
    return found


def legend(found: list[Grid]) -> str:
    """What the marks in these grids mean."""
    cells = [cell for grid in found for row in grid.rows for cell in row.cells]
    kinds, numbers = (
        {cell.kind for cell in cells},
        [one for cell in cells for one in (cell.main, *cell.under)],
    )
    return " ".join(
        ["Shaded cells are published data."] * ("data" in kinds)
        + ["A star marks a nowcast of data that are not yet published."] * ("nowcast" in kinds)
        + ["In italic numbers, simulation noise is over one unit of the last digit."]
        * any(one.rough for one in numbers)
    )


def _errors(cells: pd.DataFrame, column: str) -> pd.Series:
    """An error that cannot be judged, for want of draws, is taken to be a tenth of the interval."""
    return cells.loc[:, column].fillna(cells["width"] / 10)


def _cell(record: dict[str, Any], decimals: int) -> Cell:
    def number(name: str) -> Number:
        return Number(
            fixed_text(record[name], decimals), bool(record.get(_ERRORS[name], 0) > 10.0**-decimals)
        )

    if math.isnan(record["value"]):
        return Cell(
            Number("–" if record["kind"] == "data" or record.get("width", np.nan) >= 0 else "undefined")
        )
    interval = (number("low"), number("high")) if "low" in record and record["kind"] != "data" else ()
    return Cell(number("value"), interval, record["kind"])
