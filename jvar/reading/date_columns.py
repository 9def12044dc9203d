"""Find the column of a table's dates, or its year and month columns."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jvar.data.calendars import breaks, to_periods
from jvar.data.date_cells import month_number
from jvar.data.date_text import parse_dates
from jvar.data.dates import listing
from jvar.data.day_counts import could_be_day_counts, count_advice, steps_by_periods
from jvar.reading.grid import Kind, date_of, text_of
from jvar.reading.numerals import Cell
from jvar.reading.sheet import Sheet, count
from jvar.settings import SettingError, current_spelling, setting

_YEAR = r"years?|yr|yyyy|jahr|ann[eé]e|a[nñ]o|anno|jaar"
_PARTS = {
    "year": re.compile(_YEAR, re.IGNORECASE),
    "M": re.compile(r"months?|mon|mo|mm|monat|mois|mes|mese|maand", re.IGNORECASE),
    "Q": re.compile(r"quarters?|qtr|quartal|trimestre|kwartaal", re.IGNORECASE),
    "day": re.compile(r"day|dd|tag|jour|d[ií]a", re.IGNORECASE),
}
DATE_NAME = re.compile(
    rf"(.*[ _.]|sas|cal|ref|[ymq])?(dates?|datum|fecha)|data|daten|time|zeit(raum)?|(time[ _])?p[eé]riod[eo]?s?"
    rf"|obs|t|timestamp|datetime|week|yyyymm(dd)?|y[mq]|index"
    rf"|{'|'.join(part.pattern for part in _PARTS.values())}",
    re.IGNORECASE,
)
# These also name ordinary series, or the numbers of rows. "daten" is a day in Stata, and data in German.
_VAGUE_NAMES = {"index", "obs", "data", "daten", "t"}
_COUNT = re.compile(r"-?[0-9]{1,6}")
NUMERIC_DATE = re.compile(r"\d{4,8}([.,]\d+)?")


class DateColumn(NamedTuple):
    """The column of dates, the rows that have one, and other columns that only restate it."""

    sheet: Sheet
    column: int
    dated: np.ndarray
    spent: tuple[int, ...] = ()


def find_date_column(
    sheet: Sheet, names: str | Sequence[str] | None, counted: bool = False
) -> DateColumn | None:
    """The table's dates, or None if no column holds any.

    `names` are those of the user's choice, and `counted` is the user's word that the dates count days.
    """
    if names is not None and not isinstance(names, str) and len(names) > 1:
        return _join(sheet, *_named(sheet, names))
    if names is not None:
        row, (column,) = _named(sheet, [names] if isinstance(names, str) else names)
        whole, counts = _counts(sheet, column)
        dated = (could_be_dates(sheet, column) | (whole & counted)) & (np.arange(len(sheet.cells)) > row)
        if not dated.any():
            raise ValueError(
                f"The column {names!r} holds no dates; write them like 1960Q1 or 1960-01-31.{count_advice(counts)}"
            )
        is_dates = count(sheet.kinds, Kind.DATE, axis=0) > count(sheet.kinds, Kind.NUMBER, axis=0)
        return DateColumn(
            sheet, column, dated, tuple(int(c) for c in np.flatnonzero(is_dates) if c != column)
        )
    parts = _part_columns(sheet)
    whole = _text_column(sheet)
    if whole is not None:
        return whole._replace(spent=whole.spent + (tuple(parts[1]) if parts else ()))
    if parts:
        return _join(sheet, *parts)
    return (_counted_column(sheet) if counted else None) or _numeric_column(sheet)


def _counts(sheet: Sheet, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Which cells of a column are whole numbers that could count days, and those numbers."""
    texts = np.array([whole_text(cell) for cell in sheet.cells[:, column]])
    whole = np.array([bool(_COUNT.fullmatch(text)) for text in texts])
    whole[: 0 if sheet.header is None else sheet.header + 1] = False
    return whole, texts[whole].astype(int)


