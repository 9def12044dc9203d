"""Files, dates, transformations and checks. Nothing here uses JAX."""

from jvar.data.dates import align_dates, decode_index, encode_index, future_dates, locate, periods_per_year
from jvar.data.deterministic import event_dummies, seasonal_dummies, trend
from jvar.data.example import example_data
from jvar.data.fred import fred_codes, read_fred
from jvar.data.inspection import Inspection, inspect_data
from jvar.data.panel import Panel, future_exog, make_panel
from jvar.data.reading import read_data
from jvar.data.screening import nonstationary

__all__ = [
    "Inspection",
    "Panel",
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
