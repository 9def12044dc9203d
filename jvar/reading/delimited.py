"""Turn the bytes of a text file into cells: encoding, comments and separator."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice

from jvar.reading.grid import Grid, Kind, check_size, kind_of
from jvar.reading.numerals import Cell
from jvar.settings import SettingError, setting

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# " " is any run of blanks. "  " is two or more, for aligned columns whose cells hold single spaces.
_SEPARATORS = ("\t", ";", "|", ",", " ", "  ")
_BLANK_SEPARATED = {" ": re.compile(r'"([^"]*)"|([^ \t]+)'), "  ": re.compile(r"()([^ \t]+(?: [^ \t]+)*)")}
_COMMENT = re.compile(
    r"\s*#(?![A-Z/0]+[!?]|N/?[AVDB]\b|\s*[,;\t])|\s*```|[\s|:+]*[-=]{3}[-=|:+\s]*[-=]{3}[|:+\s]*$"
)
_NOT_A_TABLE = "The file is not delimited text, Excel, Stata, Parquet, MATLAB or R; save the table as CSV."
_SAMPLE_LINES = 60
_SAMPLE_CELLS = 40


def split_text(raw: bytes | str, *, sep: str | None = None, encoding: str | None = None) -> Grid:
    """The cells of a delimited text file."""
    text = raw if isinstance(raw, str) else _decode(raw, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or re.match(r"\s*(<[?!a-zA-Z]|[{\[]\s*[\"{\[]|%PDF)", text):
        raise ValueError(_NOT_A_TABLE)
    check_size(text.count("\n"), 1)
    if text.lstrip().startswith("/*") and (end := text.find("*/")) > 0:
        text = "\n" * text.count("\n", 0, end) + text[end + 2 :]
    lines = text.split("\n")
    start = commented_names = None
    for number, line in enumerate(lines):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line):
            sep, lines[number] = sep or declared[1], ""
        elif first_date := re.fullmatch(r"\s*<(\d{4}[^<>]{0,8})>\s*", line):
            start, lines[number] = first_date[1].strip(), ""
        elif _COMMENT.match(line):
            if "#" in line and number < _SAMPLE_LINES and not any(map(str.strip, lines[:number])):
                commented_names = number, line.lstrip("# \t")
            lines[number] = ""
    if sep is not None and len(sep) != 1 and sep not in _SEPARATORS:
        raise ValueError(
            f'sep must be one character, such as ";", or " " for any run of blanks, not {sep!r}.'
        )
    separator = sep or _find_separator(lines)
    rows, numbers, width = [], [], 0
    for number, row in _split(lines, separator):
        if any(row):
            rows.append(row)
            numbers.append(number)
            width = max(width, len(row))
            check_size(len(rows), width)
    # numpy.savetxt writes the names as a comment.
    if commented_names and rows and not any(kind_of(cell) == Kind.TEXT for cell in rows[0]):
        for _, names in _split([commented_names[1]], separator):
            if len(names) == len(rows[0]):
                rows.insert(0, names)
                numbers.insert(0, commented_names[0] + 1)
    return Grid(rows, numbers, separator, start=start)


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head, stated = raw[:400], encoding is not None
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if stated:
            raise SettingError(
                "encoding",
                f"The file cannot be read as {encoding} ({error}); pass another {setting('encoding')}.",
            ) from None
    if b"\0" in raw.rstrip(b"\0"):
        raise ValueError(_NOT_A_TABLE)
    # Lone accented letters among digits are too little for a detector, and are nearly always Western.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", raw) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        import charset_normalizer

        words = b" ".join(islice((m[0] for m in re.finditer(rb"[\x80-\xff][A-z\x80-\xff ]*", raw)), 2000))
        best = charset_normalizer.from_bytes(words).best()
        encoding = best.encoding if best and not best.encoding.startswith("utf") else "latin-1"
    text = raw.decode(encoding, errors="replace")
    if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text):
        warnings.warn(
            f"The file is not UTF-8, and was read as {encoding}; if {word[0]!r} looks wrong, "
            f"pass {setting('encoding')}.",
            stacklevel=2,
        )
    return text


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[Cell]]]:
    """Each row, with the number of the line that it starts on."""
    if pattern := _BLANK_SEPARATED.get(separator):
        for number, line in enumerate(lines, start=1):
            yield number, [quoted or bare for quoted, bare in pattern.findall(line)]
        return
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # A quote left open would swallow the rows after it without a word.
            if reader.line_num > number + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error("it runs over many rows")
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"A cell on line {number} cannot be read ({error}); look for an open quote."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return len(re.findall(rf"\d{re.escape(separator)} ?[-\d.]+\n", cell + "\n")) > 1


def _find_separator(lines: list[str]) -> str:
    """The separator that splits most lines and leaves the least text that is neither a number nor a date."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: len(filled) // _SAMPLE_LINES + 1]]
    scores = {}
    # Whether a visible separator splits a line of names and every other line alike.
    headed = False
    for separator in _SEPARATORS:
        rows = [row for line in sample for _, row in _split([line], separator)]
        split = [row for row in rows if len(row) > 1]
        if separator in _BLANK_SEPARATED and (headed or 2 * len(split) < len(rows)):
            continue
        if split and len(split) == len(rows) and len({len(row) for row in rows}) == 1:
            headed = headed or all(kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in rows[0])
        if 5 * len(split) >= len(rows):
            scores[separator] = sum(_text_share(row[:_SAMPLE_CELLS]) for row in rows)
    if not scores:
        return "\t"
    # Blanks also split titles and labels into words, some of them numbers, so they must win clearly.
    return min(scores, key=lambda s: scores[s] + (0.1 * len(sample) if s in _BLANK_SEPARATED else 0))


def _text_share(row: list[Cell]) -> float:
    sizes = [len(str(cell)) for cell in row]
    text = sum(size for cell, size in zip(row, sizes, strict=True) if kind_of(cell) == Kind.TEXT)
    return text / max(sum(sizes), 1)