def names_a_period(name: str) -> bool:
    """Whether a column is named for years, quarters or months."""
    return any(_PARTS[part].fullmatch(name) for part in ("year", "Q", "M"))


def _candidates(sheet: Sheet) -> list[int]:
    """The columns of numbers that may be dates: those named so, the first two, and the last."""
    filled = np.flatnonzero(count(sheet.kinds, Kind.NUMBER, axis=0)).tolist()
    named = [c for c in filled if any(DATE_NAME.fullmatch(text_of(sheet.cells[r, c])) for r in _top(sheet))]
    return list(dict.fromkeys(named + filled[:2] + filled[-1:]))


def _counted_column(sheet: Sheet) -> DateColumn | None:
    """The column of whole numbers, of any size, that its steps or its name mark best as counts of days."""
    found: dict[tuple[bool, bool], list[DateColumn]] = {}
    for column in _candidates(sheet):
        whole, counts = _counts(sheet, column)
        if not whole.any() or len(counts) < 0.9 * count(sheet.kinds[whole.argmax() :, column], Kind.NUMBER):
            continue
        above = [text_of(cell).lower() for cell in sheet.cells[: whole.argmax(), column]]
        names = {name for name in above if DATE_NAME.fullmatch(name)}
        plain = any(name not in _VAGUE_NAMES and not names_a_period(name) for name in names)
        steps = np.diff(pd.unique(counts))
        one_way = len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
        numbers_rows = one_way and counts.min() in (0, 1) and np.abs(steps).max() == 1
        by_days = one_way and np.median(np.abs(steps)) in (1, 7) and not any(map(names_a_period, names))
        regular = steps_by_periods(counts) or bool(by_days and not numbers_rows)
        if plain or regular or (one_way and not numbers_rows and names & _VAGUE_NAMES):
            dated = whole | (could_be_dates(sheet, column) & (np.arange(len(whole)) > whole.argmax()))
            found.setdefault((plain, regular), []).append(DateColumn(sheet, column, dated))
    best = found[max(found)] if found else [None]
    if len(best) > 1:
        raise SettingError(
            "dates", f"Several columns could count days; pass the name of the dates as {setting('dates')}."
        )
    return best[0]


def could_be_dates(sheet: Sheet, column: int) -> np.ndarray:
    """Which cells of a column are dates, or numbers of the size that dates have."""
    texts = [date_of(cell) for cell in sheet.cells[:, column]]
    numeric = np.array([bool(NUMERIC_DATE.fullmatch(text)) for text in texts])
    whole = np.array([bool(re.fullmatch(r"-?[0-9]{1,5}", text)) for text in texts])
    counts = np.array([int(text) for text, is_whole in zip(texts, whole, strict=True) if is_whole])
    if len(counts) > 2 and could_be_day_counts(counts):
        numeric |= whole
    return (sheet.kinds[:, column] == Kind.DATE) | numeric


def _top(sheet: Sheet) -> Sequence[int]:
    """The rows in which to look for names."""
    return range(min(len(sheet.cells), 100)) if sheet.header is None else [sheet.header]


def _named(sheet: Sheet, names: Sequence[str]) -> tuple[int, list[int]]:
    for row in _top(sheet):
        if all(name in sheet.texts(row) for name in names):
            return row, [sheet.texts(row).index(name) for name in names]
    raise SettingError(
        "dates",
        f"{setting('dates')} names {listing(list(names))}, which the header lacks; check the spelling.",
    )


def _has_date_name(sheet: Sheet, column: int, before: int) -> bool:
    return any(
        DATE_NAME.fullmatch(text_of(cell)) for cell in sheet.cells[max(before - 20, 0) : before, column]
    )


