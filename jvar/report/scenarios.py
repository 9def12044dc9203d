"""A section on one scenario."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jvar import plot
from jvar.data.dates import label
from jvar.data.names import select_names
from jvar.forecasting.combinations import as_text, weights_by_name
from jvar.forecasting.conditions import Condition, listed
from jvar.forecasting.paths import forecast
from jvar.forecasting.shock_sizes import scenario_shocks
from jvar.forecasting.units import UNITS, named_units
from jvar.report.baseline import IN_POINTS, Baseline, Part, past_dates
from jvar.report.markup import Items, Text, picture
from jvar.report.outlooks import Numbers, cells, outlook
from jvar.report.pictures import differences, labelled
from jvar.report.plan import Plan
from jvar.report.schemes import order_sentences
from jvar.results.fitted_data import panel_of
from jvar.settings import SettingError

_OF_THE_REPORT = "fit", "horizon", "units", "frequency", "series", "draws", "paths", "seed", "shadow"
_REWEIGHTED = (
    "This scheme of identification reweights the draws. The baseline in this section has the same weights, so it can "
    "differ from that of the forecasts above."
)


def scenario_part(plan: Plan, baseline: Baseline, title: str, given: Any) -> Part:
    """What a scenario assumes, the shocks that it needs, and how it differs from the baseline."""
    settings, part = _keywords(given), Part(plan, f"Scenario: {title}")
    conditions = list(listed(settings.get("conditions") or [], panel_of(plan.fit)))
    named = [name for one in conditions for name in weights_by_name(one.series, list(plan.labels))]
    names = list(dict.fromkeys([*plan.featured, *named]))
    tables, notes = {}, _assumptions(plan, conditions, settings)
    for calendar in plan.calendars:
        paths = forecast(plan.fit, plan.horizon, series=names, **plan.forecast_settings(calendar) | settings)
        before = baseline.paths[calendar.name].sel(series=names)
        if reweighted := "source_draw" in paths.coords:
            shared: dict[str, Any] = {name: settings.get(name) for name in ("identify", "shocks")}
            before = forecast(
                plan.fit, plan.horizon, series=names, **plan.forecast_settings(calendar) | shared
            )
        table = outlook(plan.fit, paths, before)
        # The baseline's intervals give the scale, since a condition leaves its own series none.
        widths = cells(baseline.outlooks[calendar.name])["width"]
        tables[calendar.name] = [
            cells(table, name).assign(width=widths) for name in ("difference", "scenario")
        ]
        if calendar.frequency is None:
            part.pieces.append(Items(list(notes)))
            causes = [_REWEIGHTED] * reweighted
            if (sizes := scenario_shocks(paths) if conditions else None) is not None:
                moved = list(sizes.index.unique("shock"))
                causes += [sizes.attrs["shocks"], *order_sentences(plan, settings.get("identify"), moved)]
            part.pieces += map(Text, causes)
            notes += causes
            if sizes is not None:
                _add_shocks(part, title, sizes)
            figure = plot.scenario(plan.fit, paths, before, names, history=past_dates(plan) // 2)
            effects = differences(_ahead(tables[calendar.name][0]), plan.labels)
            part.pieces += [
                Text("Against the baseline", "heading"),
                picture(labelled(figure, names, plan.labels), "The scenario and the baseline"),
                Text("Differences", "heading"),
                picture(effects, "The scenario less the baseline"),
            ]
    for calendar in plan.calendars:
        by, (difference, own) = f"by {calendar.name}", tables[calendar.name]
        table = Numbers(
            f"{title} less the baseline, {by}", f"{title}, diff. {by}", _ahead(difference), fine=True
        )
        part.add(table, IN_POINTS, folded=part.is_detail(calendar))
        part.add(
            Numbers(f"{title}, {by}", f"{title}, {by}", own),
            "Medians.",
            folded=calendar is not plan.calendars[0],
        )
    part.annotate(notes)
    return part


def _keywords(given: Any) -> dict[str, Any]:
    """The keywords of `forecast`, from conditions alone or from a dictionary of keywords."""
    known = [name for name in inspect.signature(forecast).parameters if name not in _OF_THE_REPORT]
    if not (isinstance(given, Mapping) and set(given) & set(known)):
        given = {"conditions": given}
    select_names(known, list(given), "settings of a scenario")
    conditions = given.get("conditions")
    if conditions is not None and not isinstance(conditions, list | tuple):
        conditions = [conditions]
    if not conditions and given.get("exog") is None:
        raise SettingError(
            "scenarios", "A scenario needs conditions, or its own values of the exogenous series."
        )
    return {**given, "conditions": conditions or None}


def _ahead(table: pd.DataFrame) -> pd.DataFrame:
    """Without the dates that no scenario can change."""
    return table.loc[(table["kind"] == "forecast").groupby("time").transform("any")]


def _add_shocks(part: Part, title: str, sizes: pd.DataFrame) -> None:
    rows = sizes.rename_axis(index={"shock": "series"}).rename(index=label, level="time")
    table = pd.DataFrame({"units": "standard deviations", "kind": "shock", "value": rows["50%"]})
    table = table.assign(low=rows["16%"], high=rows["84%"])
    numbers = Numbers(
        f"{title}: the shocks", f"{title}, shocks", table, of="Shock", ends=("16%", "84%"), decimals=1
    )
    part.add(numbers, "Medians, and under them 68% intervals.")


def _assumptions(plan: Plan, conditions: list[Condition], settings: Mapping[str, Any]) -> list[str]:
    """A sentence for each series or combination, with its conditions as they were given."""
    stated = named_units(panel_of(plan.fit), settings.get("condition_units"), "condition_units")
    groups: dict[str, list[str]] = {}
    for one in conditions:
        name = as_text(one.series)
        unit = one.units or stated.get(name)
        subject = plan.labels.get(name, name) + (f" ({UNITS[unit]})" if unit else "")
        groups.setdefault(subject, []).append(_demand(one))
    own_exog = ["The exogenous series follow this scenario's own values."] * (
        settings.get("exog") is not None
    )
    return [f"{subject}: {', '.join(demands)}." for subject, demands in groups.items()] + own_exog


def _demand(condition: Condition) -> str:
    numbers = [
        f"{'' if side == 'value' else side} {value:.10g}".strip() for side, value in condition.numbers.items()
    ]
    spread = f" (give or take {condition.sd:.10g})" if condition.sd else ""
    dates = condition.dates
    when = (
        f"on average from {label(dates[0])} to {label(dates[1])}"
        if isinstance(dates, tuple)
        else f"in {label(dates)}"
    )
    return f"{' and '.join(numbers)}{spread} {when}"
