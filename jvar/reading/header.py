"""Find the row that names a table's columns, among the titles and units above its numbers."""

import re
import warnings

import numpy as np

from jvar.reading.date_columns import DATE_NAME
from jvar.reading.grid import Kind, text_of
from jvar.reading.long_layout import identifiers
from jvar.reading.sheet import Sheet
from jvar.settings import setting

DESCRIPTIVE = re.compile(
    r"transform(ation)?s?|t?codes?|factors|units?|scale|decimals|(dezimal)?stellen|.*multiplier",
    re.IGNORECASE,
)
_NAME_TAG = re.compile(r"((series|variable)[ _]?)?(name|id|key|code|cdid|mnemonic|ticker)?:?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*(%|=\s?100|[$€£¥]).*"
    r"|(per ?cent|pct|index|units?|[bm]illions?|thousands?|bn|mn|usd|eur|gbp|persons|rate|ratio|level)\b.*",
    re.IGNORECASE,
)


def find_names(sheet: Sheet, first: int, key: int | None, numeric: list[int]) -> tuple[int | None, list[str]]:
    """The row of names, and a name for every column: "" where it has none.

    `first` is the first row of data, `key` the column of dates, and `numeric` the columns of numbers.
    """
    header = _find_header(sheet, first, key, numeric) if sheet.header is None else sheet.header
    if header is None:
        return None, [f"y{numeric.index(c) + 1}" if c in numeric else "" for c in range(sheet.cells.shape[1])]
    names = _names_in(sheet, header, key, numeric)
    if not _repeats(names, numeric):
        return header, names
    grouped = _with_groups(names, sheet.texts(header - 1), numeric) if header > 0 else names
    if not _repeats(grouped, numeric):
        return header, grouped
    last = first - 1 if sheet.header is None else header
    return _from_several_rows(sheet, range(max(last - 20, 0), last + 1), key, numeric) or (header, names)


def _find_header(sheet: Sheet, first: int, key: int | None, numeric: list[int]) -> int | None:
    names = {row: _names_in(sheet, row, key, numeric) for row in range(max(first - 100, 0), first)}
    # A title fills one cell, where a header fills most.
    named = {row: sum(bool(texts[column]) for column in numeric) for row, texts in names.items()}
    candidates = [row for row in names if named[row] >= min(2, len(numeric))]
    if not candidates and (key is not None or sheet.cells.shape[1] == 2):
        candidates = [row for row in names if named[row]]
    candidates = [row for row in candidates if _could_name(sheet, row, key, numeric)]
    if not candidates:
        return None
    ranks = {row: _rank(names[row], sheet.kinds[row], key, numeric) for row in candidates}
    tied = [row for row in candidates if ranks[row] == max(ranks.values())]
    tags = {row: "" if key is None else names[row][key] for row in candidates}
    # In a block of facts about the series, such as "Source" and "Time format", their names have no such tag.
    untagged = [row for row in tied if _NAME_TAG.fullmatch(tags[row])]
    best = untagged if untagged and len(set(tags.values()) - {""}) > 1 else tied
    short = [row for row in best if not any(" " in names[row][column] for column in numeric)]
    header = short[-1] if short else best[-1 if len(numeric) == 1 else 0]
    if _repeats(names[header], numeric):
        return tied[-1]
    if len({tuple(names[row]) for row in tied}) > 1:
        warnings.warn(
            f"Several rows could hold the names, and {sheet.quote(header)} was used; "
            f"pass {setting('header', next(sheet.lines[row] for row in tied if row != header))} for another.",
            stacklevel=3,
        )
    return header


def _names_in(sheet: Sheet, row: int, key: int | None, numeric: list[int]) -> list[str]:
    names = [" ".join(text.split()) for text in sheet.texts(row)]
    # R writes no name above its row names.
    short_by_one = sheet.lengths[row] == sheet.cells.shape[1] - 1 == max(numeric) and 0 not in numeric
    if short_by_one and key in (0, None) and not DATE_NAME.fullmatch(names[0]):
        return ["", *names[:-1]]
    return names


def _rank(names: list[str], kinds: np.ndarray, key: int | None, numeric: list[int]) -> tuple[bool, ...]:
    """The signs that a row holds names, the most telling first."""
    chosen, corner = [names[column] for column in numeric], "" if key is None else names[key]
    return (
        not (kinds[numeric] == Kind.DATE).all(),
        key is not None and bool(DATE_NAME.fullmatch(corner)) and all(chosen),
        not (kinds[numeric] == Kind.NUMBER).all(),
        not all(_UNIT.fullmatch(name) for name in chosen if name),
        all(chosen),
        not _repeats(names, numeric),
        not DESCRIPTIVE.fullmatch(corner.rstrip(":")),
    )


def _repeats(names: list[str], numeric: list[int]) -> bool:
    return len({names[column] for column in numeric}) < len(numeric)


def _could_name(sheet: Sheet, row: int, key: int | None, numeric: list[int]) -> bool:
    """Numbers name columns (maturities, say) only under a corner that is empty or says "date"."""
    if not (sheet.kinds[row, numeric] == Kind.NUMBER).all() or key is None:
        return True
    corner = text_of(sheet.cells[row, key])
    whole = all(text_of(cell).isdigit() for cell in sheet.cells[row, numeric])
    return bool(DATE_NAME.fullmatch(corner)) or (row == 0 and not corner and whole)


def _with_groups(names: list[str], groups: list[str], numeric: list[int]) -> list[str]:
    """Put the group above before each name. A merged cell holds its text in its first column only."""
    if not groups[numeric[0]]:
        return names
    joined, group = list(names), ""
    for column in range(numeric[0], len(names)):
        group = groups[column] or group
        joined[column] = names[column] and f"{group} {names[column]}"
    return joined


def _from_several_rows(
    sheet: Sheet, rows: range, key: int | None, numeric: list[int]
) -> tuple[int, list[str]] | None:
    """The last row used, and names joined from the rows that tell the columns apart, if all then differ."""
    levels: dict[int, list[str]] = {}
    starts = {numeric[0]}
    for row in rows:
        texts = _names_in(sheet, row, key, numeric)
        if not texts[numeric[0]] or DESCRIPTIVE.fullmatch(texts[key or 0].rstrip(":")):
            continue
        # A merged cell reaches to the next text, or to where a group above it ends.
        levels[row], text = [], ""
        for column in numeric:
            text = texts[column] or ("" if column in starts else text)
            levels[row].append(text)
        starts |= {column for column in numeric if texts[column]}
    used = identifiers(levels)
    joined = [" ".join(filter(None, parts)) for parts in zip(*(levels[row] for row in used), strict=True)]
    if len(set(joined) - {""}) < len(numeric):
        return None
    names = _names_in(sheet, used[-1], key, numeric)
    for column, name in zip(numeric, joined, strict=True):
        names[column] = name
    return used[-1], names
