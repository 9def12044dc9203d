"""Simulated numbers as text, with no more digits than their Monte Carlo errors support."""

import math

import numpy as np
from jaxtyping import Float

_MOST_DIGITS = 10
_COARSEST = 30
# Rates and percentages with narrower intervals than this are of no use as whole numbers.
_WIDE = 30


def supported_text(
    values: Float[np.ndarray, "row column"], errors: Float[np.ndarray, "row column"]
) -> list[list[str]]:
    """One series' numbers, each rounded so that its error is at most one unit of its last digit.

    Digits stop at tens or hundreds if need be. For tidiness a number is rounded as the roughest of its column
    is, unless that unit is over 30 times its own error. A number without error, such as an exact condition,
    keeps its digits. One whose error is unknown keeps the first digit of its row's range.
    """
    finite = np.where(np.isfinite(values), values, np.nan)
    ranges = np.fmax.reduce(finite, axis=1, keepdims=True) - np.fmin.reduce(finite, axis=1, keepdims=True)
    errors = np.where(np.isfinite(errors), errors, np.where(ranges > 0, ranges, np.abs(finite)) / 10)
    negligible = rounding_error(values)
    exact = (errors <= negligible) | np.isnan(finite)
    logs = np.log10(np.fmax(errors, negligible))
    roughest = np.where(exact, -np.inf, np.ceil(logs)).max(axis=0)
    places = np.where(exact, np.ceil(logs), np.minimum(roughest, np.floor(logs + math.log10(_COARSEST))))
    text = [[_rounded(*cell) for cell in zip(*row, strict=True)] for row in zip(values, places, strict=True)]
    decimals = np.nan_to_num(-roughest, posinf=0).clip(0).astype(int)
    for row, column in np.argwhere(exact & ~np.isnan(finite)):
        text[row][column] = _without_zeros(text[row][column], decimals[column])
    return text


def rounding_error(values: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "row column"]:
    """The error below which a number counts as exact: its own tenth digit.

    A zero that is exact but for rounding has no digits, so it borrows those of the largest number, or of 10
    if that is less: explosive draws must not make ordinary numbers look like zeros.
    """
    sizes = np.nan_to_num(np.abs(values), posinf=0)
    return np.maximum(sizes, np.clip(sizes.max(), 1e-290, 10)) * 10.0**-_MOST_DIGITS


def _rounded(value: float, place: float) -> str:
    """To the nearest multiple of ten to the power `place`."""
    if not math.isfinite(value):
        return "undefined"
    value = round(float(value), -int(place))
    if abs(value) >= 1e15:
        return f"{value:.{max(math.floor(math.log10(abs(value)) - place), 0)}e}"
    return f"{value:z.{max(-int(place), 0)}f}"


def _without_zeros(text: str, decimals: int) -> str:
    """Without trailing zeros beyond `decimals`."""
    whole, _, fraction = text.partition(".")
    return f"{whole}.{fraction.rstrip('0').ljust(decimals, '0')}".removesuffix(".")


def uniform_decimals(
    widths: Float[np.ndarray, " row"], errors: Float[np.ndarray, " row"], extra: int
) -> np.ndarray:
    """The decimals of each row of a table: the same for all, unless the rows' scales are too far apart.

    A row needs the decimals that show the first digit of its interval's width, and one unless that is wide.
    It takes up to `extra` more if its largest error is within one unit of the last. The table has the decimals
    of its median row. Rows that need more, or whose error would then be over ten units, make another table.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.nan_to_num(np.floor(1 - np.log10(widths)), posinf=0, neginf=0).clip(0)
        supported = np.nan_to_num(np.floor(-np.log10(errors)), posinf=_MOST_DIGITS, neginf=0)
    most, needed = needed + extra, np.maximum(needed, widths < _WIDE)
    best, decimals = np.clip(supported, needed, most), np.full(len(widths), -1)
    while (left := decimals < 0).any():
        middle = np.quantile(best[left], 0.5, method="lower")
        decimals[left & (needed <= middle) & (middle <= np.maximum(supported + 1, best))] = middle
    return decimals


def fixed_text(value: float, decimals: int) -> str:
    """A number with these decimals, and a minus sign that is as wide as a digit."""
    return _rounded(value, -decimals).replace("-", "−")
