"""Files that stack several tables, or several frequencies, below one another."""

import warnings
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jvar.data.calendars import PERIOD_NAMES, to_periods
from jvar.data.date_cells import unit_of
from jvar.data.dates import listing
from jvar.reading.date_columns import could_be_dates, quiet_dates
from jvar.reading.grid import Kind, date_of
from jvar.reading.layout import Table
from jvar.reading.sheet import Sheet, count
from jvar.settings import SettingError, setting


class _Part(NamedTuple):
    """Dated rows that no row of names interrupts. `keys` are their dates and labels as written."""

    rows: np.ndarray
    names: int | None
    dates: pd.Index | None
    keys: set[tuple[Any, ...]]


def one_table(sheet: Sheet, unit: str | None, header: int | None) -> Sheet:
    """The sheet without any other table that has names of its own and covers the same dates again.

    The table on the user's line `header` is kept, or else the first with the frequency `unit`, or else the first.
    """
    tables = _tables(sheet)
    if len(tables) < 2:
        return sheet
    starts = [0, *(above[-1].rows[-1] + 1 for above in tables[:-1]), len(sheet.cells)]
    if header is not None:
        chosen = int(np.searchsorted(sheet.lines[starts[:-1]], header, side="right")) - 1
    else:
        chosen = next((n for n, parts in enumerate(tables) if unit and _unit(parts[0].dates) == unit), 0)
        if not unit or sum(_unit(parts[0].dates) == unit for parts in tables) != 1:
            others = [parts[0].names for n, parts in enumerate(tables) if n != chosen]
            lines = [int(sheet.lines[row]) for row in others if row is not None]
            warnings.warn(
                f"The file holds {len(tables)} tables, and only the one from {sheet.place(tables[chosen][0].rows[0])} "
                f"to {sheet.place(tables[chosen][-1].rows[-1])} was read. For another, pass the line of its names: "
                f"{listing([setting('header', line) for line in lines], 4)}.",
                stacklevel=2,
            )
    return sheet.between(starts[chosen], starts[chosen + 1])


def _tables(sheet: Sheet) -> list[list[_Part]]:
    numbers = count(sheet.kinds, Kind.NUMBER)
    filled = np.flatnonzero(numbers)
    wordy = (count(sheet.kinds, Kind.NUMBER, Kind.DATE) == 0) & (count(sheet.kinds, Kind.TEXT) > 0)
    if len(filled) < 3 or not wordy[filled[0] : filled[-1]].any():
        return []
    marks = [could_be_dates(sheet, column) & (numbers > 0) for column in range(min(3, sheet.cells.shape[1]))]
    # A series may also have four digits throughout, so the first column that is nearly all dates is taken.
    most = max(dated.sum() for dated in marks)
    key = next(column for column, dated in enumerate(marks) if dated.sum() >= 0.9 * most)
    rows = np.flatnonzero(marks[key])
    numeric = (sheet.kinds[rows] == Kind.NUMBER).any(axis=0) & (np.arange(sheet.cells.shape[1]) != key)
    named = np.flatnonzero((count(sheet.kinds[:, numeric], Kind.TEXT) > 0) & (numbers == 0) & ~marks[key])
    tables: list[list[_Part]] = []
    for start, end in pairwise([-1, *named, len(sheet.cells)]):
        if not len(own := rows[(rows > start) & (rows < end)]):
            continue
        texts = [date_of(cell) for cell in sheet.cells[own, key]]
        labels = [tuple(sheet.cells[row, (sheet.kinds[row] == Kind.TEXT) & ~numeric]) for row in own]
        dates = quiet_dates(texts)
        above = named[(named <= start) & (named > (tables[-1][-1].rows[-1] if tables else -1))]
        # Below the names there may be units, and above them a title, which fills fewer cells.
        names = int(above[count(sheet.kinds[above], Kind.TEXT).argmax()]) if len(above) else None
        part = _Part(
            own, names, dates if dates is None else to_periods(dates), set(zip(texts, labels, strict=True))
        )
        if tables and not _starts_again(tables[-1], part):
            tables[-1].append(part)
        elif len(own) > 1 or tables:
            tables.append([part])
    return tables


def _starts_again(earlier: list[_Part], part: _Part) -> bool:
    """Whether rows repeat the dates above them, at their frequency or another, where a page would go on."""
    first = earlier[0].dates
    if first is None or part.dates is None:
        return False
    if _unit(first) == _unit(part.dates):
        seen = set().union(*(one.keys for one in earlier))
        return 2 * len(part.keys & seen) > len(part.keys)
    years = {date.year for one in earlier if one.dates is not None for date in one.dates}
    # A few days on a last page can look monthly or not, by chance.
    told = len(part.dates) > 2 or unit_of(next(iter(part.keys))[0]) != "D"
    return told and any(date.year in years for date in part.dates)


def _unit(dates: pd.Index | None) -> str | None:
    return dates.freqstr[0] if isinstance(dates, pd.PeriodIndex) else None


def one_frequency(table: Table, unit: str | None) -> Table:
    """The rows with the frequency `unit`, if the dates mix years, quarters and months."""
    if table.dates is None:
        return table
    known = {date: unit_of(date) for date in set(table.dates)}
    present = set(known.values())
    if "?" in present and "Y" in present and len(present) == 2:
        # Dates like 1960:1 are the rows that are not years, and are settled when they are read.
        offered, wanted = ["Y", _counted(table.dates, known)], unit if unit in (None, "Y") else "?"
    elif len(present) > 1 and present <= set(PERIOD_NAMES):
        offered, wanted = [one for one in reversed(PERIOD_NAMES) if one in present], unit
    else:
        return table
    if wanted is None or wanted not in present:
        examples = dict(sorted({known[date]: date for date in reversed(table.dates)}.items(), reverse=True))
        cures = [f"{setting('frequency', one)} for the {PERIOD_NAMES[one]}s" for one in offered]
        raise SettingError(
            "frequency",
            f"The dates mix frequencies, as in {' and '.join(map(repr, examples.values()))}; pass {' or '.join(cures)}.",
        )
    rows = [row for row, date in enumerate(table.dates) if known[date] == wanted]
    return replace(
        table,
        columns={name: [cells[row] for row in rows] for name, cells in table.columns.items()},
        kinds={name: kinds[rows] for name, kinds in table.kinds.items()},
        dates=[table.dates[row] for row in rows],
        places=[table.places[row] for row in rows],
    )


def _counted(dates: list[str], units: dict[str, str | None]) -> str:
    return _unit(quiet_dates([date for date in dates if units[date] == "?"])) or "M"