def _text_column(sheet: Sheet) -> DateColumn | None:
    is_date = sheet.kinds == Kind.DATE
    if sheet.header is not None:
        is_date[: sheet.header + 1] = False
    beside_numbers = is_date & (count(sheet.kinds, Kind.NUMBER, Kind.MISSING) > 0)[:, None]
    columns = np.flatnonzero(
        2 * beside_numbers.sum(axis=0) > count(sheet.kinds, Kind.NUMBER, axis=0)
    ).tolist()
    distinct = {column: len(set(sheet.cells[is_date[:, column], column])) for column in columns}
    # A column with one date throughout is the day of the download.
    varying = [column for column in columns if distinct[column] > 1 or is_date[:, column].sum() == 1]
    if not varying:
        return None
    column = max(varying, key=lambda c: (distinct[c], -c))
    rows = is_date[:, column]
    if distinct[column] == 1 and len(sheet.cells) > 5:
        return None
    for other in varying:
        if other != column and distinct[other] > 1 and not _same_dates(sheet, rows, column, other):
            first = max(int(rows.argmax()) - 1, 0)
            one, two = (text_of(sheet.cells[first, c]) for c in sorted((column, other)))
            real_time = setting("as_of") if current_spelling() else "read_vintages"
            raise ValueError(
                f"The columns {one!r} and {two!r} hold different dates; pass the name of the one that dates "
                f"every series as {setting('dates')}, or save each series with its dates in a file of its "
                f"own. If one holds the days of release, use {real_time}."
            )
    # Years count too, so that annual rows among quarterly ones are refused and not skipped.
    dated = could_be_dates(sheet, column) & (
        np.arange(len(rows)) > (-1 if sheet.header is None else sheet.header)
    )
    return DateColumn(sheet, column, dated, tuple(c for c in columns if c != column))


def quiet_dates(texts: Sequence[str] | np.ndarray) -> pd.Index | None:
    """The dates, or None if they cannot be read, and without the warnings of a guess."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return parse_dates([str(text) for text in texts])
        except ValueError:
            return None


def _same_dates(sheet: Sheet, rows: np.ndarray, one: int, two: int) -> bool:
    texts = [[date_of(cell) for cell in sheet.cells[rows, column]] for column in (one, two)]
    if texts[0] == texts[1]:
        return True
    first, second = map(quiet_dates, texts)
    return first is not None and second is not None and to_periods(first).equals(to_periods(second))


def are_regular(texts: np.ndarray) -> bool:
    """Whether numbers that no name marks as dates follow a calendar too closely to be a series."""
    distinct = pd.unique(texts)
    dates = quiet_dates(distinct) if len(distinct) > 2 else None
    if dates is None or not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        return False
    dates = dates.unique().sort_values()
    if len(dates) < 3 or len(breaks(to_periods(dates))) > len(dates) // 10:
        return False
    if isinstance(dates, pd.PeriodIndex):
        return dates[0].year >= 1600  # pyright: ignore[reportAttributeAccessIssue]
    # A steadily growing series also advances by about a month a row, but does not keep to one day of it.
    on_one_day = len({date.day for date in dates}) == 1 or all(date.is_month_end for date in dates)
    gaps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    return bool((gaps % 1 == 0).all() and (on_one_day or np.median(gaps) in (1, 7)))


def _numeric_column(sheet: Sheet) -> DateColumn | None:
    for column in _candidates(sheet):
        dated = could_be_dates(sheet, column)
        if sheet.header is not None:
            dated[: sheet.header + 1] = False
        if 2 * dated.sum() <= count(sheet.kinds[:, column], Kind.NUMBER, Kind.DATE):
            continue
        first = int(dated.argmax())
        names = {text_of(cell).lower() for cell in sheet.cells[:first, column]} & _VAGUE_NAMES
        texts = np.array([date_of(cell) for cell in sheet.cells[dated, column]])
        # Months written as 200301 may stand among the totals of their years.
        months = np.array([text for text in texts if len(text) == 6])
        regular = are_regular(texts) or (len(texts) > len(months) > len(texts) / 2 and are_regular(months))
        # Two values are too few for a calendar, unless they are successive years that have no name.
        unnamed = first > 0 and sheet.kinds[first - 1, column] == Kind.EMPTY
        two_years = len(texts) == 2 and all(re.fullmatch(r"(19|20)\d\d", text) for text in texts)
        regular = regular or (unnamed and two_years and abs(int(texts[0]) - int(texts[1])) == 1)
        if (_has_date_name(sheet, column, first) and not names) or regular:
            return DateColumn(sheet, column, dated)
    return None


def _part_columns(sheet: Sheet) -> tuple[int, list[int]] | None:
    """The header's row, and the columns of the year, the month or quarter, and perhaps the day."""
    for row in _top(sheet):
        if sheet.header is None and count(sheet.kinds[row], Kind.TEXT) < 2:
            continue
        texts = sheet.texts(row)
        found = {
            part: next((i for i, text in enumerate(texts) if name.fullmatch(text)), None)
            for part, name in _PARTS.items()
        }
        if found["year"] is not None and (found["M"] is not None or found["Q"] is not None):
            parts = ("year", "M", "day") if found["M"] is not None else ("year", "Q")
            return row, [column for part in parts if (column := found[part]) is not None]
    for column in range(min(sheet.cells.shape[1] - 2, 3)):
        years, within = ([whole_text(cell) for cell in sheet.cells[:, c]] for c in (column, column + 1))
        rows = [i for i, year in enumerate(years) if re.fullmatch(r"(1[6-9]|20)\d\d", year) and within[i]]
        if len(rows) < 2:
            continue
        first, last = rows[0], rows[-1]
        joined = joined_dates(years[first : last + 1], within[first : last + 1], "")
        dates = quiet_dates(joined) if all(joined) else None
        if dates is not None and len(set(within[first : last + 1])) > 2:
            distinct = dates.unique().sort_values()
            if len(breaks(to_periods(distinct))) <= len(distinct) // 10:
                return first - 1, [column, column + 1]
    return None


