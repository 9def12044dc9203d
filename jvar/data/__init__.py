"""Files, dates, transformations and checks. Nothing here uses JAX."""

from jvar.data.dates import align_dates, decode_index, encode_index, future_dates, locate, periods_per_year
from jvar.data.example import example_data
from jvar.data.fred import fred_codes, read_fred
from jvar.data.panel import Panel, future_exog, make_panel
from jvar.data.screening import nonstationary

__all__ = [
    "Panel",
    "align_dates",
    "decode_index",
    "encode_index",
    "example_data",
    "fred_codes",
    "future_dates",
    "future_exog",
    "locate",
    "make_panel",
    "nonstationary",
    "periods_per_year",
    "read_fred",
]
