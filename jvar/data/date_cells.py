"""What one cell of text can mean as a date, before the rest of its column settles it."""

import datetime
import re
import unicodedata
from typing import NamedTuple


class Parts(NamedTuple):
    """One reading of one cell. `within` counts `unit`s in the year, or months if the unit is a day, "D".

    "?" is a month or a quarter, "W" an ISO week, and "w" a week that is written as Stata writes its own.
    """

    year: str
    unit: str
    within: int = 1
    day: int = 1
    seconds: int = 0


# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKERS = {
    **dict.fromkeys(("q", "qtr", "quarter", "t", "trim", "trimestre", "k", "kw", "quartal"), "Q"),
    **dict.fromkeys(("m", "month"), "M"),
    **dict.fromkeys(("h", "s"), "H"),
    "w": "W",
}
# What stands for the whole year among its months or quarters.
_WHOLE_YEAR = ("year", "annual", "annual average", "jahr", "annee", "ano", "anno", "jaar")
_LAST = {"Q": 4, "M": 12, "H": 2, "W": 53, "?": 12}
_FILLERS = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)\b"
)
_CLOCK = re.compile(r"[ t]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$")
NUMBER = re.compile(r"\d+([.,]\d+)?")
ORDERS = ("ymd", "dmy", "mdy")
# Any mark may separate the parts of a date, except those that make it a quantity, such as 2015=1.
_SEPARATED = re.compile(r"[a-z0-9](?:[a-z0-9_]|[^\w=<>%$€£¥])*")
# The Chinese, Japanese and Korean words for a quarter, a month, and a year or a day.
_EAST_ASIAN = (
    ("第?(\\d) ?(?:季度?|四半期|분기)", r" q\1"),
    ("(\\d+) ?[月월]\\s*$", r" m\1"),
    ("[年月日년월일]", " "),
)
# The year before the first of each Japanese era.
_ERAS = {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018}
_ERAS |= dict(zip(("明治", "大正", "昭和", "平成", "令和"), _ERAS.values(), strict=True))
# H1 and S1 are also half-years, so a letter is an era only before a whole date.
_ERA_YEAR = re.compile(rf"^({'|'.join(_ERAS)}) ?(\d\d?|元)(?= ?年|[./-]\d\d?[./-]\d\d?$)")
_DAY_OF_YEAR = re.compile(r"(\d{4})(?:\W?d(\d{1,3})|-(\d{3}))")


def month_number(text: str) -> int | None:
    """The month that a name or its abbreviation stands for."""
    return _MONTHS.get(_plain(text).rstrip("."))


def looks_like_date(text: str) -> bool:
    """Whether the text could be a date and could not be a plain number."""
    return not NUMBER.fullmatch(text) and bool(cell_readings(text))


def unit_of(text: str) -> str | None:
    """The unit that a date names: "Y", "Q", "M", "D" and so on, or "?" if it may be a month or a quarter."""
    if NUMBER.fullmatch(text):
        return {4: "Y", 6: "?"}.get(len(text)) if text.isdigit() else None
    return next((parts.unit for parts in cell_readings(text).values()), None)


def _in_latin(text: str) -> str:
    """A date with the Western year for a Japanese era's, and without the East Asian words for its parts."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = _ERA_YEAR.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)
    if not text.isascii():
        for words, latin in _EAST_ASIAN:
            text = re.sub(words, latin, text)
    return text


def _plain(text: str) -> str:
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.strip().lower()


def cell_readings(text: str) -> dict[str, Parts]:
    """What a cell means under each order of year, month and day that it allows."""
    if len(text) > 48:
        return {}
    stata_week = re.fullmatch(r"\d{4}w[1-9]\d?", text)
    text, seconds = _plain(_in_latin(text)), 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    text = _FILLERS.sub(" ", text).strip()
    if not _SEPARATED.fullmatch(text):
        return {}
    tokens = re.findall(r"[a-z]+|[0-9]+", text)
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    if counted := _DAY_OF_YEAR.fullmatch(text):
        days = dict.fromkeys(ORDERS, _day_of_year(counted[1], int(counted[2] or counted[3])))
    elif stata_week:
        week = _period(tokens, numbers, words)
        days = dict.fromkeys(ORDERS, week and week._replace(unit="w"))
    elif (not words or (words == ["m", "d"] and len(tokens[0]) == 4)) and len(numbers) == 3:
        found = {order: dict(zip(order, numbers, strict=True)) for order in ORDERS}
        days = {order: _day(f["y"], f["m"], f["d"], seconds) for order, f in found.items()}
    elif len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        month = str(_MONTHS[words[0]])
        year_last = _day(numbers[1], month, numbers[0], seconds)
        year_first = _day(numbers[0], month, numbers[1], seconds)
        # 01-Feb-05 is a spreadsheet's day, month and year: nobody puts a short year before a month's name.
        days = dict.fromkeys(ORDERS, year_last or year_first)
    else:
        days = dict.fromkeys(ORDERS, _period(tokens, numbers, words))
    days = {order: parts for order, parts in days.items() if parts}
    if "ymd" in days and len(days["ymd"].year) == 4:
        return dict.fromkeys(ORDERS, days["ymd"])
    return days


def _day(year: str, month: str, day: str, seconds: int) -> Parts | None:
    if not _is_year(year) or len(month) > 2 or len(day) > 2:
        return None
    try:
        datetime.date(int(year) if len(year) == 4 else 2000 + int(year), int(month), int(day))
    except ValueError:
        return None
    return Parts(year, "D", int(month), int(day), seconds)


def _day_of_year(year: str, day: int) -> Parts | None:
    if not _is_year(year):
        return None
    date = datetime.date(int(year), 1, 1) + datetime.timedelta(day - 1)
    return Parts(year, "D", date.month, date.day) if date.year == int(year) else None


def _is_year(digits: str) -> bool:
    return len(digits) == 2 or (len(digits) == 4 and 1000 <= int(digits) <= 2200)


def _period(tokens: list[str], numbers: list[str], words: list[str]) -> Parts | None:
    if len(numbers) == 1 and _is_year(year := numbers[0]):
        if len(words) == 1 and words[0] in _MONTHS:
            return Parts(year, "M", _MONTHS[words[0]])
        words = [word for word in words if _MARKERS.get(word) != "Q" or len(words) == 1]
        if len(words) == 1 and len(year) == 4 and (roman := _ROMAN.get(words[0].removeprefix("q"))):
            return Parts(year, "Q", roman)
        annual = words in ([], ["y"], ["a"], ["yr"]) or (tokens[0] == year and " ".join(words) in _WHOLE_YEAR)
        return Parts(year, "Y") if len(year) == 4 and annual else None
    if len(numbers) != 2 or len(words) > 1 or (words and words[0] not in _MARKERS):
        return None
    unit = _MARKERS[words[0]] if words else "?"
    year_first = len(numbers[0]) == 4 or (
        len(numbers[0]) == 2 and len(numbers[1]) < 4 and tokens[0].isdigit()
    )
    year, within = numbers if year_first else numbers[::-1]
    # Statistical offices write a year's average as its 13th month.
    if unit == "M" and within == "13" and len(year) == 4 and _is_year(year):
        return Parts(year, "Y")
    if not _is_year(year) or len(within) > 2 or not 1 <= int(within) <= _LAST[unit]:
        return None
    return Parts(year, unit, int(within)) if words or len(year) == 4 else None
