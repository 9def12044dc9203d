"""Tables that hold many vintages: logs, with a row for each change, and matrices, with a column for each vintage."""

import datetime
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.calendars import MONTHS
from jvar.data.date_text import AmbiguousDates, parse_dates
from jvar.data.dates import label, listing
from jvar.data.vintages import Release
from jvar.reading.grid import Grid, Kind, date_of, text_of
from jvar.reading.long_layout import NOTE_NAME, VALUE_NAME
from jvar.reading.numerals import parse_numbers
from jvar.reading.sheet import Sheet, check_lengths, count
from jvar.settings import SettingError, setting

# The columns of a log, by their names in lower case and without anything but letters.
_ROLES = {
    "vintage": re.compile(r"(vintage|realtimestart|release|released|published|publication|pub|asof)(date)?"),
    "end": re.compile(r"realtimeend(date)?"),
    "date": re.compile(r"(observation|obs|ref|reference|periodstart|time)?(date|period)|time|month|quarter"),
    "series": re.compile(r"(series|variable|indicator)(id|name|code)?|name|id|code|mnemonic"),
}
# ALFRED's GDPC1_20200130, and the Philadelphia Fed's ROUTPUT65Q4 and EMPLOY64M12.
_DAY_HEADING = re.compile(r"(?P<name>.*?)[_ ](?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)")
_PERIOD_HEADING = re.compile(
    r"(?P<name>.*?)[_ ]?(?P<year>(19|20)?\d\d):?(Q(?P<quarter>[1-4])|M(?P<month>0?[1-9]|1[0-2]))",
    re.IGNORECASE,
)
# The Philadelphia Fed's first vintages are of 1962.
_FIRST_SHORT_YEAR = 60
_MOST_TITLE_ROWS = 50
_NEVER = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Reading:
    """How to read a table. `name` is that of a series that the table does not name."""

    name: str
    complete: bool | None
    decimal: str | None
    date_options: dict[str, Any]


def table_releases(sheet: Sheet, grid: Grid, reading: Reading) -> list[Release] | None:
    """The releases in a log or a matrix, or None if the table is neither."""
    for row in range(min(len(sheet.cells), _MOST_TITLE_ROWS)) if sheet.header is None else [sheet.header]:
        names = sheet.texts(row)
        roles = _roles(names)
        if {"vintage", "date"} <= set(roles):
            return _log(_Body(sheet, row, roles["date"], grid, reading), roles)
        if count(sheet.kinds[row], Kind.DATE) and count(sheet.kinds[row], Kind.NUMBER):
            if sheet.kinds[row, 0] == Kind.DATE:
                break
        elif headings := _headings(names, roles, reading):
            return _matrix(_Body(sheet, row, roles.get("date", 0), grid, reading), headings, roles)
    return None


def months_of(dates: Any, what: str) -> tuple[np.ndarray, int]:
    """The ordinal of each date's first month, and the months that the dates are seen to cover."""
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr in ("M", "Q-DEC", "Y-DEC"):
        return dates.asfreq("M", "start").asi8, MONTHS[dates.freqstr[0]]
    if isinstance(dates, pd.DatetimeIndex):
        months = dates.to_numpy().astype("datetime64[M]").astype(np.int64)
        if len(np.unique(months)) == dates.nunique():
            return months, 1
    raise ValueError(
        f"{what} is not dated by months, quarters or years, but like {listing(list(map(label, dates.unique()[:3])))}; "
        "give it one value a month, such as the average, or leave it out."
    )


class _Body:
    """The rows under a table's names, without notes and repeated names."""

    def __init__(self, sheet: Sheet, header: int, dates: int, grid: Grid, reading: Reading) -> None:
        self.names, self.reading, self._grid = sheet.texts(header), reading, grid
        filled = count(sheet.kinds, Kind.NUMBER, Kind.DATE)
        is_note = (filled == 0) | ((filled == 1) & ~np.isin(sheet.kinds[:, dates], [Kind.DATE, Kind.NUMBER]))
        is_note &= count(sheet.kinds, Kind.NUMBER) == 0
        again = (sheet.cells == sheet.cells[header]).all(axis=1)
        rows = np.flatnonzero(~is_note & ~again & (np.arange(len(filled)) > header))
        if not len(rows):
            raise ValueError(
                f"There are no values under the names on {sheet.place(header)}; export it again."
            )
        self.cells, self.kinds = sheet.cells[rows], sheet.kinds[rows]
        self.places = [sheet.place(int(row)) for row in rows]
        for column, name in enumerate(self.names):
            if not name and column != dates and (self.kinds[:, column] == Kind.NUMBER).any():
                if column == 0 and dates:
                    continue  # The row numbers that pandas and R write.
                row = int(np.argmax(self.kinds[:, column] == Kind.NUMBER))
                raise ValueError(
                    f"There is a number without a name above it on {self.places[row]}; name its column, or look "
                    "for a separator inside a number."
                )
        self._sheet, self._rows = sheet, rows

    def require_cells(self, last: int) -> None:
        """Refuse, or warn of, rows that end before a column."""
        check_lengths(self._sheet, self._rows, last, self._grid.separator)

    def texts(self, column: int) -> np.ndarray:
        """A column in which no cell may be empty."""
        if len(empty := np.flatnonzero(self.kinds[:, column] == Kind.EMPTY)):
            name = self.names[column] or "The date"
            raise ValueError(f"{name} is empty on {self.places[empty[0]]}; fill it in, or drop the line.")
        return np.array([text_of(cell) for cell in self.cells[:, column]], dtype=object)

    def dates(self, texts: np.ndarray, column: int) -> pd.Index:
        """Some cells of a column as dates."""
        codes, distinct = pd.factorize(texts)
        try:
            options = self.reading.date_options | {"likely_origin": self._grid.origin}
            return parse_dates([date_of(text) for text in distinct], **options)[codes]  # pyright: ignore
        except ValueError as error:
            error.add_note(f"That is in the column {self.names[column] or column + 1}.")
            raise

    def numbers(self, columns: Sequence[int]) -> list[np.ndarray]:
        """Some columns as floats."""
        if len({self.names[column] for column in columns}) < len(columns):
            twice = next(self.names[one] for one in columns if self.names.count(self.names[one]) > 1)
            raise ValueError(f"Several columns are named {twice}; keep one of them.")
        cells = {self.names[column]: self.cells[:, column].tolist() for column in columns}
        return list(parse_numbers(cells, self.places, self.reading.decimal, self._grid.separator).values())


