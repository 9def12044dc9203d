"""Weighted sums of series, such as a spread, which a condition can be about."""

import math
import re
from collections.abc import Mapping

from jvar.data.names import select_names
from jvar.settings import require_number

Combination = str | Mapping[str, float]
"""One series' name, weights by name, or a sum as text, like "GS10 - FEDFUNDS" or "0.5*a + 0.5*b"."""

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def require_weights(weights: Mapping[str, float]) -> None:
    """Refuse a mapping that is not a weighted sum."""
    for name, weight in weights.items():
        require_number("series", weight, above=-math.inf, subject=f"The weight of {name} in a condition")
    if not any(weights.values()):
        raise ValueError(
            f'The series of a condition need a weight that is not 0, as in {{"long": 1, "short": -1}}, not {weights}.'
        )


def as_text(series: Combination) -> str:
    """The combination as a user would write it."""
    if not isinstance(series, Mapping):
        return str(series)
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g}*' * (abs(weight) != 1)}{name}"
        for name, weight in series.items()
    ]
    return " ".join(terms).removeprefix("+ ")


def weights_by_name(series: Combination, known: list[str]) -> dict[str, float]:
    """The series in a combination with their weights. Text that is a series' name means that series."""
    if isinstance(series, Mapping):
        select_names(known, list(series), "series")
        return {str(name): float(weight) for name, weight in series.items() if weight}
    text = str(series)
    if text in known:
        return {text: 1.0}
    weights = _parse(text, known)
    if weights is None:
        # Signs with spaces around them show that a sum was meant, and so which name is misspelt.
        pieces = [re.sub(rf"^{_NUMBER}\s*\*\s*", "", piece) for piece in re.split(r"\s+[-+−–]\s+", text)]
        for piece in pieces:
            select_names(known, piece, "series")
        raise ValueError(f'{text!r} is not a sum of series; write it like "a - b" or "0.5*a + 0.5*b".')
    require_weights(weights)
    return {name: weight for name, weight in weights.items() if weight}


def _parse(text: str, known: list[str]) -> dict[str, float] | None:
    """Names may hold signs and spaces themselves, so they are matched whole, and the longest first."""
    names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    term = re.compile(rf"\s*([-+−–]?)\s*(?:({_NUMBER})\s*\*\s*)?({names})\s*(?=[-+−–]|$)")
    weights: dict[str, float] = {}
    place = 0
    while place < len(text):
        if (found := term.match(text, place)) is None:
            return None
        sign, size, name = found.groups()
        weights[name] = weights.get(name, 0.0) + float(size or 1) * (1 if sign in ("", "+") else -1)
        place = found.end()
    return weights or None
