"""Find series that would break or mislead a VAR: constant, duplicated or non-stationary ones."""

import numpy as np
import pandas as pd

# Differences of an exact trend vary by rounding alone, at about this share of their size.
_ROUNDING = 1e-11
# 1 − r² of a rescaled copy that was saved to about six digits. Distinct series of FRED-QD stay above 1e-7.
_SAME = 1e-10
# The 5% point of the Dickey-Fuller statistic T(ρ − 1), with a constant.
_DICKEY_FULLER = -14.0
# An outlier lies this many times the width of the middle 80% outside it, which is 6.4 standard deviations.
_OUTLYING = 2.0


def constant(frame: pd.DataFrame) -> list[str]:
    """The series whose observed values are all the same."""
    high, low = frame.max().to_numpy(float), frame.min().to_numpy(float)
    flat = high - low <= _ROUNDING * np.maximum(np.abs(high), np.abs(low))
    return [str(name) for name, is_flat in zip(frame.columns, flat, strict=True) if is_flat]


def duplicated(frame: pd.DataFrame) -> list[tuple[str, str]]:
    """Pairs (earlier, later) of series that are the same up to scale and shift where both are seen."""
    names = [str(name) for name in frame.columns]
    values = frame.to_numpy(dtype=float)
    seen = np.isfinite(values).astype(float)
    count = seen.sum(axis=0)
    centred = np.where(seen, values, 0.0)
    centred = seen * (centred - centred.sum(axis=0) / np.maximum(count, 1))
    scale = np.abs(centred).max(axis=0, initial=0.0)
    scaled = centred / np.where(scale > 0, scale, 1.0)
    pairs = {}
    # A block of columns at a time keeps memory flat on very wide files.
    for start in range(0, len(names), 256):
        block = slice(start, start + 256)
        left, left_seen = scaled[:, block].T, seen[:, block].T
        overlap = left_seen @ seen
        rows = np.maximum(overlap, 1)
        left_sum, right_sum = left @ seen, left_seen @ scaled
        left_spread = left**2 @ seen - left_sum**2 / rows
        right_spread = left_seen @ scaled**2 - right_sum**2 / rows
        cross = left @ scaled - left_sum * right_sum / rows
        # Any two points lie on a line, and a few rounded ones often do.
        enough = overlap >= np.maximum(np.minimum(np.maximum.outer(count[block], count), 8), 3)
        varying = (left_spread > 1e-9) & (right_spread > 1e-9)
        same = enough & varying & (cross**2 >= (1 - _SAME) * left_spread * right_spread)
        for first, second in zip(*np.nonzero(same), strict=True):
            if start + first < second:
                pairs.setdefault(second, (names[start + first], names[second]))
    return [pairs[second] for second in sorted(pairs)]


def nonstationary(frame: pd.DataFrame) -> list[str]:
    """The series that look as if they have a unit root or a trend.

    The slope ρ on a series' own lag must exceed 0.8, and the Dickey-Fuller test must fail to reject ρ = 1.
    The first condition keeps short stationary samples, where the test has no power, from being named.
    Outliers and sudden jumps are left out, since one of them can move the slope anywhere.

    Example:
        >>> levels = jvar.example_data()[["realgdp"]]
        >>> jvar.data.nonstationary(levels), jvar.data.nonstationary(levels.pct_change())
        (['realgdp'], [])
    """
    names = []
    for name, values in zip(frame.columns, frame.to_numpy(dtype=float).T, strict=True):
        both = np.isfinite(values[1:]) & np.isfinite(values[:-1])
        now, before = values[1:][both], values[:-1][both]
        if len(now) < 10 or not before.any():
            continue
        now, before = np.array([now, before]) / np.abs(before).max()
        usual = _usual(now) & _usual(before) & _usual(now - before)
        now, before = now[usual], before[usual]
        if np.ptp(before) == 0:
            continue
        before = before - before.mean()
        slope = before @ (now - now.mean()) / (before @ before)
        if slope > 0.8 and len(now) * (slope - 1) > _DICKEY_FULLER:
            names.append(str(name))
    return names


def _usual(values: np.ndarray) -> np.ndarray:
    """Which values are not outliers. If most are the same, as a policy rate's changes are, none is one."""
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    reach = _OUTLYING * (high - low)
    return ((low - reach <= values) & (values <= high + reach)) | (reach == 0)
