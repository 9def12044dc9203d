"""Notice numbers that stand for missing values, such as -999."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from jvar.data.dates import listing
from jvar.reading.grid import text_of
from jvar.settings import setting

_USUAL_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_NINES = re.compile(r"-?99+(\.9+)?")
# A code lies this many times the range of the other values away from them.
_FAR = 5
# Or this many, if it is all nines, or negative in a positive series. Twice that if it does not recur.
_FAR_IF_MARKED = 1
_MOST_STRAYS = 3
# With fewer distinct values, a series may be a dummy, and their range says little.
_FEWEST_OTHERS = 5


def warn_of_codes(series: Mapping[str, np.ndarray]) -> None:
    """Name the values that recur, or are all nines, far from the rest of their series."""
    found = {name: codes for name, values in series.items() if (codes := _codes(values[~np.isnan(values)]))}
    if found:
        codes = sorted({code for codes in found.values() for code in codes})
        marks = [int(code) if code.is_integer() and abs(code) < 1e15 else code for code in codes]
        warnings.warn(
            f"{listing(list(found))} hold{'s' * (len(found) == 1)} {listing([text_of(code) for code in codes])}, far "
            f"from the other values; pass {setting('missing', marks)} if that marks a missing value in every series.",
            stacklevel=2,
        )


def _codes(values: np.ndarray) -> list[float]:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return []
    found = {float(distinct[0])} if distinct[0] in _USUAL_CODES and distinct[1] > distinct[0] / 2 else set()
    if len(distinct) <= _FEWEST_OTHERS:
        return sorted(found)

    def nines(place: int) -> bool:
        return bool(_NINES.fullmatch(text_of(float(distinct[place]))))

    first, last = _bulk(distinct)
    outside = [*range(first), *range(last + 1, len(distinct))]
    suspects = [place for place in outside if counts[place] > 1 or nines(place)]
    # Many values beyond a gap are another regime of the series, and no strays.
    others = sorted(set(outside) - set(suspects))
    if sum(place < first for place in others) > _MOST_STRAYS:
        first = others[0]
    if sum(place > last for place in others) > _MOST_STRAYS:
        last = others[-1]
    low, high = distinct[first], distinct[last]
    for place in suspects:
        value, recurs = distinct[place], counts[place] > 1
        marked = nines(place) or value < 0 < low
        far = _FAR if not marked else _FAR_IF_MARKED if recurs else 2 * _FAR_IF_MARKED
        if max(low - value, value - high) > far * (high - low):
            found.add(float(value))
    # A series that grows manifold has a range beside which a code such as -1 is near.
    if counts[0] > 1 and distinct[0] < 0 and distinct[0] % 1 == 0 and distinct[1] > -10 * distinct[0]:
        found.add(float(distinct[0]))
    return sorted(found)


def _bulk(distinct: np.ndarray) -> tuple[int, int]:
    """The first and last of the sorted values that no gap wider than their range parts from the middle ones."""
    first = min(max(len(distinct) // 10, _MOST_STRAYS + 1), (len(distinct) - 2) // 2)
    last = len(distinct) - 1 - first
    while first > 0 or last < len(distinct) - 1:
        below = distinct[first] - distinct[first - 1] if first else np.inf
        above = distinct[last + 1] - distinct[last] if last < len(distinct) - 1 else np.inf
        if last - first + 1 >= _FEWEST_OTHERS and min(below, above) > distinct[last] - distinct[first]:
            break
        first, last = (first - 1, last) if first and below <= above else (first, last + 1)
    return first, last
