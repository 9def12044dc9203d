"""Read a column of dates written as text or numbers, settling what is ambiguous from the whole column."""

import datetime
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jvar.data.calendars import breaks, to_periods
from jvar.settings import SettingError, setting


class AmbiguousDates(ValueError):
    """The dates can be read in more than one way."""


class _Parts(NamedTuple):
    """One reading of one cell. `within` counts `unit`s in the year; "?" is a month or a quarter."""

    year: str
    unit: str
    within: int = 1
    day: int = 1
    seconds: int = 0


# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKERS = {
    **dict.fromkeys(("q", "qtr", "quarter", "t", "trim", "trimestre", "k", "kw", "quartal"), "Q"),
    **dict.fromkeys(("m", "month"), "M"),
    **dict.fromkeys(("h", "s"), "H"),
    "w": "W",
}
_LAST = {"Q": 4, "M": 12, "H": 2, "W": 53, "?": 12}
_FILLERS = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)\b"
)
_CLOCK = re.compile(r"[ t]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_ORDERS = ("ymd", "dmy", "mdy")
_SERIAL_ORIGIN = np.datetime64("1899-12-30")
FREQUENCIES = {"m": "M", "monthly": "M", "q": "Q", "quarterly": "Q"}


def month_number(text: str) -> int | None:
    """The month that a name or its abbreviation stands for."""
    return _MONTHS.get(_plain(text).rstrip("."))


def looks_like_date(text: str) -> bool:
    """Whether the text could be a date and could not be a plain number."""
    return not _NUMBER.fullmatch(text) and bool(_readings(text))


def parse_dates(
    texts: Sequence[str],
    *,
    dayfirst: bool | None = None,
    century: int | None = None,
    frequency: str | None = None,
) -> pd.Index:
    """Dates in the order given: periods if the text names periods, and timestamps if it names days.

    `century` is that of the earliest two-digit year, such as 1900. `frequency` ("M" or "Q") says what the 1
    of 1960:1 counts.
    """
    if century is not None and (century % 100 or not 1000 <= century <= 2100):
        raise SettingError("century", f"century must be a year such as 1900 or 2000, not {century!r}.")
    if frequency is not None and str(frequency).lower() not in FREQUENCIES:
        raise ValueError(f'frequency must be "M" or "Q", not {frequency!r}.')
    frequency = frequency and FREQUENCIES[frequency.lower()]
    cells = [text.strip() for text in texts]
    if all(_NUMBER.fullmatch(cell) for cell in cells):
        return _from_numbers([cell.replace(",", ".") for cell in cells], frequency)
    return _from_text(cells, dayfirst, century, frequency)


def _plain(text: str) -> str:
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.strip().lower()


def _readings(text: str) -> dict[str, _Parts]:
    """What a cell means under each order of year, month and day that it allows."""
    if len(text) > 48:
        return {}
    text, seconds = _plain(text), 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    text = _FILLERS.sub(" ", text).strip()
    if not re.fullmatch(r"[a-z0-9][-a-z0-9 ./:,_'’–]*", text):
        return {}
    tokens = re.findall(r"[a-z]+|[0-9]+", text)
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    if not words and len(numbers) == 3:
        found = {order: dict(zip(order, numbers, strict=True)) for order in _ORDERS}
        days = {order: _day(f["y"], f["m"], f["d"], seconds) for order, f in found.items()}
    elif len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        month = str(_MONTHS[words[0]])
        year_last = _day(numbers[1], month, numbers[0], seconds)
        year_first = _day(numbers[0], month, numbers[1], seconds)
        # 01-Feb-05 is a spreadsheet's day, month and year: nobody puts a short year before a month's name.
        days = dict.fromkeys(_ORDERS, year_last or year_first)
    else:
        days = dict.fromkeys(_ORDERS, _period(tokens, numbers, words))
    days = {order: parts for order, parts in days.items() if parts}
    if "ymd" in days and len(days["ymd"].year) == 4:
        return dict.fromkeys(_ORDERS, days["ymd"])
    return days


def _day(year: str, month: str, day: str, seconds: int) -> _Parts | None:
    if not _is_year(year) or len(month) > 2 or len(day) > 2:
        return None
    try:
        datetime.date(int(year) if len(year) == 4 else 2000 + int(year), int(month), int(day))
    except ValueError:
        return None
    return _Parts(year, "D", int(month), int(day), seconds)


def _is_year(digits: str) -> bool:
    return len(digits) == 2 or (len(digits) == 4 and 1000 <= int(digits) <= 2200)


def _period(tokens: list[str], numbers: list[str], words: list[str]) -> _Parts | None:
    if len(numbers) == 1 and _is_year(year := numbers[0]):
        if len(words) == 1 and words[0] in _MONTHS:
            return _Parts(year, "M", _MONTHS[words[0]])
        words = [word for word in words if _MARKERS.get(word) != "Q" or len(words) == 1]
        if len(words) == 1 and len(year) == 4 and (roman := _ROMAN.get(words[0].removeprefix("q"))):
            return _Parts(year, "Q", roman)
        return _Parts(year, "Y") if len(year) == 4 and words in ([], ["y"], ["a"], ["yr"]) else None
    if len(numbers) != 2 or len(words) > 1 or (words and words[0] not in _MARKERS):
        return None
    unit = _MARKERS[words[0]] if words else "?"
    year_first = len(numbers[0]) == 4 or (
        len(numbers[0]) == 2 and len(numbers[1]) < 4 and tokens[0].isdigit()
    )
    year, within = numbers if year_first else numbers[::-1]
    if not _is_year(year) or len(within) > 2 or not 1 <= int(within) <= _LAST[unit]:
        return None
    return _Parts(year, unit, int(within)) if words or len(year) == 4 else None


def _from_text(
    cells: list[str], dayfirst: bool | None, century: int | None, frequency: str | None
) -> pd.Index:
    known = {cell: _readings(cell) for cell in set(cells)}
    readings = [known[cell] for cell in cells]
    orders = _ORDERS if dayfirst is None else ("dmy" if dayfirst else "mdy",)
    if dayfirst is not None and all(set(found) == {"ymd"} for found in readings):
        orders = ("ymd",)
    for cell, found in zip(cells, readings, strict=True):
        if not any(order in found for order in orders):
            given = f" with {setting('dayfirst', dayfirst)}" if found else ""
            raise ValueError(f"{cell!r} is not a date{given}; write it like 1960Q1, 1960-01 or 1960-01-31.")
    columns = {
        order: [found[order] for found in readings]
        for order in orders
        if all(order in found for found in readings)
    }
    if not columns:
        day, month = (
            next(cell for cell, found in zip(cells, readings, strict=True) if order not in found)
            for order in ("mdy", "dmy")
        )
        raise ValueError(f"The dates mix two orders, as in {day!r} and {month!r}; write them all one way.")
    candidates = {}
    for order, parts in columns.items():
        if not any(parts == columns[earlier] for earlier in candidates):
            years, doubt = _full_years([part.year for part in parts], century)
            candidates[order] = _assemble(cells, parts, years, frequency), doubt
    dates, doubt = candidates[_choose(cells, {order: found[0] for order, found in candidates.items()})]
    if doubt:
        warnings.warn(doubt, stacklevel=4)
    return dates


def _choose(cells: list[str], candidates: dict[str, pd.Index]) -> str:
    """The one order under which the dates follow a calendar."""
    if len(candidates) == 1:
        return next(iter(candidates))
    tidy = {order: to_periods(dates) for order, dates in candidates.items()}
    regular = [order for order, dates in tidy.items() if not len(breaks(dates.unique().sort_values()))]
    if not regular:
        # A few skipped dates leave a calendar nearly full, where a wrong order leaves it nearly empty.
        filled = {order: _share_filled(dates) for order, dates in candidates.items()}
        regular = [order for order in candidates if filled[order] > 0.25 * max(filled.values())]
    in_order = [o for o in regular if tidy[o].is_monotonic_increasing or tidy[o].is_monotonic_decreasing]
    first, *others = in_order or regular
    for other in others:
        if not tidy[first].equals(tidy[other]):
            row = next(i for i in range(len(cells)) if candidates[first][i] != candidates[other][i])
            one, two = (f"{candidates[order][row]:%d %B %Y}" for order in (first, other))
            raise AmbiguousDates(
                f"{cells[row]!r} could be {one} or {two}, and the other dates do not settle it; "
                f"pass {setting('dayfirst', True)} or {setting('dayfirst', False, to='read_data')}, "
                "or write dates like 1960-01-31."
            )
    return first


def _share_filled(dates: pd.Index) -> float:
    gaps = np.diff(np.unique(dates.to_numpy()).astype("datetime64[s]").astype(np.int64))
    return float(np.median(gaps) / gaps.mean()) if len(gaps) else 1.0


def _full_years(written: list[str], century: int | None) -> tuple[np.ndarray, str | None]:
    """Four-digit years, and a warning if the column left the century open."""
    years = np.array([int(year) for year in written])
    short = np.array([len(year) == 2 for year in written])
    if not short.any():
        return years, None
    if not short.all():
        full = np.flatnonzero(~short)
        near = years[full[np.minimum(np.searchsorted(full, np.arange(len(years))), len(full) - 1)]]
        return np.where(short, near + (years - near + 50) % 100 - 50, years), None
    steps = (np.diff(years) + 50) % 100 - 50
    if (np.abs(steps) <= 10).all():
        years = years[0] + np.concatenate([[0], np.cumsum(steps)])
    else:
        seen = np.unique(years)
        first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
        years = first + (years - first) % 100
    years -= years.min() // 100 * 100
    if century is not None:
        return years + century, None
    today = datetime.date.today().year
    # Projections reach a decade ahead, but no data begin in the future.
    years += min(today - years.min(), today + 10 - years.max()) // 100 * 100
    if years.min() < 2000 and years.max() <= today:
        return years, None
    return years, (
        f"The two-digit years were read as {years.min()} to {years.max()}; "
        f"pass {setting('century', years.min() // 100 * 100, to='read_data')} to confirm that, "
        "or another century."
    )


def _assemble(cells: list[str], parts: list[_Parts], years: np.ndarray, frequency: str | None) -> pd.Index:
    units = [part.unit for part in parts]
    within = np.array([part.within for part in parts])
    if "?" in units:
        named = next((unit for unit in units if unit in "MQ"), None)
        counted = named or frequency or _months_or_quarters(cells, years, within)
        units = [counted if unit == "?" else unit for unit in units]
    # A spreadsheet turns the months whose names it knows into first days, and leaves the others as text.
    if set(units) == {"M", "D"} and all(part.day == 1 for part in parts):
        units = ["M"] * len(units)
    unit = units[0]
    if len(set(units)) > 1:
        other = cells[next(i for i, found in enumerate(units) if found != unit)]
        raise ValueError(
            f"The dates mix frequencies, as in {cells[0]!r} and {other!r}; keep rows of one kind."
        )
    if unit == "Q" and within.max() > 4:
        raise ValueError(
            f"{cells[within.argmax()]!r} is not a quarter; check the dates and {setting('frequency')}."
        )
    if unit in "YQM":
        per_year = {"Y": 1, "Q": 4, "M": 12}[unit]
        return pd.PeriodIndex.from_ordinals((years - 1970) * per_year + within - 1, freq=unit)
    if unit == "W":
        mondays = [datetime.date.fromisocalendar(y, week, 1) for y, week in zip(years, within, strict=True)]
        return pd.DatetimeIndex(np.array(mondays, dtype="datetime64[us]"))
    months = ((years - 1970) * 12 + (within - 1) * (6 if unit == "H" else 1)).astype("datetime64[M]")
    seconds = np.array([(part.day - 1) * 86400 + part.seconds for part in parts], dtype="timedelta64[s]")
    return pd.DatetimeIndex(months.astype("datetime64[us]") + seconds)


def _months_or_quarters(cells: list[str], years: np.ndarray, within: np.ndarray) -> str:
    if within.max() > 4:
        return "M"
    if len(set(years)) > 1 and within.max() == 4 and within.min() == 1:
        return "Q"
    if all(re.fullmatch(r"\d{4}-\d\d", cell) for cell in cells):
        return "M"
    raise AmbiguousDates(
        f"{cells[0]!r} could be a month or a quarter, and the other dates do not settle it; "
        f"pass {setting('frequency', 'M')} or {setting('frequency', 'Q', to='read_data')}, "
        "or write dates like 1960Q1 or 1960M1."
    )


def _from_numbers(cells: list[str], frequency: str | None) -> pd.Index:
    """Years, fractions of years, 1960.1, 19601, 196001, 19600131 and spreadsheet serials."""
    values = np.array([float(cell) for cell in cells])
    whole = bool((values % 1 == 0).all())
    low, high = values.min(), values.max()
    if low >= 1000 and high < 2201:
        if whole:
            return pd.PeriodIndex.from_ordinals(values.astype(int) - 1970, freq="Y")
        fractions = [cell.partition(".")[2] for cell in cells]
        if "1" not in fractions and "01" not in fractions:
            for unit, per_year in (("Q", 4), ("M", 12)):
                ordinals = (values - 1970) * per_year
                if np.abs(ordinals - ordinals.round()).max() < 0.07:
                    return pd.PeriodIndex.from_ordinals(ordinals.round().astype(int), freq=unit)
        # A spreadsheet writes 1960.10 as 1960.1, and may write the quarter 1960.1 as 1960.10.
        if any(fraction.startswith("0") for fraction in fractions):
            fractions = [fraction.ljust(2, "0")[:2] + fraction[2:].rstrip("0") for fraction in fractions]
        elif all(len(fraction.rstrip("0")) == 1 for fraction in fractions) and "9" not in fractions:
            fractions = [fraction.rstrip("0") for fraction in fractions]
        written = [f"{int(value)}:{fraction}" for value, fraction in zip(values, fractions, strict=True)]
        return _from_text(written, None, None, frequency)
    digits = [str(int(value)) for value in values]
    if whole and low >= 1e7 and high < 2.2e7:
        return _from_text([f"{d[:4]}-{d[4:6]}-{d[6:]}" for d in digits], None, None, None)
    quarters = low >= 1e4 and high < 2.2e4 and {d[-1] for d in digits} == set("1234") and len(set(digits)) > 4
    if whole and (quarters or (low >= 1e5 and high < 2.2e5)):
        return _from_text([f"{d[:4]}:{d[4:]}" for d in digits], None, None, frequency)
    if low > 2200 and high < 1e5:
        seconds = np.round(values * 86400).astype("timedelta64[s]")
        return pd.DatetimeIndex((_SERIAL_ORIGIN + seconds).astype("datetime64[us]"))
    raise ValueError(f"Numbers from {low:g} to {high:g} are not dates; write them like 1960Q1 or 1960-01-31.")
