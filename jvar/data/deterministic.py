"""Trends and dummies to pass as `exog`. Each reaches `horizon` periods past the index, for forecasts."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import frequency_name, future_dates, label, locate, periods_per_year, regular_index
from jvar.settings import SettingError

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def trend(index: Any, *, degree: int = 1, horizon: int = 0) -> pd.DataFrame:
    """The columns `trend` (1, 2, 3, …), `trend2` (its square) and so on up to `degree`."""
    if not isinstance(degree, numbers.Integral) or degree < 1:
        raise SettingError("degree", f"degree must be a whole number from 1 up, not {degree!r}.")
    dates = _extended(index, horizon)
    time = np.arange(1.0, len(dates) + 1)
    powers = {"trend" if power == 1 else f"trend{power}": time**power for power in range(1, degree + 1)}
    return pd.DataFrame(powers, index=dates)


def seasonal_dummies(
    index: Any, *, horizon: int = 0, period: int | None = None, drop_first: bool = True
) -> pd.DataFrame:
    """A 0/1 column for each quarter (`Q2`), month (`M2`) or, in daily data, day of the week (`Tue`).

    `period` gives a cycle of that many rows instead (`season2`), counted from the first row. The first season
    is left to the intercept, unless `drop_first` is false.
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
            "in a cycle as period=."
        )
    columns = {name: (season == n).astype(float) for n, name in list(names.items())[int(drop_first) :]}
    return pd.DataFrame(columns, index=dates)


def event_dummies(index: Any, events: Any, *, horizon: int = 0) -> pd.DataFrame:
    """A column for each event, which is 1 on its dates and 0 elsewhere.

    `events` maps names to dates, or is a list of dates that each get a column. An event is one date, a
    list of dates, or a tuple (first, last) with both included, where None leaves an end open:
    `{"strike": "1970Q4", "covid": ("2020Q1", "2020Q3"), "euro": ("1999Q1", None)}`.
    """
    dates = _extended(index, horizon)
    if not isinstance(events, Mapping):
        several = isinstance(events, Iterable) and not isinstance(events, str | tuple)
        events = {_event_name(event): event for event in (events if several else [events])}
    columns = {}
    for name, event in events.items():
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
            several = isinstance(event, Iterable) and not isinstance(event, str)
            dummy[[locate(dates, date) for date in (event if several else [event])]] = 1
        columns[str(name)] = dummy
    return pd.DataFrame(columns, index=dates)


def _event_name(event: Any) -> str:
    dates = event if isinstance(event, tuple | list) else [event]
    return "_".join(["event", *("on" if date is None else label(date) for date in dates)])


def _extended(index: Any, horizon: int) -> pd.Index:
    dates = regular_index(index.index if isinstance(index, pd.DataFrame | pd.Series) else pd.Index(index))
    return dates.append(future_dates(dates, horizon))
