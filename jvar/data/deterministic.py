"""Trends and dummies to pass as `exog`. Each reaches `horizon` periods past the index, for forecasts."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import Date, frequency_name, future_dates, label, locate, periods_per_year, regular_index
from jvar.settings import SettingError, setting

Dated = pd.Index | pd.DataFrame | pd.Series | Iterable[Date]
"""Dates, or a table whose index holds them."""

Event = Date | Iterable[Date] | tuple[Date | None, Date | None]
"""One date, a list of dates, or a tuple of the first and the last."""

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def trend(index: Dated, *, degree: int = 1, horizon: int = 0) -> pd.DataFrame:
    """A polynomial in time, to pass as `exog`: the columns `trend` (1, 2, 3, …), `trend2` and so on.

    Args:
        index: The data's dates, or the data.
        degree: The highest power.
        horizon: The number of future dates to add, so that the same frame serves `forecast`.

    Example:
        >>> exog = jvar.trend(jvar.example_data(), degree=2, horizon=8)
        >>> exog.loc["1959Q3"].to_dict()
        {'trend': 3.0, 'trend2': 9.0}
    """
    if not isinstance(degree, numbers.Integral) or degree < 1:
        raise SettingError("degree", f"degree must be a whole number from 1 up, not {degree!r}.")
    dates = _extended(index, horizon)
    time = np.arange(1.0, len(dates) + 1)
    powers = {"trend" if power == 1 else f"trend{power}": time**power for power in range(1, degree + 1)}
    return pd.DataFrame(powers, index=dates)


def seasonal_dummies(
    index: Dated, *, horizon: int = 0, period: int | None = None, drop_first: bool = True
) -> pd.DataFrame:
    """A 0/1 column for each quarter (`Q2`), month (`M2`) or day of the week (`Tue`), to pass as `exog`.

    Args:
        index: The data's dates, or the data.
        horizon: The number of future dates to add, so that the same frame serves `forecast`.
        period: Use a cycle of this many rows instead (`season2`), counted from the first row.
        drop_first: Leave the first season to the model's intercept.

    Example:
        >>> jvar.seasonal_dummies(jvar.example_data(), horizon=8).columns.tolist()
        ['Q2', 'Q3', 'Q4']
    """
    dates = _extended(index, horizon)
    per_year = periods_per_year(dates)
    if period is not None:
        if not isinstance(period, numbers.Integral) or period < 2:
            raise SettingError("period", f"period must be a whole number from 2 up, not {period!r}.")
        season = np.arange(len(dates)) % period
        names = {n: f"season{n + 1}" for n in range(period)}
    elif isinstance(dates, pd.PeriodIndex) and per_year in (4, 12):
        season = np.array([(date.quarter if per_year == 4 else date.month) - 1 for date in dates])
        names = {n: f"{'Q' if per_year == 4 else 'M'}{n + 1}" for n in range(per_year)}
    elif per_year in (252, 365):
        season = np.array([date.day_of_week for date in dates])
        names = {n: _WEEKDAYS[n] for n in sorted(set(season))}
    else:
        raise ValueError(
            f"The data are {frequency_name(dates)}, so their seasons are not known; pass the number of rows "
            f"in a cycle as {setting('period')}."
        )
    columns = {name: (season == n).astype(float) for n, name in list(names.items())[int(drop_first) :]}
    return pd.DataFrame(columns, index=dates)


def event_dummies(
    index: Dated, events: Mapping[str, Event] | Iterable[Event] | Event, *, horizon: int = 0
) -> pd.DataFrame:
    """A column for each event, which is 1 on its dates and 0 elsewhere, to pass as `exog`.

    Args:
        index: The data's dates, or the data.
        events: Events by name, or a list of events that are named after their dates. An event is one date, a
            list of dates, or a tuple (first, last) with both included, in which None leaves an end open.
        horizon: The number of future dates to add, so that the same frame serves `forecast`.

    Example:
        >>> events = {"strike": "1970Q4", "crisis": ("2008Q3", "2009Q2"), "euro": ("1999Q1", None)}
        >>> jvar.event_dummies(jvar.example_data(), events).sum().to_dict()
        {'strike': 1.0, 'crisis': 4.0, 'euro': 43.0}
    """
    dates = _extended(index, horizon)
    if not isinstance(events, Mapping):
        listed = events if isinstance(events, Iterable) and not isinstance(events, str | tuple) else [events]
        events = {_event_name(event): event for event in listed}
    return pd.DataFrame(
        {str(name): _dummy(dates, name, event) for name, event in events.items()}, index=dates
    )


def _dummy(dates: pd.Index, name: object, event: Any) -> np.ndarray:
    dummy = np.zeros(len(dates))
    if isinstance(event, tuple):
        if len(event) != 2:
            raise ValueError(f"The event {name} must be a tuple (first, last), or a list of dates.")
        first = 0 if event[0] is None else locate(dates, event[0])
        last = len(dates) - 1 if event[1] is None else locate(dates, event[1])
        if first > last:
            raise ValueError(f"The event {name} ends before it starts; swap its dates.")
        dummy[first : last + 1] = 1
    else:
        listed: Any = event if isinstance(event, Iterable) and not isinstance(event, str) else [event]
        dummy[[locate(dates, date) for date in listed]] = 1
    return dummy


def _event_name(event: object) -> str:
    dates = event if isinstance(event, tuple | list) else [event]
    return "_".join(["event", *("on" if date is None else label(date) for date in dates)])


def _extended(index: Dated, horizon: int) -> pd.Index:
    dates = regular_index(index.index if isinstance(index, pd.DataFrame | pd.Series) else pd.Index(index))
    return dates.append(future_dates(dates, horizon))
