"""Keeping a few extreme dates, such as those of 2020, from flattening a panel."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jvar.data.dates import label
from jvar.plot import style

CLIPPED_TEXT = " Triangles mark data beyond the scale."

_FENCE, _SLACK, _MARGIN = 3, 0.5, 0.13


def clip_extremes(ax: Axes, past: pd.Series) -> bool:
    """Set the scale of a finished panel without the extreme values of `past`, mark them, and say if there are any.

    A value is extreme if it lies three interquartile ranges beyond the quartiles of `past`, and also beyond the
    rest of the panel by half of that rest's height. Whatever is drawn after the data stays whole.
    """
    values, x = past.to_numpy(float), style.positions(past.index)
    seen = np.isfinite(values)
    if seen.sum() < 8:
        return False
    lower, upper = np.quantile(values[seen], [0.25, 0.75])
    ordinary = (values >= lower - _FENCE * (upper - lower)) & (values <= upper + _FENCE * (upper - lower))
    later = _drawn_after(ax, ax.convert_xunits(x[seen])[-1])
    rest = np.concatenate([values[ordinary], later])
    slack = _SLACK * np.ptp(rest)
    above, below = values > rest.max() + slack, values < rest.min() - slack
    if not (slack and (above | below).any()):
        return False
    kept = np.concatenate([values[seen & ~above & ~below], later])
    low, high = kept.min() - _MARGIN * np.ptp(kept), kept.max() + _MARGIN * np.ptp(kept)
    ax.set_ylim(low, high)
    for beyond, edge, sign in ((above, high, 1), (below, low, -1)):
        if beyond.any():
            marker = "^" if sign > 0 else "v"
            ax.plot(x[beyond], [edge] * beyond.sum(), marker, color=style.INK, markersize=4, clip_on=False)
            _name_the_farthest(ax, past, int(np.where(beyond, sign * values, -np.inf).argmax()), edge, sign)
    return True


def _drawn_after(ax: Axes, x: float) -> np.ndarray:
    """The heights of the lines and bands to the right of `x`."""
    points: list[Any] = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    points += [path.vertices for band in ax.collections for path in band.get_paths()]
    places, heights = np.vstack(points).T
    return heights[(places > x) & np.isfinite(heights)]


def _name_the_farthest(ax: Axes, past: pd.Series, row: int, edge: float, sign: int) -> None:
    value, leftward = float(f"{past.iloc[row]:.3g}"), row > 0.7 * len(past)
    ax.annotate(
        f"{label(past.index[row])}: {value:,.12g}".replace(": -", ": −"),
        (style.positions(past.index)[row], edge),
        xytext=(-6 if leftward else 6, -2 * sign),
        textcoords="offset points",
        ha="right" if leftward else "left",
        va="top" if sign > 0 else "bottom",
        fontsize=7,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.8},
    )
