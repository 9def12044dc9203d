"""The index of a panel: periods, days or a count of rows."""

import datetime
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.calendars import are_events, breaks, commonest, extra_sessions, find_calendar, to_periods
from jvar.data.date_text import parse_dates
from jvar.settings import SettingError, setting

Date = str | int | pd.Period | datetime.date | np.datetime64
"""One date, such as "1960Q1". A whole number is a year, or the label of a row without a date."""

_PER_YEAR = {"Y": 1, "A": 1, "Q": 4, "M": 12, "W": 52, "B": 252, "D": 365}
_UNITS_PER_YEAR = {"month": 12, "week": 52, "Stata week": 52, "business day": 252, "day": 365}


def label(date: Any) -> str:
    """A date as messages print it."""
    return str(date).removesuffix(" 00:00:00")


def span(index: pd.Index) -> str:
    """The first and last dates, as messages print them."""
    return f"{label(index[0])} to {label(index[-1])}" if len(index) else "no dates"


def as_dates(index: pd.Index, frequency: str | None = None) -> pd.Index:
    """Any index as periods, timestamps or integers, in the same order."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError("The rows have several levels of labels; give each row one date.")
    if index.hasnans:
        row = int(np.flatnonzero(index.isna())[0]) + 1
        raise ValueError(f"Row {row} has no date; give it one or drop it.")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.RangeIndex):
        return index
    values = list(index)
    if all(isinstance(value, numbers.Real) and float(value).is_integer() for value in values):
        return pd.Index(np.array(values, dtype=np.int64), name=index.name)
    if all(isinstance(value, pd.Period) and value.freq == values[0].freq for value in values):
        return pd.PeriodIndex(values, name=index.name)
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        return pd.DatetimeIndex([pd.Timestamp(value).tz_localize(None) for value in values], name=index.name)
    return parse_dates([str(value) for value in values], frequency=frequency).rename(index.name)


def regular_index(index: pd.Index) -> pd.Index:
    """The index in jvar's form. Repeated, unsorted and skipped dates are refused."""
    index = to_periods(as_dates(index))
    if faults := date_faults(index):
        raise ValueError(faults[0])
    return index


def date_faults(index: pd.Index) -> list[str]:
    """A sentence, with its cure, on each way in which the dates fail to follow one another."""
    faults = []
    if index.has_duplicates:
        repeated = [label(date) for date in index[index.duplicated()].unique()]
        faults.append(f"Dates are repeated: {listing(repeated)}; keep one row for each date.")
    if not index.is_monotonic_increasing:
        row = int(np.flatnonzero(np.asarray(index[1:] < index[:-1]))[0])
        faults.append(
            f"The dates are not in order: {label(index[row + 1])} comes after {label(index[row])}; "
            "sort the rows, oldest first, with data.sort_index()."
        )
    dates = index.unique().sort_values()
    if isinstance(dates, pd.DatetimeIndex) and are_events(dates):
        faults.append(
            f"The dates follow no calendar, as in {listing([label(date) for date in dates[:4]])}, so they cannot be "
            f"fitted as they are. If they are days of events, {setting('summed', True, to='jvar.Proxy')} sums them "
            'to the periods of a fit, and data.resample("MS").sum() to months; otherwise correct them.'
        )
    elif len(rows := breaks(dates)):
        jumps = [f"from {label(dates[row])} to {label(dates[row + 1])}" for row in rows]
        faults.append(
            f"Dates are skipped or uneven: the rows jump {listing(jumps, 4)}; "
            "add any missing dates as rows of NaN and correct any wrong ones, or choose a window without them."
        )
    return faults


def date_remarks(index: pd.Index) -> list[str]:
    """A sentence on the dates that are unusual, but can be fitted."""
    if not isinstance(index, pd.DatetimeIndex):
        return []
    extra = [label(date) for date in extra_sessions(pd.DatetimeIndex(index.unique().sort_values()))]
    remark = (
        f"The dates are business days, but for {listing(extra)}. Each counts as one more session; "
        "drop or correct those rows if they are not."
    )
    return [remark] if extra else []


