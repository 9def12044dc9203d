"""The change from the previous round: the difference of two rounds' tables."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import label, listing
from jvar.fitting.diagnosis import diagnose
from jvar.forecasting.tables import MCSE
from jvar.report import workbook
from jvar.report.outlooks import MEDIAN, cells, outlook, simulate
from jvar.report.plan import Plan
from jvar.results.fit import Fit
from jvar.results.fitted_data import data_dates
from jvar.results.model_json import call_text
from jvar.results.store import load
from jvar.settings import SettingError, setting

Previous = Fit | str | os.PathLike[str]
"""A report's workbook, a store or a fit."""


@dataclass(frozen=True)
class Round:
    """An earlier round: where it came from, in words, its run, and its outlooks by calendar."""

    origin: str
    run: workbook.Run
    outlooks: dict[str, pd.DataFrame]


def read_round(previous: Previous, plan: Plan) -> Round:
    """The numbers that a workbook holds, or those that a fit gives under this report's settings."""
    if isinstance(previous, Fit):
        return _forecast_again(previous, plan, "an earlier fit, forecast again")
    if not isinstance(previous, str | os.PathLike):
        raise SettingError(
            "previous",
            f"previous must be a report's workbook, a store or a fit, not {type(previous).__name__}.",
        )
    path = Path(previous).expanduser()
    if path.is_dir():
        return _forecast_again(load(path), plan, f"{path.resolve().name}, forecast again")
    return Round(path.name, *workbook.read_outlooks(path))


def run_of(fit: Fit, converged: bool) -> workbook.Run:
    """What a later round needs to know of this fit."""
    return workbook.Run(label(data_dates(fit)[-1]), call_text(fit.model), converged)


def doubts(previous: Round, fit: Fit) -> list[str]:
    """The reasons for which the change from that round may be something other than news."""
    run, found = previous.run, []
    if run.converged is False:
        found.append(
            f"The previous round ({previous.origin}) had NOT converged, so the change from it may be that run's "
            "error, beyond the noise that italics mark."
        )
    if run.through not in map(label, data_dates(fit)):
        found.append(
            f"The previous round ({previous.origin}) has data through {run.through}, a date that this round's data "
            "lack; check that it is the earlier of the two."
        )
    return found


def change(now: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The cells of this round's medians less the earlier ones, for the series and dates that both have."""
    before = before.reindex(now.index)
    unlike: Any = before["units"].notna() & (before["units"] != now["units"])
    if names := list(now.index[unlike].unique("series")):
        warnings.warn(
            f"The previous round has {listing(names)} in other units, so there is no change to show for them; give "
            "both rounds the same units, or compare with the previous round's store.",
            stacklevel=2,
        )
    table = cells(now).assign(
        value=(now[MEDIAN] - before[MEDIAN]).mask(unlike),
        error=np.hypot(now[MEDIAN + MCSE], before[MEDIAN + MCSE]),
    )
    known: Any = table["value"].notna()
    return table.loc[known.groupby("series").transform("any") & known.groupby("time").transform("any")]


def _forecast_again(fit: Fit, plan: Plan, origin: str) -> Round:
    if fit.exog is not None:
        raise SettingError(
            "previous",
            "The previous round's fit does not hold the future values of its exogenous series; give that round's "
            f"workbook as {setting('previous')}.",
        )
    earlier = plan.for_earlier(fit)
    outlooks = {calendar.name: outlook(fit, simulate(earlier, calendar)) for calendar in earlier.calendars}
    return Round(origin, run_of(fit, diagnose(fit).converged), outlooks)
