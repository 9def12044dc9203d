"""A report on a table before it is fitted."""

import textwrap
from dataclasses import dataclass, field

import numpy as np

from jvar.data.calendars import to_periods
from jvar.data.dates import as_dates, date_faults, date_remarks, frequency_name, label, listing
from jvar.data.frames import TableLike, as_frame
from jvar.data.frequencies import frequency_advice, slower_series
from jvar.data.identities import Identity, identities
from jvar.data.screening import constant, duplicated, nonstationary

_MOST_NAMED = 20


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `inspect_data` found. Printing it cuts long lists short; the fields hold them in full.

    `late_starts` and `early_ends` give a series' first and last observed date, and `holes` the dates that are
    missing between those. Each of `identities` has the `series` that determine one another, and the one to
    `drop`. `frequency_advice` speaks of any series that has a lower frequency than the rows.
    """

    frequency: str
    start: str
    end: str
    rows: int
    series: list[str]
    date_faults: list[str]
    missing: int
    empty: list[str]
    late_starts: dict[str, str]
    early_ends: dict[str, str]
    holes: dict[str, list[str]]
    constant: list[str]
    duplicated: list[tuple[str, str]]
    nonstationary: list[str]
    identities: list[Identity] = field(default_factory=list)
    frequency_advice: str = ""

    def __repr__(self) -> str:
        cells = self.rows * len(self.series)
        gaps = f"{self.missing:,} of {cells:,} values missing" if self.missing else "none"
        holes = [f"{name} ({listing(dates, 2)})" for name, dates in self.holes.items()]
        derived = ", ".join(map(str, self.identities))
        entries = {
            "Frequency": self.frequency,
            "Span": f"{self.start} to {self.end}, {self.rows:,} rows",
            "Series": _counted(self.series),
            "Dates": " ".join(self.date_faults),
            "Gaps": gaps,
            "  No values": _counted(self.empty),
            "  Start late": _counted([f"{name} ({date})" for name, date in self.late_starts.items()]),
            "  End early": _counted([f"{name} ({date})" for name, date in self.early_ends.items()]),
            "  Holes": _counted(holes),
            "  Frequencies": self.frequency_advice,
            "Constant": _counted(self.constant),
            "Duplicated": _counted([f"{later} (of {first})" for first, later in self.duplicated]) or "none",
            "Identities": derived and f"{len(self.identities)} to drop, which follow from others: {derived}",
            "Non-stationary": _counted(self.nonstationary) or "none",
        }
        return "\n".join(
            textwrap.fill(
                text, 100, initial_indent=f"{title:<16}", subsequent_indent=" " * 16, break_on_hyphens=False
            )
            for title, text in entries.items()
            if text
        )


def _counted(names: list[str]) -> str:
    return f"{len(names)}: {listing(names, _MOST_NAMED)}" if names else ""


def inspect_data(frame: TableLike) -> Inspection:
    """Report a table's frequency, span and gaps, and the series that need attention.

    Those are the series that look constant, duplicated or non-stationary, or that follow from others.

    Args:
        frame: The data, with a row for each date and a column for each series.

    Returns:
        An `Inspection`, which prints as `jvar inspect` does, and holds each finding as an attribute.

    Example:
        >>> report = jvar.data.inspect_data(jvar.example_data())
        >>> report.frequency, "realgdp" in report.nonstationary
        ('quarterly', True)
    """
    data = as_frame(frame)
    data.index = to_periods(as_dates(data.index))
    faults = date_faults(data.index) + date_remarks(data.index)
    data = data.sort_index()
    dates = [label(date) for date in data.index]
    empty, late_starts, early_ends, holes = [], {}, {}, {}
    missing = np.isnan(data.to_numpy())
    for name, gaps in zip(data.columns, missing.T, strict=True):
        seen = np.flatnonzero(~gaps)
        if not len(seen):
            empty.append(name)
            continue
        if seen[0] > 0:
            late_starts[name] = dates[seen[0]]
        if seen[-1] < len(dates) - 1:
            early_ends[name] = dates[seen[-1]]
        if inside := [dates[row] for row in np.flatnonzero(gaps) if seen[0] < row < seen[-1]]:
            holes[name] = inside
    copies = duplicated(data)
    return Inspection(
        frequency=frequency_name(data.index),
        start=dates[0],
        end=dates[-1],
        rows=len(data),
        series=list(data.columns),
        date_faults=faults,
        missing=int(missing.sum()),
        empty=empty,
        late_starts=late_starts,
        early_ends=early_ends,
        holes=holes,
        constant=constant(data),
        duplicated=copies,
        nonstationary=nonstationary(data),
        identities=identities(data.drop(columns=[later for _, later in copies])),
        frequency_advice=frequency_advice(slower_series(data), data.index),
    )
