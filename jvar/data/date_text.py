"""Read a column of dates written as text or numbers, settling what is ambiguous from the whole column."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jvar.data.calendars import MONTHS, breaks, to_periods
from jvar.data.date_cells import NUMBER, ORDERS, Parts, cell_readings
from jvar.data.day_counts import (
    ORIGINS,
    could_be_day_counts,
    count_advice,
    doubt_of_years,
    from_day_counts,
    steps_by_periods,
)
from jvar.settings import SettingError, setting


class AmbiguousDates(ValueError):
    """The dates can be read in more than one way."""


_FREQUENCIES = {
    **dict.fromkeys(("m", "monthly"), "M"),
    **dict.fromkeys(("q", "quarterly"), "Q"),
    **dict.fromkeys(("y", "a", "annual", "yearly"), "Y"),
}


def frequency_unit(frequency: str | None) -> str | None:
    """The setting `frequency` as "M", "Q" or "Y"."""
    if frequency is not None and str(frequency).lower() not in _FREQUENCIES:
        raise SettingError("frequency", f'frequency must be "M", "Q" or "Y", not {frequency!r}.')
    return frequency and _FREQUENCIES[frequency.lower()]


def parse_dates(
    texts: Sequence[str],
    *,
    dayfirst: bool | None = None,
    century: int | None = None,
    frequency: str | None = None,
    origin: int | None = None,
    likely_origin: int | None = None,
) -> pd.Index:
    """Dates in the order given: periods if the text names periods, and timestamps if it names days.

    `century` is that of the earliest two-digit year, such as 1900. `frequency` ("M" or "Q") says what the 1
    of 1960:1 counts. `origin` is the year from which numbers count days, and `likely_origin` the one to prefer
    if the dates leave that open.
    """
    if century is not None and (century % 100 or not 1000 <= century <= 2100):
        raise SettingError("century", f"century must be a year such as 1900 or 2000, not {century!r}.")
    if origin is not None and origin not in tuple(ORIGINS):
        raise SettingError("origin", f"origin must be one of {', '.join(map(str, ORIGINS))}, not {origin!r}.")
    frequency = None if frequency_unit(frequency) == "Y" else frequency_unit(frequency)
    cells = [text.strip() for text in texts]
    if all(NUMBER.fullmatch(cell.removeprefix("-")) for cell in cells):
        cells = [cell.replace(",", ".") for cell in cells]
        values = np.array([float(cell) for cell in cells])
        if origin is not None:
            return from_day_counts(values, origin)
        if not steps_by_periods(values) and (dates := _from_numbers(cells, values, frequency)) is not None:
            return dates
        if could_be_day_counts(values, likely_origin):
            return from_day_counts(values, likely=likely_origin)
        raise ValueError(
            f"Numbers from {values.min():.15g} to {values.max():.15g} are not dates; write them like 1960Q1 or "
            f"1960-01-31.{count_advice(values)}"
        )
    if origin is not None:
        raise unused_origin(f"the dates are written like {cells[0]!r}")
    return _from_text(cells, dayfirst, century, frequency)


def unused_origin(reason: str) -> SettingError:
    """The refusal of an `origin` from which nothing is counted."""
    return SettingError(
        "origin",
        f"{setting('origin')} is for dates that count days, but {reason}; leave it out, or name a column of such "
        f"counts as {setting('dates')}.",
    )


def _from_text(
    cells: list[str], dayfirst: bool | None, century: int | None, frequency: str | None
) -> pd.Index:
    known = {cell: cell_readings(cell) for cell in set(cells)}
    readings = [known[cell] for cell in cells]
    orders = ORDERS if dayfirst is None else ("dmy" if dayfirst else "mdy",)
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


def _assemble(cells: list[str], parts: list[Parts], years: np.ndarray, frequency: str | None) -> pd.Index:
    units = [part.unit for part in parts]
    within = np.array([part.within for part in parts])
    if "?" in units:
        named = next((unit for unit in units if unit in "MQ"), None)
        counted = named or frequency or _months_or_quarters(cells, years, within)
        units = [counted if unit == "?" else unit for unit in units]
    # A spreadsheet turns the months whose names it knows into first days, and leaves the others as text.
    if set(units) == {"M", "D"} and all(part.day == 1 for part in parts):
        units = ["M"] * len(units)
    # Stata has no 53rd week, and writes no leading zero.
    if set(units) <= {"w", "W"} and ("W" in units or within.max() == 53):
        units = ["W"] * len(units)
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
        per_year = 12 // MONTHS[unit]
        return pd.PeriodIndex.from_ordinals((years - 1970) * per_year + within - 1, freq=unit)
    if unit == "w":
        days = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 7 * (within - 1)
        return pd.DatetimeIndex(days.astype("datetime64[us]"))
    if unit == "W":
        mondays = list(map(_iso_monday, cells, years, within))
        return pd.DatetimeIndex(np.array(mondays, dtype="datetime64[us]"))
    months = ((years - 1970) * 12 + (within - 1) * (6 if unit == "H" else 1)).astype("datetime64[M]")
    seconds = np.array([(part.day - 1) * 86400 + part.seconds for part in parts], dtype="timedelta64[s]")
    return pd.DatetimeIndex(months.astype("datetime64[us]") + seconds)


def _iso_monday(cell: str, year: int, week: int) -> datetime.date:
    try:
        return datetime.date.fromisocalendar(year, week, 1)
    except ValueError:
        raise ValueError(
            f"{cell!r} is not an ISO week, of which {year} has 52; date each week by a day, like 1960-01-31."
        ) from None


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


def _from_numbers(cells: list[str], values: np.ndarray, frequency: str | None) -> pd.Index | None:
    """Years, fractions of years, 1960.1, 19601, 196001, 1960031 and 19600131."""
    whole = bool((values % 1 == 0).all())
    low, high = values.min(), values.max()
    if low >= 1000 and high < 2201:
        if whole:
            if len(values) > 2 and (doubt := doubt_of_years(values)):
                warnings.warn(doubt, stacklevel=4)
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
        return _rewritten(cells, written, frequency)
    digits = [str(int(value)) for value in values]
    if whole and low >= 1e7 and high < 2.2e7:
        return _rewritten(cells, [f"{d[:4]}-{d[4:6]}-{d[6:]}" for d in digits], None)
    if whole and low >= 1e6 and high < 2.2e6 and 1 <= (values % 1000).min() <= (values % 1000).max() <= 366:
        days = _rewritten(cells, [f"{d[:4]}-{d[4:]}" for d in digits], None)
        # The last three digits may also count months or weeks, or be a month and a day.
        if (values % 1000).max() > 12 and (np.diff(np.unique(days)) <= np.timedelta64(10, "D")).all():
            return days
        raise ValueError(
            f"{cells[0]!r} may be a year and a day of it, but the other dates do not settle that; write such "
            f"dates like {digits[0][:4]}-{digits[0][4:]}, and others like 1960-01 or 1960-01-31."
        )
    if whole and low >= 1e5 and high < 2.2e5 and 13 < (values % 100).max() <= 53:
        week = digits[int((values % 100).argmax())]
        raise ValueError(
            f"{week!r} is not a year and a month; if it is a week, write the dates like {week[:4]}-W{week[4:]}."
        )
    quarters = low >= 1e4 and high < 2.2e4 and {d[-1] for d in digits} == set("1234") and len(set(digits)) > 4
    if whole and (quarters or (low >= 1e5 and high < 2.2e5)):
        return _rewritten(cells, [f"{d[:4]}:{d[4:]}" for d in digits], frequency)
    return None


def _rewritten(cells: list[str], written: list[str], frequency: str | None) -> pd.Index:
    """The dates that `written` spells out, with any refusal quoting the `cells` that the file holds."""
    try:
        return _from_text(written, None, None, frequency)
    except ValueError as error:
        held = dict(zip(written, cells, strict=True))
        error.args = (re.sub(r"'([^']*)'", lambda quote: repr(held.get(quote[1], quote[1])), str(error)),)
        raise
