"""Dates, transformations and checks of tables. Nothing here uses JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jvar.data.dates import align_dates, decode_index, encode_index, future_dates, locate, periods_per_year
from jvar.data.deterministic import event_dummies, seasonal_dummies, trend
from jvar.data.example import example_data
from jvar.data.inspection import Inspection, inspect_data
from jvar.data.panel import Panel, future_exog, make_panel
from jvar.data.screening import nonstationary
from jvar.data.vintages import Vintages

if TYPE_CHECKING:
    from jvar.reading.fred import fred_codes, read_fred
    from jvar.reading.reader import read_data

_READERS = {"read_data": "reader", "read_fred": "fred", "fred_codes": "fred"}

__all__ = [
    "Inspection",
    "Panel",
    "Vintages",
    "align_dates",
    "decode_index",
    "encode_index",
    "event_dummies",
    "example_data",
    "fred_codes",
    "future_dates",
    "future_exog",
    "inspect_data",
    "locate",
    "make_panel",
    "nonstationary",
    "periods_per_year",
    "read_data",
    "read_fred",
    "seasonal_dummies",
    "trend",
]


def __getattr__(name: str) -> Any:
    """Import the readers on first use, because `jvar.reading` itself builds on this package."""
    if name in _READERS:
        return getattr(import_module(f"jvar.reading.{_READERS[name]}"), name)
    raise AttributeError(f"module 'jvar.data' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