def whole_text(cell: Cell) -> str:
    """A year, month or day without the decimals that a table of floats gives it."""
    return re.sub(r"[.,]0+$", "", date_of(cell))


def joined_dates(years: list[str], within: list[str], unit: str) -> list[str]:
    """One date for each row. Offices often print the year only on its first row."""
    joined, year = [], ""
    for written, part in zip(years, within, strict=True):
        year = written or year
        if not part or not re.fullmatch(r"\d\d|\d{4}", year):
            joined.append("")
        elif month := month_number(part):
            joined.append(f"{year}M{month}")
        elif part.isdigit():
            joined.append(f"{year}{unit or ':'}{part}")
        else:
            joined.append(f"{year} {part}")
    return joined


def _join(sheet: Sheet, header: int, columns: list[int]) -> DateColumn:
    years, within, *days = ([whole_text(cell) for cell in sheet.cells[header + 1 :, c]] for c in columns)
    name = text_of(sheet.cells[header, columns[1]]) if header >= 0 else ""
    unit = next((unit for unit in "MQ" if _PARTS[unit].fullmatch(name)), "")
    joined = joined_dates(years, within, "M" if days else unit)
    if days:
        joined = [
            f"{text.replace('M', '-')}-{day}" if text else ""
            for text, day in zip(joined, days[0], strict=True)
        ]
    above = [text_of(cell) for cell in sheet.cells[: header + 1, columns[0]]]
    sheet = sheet.with_column(
        columns[0], above + [text or year for text, year in zip(joined, years, strict=True)]
    )
    dated = could_be_dates(sheet, columns[0]) & (np.arange(len(sheet.cells)) > header)
    if not dated.any():
        raise ValueError(
            "The year and month or quarter columns hold no dates; "
            f"pass the right names as {setting('dates')}."
        )
    return DateColumn(sheet, columns[0], dated, tuple(columns[1:]))
