"""The sections on the baseline: its tables and fans, and its change from the previous round."""

import warnings
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd
import xarray as xr

from jvar import plot
from jvar.data.calendars import PERIOD_NAMES
from jvar.forecasting.slower import slower
from jvar.report.grids import grids, legend
from jvar.report.markup import Folded, Piece, Section, Text, picture
from jvar.report.outlooks import Numbers, cells, outlook, simulate
from jvar.report.pictures import labelled
from jvar.report.plan import Calendar, Plan
from jvar.report.previous import Round, change, doubts
from jvar.results.fitted_data import panel_of
from jvar.results.model_json import call_text

IN_POINTS = "Differences of medians, in points of the units."


@dataclass
class Part:
    """A section as it is built, with the tables that it gives to the workbook."""

    plan: Plan
    title: str
    pieces: list[Piece] = field(default_factory=list)
    tables: list[Numbers] = field(default_factory=list)

    def add(
        self, table: Numbers, note: str = "", *, folded: bool = False, dates: list[str] | None = None
    ) -> None:
        """Put a table on the page, with all its dates or with these, and in the workbook."""
        self.tables.append(table)
        self.show(table, note, folded=folded, dates=dates)

    def show(
        self, table: Numbers, note: str = "", *, folded: bool = False, dates: list[str] | None = None
    ) -> None:
        """Put a table on the page alone."""
        found = grids(table, self.plan.labels, dates)
        pieces = [*found, Text(f"{note} {legend(found)}".strip(), "note")]
        self.pieces += [Folded(table.title, pieces)] if folded else [Text(table.title, "heading"), *pieces]

    def annotate(self, sentences: list[str]) -> None:
        """Give the workbook what the page says around the tables that have no notes yet."""
        self.tables = [replace(table, notes=table.notes or " ".join(sentences)) for table in self.tables]

    def is_detail(self, calendar: Calendar) -> bool:
        """Whether a table is of rows that a quarterly table sums up, and so stays folded."""
        return calendar.frequency is None and any(one.frequency == "Q" for one in self.plan.calendars)

    @property
    def section(self) -> Section:
        """What the page shows."""
        return Section(self.title, self.pieces)


class Baseline(NamedTuple):
    """The forecast without conditions, by the name of each calendar."""

    paths: dict[str, xr.DataArray]
    outlooks: dict[str, pd.DataFrame]


def simulate_baseline(plan: Plan) -> Baseline:
    """The paths and tables of every series."""
    paths = {calendar.name: simulate(plan, calendar) for calendar in plan.calendars}
    return Baseline(paths, {name: outlook(plan.fit, one) for name, one in paths.items()})


def past_dates(plan: Plan) -> int:
    """How many rows of the data a chart shows."""
    return max(5 * plan.horizon // 2, 24)


def forecasts_part(plan: Plan, baseline: Baseline) -> Part:
    """The medians by year, by quarter and by row, and the fans."""
    part = Part(plan, "Forecasts")
    for calendar in plan.calendars:
        title, table = f"By {calendar.name}", baseline.outlooks[calendar.name]
        with_intervals = Numbers(title, title, cells(table, interval=True))
        averages = _on_periods(plan, calendar)
        if calendar is plan.calendars[0] and len(with_intervals.dates) <= 6:
            part.add(with_intervals, f"Medians, and under them 90% intervals.{averages}")
            continue
        part.add(Numbers(title, title, cells(table)), f"Medians.{averages}", folded=part.is_detail(calendar))
        if not part.is_detail(calendar):
            part.show(Numbers(f"{title}, with 90% intervals", title, with_intervals.cells), folded=True)
    paths = baseline.paths[plan.calendars[-1].name]
    figure = plot.fan(plan.fit, paths, plan.featured if plan.chosen else None, history=past_dates(plan))
    part.pieces += [
        Text("Fan charts", "heading"),
        picture(labelled(figure, plan.featured, plan.labels), "Fan charts of the forecasts"),
        Text(f"From {paths.sizes['chain'] * paths.sizes['draw']:,} simulated paths.", "note"),
    ]
    return part


def _on_periods(plan: Plan, calendar: Calendar) -> str:
    """What a period's value is, in sentences that each follow a blank."""
    words, panel = [], panel_of(plan.fit)
    if calendar.frequency:
        words.append("Levels are averages, and growth is that of average levels.")
    for name, text in plan.labels.items():
        if (slow := slower(panel, name)) is None:
            continue
        if calendar.frequency is None or not slow.covers(calendar.frequency):
            words.append(f"{text} is published by {PERIOD_NAMES[slow.frequency]}, not by {calendar.name}.")
        if calendar.frequency and slow.how != "mean":
            words.append(f"For {text}, a level is the {calendar.name}'s {slow.how}, not its average.")
    return "".join(f" {sentence}" for sentence in words)


def change_part(plan: Plan, baseline: Baseline, previous: Round) -> Part:
    """This round's medians less the previous round's."""
    part = Part(plan, "Change from the previous round")
    part.pieces.append(
        Text(
            f"This round's medians less those of the round with data through {previous.run.through} ({previous.origin}). "
            "Where the data are now published, that is the earlier forecast's error, or the revision of the data."
        )
    )
    if previous.run.model not in (None, call_text(plan.fit.model)):
        part.pieces.append(
            Text(f"Part of the change comes from the model, which was then {previous.run.model}.")
        )
    for doubt in doubts(previous, plan.fit):
        warnings.warn(doubt, stacklevel=2)
        part.pieces.append(Text(doubt, "bad"))
    for calendar in plan.calendars:
        if calendar.name in previous.outlooks:
            table = change(baseline.outlooks[calendar.name], previous.outlooks[calendar.name])
            title = f"Change by {calendar.name}"
            if len(table):
                part.add(Numbers(title, title, table, fine=True), IN_POINTS, folded=part.is_detail(calendar))
    if not part.tables:
        part.pieces.append(Text("The two rounds have no series, dates and units in common.", "bad"))
    part.annotate(
        [piece.text for piece in part.pieces if isinstance(piece, Text) and piece.kind in ("plain", "bad")]
    )
    return part
