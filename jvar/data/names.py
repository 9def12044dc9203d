"""Choose series, shocks or settings by name."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import listing
from jvar.settings import SettingError


def select_names(
    known: list[str], chosen: str | Iterable[str] | None, what: str
) -> tuple[list[str], np.ndarray]:
    """The chosen names and their positions among `known`, or an error that suggests a spelling."""
    names = (
        known if chosen is None else [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
    )
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 3, 0.5)
            hint = f"did you mean {' or '.join(near)}?" if near else f"they are {', '.join(known[:12])}"
            raise ValueError(
                f"{name!r} is not among the {what}; {hint}{'' if near else ', …' * (len(known) > 12)}"
            )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"Choose at least one of the {what}, and none twice, not {names}.")
    return names, np.array([known.index(name) for name in names])


def require_known(argument: str, names: Iterable[str] | None, series: list[str]) -> None:
    """Refuse a setting of a model that names anything but these series."""
    if unknown := [name for name in dict.fromkeys(names or ()) if name not in series]:
        raise SettingError(
            argument, f"{argument} names {listing(unknown)}, which the data do not have; check the spelling."
        )


def keyed_by_series(argument: str, given: Mapping[str, Any] | pd.Series, series: list[str]) -> dict[str, Any]:
    """An argument that has a value for some of the `series`, and for nothing else."""
    values = {str(name): value for name, value in given.items()}
    if unknown := [name for name in values if name not in series]:
        close = difflib.get_close_matches(unknown[0], series, n=1)
        raise SettingError(
            argument,
            f"{argument} names {listing(unknown)}, which the data lack; "
            + (f"did you mean {close[0]}? " if close else "")
            + f"keep only names among {listing(series)}.",
        )
    return values