def listing(names: list[str], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def frequency_name(index: pd.Index) -> str:
    """The frequency in a word, such as "quarterly" or "undated"."""
    if isinstance(index, pd.PeriodIndex):
        names = {1: "annual", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly", 365: "daily"}
        return names.get(periods_per_year(index) or 0, index.freqstr)
    if isinstance(index, pd.DatetimeIndex):
        dates = pd.DatetimeIndex(index.unique().sort_values())
        if are_events(dates):
            return "irregular"
        return find_calendar(dates).name if len(dates) > 1 else "dated"
    return "undated"


def future_dates(index: pd.Index, horizon: int) -> pd.Index:
    """The `horizon` dates that follow the index. Future holidays are not known, so they count as days.

    Example:
        >>> jvar.data.future_dates(jvar.example_data().index, 2).astype(str).tolist()
        ['2009Q4', '2010Q1']
    """
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 0:
        raise SettingError("horizon", f"horizon must be a whole number of periods, not {horizon!r}.")
    index = to_periods(as_dates(index))
    if not len(index):
        raise ValueError("There are no dates to continue from.")
    last: Any = index[-1]
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(last + 1, periods=horizon, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        if len(index) < 2:
            raise ValueError(f"One date ({label(last)}) does not show the frequency; give at least two.")
        return find_calendar(index).following(index, horizon)
    step = commonest(np.diff(index.to_numpy())) if len(index) > 1 else 1
    return pd.RangeIndex(last + step, last + step * (horizon + 1), step, name=index.name)


def periods_per_year(index: pd.Index) -> int | None:
    """1, 4, 12, 52, 252 (business days) or 365; None if the rows are undated or do not divide a year.

    Example:
        >>> jvar.data.periods_per_year(jvar.example_data().index)
        4
    """
    index = to_periods(as_dates(index))
    if isinstance(index, pd.PeriodIndex):
        offset: Any = index.freq
        name = index.freqstr.lstrip("0123456789").partition("-")[0]
        units, step = _PER_YEAR.get(name), offset.n
    elif isinstance(index, pd.DatetimeIndex) and index.nunique() > 1:
        calendar = find_calendar(pd.DatetimeIndex(index.unique().sort_values()))
        units, step = _UNITS_PER_YEAR.get(calendar.unit), calendar.step
    else:
        return None
    return units // step if units and units % step == 0 else None


def locate(index: pd.Index, date: Date) -> int:
    """The position of a date in the index. An integer is a label, such as a year, not a position.

    Example:
        >>> jvar.data.locate(jvar.example_data().index, "1960Q1")
        4
    """
    try:
        wanted = dates_like(pd.Index([date]), index)
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot find {date!r} in the data, which run from {span(index)}. {error}") from None
    found = np.flatnonzero(np.asarray(index == wanted[0]))
    if not len(found):
        raise ValueError(f"{label(date)} is not among the dates, which run from {span(index)}.")
    return int(found[0])


def align_dates(frame: pd.DataFrame, like_index: pd.Index) -> pd.DataFrame:
    """The frame with the same kind of index as `like_index`, so that rows can be matched by date.

    Example:
        >>> oil = pd.DataFrame({"oil": [124.0]}, index=["2008-06-30"])
        >>> print(jvar.data.align_dates(oil, jvar.example_data().index).index[0])
        2008Q2
    """
    dates = dates_like(frame.index, like_index)
    if dates.has_duplicates:
        repeated = [label(date) for date in dates[dates.duplicated()].unique()]
        raise ValueError(
            f"Several rows fall on {listing(repeated)}; "
            f"give one row for each date of the data, which are {frequency_name(like_index)}."
        )
    return frame.set_axis(dates.rename(like_index.name), axis=0)


def dates_like(index: pd.Index, like: pd.Index) -> pd.Index:
    """The dates in the form of those in `like`. Several may become the same, as the days of a month do."""
    if not len(index):
        return like[:0]  # pyright: ignore[reportReturnType]
    per_year = periods_per_year(like) if isinstance(like, pd.PeriodIndex) else None
    example = f"{label(like[-1])!r}" if len(like) else "those of the data"
    if not isinstance(like, pd.PeriodIndex | pd.DatetimeIndex):
        if all(str(value).removeprefix("-").removesuffix(".0").isdigit() for value in index):
            return pd.Index([int(float(value)) for value in index])
        raise ValueError(f"The data have no dates; label rows by whole numbers, such as {example}.")
    if per_year == 4 and all(re.fullmatch(r"\d{4}-\d\d", str(value)) for value in index):
        per_year = 12  # 2020-03 is March even beside quarterly data
    dates = as_dates(index, {4: "Q", 12: "M"}.get(per_year or 0))
    if not isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
        if per_year != 1 or dates.to_numpy().min() < 1000:
            raise ValueError(f"The rows are numbered, but the data are dated; use dates such as {example}.")
        return pd.PeriodIndex([str(year) for year in dates], freq=like.freq)  # pyright: ignore
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.tz_localize(None)
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex(dates, freq=like.freq)
        stamps = dates.to_numpy()
        if (like.to_numpy() == like.to_numpy().astype("datetime64[D]")).all():
            stamps = stamps.astype("datetime64[D]")
        return pd.DatetimeIndex(stamps.astype(like.to_numpy().dtype))
    target = like.freq if isinstance(like, pd.PeriodIndex) else "D"
    if _same_labels(dates, like) and not isinstance(index, pd.PeriodIndex):
        # "2020Q1" beside fiscal quarters means the fiscal quarter that is printed so.
        return pd.PeriodIndex([str(date) for date in dates], freq=target)
    first, last = dates.asfreq(target, how="start"), dates.asfreq(target, how="end")
    if not first.equals(last):
        raise ValueError(
            f"{dates[0]} covers several rows of {frequency_name(like)} data; use dates such as {example}."
        )
    return first if isinstance(like, pd.PeriodIndex) else dates_like(first.to_timestamp(), like)


def _same_labels(dates: pd.PeriodIndex, like: pd.Index) -> bool:
    return isinstance(like, pd.PeriodIndex) and like.freqstr[:2] == dates.freqstr[:2] in ("Q-", "Y-")


def encode_index(index: pd.Index) -> dict[str, Any]:
    """The index as a dictionary that JSON can hold, and that `decode_index` turns back.

    Example:
        >>> dates = jvar.example_data().index
        >>> jvar.data.decode_index(jvar.data.encode_index(dates)).equals(dates)
        True
    """
    index = as_dates(index)
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        kind, frequency, ordinals = "period", index.freqstr, [period.ordinal for period in index]
    elif isinstance(index, pd.DatetimeIndex):
        stamps = index.tz_localize(None).to_numpy()
        kind, frequency, ordinals = "datetime", np.datetime_data(stamps.dtype)[0], stamps.astype(np.int64)
    else:
        kind, frequency, ordinals = "integer", None, index
    return {"kind": kind, "frequency": frequency, "ordinals": [int(n) for n in ordinals], "name": name}


def decode_index(encoded: dict[str, Any]) -> pd.Index:
    """The index that `encode_index` was given."""
    ordinals, name = np.array(encoded["ordinals"], dtype=np.int64), encoded.get("name")
    if encoded["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(ordinals, freq=encoded["frequency"], name=name)
    if encoded["kind"] == "datetime":
        return pd.DatetimeIndex(ordinals.astype(f"datetime64[{encoded['frequency']}]"), name=name)
    if encoded["kind"] != "integer":
        raise ValueError(f"The stored dates are of an unknown kind, {encoded['kind']!r}; upgrade jvar.")
    if len(ordinals) and (np.diff(ordinals) == 1).all():
        return pd.RangeIndex(int(ordinals[0]), int(ordinals[-1]) + 1, name=name)
    return pd.Index(ordinals, name=name)
