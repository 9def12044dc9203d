"""A section on impulse responses."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jvar import plot
from jvar.data.names import select_names
from jvar.report.baseline import Part
from jvar.report.markup import Text, picture
from jvar.report.outlooks import Numbers, cells
from jvar.report.pictures import labelled
from jvar.report.plan import Plan
from jvar.report.schemes import order_sentences
from jvar.results.fitted_data import panel_of
from jvar.settings import SettingError, setting
from jvar.structural.measures import cumulated_names
from jvar.structural.responses import irf
from jvar.structural.tables import response_table
from jvar.structural.triangular import Recursive

_HORIZON, _MOST_SHOCKS, _MOST_COLUMNS = 20, 6, 6
_STATED = {"identification": "Identification", "at": "At", "scale": "Size"}


def response_part(plan: Plan, title: str, settings: Any) -> Part:
    """A figure and a table for each shock. `settings` are keywords of `irf`."""
    if not isinstance(settings, Mapping):
        raise SettingError(
            "responses", f"Each of responses must be a dictionary of irf's keywords, not {settings!r}."
        )
    if settings:
        select_names(list(inspect.signature(irf).parameters)[1:], list(settings), "settings of responses")
    own = {"horizon": _HORIZON, "series": plan.featured, "seed": plan.seed, **settings}
    responses = irf(plan.fit, **own | {"units": _units(plan, settings)})
    if responses.sizes["shock"] > _MOST_SHOCKS:
        raise SettingError(
            "shocks",
            f"{responses.sizes['shock']} shocks are too many for one section; choose at most {_MOST_SHOCKS}, with "
            f"{setting('shocks')}.",
        )
    part, names = Part(plan, f"Responses: {title}"), list(responses.get_index("series"))
    identify = None if settings.get("exog") is not None else settings.get("identify") or Recursive()
    steps = f"Horizons count {plan.calendars[-1].name}s, and the impact is at 0."
    for shock in responses.get_index("shock"):
        one = responses.sel(shock=[shock])
        figure = labelled(plot.irf(one, names), names, plan.labels)
        assumed = order_sentences(plan, identify, [shock])
        part.pieces += [*map(Text, assumed), picture(figure, f"Responses to {shock}")]
        table = Numbers(
            f"Responses to {shock}, by horizon",
            f"Responses to {shock}",
            _cells(response_table(one, mcse=True)),
        )
        step = max(-(-(len(table.dates) - 1) // (_MOST_COLUMNS - 1)), 1)
        part.add(table, f"Medians, and under them 90% intervals. {steps}", dates=table.dates[::step])
        stated = [f"{words}: {one.attrs[name]}." for name, words in _STATED.items() if name in one.attrs]
        part.annotate([f"{part.title}.", *stated, *assumed, steps])
    return part


def _units(plan: Plan, settings: Mapping[str, Any]) -> Any:
    """Levels, for the series whose units the settings leave open."""
    given = settings.get("units") or {}
    if panel_of(plan.fit).transforms is None or not isinstance(given, Mapping):
        return given
    summed = cumulated_names(plan.fit, settings.get("cumulative", False))
    return {name: "level" for name in plan.labels if name not in summed} | dict(given)


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    labels = table.attrs.get("units")
    table = table.droplevel("shock").rename_axis(index={"horizon": "time"}).rename(index=str, level="time")
    units = table.index.get_level_values("series").map(labels) if labels else table["kind"]
    return cells(table.assign(units=units), interval=True)
