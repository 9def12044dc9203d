"""Read numbers as people write them, settling the decimal mark from the whole table."""

import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from jvar.settings import setting

Cell = str | float
# No number or date is longer, and the patterns for them are slow on long text.
LONGEST_CELL = 100

_MISSING = re.compile(
    r"[-–—−.:…_?*]{1,4}|: ?[a-z]{1,3}|\.[a-z]|<na>|#n/a n/a"
    r"|\(?(n[./]? ?[ad]\.?|nan|nat|null|none|nil|missing|k\.a\.)\)?"
    r"|#(n/a|na|nv|n/d|n/b|(value|valeur|wert|ref|num|null|div/0)!|name\?)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?(?i:inf(inity)?)")
_DRESSED = re.compile(
    r"(?P<before>[-+(]?[$€£¥]? ?-?)(?P<digits>[0-9.,' ]*[0-9][.,]?)(?P<power>[eEdD][-+]?[0-9]+)?"
    r" ?(?P<unit>[%$€£¥]?)(?P<after>[-)]?)(?P<flag> [bdefprsu]{1,3}| ?\([eEpPrR]\)|\*+)?"
)
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?P<mark>[{other}' ])([0-9]{{3}}(?P=mark))*[0-9]{{3}}"
        rf"{indian})([{mark}][0-9]*)?"
    )
    # The Indian grouping, 12,34,567, has a decimal point.
    for mark, other, indian in ((".", ",", r"|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"), (",", ".", ""))
}
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
# Fortran's 1.5d3 is a number, but 2018d21 is a date.
_DAY_OF_YEAR = re.compile(r"[0-9]{4} ?[dD][0-9]{1,3}")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})


def is_missing(text: str) -> bool:
    """Whether the text is one of the usual marks for a missing value."""
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return bool(_PLAIN.fullmatch(text) or _readings(text))


def could_equal(cell: Cell, number: float) -> bool:
    """Whether a cell is this number under either decimal mark."""
    return number in _readings(cell).values() if isinstance(cell, str) else cell == number


def _dressed(text: str) -> re.Match[str] | None:
    # NFKC would turn a footnote's superscript into one more digit.
    if not text.isascii() and not any(unicodedata.category(c) == "No" for c in text):
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return _DRESSED.fullmatch(text)


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows."""
    if len(text) > LONGEST_CELL or _DAY_OF_YEAR.fullmatch(text):
        return {}
    if _PLAIN.fullmatch(text) and not _EITHER.fullmatch(text):
        return {".": float(text)} if "." in text else dict.fromkeys(".,", float(text))
    if not (parts := _dressed(text)):
        return {}
    signs = re.sub(r"[^-()]", "", parts["before"] + parts["after"])
    if signs not in ("", "-", "()"):
        return {}
    digits, power = parts["digits"], "e" + (parts["power"] or "e0")[1:]
    return {
        mark: float("-" * bool(signs) + re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".") + power)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }


def parse_numbers(
    columns: Mapping[str, Sequence[Cell]], places: Sequence[str], decimal: str | None, separator: str | None
) -> dict[str, np.ndarray]:
    """Each column as floats. `places` says where each row is, for messages."""
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    readings = {name: _read_column(name, cells, places) for name, cells in columns.items()}
    shown = {name: _marks_shown(found) for name, found in readings.items()}
    in_file = {mark for marks in shown.values() for mark in marks}
    values = {}
    for name, cells in columns.items():
        found, marks = readings[name], shown[name]
        if len(marks) == 2 and decimal is None:
            raise ValueError(
                f"{name} mixes decimal marks, as in {marks['.']!r} and {marks[',']!r}; "
                "write them all one way."
            )
        known = marks or in_file
        mark = decimal or (next(iter(known)) if len(known) == 1 else _unshown_mark(name, found, separator))
        for text, value in found.items():
            if mark not in value:
                raise ValueError(
                    f"{name} holds {text!r} at {places[cells.index(text)]}, which is not a number with "
                    f"{setting('decimal', mark)}; correct it or change that setting."
                )
        values[name] = np.array(
            [found[c][mark] if isinstance(c, str) else c for c in cells], dtype=np.float64
        )
        _check_values(name, values[name], places)
    return values


def _read_column(name: str, cells: Sequence[Cell], places: Sequence[str]) -> dict[str, dict[str, float]]:
    found = {}
    percent, bare, flagged = [], [], []
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            bare.append(cell)
        elif cell in found:
            continue
        elif readings := _readings(cell):
            found[cell] = readings
            parts = None if cell[-1].isdigit() else _dressed(cell)
            (percent if parts and parts["unit"] == "%" else bare).append(cell)
            if parts and parts["flag"]:
                flagged.append(cell)
        elif not cell or is_missing(cell):
            found[cell] = dict.fromkeys(".,", np.nan)
        else:
            cure = f", or pass {setting('missing', [cell])} if it marks a missing value" * (len(cell) <= 60)
            raise ValueError(
                f"{name} holds {cell[:60]!r} at {places[row]}, which is not a number; correct it{cure}."
            )
    if percent and bare:
        raise ValueError(f"{name} mixes {percent[0]!r} with {bare[0]!r}; give all its values the same unit.")
    if flagged:
        warnings.warn(f"Ignored the flags on values of {name}, such as {flagged[0]!r}.", stacklevel=2)
    return found


def _marks_shown(found: dict[str, dict[str, float]]) -> dict[str, str]:
    """An example for each decimal mark that some cell insists on."""
    return {next(iter(readings)): text for text, readings in found.items() if len(readings) == 1}


def _unshown_mark(name: str, found: dict[str, dict[str, float]], separator: str | None) -> str:
    """The mark of a column in a file where no cell settles it."""
    doubtful = [text for text, value in found.items() if abs(value["."] - value[","]) > 0]
    if not doubtful:
        return "."
    text = next((text for text in doubtful if "," in text), doubtful[0])
    problem = f"{text!r} in {name} could be {found[text]['.']:g} or {found[text][',']:g}"
    # Where the decimal mark is a comma, fields are not separated by commas, and usually by semicolons.
    if "," in text or separator == ";":
        raise ValueError(
            f"{problem}, and the other numbers do not settle it; "
            f"pass {setting('decimal', '.')} or {setting('decimal', ',')}."
        )
    if separator not in (",", None):
        warnings.warn(
            f"{problem}, and was read as the first; "
            f"pass {setting('decimal', '.')} or {setting('decimal', ',')}.",
            stacklevel=2,
        )
    return "."


def _check_values(name: str, values: np.ndarray, places: Sequence[str]) -> None:
    if len(rows := np.flatnonzero(np.isinf(values))):
        raise ValueError(f"{name} is infinite at {places[rows[0]]}; correct it, or leave the cell empty.")
