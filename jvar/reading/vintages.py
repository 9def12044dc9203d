"""Read real-time data from files, archives and folders."""

import datetime
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.calendars import MONTHS
from jvar.data.dates import Date, listing
from jvar.data.vintages import Release, Vintages, as_day, from_releases, log_of
from jvar.reading.formats import Source, read_grid
from jvar.reading.long_layout import warn_of_spellings
from jvar.reading.missing_codes import warn_of_codes
from jvar.reading.packing import archive_of, contents, opening, read_member
from jvar.reading.reader import read_data
from jvar.reading.sheet import make_sheet
from jvar.reading.vintage_tables import Reading, months_of, table_releases
from jvar.reading.workbooks import is_workbook
from jvar.settings import require_choice, setting

_DATE_IN_NAME = re.compile(
    r"(?<!\d)(?P<year>(19|20)\d\d)[-_. ]?"
    r"(q(?P<quarter>[1-4])|(m(?P<short>[1-9])|m?(?P<month>0[1-9]|1[0-2]))([-_. ]?(?P<day>\d\d))?)(?!\d)",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"(.*/)?([.~].*|[^/]*readme[^/]*|thumbs\.db|desktop\.ini)|__MACOSX.*", re.IGNORECASE)
_FILE_OPTIONS, _SHEET_OPTIONS = ("sheet", "sep", "encoding"), ("header", "skip", "missing")
_DATE_OPTIONS = "dayfirst", "century", "frequency", "origin"
_OPTIONS = (*_FILE_OPTIONS, *_SHEET_OPTIONS, *_DATE_OPTIONS, "decimal", "dates", "by")


def read_vintages(
    source: Source | Sequence[Source] | Mapping[str, Source],
    *,
    start: Date | None = None,
    complete: bool | None = None,
    **options: Any,
) -> Vintages:
    """Read real-time data, whose `as_of(day)` is the table that was known on that day.

    The layout is found from the names of the columns:

    - A log has the columns `series`, `date`, `vintage` and `value`. A value holds until a later vintage replaces
      it, and an empty one withdraws it. ALFRED's "Observations by Real-Time Period" are such a log.
    - A matrix has a row for each date and a column for each vintage, named like `ROUTPUT65Q4` or `EMPLOY64M12`
      (the Philadelphia Fed), `GDPC1_20200130` (ALFRED) or `2020-01-30`.
    - Any other file is one vintage, which `read_data` reads. Its name gives the day, as in `2020-01-30.csv`.

    A vintage that is dated by a month or a quarter counts from the last day of it. The quarters that name a matrix's
    columns count from the 15th of their middle month, as the Philadelphia Fed's do.

    Args:
        source: A path, an open file, bytes or a DataFrame; a folder or a zip archive of files; a list of these; or
            a mapping that gives a name to the one series in each.
        start: The first date to keep in every vintage.
        complete: Whether each vintage lists all values of a series, so that those left out are withdrawn. By
            default that is so for dated files, not so for logs, and for a matrix seen from its values.
        **options: The keywords of `read_data`.

    Example:
        >>> vintages = jvar.read_vintages(b"DATE,GDP20Q1,GDP20Q2\\n2019:Q4,100,100\\n2020:Q1,#N/A,98\\n")
        >>> vintages.as_of("2020-03-31")["GDP"].tolist(), vintages.as_of("2020-05-15")["GDP"].tolist()
        ([100.0], [100.0, 98.0])
    """
    require_choice("complete", complete, (None, True, False))
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(f"read_vintages() got an unexpected keyword argument {unknown[0]!r}")
    if isinstance(source, Mapping):
        releases = [one for name, own in source.items() for one in _named(str(name), own, complete, options)]
    else:
        sources: Any = source if isinstance(source, list | tuple) else [source]
        releases = [one for own in sources for one in _releases(own, complete, options)]
    vintages = from_releases(releases, start)
    _voice_concerns(vintages)
    return vintages


def _named(name: str, source: Source, complete: bool | None, options: dict[str, Any]) -> list[Release]:
    releases = list(_releases(source, complete, options, name))
    if len(held := list(dict.fromkeys(release.series for release in releases))) > 1:
        raise ValueError(
            f"The source of {name} holds several series, {listing(held)}; pass it in a list, to keep their names."
        )
    return [release._replace(series=name) for release in releases]


def _releases(
    source: Source, complete: bool | None, options: dict[str, Any], name: str = ""
) -> Iterator[Release]:
    for path, content in _files(source):
        try:
            for own in _sheets(content, options):
                yield from _read(path, content, name, complete, own)
        except ValueError as error:
            if path:
                error.add_note(f"That is in {path}.")
            raise


