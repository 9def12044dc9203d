"""Choose series, shocks or settings by name."""

import difflib
from collections.abc import Iterable

import numpy as np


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
