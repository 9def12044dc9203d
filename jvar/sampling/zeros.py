"""Lag coefficients that are held at exactly zero."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool

from jvar.data.names import require_known
from jvar.settings import ByName, SettingError

Zeros = Mapping[str, tuple[str, ...]]
"""For an equation, the series whose lags are left out of it."""


def as_zeros(stated: Any) -> Zeros | None:
    """What a user gave as `zeros`, checked and frozen. None if it leaves nothing out."""
    if stated is None:
        return None
    if not isinstance(stated, Mapping):
        raise _wrong_form(stated)
    zeros = {}
    for equation, given in stated.items():
        if isinstance(given, Mapping) or not isinstance(given, Iterable):
            raise _wrong_form({equation: given})
        # Sorted, because neither a set's order nor a list's should make two models differ.
        if names := sorted({given} if isinstance(given, str) else set(map(str, given))):
            zeros[equation] = tuple(names)
    return ByName(zeros) if zeros else None


def free_series(zeros: Zeros | None, series: list[str]) -> Bool[np.ndarray, "equation series"]:
    """Whether each series' lags enter each equation."""
    free, place = np.ones((len(series), len(series)), bool), {name: at for at, name in enumerate(series)}
    named = [name for equation, out in (zeros or {}).items() for name in (equation, *out)]
    require_known("zeros", named, series)
    for equation, out in (zeros or {}).items():
        free[place[equation], [place[name] for name in out]] = False
    return free


def without_own_lags(zeros: Zeros | None) -> list[str]:
    """The series whose equations leave out their own lags."""
    return [equation for equation, out in (zeros or {}).items() if equation in out]


def _wrong_form(stated: Any) -> SettingError:
    return SettingError(
        "zeros",
        "zeros must give, for an equation, the series whose lags are left out of it, like "
        f"{{'oil': ['infl', 'rate']}}, not {stated!r}.",
    )
