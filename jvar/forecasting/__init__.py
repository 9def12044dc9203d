"""Forecasts, scenarios and scores."""

from jvar.forecasting.conditions import Condition
from jvar.forecasting.density import log_score
from jvar.forecasting.paths import forecast
from jvar.forecasting.spreadsheets import read_scenario, write_table
from jvar.forecasting.tables import probability, quantile_table, scenario_table
from jvar.forecasting.tilting import tilt

__all__ = [
    "Condition",
    "forecast",
    "log_score",
    "probability",
    "quantile_table",
    "read_scenario",
    "scenario_table",
    "tilt",
    "write_table",
]
