"""The linear combinations of series on which the prior for the long run is stated."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import listing
from jvar.data.names import require_known
from jvar.settings import ByName, SettingError, require_number

Combinations = Mapping[str, Mapping[str, float]]
"""For each combination's label, the weight of each series in it."""

_EXAMPLE = "[{'Y': 1, 'C': 1}, {'C': 1, 'Y': -1}]"


def as_combinations(stated: Any) -> Combinations | None:
    """What a user gave as `long_run`, checked, labelled and frozen.

    That is a list of weights by series, a mapping of labels to such weights, or a DataFrame with a row for each.
    """
    if stated is None:
        return None
    if isinstance(stated, pd.DataFrame):
        rows = [row.dropna().to_dict() for _, row in stated.iterrows()]
        labelled = stated.index.is_unique and not isinstance(stated.index, pd.RangeIndex)
        stated = dict(zip(stated.index, rows, strict=True)) if labelled else rows
    given = list(stated.values()) if isinstance(stated, Mapping) else stated
    if not isinstance(given, Sequence) or not given or not all(isinstance(one, Mapping) for one in given):
        raise SettingError(
            "long_run",
            f"long_run must give the weights of series in each combination, like {_EXAMPLE}, not {stated!r}.",
        )
    for weight in (weight for one in given for weight in one.values()):
        require_number("long_run", weight, above=-math.inf, subject="Each weight in long_run")
    weights = [ByName({name: weight for name, weight in one.items() if weight}) for one in given]
    _require_basis(weights)
    labels = list(stated) if isinstance(stated, Mapping) else list(map(_label, weights))
    return ByName(dict(zip(labels, weights, strict=True)))


def weight_matrix(combinations: Combinations, series: list[str]) -> Float[np.ndarray, "combination series"]:
    """H, with zeros for the series that no combination names."""
    weights = list(combinations.values())
    require_known("long_run", _named(weights), series)
    return _matrix(weights, series)


def _named(weights: Sequence[Mapping[str, float]]) -> list[str]:
    return list(dict.fromkeys(name for one in weights for name in one))


def _matrix(weights: Sequence[Mapping[str, float]], series: list[str]) -> np.ndarray:
    return np.array([[one.get(name, 0.0) for name in series] for one in weights], dtype=float)


def _require_basis(weights: Sequence[Mapping[str, float]]) -> None:
    """A row of the prior needs H⁻¹, and so depends on all the combinations."""
    names = _named(weights)
    matrix = _matrix(weights, names)
    if not names or np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0)) < len(weights):
        raise SettingError(
            "long_run", "A combination in long_run is empty, or follows from the others; drop or change it."
        )
    if len(weights) < len(names):
        raise SettingError(
            "long_run",
            f"long_run names {len(names)} series ({listing(names)}), and so needs {len(names)} combinations, not "
            f"{len(weights)}. Add the trends that they share, such as their sum.",
        )


def _label(weights: Mapping[str, float]) -> str:
    """Such as "C - Y" or "R - 4 infl"."""
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.12g} '}{name}"
        for name, weight in weights.items()
    ]
    return " ".join(terms).removeprefix("+ ")
