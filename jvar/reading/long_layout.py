"""Tables with a row for each series and date."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from jvar.data.dates import label
from jvar.reading.grid import check_size
from jvar.settings import setting

Key = TypeVar("Key", bound=Hashable)

VALUE_NAME = re.compile(r"(obs[ _]?)?value|valeur|valor|valore|wert|observation", re.IGNORECASE)
NOTE_NAME = re.compile(r".*(flag|footnote|status|comment|remark).*|notes?|obs_conf|symbol", re.IGNORECASE)


def identifiers(labels: Mapping[Key, Sequence[str]]) -> list[Key]:
    """The columns of labels that tell series apart, without those that only restate earlier ones."""
    chosen: list[Key] = []
    groups = 1
    for name, texts in labels.items():
        distinct = len(set(zip(*(labels[column] for column in chosen), texts, strict=True)))
        if distinct > groups:
            chosen.append(name)
            groups = distinct
    return chosen


def warn_of_spellings(names: Iterable[str], stacklevel: int) -> None:
    """Warn of labels that differ only as a slip in some rows would, such as `GDP` and `gdp`."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), name)
        if other != name:
            warnings.warn(
                f"{other!r} and {name!r} were read as two series; if they are one, spell them alike.",
                stacklevel=stacklevel + 1,
            )


def spread(
    values: Mapping[str, np.ndarray], series: Sequence[str], dates: pd.Index, places: Sequence[str]
) -> pd.DataFrame:
    """One column for each series and column of values, in the order of first appearance."""
    rows, distinct_dates = dates.factorize()
    columns, names = pd.factorize(np.array(series, dtype=object))
    check_size(len(distinct_dates), len(names) * len(values))
    if len(again := np.flatnonzero(pd.Index(rows * len(names) + columns).duplicated())):
        row = again[0]
        raise ValueError(
            f"{series[row]} is repeated at {label(dates[row])} ({places[row]}); keep one row for each series "
            f"and date, or name the columns that tell series apart with {setting('by')}."
        )
    warn_of_spellings(names, stacklevel=4)
    wide = np.full((len(distinct_dates), len(names), len(values)), np.nan)
    wide[rows, columns] = np.column_stack(list(values.values()))
    titles = [name if len(values) == 1 else f"{name} {value}" for name in names for value in values]
    return pd.DataFrame(wide.reshape(len(wide), -1), index=distinct_dates.rename(dates.name), columns=titles)
