"""Tables of simulated numbers on the screen."""

import numpy as np
import pandas as pd

from jvar.forecasting.tables import MCSE
from jvar.report.digits import rounding_error, supported_text


def numbers_text(rows: pd.DataFrame, mcse: bool, *, fading: bool = False) -> pd.DataFrame:
    """The numbers of a table made with `mcse=True`, rounded, and with `mcse` followed by their errors.

    With `fading`, no row has more digits than an earlier one, so that a response which dies out ends in zeros.
    """
    names = [name for name in rows if f"{name}{MCSE}" in rows]
    values, errors = rows[names].to_numpy(), rows[[f"{name}{MCSE}" for name in names]].to_numpy()
    floors = np.maximum.accumulate(np.nan_to_num(errors, posinf=0)) if fading else 0
    text = pd.DataFrame(supported_text(values, np.maximum(errors, floors)), rows.index, names)
    text = pd.DataFrame(text.apply(_aligned))
    if mcse:
        errors = np.where(errors <= rounding_error(values), 0, errors)
        shown = pd.DataFrame(errors, rows.index, names).map(_error_text)
        text += shown.apply(lambda column: column.str.ljust(column.str.len().max()))
    return text.set_axis(pd.Index([f"  {name}" for name in names]), axis=1)


def rounding_note(mcse: bool) -> str:
    """What to say under such tables."""
    shown = "it is in parentheses" if mcse else "--mcse shows it"
    return f"Numbers are rounded to their Monte Carlo error; {shown}, and --output keeps all digits."


def _aligned(column: pd.Series) -> pd.Series:
    """With the decimal points under one another."""
    tails = column.str.extract(r"(\.\d*)$", expand=False).fillna("").str.len()
    return " " + column + (tails.max() - tails).map(" ".__mul__)


def _error_text(error: float) -> str:
    return f" ({float(f'{error:.2g}'):g})" if np.isfinite(error) else " (unknown)"