def _files(source: Any) -> Iterator[tuple[str, Any]]:
    """The path and the contents of each file. Those of a folder within a folder have its name in theirs."""
    if isinstance(source, pd.DataFrame):
        yield "", source
    elif isinstance(source, str | os.PathLike) and "\n" not in str(source) and _is_folder(source):
        folder = Path(source).expanduser()
        paths = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*")) if path.is_file()]
        if not (paths := [path for path in paths if not _NOT_DATA.fullmatch(path)]):
            raise ValueError(f"The folder {folder} holds no files of data.")
        for path in paths:
            yield from _members(path, contents(folder / path))
    else:
        path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
        yield from _members(Path(path).name if isinstance(path, str | os.PathLike) else "", contents(source))


def _is_folder(source: Any) -> bool:
    return Path(source).expanduser().is_dir()


def _members(path: str, raw: bytes | str) -> Iterator[tuple[str, bytes | str]]:
    """The files of a zip archive, which from ALFRED also has a README. Any other file is its own one member."""
    if not isinstance(raw, bytes) or (archive := archive_of(raw)) is None:
        yield path, raw
        return
    for member in archive.infolist():
        if not member.is_dir() and not _NOT_DATA.fullmatch(member.filename):
            yield f"{path}/{member.filename}".lstrip("/"), read_member(archive, member)


def _sheets(content: Any, options: dict[str, Any]) -> list[dict[str, Any]]:
    """The options for each table of a file. ALFRED puts a README first, and may spread vintages over sheets."""
    if not (isinstance(content, bytes) and is_workbook(content)) or options.get("sheet") is not None:
        return [options]
    from python_calamine import CalamineWorkbook

    with opening("a workbook"):
        names = CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    own = [
        name for name in names if re.match(r"vintages.starting|obs\.|initial.release", name, re.IGNORECASE)
    ]
    return [options | {"sheet": name} for name in own] or [options]


def _read(
    path: str, content: Any, name: str, complete: bool | None, options: dict[str, Any]
) -> list[Release]:
    def chosen(names: Iterable[str]) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    def opened() -> Any:
        return io.StringIO(content) if isinstance(content, str) else content

    grid = read_grid(opened(), **chosen(_FILE_OPTIONS))
    sheet = make_sheet(grid, **chosen(_SHEET_OPTIONS))
    name = name or Path(path).name.partition(".")[0] or "value"
    reading = Reading(name, complete, options.get("decimal"), chosen(_DATE_OPTIONS))
    if (releases := table_releases(sheet, grid, reading)) is not None:
        return releases
    day, table = _day_in_name(path), read_data(opened(), **options)
    releases = []
    for series in table.columns:
        values = table.loc[:, series].dropna()
        months, length = months_of(values.index, series)
        releases.append(Release(series, day, months, length, values.to_numpy(), complete is not False))
    return releases


def _day_in_name(path: str) -> np.datetime64:
    days = set()
    for parts in _DATE_IN_NAME.finditer(path):
        year, month = int(parts["year"]), int(parts["month"] or parts["short"] or 3 * int(parts["quarter"]))
        try:
            day = parts["day"] and datetime.date(year, month, int(parts["day"]))
        except ValueError:
            continue
        days.add(as_day(day or f"{year}-{month:02}"))
    if len(days) > 1:
        raise ValueError("The file's name holds several dates; leave only that of its vintage.")
    if not days:
        raise ValueError(
            "The table shows no vintages. A log needs columns named date, vintage and value, and series if it has "
            "several. A matrix needs columns named like GDP_20200130, GDP20Q1 or 2020-01-30. A file that is one vintage "
            "needs its day in its name, year first, like 2020-01-30.csv."
        )
    return days.pop()


def _voice_concerns(vintages: Vintages) -> None:
    logs = {name: log_of(vintages, name) for name in vintages.series}
    warn_of_spellings(logs, stacklevel=3)
    warn_of_codes({name: log.values for name, log in logs.items()})
    for name, log in logs.items():
        begins = (log.periods * MONTHS[log.frequency]).astype("datetime64[M]").astype("datetime64[D]")
        if len(early := np.flatnonzero((log.days < begins) & ~np.isnan(log.values))):
            period = pd.Period(ordinal=int(log.periods[early[0]]), freq=log.frequency)
            warnings.warn(
                f"{name} has a value for {period} in the vintage of {log.days[early[0]]}, before that period began. "
                f"Unless it is a projection, check which column is which, and {setting('dayfirst')}.",
                stacklevel=3,
            )
            return
