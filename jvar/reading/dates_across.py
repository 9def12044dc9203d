"""Tables whose dates run along a row, or along two rows of years and months."""

import re
import warnings

import numpy as np

from jvar.data.calendars import breaks
from jvar.data.date_cells import cell_readings, unit_of
from jvar.data.dates import listing
from jvar.reading.date_columns import (
    NUMERIC_DATE,
    DateColumn,
    are_regular,
    joined_dates,
    quiet_dates,
    whole_text,
)
from jvar.reading.grid import Kind, date_of, kind_of, text_of
from jvar.reading.long_layout import identifiers
from jvar.reading.sheet import Sheet, check_lengths, count

_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")


def join_date_rows(sheet: Sheet) -> Sheet:
    """The sheet with one row of dates for any row of years near a row of months or quarters."""
    for upper in range(min(len(sheet.cells) - 2, 30)):
        for lower in range(upper + 1, min(upper + 4, len(sheet.cells) - 1)):
            if dates := _two_rows(sheet, upper, lower) or _two_rows(sheet, lower, upper):
                return sheet.with_row(upper, [""] * len(dates)).with_row(lower, dates)
            if count(sheet.kinds[lower], Kind.NUMBER):
                break
    return sheet


def _two_rows(sheet: Sheet, years: int, within: int) -> list[str] | None:
    """The cells of the row `within`, as dates. A year may stand above one of its periods only."""
    columns = np.flatnonzero(sheet.kinds[years] == Kind.NUMBER)
    if not len(columns) or not all(_YEAR.fullmatch(whole_text(cell)) for cell in sheet.cells[years, columns]):
        return None
    written, parts = ([whole_text(cell) for cell in sheet.cells[row]] for row in (years, within))
    joined = joined_dates(
        _uncentred([text if _YEAR.fullmatch(text) else "" for text in written], parts), parts, ""
    )
    dated = [kind_of(text) == Kind.DATE for text in joined]
    # A year to the left of the months is the date of an empty row, in a table with years down.
    if not dated[columns[0]] or unit_of(joined[columns[0]]) == "Y" or sum(dated) < max(3, len(parts) // 2):
        return None
    periods = [text for text, is_date in zip(joined, dated, strict=True) if is_date and unit_of(text) != "Y"]
    dates = quiet_dates(periods) if periods else None
    if dates is None or not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        return None
    if dates.has_duplicates or len(breaks(dates.sort_values())) > len(dates) // 10:
        return None
    return [date if is_date else part for date, part, is_date in zip(joined, parts, dated, strict=True)]


def _uncentred(years: list[str], parts: list[str]) -> list[str]:
    """The years above the first of their periods, if each run of rising periods has just one year above it."""
    runs: list[list[int]] = []
    previous = np.inf
    for column, text in enumerate(joined_dates(["2000"] * len(parts), parts, "")):
        period = cell_readings(text).get("ymd")
        if period is not None and period.unit != "Y":
            runs += [[]] * bool(period.within <= previous)
            runs[-1].append(column)
            previous = period.within
    above = [[years[column] for column in run if years[column]] for run in runs]
    if not runs or years[runs[0][0]] or any(len(found) != 1 for found in above):
        return years
    starts = {run[0]: found[0] for run, found in zip(runs, above, strict=True)}
    return (
        [starts.get(column, "") for column in range(len(years))]
        if len(runs) == sum(map(bool, years))
        else years
    )


def find_date_row(sheet: Sheet) -> tuple[int, np.ndarray] | None:
    """The first row that is mostly distinct dates, and which of its cells they are."""
    for row in range(min(len(sheet.cells) - 1, 100)):
        texts = [date_of(cell) for cell in sheet.cells[row]]
        dated = sheet.kinds[row] == Kind.DATE
        if len({text for text, is_date in zip(texts, dated, strict=True) if is_date}) >= 3:
            if not count(sheet.kinds[row], Kind.NUMBER) > dated.sum():
                return row, dated
            continue
        dated = np.array([bool(NUMERIC_DATE.fullmatch(text)) for text in texts])
        if dated.sum() >= max(3, count(sheet.kinds[row], Kind.NUMBER)) and are_regular(
            np.array(texts)[dated]
        ):
            return row, dated
    return None


def turn(sheet: Sheet, header: int, dated: np.ndarray) -> DateColumn:
    """The sheet of a table whose dates run across, transposed, with each series named by its labels."""
    first = int(dated.argmax())
    below = np.arange(header + 1, len(sheet.cells))
    rows = below[count(sheet.kinds[below][:, dated], Kind.NUMBER, Kind.MISSING) > 0]
    if not len(rows):
        raise ValueError(f"There are no numbers below the dates on {sheet.quote(header)}.")
    has_numbers = (sheet.kinds[rows, first:] == Kind.NUMBER).any(axis=0)
    if (has_numbers & (sheet.kinds[header, first:] == Kind.EMPTY)).sum() >= dated.sum():
        raise ValueError(
            f"Each date on {sheet.quote(header)} stands above several columns, and no row beside it gives their "
            "months or quarters in order; write a date like 1960Q1 or 1960-01 above every column."
        )
    check_lengths(sheet, rows, int(np.flatnonzero(dated)[-1]), None)
    if sheet.lengths[rows].min() > sheet.lengths[header] and first == 0:
        raise ValueError(
            f"The dates on {sheet.place(header)} start above the names; add an empty cell before."
        )
    # A rule of dashes below the dates looks like missing values, but lacks the labels of the series.
    filled, valued = (
        sheet.kinds[rows, :first] != Kind.EMPTY,
        count(sheet.kinds[rows][:, dated], Kind.NUMBER) > 0,
    )
    rows = rows[valued | filled[:, filled[valued].all(axis=0)].all(axis=1) | ~valued.any()]
    _warn_of_empty_series(sheet, below, rows, first)
    labels = {column: [text_of(cell) for cell in sheet.cells[rows, column]] for column in range(first)}
    labels = {
        c: texts for c, texts in labels.items() if (sheet.kinds[rows, c] != Kind.NUMBER).any()
    } or labels
    alone = [column for column, texts in labels.items() if all(texts) and len(set(texts)) == len(rows)]
    chosen = alone[:1] or identifiers(labels) or list(labels)
    names = [" ".join(filter(None, (labels[c][i] for c in chosen))) or f"y{i + 1}" for i in range(len(rows))]
    cells = np.vstack([np.array(["date", *names], dtype=object), sheet.cells[[header, *rows], first:].T])
    kinds = np.vstack([np.full(len(rows) + 1, Kind.TEXT), sheet.kinds[[header, *rows], first:].T])
    # Eurostat leaves a column of flags after each date.
    keep = np.concatenate([[True], dated[first:] | (kinds[1:, 1:] == Kind.NUMBER).any(axis=1)])
    lines = np.arange(first, first + len(cells))[keep]
    turned = Sheet(cells[keep], kinds[keep], lines, np.full(len(lines), cells.shape[1]), 0, "column")
    return DateColumn(turned, 0, np.concatenate([[False], dated[first:]])[keep])


def _warn_of_empty_series(sheet: Sheet, below: np.ndarray, rows: np.ndarray, first: int) -> None:
    """Name the rows that are labelled as the series in `rows` are, in the `first` columns, but hold no value."""
    filled = sheet.kinds != Kind.EMPTY
    labelled = filled[rows, :first].all(axis=0)
    empty = below[filled[below, :first][:, labelled].all(axis=1) & ~filled[below, first:].any(axis=1)]
    if labelled.sum() == 1:
        # A note below the table also fills one cell, but stands apart or lacks the separators.
        joined = sheet.lines[empty] - sheet.lines[rows[-1]] == empty - rows[-1]
        empty = empty[(empty < rows[-1]) | (joined & (sheet.lengths[empty] >= sheet.lengths[rows].min()))]
    if labelled.any() and len(empty):
        labels = {
            c: [text_of(cell) for cell in sheet.cells[[*empty, *rows], c]] for c in np.flatnonzero(labelled)
        }
        names = [" ".join(labels[c][n] for c in identifiers(labels) or labels) for n in range(len(empty))]
        warnings.warn(f"Left out {len(names)} series without any value: {listing(names)}.", stacklevel=2)