def _roles(names: list[str]) -> dict[str, int]:
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    found = {
        role: [column for column, name in enumerate(plain) if pattern.fullmatch(name)]
        for role, pattern in _ROLES.items()
    }
    if found["vintage"] and found["date"]:
        for role in ("vintage", "date"):
            if len(found[role]) > 1:
                raise ValueError(
                    f"Each of the columns {listing([names[one] for one in found[role]])} could hold the {role}s; "
                    "keep one of them."
                )
    # A bare "id" or "name" counts only where no column is plainly the series'.
    found["series"].sort(key=lambda column: not plain[column].startswith(("series", "variable", "indicator")))
    return {role: columns[0] for role, columns in found.items() if columns}


def _log(body: _Body, roles: dict[str, int]) -> list[Release]:
    others = [n for n, name in enumerate(body.names) if name and n not in roles.values()]
    columns = [n for n in others if VALUE_NAME.fullmatch(body.names[n])] or [
        n
        for n in others
        if (body.kinds[:, n] == Kind.NUMBER).any() and not NOTE_NAME.fullmatch(body.names[n])
    ]
    if not columns or (len(columns) > 1 and "series" in roles):
        raise ValueError(f'The log has the columns {listing(body.names)}; name that of the values "value".')
    body.require_cells(max(*columns, roles["vintage"], roles["date"]))
    days, dates = (
        _last_days(body.dates(body.texts(roles["vintage"]), roles["vintage"])),
        body.texts(roles["date"]),
    )
    ends = _ends(body, roles["end"], days) if "end" in roles else np.full(len(days), _NEVER)
    from_alfred, releases = body.names[roles["vintage"]].lower().startswith("realtime"), []
    for column, values in zip(columns, body.numbers(columns), strict=True):
        own = body.reading.name if VALUE_NAME.fullmatch(body.names[column]) else body.names[column]
        names = body.texts(roles["series"]) if "series" in roles else np.full(len(days), own, dtype=object)
        # Beside other series' values, an empty cell says only that this series had no news.
        stated = ~np.isnan(values) | (len(columns) == 1)
        for name in pd.unique(names[stated]):
            rows = np.flatnonzero((names == name) & stated)
            months, length = months_of(body.dates(dates[rows], roles["date"]), name)
            log = pd.DataFrame({"day": days[rows], "month": months, "value": values[rows]})
            if from_alfred:
                log = _with_withdrawals(name, log, ends[rows], "end" in roles)
            own_days, months, own_values = (log[key].to_numpy() for key in ("day", "month", "value"))
            for day in np.unique(own_days.astype("datetime64[D]")):
                on, complete = own_days == day, bool(body.reading.complete)
                releases.append(Release(name, day, months[on], length, own_values[on], complete))
    return releases


def _last_days(dates: Any) -> np.ndarray:
    """Vintages as days. One that is dated by a period counts from its last day, so that it is never seen early."""
    days = dates.to_timestamp(how="end") if isinstance(dates, pd.PeriodIndex) else dates
    return days.to_numpy().astype("datetime64[D]")


def _ends(body: _Body, column: int, starts: np.ndarray) -> np.ndarray:
    """The last day on which each of ALFRED's values held."""
    texts = np.array([text_of(cell) for cell in body.cells[:, column]], dtype=object)
    # 2958465 is 31 December 9999 in a spreadsheet.
    still = np.isin(body.kinds[:, column], [Kind.EMPTY, Kind.MISSING])
    still |= np.array([bool(re.search(r"9999|^2958465$", text)) for text in texts])
    ends = np.full(len(texts), _NEVER)
    if not still.all():
        ends[~still] = _last_days(body.dates(texts[~still], column))
    # A download ends the values that still hold on its own day.
    return np.where((ends == ends.max()) & (ends >= starts.max()), _NEVER, ends)


