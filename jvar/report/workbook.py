"""The report's tables as one Excel workbook, from which the next round reads this one's forecasts."""

import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from openpyxl import Workbook, load_workbook
from openpyxl.styles import Font

from jvar.data.writing import fill_sheet
from jvar.forecasting.tables import MCSE
from jvar.report.grids import decimals_by_series
from jvar.report.outlooks import MEDIAN, Numbers
from jvar.settings import SettingError

_CONTENTS, _BASELINE, _THROUGH = "Contents", "Baseline quantiles", "Data through"
_CONVERGENCE, _MODEL = "Convergence", "Model"
_VERDICTS = {True: "The run has converged.", False: "The run has NOT converged."}
_KEYS = ["by", "series", "time"]
_LONGEST_NAME = 31


class Run(NamedTuple):
    """The last date of a round's data, its model, and whether it had converged. None is unknown."""

    through: str
    model: str | None
    converged: bool | None


def make_workbook(
    facts: Mapping[str, str],
    run: Run,
    tables: Sequence[Numbers],
    outlooks: Mapping[str, pd.DataFrame],
    labels: Mapping[str, str],
) -> Workbook:
    """A sheet of contents, one for each table, and one with all the baseline's quantiles. Cells keep every digit."""
    book, taken = Workbook(), [_CONTENTS, _BASELINE, "History"]  # Excel keeps that last name to itself.
    own = {_MODEL: run.model, _CONVERGENCE: _VERDICTS[bool(run.converged)], _THROUGH: run.through}
    contents: list[Sequence[Any]] = [*facts.items(), *own.items(), (), ("Sheet", "Table", "Notes")]
    heading = len(contents)
    for table in tables:
        taken.append(_sheet_name(table.sheet, taken))
        contents.append((taken[-1], table.title, table.notes or None))
        _fill_table(book.create_sheet(taken[-1]), table, labels)
    if outlooks:
        frame = pd.concat(outlooks, names=_KEYS).reset_index()
        rows = [list(frame.columns), *frame.itertuples(index=False)]
        fill_sheet(book.create_sheet(_BASELINE), rows, [4] * len(frame))
        contents.append(
            (_BASELINE, "The baseline's quantiles and their Monte Carlo errors, as the next round reads them")
        )
    first = book.worksheets[0]
    first.title = _CONTENTS
    fill_sheet(first, contents, widest=110)
    for cell in first[heading]:
        cell.font = Font(bold=True)
    return book


def is_reports(path: Path) -> bool:
    """Whether a file is a workbook that a report wrote."""
    try:
        return _fact(_sheets(path, [_CONTENTS]), _THROUGH) is not None
    except ValueError:
        return False


def read_outlooks(path: Path) -> tuple[Run, dict[str, pd.DataFrame]]:
    """An earlier report's run, and its medians and their errors by calendar."""
    sheets = _sheets(path, [_CONTENTS, _BASELINE])
    (header, *rows), through = sheets.get(_BASELINE) or [()], _fact(sheets, _THROUGH)
    needed = [*_KEYS, "units", MEDIAN, MEDIAN + MCSE]
    if through is None or not set(needed) <= set(header):
        raise _unreadable(
            path, f'it lacks the sheets "{_CONTENTS}" and "{_BASELINE}" as a report writes them'
        )
    frame = (
        pd.DataFrame(rows).reindex(columns=[header.index(name) for name in needed]).set_axis(needed, axis=1)
    )
    frame = frame.dropna(subset=_KEYS).astype(dict.fromkeys(_KEYS, str)).set_index(_KEYS)
    numbers: Any = frame.drop(columns="units").apply(pd.to_numeric, errors="coerce")
    if frame.index.has_duplicates or (numbers[MEDIAN].isna() & frame[MEDIAN].notna()).any():
        raise _unreadable(path, f'its sheet "{_BASELINE}" repeats a row, or has text among its medians')
    groups = numbers.assign(units=frame["units"]).groupby("by")
    verdict = _fact(sheets, _CONVERGENCE)
    converged = next((state for state, text in _VERDICTS.items() if text == verdict), None)
    return Run(through, _fact(sheets, _MODEL), converged), {
        str(name): group.droplevel("by") for name, group in groups
    }


def _fill_table(sheet: Any, table: Numbers, labels: Mapping[str, str]) -> None:
    ends = (
        {"value": "median", "low": table.ends[0], "high": table.ends[1]}
        if "low" in table.cells
        else {"value": None}
    )
    rows: list[list[Any]] = [[table.of, "Label", "Units", *["Quantile"] * (len(ends) > 1), *table.dates]]
    decimals, formats = decimals_by_series(table), []
    for name, own in table.cells.groupby("series", sort=False):
        for column, end in ends.items():
            rows.append(
                [name, labels.get(str(name), name), own["units"].iloc[0], *filter(None, [end]), *own[column]]
            )
            formats.append(decimals[str(name)])
    fill_sheet(sheet, rows, formats)
    sheet.freeze_panes = "C2"


def _sheet_name(wanted: str, taken: Iterable[str]) -> str:
    """A name that Excel accepts, and that no other sheet has. A long one loses its middle."""
    name = " ".join(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", wanted).split())
    used, count = {one.lower() for one in taken}, 1
    while True:
        whole = name + f" {count}" * (count > 1)
        short = whole if len(whole) <= _LONGEST_NAME else f"{whole[:12]}…{whole[-18:]}"
        if short.lower() not in used:
            return short
        count += 1


def _sheets(path: Path, names: list[str]) -> dict[str, list[tuple]]:
    with path.open("rb") as file:
        try:
            book = load_workbook(file, read_only=True, data_only=True)
            return {name: list(book[name].iter_rows(values_only=True)) for name in names if name in book}
        except (zipfile.BadZipFile, LookupError, OSError, SyntaxError):
            raise _unreadable(path, "it is not an .xlsx workbook") from None


def _fact(sheets: dict[str, list[tuple]], name: str) -> str | None:
    return next((str(row[1]) for row in sheets.get(_CONTENTS, ()) if row[1:] and row[0] == name), None)


def _unreadable(path: Path, cause: str) -> SettingError:
    return SettingError(
        "previous",
        f"{path} cannot be the previous round: {cause}. Give the workbook of that round's report, or its store.",
    )
