"""The options that choose and read a command's data."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Group, Parameter

from jvar.cli.options import OptionTable, Words, by_name, split_names
from jvar.cli.several_files import Chosen, Table, joined, only_once
from jvar.cli.toml_tables import within
from jvar.data.aggregation import checked_aggregates
from jvar.data.names import select_names
from jvar.data.vintages import Vintages
from jvar.reading.levels import choose, read_with_codes
from jvar.reading.reader import read_data
from jvar.reading.vintages import read_vintages

_DATA, _FILE = Group("Data", sort_key=0), Group("Reading the file", sort_key=2)


@Parameter(name="*", group=_DATA)
@dataclass(frozen=True, kw_only=True)
class ReadingOptions(OptionTable):
    """How to read a data file.

    Args:
        sheet: A workbook's sheet, or a variable of a MATLAB or R file, by name or by position from 0.
        dates: The column of dates, or the year and month (or quarter) columns.
        no_dates: The file has no dates; take its rows in order.
        dayfirst: Whether 01/02/1960 is 1 February.
        century: The century of the earliest two-digit year, such as 1900.
        frequency: M, Q or Y: the rows to read from a file with several frequencies, and what the 1 of 1960:1
            counts.
        origin: The year from which dates count days: 1900 or 1904 (Excel), 1960 (Stata, SAS), 1970 (R) or 0
            (MATLAB).
        decimal: The decimal mark.
        missing: Further marks for missing values, such as -999.
        sep: The separator.
        encoding: The encoding of a text file.
        header: The line that holds the names, counted from 1.
        skip: Lines to ignore, counted from 1.
        by: In a long table, the columns that tell the series apart.
        complete: In real-time data, whether each vintage lists all values, and not only the new and revised.
    """

    sheet: Annotated[int | str | None, Parameter(group=_FILE)] = None
    dates: Annotated[Words, Parameter(group=_FILE)] = None
    no_dates: Annotated[bool, Parameter(group=_FILE, negative=())] = False
    dayfirst: Annotated[bool | None, Parameter(group=_FILE)] = None
    century: Annotated[int | None, Parameter(group=_FILE)] = None
    frequency: Annotated[str | None, Parameter(group=_FILE)] = None
    origin: Annotated[int | None, Parameter(group=_FILE)] = None
    decimal: Annotated[str | None, Parameter(group=_FILE)] = None
    missing: Annotated[Words, Parameter(group=_FILE)] = None
    sep: Annotated[str | None, Parameter(group=_FILE)] = None
    encoding: Annotated[str | None, Parameter(group=_FILE)] = None
    header: Annotated[int | None, Parameter(group=_FILE)] = None
    skip: Annotated[list[int] | None, Parameter(group=_FILE, consume_multiple=True)] = None
    by: Annotated[Words, Parameter(group=_FILE)] = None
    complete: Annotated[bool | None, Parameter(group=_FILE)] = None

    def table(self, path: Path | str) -> pd.DataFrame:
        """All that a file holds, before any transformation."""
        return read_with_codes(path, **self._keywords())[0]

    def vintages(self, paths: Sequence[Path | str], start: str | None = None) -> Vintages:
        """The real-time data in some files or folders."""
        return read_vintages(paths, start=start, complete=self.complete, **self._keywords())

    def _keywords(self) -> dict[str, Any]:
        names = "sheet dates dayfirst century frequency origin decimal missing sep encoding header skip by".split()  # noqa: SIM905
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return (
            given | ({"dates": False} if self.no_dates else {}) | ({"sep": "\t"} if self.sep == r"\t" else {})
        )


@Parameter(name="*", group=_DATA)
@dataclass(frozen=True, kw_only=True)
class DataOptions(ReadingOptions):
    """Which part of a data file to use, and how to read it.

    Args:
        series: The series to use, in this order. By default, all.
        start: The first date, counted after any differencing.
        end: The last date.
        transform: NAME=HOW for each series, or one HOW for all: level, diff, diff2, log, logdiff, logdiff2,
            pctdiff, or a FRED code. A FRED-MD or FRED-QD file brings its own.
        aggregate: NAME=HOW for each quarterly or annual series among more frequent ones, or one HOW for all such:
            whether a value is the mean, sum or last of its period.
        balanced: Drop the series that have gaps. By default this is done only for a FRED-MD or FRED-QD file
            without --series or --aggregate.
        as_of: The file or folder holds real-time data: take those of this day, or the latest.
    """

    series: Words = None
    start: str | None = None
    end: str | None = None
    transform: Words = None
    aggregate: Words = None
    balanced: bool | None = None
    as_of: str | None = None

    def read(self, *paths: Path | str) -> Chosen:
        """The chosen series and dates of one file or several."""
        tables = self._tables(paths)
        known = list(dict.fromkeys(name for frame, _ in tables for name in frame.columns))
        if (series := split_names(self.series, known)) is not None:
            select_names(known, series, "file's series" if len(paths) == 1 else "files' series")
        (levels, codes), aggregate = joined(only_once(tables, series), self.aggregate, known)
        transforms = by_name(self.transform, known, "--transform")
        selection = choose(
            levels,
            codes,
            series=series,
            transforms={name: how for name, how in transforms.items() if name in levels},
            start=self.start,
            end=self.end,
            balanced=self.balanced,
            slow=aggregate,
        )
        return Chosen(*selection, checked_aggregates(aggregate, selection.data) or None)

    def _tables(self, paths: Sequence[Path | str]) -> list[Table]:
        if self.as_of is not None:
            vintages, day = self.vintages(paths), None if self.as_of == "latest" else self.as_of
            return [(vintages.as_of(day, series=split_names(self.series, vintages.series)), {})]
        tables = []
        for path in paths:
            with within(str(path)) if len(paths) > 1 else nullcontext():
                tables.append(read_with_codes(path, **self._keywords()))
        return tables


def read_exog(path: Path | None) -> pd.DataFrame | None:
    """The series in a file of exogenous values, if there is one."""
    try:
        return None if path is None else read_data(path)
    except ValueError as error:
        error.add_note(
            f"That is in {path}, to which no reading option applies; save it as plain CSV, with dates like 1960Q1."
        )
        raise