def _with_withdrawals(name: str, log: pd.DataFrame, ends: np.ndarray, has_ends: bool) -> pd.DataFrame:
    """ALFRED's log, with a row for each value that ended without a successor."""
    ended = ends < _NEVER
    if log.loc[:, "month"].is_unique and len(set(log["day"])) > 1 and (not has_ends or ended.mean() > 0.5):
        warnings.warn(
            f"{name} has its initial releases only, so each vintage will lack the revisions known by then, and may "
            'mix base years; download "Observations by Real-Time Period" unless the series is never revised.',
            stacklevel=2,
        )
        return log
    gone = pd.DataFrame({"day": ends[ended] + 1, "month": log["month"].to_numpy()[ended], "value": np.nan})
    both = pd.concat([log, gone], ignore_index=True)
    return both.loc[~both.duplicated(["day", "month"]) | (both.index < len(log))]


def _headings(
    names: list[str], roles: dict[str, int], reading: Reading
) -> dict[int, tuple[str, np.datetime64]] | None:
    """Each column's series and vintage, if most of the columns beside the dates are named by vintages."""
    dates, series = roles.get("date", 0), roles.get("series")
    given = {column: name for column, name in enumerate(names) if name and column not in (dates, series)}
    found = {column: _heading(name) for column, name in given.items()}
    if not any(found.values()) and given and not names[dates][:1].isdigit():
        try:
            days = _last_days(parse_dates(list(given.values()), **reading.date_options))
            return {column: (reading.name, day) for column, day in zip(given, days, strict=True)}
        except AmbiguousDates:
            raise
        except ValueError:
            return None
    odd = [
        given[column] for column, one in found.items() if not one and not NOTE_NAME.fullmatch(given[column])
    ]
    if 2 * len(odd) >= len(given):
        return None
    if odd:
        raise ValueError(
            f"The column {odd[0]!r} is not named by a vintage as the others are; name it like GDP_20200130 or "
            "GDP20Q1, or drop it."
        )
    return {column: (one[0] or reading.name, one[1]) for column, one in found.items() if one}


def _heading(text: str) -> tuple[str, np.datetime64] | None:
    if parts := _DAY_HEADING.fullmatch(text):
        try:
            day = datetime.date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
        except ValueError:
            return None
        return parts["name"], np.datetime64(day, "D")
    if not (parts := _PERIOD_HEADING.fullmatch(text)):
        return None
    year = int(parts["year"])
    year += 0 if year > 99 else 1900 if year >= _FIRST_SHORT_YEAR else 2000
    if parts["quarter"]:
        # The Philadelphia Fed's quarterly vintages hold what was known in the middle of the quarter.
        return parts["name"], np.datetime64(datetime.date(year, 3 * int(parts["quarter"]) - 1, 15), "D")
    month = np.datetime64(f"{year}-{int(parts['month']):02}")
    return parts["name"], (month + 1).astype("datetime64[D]") - 1


def _matrix(
    body: _Body, headings: dict[int, tuple[str, np.datetime64]], roles: dict[str, int]
) -> list[Release]:
    body.require_cells(max(headings))
    texts = body.texts(roles.get("date", 0))
    values = dict(zip(headings, body.numbers(list(headings)), strict=True))
    labels = body.texts(roles["series"]) if "series" in roles else np.full(len(texts), "", dtype=object)
    releases = []
    for row_label in pd.unique(labels):
        rows = labels == row_label
        for name in dict.fromkeys(name for name, _ in headings.values()):
            columns = sorted((n for n in headings if headings[n][0] == name), key=lambda n: headings[n][1])
            table, name = np.array([values[column][rows] for column in columns]), row_label or name
            months, length = months_of(body.dates(texts[rows], roles.get("date", 0)), name)
            complete = _is_complete(name, table) if body.reading.complete is None else body.reading.complete
            for column, own in zip(columns, table, strict=True):
                # An empty column is a vintage that was not collected.
                if (seen := ~np.isnan(own)).any():
                    releases.append(
                        Release(name, headings[column][1], months[seen], length, own[seen], complete)
                    )
    return releases


def _is_complete(name: str, table: np.ndarray) -> bool:
    """Whether a matrix (vintage, date) has whole vintages. One of new and revised values never repeats a value."""
    table = table[~np.isnan(table).all(axis=1)]
    before = pd.DataFrame(table).ffill().to_numpy()[:-1]
    vanished = (np.isnan(table[1:]) & ~np.isnan(before)).sum(axis=1)
    if (table[1:] == before).any() or not vanished.any():
        return True
    if (2 * vanished > (~np.isnan(before)).sum(axis=1)).any():
        return False
    raise SettingError(
        "complete",
        f"An empty cell of {name} could be a value that was withdrawn, or one that did not change; pass "
        f"{setting('complete', True)} if each column is a whole vintage, or {setting('complete', False)} if it has "
        "only new and revised values.",
    )
