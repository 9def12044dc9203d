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

    def suspect(place: int) -> bool:
        return counts[place] > 1 or bool(_NINES.fullmatch(text_of(float(distinct[place]))))

    # A file may have a second code, for another reason that a value is missing, on either side.
    first, last = 0, len(distinct) - 1
    for _ in range(2):
        first += last - first >= _FEWEST_OTHERS and suspect(first)
        last -= last - first >= _FEWEST_OTHERS and suspect(last)
    reach = _FAR * (distinct[last] - distinct[first])
    far = (distinct < distinct[first] - reach) | (distinct > distinct[last] + reach)
    return sorted(found | set(distinct[far].tolist()))
