"""Pandemic scaling (Lenza and Primiceri 2022): from one date on, all errors are multiplied by a common sₜ."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jvar.data.dates import dates_like, label, locate, span
from jvar.settings import SettingError, setting

SCALES = "s0", "s1", "s2"
"""The labels of the scales of the first three dates."""

# The prior takes its scales from the fitted rows before the pandemic.
_FEWEST_ROWS = 5


def first_row(date: str | int | None, index: pd.Index, lags: int) -> int | None:
    """The row of the data on which the scaling starts, or None if they end before it."""
    if date is None:
        return None
    try:
        if (dates_like(pd.Index([date]), index) > index[-1]).all():
            return None
    except (ValueError, TypeError) as error:
        raise SettingError(
            "pandemic", f"pandemic must be a date of the data, not {date!r}. {error}"
        ) from None
    if (dates_like(pd.Index([date]), index) < index[min(lags + _FEWEST_ROWS, len(index) - 1)]).all():
        raise SettingError(
            "pandemic",
            f"Pandemic scaling from {label(date)} needs {_FEWEST_ROWS} ordinary rows before that date, and the fitted "
            f"rows run from {span(index[lags:])}. Start the data earlier, or leave out {setting('pandemic')}.",
        )
    return locate(index, date)


def log_scaling(
    scale: Float[Any, "*draw 3"], decay: Float[Any, "*draw"], age: Int[Any, " time"]
) -> Float[Any, "*draw time"]:
    """log sₜ² on dates of some `age`, which is 0 on the first of the pandemic, in NumPy or JAX.

    sₜ is 1 before it, then s₀, s₁ and s₂, and from then on 1 + (s₂ - 1)ρ^(age - 2).
    """
    xp = scale.__array_namespace__()
    excess = (scale[..., xp.clip(age, 0, 2)] - 1) * decay[..., None] ** xp.maximum(age - 2.0, 0.0)
    return 2 * xp.log1p(excess * (age >= 0))


def scale_sources(dates_seen: int) -> Int[np.ndarray, "3"]:
    """The scale that each of the three dates takes: its own once it is in the sample, and until then the latest.

    Left to its prior, such a scale would have a mode of 1 and no mean. -1 stands for no scaling.
    """
    return np.minimum(np.arange(len(SCALES)), dates_seen - 1)
